//! HDLC, PPP and Frame Relay port pseudowires (RFC 4618).

use spanwire_buffer::Buffer;
use spanwire_model::{DropReason, PseudowireType};

use super::{
    context::Context,
    packet::{open_with_length, send_with_length},
};
use crate::{
    entry::{
        encapsulation::HdlcKind,
        pseudowire::{Egress, Ingress},
    },
    output::{Output, Verdict},
    rcu::Epoch,
    wire::{bytes::push, q922::Address},
};

/// The address and control fields of PPP in HDLC-like framing.
pub(crate) const PPP_LEAD: [u8; 2] = [0xff, 0x03];

impl HdlcKind {
    #[inline(always)]
    fn check_size(self, length: usize, mtu: usize) -> Result<(), DropReason> {
        let header = match self {
            Self::Plain => const { PseudowireType::Hdlc.carried_header() },
            Self::Ppp => const { PseudowireType::Ppp.carried_header() },
            Self::FrameRelay => const { PseudowireType::FrameRelayPort.carried_header() },
        };
        check_size(length, mtu + header)
    }
}

#[inline(always)]
pub(super) fn check_size(length: usize, most: usize) -> Result<(), DropReason> {
    match length.wrapping_sub(1) < most {
        true => Ok(()),
        false if length == 0 => Err(DropReason::Truncated),
        false => Err(DropReason::Oversize),
    }
}

#[inline(always)]
pub(crate) fn encapsulate(
    entry: &Ingress,
    kind: HdlcKind,
    frame: &mut impl Buffer,
    epoch: &Epoch,
) -> Result<Verdict, DropReason> {
    // They are absent if the customers agreed to compress them.
    if kind == HdlcKind::Ppp && frame.data().starts_with(&PPP_LEAD) {
        frame.advance(PPP_LEAD.len());
    }
    kind.check_size(frame.data().len(), entry.mtu.into())?;
    send_with_length(entry, frame, 0, epoch).map(Verdict::Transmit)
}

#[inline(always)]
pub(super) fn decapsulate<O: Output>(
    entry: &Egress,
    kind: HdlcKind,
    frame: &mut O::Buffer,
    offset: usize,
    context: &Context<'_, O>,
) -> Result<Verdict, DropReason> {
    open_with_length(entry, frame, offset, context.output)?;
    let length = frame.data().len();
    kind.check_size(length, entry.mtu())?;
    match kind {
        HdlcKind::Plain => {}
        HdlcKind::Ppp => push(frame, PPP_LEAD)?,
        HdlcKind::FrameRelay => {
            let (port, epoch) = (context.lookup.port(entry.port)?, context.lookup.epoch);
            // An address that we cannot read may be another's DLCI to the customer's equipment.
            if port.circuits.get(Address::parse(frame.data())?.dlci, epoch).is_some() {
                return Err(DropReason::ForeignCircuit);
            }
        }
    }
    entry.common.meter.count(length);
    Ok(Verdict::Transmit(entry.port))
}
