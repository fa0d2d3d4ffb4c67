//! The times of graceful restart (RFC 3478), as the restarting router and as the helper.
//!
//! Both are the same state: labels from an earlier session are held, and used, until the new
//! session confirms them, says that it has sent everything, or takes too long.

use std::time::{Duration, Instant};

use crate::wire::Restart;

#[derive(Debug)]
pub(crate) struct GracefulRestart {
    /// `None` if it is off.
    time: Option<Duration>,
    /// Until when forwarding state from before this router's own restart is kept.
    recovering_until: Option<Instant>,
}

impl GracefulRestart {
    pub(crate) fn new(time: Option<Duration>) -> Self {
        Self { time, recovering_until: None }
    }

    pub(crate) fn begin_recovery(&mut self, now: Instant) {
        self.recovering_until = self.time.map(|time| now + time);
    }

    pub(crate) fn recovering_until(&self) -> Option<Instant> {
        self.recovering_until
    }

    /// Returns whether the recovery has just ended.
    pub(crate) fn on_time(&mut self, now: Instant) -> bool {
        self.recovering_until.take_if(|until| *until <= now).is_some()
    }

    /// What to say in our Initialization. `helping` is whether we hold that neighbour's labels.
    pub(crate) fn offer(&self, helping: bool, now: Instant) -> Option<Restart> {
        let reconnect = self.time?;
        let recovery = match self.recovering_until {
            _ if helping => reconnect,
            Some(until) => until.saturating_duration_since(now),
            None => Duration::ZERO,
        };
        Some(Restart { reconnect, recovery })
    }

    /// How long to hold a neighbour's labels when it asks for this long.
    pub(crate) fn grant(&self, asked: Option<Duration>) -> Duration {
        asked.min(self.time).unwrap_or_default()
    }
}
