//! The choice between the three formats of a TDM packet's header.

use spanwire_model::{DropReason, PseudowireType, TdmOptions};

use super::{cem, cep, header::Header, satop};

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
