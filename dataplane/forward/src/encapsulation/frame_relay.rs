//! Frame Relay DLCI pseudowires (RFC 4619). The address stays behind; its flags travel in the
//! control word.

use spanwire_model::{Dlci, DropReason, PseudowireType};

use super::hdlc::check_size;
use crate::{
    Buffer, Output,
    entry::{Egress, Ingress},
    forwarder::Verdict,
    q922::Address,
    slot::Epoch,
};

const HEADER: usize = PseudowireType::FrameRelay.carried_header();

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Format {
    dlci: u32,
    long: bool,
    /// The address without flags if it takes two bytes, and zero otherwise.
    short: u16,
    /// Type 0x0001, which has FECN and BECN the other way round (section 7.4).
    martini: bool,
}

impl Format {
    pub(super) fn new(dlci: Dlci, long: bool, martini: bool) -> Self {
        let address = Address::new(dlci.get(), long);
        let [_, _, short @ ..] = if address.length == 2 { address.encode() } else { [0; 4] };
        Self { dlci: dlci.get(), long, short: u16::from_be_bytes(short), martini }
    }

    /// The address for a control word's `flags`, if it takes two bytes.
    #[inline(always)]
    pub(crate) fn short_address(self, flags: u8) -> Option<[u8; 2]> {
        let flags = if flags == 0 { 0 } else { u16::from(self.reorder(flags)) };
        (self.short != 0).then_some((self.short | (flags & 1) << 9 | flags & 0x0e).to_be_bytes())
    }

    /// Between the address's order and the control word's, either way.
    #[inline(always)]
    pub(crate) fn reorder(self, flags: u8) -> u8 {
        if self.martini { flags & 3 | flags >> 1 & 4 | flags << 1 & 8 } else { flags }
    }
}

#[inline(always)]
pub(super) fn push_address(frame: &mut impl Buffer, address: Address) -> Result<(), DropReason> {
    *frame.prepend(address.length).ok_or(DropReason::NoBuffer)? = address.encode();
    Ok(())
}

#[inline(always)]
pub(crate) fn encapsulate(
    entry: &Ingress,
    format: Format,
    frame: &mut impl Buffer,
    address: Address,
    epoch: &Epoch,
) -> Result<Verdict, DropReason> {
    frame.advance(address.length);
    check_size(frame.data().len(), usize::from(entry.mtu) + HEADER)?;
    entry.send_with_length(frame, format.reorder(address.flags), epoch).map(Verdict::Transmit)
}

#[inline(always)]
pub(super) fn decapsulate<O: Output>(
    entry: &Egress,
    format: Format,
    frame: &mut O::Buffer,
    offset: usize,
    output: &O,
) -> Result<Verdict, DropReason> {
    let flags = format.reorder(entry.open_with_length(frame, offset, output)?);
    let length = frame.data().len();
    check_size(length, entry.mtu() + HEADER)?;
    push_address(frame, Address { flags, ..Address::new(format.dlci, format.long) })?;
    entry.common.meter.count(length);
    Ok(Verdict::Transmit(entry.port))
}
