//! TLVs (RFC 5036 section 3.3).
//!
//! ```text
//! | U | F | type (14) | length (16) | value ...
//! ```

use super::{Code, bytes::Reader};

/// "If you do not know this, skip it silently."
pub(super) const UNKNOWN_BIT: u16 = 0x8000;

pub(super) const FEC: u16 = 0x0100;
pub(super) const ADDRESS_LIST: u16 = 0x0101;
pub(super) const LABEL: u16 = 0x0200;
pub(super) const STATUS: u16 = 0x0300;
pub(super) const RETURNED_TLVS: u16 = 0x0304;
pub(super) const HELLO_PARAMETERS: u16 = 0x0400;
pub(super) const TRANSPORT_ADDRESS: u16 = 0x0401;
pub(super) const CONFIGURATION_SEQUENCE: u16 = 0x0402;
pub(super) const SESSION_PARAMETERS: u16 = 0x0500;
pub(super) const FAULT_TOLERANCE: u16 = 0x0503;
pub(super) const REQUEST_ID: u16 = 0x0600;
pub(super) const PSEUDOWIRE_STATUS: u16 = 0x096a;
pub(super) const PSEUDOWIRE_PARAMETERS: u16 = 0x096b;
pub(super) const PSEUDOWIRE_GROUP: u16 = 0x096c;

#[derive(Clone, Copy)]
pub(super) struct Tlv<'a> {
    /// Without the U and F bits.
    pub(super) kind: u16,
    pub(super) optional: bool,
    pub(super) value: Reader<'a>,
    /// The whole of it, as it came.
    pub(super) bytes: &'a [u8],
}

impl Tlv<'_> {
    /// Whether RFC 5036 or an extension that we speak defines the type.
    pub(super) fn is_known(&self) -> bool {
        matches!(
            self.kind,
            0x0100 | 0x0101 | 0x0103 | 0x0104 | 0x0200..=0x0202 | 0x0300..=0x0304 | 0x0400..=0x0403
                | 0x0500..=0x0503 | 0x0600 | 0x096a..=0x096c
        )
    }

    /// For a TLV that its message has no use for.
    pub(super) fn skip(&self) -> Result<(), Code> {
        if self.optional || self.is_known() { Ok(()) } else { Err(Code::UNKNOWN_TLV) }
    }
}

/// Shows each TLV in `body` to `visit`.
pub(super) fn each<'a>(
    mut body: Reader<'a>,
    mut visit: impl FnMut(Tlv<'a>) -> Result<(), Code>,
) -> Result<(), Code> {
    while !body.is_empty() {
        let start = body.0;
        let mut next = || Ok((body.u16()?, body.u16().and_then(|length| body.take(length))?));
        let (kind, value) = next().map_err(|_: Code| Code::BAD_TLV_LENGTH)?;
        let bytes = &start[..start.len() - body.0.len()];
        visit(Tlv { kind: kind & 0x3fff, optional: kind & UNKNOWN_BIT != 0, value, bytes })?;
    }
    Ok(())
}
