//! ATM pseudowires (RFC 4717, RFC 4816).
//!
//! Every mode but the n-to-one without a control word starts with one of these:
//!
//! ```text
//! | 0000 | flags (4) | 00 | length (6) | sequence (16) |        n-to-one, and AAL5 SDU: T E C U
//! | 0000 0000 | sequence (16) | M V 00 | PTI (3) | CLP |        one-to-one, and AAL5 PDU: U E C
//! ```

mod assembly;
mod egress;
mod ingress;

pub(crate) use assembly::{Assemblies, AssemblyLink};
pub(super) use egress::decapsulate;
pub(crate) use ingress::{expire_assemblies, receive_cells};
use spanwire_model::{AtmOptions, Oam, PseudowireType};

use crate::{PseudowireSpec, cell::Header};

/// In the one-to-one formats: a run of AAL5 payloads follows, and a VCI follows.
const FRAME_MODE: u8 = 0x80;
const HAS_VCI: u8 = 0x40;

/// The flag of an AAL5 SDU packet that holds one management cell instead.
const CELL_FLAG: u8 = 0x8;

/// VC 0/16.
const ILMI: Header = Header(16 << 4);

/// Stands for a whole port, where zero would be path 0.
const WHOLE_PORT: Header = Header(u32::MAX);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mode {
    Port,
    Channel,
    Path,
    ChannelOneToOne,
    PathOneToOne,
    Sdu,
    Pdu,
}

impl Mode {
    fn is_path(self) -> bool {
        matches!(self, Self::Path | Self::PathOneToOne)
    }

    /// Whether the sequence number stands a byte early, before the first cell's own byte.
    fn is_one_to_one(self) -> bool {
        matches!(self, Self::ChannelOneToOne | Self::PathOneToOne | Self::Pdu)
    }

    /// The bytes that a cell takes in a packet, when it travels as a cell.
    fn cell_size(self) -> usize {
        match self {
            Self::Port | Self::Channel | Self::Path | Self::Sdu => 52,
            Self::ChannelOneToOne | Self::Pdu => 49,
            Self::PathOneToOne => 51,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Format {
    /// The circuit's own VPI and VCI.
    header: Header,
    timeout_microseconds: u32,
    mode: Mode,
    /// The most cells in a packet, in this direction.
    cells: u8,
    oam: Oam,
}

impl Format {
    /// Into the core, and out of it.
    pub(super) fn new(spec: &PseudowireSpec, options: AtmOptions) -> [Self; 2] {
        /// How long a PDU may pause between two of its cells.
        const REASSEMBLY_MICROSECONDS: u32 = 1_000_000;
        let mode = match spec.kind {
            PseudowireType::AtmVcc => Mode::Channel,
            PseudowireType::AtmVpc => Mode::Path,
            PseudowireType::AtmVccOneToOne => Mode::ChannelOneToOne,
            PseudowireType::AtmVpcOneToOne => Mode::PathOneToOne,
            PseudowireType::AtmAal5Sdu => Mode::Sdu,
            PseudowireType::AtmAal5Pdu => Mode::Pdu,
            _ => Mode::Port,
        };
        let timeout_microseconds =
            spec.kind.cell_size().map_or(REASSEMBLY_MICROSECONDS, |_| options.cell_timeout.get());
        let header = if mode == Mode::Port { WHOLE_PORT } else { Header::of(spec.circuit) };
        [options.send_cells, options.receive_cells].map(|cells| Self {
            header,
            timeout_microseconds,
            mode,
            cells: cells.get(),
            oam: options.oam,
        })
    }

    /// Whether a cell is this circuit's own OAM, as opposed to that of something it carries.
    #[inline]
    fn is_own_oam(self, header: Header) -> bool {
        match self.mode {
            Mode::Port => false,
            mode if mode.is_path() => header.is_f4(),
            _ => header.is_f5(),
        }
    }
}
