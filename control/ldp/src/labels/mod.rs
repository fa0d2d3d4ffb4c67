//! The label pool. It owns the one platform-wide label space: which labels are free, in use or
//! resting, also across starts.

mod earlier;
mod record;
mod recorder;
mod set;

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    time::{Duration, Instant},
};

use earlier::Earlier;
pub use earlier::{LabelPurpose, LabelRecord, LabelSpan};
use recorder::Recorder;
use set::LabelSet;
use spanwire_model::Label;

use crate::{address::LsrId, settings::Settings};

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
    LostWith(LsrId),
}

/// How far the search for fresh labels has gone round the range.
#[derive(Clone, Copy, Debug, Default)]
struct Turn {
    passed: u32,
    /// When the first of those that were passed while they rested is ready.
    again: Option<Instant>,
}

/// Hands out labels. Rested ones go first, which keeps the dataplane's table dense.
#[derive(Debug)]
pub(crate) struct Labels {
    first: u32,
    size: u32,
    /// Fresh labels are dealt in order from this offset, wrapping round.
    start: u32,
    turn: Turn,
    /// All that are not fresh: in use, resting or passed over.
    circulating: LabelSet,
    /// How many have been dealt.
    allocations: u32,
    earlier: Earlier,
    recorder: Recorder,
    resting: BTreeMap<Label, (Instant, Past)>,
    by_readiness: BTreeSet<(Instant, Label)>,
    by_neighbor: BTreeSet<(LsrId, Label)>,
    /// How long a label rests when a peer may not know that it has gone.
    long_rest: Duration,
    /// Static labels, and those among them that were passed over for it.
    reserved: HashSet<Label>,
    passed_over: HashSet<Label>,
}

