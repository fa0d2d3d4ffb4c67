//! The one platform-wide label space.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use spanwire_model::Label;

use crate::Settings;

/// How long a label that the peer released rests, so that no packet sent under its old meaning is
/// still on its way (RFC 8077 section 7.4.1).
const REST: Duration = Duration::from_secs(30);

/// The least that a label rests when the peer may not know that it has gone, and the most that a
/// peer's own restart times can make of that.
const LONG_REST: Duration = Duration::from_secs(300);
const LONGEST_REST: Duration = Duration::from_secs(7200);

/// What a resting label was.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Past {
    Static,
    Signalled,
    /// Signalled to this neighbour alone, in a session that ended.
    LostWith(Ipv4Addr),
}

/// Hands out labels. Rested ones go first, which keeps the dataplane's table dense.
#[derive(Debug)]
pub(crate) struct Labels {
    first: u32,
    size: u32,
    /// Fresh labels are dealt in order from this offset, wrapping round once.
    start: u32,
    dealt: u32,
    /// Labels that came into circulation ahead of their turn.
    early: HashSet<Label>,
    resting: BTreeMap<Label, (Instant, Past)>,
    by_readiness: BTreeSet<(Instant, Label)>,
    by_neighbor: BTreeSet<(Ipv4Addr, Label)>,
    /// How long a label rests when a peer may not know that it has gone.
    long_rest: Duration,
    /// Static labels, and those among them that were passed over for it.
    reserved: HashSet<Label>,
    passed_over: HashSet<Label>,
}

impl Labels {
    /// Successive `run`s start in different quarters of the range. A peer that still sends under
    /// a label from before a cold start then reaches nobody, rather than another customer.
    pub(crate) fn new(settings: &Settings) -> Self {
        let [first, last] = settings.label_range;
        // A peer keeps a dead session for one of these, and helps a restart for two restart times.
        let timers =
            [settings.link_hold_time, settings.targeted_hold_time, settings.keepalive_time];
        let restart = settings.restart_time.map(|time| 2 * Duration::from(time));
        let size = (last.get() + 1).saturating_sub(first.get());
        Self {
            first: first.get(),
            size,
            start: settings.run % 4 * (size / 4),
            dealt: 0,
            early: HashSet::new(),
            resting: BTreeMap::new(),
            by_readiness: BTreeSet::new(),
            by_neighbor: BTreeSet::new(),
            long_rest: timers
                .map(Duration::from)
                .into_iter()
                .chain(restart)
                .fold(LONG_REST, Duration::max),
            reserved: HashSet::new(),
            passed_over: HashSet::new(),
        }
    }

    pub(crate) fn allocate(&mut self, now: Instant) -> Option<Label> {
        loop {
            let label = self.rested(now).or_else(|| self.fresh())?;
            self.wake(label);
            if !self.reserved.contains(&label) {
                return Some(label);
            }
            self.passed_over.insert(label);
        }
    }

    pub(crate) fn has_free(&self, now: Instant) -> bool {
        self.dealt < self.size || self.rested(now).is_some()
    }

    fn rested(&self, now: Instant) -> Option<Label> {
        self.by_readiness.first().filter(|(ready, _)| *ready <= now).map(|&(_, label)| label)
    }

    fn fresh(&mut self) -> Option<Label> {
        while self.dealt < self.size {
            let label = Label::from_low_bits(self.first + (self.start + self.dealt) % self.size);
            self.dealt += 1;
            if !self.early.remove(&label) {
                return Some(label);
            }
        }
        None
    }

    /// Takes back a label that the peer has let go of.
    pub(crate) fn free(&mut self, label: Label, now: Instant) {
        self.rest(label, now + REST, Past::Signalled);
    }

    /// Takes back a label that any neighbour, or only this one, may still be sending under.
    pub(crate) fn abandon(&mut self, label: Label, neighbor: Option<Ipv4Addr>, now: Instant) {
        self.rest(label, now + self.long_rest, neighbor.map_or(Past::Signalled, Past::LostWith));
    }

    /// A neighbour has dropped all that earlier sessions taught it. Without this, a session that
    /// flaps would use up the label space.
    pub(crate) fn forgotten_by(&mut self, neighbor: Ipv4Addr, now: Instant) {
        let known = self.by_neighbor.range((neighbor, Label::MIN)..=(neighbor, Label::MAX));
        for label in known.map(|&(_, label)| label).collect::<Vec<_>>() {
            if let Some(ready) = self.wake(label) {
                self.rest(label, ready.min(now + REST), Past::Signalled);
            }
        }
    }

