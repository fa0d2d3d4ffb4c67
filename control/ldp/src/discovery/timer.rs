//! When the next hello is due, on one link or to one peer.

use std::time::{Duration, Instant};

use crate::settings::TICK;

const LONGEST_INTERVAL: Duration = Duration::from_secs(5);
const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);

#[derive(Debug)]
pub(super) struct HelloTimer {
    next: Instant,
    /// No hello is sent out of turn before this, so that hellos cannot multiply.
    calm_until: Instant,
    /// How many were sent. The first few come quickly, since one may be lost to ARP or routing.
    sent: u8,
}

impl HelloTimer {
    pub(super) fn new(now: Instant) -> Self {
        Self { next: now, calm_until: now, sent: 0 }
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.next <= now
    }

    pub(super) fn hurry(&mut self, now: Instant) {
        self.next = self.next.min(self.calm_until.max(now));
        self.calm_until = self.calm_until.max(self.next + SHORTEST_INTERVAL);
    }

    /// `agreed` is the shortest hold time agreed here, if there is any neighbour.
    pub(super) fn restart(&mut self, now: Instant, ours: u16, agreed: Option<u16>) {
        self.sent = self.sent.saturating_add(1);
        // A tick may come late, and three hellos must still fit in the hold time.
        let third = Duration::from_secs(agreed.unwrap_or(ours).into()) / 3 - TICK;
        let searching = agreed.is_none() && self.sent < 4;
        self.next = now + third.min(if searching { SHORTEST_INTERVAL } else { LONGEST_INTERVAL });
    }
}
