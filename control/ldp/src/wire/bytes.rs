//! Reading and writing big-endian fields.

use std::net::Ipv4Addr;

use super::Code;

/// Reads fields in order. Running short means that a TLV's value is malformed.
#[derive(Clone, Copy, Debug)]
pub(super) struct Reader<'a>(pub(super) &'a [u8]);

impl<'a> Reader<'a> {
    pub(super) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn take(&mut self, count: impl Into<usize>) -> Result<Reader<'a>, Code> {
        let (taken, rest) = self.0.split_at_checked(count.into()).ok_or(Code::MALFORMED_TLV)?;
        self.0 = rest;
        Ok(Reader(taken))
    }

    pub(super) fn array<const N: usize>(&mut self) -> Result<[u8; N], Code> {
        let (&taken, rest) = self.0.split_first_chunk().ok_or(Code::MALFORMED_TLV)?;
        self.0 = rest;
        Ok(taken)
    }

    pub(super) fn u8(&mut self) -> Result<u8, Code> {
        self.array().map(u8::from_be_bytes)
    }

    pub(super) fn u16(&mut self) -> Result<u16, Code> {
        self.array().map(u16::from_be_bytes)
    }

    pub(super) fn u32(&mut self) -> Result<u32, Code> {
        self.array().map(u32::from_be_bytes)
    }

    pub(super) fn address(&mut self) -> Result<Ipv4Addr, Code> {
        self.u32().map(Ipv4Addr::from)
    }

    /// Returns `value` if nothing is left over.
    pub(super) fn finish<T>(self, value: T) -> Result<T, Code> {
        if self.is_empty() { Ok(value) } else { Err(Code::MALFORMED_TLV) }
    }

    pub(super) fn only_u16(mut self) -> Result<u16, Code> {
        self.u16().and_then(|value| self.finish(value))
    }

    pub(super) fn only_u32(mut self) -> Result<u32, Code> {
        self.u32().and_then(|value| self.finish(value))
    }
}

pub(super) trait Put {
    fn u16(&mut self, value: u16);

    fn u32(&mut self, value: u32);

    /// A 16-bit type, a 16-bit length, and what `value` writes: a TLV, or a message.
    fn item(&mut self, kind: u16, value: impl FnOnce(&mut Self));

    /// An item that holds one word, if there is one.
    fn word_item(&mut self, kind: u16, value: Option<u32>);
}

impl Put for Vec<u8> {
    fn u16(&mut self, value: u16) {
        self.extend(value.to_be_bytes());
    }

    fn u32(&mut self, value: u32) {
        self.extend(value.to_be_bytes());
    }

    fn item(&mut self, kind: u16, value: impl FnOnce(&mut Self)) {
        self.u32(u32::from(kind) << 16);
        let start = self.len();
        value(self);
        let length = u16::try_from(self.len() - start).unwrap_or(u16::MAX);
        self[start - 2..start].copy_from_slice(&length.to_be_bytes());
    }

    fn word_item(&mut self, kind: u16, value: Option<u32>) {
        if let Some(value) = value {
            self.item(kind, |out| out.u32(value));
        }
    }
}

/// The length of something that was read with, or checked to fit, a one-byte length.
pub(super) fn short_length(length: usize) -> u8 {
    length.try_into().unwrap_or(u8::MAX)
}
