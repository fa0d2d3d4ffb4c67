//! The kinds of pseudowire, and of the circuits they carry.

use std::fmt;

use crate::{VlanId, keyword::keywords};

keywords! {
    /// What a port's line carries.
    #[derive(Default)]
    Media, "media" {
        #[default]
        Ethernet = "ethernet",
    }
}

keywords! {
    /// What a pseudowire carries, and in which encapsulation.
    PseudowireType, "pseudowire type" {
        Ethernet = "ethernet",
        EthernetVlan = "ethernet-vlan",
    }
}

/// The facts about one type.
struct Row {
    code: u16,
    media: &'static [Media],
    requires_control_word: bool,
    has_mtu: bool,
    carried_header: usize,
}

impl PseudowireType {
    const fn row(self) -> Row {
        const fn packets(code: u16, media: &'static [Media], carried_header: usize) -> Row {
            Row { code, media, requires_control_word: false, has_mtu: true, carried_header }
        }
        match self {
            Self::Ethernet => packets(0x05, &[Media::Ethernet], 14),
            Self::EthernetVlan => packets(0x04, &[Media::Ethernet], 18),
        }
    }

    /// The number that LDP signals (RFC 4446 section 3.2).
    pub const fn code(self) -> u16 {
        self.row().code
    }

    pub fn from_code(code: u16) -> Option<Self> {
        Self::ALL.iter().copied().find(|kind| kind.code() == code)
    }

    /// The media of the ports that it can be attached to.
    pub const fn media(self) -> &'static [Media] {
        self.row().media
    }

    pub const fn requires_control_word(self) -> bool {
        self.row().requires_control_word
    }

    /// How many bytes of the customer's link header are carried, and not counted by the MTU.
    pub const fn carried_header(self) -> usize {
        self.row().carried_header
    }

    /// Whether the two ends signal an MTU and must agree on it.
    pub const fn has_mtu(self) -> bool {
        self.row().has_mtu
    }
}

/// The part of a port that one pseudowire takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Circuit {
    /// Whatever no other pseudowire on the port has taken.
    Port,
    Vlan(VlanId),
}

impl fmt::Display for Circuit {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Port => formatter.write_str("the whole port"),
            Self::Vlan(vlan) => write!(formatter, "VLAN {vlan}"),
        }
    }
}
