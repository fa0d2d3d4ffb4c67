//! The CEM header and its ECC-6 (RFC 5143 section 4 and appendix B).
//!
//! ```text
//! | D | R | 0 0 | sequence (10) | structure pointer (10) | N | P | ECC-6 |
//! ```

use spanwire_model::DropReason;

use super::header::Header;
use crate::wire::bytes::read_u32;

const SUPPRESSED: u32 = 0x8000_0000;
const SYNC_LOST: u32 = 0x4000_0000;
/// N and P together.
const ALARM: u32 = 0xc0;
const NO_POINTER: u16 = 0x3ff;

/// The header bits that each check bit covers, highest first.
const COVERAGE: [u32; 6] =
    [0xf88f_a2c0, 0xf448_5fc0, 0x8f2e_3cc0, 0x4f19_f340, 0x22fc_fa80, 0x11f3_37c0];

/// The check bits that the header should have, XOR those that it has.
fn syndrome(word: u32) -> u32 {
    COVERAGE.iter().fold(0, |bits, mask| bits << 1 | (word & mask).count_ones() & 1) ^ word & 0x3f
}

fn correct(word: u32) -> Result<u32, DropReason> {
    let flips = std::iter::once(0).chain((0..32).map(|bit| 1 << bit));
    flips
        .map(|flip| word ^ flip)
        .find(|&candidate| syndrome(candidate) == 0)
        .ok_or(DropReason::BadCemHeader)
}

pub(super) fn encode(header: Header, ecc: bool) -> u32 {
    let flags = [
        (header.suppressed, SUPPRESSED),
        (header.sync_lost, SYNC_LOST),
        (header.line_failed, ALARM),
    ];
    let flags: u32 = flags.iter().filter(|(set, _)| *set).map(|(_, bits)| bits).sum();
    let word = flags
        | u32::from(header.sequence & 0x3ff) << 18
        | u32::from(header.pointer.unwrap_or(NO_POINTER)) << 8;
    if ecc { word | syndrome(word) } else { word }
}

pub(super) fn decode(packet: &[u8], ecc: bool) -> Result<(Header, &[u8]), DropReason> {
    let word = read_u32(packet, 0).and_then(|word| if ecc { correct(word) } else { Ok(word) })?;
    let pointer = (word >> 8 & 0x3ff) as u16;
    let header = Header {
        sequence: (word >> 18 & 0x3ff) as u16,
        line_failed: word & ALARM == ALARM,
        sync_lost: word & SYNC_LOST != 0,
        suppressed: word & SUPPRESSED != 0,
        pointer: (pointer != NO_POINTER).then_some(pointer),
    };
    Ok((header, &packet[4..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn known_headers_have_every_single_error_corrected_and_every_double_one_caught() {
        let header = |sequence, pointer, failed| Header {
            sequence,
            pointer,
            line_failed: failed,
            suppressed: failed,
            sync_lost: false,
        };
        for (header, word) in [
            (header(1, Some(0), false), 0x0004_002a),
            (header(2, None, false), 0x000b_ff13),
            (header(3, None, true), 0x800f_ffc7u32),
        ] {
            assert_eq!(encode(header, true), word);
            for first in 0..32 {
                assert_eq!(decode(&(word ^ 1 << first).to_be_bytes(), true), Ok((header, &[][..])));
                assert!((0..first).all(|second| correct(word ^ 1 << first ^ 1 << second).is_err()));
            }
        }
    }
}
