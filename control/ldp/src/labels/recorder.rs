//! When the record of labels has to be written again.

use std::{
    collections::BTreeSet,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use spanwire_model::Label;

use super::set::LabelSet;

/// How often a record is brought up to date, if nothing that is to be sent depends on it.
const INTERVAL: Duration = Duration::from_secs(10);

/// Each new one costs a write, so more than this are not listed.
const MOST_NEIGHBORS: usize = 64;

#[derive(Debug)]
pub(super) struct Recorder {
    /// The labels that the last record lets us signal.
    covered: LabelSet,
    neighbors: BTreeSet<Ipv4Addr>,
    /// Something that the last record lacks is about to be sent.
    urgent: bool,
    /// When the last record was made, and until when a new one would differ from it.
    made: Option<Instant>,
    changing_until: Option<Instant>,
}

impl Recorder {
    pub(super) fn new() -> Self {
        Self {
            covered: LabelSet::default(),
            neighbors: BTreeSet::new(),
            urgent: true,
            made: None,
            changing_until: None,
        }
    }

    pub(super) fn on_label(&mut self, label: Label) {
        self.urgent |= !self.covered.contains(label);
    }

    /// The next process would make it wait, if it were still recorded as signalled.
    pub(super) fn on_static_label(&mut self, label: Label, now: Instant) {
        self.urgent |= self.covered.contains(label);
        self.expect_change(now);
    }

    pub(super) fn on_neighbor(&mut self, lsr_id: Ipv4Addr) {
        if self.neighbors.len() <= MOST_NEIGHBORS {
            self.urgent |= self.neighbors.insert(lsr_id);
        }
    }

    pub(super) fn on_longer_rest(&mut self) {
        self.urgent = true;
    }

    pub(super) fn expect_change(&mut self, at: Instant) {
        self.changing_until = self.changing_until.max(Some(at));
    }

    pub(super) fn is_urgent(&self) -> bool {
        self.urgent
    }

    pub(super) fn is_due(&self, now: Instant) -> bool {
        self.changing_until.is_some() && self.made.is_none_or(|made| now >= made + INTERVAL)
    }

    pub(super) fn neighbors(&self) -> Option<BTreeSet<Ipv4Addr>> {
        (self.neighbors.len() <= MOST_NEIGHBORS).then(|| self.neighbors.clone())
    }

    pub(super) fn on_recorded(&mut self, covered: LabelSet, now: Instant) {
        self.covered = covered;
        self.urgent = false;
        self.made = Some(now);
        self.changing_until = self.changing_until.filter(|&until| until > now);
    }
}
