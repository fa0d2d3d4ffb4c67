//! All pseudowires, and which of them has each circuit and label.

use indexmap::IndexMap;
use spanwire_model::Name;

use super::{
    held::Held,
    plan::Plan,
    ports::{Port, Ports},
    pseudowire::{Entries, Pseudowire},
    tunnels::Tunnels,
    workers::Workers,
};
use crate::{
    entry::meter::{PseudowireCounters, Totals},
    spec::PortIndex,
};

#[derive(Default)]
pub(super) struct Pseudowires {
    /// A hash map would keep as many empty places for these large records as full ones.
    by_name: IndexMap<Name, Pseudowire>,
    /// Those with replaced entries that a worker may still be counting in.
    unsettled: Vec<Name>,
}

impl Pseudowires {
    pub(super) fn get(&self, name: &str) -> Option<&Pseudowire> {
        self.by_name.get(name)
    }

    pub(super) fn on_port(&self, port: PortIndex) -> impl Iterator<Item = &Pseudowire> {
        self.by_name.values().filter(move |pseudowire| pseudowire.spec().port == port)
    }

    pub(super) fn set(
        &mut self,
        name: &Name,
        plan: &Plan,
        ports: &Ports,
        tunnels: &mut Tunnels,
        held: &mut Held,
        workers: &mut Workers,
    ) {
        let spec = &plan.spec;
        let pseudowire =
            self.by_name.entry(name.clone()).or_insert_with(|| Pseudowire::new(spec.clone()));
        let outdated = pseudowire.outdated_by_spec(spec);
        let old = pseudowire.update(plan, outdated, tunnels.bucket(spec.peer, name), workers);

        // New before old, so that a slot that both use is never empty.
        if let Some(port) = ports.get(spec.port) {
            pseudowire.entries().ingress.link(port.slots(spec.circuit), workers.defer_queue());
        }
        held.forget(spec.port, spec.circuit);
        if let Some(label) = spec.local_label {
            workers.link_label(label, &pseudowire.entries().egress);
        }
        unlink(&old, ports, held, workers);
        if pseudowire.retire(&old) {
            self.unsettled.push(name.clone());
        }
    }

    pub(super) fn remove(
        &mut self,
        name: &Name,
        ports: &Ports,
        held: &mut Held,
        workers: &mut Workers,
    ) {
        if let Some(pseudowire) = self.by_name.swap_remove(name) {
            unlink(pseudowire.entries(), ports, held, workers);
        }
    }

    /// Moves a port's pseudowires into the tables that have replaced `old_port`, and removes those
    /// that have no place there. No circuit is emptied in the old tables, which workers still read.
    pub(super) fn follow_port(
        &mut self,
        index: PortIndex,
        old_port: &Port,
        ports: &Ports,
        tunnels: &mut Tunnels,
        workers: &mut Workers,
    ) -> Vec<Name> {
        let mut removed = Vec::new();
        for (name, pseudowire) in &mut self.by_name {
            let Entries { spec, ingress, egress } = pseudowire.entries();
            if spec.port != index {
                continue;
            }
            // It does not win back what another has taken from it.
            let circuit = ingress.is_linked(old_port.slots(spec.circuit)).then_some(spec.circuit);
            let label = spec.local_label.filter(|&label| workers.has_label(label, egress));
            let (Some(port), Ok(plan)) = (ports.get(index), Plan::new(name, spec.clone(), ports))
            else {
                if let Some(label) = label {
                    workers.unlink_label(label, egress);
                }
                removed.push(name.clone());
                continue;
            };
            let outdated = pseudowire.outdated_by_port(&plan);
            let tunnel = tunnels.bucket(plan.spec.peer, name);
            let old = pseudowire.update(&plan, outdated, tunnel, workers);
            if let Some(circuit) = circuit {
                let ingress = &pseudowire.entries().ingress;
                // A replaced entry must not number on past its successor until the tables change.
                if old_port.setup().media == port.setup().media {
                    ingress.link(old_port.slots(circuit), workers.defer_queue());
                } else {
                    for entry in old.ingress.iter() {
                        entry.common.set_open(false);
                    }
                }
                ingress.link(port.slots(circuit), workers.defer_queue());
            }
            if let Some(label) = label {
                workers.link_label(label, &pseudowire.entries().egress);
            }
            if pseudowire.retire(&old) {
                self.unsettled.push(name.clone());
            }
        }
        for name in &removed {
            self.by_name.swap_remove(name);
        }
        removed
    }

    pub(super) fn read_counters(
        &mut self,
        names: &[String],
        wait_for_workers: impl FnOnce(),
    ) -> Vec<PseudowireCounters> {
        let tally = |name: &String| self.get(name).map(Pseudowire::tally).unwrap_or_default();
        let tallies: Vec<_> = names.iter().map(tally).collect();
        if tallies.iter().any(|tally| tally.refused != Totals::default()) {
            wait_for_workers();
        }
        let mut counters = Vec::with_capacity(names.len());
        for (name, tally) in names.iter().zip(tallies) {
            counters.push(match self.by_name.get_mut(name.as_str()) {
                Some(pseudowire) if tally.refused != Totals::default() => {
                    pseudowire.net_of_refusals(tally)
                }
                _ => tally.counted,
            });
        }
        counters
    }

    pub(super) fn settle_counters(&mut self) {
        self.unsettled.retain(|name| {
            let Some(pseudowire) = self.by_name.get_mut(name) else { return false };
            pseudowire.settle();
            !pseudowire.is_settled()
        });
    }
}

fn unlink(entries: &Entries, ports: &Ports, held: &mut Held, workers: &mut Workers) {
    let Entries { spec, ingress, egress } = entries;
    held.vacate(spec.port, spec.circuit, ingress, ports, workers.defer_queue());
    if let Some(label) = spec.local_label {
        workers.unlink_label(label, egress);
    }
}
