//! The SAToP control word (RFC 4553 section 4.3.1), which is also CEP's first word.
//!
//! ```text
//! | 0 0 0 0 | L | R | 0 0 | fragment (2) | length (6) | sequence (16) |
//! ```

use spanwire_model::DropReason;

use super::header::Header;
use crate::wire::{bytes::read_u32, control_word::ControlWord};

const LINE_FAILED: u8 = 0x8;
const SYNC_LOST: u8 = 0x4;
/// Both RFCs have the receiver ignore these.
const FRAGMENT: u32 = 0x00c0_0000;

/// `rest` is how many bytes follow the word.
pub(super) fn encode(header: Header, rest: usize) -> u32 {
    let flags = u8::from(header.line_failed) * LINE_FAILED + u8::from(header.sync_lost) * SYNC_LOST;
    ControlWord::with_length(flags, rest).0 | u32::from(header.sequence)
}

pub(super) fn decode(packet: &[u8]) -> Result<(Header, &[u8]), DropReason> {
    let word = ControlWord(read_u32(packet, 0)? & !FRAGMENT).check()?;
    let rest = &packet[ControlWord::SIZE..];
    let line_failed = word.flags() & LINE_FAILED != 0;
    let sync_lost = word.flags() & SYNC_LOST != 0;
    let header = Header { sequence: word.sequence(), line_failed, sync_lost, ..Header::default() };
    Ok((header, &rest[..word.payload_length(rest.len())?]))
}
