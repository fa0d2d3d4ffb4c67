//! Labels that belong to tunnels rather than pseudowires.

use spanwire_model::Label;

use super::{Refusal, Tables, copies::Copies};
use crate::{NextHop, Onward, entry::LabelEntry, transit::Transit};

/// What to do with a packet that has a tunnel's label on top.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum LabelAction {
    /// The tunnel ends here.
    Pop,
    /// Send it on, over one of these equal-cost hops.
    Transit(Vec<(NextHop, Onward)>),
}

pub(super) struct Record {
    action: LabelAction,
    entries: Copies<LabelEntry>,
    /// What entries since replaced had counted.
    earlier_packets: u64,
}

impl Record {
    fn packets(&self) -> u64 {
        let counted = self.entries.0.iter().map(|entry| match &**entry {
            LabelEntry::Transit(transit) => transit.meter.packets.get(),
            LabelEntry::Pop | LabelEntry::Pseudowire(_) => 0,
        });
        self.earlier_packets + counted.sum::<u64>()
    }
}

impl Tables {
    pub fn set_label(&mut self, label: Label, action: LabelAction) -> Result<(), Refusal> {
        if label.is_reserved() {
            return Err(Refusal("labels below 16 are reserved"));
        }
        match self.labels.get(&label) {
            Some(record) if record.action == action => {
                record.entries.link(
                    &self.workers,
                    |worker| worker.label(label),
                    &mut self.graveyard,
                );
                Ok(())
            }
            _ => self.build_label(label, action),
        }
    }

    pub fn remove_label(&mut self, label: Label) {
        if let Some(record) = self.labels.remove(&label) {
            record.entries.unlink(&self.workers, |worker| worker.label(label), &mut self.graveyard);
        }
    }

    /// How many packets were sent on under a transit label.
    pub fn transit_packets(&self, label: Label) -> Option<u64> {
        self.labels.get(&label).map(Record::packets)
    }

    fn build_label(&mut self, label: Label, action: LabelAction) -> Result<(), Refusal> {
        let build = |_| match &action {
            LabelAction::Pop => Ok(LabelEntry::Pop),
            LabelAction::Transit(hops) => {
                let hops = hops.iter().map(|&(hop, onward)| Ok((hop, self.link_of(hop)?, onward)));
                let hops: Vec<_> = hops.collect::<Result<_, _>>()?;
                Ok(LabelEntry::Transit(Transit::new(hops.into_iter())))
            }
        };
        let entries: Copies<_> = self.workers.iter().map(build).collect::<Result<_, _>>()?;
        entries.link(&self.workers, |worker| worker.label(label), &mut self.graveyard);
        let earlier_packets = self.transit_packets(label).unwrap_or(0);
        self.labels.insert(label, Record { action, entries, earlier_packets });
        Ok(())
    }

    pub(super) fn rebuild_labels(&mut self) {
        let linked = |(label, record): &(&Label, &Record)| {
            record.entries.is_linked(&self.workers, |worker| worker.label(**label))
        };
        let records = self.labels.iter().filter(linked);
        let records: Vec<_> =
            records.map(|(&label, record)| (label, record.action.clone())).collect();
        for (label, action) in records {
            // It was accepted once, and ports keep their roles.
            let _ = self.build_label(label, action);
        }
    }
}
