//! Handing the labels in use from one process to the next.

use std::{
    collections::BTreeSet,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use spanwire_model::Label;

use super::{LabelPurpose, LabelRecord, LabelSpan, Labels, Past, earlier::Earlier, set::LabelSet};

impl Labels {
    /// Call it before any label is dealt.
    pub(crate) fn recall(&mut self, record: LabelRecord, now: Instant) {
        if let Some(longest) = record.spans.iter().map(|span| span.rest).max() {
            self.recorder.expect_change(now + longest);
        }
        self.earlier = Earlier::new(record, now);
    }

    /// Where `runs` processes that kept no record may have dealt labels to `users`. Each dealt them
    /// in order from the start of a quarter of the range, and rested ones before any more.
    pub(crate) fn presume(&self, runs: u32, users: u32, peers: BTreeSet<Ipv4Addr>) -> LabelRecord {
        let quarter = self.size / 4;
        let reach = (quarter / 2).max(users + users / 4).max(1);
        let mut spans = Vec::new();
        for start in (0..runs.min(4)).map(|run| run * quarter) {
            spans.push(LabelSpan {
                first: Label::from_low_bits(self.first + start),
                last: Label::from_low_bits(self.first + self.size.min(start + reach) - 1),
                purpose: LabelPurpose::Unknown,
                rest: self.long_rest,
            });
        }
        LabelRecord { spans, neighbors: Some(peers) }
    }

    /// A new record, if one is needed.
    pub(crate) fn take_record(&mut self, now: Instant) -> Option<LabelRecord> {
        if self.recorder.is_urgent() {
            // Labels that are about to be dealt are recorded too, so that few need a write.
            let ahead = self.allocations.min(self.size / 64);
            return Some(self.record(ahead, now));
        }
        self.recorder.is_due(now).then(|| self.record(0, now))
    }

    /// It covers the next `ahead` labels as well.
    pub(crate) fn record(&mut self, ahead: u32, now: Instant) -> LabelRecord {
        let mut signalled = self.circulating.clone();
        let mut fixed = LabelSet::default();
        let mut longest = self.long_rest;
        for (&label, &(ready, past)) in &self.resting {
            if ready <= now || past == Past::Static {
                signalled.remove(label);
            }
            if ready > now && past == Past::Static {
                fixed.insert(label);
            }
            longest = longest.max(ready.saturating_duration_since(now));
        }
        for label in self.upcoming(ahead, now) {
            signalled.insert(label);
        }
        for &label in &self.reserved {
            signalled.remove(label);
            fixed.insert(label);
        }
        let mut spans = spans_of(&signalled, LabelPurpose::Signalled, longest);
        spans.extend(spans_of(&fixed, LabelPurpose::Static, self.long_rest));
        let mut record = LabelRecord { spans, neighbors: self.recorder.neighbors() };
        record.merge(self.earlier.record(now));
        self.recorder.on_recorded(signalled, now);
        if ahead > 0 {
            self.recorder.expect_change(now);
        }
        record
    }

    /// How many labels could be dealt now, counting no further than `most`.
    pub(crate) fn count_free(&mut self, most: usize, now: Instant) -> usize {
        self.upcoming(u32::try_from(most).unwrap_or(u32::MAX), now).len()
    }

    /// The labels that would be dealt next.
    fn upcoming(&mut self, count: u32, now: Instant) -> Vec<Label> {
        let rested = self.by_readiness.iter().take_while(|(ready, _)| *ready <= now);
        let mut labels: Vec<Label> = rested.map(|&(_, label)| label).take(count as usize).collect();
        let turn = self.turn;
        while labels.len() < count as usize
            && let Some(label) = self.next_fresh(now)
        {
            labels.push(label);
            self.turn.passed += 1;
        }
        self.turn = turn;
        labels
    }
}

fn spans_of(labels: &LabelSet, purpose: LabelPurpose, rest: Duration) -> Vec<LabelSpan> {
    let runs = labels.runs().into_iter();
    runs.map(|[first, last]| LabelSpan { first, last, purpose, rest }).collect()
}
