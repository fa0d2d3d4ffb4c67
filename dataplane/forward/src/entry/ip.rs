//! What an IP pseudowire knows of its circuit and its customer.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use spanwire_model::{Circuit, FrameRelayEncapsulation, MacAddress, Media, TypeOptions};

use crate::{spec::PortSetup, wire::ethernet::Tag};

/// The framing of the attachment circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Link {
    Ethernet(Option<Tag>),
    Hdlc,
    Ppp,
    FrameRelay { dlci: u32, long: bool, encapsulation: FrameRelayEncapsulation },
}

impl Link {
    pub(crate) fn new(port: &PortSetup, circuit: Circuit, options: TypeOptions) -> Self {
        match (port.media, circuit) {
            (_, Circuit::Vlan(vlan)) => {
                Self::Ethernet(Some(Tag::new(port.vlan_ethertype, Some(vlan))))
            }
            (_, Circuit::Dlci(dlci)) => {
                let encapsulation = match options {
                    TypeOptions::FrameRelayIp(_, given) => given,
                    _ => FrameRelayEncapsulation::Auto,
                };
                Self::FrameRelay { dlci: dlci.get(), long: port.long_addresses, encapsulation }
            }
            (Media::Hdlc, _) => Self::Hdlc,
            (Media::Ppp, _) => Self::Ppp,
            _ => Self::Ethernet(None),
        }
    }
}

/// What the customer's own frames have taught us.
#[derive(Debug, Default)]
pub(crate) struct Customer {
    /// Zero until it is known.
    mac: AtomicU64,
    /// The second in which we last asked for it.
    pub(crate) asked: AtomicU64,
    /// It sends Frame Relay in Cisco's encapsulation rather than that of RFC 2427.
    pub(crate) cisco: AtomicBool,
    /// Its PPP is in no state to carry IP.
    pub(crate) ppp_down: AtomicBool,
}

impl Customer {
    pub(crate) fn mac(&self) -> Option<[u8; 6]> {
        let [known, _, mac @ ..] = self.mac.load(Relaxed).to_be_bytes();
        (known != 0).then_some(mac)
    }

    /// It writes only on a change, since other workers read this.
    pub(crate) fn learn(&self, mac @ [a, b, c, d, e, f]: [u8; 6]) {
        if self.mac() != Some(mac) && !MacAddress(mac).is_multicast() {
            self.mac.store(u64::from_be_bytes([1, 0, a, b, c, d, e, f]), Relaxed);
        }
    }
}
