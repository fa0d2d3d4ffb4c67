//! ATM cells and their checks (I.361, I.432, I.363.5, I.610).
//!
//! ```text
//! | VPI (12) | VCI (16) | PTI (3) | CLP (1) | HEC (8) | 48 bytes
//! ```

use crc_fast::CrcAlgorithm;
use spanwire_model::{Circuit, DropReason};

pub const CELL: usize = 53;
pub const PAYLOAD: usize = 48;
const TRAILER: usize = 8;

/// A cell's header without its HEC.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Header(pub u32);

impl Header {
    pub const CLP: u32 = 0x1;
    /// In a user cell: the last of an AAL5 PDU, and congestion.
    pub const LAST: u32 = 0x2;
    pub const EFCI: u32 = 0x4;
    /// OAM and resource management.
    pub const MANAGEMENT: u32 = 0x8;
    pub const END_TO_END_F5: u32 = 0xa;
    pub const VPI: u32 = 0xfff0_0000;
    /// VC 0/16.
    pub(crate) const ILMI: Self = Self(16 << 4);

    /// The header of a circuit's user cells. A path's has no VCI yet, and a port's nothing.
    pub fn of(circuit: Circuit) -> Self {
        Self(match circuit {
            Circuit::Path(vpi) => u32::from(vpi) << 20,
            Circuit::Channel(vpi, vci) => u32::from(vpi) << 20 | u32::from(vci) << 4,
            _ => 0,
        })
    }

    #[inline]
    pub fn vpi(self) -> u16 {
        (self.0 >> 20) as u16
    }

    #[inline]
    pub fn vci(self) -> u16 {
        (self.0 >> 4 & 0xffff) as u16
    }

    #[inline]
    pub fn has(self, bit: u32) -> bool {
        self.0 & bit != 0
    }

    /// A path's OAM, segment or end to end.
    #[inline]
    pub fn is_f4(self) -> bool {
        matches!(self.vci(), 3 | 4)
    }

    /// A channel's OAM, segment or end to end.
    #[inline]
    pub fn is_f5(self) -> bool {
        self.0 & 0xc == Self::MANAGEMENT
    }

    /// The header with its HEC.
    #[inline]
    pub fn encode(self) -> [u8; 5] {
        let [a, b, c, d] = self.0.to_be_bytes();
        let sum = |place: usize, byte: u8| HEC_TABLES[place][usize::from(byte)];
        [a, b, c, d, sum(3, a) ^ sum(2, b) ^ sum(1, c) ^ sum(0, d) ^ 0x55]
    }

    #[inline]
    pub fn split(cell: &[u8; CELL]) -> Result<(Self, &[u8; PAYLOAD]), DropReason> {
        let [a, b, c, d, hec, payload @ ..] = cell;
        let header = Self(u32::from_be_bytes([*a, *b, *c, *d]));
        if header.encode()[4] == *hec { Ok((header, payload)) } else { Err(DropReason::BadHec) }
    }
}

/// The CRC-8 of each byte followed by none to three zeros, so that a header's four are independent.
const HEC_TABLES: [[u8; 256]; 4] = {
    let mut tables = [[0; 256]; 4];
    let mut byte = 0u8;
    loop {
        let mut crc = byte;
        let mut step = 0;
        while step < 32 {
            crc = crc << 1 ^ if crc & 0x80 != 0 { 0x07 } else { 0 };
            tables[step / 8][byte as usize] = crc;
            step += 1;
        }
        if byte == u8::MAX {
            break tables;
        }
        byte += 1;
    }
};

/// What is left of an OAM cell's payload after division by its polynomial. Zero if it is intact.
pub fn crc10(payload: &[u8; PAYLOAD]) -> u16 {
    let bits =
        payload.iter().flat_map(|byte| (0..8).rev().map(move |bit| u16::from(byte >> bit & 1)));
    bits.fold(0, |rest, bit| (rest << 1 | bit) ^ if rest & 0x200 != 0 { 0x633 } else { 0 })
}

/// Gives an OAM cell's payload its CRC-10.
pub fn seal_oam(payload: &mut [u8; PAYLOAD]) {
    payload[46..].fill(0);
    let crc = crc10(payload).to_be_bytes();
    payload[46..].copy_from_slice(&crc);
}

/// By carry-less multiplication, where the processor has it.
#[inline]
fn crc32(bytes: &[u8]) -> [u8; 4] {
    let [.., a, b, c, d] = crc_fast::checksum(CrcAlgorithm::Crc32Bzip2, bytes).to_be_bytes();
    [a, b, c, d]
}

/// The size of the AAL5 PDU that holds an SDU.
#[inline]
pub fn pdu_length(sdu: usize) -> usize {
    (sdu + TRAILER).next_multiple_of(PAYLOAD)
}

/// Writes the padding and trailer after the SDU that starts `pdu`.
#[inline]
pub fn seal_pdu(pdu: &mut [u8], sdu: usize, user: u8) -> Result<(), DropReason> {
    let [high, low] = u16::try_from(sdu).map_err(|_| DropReason::Oversize)?.to_be_bytes();
    let (covered, crc) = pdu.split_last_chunk_mut().ok_or(DropReason::BadAal5Length)?;
    let (padding, trailer) = covered
        .get_mut(sdu..)
        .and_then(<[u8]>::split_last_chunk_mut)
        .ok_or(DropReason::BadAal5Length)?;
    padding.fill(0);
    *trailer = [user, 0, high, low];
    *crc = crc32(covered);
    Ok(())
}

/// The length of the SDU in a PDU, and its user-to-user byte.
#[inline]
pub fn open_pdu(pdu: &[u8], check_crc: bool) -> Result<(usize, u8), DropReason> {
    let (covered, crc) = pdu.split_last_chunk().ok_or(DropReason::BadAal5Length)?;
    let &[.., user, _, high, low] = covered else { return Err(DropReason::BadAal5Length) };
    match usize::from(u16::from_be_bytes([high, low])) {
        // Zero is how a sender aborts a PDU.
        length if length == 0 || pdu_length(length) != pdu.len() => Err(DropReason::BadAal5Length),
        _ if check_crc && crc32(covered) != *crc => Err(DropReason::BadAal5Crc),
        length => Ok((length, user)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_checks_have_their_known_values() {
        assert_eq!(
            [0, 1, 0x0010_0640, 0x0010_0642].map(|word| Header(word).encode()[4]),
            [0x55, 0x52, 0x4e, 0x40]
        );
        assert_eq!(crc32(b"123456789"), 0xfc89_1918u32.to_be_bytes());
        for (fill, end) in [(0x00, "00000028864d7f99"), (0xff, "00000028c55e457a")] {
            let mut pdu = [fill; 48];
            seal_pdu(&mut pdu, 40, 0).unwrap();
            assert_eq!((hex::encode(&pdu[40..]), open_pdu(&pdu, true)), (end.into(), Ok((40, 0))));
        }
        for (function, end) in [(0x10, [0x03, 0xb9]), (0x11, [0x00, 0xaf]), (0x14, [0x03, 0x87])] {
            let mut payload = [0x6a; PAYLOAD];
            payload[0] = function;
            seal_oam(&mut payload);
            assert_eq!((&payload[46..], crc10(&payload)), (&end[..], 0));
        }
    }
}
