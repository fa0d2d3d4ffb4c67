//! Status codes (RFC 5036 section 3.9, RFC 8077 section 8.2).

use std::fmt;

use super::bytes::{Put, Reader};

/// The 30 bits of a status code that say what happened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Code(pub(crate) u32);

macro_rules! codes {
    ($($name:ident = $value:literal, $fatal:literal, $text:literal;)+) => {
        impl Code {
            $(pub const $name: Self = Self($value);)+

            fn facts(self) -> Option<(bool, &'static str)> {
                match self {
                    $(Self::$name => Some(($fatal, $text)),)+
                    _ => None,
                }
            }
        }
    };
}

codes! {
    SUCCESS = 0x00, false, "success";
    BAD_IDENTIFIER = 0x01, true, "bad LDP identifier";
    BAD_VERSION = 0x02, true, "bad protocol version";
    BAD_PDU_LENGTH = 0x03, true, "bad PDU length";
    UNKNOWN_MESSAGE = 0x04, false, "unknown message type";
    BAD_MESSAGE_LENGTH = 0x05, true, "bad message length";
    UNKNOWN_TLV = 0x06, false, "unknown TLV";
    BAD_TLV_LENGTH = 0x07, true, "bad TLV length";
    MALFORMED_TLV = 0x08, true, "malformed TLV value";
    HOLD_TIMER_EXPIRED = 0x09, true, "hold timer expired";
    SHUTDOWN = 0x0a, true, "shutdown";
    LOOP_DETECTED = 0x0b, false, "loop detected";
    UNKNOWN_FEC = 0x0c, false, "unknown FEC";
    NO_ROUTE = 0x0d, false, "no route";
    NO_LABEL_RESOURCES = 0x0e, false, "no label resources";
    LABEL_RESOURCES_AVAILABLE = 0x0f, false, "label resources available";
    NO_HELLO = 0x10, true, "session rejected: no hello";
    BAD_ADVERTISEMENT_MODE = 0x11, true, "session rejected: advertisement mode";
    BAD_LONGEST_PDU = 0x12, true, "session rejected: maximum PDU length";
    BAD_LABEL_RANGE = 0x13, true, "session rejected: label range";
    KEEPALIVE_EXPIRED = 0x14, true, "keepalive timer expired";
    MISSING_PARAMETERS = 0x16, false, "missing message parameters";
    UNSUPPORTED_FAMILY = 0x17, false, "unsupported address family";
    BAD_KEEPALIVE_TIME = 0x18, true, "session rejected: bad keepalive time";
    INTERNAL_ERROR = 0x19, true, "internal error";
    ILLEGAL_C_BIT = 0x24, false, "illegal C-bit";
    WRONG_C_BIT = 0x25, false, "wrong C-bit";
    INCOMPATIBLE_BIT_RATE = 0x26, false, "incompatible bit rate";
    TDM_MISCONFIGURATION = 0x27, false, "CEP/TDM misconfiguration";
    PSEUDOWIRE_STATUS = 0x28, false, "PW status";
    UNKNOWN_TARGET = 0x29, false, "unassigned or unrecognized TAI";
    MISCONFIGURATION = 0x2a, false, "generic misconfiguration";
    WITHDRAW_METHOD_UNSUPPORTED = 0x2b, false, "label withdraw status method not supported";
    UNSUPPORTED_CAPABILITY = 0x2e, false, "unsupported capability";
    END_OF_LIB = 0x2f, false, "end-of-LIB";
    LEGACY_ILLEGAL_C_BIT = 0x2000_0001, false, "illegal C-bit";
    LEGACY_WRONG_C_BIT = 0x2000_0002, false, "wrong C-bit";
}

impl Code {
    pub(crate) fn is_fatal(self) -> bool {
        self.facts().is_some_and(|(fatal, _)| fatal)
    }

    /// The same meaning in the numbers of RFC 4906 section 6.2.3, if `legacy`, or else today's.
    pub(crate) fn in_dialect(self, legacy: bool) -> Self {
        match (self, legacy) {
            (Self::ILLEGAL_C_BIT, true) => Self::LEGACY_ILLEGAL_C_BIT,
            (Self::WRONG_C_BIT, true) => Self::LEGACY_WRONG_C_BIT,
            (Self::LEGACY_ILLEGAL_C_BIT, false) => Self::ILLEGAL_C_BIT,
            (Self::LEGACY_WRONG_C_BIT, false) => Self::WRONG_C_BIT,
            _ => self,
        }
    }
}

impl fmt::Display for Code {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            formatter,
            "{} ({:#04x})",
            self.facts().map_or("unknown status", |(_, text)| text),
            self.0
        )
    }
}

/// The value of a Status TLV (RFC 5036 section 3.4.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Status {
    pub(crate) code: Code,
    pub(crate) fatal: bool,
    /// The message meant, or zeros.
    pub(crate) message_id: u32,
    pub(crate) message_type: u16,
}

impl From<Code> for Status {
    fn from(code: Code) -> Self {
        Self { code, fatal: code.is_fatal(), message_id: 0, message_type: 0 }
    }
}

impl Status {
    pub(crate) fn about(code: Code, message_id: u32, message_type: u16) -> Self {
        Self { message_id, message_type, ..code.into() }
    }

    pub(super) fn decode(mut value: Reader<'_>) -> Result<Self, Code> {
        let word = value.u32()?;
        let (message_id, message_type) = (value.u32()?, value.u16()?);
        value.finish(Self {
            code: Code(word & 0x3fff_ffff),
            fatal: word >> 31 != 0,
            message_id,
            message_type,
        })
    }

    pub(super) fn encode(self, out: &mut Vec<u8>) {
        out.u32(u32::from(self.fatal) << 31 | self.code.0);
        out.u32(self.message_id);
        out.u16(self.message_type);
    }
}
