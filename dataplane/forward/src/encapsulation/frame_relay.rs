//! Frame Relay DLCI pseudowires (RFC 4619). The address stays behind; its flags travel in the
//! control word.

use spanwire_model::{DropReason, PseudowireType};

use super::{
    frame_type::{Arrival, FrameType},
    medium::{self, LinkHeader, Medium},
};
use crate::{
    entry::{encapsulation::Encapsulation, frame_relay::Format},
    wire::{bytes::Edit, q922::Address},
};

#[derive(Clone, Copy)]
pub(crate) struct FrameRelay(pub(crate) Format);

impl FrameType for FrameRelay {
    type Medium = medium::FrameRelay;

    const HEADER: usize = PseudowireType::FrameRelay.carried_header();
    const HAS_LENGTH: bool = true;

    #[inline(always)]
    fn of(encapsulation: &Encapsulation) -> Option<Self> {
        match *encapsulation {
            Encapsulation::FrameRelay(format) => Some(Self(format)),
            _ => None,
        }
    }

    #[inline(always)]
    fn flags(self, link: LinkHeader) -> u8 {
        self.0.reorder(Address::flags_in(link.0.to_le_bytes()))
    }

    #[inline(always)]
    fn encapsulate(self, frame: &[u8], link: LinkHeader) -> Result<Edit, DropReason> {
        let is_short = medium::FrameRelay::is_usual(link);
        Ok(Edit::remove(if is_short { 2 } else { Address::parse(frame)?.length }))
    }

    #[inline(always)]
    fn decapsulate(self, _: &[u8], arrival: Arrival<'_>) -> Result<Edit, DropReason> {
        Ok(self.0.address(arrival.word.flags()))
    }
}
