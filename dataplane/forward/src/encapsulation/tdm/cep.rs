//! The CEP header (RFC 4842 section 5.2).
//!
//! ```text
//! | 0 0 0 0 | L | R | N | P | fragment (2) | length (6) | sequence (16) |
//! | reserved (20) | structure pointer (12) |
//! ```

use spanwire_model::DropReason;

use super::{header::Header, satop};
use crate::wire::bytes::read_u32;

const NO_POINTER: u16 = 0xfff;

/// N and P together mean loss of pointer, and go with L (section 7.1.1). Each alone relays a
/// pointer adjustment, which a stream of SPE bytes has no use for.
pub(super) const LOSS_OF_POINTER: u32 = 0x0300_0000;

pub(super) fn pointer_word(header: Header) -> u32 {
    header.pointer.unwrap_or(NO_POINTER).into()
}

pub(super) fn decode(packet: &[u8]) -> Result<(Header, &[u8]), DropReason> {
    let (header, rest) = satop::decode(packet)?;
    let pointer = (read_u32(rest, 0)? & 0xfff) as u16;
    let payload = &rest[4..];
    let line_failed =
        header.line_failed || read_u32(packet, 0)? & LOSS_OF_POINTER == LOSS_OF_POINTER;
    Ok((
        Header {
            line_failed,
            suppressed: payload.is_empty(),
            pointer: (pointer != NO_POINTER).then_some(pointer),
            ..header
        },
        payload,
    ))
}
