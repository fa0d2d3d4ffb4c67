//! The tables as one worker reads them.

use std::{
    net::Ipv4Addr,
    sync::atomic::{AtomicU16, AtomicU64, Ordering::Relaxed},
};

use spanwire_model::{Circuit, DropReason, Label, MacAddress, Media, VlanId};

use super::sparse::Sparse;
use crate::{
    Counter, PortIndex, PortLink, PortSetup, WorkerIndex,
    cell::Header,
    core_side::destination_key,
    encapsulation::ethernet::Tag,
    entry::{Ingress, LabelEntry},
    ip_tunnel::Sources,
    slot::{Epoch, Slot},
};

const LABELS: usize = Label::MAX.get() as usize + 1;
const VLANS: usize = 4096;

/// One worker's copy of the tables.
pub struct WorkerTables {
    labels: Box<[Slot<LabelEntry>; LABELS]>,
    pub(crate) ports: Box<[PortTable]>,
    /// Where IP tunnels end.
    pub(crate) address: Ipv4Addr,
    pub(crate) sources: Slot<Sources>,
}

impl WorkerTables {
    pub(super) fn new(worker: WorkerIndex, address: Ipv4Addr, ports: &[PortSetup]) -> Self {
        let ports =
            (0..).zip(ports).map(|(index, setup)| PortTable::new(index, setup, worker)).collect();
        Self { labels: Slot::array(), ports, address, sources: Slot::default() }
    }

    #[inline]
    pub(crate) fn label(&self, label: Label) -> &Slot<LabelEntry> {
        &self.labels[label.get() as usize % LABELS]
    }

    pub(super) fn circuit(&self, port: PortIndex, circuit: Circuit) -> &Slot<Ingress> {
        self.ports[usize::from(port)].circuit(circuit)
    }

    /// The VLAN that selects the pseudowire of a frame on an Ethernet attachment port. None for
    /// the pseudowire that has the rest of the port, whatever tags its frames have.
    #[inline]
    pub fn circuit_vlan(&self, port: PortIndex, frame: &[u8]) -> Option<VlanId> {
        let table = self.ports.get(usize::from(port))?;
        let tag = Tag::outermost(frame).ok()??;
        if tag.ethertype() != table.setup.vlan_ethertype
            || table.vlans[usize::from(tag.vlan())].is_empty()
        {
            return None;
        }
        VlanId::new(tag.vlan()).ok()
    }

    /// Counts frames that this worker dropped outside the forwarder.
    pub fn count_drops(&self, port: PortIndex, reason: DropReason, frames: usize) {
        if let Some(table) = self.ports.get(usize::from(port)) {
            table.drops[reason as usize].add(frames);
        }
    }
}

#[repr(align(64))]
pub(crate) struct PortTable {
    pub(crate) setup: PortSetup,
    pub(crate) index: PortIndex,
    /// The first worker to receive from the port, if that is another one.
    pub(crate) owner: Option<WorkerIndex>,
    mac_key: AtomicU64,
    mtu: AtomicU16,
    /// The pseudowire that takes what no other has.
    pub(crate) rest: Slot<Ingress>,
    /// By VLAN ID, or by VPI: both have twelve bits.
    vlans: Box<[Slot<Ingress>; VLANS]>,
    /// By DLCI, or by VPI and VCI.
    pub(crate) circuits: Sparse,
    pub(crate) drops: [Counter; DropReason::COUNT],
}

impl PortTable {
    fn new(index: PortIndex, setup: &PortSetup, worker: WorkerIndex) -> Self {
        Self {
            setup: setup.clone(),
            index,
            owner: Some(setup.pollers.first().copied().unwrap_or(0))
                .filter(|&owner| owner != worker),
            mac_key: AtomicU64::default(),
            mtu: AtomicU16::default(),
            circuits: Sparse::new(match setup.media {
                Media::FrameRelay => 23,
                Media::Atm => 28,
                _ => 0,
            }),
            rest: Slot::default(),
            vlans: Slot::array(),
            drops: std::array::from_fn(|_| Counter::default()),
        }
    }

    #[inline]
    pub(crate) fn mac_key(&self) -> u64 {
        self.mac_key.load(Relaxed)
    }

    pub(crate) fn mac(&self) -> MacAddress {
        let [_, _, mac @ ..] = self.mac_key().to_le_bytes();
        MacAddress(mac)
    }

    #[inline]
    pub(crate) fn mtu(&self) -> usize {
        self.mtu.load(Relaxed).into()
    }

    #[inline]
    pub(crate) fn count_drop(&self, reason: DropReason) {
        self.drops[reason as usize].add(1);
    }

    #[inline]
    fn channel_or_path<'a>(&'a self, circuit: Header, epoch: &'a Epoch) -> Option<&'a Ingress> {
        self.circuits
            .get(circuit.0 >> 4, epoch)
            .or_else(|| self.vlans[usize::from(circuit.vpi())].get(epoch))
    }

    /// The pseudowire that takes cells with this VPI and VCI.
    #[inline]
    pub(crate) fn cell_entry<'a>(
        &'a self,
        circuit: Header,
        epoch: &'a Epoch,
    ) -> Option<&'a Ingress> {
        self.channel_or_path(circuit, epoch).or_else(|| self.rest.get(epoch))
    }

    /// Whether cells with this VPI and VCI are not for the pseudowire that has the rest.
    #[inline]
    pub(crate) fn is_taken(&self, circuit: Header, epoch: &Epoch) -> bool {
        self.channel_or_path(circuit, epoch).is_some() || (self.setup.ilmi && circuit.0 == 16 << 4)
    }

    pub(super) fn set_link(&self, link: PortLink) {
        self.mtu.store(link.mtu, Relaxed);
        let mut start = [0; 8];
        start[..6].copy_from_slice(&link.mac.0);
        self.mac_key.store(destination_key(start), Relaxed);
    }

    /// The pseudowire that `tag` selects.
    #[inline]
    pub(crate) fn vlan_entry<'a>(&'a self, tag: Tag, epoch: &'a Epoch) -> Option<&'a Ingress> {
        if tag.ethertype() != self.setup.vlan_ethertype {
            return None;
        }
        self.vlans[usize::from(tag.vlan())].get(epoch)
    }

    pub(super) fn circuit(&self, circuit: Circuit) -> &Slot<Ingress> {
        match circuit {
            Circuit::Port => &self.rest,
            Circuit::Vlan(vlan) => &self.vlans[usize::from(vlan.get())],
            Circuit::Path(vpi) => &self.vlans[usize::from(vpi.get())],
            Circuit::Dlci(dlci) => self.circuits.slot(dlci.get()),
            Circuit::Channel(..) => self.circuits.slot(Header::of(circuit).0 >> 4),
        }
    }
}
