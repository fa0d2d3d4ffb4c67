//! Connections that arrived before their senders' hellos.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use crate::{action::ConnectionId, address::TransportAddress, wire::DEFAULT_LONGEST};

const PATIENCE: Duration = Duration::from_secs(5);
const MOST: usize = 64;

#[derive(Debug)]
struct Waiting {
    remote: TransportAddress,
    /// It comes from a configured peer's address.
    expected: bool,
    since: Instant,
    /// Kept, but not looked at.
    bytes: Vec<u8>,
}

#[derive(Debug, Default)]
pub(super) struct Unclaimed(BTreeMap<ConnectionId, Waiting>);

impl Unclaimed {
    pub(super) fn insert(
        &mut self,
        connection: ConnectionId,
        remote: TransportAddress,
        expected: bool,
        now: Instant,
    ) {
        self.0.insert(connection, Waiting { remote, expected, since: now, bytes: Vec::new() });
    }

    pub(super) fn remove(&mut self, connection: ConnectionId) -> Option<TransportAddress> {
        self.0.remove(&connection).map(|waiting| waiting.remote)
    }

    /// False if it has sent more than a peer would before it has an answer.
    pub(super) fn keep_bytes(&mut self, connection: ConnectionId, bytes: &[u8]) -> bool {
        let Some(waiting) = self.0.get_mut(&connection) else { return true };
        waiting.bytes.extend(bytes);
        waiting.bytes.len() <= 2 * usize::from(DEFAULT_LONGEST)
    }

    /// Hands over the newest from an address, with what it has sent.
    pub(super) fn claim(&mut self, remote: TransportAddress) -> Option<(ConnectionId, Vec<u8>)> {
        let (&connection, _) = self.0.iter().rev().find(|(_, waiting)| waiting.remote == remote)?;
        self.0.remove(&connection).map(|waiting| (connection, waiting.bytes))
    }

    /// The one to turn away, if there are too many. A stranger makes way for a configured peer, and
    /// the oldest for the newest.
    pub(super) fn surplus(&self) -> Option<ConnectionId> {
        if self.0.len() <= MOST {
            return None;
        }
        let ranks = self.0.iter().map(|(&connection, waiting)| (waiting.expected, connection));
        ranks.min().map(|(_, connection)| connection)
    }

    pub(super) fn overdue(&self, now: Instant) -> Vec<ConnectionId> {
        let overdue = self.0.iter().filter(|(_, waiting)| now >= waiting.since + PATIENCE);
        overdue.map(|(&connection, _)| connection).collect()
    }

    pub(super) fn postpone_expiry(&mut self, time: Duration) {
        for waiting in self.0.values_mut() {
            waiting.since += time;
        }
    }

    #[cfg(test)]
    pub(super) fn count(&self) -> usize {
        self.0.len()
    }
}
