//! One speaker, WEST, whose peer is a script. Messages are written as their type and then their
//! TLVs, in hexadecimal; lengths and message IDs are filled in on the way in and cut on the way out.

use std::time::{Duration, Instant};

use spanwire_model::PseudowireStatus;

use super::*;

pub(crate) const HELLO: &str = "0100 04000004002dc000 04010004c0000202";
pub(crate) const INIT: &str = "0200 0500000e000100b400000000c00002010000";
pub(crate) const KEEPALIVE: &str = "0201";

/// A PDU from EAST with one message, whose ID is 9.
pub(crate) fn pdu(message: &str) -> Vec<u8> {
    let message = bytes(message);
    let (kind, tlvs) = (hex::encode(&message[..2]), &message[2..]);
    bytes(&format!(
        "0001 {:04x} c00002020000 {kind} {:04x} 00000009 {}",
        tlvs.len() + 14,
        tlvs.len() + 4,
        hex::encode(tlvs)
    ))
}

/// A Notification about the script's message of that type.
pub(super) fn complaint(code: u32, kind: &str) -> String {
    format!("0001 0300000a {code:08x} 00000009 {kind}")
}

pub(super) struct Script {
    pub(super) speaker: Speaker,
    pub(super) now: Instant,
    pub(super) connection: ConnectionId,
    /// What the last `heard` found, other than messages.
    pub(super) others: Vec<Action>,
    pub(super) pdus: Vec<String>,
    pub(super) last_id: u32,
}

impl Script {
    /// EAST is a configured peer, and nothing has been exchanged.
    pub(super) fn new(settings: Settings) -> Self {
        let now = Instant::now();
        let mut speaker = Speaker::new(settings, now);
        speaker.set_peer(EAST, Some(PeerOptions { seek: true, ..PeerOptions::default() }));
        Self {
            speaker,
            now,
            connection: ConnectionId::NONE,
            others: Vec::new(),
            pdus: Vec::new(),
            last_id: 0,
        }
    }

    pub(super) fn connect(&mut self) {
        self.speaker.on_datagram(EAST, None, &pdu(HELLO));
        self.connection = self.speaker.on_accepted(EAST);
    }

    pub(super) fn open(&mut self, init: &str) -> Vec<String> {
        self.connect();
        self.say(init);
        self.say(KEEPALIVE)
    }

    pub(super) fn operational() -> Self {
        let mut script = Self::new(settings(WEST));
        script.open(INIT);
        script
    }

    pub(super) fn configure(&mut self, spec: PseudowireSpec) -> Vec<String> {
        self.speaker.set_pseudowire(FIRST, Some(spec), PseudowireStatus::FORWARDING);
        self.heard()
    }

    pub(super) fn say(&mut self, message: &str) -> Vec<String> {
        self.speaker.on_bytes(self.connection, &pdu(message));
        self.heard()
    }

    /// Lets time pass while the peer keeps its adjacency and session alive, and ignores keepalives.
    pub(super) fn wait(&mut self, seconds: u64) -> Vec<String> {
        let mut heard = Vec::new();
        for _ in 0..seconds {
            self.tick(Duration::from_secs(1));
            self.speaker.on_datagram(EAST, None, &pdu(HELLO));
            heard.extend(self.say(KEEPALIVE).into_iter().filter(|message| message != KEEPALIVE));
        }
        heard
    }

    pub(super) fn tick(&mut self, time: Duration) {
        self.now += time;
        self.speaker.advance(self.now);
    }

    pub(super) fn heard(&mut self) -> Vec<String> {
        let mut messages = Vec::new();
        (self.others, self.pdus) = (Vec::new(), Vec::new());
        for action in self.speaker.take_actions() {
            let Action::Send(_, sent) = action else {
                self.others.push(action);
                continue;
            };
            let end = |item: &[u8]| 4 + usize::from(u16::from_be_bytes([item[2], item[3]]));
            let mut stream = &sent[..];
            while !stream.is_empty() {
                let pdu = stream.split_off(..end(stream)).unwrap();
                self.pdus.push(hex::encode(pdu));
                let mut rest = &pdu[10..];
                while !rest.is_empty() {
                    let message = rest.split_off(..end(rest)).unwrap();
                    self.last_id = u32::from_be_bytes(message[4..8].try_into().unwrap());
                    messages.push(hex::encode([&message[..2], &message[8..]].concat()));
                }
            }
        }
        messages
    }

    pub(super) fn is_closed(&self) -> bool {
        self.others.contains(&Action::Close(self.connection))
    }

    pub(super) fn view(&self) -> PseudowireView<'_> {
        self.speaker.pseudowire(FIRST).unwrap()
    }
}

#[track_caller]
pub(super) fn assert_heard<const N: usize>(heard: Vec<String>, expected: [&str; N]) {
    assert_eq!(heard, expected.map(|message| message.replace(' ', "")));
}
