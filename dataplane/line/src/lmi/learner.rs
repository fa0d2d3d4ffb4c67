//! The user side's picture of the switch's PVCs.

use std::collections::BTreeMap;

use spanwire_model::{Circuit, Dlci};

use super::message::Pvc;
use crate::Services;

/// Whether each DLCI is active.
type Table = BTreeMap<u32, bool>;

#[derive(Default)]
pub(super) struct Learner {
    known: Table,
    /// The segments so far of a full report.
    partial: Option<Table>,
}

impl Learner {
    /// In a larger table, only the PVCs that have a pseudowire are kept.
    const MOST_LISTED: usize = 8192;

    /// A PVC is known to be gone only when the last segment has come.
    pub(super) fn on_segment(&mut self, pvcs: &[Pvc], is_last: bool, services: &Services) {
        let mut table = self.partial.take().unwrap_or_default();
        for pvc in pvcs {
            let is_ours = |dlci| services.contains_key(&Circuit::Dlci(dlci));
            if table.len() < Self::MOST_LISTED || Dlci::new(pvc.dlci).is_ok_and(is_ours) {
                table.insert(pvc.dlci, pvc.active);
            }
        }
        if is_last {
            self.known = table;
        } else {
            self.on_change(pvcs);
            self.partial = Some(table);
        }
    }

    /// Only a full report makes a PVC known.
    pub(super) fn on_change(&mut self, pvcs: &[Pvc]) {
        for table in std::iter::once(&mut self.known).chain(&mut self.partial) {
            for pvc in pvcs {
                if let Some(active) = table.get_mut(&pvc.dlci) {
                    *active = pvc.active;
                }
            }
        }
    }

    /// Gives up a report whose segments have stopped coming, and says whether there was one.
    pub(super) fn abandon_report(&mut self) -> bool {
        self.partial.take().is_some()
    }

    pub(super) fn is_active(&self, dlci: Dlci) -> bool {
        self.known.get(&dlci.get()) == Some(&true)
    }

    pub(super) fn pvcs(&self) -> Vec<(u32, bool)> {
        self.known.iter().map(|(&dlci, &active)| (dlci, active)).collect()
    }
}
