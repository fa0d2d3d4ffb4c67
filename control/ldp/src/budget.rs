//! How much may be done before the driver has its turn again.

use std::collections::BTreeSet;

use crate::address::LsrId;

/// A number of steps. A step is one message, or one pseudowire, prefix or label visited.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Budget(Option<usize>);

impl Budget {
    /// Small enough that the driver too can follow up every step within a tick.
    pub(crate) const SLICE: usize = 4096;
    pub(crate) const UNLIMITED: Self = Self(None);

    pub(crate) fn slice() -> Self {
        Self(Some(Self::SLICE))
    }

    pub(crate) fn is_limited(self) -> bool {
        self.0.is_some()
    }

    pub(crate) fn left(self) -> usize {
        self.0.unwrap_or(usize::MAX)
    }

    pub(crate) fn is_spent(self) -> bool {
        self.0 == Some(0)
    }

    pub(crate) fn spend(&mut self, steps: usize) {
        if let Some(left) = &mut self.0 {
            *left = left.saturating_sub(steps);
        }
    }

    pub(crate) fn renew(&mut self) {
        if self.is_limited() {
            *self = Self::slice();
        }
    }
}

/// A budget that neighbours share. The one that exhausts it comes last the next time.
#[derive(Debug)]
pub(crate) struct Turns {
    budget: Budget,
    last: Option<LsrId>,
}

impl Turns {
    pub(crate) fn new(budget: Budget) -> Self {
        Self { budget, last: None }
    }

    pub(crate) fn budget(&mut self) -> &mut Budget {
        &mut self.budget
    }

    pub(crate) fn order(&self, waiting: BTreeSet<LsrId>) -> Vec<LsrId> {
        let mut order = Vec::from_iter(waiting);
        let served = order.partition_point(|&lsr_id| Some(lsr_id) <= self.last);
        order.rotate_left(served);
        order
    }

    /// Gives a neighbour its turn, if anything is left for it.
    pub(crate) fn begin(&mut self, lsr_id: LsrId) -> bool {
        if self.budget.is_limited() && !self.budget.is_spent() {
            self.last = Some(lsr_id);
        }
        !self.budget.is_spent()
    }
}

/// The keys after the one at which a walk through a tree was left, or all of them.
pub(crate) fn after<K>(last: Option<K>) -> (std::ops::Bound<K>, std::ops::Bound<K>) {
    use std::ops::Bound::{Excluded, Unbounded};
    (last.map_or(Unbounded, Excluded), Unbounded)
}
