//! Two speakers, joined by links that hold each message until the test lets it through.

use std::{collections::VecDeque, time::Instant};

use super::*;

enum Transit {
    Hello(Vec<u8>),
    Connect(ConnectionId),
    /// On the sender's connection.
    Bytes(ConnectionId, Vec<u8>),
    Close(ConnectionId),
}

pub(super) struct Pair {
    /// WEST, then EAST.
    pub(super) ends: [Speaker; 2],
    now: Instant,
    /// By sender.
    links: [VecDeque<Transit>; 2],
    /// Each connection, as each end numbers it.
    connections: Vec<[ConnectionId; 2]>,
}

impl Pair {
    pub(super) const ADDRESSES: [Ipv4Addr; 2] = [WEST, EAST];

    pub(super) fn new(restart_time: Option<Seconds>) -> Self {
        let now = Instant::now();
        let ends = Self::ADDRESSES
            .map(|address| Speaker::new(Settings { restart_time, ..settings(address) }, now));
        Self { ends, now, links: Default::default(), connections: Vec::new() }
    }

    pub(super) fn collect(&mut self) {
        for (end, link) in self.ends.iter_mut().zip(&mut self.links) {
            link.extend(end.take_actions().into_iter().filter_map(|action| match action {
                Action::TargetedHello(_, bytes) => Some(Transit::Hello(bytes)),
                Action::Connect(connection, _) => Some(Transit::Connect(connection)),
                Action::Send(connection, bytes) => Some(Transit::Bytes(connection, bytes)),
                Action::Close(connection) => Some(Transit::Close(connection)),
                Action::LinkHello(..) | Action::Gtsm(..) | Action::Pause(..) => None,
            }));
        }
    }

    /// Lets through the oldest thing that `from` sent, or only its first `most` bytes.
    pub(super) fn deliver(&mut self, from: usize, most: usize) {
        let to = 1 - from;
        let far = |connection| {
            self.connections.iter().find(|ends| ends[from] == connection).map(|ends| ends[to])
        };
        match self.links[from].pop_front() {
            Some(Transit::Hello(bytes)) => {
                self.ends[to].on_datagram(Self::ADDRESSES[from], None, &bytes)
            }
            Some(Transit::Connect(connection)) => {
                let accepted = self.ends[to].on_accepted(Self::ADDRESSES[from]);
                self.connections.push([accepted, connection]);
                self.ends[from].on_connected(connection);
            }
            Some(Transit::Bytes(connection, mut bytes)) => {
                if bytes.len() > most {
                    self.links[from].push_front(Transit::Bytes(connection, bytes.split_off(most)));
                }
                if let Some(far) = far(connection) {
                    self.ends[to].on_bytes(far, &bytes);
                }
            }
            Some(Transit::Close(connection)) => {
                if let Some(far) = far(connection) {
                    self.ends[to].on_closed(far, "closed");
                }
            }
            None => {}
        }
        self.collect();
    }

    /// Breaks the latest connection. One end hears at once, and the other by way of its link.
    pub(super) fn cut(&mut self, end: usize) {
        if let Some(connection) = self.connections.last() {
            self.ends[end].on_closed(connection[end], "reset");
        }
    }

    pub(super) fn tick(&mut self, seconds: u64) {
        self.now += std::time::Duration::from_secs(seconds);
        self.ends.iter_mut().for_each(|end| end.advance(self.now));
        self.collect();
    }

    /// Lets everything through for a while, and returns how many deliveries carried label messages.
    pub(super) fn settle(&mut self, seconds: u64) -> usize {
        const KEEPALIVE_PDU: usize = 18;
        let mut busy = 0;
        for _ in 0..seconds {
            self.tick(1);
            let mut rounds = 0..1000;
            while let Some(from) = self.links.iter().position(|link| !link.is_empty()) {
                busy += usize::from(
                    matches!(&self.links[from][0], Transit::Bytes(_, bytes) if bytes.len() > KEEPALIVE_PDU),
                );
                self.deliver(from, usize::MAX);
                assert!(rounds.next().is_some(), "the two never stop talking");
            }
        }
        busy
    }
}
