//! A frame from a customer: which pseudowire is it for?

use spanwire_buffer::Buffer;
use spanwire_model::DropReason;

use crate::{
    encapsulation::{context::Context, ethernet, frame_relay, hdlc, ip},
    entry::{encapsulation::Encapsulation, ip::Link, pseudowire::Ingress},
    output::{Output, Punt, Verdict},
    tables::PortTable,
    wire::{ethernet::Tag, q922::Address},
};

#[inline(always)]
pub(crate) fn from_ethernet<O: Output>(
    port: &PortTable,
    frame: &mut O::Buffer,
    context: &Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let (tag, epoch) = (Tag::outermost(frame.data())?, context.lookup.epoch);
    let entry = tag.and_then(|tag| port.vlan_entry(tag, epoch));
    let entry = entry.or_else(|| port.rest.get(epoch)).ok_or(DropReason::NoPseudowire)?;
    let verdict = match entry.encapsulation {
        Encapsulation::Ethernet(action) if entry.common.is_open() => {
            ethernet::encapsulate(entry, action, frame, tag, epoch)
        }
        _ => otherwise(port, entry, frame, context),
    };
    counted(entry, verdict)
}

/// HDLC and PPP.
#[inline(always)]
pub(crate) fn from_serial<O: Output>(
    port: &PortTable,
    frame: &mut O::Buffer,
    context: &Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let entry = port.rest.get(context.lookup.epoch).ok_or(DropReason::NoPseudowire)?;
    let verdict = match entry.encapsulation {
        Encapsulation::Hdlc(kind) if entry.common.is_open() => {
            hdlc::encapsulate(entry, kind, frame, context.lookup.epoch)
        }
        _ => otherwise(port, entry, frame, context),
    };
    counted(entry, verdict)
}

#[inline(always)]
pub(crate) fn from_frame_relay<O: Output>(
    port: &PortTable,
    frame: &mut O::Buffer,
    context: &Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let (address, epoch) = (Address::parse(frame.data())?, context.lookup.epoch);
    let Some(entry) = port.circuits.get(address.dlci, epoch) else {
        // With a pseudowire for the whole port, LMI runs between the two customers.
        let is_lmi = matches!(address.dlci, 0 | 1023) && port.rest.get(epoch).is_none();
        return if is_lmi {
            Ok(Verdict::Punt(Punt::Line))
        } else {
            from_serial(port, frame, context)
        };
    };
    let verdict = match entry.encapsulation {
        Encapsulation::FrameRelay(format) if entry.common.is_open() => {
            frame_relay::encapsulate(entry, format, frame, address, epoch)
        }
        _ => otherwise(port, entry, frame, context),
    };
    counted(entry, verdict)
}

/// An IP pseudowire, or one that this worker does not forward.
#[inline(never)]
fn otherwise<O: Output>(
    port: &PortTable,
    entry: &Ingress,
    frame: &mut O::Buffer,
    context: &Context<'_, O>,
) -> Result<Verdict, DropReason> {
    match entry.encapsulation {
        Encapsulation::Ip(link) if entry.common.is_open() => {
            ip::encapsulate(entry, link, port.index, frame, context)
        }
        // A customer's interface comes up whether or not the far end has.
        Encapsulation::Ip(link @ (Link::Hdlc | Link::Ppp | Link::FrameRelay { .. }))
            if ip::serial_offset(link, frame.data()).is_none() =>
        {
            Ok(Verdict::Punt(Punt::Line))
        }
        _ => entry.common.when_closed(),
    }
}

#[inline(always)]
fn counted(entry: &Ingress, verdict: Result<Verdict, DropReason>) -> Result<Verdict, DropReason> {
    verdict.inspect_err(|&reason| entry.drops.count(reason))
}
