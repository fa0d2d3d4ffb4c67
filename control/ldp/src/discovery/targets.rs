//! The remote PEs that are configured, or that pseudowires lead to, and which router each one is.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::Instant,
};

use ipnet::Ipv4Net;

use super::{refusal::Refusal, timer::HelloTimer};
use crate::{
    address::{LsrId, PeerAddress},
    settings::PeerOptions,
};

#[derive(Debug)]
struct Target {
    options: Option<PeerOptions>,
    has_pseudowires: bool,
    lsr_id: LsrId,
    timer: HelloTimer,
    /// Why its last hello was ignored, and until when that is worth telling.
    refusal: Option<(Refusal, Instant)>,
}

impl Target {
    fn is_sought(&self) -> bool {
        self.has_pseudowires || self.options.is_some_and(|options| options.seek)
    }
}

#[derive(Debug, Default)]
pub(super) struct Targets {
    all: BTreeMap<PeerAddress, Target>,
    by_lsr_id: BTreeSet<(LsrId, PeerAddress)>,
}

impl Targets {
    fn entry(&mut self, address: PeerAddress, now: Instant) -> &mut Target {
        self.all.entry(address).or_insert_with(|| {
            let lsr_id = address.presumed_lsr_id();
            self.by_lsr_id.insert((lsr_id, address));
            let timer = HelloTimer::new(now);
            Target { options: None, has_pseudowires: false, lsr_id, timer, refusal: None }
        })
    }

    pub(super) fn set_options(&mut self, at: PeerAddress, to: Option<PeerOptions>, now: Instant) {
        self.entry(at, now).options = to;
    }

    pub(super) fn set_has_pseudowires(&mut self, at: PeerAddress, has: bool, now: Instant) -> bool {
        std::mem::replace(&mut self.entry(at, now).has_pseudowires, has) != has
    }

    pub(super) fn contains(&self, address: PeerAddress) -> bool {
        self.all.contains_key(&address)
    }

    pub(super) fn addresses(&self) -> impl Iterator<Item = PeerAddress> {
        self.all.keys().copied()
    }

    pub(super) fn within(&self, prefix: Ipv4Net) -> impl Iterator<Item = PeerAddress> {
        let range = PeerAddress::new(prefix.network())..=PeerAddress::new(prefix.broadcast());
        self.all.range(range).map(|(&address, _)| address)
    }

    pub(super) fn lsr_id(&self, address: PeerAddress) -> LsrId {
        self.all.get(&address).map_or(address.presumed_lsr_id(), |target| target.lsr_id)
    }

    /// Every address under which a router is configured.
    pub(super) fn naming(&self, lsr_id: LsrId) -> impl Iterator<Item = PeerAddress> {
        let [first, last] = [Ipv4Addr::UNSPECIFIED, Ipv4Addr::BROADCAST].map(PeerAddress::new);
        self.by_lsr_id.range((lsr_id, first)..=(lsr_id, last)).map(|&(_, address)| address)
    }

    /// Returns the LSR ID that it had, if that was another.
    pub(super) fn identify(&mut self, address: PeerAddress, lsr_id: LsrId) -> Option<LsrId> {
        let target = self.all.get_mut(&address)?;
        target.refusal = None;
        let before = std::mem::replace(&mut target.lsr_id, lsr_id);
        self.by_lsr_id.remove(&(before, address));
        self.by_lsr_id.insert((lsr_id, address));
        (before != lsr_id).then_some(before)
    }

    pub(super) fn is_sought(&self, address: PeerAddress) -> bool {
        self.all.get(&address).is_some_and(Target::is_sought)
    }

    pub(super) fn is_authenticated(&self, address: PeerAddress) -> bool {
        let options = self.all.get(&address).and_then(|target| target.options);
        options.is_some_and(|options| options.authenticated)
    }

    pub(super) fn timer(&mut self, address: PeerAddress) -> Option<&mut HelloTimer> {
        self.all.get_mut(&address).map(|target| &mut target.timer)
    }

    pub(super) fn due(&self, now: Instant) -> impl Iterator<Item = PeerAddress> {
        let due = self.all.iter().filter(move |(_, target)| target.timer.is_due(now));
        due.map(|(&address, _)| address)
    }

    pub(super) fn note_refusal(&mut self, address: PeerAddress, refusal: Refusal, until: Instant) {
        if let Some(target) = self.all.get_mut(&address) {
            target.refusal = Some((refusal, until));
        }
    }

    pub(super) fn refusal(&self, address: PeerAddress, now: Instant) -> Option<Refusal> {
        let (refusal, until) = self.all.get(&address)?.refusal?;
        (now < until).then_some(refusal)
    }

    /// Removes those that nothing refers to any longer, and returns them.
    pub(super) fn remove_unwanted(&mut self) -> Vec<(LsrId, PeerAddress)> {
        let mut removed = Vec::new();
        for (&address, target) in &self.all {
            if target.options.is_none() && !target.has_pseudowires {
                removed.push((target.lsr_id, address));
            }
        }
        for entry in &removed {
            self.all.remove(&entry.1);
            self.by_lsr_id.remove(entry);
        }
        removed
    }
}
