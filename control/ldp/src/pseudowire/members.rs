//! The pseudowires that lead to one router, under every address that it is configured by.

use std::{
    collections::{BTreeMap, BTreeSet},
    ops::Bound::{Excluded, Included, Unbounded},
    time::Instant,
};

use super::spec::{PseudowireHandle, PseudowireSpec};
use crate::{
    address::{LsrId, PeerAddress},
    settings::PeerOptions,
    wire::{Family, Identity},
};

/// Where a walk through the members has got to: an address, our group, and a pseudowire.
pub(super) type Position = (PeerAddress, u32, PseudowireHandle);

/// What is configured under one address.
#[derive(Debug, Default)]
pub(super) struct Target {
    options: PeerOptions,
    by_identity: BTreeMap<Identity, PseudowireHandle>,
    by_group: BTreeSet<(u32, PseudowireHandle)>,
    /// Until when its pseudowires keep the labels of an earlier session.
    hold_until: Option<Instant>,
}

#[derive(Debug)]
pub(super) struct Members {
    lsr_id: LsrId,
    targets: BTreeMap<PeerAddress, Target>,
}

impl Members {
    pub(super) fn new(lsr_id: LsrId) -> Self {
        Self { lsr_id, targets: BTreeMap::new() }
    }

    pub(super) fn lsr_id(&self) -> LsrId {
        self.lsr_id
    }

    pub(super) fn has_address(&self) -> bool {
        !self.targets.is_empty()
    }

    pub(super) fn has_several_addresses(&self) -> bool {
        self.targets.len() > 1
    }

    pub(super) fn count(&self) -> usize {
        self.targets.values().map(|target| target.by_group.len()).sum()
    }

    pub(super) fn has_any_at(&self, address: PeerAddress) -> bool {
        self.targets.get(&address).is_some_and(|target| !target.by_group.is_empty())
    }

    pub(super) fn uses_fec_129(&self) -> bool {
        let mut last =
            self.targets.values().filter_map(|target| target.by_identity.last_key_value());
        last.any(|(identity, _)| identity.family() == Family::Fec129)
    }

    pub(super) fn set_options(&mut self, address: PeerAddress, options: PeerOptions) {
        self.targets.entry(address).or_default().options = options;
    }

    /// Whether any of its addresses is configured so. They describe one router.
    pub(super) fn has_option(&self, option: impl Fn(PeerOptions) -> bool) -> bool {
        self.targets.values().any(|target| option(target.options))
    }

    pub(super) fn take_target(&mut self, address: PeerAddress) -> Option<Target> {
        self.targets.remove(&address)
    }

    pub(super) fn put_target(&mut self, address: PeerAddress, target: Target) {
        self.targets.insert(address, target);
    }

    /// In a batch, it may take the identity of one that is yet to be changed.
    pub(super) fn insert(&mut self, handle: PseudowireHandle, spec: &PseudowireSpec) {
        let target = self.targets.entry(spec.address()).or_default();
        target.by_group.insert((spec.group, handle));
        target.by_identity.insert(spec.identity.clone(), handle);
    }

    pub(super) fn remove(&mut self, handle: PseudowireHandle, spec: &PseudowireSpec) {
        let Some(target) = self.targets.get_mut(&spec.address()) else { return };
        target.by_group.remove(&(spec.group, handle));
        if target.by_identity.get(&spec.identity) == Some(&handle) {
            target.by_identity.remove(&spec.identity);
        }
    }

    /// The pseudowires with this identity, one for each address at most.
    pub(super) fn claimants(
        &self,
        identity: &Identity,
    ) -> impl Iterator<Item = (PeerAddress, PseudowireHandle)> {
        let targets = self.targets.iter();
        targets.filter_map(|(&address, target)| Some((address, *target.by_identity.get(identity)?)))
    }

    /// The one of them that is signalled: that under the LSR ID itself, or else under the lowest
    /// address. The order of events must not decide, or a restart could swap two customers.
    pub(super) fn owner(&self, identity: &Identity) -> Option<(PeerAddress, PseudowireHandle)> {
        self.claimants(identity).min_by_key(|(address, _)| address.presumed_lsr_id() != self.lsr_id)
    }

    /// The member that follows `last`, in one of our groups or among all.
    pub(super) fn next(&self, group: Option<u32>, last: Option<Position>) -> Option<Position> {
        let first_target = last.map_or(Unbounded, |(address, ..)| Included(address));
        for (&address, target) in self.targets.range((first_target, Unbounded)) {
            let from = match last {
                Some((at, group, handle)) if at == address => Excluded((group, handle)),
                _ => Included((group.unwrap_or(0), PseudowireHandle(0))),
            };
            if let Some(&(found, handle)) = target.by_group.range((from, Unbounded)).next()
                && group.is_none_or(|group| group == found)
            {
                return Some((address, found, handle));
            }
        }
        None
    }

    pub(super) fn in_group(&self, group: u32) -> impl Iterator<Item = PseudowireHandle> {
        let range = (group, PseudowireHandle(0))..=(group, PseudowireHandle(u32::MAX));
        let members = self.targets.values().flat_map(move |at| at.by_group.range(range.clone()));
        members.map(|&(_, handle)| handle)
    }

    pub(super) fn is_holding(&self) -> bool {
        self.targets.values().any(|target| target.hold_until.is_some())
    }

    pub(super) fn hold(&mut self, address: PeerAddress, until: Instant) {
        self.targets.entry(address).or_default().hold_until = Some(until);
    }

    pub(super) fn hold_all(&mut self, until: Option<Instant>) {
        for target in self.targets.values_mut() {
            target.hold_until = until;
        }
    }

    /// Returns whether a hold has run out.
    pub(super) fn expire_hold(&mut self, now: Instant) -> bool {
        let mut ends = self.targets.values().filter_map(|target| target.hold_until);
        let expired = ends.any(|until| until <= now);
        if expired {
            self.hold_all(None);
        }
        expired
    }
}
