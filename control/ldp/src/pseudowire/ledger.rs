//! The peer's pseudowire labels in one session, whether or not they are configured here.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound,
};

use spanwire_model::{PseudowireStatus, config::MOST_PSEUDOWIRES};

use super::mapping::{History, Mapping, Sequence};
use crate::{
    budget::after,
    wire::{Family, PseudowireKey},
};

pub(super) type GroupId = (Family, u32);

#[derive(Debug, Default)]
pub(super) struct Binding {
    mapping: Option<Mapping>,
    history: History,
    /// How many group statuses had come when the mapping's own was set.
    status_turn: u64,
}

impl Binding {
    pub(super) fn mapping(&self) -> Option<&Mapping> {
        self.mapping.as_ref()
    }

    pub(super) fn usable(&self) -> Option<&Mapping> {
        self.mapping().filter(|mapping| !mapping.released)
    }

    pub(super) fn history(&self) -> &History {
        &self.history
    }
}

#[derive(Debug, Default)]
struct Group {
    members: BTreeSet<PseudowireKey>,
    /// The last wildcard status and its turn. It is kept here, so that it costs the same for a group
    /// of any size.
    status: Option<(PseudowireStatus, u64)>,
}

/// Keys are as this end names the pseudowire.
#[derive(Debug, Default)]
pub(super) struct Ledger {
    /// Boxed, since a tree's nodes are half empty.
    bindings: BTreeMap<PseudowireKey, Box<Binding>>,
    /// The bindings that have a mapping, by the peer's group.
    groups: BTreeMap<GroupId, Group>,
    status_turns: u64,
    usable: usize,
}

fn group_of(key: &PseudowireKey, mapping: &Mapping) -> Option<GroupId> {
    Some((key.identity.family(), mapping.group?))
}

impl Ledger {
    pub(super) fn binding(&self, key: &PseudowireKey) -> Option<&Binding> {
        self.bindings.get(key).map(Box::as_ref)
    }

    pub(super) fn mapping(&self, key: &PseudowireKey) -> Option<&Mapping> {
        self.binding(key)?.mapping()
    }

    pub(super) fn usable(&self, key: &PseudowireKey) -> Option<&Mapping> {
        self.binding(key)?.usable()
    }

    pub(super) fn history_mut(&mut self, key: &PseudowireKey) -> &mut History {
        &mut self.bindings.entry(key.clone()).or_default().history
    }

    pub(super) fn mapping_count(&self) -> usize {
        self.usable
    }

    pub(super) fn is_full(&self) -> bool {
        self.bindings.len() >= MOST_PSEUDOWIRES
    }

    /// Files a mapping in place of any other. See [`History::on_mapping`] for `remembers`.
    pub(super) fn insert(&mut self, key: &PseudowireKey, mapping: Mapping, remembers: bool) {
        self.take_mapping(key);
        if let Some(group) = group_of(key, &mapping) {
            self.groups.entry(group).or_default().members.insert(key.clone());
        }
        self.usable += 1;
        let binding = self.bindings.entry(key.clone()).or_default();
        binding.history.on_mapping(&mapping, remembers);
        binding.mapping = Some(mapping);
        binding.status_turn = self.status_turns;
    }

    pub(super) fn take_mapping(&mut self, key: &PseudowireKey) -> Option<Mapping> {
        let mapping = self.bindings.get_mut(key)?.mapping.take()?;
        self.usable -= usize::from(!mapping.released);
        if let Some(id) = group_of(key, &mapping)
            && let Some(group) = self.groups.get_mut(&id)
        {
            group.members.remove(key);
            if group.members.is_empty() {
                self.groups.remove(&id);
            }
        }
        Some(mapping)
    }

    /// Notes that the label is given back, and returns its mapping if we held it.
    pub(super) fn release(&mut self, key: &PseudowireKey) -> Option<&Mapping> {
        let mapping = self.bindings.get_mut(key)?.mapping.as_mut()?;
        if std::mem::replace(&mut mapping.released, true) {
            return None;
        }
        self.usable -= 1;
        Some(mapping)
    }

