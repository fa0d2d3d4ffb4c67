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

    /// Refuses what is not a whole packet of customer data.
    #[inline]
    pub(crate) fn check(self) -> Result<Self, DropReason> {
        if self.0 & 0xf0c0_0000 == 0 {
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