    /// A neighbour may use our labels for this long after a session (RFC 3478 section 3.3).
    pub(crate) fn allow_for_restart(&mut self, time: Duration) {
        self.long_rest = self.long_rest.max(time.min(LONGEST_REST));
    }

    fn rest(&mut self, label: Label, ready: Instant, past: Past) {
        if self.reserved.contains(&label) {
            self.passed_over.insert(label);
            return;
        }
        self.resting.insert(label, (ready, past));
        self.by_readiness.insert((ready, label));
        if let Past::LostWith(neighbor) = past {
            self.by_neighbor.insert((neighbor, label));
        }
    }

    /// Ends a label's rest, and returns when it would have ended.
    fn wake(&mut self, label: Label) -> Option<Instant> {
        let (ready, past) = self.resting.remove(&label)?;
        self.by_readiness.remove(&(ready, label));
        if let Past::LostWith(neighbor) = past {
            self.by_neighbor.remove(&(neighbor, label));
        }
        Some(ready)
    }

    /// Whether its turn among the fresh ones has come. `None` outside the range.
    fn was_dealt(&self, label: Label) -> Option<bool> {
        let offset = label.get().checked_sub(self.first).filter(|&offset| offset < self.size)?;
        Some((offset + self.size - self.start) % self.size < self.dealt)
    }

    /// Takes a particular label, if it has never been dealt.
    pub(crate) fn adopt(&mut self, label: Label) -> bool {
        self.was_dealt(label) == Some(false)
            && !self.reserved.contains(&label)
            && self.early.insert(label)
    }

    /// Whether a peer may be sending under it because LDP gave it out.
    pub(crate) fn is_signalled(&self, label: Label, now: Instant) -> bool {
        (self.was_dealt(label) == Some(true) || self.early.contains(&label))
            && !self.reserved.contains(&label)
            && self
                .resting
                .get(&label)
                .is_none_or(|&(ready, past)| ready > now && past != Past::Static)
    }

    pub(crate) fn reserve(&mut self, label: Label) {
        self.reserved.insert(label);
        if self.wake(label).is_some() {
            self.passed_over.insert(label);
        }
    }

    pub(crate) fn unreserve(&mut self, label: Label, now: Instant) {
        if self.reserved.remove(&label) {
            self.retire_static(label, now);
        }
    }

    /// Keeps a label that is no longer static from being signalled too soon.
    pub(crate) fn retire_static(&mut self, label: Label, now: Instant) {
        if self.passed_over.remove(&label) || self.adopt(label) {
            self.rest(label, now + self.long_rest, Past::Static);
        }
    }

    /// How many labels are in someone's hands.
    #[cfg(test)]
    pub(crate) fn live(&self) -> usize {
        self.dealt as usize + self.early.len() - self.resting.len() - self.passed_over.len()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tests::{WEST, settings};

    fn drain(labels: &mut Labels, now: Instant) -> Vec<u32> {
        std::iter::from_fn(|| labels.allocate(now)).map(Label::get).collect()
    }

    #[test]
    fn labels_avoid_static_ones_rest_and_return() {
        let (now, label) = (Instant::now(), Label::from_low_bits);
        let mut labels = Labels::new(&Settings {
            label_range: [label(16), label(23)],
            run: 1,
            ..settings(WEST)
        });
        labels.reserve(label(19));
        assert!(labels.adopt(label(21)) && !labels.adopt(label(21)) && !labels.adopt(label(24)));
        assert_eq!(drain(&mut labels, now), [18, 20, 22, 23, 16, 17]);
        labels.free(label(21), now);
        labels.unreserve(label(19), now);
        let signalled =
            |now| [19, 20, 21, 24].map(|number| labels.is_signalled(label(number), now));
        assert_eq!(signalled(now), [false, true, true, false]);
        assert_eq!(signalled(now + REST), [false, true, false, false]);
        assert_eq!(drain(&mut labels, now), []);
        assert_eq!(drain(&mut labels, now + REST), [21]);
        assert_eq!(drain(&mut labels, now + LONG_REST), [19]);
        assert_eq!(labels.live(), 8);
    }
}