    pub(super) fn set_sequence(&mut self, key: &PseudowireKey, sequence: Sequence) {
        if let Some(mapping) = self.bindings.get_mut(key).and_then(|known| known.mapping.as_mut()) {
            mapping.sequence = sequence;
        }
    }

    pub(super) fn set_status(&mut self, key: &PseudowireKey, status: PseudowireStatus) {
        if let Some(binding) = self.bindings.get_mut(key)
            && let Some(mapping) = &mut binding.mapping
        {
            mapping.status = Some(status);
            binding.status_turn = self.status_turns;
        }
    }

    /// False if the group has no member.
    pub(super) fn set_group_status(&mut self, group: GroupId, status: PseudowireStatus) -> bool {
        let Some(group) = self.groups.get_mut(&group) else { return false };
        self.status_turns += 1;
        group.status = Some((status, self.status_turns));
        true
    }

    /// The peer's last word on a binding, whether of it alone or of its group.
    pub(super) fn status(&self, key: &PseudowireKey, of: &Binding) -> Option<PseudowireStatus> {
        let mapping = of.mapping()?;
        match group_of(key, mapping).and_then(|group| self.groups.get(&group)?.status) {
            Some((status, turn)) if turn > of.status_turn => Some(status),
            _ => mapping.status,
        }
    }

    /// The key that follows `last`, in a group or among all.
    pub(super) fn next_key(
        &self,
        group: Option<GroupId>,
        last: Option<&PseudowireKey>,
    ) -> Option<PseudowireKey> {
        let range = after(last);
        match group {
            Some(group) => self.groups.get(&group)?.members.range::<PseudowireKey, _>(range).next(),
            None => self.bindings.range::<PseudowireKey, _>(range).next().map(|(key, _)| key),
        }
        .cloned()
    }

    pub(super) fn remove(&mut self, key: &PseudowireKey) {
        self.take_mapping(key);
        self.bindings.remove(key);
    }

    /// For a pseudowire that is not configured here.
    pub(super) fn remove_if_unneeded(&mut self, key: &PseudowireKey) {
        let unneeded =
            |binding: &Binding| binding.mapping.is_none() && !binding.history.is_needed();
        if self.binding(key).is_some_and(unneeded) {
            self.bindings.remove(key);
        }
    }

    /// Frees a little of it. False once it is empty.
    pub(super) fn discard_one(&mut self) -> bool {
        self.groups.pop_first();
        self.bindings.pop_first().is_some()
    }

    /// The key under which the peer's mapping for our `key` is filed. With FEC 129 the peer may
    /// have left the type to us.
    pub(super) fn key_for(&self, key: PseudowireKey) -> PseudowireKey {
        if key.identity.family() == Family::Fec128 {
            return key;
        }
        let open = PseudowireKey { kind: PseudowireKey::ANY_KIND, ..key.clone() };
        if self.mapping(&key).is_none() && self.mapping(&open).is_some() { open } else { key }
    }

    /// A mapping with our identity but another type.
    pub(super) fn of_other_kind(&self, key: &PseudowireKey) -> Option<(&PseudowireKey, &Binding)> {
        let mut all = self.bindings.range(key.any_kind()).map(|(key, binding)| (key, &**binding));
        all.find(|(other, binding)| other.kind != key.kind && binding.mapping.is_some())
    }

    /// The FEC 129 mappings that we refused and that differ from `key` in one identifier, or only
    /// in having the two ends the other way round. Those that share its source sort beside it, and
    /// only a few on each side are looked at.
    pub(super) fn near(&self, key: &PseudowireKey) -> impl Iterator<Item = &PseudowireKey> {
        const REACH: usize = 16;
        let above = self.bindings.range((Bound::Excluded(key), Bound::Unbounded)).take(REACH);
        let below = self.bindings.range(..key).rev().take(REACH);
        let similar = above.chain(below).filter(|(other, _)| other.identity.is_near(&key.identity));
        let unswapped = self.bindings.range(key.reversed().any_kind());
        let refused = |binding: &Binding| binding.mapping().is_some_and(|mapping| mapping.released);
        unswapped.chain(similar).filter(move |(_, binding)| refused(binding)).map(|(key, _)| key)
    }

    #[cfg(test)]
    pub(super) fn size(&self) -> usize {
        self.bindings.len() + self.groups.len()
    }
}
