//! Pseudowires: their entries in each direction, and counts that outlast those entries.

use std::{
    net::Ipv4Addr,
    sync::{
        Arc,
        atomic::{AtomicBool, AtomicU16, AtomicU32, Ordering::Relaxed},
    },
};

use spanwire_model::{
    Circuit, Label, Media, Mtu, Name, PseudowireType, TypeOptions, VlanId, config::Role,
};

use super::{Refusal, Tables, copies::Copies};
use crate::{
    PlayOut, PortIndex, PortLink, PseudowireCounters, WorkerIndex,
    encapsulation::{self, Annex, Encapsulation},
    entry::{Common, Egress, Framing, Ingress, LabelEntry, PseudowireEntry},
    meter::{Tally, Totals},
    mpls::StackEntry,
    sequence::Sequence,
};

/// How one pseudowire should forward.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PseudowireSpec {
    pub kind: PseudowireType,
    pub port: PortIndex,
    pub circuit: Circuit,
    /// Names the tunnel.
    pub peer: Ipv4Addr,
    pub mtu: Mtu,
    pub control_word: bool,
    pub sequencing: bool,
    pub local_label: Option<Label>,
    pub remote_label: Option<Label>,
    /// Changes when the peer maps anew, even with the same label, so that numbering restarts.
    pub mapping_serial: u32,
    /// The VLAN ID that the peer wants on tagged frames.
    pub requested_vlan: Option<VlanId>,
    pub options: TypeOptions,
    /// A pseudowire that is down still holds its circuit, or its frames would fall to the
    /// customer who has the rest of the port.
    pub forwarding: bool,
}

impl PseudowireSpec {
    fn framing(&self) -> Framing {
        // The TDM types always number their packets, and in their own way.
        match (self.control_word, self.sequencing && !self.kind.is_tdm()) {
            (false, _) => Framing::Bare,
            (true, false) => Framing::ControlWord,
            (true, true) => Framing::Sequenced,
        }
    }

    /// Numbers belong to one of the workers that receive the direction's packets, so that they
    /// usually need no handing over.
    fn sequence_owner(&self, name: &Name, receivers: &[WorkerIndex]) -> Option<WorkerIndex> {
        let owner = spanwire_model::path_of_bucket(receivers, name.path_bucket());
        (self.framing() == Framing::Sequenced).then(|| owner.copied().unwrap_or(0))
    }

    /// An ATM port's MTU limits its buffers of cells, and not the SDUs that they make up.
    fn egress_mtu(&self, link: PortLink) -> u16 {
        if self.kind.media() == [Media::Atm] {
            self.mtu.get()
        } else {
            self.mtu.get().min(link.mtu)
        }
    }

    /// Only what the ingress entries are built from.
    fn for_ingress(&self) -> Self {
        Self { local_label: None, forwarding: false, ..self.clone() }
    }

    /// Only what the egress entries are built from.
    fn for_egress(&self) -> Self {
        Self {
            remote_label: None,
            mapping_serial: 0,
            requested_vlan: None,
            forwarding: false,
            ..self.clone()
        }
    }
}

pub(super) struct Record {
    spec: PseudowireSpec,
    ingress: Copies<Ingress>,
    egress: Copies<LabelEntry>,
    annex: Option<Arc<Annex>>,
    past: Option<Box<Past>>,
}

impl Record {
    pub(super) fn spec(&self) -> &PseudowireSpec {
        &self.spec
    }

    fn tally(&self) -> Tally {
        let mut tally = Tally::default();
        if let Some(past) = &self.past {
            tally.clone_from(&past.totals);
            past.retiring.iter().for_each(|entry| entry.add_to(&mut tally));
        }
        self.ingress.0.iter().for_each(|entry| entry.add_to(&mut tally));
        self.egress.0.iter().for_each(|entry| entry.add_to(&mut tally));
        tally
    }
}

