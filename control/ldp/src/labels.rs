//! The one platform-wide label space.

use std::{
    cmp::Reverse,
    collections::{BinaryHeap, HashSet},
    time::{Duration, Instant},
};

use spanwire_model::Label;

/// How long a label that the peer released rests, so that no packet sent under its old meaning is
/// still on its way (RFC 8077 section 7.4.1).
pub(crate) const REST: Duration = Duration::from_secs(30);

/// How long a label rests when the peer may not know that it has gone: longer than a peer keeps a
/// dead session or helps a restart.
pub(crate) const LONG_REST: Duration = Duration::from_secs(300);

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
    resting: BinaryHeap<Reverse<(Instant, Label)>>,
    /// Static labels, and those among them that were passed over for it.
    reserved: HashSet<Label>,
    passed_over: HashSet<Label>,
}

impl Labels {
    /// Successive `run`s start in different quarters of the range. A peer that still sends under
    /// a label from before a cold start then reaches nobody, rather than another customer.
    pub(crate) fn new([first, last]: [Label; 2], run: u32) -> Self {
        let size = (last.get() + 1).saturating_sub(first.get());
        Self {
            first: first.get(),
            size,
            start: run % 4 * (size / 4),
            dealt: 0,
            early: HashSet::new(),
            resting: BinaryHeap::new(),
            reserved: HashSet::new(),
            passed_over: HashSet::new(),
        }
    }

    pub(crate) fn allocate(&mut self, now: Instant) -> Option<Label> {
        loop {
            let label = if self.has_rested(now) { self.resting.pop()?.0.1 } else { self.fresh()? };
            if !self.reserved.contains(&label) {
                return Some(label);
            }
            self.passed_over.insert(label);
        }
    }

    pub(crate) fn has_rested(&self, now: Instant) -> bool {
        self.resting.peek().is_some_and(|Reverse((ready, _))| *ready <= now)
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

    /// Makes a label available again from `ready` on.
    pub(crate) fn free(&mut self, label: Label, ready: Instant) {
        self.resting.push(Reverse((ready, label)));
    }

    /// Takes a particular label, if it has never been dealt.
    pub(crate) fn adopt(&mut self, label: Label) -> bool {
        let offset = label.get().checked_sub(self.first).filter(|&offset| offset < self.size);
        offset.is_some_and(|offset| (offset + self.size - self.start) % self.size >= self.dealt)
            && !self.reserved.contains(&label)
            && self.early.insert(label)
    }

    pub(crate) fn reserve(&mut self, label: Label) {
        self.reserved.insert(label);
    }

    pub(crate) fn unreserve(&mut self, label: Label, now: Instant) {
        if self.reserved.remove(&label) && (self.passed_over.remove(&label) || self.adopt(label)) {
            self.free(label, now + LONG_REST);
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

    fn drain(labels: &mut Labels, now: Instant) -> Vec<u32> {
        std::iter::from_fn(|| labels.allocate(now)).map(Label::get).collect()
    }

    #[test]
    fn labels_avoid_static_ones_rest_and_return() {
        let (now, label) = (Instant::now(), Label::from_low_bits);
        let mut labels = Labels::new([label(16), label(23)], 1);
        labels.reserve(label(19));
        assert!(labels.adopt(label(21)) && !labels.adopt(label(21)) && !labels.adopt(label(24)));
        assert_eq!(drain(&mut labels, now), [18, 20, 22, 23, 16, 17]);
        labels.free(label(21), now + REST);
        labels.unreserve(label(19), now);
        assert_eq!(drain(&mut labels, now), []);
        assert_eq!(drain(&mut labels, now + REST), [21]);
        assert_eq!(drain(&mut labels, now + LONG_REST), [19]);
        assert_eq!(labels.live(), 8);
    }
}
