//! One module for each kind of payload, and the choice between them.

pub(crate) mod atm;
pub(crate) mod ethernet;
pub(crate) mod frame_relay;
pub(crate) mod hdlc;
pub(crate) mod ip;
pub(crate) mod tdm;

use std::sync::Arc;

use spanwire_model::{Circuit, DropReason, Media, PseudowireType, TypeOptions};

use crate::{
    Output, PortSetup, PseudowireSpec, Refusal,
    entry::Egress,
    forwarder::{Context, Verdict},
    mpls::StackEntry,
};

/// What is done to a customer's frames in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
// A tag of its own is cheaper to test than one folded into the fields.
#[repr(u8)]
pub(crate) enum Encapsulation {
    Ethernet(ethernet::TagAction),
    Hdlc(hdlc::Kind),
    FrameRelay(frame_relay::Format),
    Ip(ip::Link),
    Atm(atm::Format),
    /// Its settings are in its [`Annex`].
    Tdm,
}

/// What the two directions of a pseudowire share, for the few types that need it.
#[derive(Debug)]
pub(crate) enum Annex {
    Customer(ip::Customer),
    Tdm(tdm::Shared),
}

/// The work into the core and out of it, for a pseudowire on `port`.
pub(crate) fn choose(
    spec: &PseudowireSpec,
    port: &PortSetup,
) -> Result<[Encapsulation; 2], Refusal> {
    use PseudowireType::*;
    let both = match (spec.kind, spec.circuit, spec.options) {
        (kind, circuit, _) if !kind.suits(port.media, circuit) => {
            return Err(Refusal("the type does not suit the port or the circuit"));
        }
        (Ethernet | EthernetVlan, ..) => {
            return Ok(
                ethernet::tag_actions(spec, port.vlan_ethertype).map(Encapsulation::Ethernet)
            );
        }
        (Hdlc | FrameRelayPort, ..) if port.media == Media::FrameRelay => {
            Encapsulation::Hdlc(hdlc::Kind::FrameRelay)
        }
        (Hdlc, ..) => Encapsulation::Hdlc(hdlc::Kind::Plain),
        (Ppp, ..) => Encapsulation::Hdlc(hdlc::Kind::Ppp),
        (FrameRelay | FrameRelayMartini, Circuit::Dlci(dlci), _) => Encapsulation::FrameRelay(
            frame_relay::Format::new(dlci, port.long_addresses, spec.kind == FrameRelayMartini),
        ),
        (Ip, ..) => Encapsulation::Ip(ip::Link::new(port, spec.circuit)),
        (_, _, TypeOptions::Atm(options)) if port.media == Media::Atm => {
            return Ok(atm::Format::new(spec, options).map(Encapsulation::Atm));
        }
        (_, _, TypeOptions::Tdm(_)) if port.media == Media::Tdm => Encapsulation::Tdm,
        _ => return Err(Refusal("the type's options are missing")),
    };
    Ok([both; 2])
}

/// A pseudowire's annex: `known` if it still applies, since it holds what has been learned.
pub(crate) fn annex(spec: &PseudowireSpec, known: Option<&Arc<Annex>>) -> Option<Arc<Annex>> {
    let fresh = match (spec.kind, spec.options, known.map(|known| &**known)) {
        (PseudowireType::Ip, _, Some(Annex::Customer(_))) => return known.cloned(),
        (kind, TypeOptions::Tdm(options), Some(Annex::Tdm(shared)))
            if shared.is_for(kind, options) =>
        {
            return known.cloned();
        }
        (PseudowireType::Ip, ..) => Annex::Customer(ip::Customer::default()),
        (kind, TypeOptions::Tdm(options), _) => Annex::Tdm(tdm::Shared::new(kind, options)),
        _ => return None,
    };
    Some(Arc::new(fresh))
}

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
        Encapsulation::Tdm => tdm::decapsulate(entry, frame, offset, context),
    }
}
