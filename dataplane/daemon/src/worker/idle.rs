//! How a worker counts its idle time and, with `idle = "sleep"`, gives its core back.

use std::{
    os::fd::AsFd,
    time::{Duration, Instant},
};

use arrayvec::ArrayVec;
use nix::{
    poll::{PollFd, PollFlags, ppoll},
    sys::eventfd::EventFd,
};
use spanwire_forward::Counter;
use spanwire_model::config::MOST_PORTS;

use crate::ends::Receiver;

/// Idle time is what is measured, so that a busy worker never reads the clock.
#[derive(Default)]
pub(super) struct Stopwatch(Option<Instant>);

impl Stopwatch {
    #[inline]
    pub(super) fn stop(&mut self) {
        self.0 = None;
    }

    /// Adds the time since the last call, unless it was stopped in between.
    pub(super) fn count(&mut self, nanoseconds: &Counter) {
        let now = Instant::now();
        if let Some(before) = self.0.replace(now) {
            nanoseconds.add((now - before).as_nanos().try_into().unwrap_or(0));
        }
    }
}

#[derive(Default)]
pub(super) struct Backoff {
    idle_since: Option<Instant>,
}

impl Backoff {
    /// Gaps this short are part of a stream, and a nap would cost more than it saves.
    const SPIN: Duration = Duration::from_micros(30);
    /// Devices cannot wake a worker, so this is the most that their first packet waits.
    const LONGEST_NAP: Duration = Duration::from_millis(1);

    #[inline]
    pub(super) fn reset(&mut self) {
        self.idle_since = None;
    }

    /// Naps for a part of the time already spent idle, for no more than `limit`, and only until
    /// a kernel interface has a frame.
    pub(super) fn wait<'a>(
        &mut self,
        limit: Option<Duration>,
        doorbell: &'a EventFd,
        receivers: impl Iterator<Item = &'a Receiver> + Clone,
    ) {
        let now = Instant::now();
        let idle = now - *self.idle_since.get_or_insert(now);
        let nap = (idle / 2).min(Self::LONGEST_NAP).min(limit.unwrap_or(Duration::MAX));
        if idle < Self::SPIN || nap.is_zero() {
            return std::hint::spin_loop();
        }
        let sources = receivers.clone().filter_map(Receiver::doorbell).chain([doorbell.as_fd()]);
        let mut sources: ArrayVec<_, { MOST_PORTS + 1 }> =
            sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
        if ppoll(&mut sources, Some(nap.into()), None).unwrap_or(0) == 0 {
            return;
        }
        let has = |source: &PollFd<'_>, flag| {
            source.revents().is_some_and(|events| events.contains(flag))
        };
        if sources.last().is_some_and(|source| has(source, PollFlags::POLLIN)) {
            let _ = doorbell.read();
        }
        if sources.iter().any(|source| has(source, PollFlags::POLLERR)) {
            receivers.for_each(Receiver::clear_error);
        }
    }
}
