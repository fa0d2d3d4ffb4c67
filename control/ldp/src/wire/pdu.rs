//! PDUs (RFC 5036 section 3.1).
//!
//! ```text
//! | version (16) | length (16) | LSR ID (32) | label space (16) | messages ...
//! ```

use std::net::Ipv4Addr;

use super::{
    Body, Code, Message, Status,
    bytes::{Put, Reader},
};

/// The largest length field until a session agrees on another.
pub(crate) const DEFAULT_LONGEST: u16 = 4096;
const SHORTEST: u16 = 14;
const VERSION: u16 = 1;
/// The version and the length, which the length does not count.
const LEAD: usize = 4;

/// One PDU, whose messages are read by iterating.
pub(crate) struct Pdu<'a> {
    pub(crate) sender: (Ipv4Addr, u16),
    messages: Reader<'a>,
}

impl<'a> Pdu<'a> {
    /// Takes a PDU off the front of `stream`, if a whole one is there.
    pub(crate) fn take(stream: &mut &'a [u8], longest: u16) -> Result<Option<Self>, Code> {
        let mut reader = Reader(stream);
        let (Ok(version), Ok(length)) = (reader.u16(), reader.u16()) else { return Ok(None) };
        if version != VERSION {
            return Err(Code::BAD_VERSION);
        }
        if !(SHORTEST..=longest).contains(&length) {
            return Err(Code::BAD_PDU_LENGTH);
        }
        let Ok(mut messages) = reader.take(length) else { return Ok(None) };
        *stream = reader.0;
        Ok(Some(Self { sender: (messages.address()?, messages.u16()?), messages }))
    }
}

impl Iterator for Pdu<'_> {
    type Item = Result<Message, Status>;

    fn next(&mut self) -> Option<Self::Item> {
        let message = (!self.messages.is_empty()).then(|| Message::decode(&mut self.messages))?;
        if message.as_ref().is_err_and(|status| status.fatal) {
            self.messages = Reader(&[]);
        }
        Some(message)
    }
}

/// Numbers messages and packs them into PDUs.
#[derive(Debug)]
pub(crate) struct PduWriter {
    sender: Ipv4Addr,
    longest: u16,
    last_id: u32,
    bytes: Vec<u8>,
    /// Where the last PDU starts, if more may be added to it.
    open: Option<usize>,
    scratch: Vec<u8>,
}

impl PduWriter {
    pub(crate) fn new(sender: Ipv4Addr) -> Self {
        Self {
            sender,
            longest: DEFAULT_LONGEST,
            last_id: 0,
            bytes: Vec::new(),
            open: None,
            scratch: Vec::new(),
        }
    }

    pub(crate) fn longest(&self) -> u16 {
        self.longest
    }

    pub(crate) fn set_longest(&mut self, longest: u16) {
        self.longest = longest;
    }

    /// Returns the message's ID.
    pub(crate) fn send(&mut self, body: &Body) -> u32 {
        self.last_id = self.last_id.wrapping_add(1).max(1);
        self.scratch.clear();
        Message::encode(self.last_id, body, &mut self.scratch);
        let alone = body.may_be_refused();
        // Routers differ on whether the limit counts the first four bytes, so we count them.
        let fits =
            |&start: &usize| self.bytes.len() - start + self.scratch.len() <= self.longest.into();
        let start = self.open.filter(|start| !alone && fits(start)).unwrap_or(self.bytes.len());
        if start == self.bytes.len() {
            self.bytes.u32(u32::from(VERSION) << 16);
            self.bytes.u32(self.sender.to_bits());
            self.bytes.u16(0);
        }
        self.bytes.extend(&self.scratch);
        let length = u16::try_from(self.bytes.len() - start - LEAD).unwrap_or(u16::MAX);
        self.bytes[start + 2..start + LEAD].copy_from_slice(&length.to_be_bytes());
        self.open = (!alone).then_some(start);
        self.last_id
    }

    /// How many bytes wait.
    pub(crate) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(crate) fn take(&mut self) -> Vec<u8> {
        self.open = None;
        std::mem::take(&mut self.bytes)
    }
}
