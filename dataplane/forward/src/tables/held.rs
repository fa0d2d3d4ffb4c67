//! Circuits that their pseudowires have given up in the middle of a change.
//!
//! An empty slot gives a circuit's frames to whoever has the rest of its port or path, and lets
//! that one write into it. So until the change is whole, the old entry stays there, closed.

use std::{collections::HashMap, sync::Arc};

use spanwire_model::Circuit;

use super::{WorkerTables, copies::Copies};
use crate::{PortIndex, entry::Ingress, slot::Graveyard};

#[derive(Default)]
pub(super) struct Held {
    holding: bool,
    entries: HashMap<(PortIndex, Circuit), Copies<Ingress>>,
}

impl Held {
    pub(super) fn begin(&mut self) {
        self.holding = true;
    }

    pub(super) fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub(super) fn contains(&self, port: PortIndex, circuit: Circuit) -> bool {
        self.entries.contains_key(&(port, circuit))
    }

    /// Another entry has taken the circuit.
    pub(super) fn forget(&mut self, port: PortIndex, circuit: Circuit) {
        self.entries.remove(&(port, circuit));
    }

    /// Takes `entries` off their circuit, now or when the change ends.
    pub(super) fn vacate(
        &mut self,
        port: PortIndex,
        circuit: Circuit,
        entries: &Copies<Ingress>,
        workers: &[Arc<WorkerTables>],
        graveyard: &mut Graveyard,
    ) {
        if !self.holding || circuit == Circuit::Port {
            entries.unlink(workers, |worker| worker.circuit(port, circuit), graveyard);
        } else if entries.is_linked(workers, |worker| worker.circuit(port, circuit)) {
            entries.set_open(false);
            self.entries.insert((port, circuit), Copies(entries.0.clone()));
        }
    }

    pub(super) fn release(&mut self, workers: &[Arc<WorkerTables>], graveyard: &mut Graveyard) {
        self.holding = false;
        for ((port, circuit), entries) in std::mem::take(&mut self.entries) {
            entries.unlink(workers, |worker| worker.circuit(port, circuit), graveyard);
        }
    }
}