/// What replaced entries counted.
#[derive(Default)]
struct Past {
    totals: Tally,
    /// The counts last given out, once a port has refused anything.
    floor: Totals,
    /// Entries that a worker may still hold.
    retiring: Vec<Arc<dyn PseudowireEntry>>,
}

impl<T: PseudowireEntry> Copies<T> {
    fn commons(&self) -> impl Iterator<Item = &Common> {
        self.0.iter().filter_map(|entry| entry.common())
    }

    pub(super) fn set_open(&self, open: bool) {
        self.commons()
            .for_each(|common| common.open.store(open && common.owner.is_none(), Relaxed));
    }

    /// The copy that has the sequence number, if the numbering is to go on.
    fn numbering(&self, goes_on: bool) -> Option<&Common> {
        self.commons().find(|common| goes_on && common.owner.is_none())
    }

    fn retire(self, past: &mut Option<Box<Past>>) {
        for entry in self.0 {
            past.get_or_insert_default().retiring.push(entry);
        }
    }
}

/// Where an ingress entry's successor starts. A worker may yet send some with the old one, and the
/// peer would drop repeated numbers, whereas it takes a gap. An entry that has numbered nothing
/// leaves none, or gaps would add up until they looked like a step back.
fn number_after(old: &Common) -> u16 {
    const GAP: u16 = 4096;
    if old.framing == Framing::Sequenced && old.meter.packets.get() != 0 {
        Sequence::after(old.sequence.next().wrapping_add(GAP - 1))
    } else {
        old.sequence.next()
    }
}

impl Tables {
    /// Makes or changes a pseudowire. A direction that has not changed keeps its entries.
    pub fn set_pseudowire(&mut self, name: &Name, spec: PseudowireSpec) -> Result<(), Refusal> {
        let [inward, outward] = self.check_pseudowire(&spec)?;
        let mut record = self.pseudowires.swap_remove(name).unwrap_or_else(|| Record {
            spec: spec.clone(),
            ingress: Copies::default(),
            egress: Copies::default(),
            annex: None,
            past: None,
        });
        let old = std::mem::replace(&mut record.spec, spec.clone());
        record.annex = encapsulation::annex(&spec, record.annex.as_ref());
        let (mut old_ingress, mut old_egress) = (Copies::default(), Copies::default());
        if record.ingress.0.is_empty() || old.for_ingress() != spec.for_ingress() {
            let same_mapping =
                (old.remote_label, old.mapping_serial) == (spec.remote_label, spec.mapping_serial);
            let next = record.ingress.numbering(same_mapping).map_or(Sequence::FIRST, number_after);
            let entries = self.build_ingress(name, &record, inward, next);
            old_ingress = std::mem::replace(&mut record.ingress, entries);
        }
        if record.egress.0.is_empty() || old.for_egress() != spec.for_egress() {
            let numbering = record.egress.numbering(old.local_label == spec.local_label);
            let next = numbering.map_or(Sequence::FIRST, |common| common.sequence.next());
            let entries = self.build_egress(name, &record, outward, next);
            old_egress = std::mem::replace(&mut record.egress, entries);
        }
        for entry in &record.ingress.0 {
            entry.local_label.store(spec.local_label.map_or(0, Label::get), Relaxed);
        }
        record.ingress.set_open(spec.forwarding);
        record.egress.set_open(spec.forwarding);

        // New before old, so that a slot that both use is never empty.
        self.link_pseudowire(&spec, &record.ingress, &record.egress);
        self.unlink_pseudowire(&old, &old_ingress, &old_egress);
        let settled =
            |record: &Record| record.past.as_ref().is_none_or(|past| past.retiring.is_empty());
        let was_settled = settled(&record);
        old_ingress.retire(&mut record.past);
        old_egress.retire(&mut record.past);
        if was_settled && !settled(&record) {
            self.unsettled.push(name.clone());
        }
        self.pseudowires.insert(name.clone(), record);
        Ok(())
    }