impl Labels {
    /// Successive `run`s start in different quarters of the range, which is the last defence where
    /// no record could be kept.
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
            turn: Turn::default(),
            circulating: LabelSet::default(),
            allocations: 0,
            earlier: Earlier::default(),
            recorder: Recorder::new(),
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
        let label = self.rested(now).or_else(|| self.next_fresh(now))?;
        self.wake(label);
        self.circulating.insert(label);
        self.allocations = self.allocations.saturating_add(1);
        self.recorder.on_label(label);
        Some(label)
    }

    pub(crate) fn has_free(&mut self, now: Instant) -> bool {
        self.rested(now).is_some() || self.next_fresh(now).is_some()
    }

    fn rested(&self, now: Instant) -> Option<Label> {
        self.by_readiness.first().filter(|(ready, _)| *ready <= now).map(|&(_, label)| label)
    }

    /// Moves the turn on to a label that may be dealt.
    fn next_fresh(&mut self, now: Instant) -> Option<Label> {
        loop {
            if self.turn.passed >= self.size {
                self.turn.again.filter(|&again| again <= now)?;
                self.turn = Turn::default();
            }
            let offset = (self.start + self.turn.passed) % self.size;
            let label = Label::from_low_bits(self.first + offset);
            if let Some(rest) = self.earlier.rest(label, now) {
                self.look_again(rest.until);
                self.turn.passed += (rest.last + 1 - label.get()).min(self.size - offset);
            } else if self.circulating.contains(label) {
                self.turn.passed += 1;
            } else if self.reserved.contains(&label) {
                self.circulating.insert(label);
                self.passed_over.insert(label);
            } else {
                return Some(label);
            }
        }
    }

    fn look_again(&mut self, at: Instant) {
        self.turn.again = Some(self.turn.again.map_or(at, |again| again.min(at)));
    }

    /// Takes back a label that the peer has let go of.
    pub(crate) fn free(&mut self, label: Label, now: Instant) {
        self.rest(label, now + REST, Past::Signalled);
    }

    /// Takes back a label that any neighbour, or only this one, may still be sending under.
    /// Returns when it will have rested.
    pub(crate) fn abandon(
        &mut self,
        label: Label,
        neighbor: Option<LsrId>,
        now: Instant,
    ) -> Instant {
        let ready = self.end_of_long_rest(label, now);
        self.rest(label, ready, neighbor.map_or(Past::Signalled, Past::LostWith));
        ready
    }

    /// An earlier process may have known of a peer that keeps labels for longer.
    fn end_of_long_rest(&self, label: Label, now: Instant) -> Instant {
        let ready = now + self.long_rest;
        self.earlier.rest(label, now).map_or(ready, |rest| ready.max(rest.until))
    }

    /// A neighbour is about to be told of labels.
    pub(crate) fn note_neighbor(&mut self, lsr_id: LsrId) {
        self.recorder.on_neighbor(lsr_id.get());
    }

    /// A neighbour has dropped all that earlier sessions taught it. Without this, a session that
    /// flaps would use up the label space.
    pub(crate) fn forgotten_by(&mut self, neighbor: LsrId, now: Instant) {
        if self.earlier.forgotten_by(neighbor.get(), now) && self.turn.again.is_some() {
            self.look_again(now + REST);
        }
    }

    /// Follows [`forgotten_by`](Self::forgotten_by) for one of the labels that were lost with the
    /// neighbour's sessions. False once none is left.
    pub(crate) fn shorten_one_rest(&mut self, neighbor: LsrId, now: Instant) -> bool {
        let mut lost = self.by_neighbor.range((neighbor, Label::MIN)..=(neighbor, Label::MAX));
        let Some(&(_, label)) = lost.next() else { return false };
        let Some(ready) = self.wake(label) else { return false };
        self.rest(label, ready.min(now + REST), Past::Signalled);
        true
    }

    /// A neighbour may use our labels for this long after a session (RFC 3478 section 3.3).
    pub(crate) fn allow_for_restart(&mut self, time: Duration) {
        let time = time.min(LONGEST_REST);
        if time > self.long_rest {
            self.long_rest = time;
            self.recorder.on_longer_rest();
        }
    }

    fn rest(&mut self, label: Label, ready: Instant, past: Past) {
        if self.reserved.contains(&label) {
            self.passed_over.insert(label);
            return;
        }
        self.recorder.expect_change(ready);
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

    pub(crate) fn is_in_range(&self, label: Label) -> bool {
        (self.first..self.first + self.size).contains(&label.get())
    }

    /// Takes a particular label, if it has never been dealt.
    pub(crate) fn adopt(&mut self, label: Label) -> bool {
        let fresh = self.is_in_range(label)
            && !self.circulating.contains(label)
            && !self.reserved.contains(&label);
        if fresh {
            self.circulating.insert(label);
            self.recorder.on_label(label);
        }
        fresh
    }

    /// Whether a peer may be sending under it because LDP gave it out.
    pub(crate) fn is_signalled(&self, label: Label, now: Instant) -> bool {
        match self.resting.get(&label) {
            _ if self.reserved.contains(&label) => false,
            Some(&(_, Past::Static)) => self.was_signalled_earlier(label, now),
            Some(&(ready, _)) => ready > now,
            None => self.circulating.contains(label) || self.was_signalled_earlier(label, now),
        }
    }

    /// The same because an earlier process did, even if it is static now.
    pub(crate) fn was_signalled_earlier(&self, label: Label, now: Instant) -> bool {
        self.earlier.rest_as(LabelPurpose::Signalled, label, now).is_some()
    }

    pub(crate) fn reserve(&mut self, label: Label, now: Instant) {
        self.reserved.insert(label);
        self.recorder.on_static_label(label, now);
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
            self.rest(label, self.end_of_long_rest(label, now), Past::Static);
        }
    }

    pub(crate) fn size(&self) -> usize {
        self.size as usize
    }

    /// How many labels are in someone's hands.
    pub(crate) fn live(&self) -> usize {
        self.circulating.count().saturating_sub(self.resting.len() + self.passed_over.len())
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
        labels.reserve(label(19), now);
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
