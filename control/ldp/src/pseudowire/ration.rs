//! How many labels a peer has lately made each pseudowire give up. Each has to rest, so a peer in a
//! loop could use them all.

use std::collections::{BTreeMap, BTreeSet};

use super::spec::PseudowireHandle;

const RATION: u8 = 8;

#[derive(Debug, Default)]
pub(super) struct Rations {
    spent: BTreeMap<PseudowireHandle, u8>,
    /// Those that have spent half or more, and may be waiting for the next period.
    short: BTreeSet<PseudowireHandle>,
    exhausted: bool,
}

impl Rations {
    pub(super) fn spend(&mut self, handle: PseudowireHandle) {
        let spent = self.spent.entry(handle).or_default();
        *spent = spent.saturating_add(1);
        self.exhausted |= *spent >= RATION;
        if *spent >= RATION / 2 {
            self.short.insert(handle);
        }
    }

    pub(super) fn has_any(&self, handle: PseudowireHandle) -> bool {
        self.spent.get(&handle).is_none_or(|&spent| spent < RATION)
    }

    /// Whether it can afford a change that it could do without.
    pub(super) fn has_plenty(&self, handle: PseudowireHandle) -> bool {
        !self.short.contains(&handle)
    }

    pub(super) fn is_any_exhausted(&self) -> bool {
        self.exhausted
    }

    pub(super) fn forget(&mut self, handle: PseudowireHandle) {
        self.spent.remove(&handle);
        self.short.remove(&handle);
    }

    /// Begins a new period, and returns those that were short.
    pub(super) fn renew(&mut self) -> BTreeSet<PseudowireHandle> {
        std::mem::take(self).short
    }
}
