//! One module for each kind of payload, and the choice between them.

pub(crate) mod ethernet;

use spanwire_model::{DropReason, PseudowireType};

use crate::{
    Output, PortSetup, PseudowireSpec,
    entry::Egress,
    forwarder::{Lookup, Verdict},
    mpls::Class,
};

/// What ingress does to a customer's frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Encapsulation {
    Ethernet(ethernet::TagAction),
}

/// What egress does to a payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Decapsulation {
    Ethernet(ethernet::TagAction),
}

/// Both directions' work for a pseudowire on `port`.
pub(crate) fn choose(spec: &PseudowireSpec, port: &PortSetup) -> (Encapsulation, Decapsulation) {
    match spec.kind {
        PseudowireType::Ethernet | PseudowireType::EthernetVlan => {
            let (inward, outward) = ethernet::tag_actions(spec, port.vlan_ethertype);
            (Encapsulation::Ethernet(inward), Decapsulation::Ethernet(outward))
        }
    }
}

/// Turns what follows the pseudowire label, at `offset`, into what the customer is sent.
#[inline(always)]
pub(crate) fn decapsulate<O: Output>(
    entry: &Egress,
    frame: &mut O::Buffer,
    offset: usize,
    class: Class,
    lookup: Lookup<'_>,
    output: &mut O,
) -> Result<Verdict, DropReason> {
    match entry.decapsulation {
        Decapsulation::Ethernet(action) => {
            ethernet::decapsulate(entry, action, frame, offset, class, lookup, output)
        }
    }
}
