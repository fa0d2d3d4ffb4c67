//! The control word that most pseudowire types share (RFC 4385 section 3).
//!
//! ```text
//! | 0 0 0 0 | flags (4) | fragment (2) | length (6) | sequence number (16) |
//! ```

use spanwire_model::DropReason;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ControlWord(pub(crate) u32);

impl ControlWord {
    pub(crate) const SIZE: usize = 4;

    /// The length field tells a short payload from the padding that Ethernet adds to it.
    #[inline]
    pub(crate) fn with_length(flags: u8, payload: usize) -> Self {
        let length =
            u32::try_from(payload + Self::SIZE).ok().filter(|&length| length < 64).unwrap_or(0);
        Self(u32::from(flags) << 24 | length << 16)
    }

    #[inline]
    pub(crate) fn flags(self) -> u8 {
        (self.0 >> 24) as u8
    }

    /// How many of the bytes that `arrived` after the word are payload.
    #[inline]
    pub(crate) fn payload_length(self, arrived: usize) -> Result<usize, DropReason> {
        match (self.0 >> 16 & 0x3f) as usize {
            0 => Ok(arrived),
            length => length
                .checked_sub(Self::SIZE)
                .filter(|&payload| payload <= arrived)
                .ok_or(DropReason::BadLength),
        }
    }

    #[inline(always)]
    pub(crate) fn is_whole_data(self) -> bool {
        self.0 & 0xf0c0_0000 == 0
    }

    /// Refuses what is not a whole packet of customer data.
    #[inline]
    pub(crate) fn check(self) -> Result<Self, DropReason> {
        if self.is_whole_data() {
            return Ok(self);
        }
        Err(match self.0 >> 28 {
            0 => DropReason::Fragment,
            1 => DropReason::AssociatedChannel,
            _ => DropReason::BadControlWord,
        })
    }

    #[inline]
    pub(crate) fn sequence(self) -> u16 {
        (self.0 & 0xffff) as u16
    }
}
