//! Our labels that were withdrawn from one peer and await their release.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
    time::{Duration, Instant},
};

use spanwire_model::Label;

use crate::{budget::after, wire::PseudowireKey};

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
    all: BTreeMap<Label, Withdrawal>,
    by_key: BTreeMap<(PseudowireKey, u64), Label>,
    by_group: BTreeSet<(u32, Label)>,
    turns: u64,
    /// How many of our group wildcards await their release.
    wildcards: usize,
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

    /// Oldest first.
    pub(super) fn of(&self, key: &PseudowireKey) -> impl DoubleEndedIterator<Item = Label> {
        self.by_key.range((key.clone(), 0)..=(key.clone(), u64::MAX)).map(|(_, &label)| label)
    }

    /// The label that follows `last`, in a group or among all.
    pub(super) fn next_label(&self, group: Option<u32>, last: Option<Label>) -> Option<Label> {
        let Some(group) = group else { return self.all.range(after(last)).next().map(|(&l, _)| l) };
        let from =
            last.map_or(Bound::Included((group, Label::MIN)), |l| Bound::Excluded((group, l)));
        self.by_group.range((from, Bound::Included((group, Label::MAX)))).next().map(|&(_, l)| l)
    }

    pub(super) fn is_overdue(&self, label: Label, now: Instant) -> bool {
        self.all.get(&label).is_some_and(|withdrawal| now >= withdrawal.since + PATIENCE)
    }

    pub(super) fn on_wildcard_sent(&mut self) {
        self.wildcards += 1;
    }

    /// Returns whether a group's release is the answer to a wildcard of ours.
    pub(super) fn on_wildcard_release(&mut self) -> bool {
        let awaited = self.wildcards > 0;
        self.wildcards = self.wildcards.saturating_sub(1);
        awaited
    }

    /// Stops expecting answers to wildcards whose labels are all settled.
    pub(super) fn expire_wildcards(&mut self) {
        if self.all.is_empty() {
            self.wildcards = 0;
        }
    }

    #[cfg(test)]
    pub(super) fn size(&self) -> usize {
        self.all.len()
    }
}
