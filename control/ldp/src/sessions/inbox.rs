//! What has arrived on one connection and is yet to be acted on.

use std::{collections::VecDeque, net::Ipv4Addr};

use crate::wire::{Code, Message, Pdu, Status};

#[derive(Debug, Default)]
pub(super) struct Inbox {
    bytes: Vec<u8>,
    /// How many of them have been decoded.
    decoded: usize,
    /// The rest of the last PDU.
    messages: VecDeque<Result<Message, Status>>,
}

impl Inbox {
    pub(super) fn push(&mut self, bytes: &[u8]) {
        // Not at every call, or a long backlog would be copied over and over.
        if self.decoded >= self.unread() {
            self.bytes.drain(..self.decoded);
            self.decoded = 0;
        }
        self.bytes.extend(bytes);
    }

    pub(super) fn unread(&self) -> usize {
        self.bytes.len() - self.decoded
    }

    pub(super) fn next_message(&mut self) -> Option<Result<Message, Status>> {
        self.messages.pop_front()
    }

    /// Decodes a PDU, if a whole one is there, and returns its sender's LDP identifier.
    pub(super) fn decode_pdu(&mut self, longest: u16) -> Result<Option<(Ipv4Addr, u16)>, Code> {
        let mut stream = &self.bytes[self.decoded..];
        let Some(pdu) = Pdu::take(&mut stream, longest)? else {
            // An idle session keeps no buffer.
            *self = Self { bytes: stream.to_vec(), ..Self::default() };
            return Ok(None);
        };
        let sender = pdu.sender;
        self.messages.extend(pdu);
        self.decoded = self.bytes.len() - stream.len();
        Ok(Some(sender))
    }
}