    pub fn remove_pseudowire(&mut self, name: &Name) {
        if let Some(record) = self.pseudowires.swap_remove(name) {
            self.unlink_pseudowire(&record.spec, &record.ingress, &record.egress);
        }
    }

    pub fn pseudowire(&self, name: &str) -> Option<&PseudowireSpec> {
        self.pseudowires.get(name).map(Record::spec)
    }

    pub fn pseudowire_counters(&self, name: &str) -> Option<PseudowireCounters> {
        Some(self.pseudowires.get(name)?.tally().net(&mut Totals::default()))
    }

    /// Like [`pseudowire_counters`](Self::pseudowire_counters), for counts that must never fall.
    ///
    /// A worker counts a packet before it learns that the port refuses it. So where ports refuse
    /// any, `wait_for_workers` is called, and the refusals are read again.
    pub fn read_counters(
        &mut self,
        names: &[String],
        wait_for_workers: impl FnOnce(),
    ) -> Vec<PseudowireCounters> {
        let tally = |name: &String| self.pseudowires.get(name.as_str()).map(Record::tally);
        let tallies: Vec<_> = names.iter().map(|name| tally(name).unwrap_or_default()).collect();
        if tallies.iter().any(|tally| tally.refused != Totals::default()) {
            wait_for_workers();
        }
        let net =
            |(name, mut tally): (&String, Tally)| match self.pseudowires.get_mut(name.as_str()) {
                Some(record) if tally.refused != Totals::default() => {
                    tally.refused = record.tally().refused;
                    tally.net(&mut record.past.get_or_insert_default().floor)
                }
                _ => tally.counted,
            };
        names.iter().zip(tallies).map(net).collect()
    }

    /// Whether any pseudowire has a circuit that one has had.
    pub fn is_taken(&self, port: PortIndex, circuit: Circuit) -> bool {
        self.workers
            .first()
            .and_then(|worker| worker.ports.get(usize::from(port)))
            .is_some_and(|port| !port.circuit(circuit).is_empty())
            && !self.held.contains(port, circuit)
    }

    /// For a TDM pseudowire.
    pub fn play_out(&self, name: &str) -> Option<PlayOut> {
        if let Annex::Tdm(shared) = &**self.pseudowires.get(name)?.annex.as_ref()? {
            Some(shared.read())
        } else {
            None
        }
    }

    /// Returns the work into the core and out of it.
    fn check_pseudowire(&self, spec: &PseudowireSpec) -> Result<[Encapsulation; 2], Refusal> {
        let port = self.ports.get(usize::from(spec.port)).map(|(setup, _)| setup);
        let port = port
            .filter(|port| port.role == Role::Attachment)
            .ok_or(Refusal("the port is not an attachment port"))?;
        let labels = [spec.local_label, spec.remote_label];
        if labels.iter().flatten().any(|label| label.is_reserved()) {
            Err(Refusal("labels below 16 are reserved"))
        } else if spec.forwarding && labels.contains(&None) {
            Err(Refusal("forwarding needs both labels"))
        } else if spec.kind.requires_control_word() && !spec.control_word {
            Err(Refusal("the type needs a control word"))
        } else {
            encapsulation::choose(spec, port)
        }
    }

    /// One part for each worker. `owner` has the direction's state, if there is any.
    fn commons(
        &self,
        spec: &PseudowireSpec,
        owner: Option<WorkerIndex>,
        next_number: u16,
    ) -> impl Iterator<Item = Common> + use<> {
        let framing = spec.framing();
        (0..).take(self.workers.len()).map(move |worker: WorkerIndex| Common {
            meter: Default::default(),
            sequence: Sequence::starting_at(next_number),
            open: AtomicBool::new(false),
            owner: owner.filter(|&owner| owner != worker),
            framing,
        })
    }

