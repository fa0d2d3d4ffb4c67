//! The labels of earlier processes, and the record in which they are handed on.
//!
//! A record says how long each label must rest once it is read, and never until when: no clock can
//! be trusted across a reboot. Time in which nothing ran is therefore not counted.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use spanwire_model::Label;

use super::REST;

/// What a label was used for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum LabelPurpose {
    Signalled,
    /// A process that kept no record may have signalled it. It may be made static.
    Unknown,
    /// It may be made static again at once.
    Static,
}

/// Labels that are next to each other, and have the same past.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LabelSpan {
    pub first: Label,
    pub last: Label,
    pub purpose: LabelPurpose,
    pub rest: Duration,
}

/// The labels that peers may be sending under, for the next process. Spans may overlap.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LabelRecord {
    pub spans: Vec<LabelSpan>,
    /// The LSR IDs of all who may know a signalled one. `None` if they are not listed.
    pub neighbors: Option<BTreeSet<Ipv4Addr>>,
}

impl Default for LabelRecord {
    fn default() -> Self {
        Self { spans: Vec::new(), neighbors: Some(BTreeSet::new()) }
    }
}

impl LabelRecord {
    pub fn merge(&mut self, other: Self) {
        self.spans.extend(other.spans);
        self.neighbors = self.neighbors.take().zip(other.neighbors).map(|(own, more)| &own | &more);
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Rest {
    first: u32,
    pub(super) last: u32,
    pub(super) until: Instant,
}

#[derive(Debug, Default)]
pub(super) struct Earlier {
    /// Each list is in order, and without overlaps.
    rests: BTreeMap<LabelPurpose, Vec<Rest>>,
    /// The neighbours that have yet to drop what they were told, if they are known.
    awaited: Option<BTreeSet<Ipv4Addr>>,
}

/// Where spans overlap, the longest rest counts.
fn flatten<'a>(spans: impl Iterator<Item = &'a LabelSpan>, now: Instant) -> Vec<Rest> {
    let mut edges = Vec::new();
    for span in spans.filter(|span| span.first <= span.last) {
        edges.push((span.first.get(), 1, span.rest));
        edges.push((span.last.get() + 1, -1, span.rest));
    }
    edges.sort_unstable();
    let mut rests: Vec<Rest> = Vec::new();
    let mut open: BTreeMap<Duration, i32> = BTreeMap::new();
    let mut first = 0;
    for (edge, change, rest) in edges {
        if let Some((&longest, _)) = open.last_key_value()
            && first < edge
        {
            let until = now + longest;
            match rests.last_mut() {
                Some(before) if before.last + 1 == first && before.until == until => {
                    before.last = edge - 1;
                }
                _ => rests.push(Rest { first, last: edge - 1, until }),
            }
        }
        first = edge;
        let count = open.entry(rest).or_default();
        *count += change;
        if *count == 0 {
            open.remove(&rest);
        }
    }
    rests
}

impl Earlier {
    pub(super) fn new(record: LabelRecord, now: Instant) -> Self {
        let mut rests = BTreeMap::new();
        for purpose in [LabelPurpose::Signalled, LabelPurpose::Unknown, LabelPurpose::Static] {
            let spans = record.spans.iter().filter(|span| span.purpose == purpose);
            rests.insert(purpose, flatten(spans, now));
        }
        let mut earlier = Self { rests, awaited: record.neighbors };
        earlier.shorten_if_forgotten(now);
        earlier
    }

    pub(super) fn rest_as(
        &self,
        purpose: LabelPurpose,
        label: Label,
        now: Instant,
    ) -> Option<Rest> {
        let rests = self.rests.get(&purpose)?;
        let rest = rests.get(rests.partition_point(|rest| rest.last < label.get()))?;
        (rest.first <= label.get() && rest.until > now).then_some(*rest)
    }

    /// The longest, whatever the label was used for.
    pub(super) fn rest(&self, label: Label, now: Instant) -> Option<Rest> {
        let rests = self.rests.keys().filter_map(|&purpose| self.rest_as(purpose, label, now));
        rests.max_by_key(|rest| rest.until)
    }

    /// True if that has shortened the rests.
    pub(super) fn forgotten_by(&mut self, neighbor: Ipv4Addr, now: Instant) -> bool {
        self.awaited.as_mut().is_some_and(|awaited| awaited.remove(&neighbor))
            && self.shorten_if_forgotten(now)
    }

    fn shorten_if_forgotten(&mut self, now: Instant) -> bool {
        if !self.awaited.as_ref().is_some_and(BTreeSet::is_empty) {
            return false;
        }
        for (&purpose, rests) in &mut self.rests {
            for rest in rests.iter_mut().filter(|_| purpose != LabelPurpose::Static) {
                rest.until = rest.until.min(now + REST);
            }
        }
        true
    }

    /// What is left of the rests.
    pub(super) fn record(&self, now: Instant) -> LabelRecord {
        let mut record = LabelRecord::default();
        for (&purpose, rests) in &self.rests {
            record.spans.extend(rests.iter().filter(|rest| rest.until > now).map(|rest| {
                LabelSpan {
                    first: Label::from_low_bits(rest.first),
                    last: Label::from_low_bits(rest.last),
                    purpose,
                    rest: rest.until - now,
                }
            }));
        }
        if record.spans.iter().any(|span| span.purpose != LabelPurpose::Static) {
            record.neighbors = self.awaited.clone();
        }
        record
    }
}
