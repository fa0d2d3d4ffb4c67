//! What a TDM packet's header says, whichever of the three formats says it.

use spanwire_model::{DropReason, PseudowireType, TdmOptions};

use super::{cem, cep, satop};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Header {
    /// Zero is an ordinary number here.
    pub(super) sequence: u16,
    /// The sender's line has failed, so all ones are played.
    pub(super) line_failed: bool,
    /// The sender is not getting our packets.
    pub(super) sync_lost: bool,
    /// The payload was left out. Unless the line has failed, it was all zeros.
    pub(super) suppressed: bool,
    /// Where J1 or V5 is in the payload.
    pub(super) pointer: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Satop,
    Cep,
    Cem { ecc: bool },
}

impl Format {
    pub(super) fn new(kind: PseudowireType, options: TdmOptions) -> Self {
        match kind {
            PseudowireType::Cem => Self::Cem { ecc: options.ecc },
            PseudowireType::Cep => Self::Cep,
            _ => Self::Satop,
        }
    }

    /// How many sequence numbers there are.
    pub(super) fn modulus(self) -> u32 {
        if matches!(self, Self::Cem { .. }) { 1 << 10 } else { 1 << 16 }
    }

    /// The first word, and the second if there is one, for a payload of that size.
    pub(super) fn encode(self, header: Header, payload: usize) -> (u32, Option<u32>) {
        match self {
            Self::Satop => (satop::encode(header, payload), None),
            Self::Cep => {
                let lost = if header.line_failed { cep::LOSS_OF_POINTER } else { 0 };
                (satop::encode(header, payload + 4) | lost, Some(cep::pointer_word(header)))
            }
            Self::Cem { ecc } => (cem::encode(header, ecc), None),
        }
    }

    /// The header, and the payload without any padding that the header tells of.
    pub(super) fn decode(self, packet: &[u8]) -> Result<(Header, &[u8]), DropReason> {
        match self {
            Self::Satop => satop::decode(packet),
            Self::Cep => cep::decode(packet),
            Self::Cem { ecc } => cem::decode(packet, ecc),
        }
    }
}
