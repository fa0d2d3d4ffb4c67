//! The flags of ATM's control words.
//!
//! Every mode but the n-to-one without a control word starts with one of these:
//!
//! ```text
//! | 0000 | flags (4) | 00 | length (6) | sequence (16) |        n-to-one, and AAL5 SDU: T E C U
//! | 0000 0000 | sequence (16) | M V 00 | PTI (3) | CLP |        one-to-one, and AAL5 PDU: U E C
//! ```

/// In the one-to-one formats: a run of AAL5 payloads follows, and a VCI follows.
pub(super) const FRAME_MODE: u8 = 0x80;
pub(super) const HAS_VCI: u8 = 0x40;

/// The flag of an AAL5 SDU packet that holds one management cell instead.
pub(super) const CELL_FLAG: u8 = 0x8;
