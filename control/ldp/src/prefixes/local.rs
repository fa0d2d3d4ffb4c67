//! The labels that this router binds to prefixes, and its share of the label space.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    time::Instant,
};

use ipnet::Ipv4Net;
use spanwire_model::Label;
use tracing::warn;

use crate::{budget::after, labels::Labels, wire::Verb};

/// What this router is to a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrefixRole {
    /// Its own, so neighbours are given a null label.
    Egress,
    Transit,
}

/// Host routes sort first, since tunnels are made of them.
type Rank = (bool, Ipv4Net);

fn rank(prefix: Ipv4Net) -> Rank {
    (prefix.prefix_len() < 32, prefix)
}

#[derive(Debug)]
pub(super) struct LocalBindings {
    null: Label,
    labels: BTreeMap<Rank, Label>,
    /// How many of those came from the pool.
    allocated: usize,
    /// When each of the pool's labels that prefixes gave up has rested.
    resting: VecDeque<Instant>,
    /// Transit prefixes for which no label could be spared.
    waiting: BTreeSet<Rank>,
    /// What every neighbour has yet to be told, in order.
    unannounced: VecDeque<(Verb, Ipv4Net, Label)>,
    /// How many of the pool's labels are among those to be withdrawn.
    withdrawing: usize,
    warned: bool,
}

impl LocalBindings {
    pub(super) fn new(null: Label) -> Self {
        Self {
            null,
            labels: BTreeMap::new(),
            allocated: 0,
            resting: VecDeque::new(),
            waiting: BTreeSet::new(),
            unannounced: VecDeque::new(),
            withdrawing: 0,
            warned: false,
        }
    }

    pub(super) fn label(&self, prefix: Ipv4Net) -> Option<Label> {
        self.labels.get(&rank(prefix)).copied()
    }

    pub(super) fn is_waiting(&self, prefix: Ipv4Net) -> bool {
        self.waiting.contains(&rank(prefix))
    }

    /// The bindings after that of `last`, or all of them.
    pub(super) fn after(&self, last: Option<Ipv4Net>) -> impl Iterator<Item = (Ipv4Net, Label)> {
        self.labels.range(after(last.map(rank))).map(|(&(_, prefix), &label)| (prefix, label))
    }

    /// Transit prefixes get their labels from [`share_labels`](Self::share_labels).
    pub(super) fn set(&mut self, wanted: &BTreeMap<Ipv4Net, PrefixRole>) {
        let role = |label: Label| {
            if label.is_reserved() { PrefixRole::Egress } else { PrefixRole::Transit }
        };
        let is_outdated = |&(prefix, label): &_| wanted.get(&prefix) != Some(&role(label));
        for (prefix, _) in self.after(None).filter(is_outdated).collect::<Vec<_>>() {
            self.unbind(prefix);
        }
        self.waiting.clear();
        for (&prefix, &role) in wanted {
            match role {
                _ if self.label(prefix).is_some() => {}
                PrefixRole::Egress => self.bind(prefix, self.null),
                PrefixRole::Transit => {
                    self.waiting.insert(rank(prefix));
                }
            }
        }
    }

    /// Takes over a binding that neighbours know already.
    pub(super) fn restore(&mut self, prefix: Ipv4Net, label: Label) {
        self.waiting.remove(&rank(prefix));
        self.labels.insert(rank(prefix), label);
        self.allocated += 1;
    }

    /// Labels up to `most` waiting prefixes, or takes as many labels back. Prefixes leave a quarter
    /// of the range to pseudowires that are yet to come, and all that the configured ones need.
    pub(super) fn share_labels(
        &mut self,
        pool: &mut Labels,
        pseudowires: usize,
        most: usize,
        now: Instant,
    ) {
        let rested = self.resting.partition_point(|&ready| ready <= now);
        self.resting.drain(..rested);
        let possible = pool.size().saturating_sub(pseudowires);
        for _ in 0..self.allocated.saturating_sub(possible).min(most) {
            let last = self.labels.iter().rev().find(|(_, label)| !label.is_reserved());
            let Some((&(_, prefix), _)) = last else { break };
            self.unbind(prefix);
            self.waiting.insert(rank(prefix));
        }

        let share =
            pool.size().saturating_sub((pool.size() / 4).max(pseudowires + pseudowires / 4));
        let (held, waiting) = (self.allocated + self.withdrawing, self.waiting.len());
        let wanted = share.saturating_sub(held + self.resting.len()).min(waiting);
        if wanted > 0 {
            let owed = pseudowires.saturating_sub(pool.live().saturating_sub(held));
            for _ in owed..pool.count_free(owed + wanted.min(most), now) {
                let Some(label) = pool.allocate(now) else { break };
                if let Some((_, prefix)) = self.waiting.pop_first() {
                    self.bind(prefix, label);
                }
            }
        }
        let short = self.waiting.len() > waiting.saturating_sub(most);
        if short && !self.warned {
            warn!(
                "{} prefixes have no label, since pseudowires come first; widen [mpls] `label-range`",
                self.waiting.len()
            );
        }
        self.warned = short;
    }

    fn bind(&mut self, prefix: Ipv4Net, label: Label) {
        self.labels.insert(rank(prefix), label);
        self.allocated += usize::from(!label.is_reserved());
        self.unannounced.push_back((Verb::Mapping, prefix, label));
    }

    fn unbind(&mut self, prefix: Ipv4Net) {
        let Some(label) = self.labels.remove(&rank(prefix)) else { return };
        if !label.is_reserved() {
            self.allocated -= 1;
            self.withdrawing += 1;
        }
        self.unannounced.push_back((Verb::Withdraw, prefix, label));
    }

    pub(super) fn unannounced(&self) -> usize {
        self.unannounced.len()
    }

    /// The next thing to tell every neighbour. A label's rest begins as it is withdrawn.
    pub(super) fn next_announcement(
        &mut self,
        pool: &mut Labels,
        now: Instant,
    ) -> Option<(Verb, Ipv4Net, Label)> {
        let Some((verb, prefix, label)) = self.unannounced.pop_front() else {
            self.unannounced.shrink_to_fit();
            return None;
        };
        if verb == Verb::Withdraw && !label.is_reserved() {
            self.withdrawing -= 1;
            let ready = pool.abandon(label, None, now);
            self.resting.push_back(self.resting.back().map_or(ready, |&last| last.max(ready)));
        }
        Some((verb, prefix, label))
    }
}
