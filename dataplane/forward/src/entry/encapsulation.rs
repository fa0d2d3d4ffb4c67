//! Which encapsulation a pseudowire's entries name, and what it keeps.

use std::sync::Arc;

use spanwire_model::{Circuit, Media, PseudowireType, TypeOptions};

use super::{atm, frame_relay, ip, tdm};
use crate::{
    spec::{PortSetup, PseudowireSpec, Refusal},
    wire::ethernet::{DOT1Q, Tag, TagAction},
};

/// What is done to a customer's frames in one direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
// A tag of its own is cheaper to test than one folded into the fields.
#[repr(u8)]
pub(crate) enum Encapsulation {
    Ethernet(TagAction),
    Hdlc(HdlcKind),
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
            return Ok(tag_actions(spec, port.vlan_ethertype).map(Encapsulation::Ethernet));
        }
        (Hdlc | FrameRelayPort, ..) if port.media == Media::FrameRelay => {
            Encapsulation::Hdlc(HdlcKind::FrameRelay)
        }
        (Hdlc, ..) => Encapsulation::Hdlc(HdlcKind::Plain),
        (Ppp, ..) => Encapsulation::Hdlc(HdlcKind::Ppp),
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

/// The actions into the core and out of it.
fn tag_actions(spec: &PseudowireSpec, ethertype: u16) -> [TagAction; 2] {
    let requested = Tag::new(DOT1Q, spec.requested_vlan);
    match (spec.kind == PseudowireType::EthernetVlan, spec.circuit) {
        (false, Circuit::Vlan(vlan)) => {
            [TagAction::Remove, TagAction::Add(Tag::new(ethertype, Some(vlan)))]
        }
        (true, Circuit::Vlan(vlan)) => [
            spec.requested_vlan.map_or(TagAction::Keep, |_| TagAction::Rewrite(requested)),
            TagAction::Rewrite(Tag::new(ethertype, Some(vlan))),
        ],
        (false, _) => [TagAction::Keep; 2],
        // Tagged mode must carry a tag, so a whole port gets a dummy one.
        (true, _) => [TagAction::Add(requested), TagAction::Remove],
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum HdlcKind {
    Plain,
    /// The address and control fields are left out.
    Ppp,
    FrameRelay,
}
