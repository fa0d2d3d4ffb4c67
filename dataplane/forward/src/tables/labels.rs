//! Labels that belong to tunnels rather than pseudowires.

use std::collections::HashMap;

use spanwire_model::Label;

use super::{copies::Copies, ports::Ports, workers::Workers};
use crate::{
    entry::{label::LabelEntry, transit::Transit},
    spec::{NextHop, Onward, PortIndex, Refusal},
};

/// What to do with a packet that has a tunnel's label on top.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LabelAction {
    /// The tunnel ends here.
    Pop,
    /// Send it on, over one of these equal-cost hops.
    Transit(Vec<(NextHop, Onward)>),
}

struct Record {
    action: LabelAction,
    entries: Copies<LabelEntry>,
    /// What entries since replaced had counted.
    earlier_packets: u64,
}

impl Record {
    fn packets(&self) -> u64 {
        let counted = self.entries.iter().map(|entry| match &**entry {
            LabelEntry::Transit(transit) => transit.meter.packets.get(),
            LabelEntry::Pop | LabelEntry::Pseudowire(_) => 0,
        });
        self.earlier_packets + counted.sum::<u64>()
    }
}

#[derive(Default)]
pub(super) struct Labels(HashMap<Label, Record>);

impl Labels {
    pub(super) fn set(
        &mut self,
        label: Label,
        action: LabelAction,
        ports: &Ports,
        workers: &mut Workers,
    ) -> Result<(), Refusal> {
        if label.is_reserved() {
            return Err(Refusal("labels below 16 are reserved"));
        }
        if let Some(record) = self.0.get(&label)
            && record.action == action
        {
            workers.link_label(label, &record.entries);
            return Ok(());
        }
        let entries = build(&action, ports, workers)?;
        workers.link_label(label, &entries);
        let earlier_packets = self.packets(label).unwrap_or(0);
        self.0.insert(label, Record { action, entries, earlier_packets });
        Ok(())
    }

    pub(super) fn remove(&mut self, label: Label, workers: &mut Workers) {
        if let Some(record) = self.0.remove(&label) {
            workers.unlink_label(label, &record.entries);
        }
    }

    pub(super) fn packets(&self, label: Label) -> Option<u64> {
        self.0.get(&label).map(Record::packets)
    }

    /// Builds the hops through a port again, or removes them if it is no longer a core port.
    pub(super) fn follow_port(&mut self, port: PortIndex, ports: &Ports, workers: &mut Workers) {
        for (&label, record) in &mut self.0 {
            let LabelAction::Transit(hops) = &mut record.action else { continue };
            if hops.iter().all(|(hop, _)| hop.port != port) {
                continue;
            }
            hops.retain(|&(hop, _)| ports.link_to(hop).is_ok());
            let Ok(entries) = build(&record.action, ports, workers) else { continue };
            if workers.has_label(label, &record.entries) {
                workers.link_label(label, &entries);
            }
            record.earlier_packets = record.packets();
            record.entries = entries;
        }
    }
}

fn build(
    action: &LabelAction,
    ports: &Ports,
    workers: &Workers,
) -> Result<Copies<LabelEntry>, Refusal> {
    let LabelAction::Transit(hops) = action else {
        return Ok(workers.indices().map(|_| LabelEntry::Pop).collect());
    };
    let mut linked = Vec::new();
    for &(hop, onward) in hops {
        linked.push((hop, ports.link_to(hop)?, onward));
    }
    let entry = |_| LabelEntry::Transit(Transit::new(linked.iter().copied()));
    Ok(workers.indices().map(entry).collect())
}
