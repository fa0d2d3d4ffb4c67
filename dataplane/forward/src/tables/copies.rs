//! The copies of one entry, one for each worker.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::{
    WorkerTables,
    slot::{Graveyard, Slot},
};

pub(super) struct Copies<T>(pub(super) SmallVec<[Arc<T>; 2]>);

impl<T> Default for Copies<T> {
    fn default() -> Self {
        Self(SmallVec::new())
    }
}

impl<T> FromIterator<T> for Copies<T> {
    fn from_iter<I: IntoIterator<Item = T>>(entries: I) -> Self {
        Self(entries.into_iter().map(Arc::new).collect())
    }
}

impl<T: Send + Sync + 'static> Copies<T> {
    pub(super) fn link(
        &self,
        workers: &[Arc<WorkerTables>],
        slot: impl Fn(&WorkerTables) -> &Slot<T>,
        graveyard: &mut Graveyard,
    ) {
        for (worker, entry) in workers.iter().zip(&self.0) {
            if !slot(worker).holds(entry) {
                slot(worker).set(Some(entry.clone()), graveyard);
            }
        }
    }

    pub(super) fn is_linked(
        &self,
        workers: &[Arc<WorkerTables>],
        slot: impl Fn(&WorkerTables) -> &Slot<T>,
    ) -> bool {
        workers.iter().zip(&self.0).next().is_some_and(|(worker, entry)| slot(worker).holds(entry))
    }

    /// Leaves alone a slot that another entry has taken since.
    pub(super) fn unlink(
        &self,
        workers: &[Arc<WorkerTables>],
        slot: impl Fn(&WorkerTables) -> &Slot<T>,
        graveyard: &mut Graveyard,
    ) {
        for (worker, entry) in workers.iter().zip(&self.0) {
            if slot(worker).holds(entry) {
                slot(worker).set(None, graveyard);
            }
        }
    }
}
