//! Frame Relay DLCI pseudowires (RFC 4619). The address stays behind; its flags travel in the
//! control word.

use spanwire_buffer::Buffer;
use spanwire_model::{DropReason, PseudowireType};

use super::{
    hdlc::check_size,
    packet::{open_with_length, send_with_length},
};
use crate::{
    entry::{
        frame_relay::Format,
        pseudowire::{Egress, Ingress},
    },
    output::{Output, Verdict},
    rcu::Epoch,
    wire::q922::Address,
};

const HEADER: usize = PseudowireType::FrameRelay.carried_header();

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
    send_with_length(entry, frame, format.reorder(address.flags), epoch).map(Verdict::Transmit)
}

#[inline(always)]
pub(super) fn decapsulate<O: Output>(
    entry: &Egress,
    format: Format,
    frame: &mut O::Buffer,
    offset: usize,
    output: &O,
) -> Result<Verdict, DropReason> {
    let flags = format.reorder(open_with_length(entry, frame, offset, output)?);
    let length = frame.data().len();
    check_size(length, entry.mtu() + HEADER)?;
    push_address(frame, Address { flags, ..Address::new(format.dlci, format.long) })?;
    entry.common.meter.count(length);
    Ok(Verdict::Transmit(entry.port))
}