    fn build_ingress(
        &mut self,
        name: &Name,
        record: &Record,
        encapsulation: Encapsulation,
        next: u16,
    ) -> Copies<Ingress> {
        let spec = &record.spec;
        let tunnel = self.tunnels.entry(spec.peer).or_default().buckets[name.path_bucket()].clone();
        let (port, _) = &self.ports[usize::from(spec.port)];
        let owner = match port.media {
            Media::Atm | Media::Tdm => Some(port.pollers.first().copied().unwrap_or(0)),
            _ => spec.sequence_owner(name, &port.pollers),
        };
        // Without a label the entry stays closed, so this one is never sent.
        let label = StackEntry::new(spec.remote_label.unwrap_or(Label::MAX)).at_bottom();
        let entry = |common| Ingress {
            common,
            tunnel: tunnel.clone(),
            label,
            local_label: AtomicU32::new(0),
            mtu: spec.mtu.get(),
            encapsulation,
            assembly: Default::default(),
            annex: record.annex.clone(),
            drops: Default::default(),
        };
        self.commons(spec, owner, next).map(entry).collect()
    }

    fn build_egress(
        &self,
        name: &Name,
        record: &Record,
        encapsulation: Encapsulation,
        next: u16,
    ) -> Copies<LabelEntry> {
        let spec = &record.spec;
        if spec.local_label.is_none() {
            return Copies::default();
        }
        let (port, link) = &self.ports[usize::from(spec.port)];
        let cores = self.ports.iter().filter(|(setup, _)| setup.role == Role::Core);
        let pollers: Vec<_> = cores.flat_map(|(setup, _)| setup.pollers.iter().copied()).collect();
        let owner = match port.media {
            Media::Tdm => Some(port.pollers.first().copied().unwrap_or(0)),
            _ => spec.sequence_owner(name, &pollers),
        };
        let entry = |common| {
            LabelEntry::Pseudowire(Egress {
                common,
                mtu: AtomicU16::new(spec.egress_mtu(*link)),
                port: spec.port,
                encapsulation,
                unchecked_numbers: Default::default(),
                resynchroniser: Default::default(),
                annex: record.annex.clone(),
                drops: Default::default(),
            })
        };
        self.commons(spec, owner, next).map(entry).collect()
    }

    fn link_pseudowire(
        &mut self,
        spec: &PseudowireSpec,
        ingress: &Copies<Ingress>,
        egress: &Copies<LabelEntry>,
    ) {
        ingress.link(
            &self.workers,
            |worker| worker.circuit(spec.port, spec.circuit),
            &mut self.graveyard,
        );
        self.held.forget(spec.port, spec.circuit);
        if let Some(label) = spec.local_label {
            egress.link(&self.workers, |worker| worker.label(label), &mut self.graveyard);
        }
    }

    fn unlink_pseudowire(
        &mut self,
        spec: &PseudowireSpec,
        ingress: &Copies<Ingress>,
        egress: &Copies<LabelEntry>,
    ) {
        self.held.vacate(spec.port, spec.circuit, ingress, &self.workers, &mut self.graveyard);
        if let Some(label) = spec.local_label {
            egress.unlink(&self.workers, |worker| worker.label(label), &mut self.graveyard);
        }
    }

    pub(super) fn limit_pseudowires(&self, port: PortIndex, link: PortLink) {
        for record in self.pseudowires.values().filter(|record| record.spec.port == port) {
            for egress in record.egress.0.iter().filter_map(|entry| entry.egress()) {
                egress.mtu.store(record.spec.egress_mtu(link), Relaxed);
            }
        }
    }

    /// Takes the final counts from replaced entries that nothing else refers to any more.
    pub(super) fn settle_counters(&mut self) {
        self.unsettled.retain(|name| {
            let Some(record) = self.pseudowires.get_mut(name) else { return false };
            let Some(past) = &mut record.past else { return false };
            for entry in past.retiring.extract_if(.., |entry| Arc::get_mut(entry).is_some()) {
                entry.add_to(&mut past.totals);
            }
            if !past.retiring.is_empty() {
                return true;
            }
            past.retiring = Vec::new();
            if past.totals == Tally::default() && past.floor == Totals::default() {
                record.past = None;
            }
            false
        });
    }
}
