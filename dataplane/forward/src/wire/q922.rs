//! Frame Relay addresses (Q.922). The low bit of each byte is set only in the last.
//!
//! ```text
//! | DLCI (6) C/R 0 | DLCI (4) FECN BECN DE 1 |
//! | DLCI (6) C/R 0 | DLCI (4) FECN BECN DE 0 | DLCI (7) 0 | DLCI (6) D/C 1 |
//! ```

use spanwire_model::DropReason;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub dlci: u32,
    /// FECN, BECN, DE and C/R, from bit 3 down.
    pub flags: u8,
    /// Two, three or four bytes.
    pub length: usize,
}

impl Address {
    /// The address to send to a DLCI. It is as short as it can be, unless `long`.
    #[inline]
    pub fn new(dlci: u32, long: bool) -> Self {
        Self { dlci, flags: 0, length: if long || dlci > 1023 { 4 } else { 2 } }
    }

    #[inline(always)]
    pub fn parse(frame: &[u8]) -> Result<Self, DropReason> {
        let &[first, second, ref rest @ ..] = frame else { return Err(DropReason::Truncated) };
        let short = u32::from(first >> 2) << 4 | u32::from(second >> 4);
        let (dlci, length) = match (first & 1, second & 1, rest) {
            (0, 1, _) => (short, 2),
            (0, 0, &[third, ..]) if third & 3 == 1 => (short << 6 | u32::from(third >> 2), 3),
            (0, 0, &[third, fourth, ..]) if third & 1 == 0 && fourth & 3 == 1 => {
                (short << 13 | u32::from(third >> 1) << 6 | u32::from(fourth >> 2), 4)
            }
            _ => return Err(DropReason::BadAddress),
        };
        Ok(Self { dlci, flags: Self::flags_in([first, second]), length })
    }

    /// From an address's first two bytes.
    #[inline(always)]
    pub(crate) fn flags_in([first, second]: [u8; 2]) -> u8 {
        second & 0x0e | first >> 1 & 1
    }

    /// The flags in their places in an address's first two bytes.
    #[inline(always)]
    pub(crate) fn flag_bits(flags: u8) -> u32 {
        u32::from(flags & 1) << 9 | u32::from(flags & 0x0e)
    }

    /// The address is the last `length` of these bytes.
    #[inline(always)]
    pub fn encode(self) -> [u8; 4] {
        let flags = Self::flag_bits(self.flags);
        let first_two = |bits: u32| (bits >> 4 & 0x3f) << 10 | (bits & 0x0f) << 4 | flags;
        let last = (self.dlci & 0x3f) << 2 | 1;
        let word = match self.length {
            2 => first_two(self.dlci) | 1,
            3 => first_two(self.dlci >> 6) << 8 | last,
            _ => first_two(self.dlci >> 13) << 16 | (self.dlci >> 6 & 0x7f) << 9 | last,
        };
        word.to_be_bytes()
    }

    pub fn to_vec(self) -> Vec<u8> {
        self.encode()[4 - self.length.min(4)..].to_vec()
    }
}
