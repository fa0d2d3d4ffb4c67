//! One module for each kind of payload, and the choice between them.

pub(crate) mod atm;
pub(crate) mod context;
pub(crate) mod ethernet;
pub(crate) mod frame_relay;
pub(crate) mod hdlc;
pub(crate) mod ip;
mod packet;
pub(crate) mod tdm;

use context::Context;
use spanwire_buffer::Buffer;
use spanwire_model::DropReason;

use crate::{
    entry::{encapsulation::Encapsulation, pseudowire::Egress},
    output::{Output, Verdict},
    wire::mpls::StackEntry,
};

/// Turns what follows the pseudowire label, at `offset`, into what the customer is sent.
#[inline(always)]
pub(crate) fn decapsulate<O: Output>(
    entry: &Egress,
    frame: &mut O::Buffer,
    offset: usize,
    label: StackEntry,
    context: &mut Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let class = label.class();
    match entry.encapsulation {
        Encapsulation::Ethernet(action) => ethernet::decapsulate(
            entry,
            action,
            frame,
            offset,
            class,
            context.lookup,
            context.output,
        ),
        Encapsulation::Hdlc(kind) => hdlc::decapsulate(entry, kind, frame, offset, context),
        Encapsulation::FrameRelay(format) => {
            frame_relay::decapsulate(entry, format, frame, offset, context.output)
        }
        Encapsulation::Ip(link) => ip::decapsulate(entry, link, frame, offset, class, context),
        Encapsulation::Atm(format) => {
            atm::decapsulate(entry, format, frame, offset, label.label(), context)
        }
        Encapsulation::Tdm => tdm::decapsulate(entry, frame.data(), offset, context.lines),
    }
}
