//! Our labels that were withdrawn from one peer and await their release.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::{Duration, Instant},
};

use spanwire_model::Label;

use crate::wire::PseudowireKey;

/// Some early routers never answer a withdrawal.
const PATIENCE: Duration = Duration::from_secs(300);

#[derive(Debug)]
struct Withdrawal {
    key: PseudowireKey,
    group: u32,
    since: Instant,
    /// Counts withdrawals, since several may share a moment.
    turn: u64,
}

#[derive(Debug, Default)]
pub(super) struct Withdrawals {
    all: HashMap<Label, Withdrawal>,
    by_key: BTreeMap<(PseudowireKey, u64), Label>,
    by_group: BTreeSet<(u32, Label)>,
    turns: u64,
    /// How many of our group wildcards await their release.
    pub(super) wildcards: usize,
}

impl Withdrawals {
    pub(super) fn insert(&mut self, label: Label, key: PseudowireKey, group: u32, now: Instant) {
        self.turns += 1;
        self.by_key.insert((key.clone(), self.turns), label);
        self.by_group.insert((group, label));
        self.all.insert(label, Withdrawal { key, group, since: now, turn: self.turns });
    }

    pub(super) fn remove(&mut self, label: Label) -> Option<PseudowireKey> {
        let Withdrawal { key, group, turn, .. } = self.all.remove(&label)?;
        self.by_group.remove(&(group, label));
        self.by_key.remove_entry(&(key, turn)).map(|((key, _), _)| key)
    }

    /// The pseudowire that had the label, and its group.
    pub(super) fn get(&self, label: Label) -> Option<(&PseudowireKey, u32)> {
        self.all.get(&label).map(|withdrawal| (&withdrawal.key, withdrawal.group))
    }

    pub(super) fn labels(&self) -> impl Iterator<Item = Label> {
        self.by_key.values().copied()
    }

    /// Oldest first.
    pub(super) fn of(&self, key: &PseudowireKey) -> impl DoubleEndedIterator<Item = Label> {
        self.by_key.range((key.clone(), 0)..=(key.clone(), u64::MAX)).map(|(_, &label)| label)
    }

    pub(super) fn of_group(&self, group: u32) -> impl Iterator<Item = Label> {
        self.by_group.range((group, Label::MIN)..=(group, Label::MAX)).map(|&(_, label)| label)
    }

    /// Gives up on those that have waited too long, and returns them.
    pub(super) fn expire(&mut self, now: Instant) -> Vec<Label> {
        let overdue = self.all.iter().filter(|(_, withdrawal)| now >= withdrawal.since + PATIENCE);
        let overdue: Vec<_> = overdue.map(|(&label, _)| label).collect();
        overdue.iter().for_each(|&label| drop(self.remove(label)));
        if self.all.is_empty() {
            *self = Self::default();
        }
        overdue
    }
}
