//! Cleared counters. The workers' own only ever rise, so clearing notes where they stood.

use std::{
    collections::{BTreeMap, HashMap},
    time::SystemTime,
};

use spanwire_api::v1::{Port, PortCounters, Pseudowire, PseudowireCounters};
use spanwire_model::{Name, config};
use spanwire_router::Change;

/// A message with totals in it.
trait Counters {
    fn totals(&mut self) -> (Vec<&mut u64>, &mut BTreeMap<String, u64>);
}

impl Counters for PseudowireCounters {
    fn totals(&mut self) -> (Vec<&mut u64>, &mut BTreeMap<String, u64>) {
        let mut totals = vec![
            &mut self.tx_packets,
            &mut self.tx_bytes,
            &mut self.rx_packets,
            &mut self.rx_bytes,
            &mut self.unchecked_sequence_numbers,
        ];
        if let Some(buffer) = &mut self.play_out {
            totals.extend([
                &mut buffer.lost_packets,
                &mut buffer.late_packets,
                &mut buffer.reordered_packets,
                &mut buffer.underruns,
                &mut buffer.overruns,
            ]);
        }
        (totals, &mut self.drops)
    }
}

impl Counters for PortCounters {
    fn totals(&mut self) -> (Vec<&mut u64>, &mut BTreeMap<String, u64>) {
        let Self { rx_packets, rx_bytes, tx_packets, tx_bytes, drops, .. } = self;
        (vec![rx_packets, rx_bytes, tx_packets, tx_bytes], drops)
    }
}

struct Baseline {
    time: SystemTime,
    totals: Box<[u64]>,
    drops: Box<[(String, u64)]>,
}

impl Baseline {
    fn of(mut counters: impl Counters) -> Self {
        let (totals, drops) = counters.totals();
        Self {
            time: SystemTime::now(),
            totals: totals.into_iter().map(|total| *total).collect(),
            drops: std::mem::take(drops).into_iter().collect(),
        }
    }

    fn subtract_from(&mut self, counters: &mut impl Counters) {
        let (totals, drops) = counters.totals();
        for (total, base) in totals.into_iter().zip(&mut self.totals) {
            subtract(total, base);
        }
        for (reason, base) in &mut self.drops {
            subtract(drops.entry(reason.clone()).or_default(), base);
        }
        drops.retain(|_, count| *count != 0);
    }
}

/// A total below its baseline has started again by itself, as a resized jitter buffer's do.
fn subtract(total: &mut u64, base: &mut u64) {
    match total.checked_sub(*base) {
        Some(since) => *total = since,
        None => *base = 0,
    }
}

#[derive(Default)]
pub(crate) struct Baselines {
    pseudowires: HashMap<Name, Baseline>,
    ports: HashMap<String, Baseline>,
}

impl Baselines {
    pub(crate) fn clear_pseudowire(&mut self, name: Name, totals: PseudowireCounters) {
        self.pseudowires.insert(name, Baseline::of(totals));
    }

    pub(crate) fn clear_port(&mut self, name: String, totals: PortCounters) {
        self.ports.insert(name, Baseline::of(totals));
    }

    pub(crate) fn forget_deleted(&mut self, change: &Change) {
        if self.pseudowires.is_empty() {
            return;
        }
        for (name, _) in change.pseudowires.iter().filter(|(_, wanted)| wanted.is_none()) {
            self.pseudowires.remove(name);
        }
    }

    pub(crate) fn keep_ports(&mut self, ports: &[config::Port]) {
        self.ports.retain(|name, _| ports.iter().any(|port| port.name.as_str() == name));
    }

    pub(crate) fn adjust_pseudowire(&mut self, pseudowire: &mut Pseudowire) {
        if let Some(baseline) = self.pseudowires.get_mut(pseudowire.name.as_str())
            && let Some(state) = &mut pseudowire.state
            && let Some(counters) = &mut state.counters
        {
            baseline.subtract_from(counters);
            state.counters_clear_time = Some(baseline.time.into());
        }
    }

    pub(crate) fn adjust_port(&mut self, port: &mut Port) {
        if let Some((baseline, counters)) =
            self.ports.get_mut(&port.name).zip(port.counters.as_mut())
        {
            baseline.subtract_from(counters);
            port.counters_clear_time = Some(baseline.time.into());
        }
    }
}
