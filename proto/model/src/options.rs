//! What only some types of pseudowire need to know.

use std::{net::Ipv4Addr, time::Duration};

use crate::{
    CellCount, CellTimeout, Few, JitterMilliseconds, PayloadBytes, PseudowireType,
    keyword::keywords,
};

/// The settings of a pseudowire's type, with every default filled in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TypeOptions {
    #[default]
    None,
    Ip(IpOptions),
    Atm(AtmOptions),
    Tdm(TdmOptions),
    /// An IP pseudowire on Frame Relay whose encapsulation is given, not learned.
    FrameRelayIp(IpOptions, FrameRelayEncapsulation),
}

impl TypeOptions {
    /// For an IP pseudowire, on any circuit.
    pub fn ip(self) -> Option<IpOptions> {
        match self {
            Self::Ip(options) | Self::FrameRelayIp(options, _) => Some(options),
            Self::None | Self::Atm(_) | Self::Tdm(_) => None,
        }
    }
}

keywords! {
    /// What stands between the address and an IP packet that is sent to a Frame Relay customer.
    #[derive(Default)]
    FrameRelayEncapsulation, "Frame Relay encapsulation" {
        /// IETF's at first, and then whichever the customer last sent.
        #[default]
        Auto = "auto",
        /// RFC 2427.
        Ietf = "ietf",
        /// An Ethertype.
        Cisco = "cisco",
    }
}

/// The addresses of the two customer routers, for link protocols that ask.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct IpOptions {
    pub local_customer: Option<Ipv4Addr>,
    pub remote_customer: Option<Ipv4Addr>,
}

keywords! {
    /// What becomes of a circuit's OAM cells.
    #[derive(Default)]
    Oam, "OAM mode" {
        #[default]
        Transparent = "transparent",
        Emulate = "emulate",
        Drop = "drop",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct AtmOptions {
    /// The most cells in a packet that we send, and in one that we take.
    pub send_cells: CellCount,
    pub receive_cells: CellCount,
    pub cell_timeout: CellTimeout,
    pub oam: Oam,
    /// The seconds between our loopback cells, and how many may go unanswered.
    pub loopback: Option<(Few, Few)>,
}

impl Default for AtmOptions {
    fn default() -> Self {
        let (one, cell_timeout) = (CellCount::MIN, CellTimeout::constant::<1000>());
        Self {
            send_cells: one,
            receive_cells: one,
            cell_timeout,
            oam: Oam::default(),
            loopback: None,
        }
    }
}

keywords! {
    /// A SONET path or virtual tributary.
    #[derive(Default)]
    Signal, "SONET signal" {
        #[default]
        Sts1 = "sts-1",
        Sts3c = "sts-3c",
        Sts12c = "sts-12c",
        Sts48c = "sts-48c",
        Sts192c = "sts-192c",
        Vt15 = "vt1.5",
        Vt2 = "vt2",
        Vt3 = "vt3",
        Vt6 = "vt6",
    }
}

impl Signal {
    pub const fn is_tributary(self) -> bool {
        matches!(self, Self::Vt15 | Self::Vt2 | Self::Vt3 | Self::Vt6)
    }

    /// The bytes in each 125 µs, which is also the rate in units of 64 kbit/s (RFC 4842 section 12.2).
    const fn bytes_per_frame(self) -> u32 {
        match self {
            Self::Sts1 => 783,
            Self::Sts3c => 3 * 783,
            Self::Sts12c => 12 * 783,
            Self::Sts48c => 48 * 783,
            Self::Sts192c => 192 * 783,
            Self::Vt15 => 26,
            Self::Vt2 => 35,
            Self::Vt3 => 53,
            Self::Vt6 => 107,
        }
    }

    /// From one J1 to the next or, in a tributary, from one V5 to the next.
    pub const fn structure_bytes(self) -> u32 {
        self.bytes_per_frame() * if self.is_tributary() { 4 } else { 1 }
    }
}

/// A TDM line: a pseudowire type and, for SONET, its signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TdmLine(pub PseudowireType, pub Signal);

impl TdmLine {
    /// The rate as LDP signals it, the bytes in a second, and the default payload.
    const fn facts(self) -> (u32, u32, u32) {
        match self {
            Self(PseudowireType::SatopE1, _) => (32, 256_000, 256),
            Self(PseudowireType::SatopT1, _) => (24, 193_000, 192),
            Self(PseudowireType::SatopE3, _) => (535, 4_296_000, 1024),
            Self(PseudowireType::SatopT3, _) => (699, 5_592_000, 1024),
            Self(_, signal) => {
                let payload = if signal.is_tributary() { signal.structure_bytes() } else { 783 };
                (signal.bytes_per_frame(), 8000 * signal.bytes_per_frame(), payload)
            }
        }
    }

    /// In units of 64 kbit/s.
    pub const fn signalled_rate(self) -> u32 {
        self.facts().0
    }

    pub const fn bytes_per_second(self) -> u32 {
        self.facts().1
    }

    pub fn default_payload(self) -> PayloadBytes {
        PayloadBytes::new(self.facts().2).unwrap_or(PayloadBytes::MAX)
    }

    pub const fn is_sonet(self) -> bool {
        matches!(self.0, PseudowireType::Cem | PseudowireType::Cep)
    }

    /// How long the line takes to fill one packet.
    pub fn packet_time(self, payload: PayloadBytes) -> Duration {
        Duration::from_secs(payload.get().into()) / self.bytes_per_second()
    }

    /// The most packets in a jitter buffer: under half of what the sequence numbers can tell apart.
    pub const fn most_buffered_packets(self) -> u32 {
        if matches!(self.0, PseudowireType::Cem) { 511 } else { 32767 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TdmOptions {
    pub signal: Signal,
    pub payload: PayloadBytes,
    /// Play-out starts when it is half full.
    pub jitter_buffer: JitterMilliseconds,
    /// Leave the payload out while the line has failed.
    pub suppress_payload: bool,
    /// CEM's header protection.
    pub ecc: bool,
}
