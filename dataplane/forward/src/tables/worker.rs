//! The tables as one worker reads them.

use std::{
    net::Ipv4Addr,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use spanwire_model::{Circuit, DropReason, Label, MacAddress};

use crate::{
    Counter, PortIndex, PortSetup,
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
    pub(super) fn new(address: Ipv4Addr, ports: &[PortSetup]) -> Self {
        let ports = ports.iter().map(PortTable::new).collect();
        Self { labels: Slot::array(), ports, address, sources: Slot::default() }
    }

    #[inline]
    pub(crate) fn label(&self, label: Label) -> &Slot<LabelEntry> {
        &self.labels[label.get() as usize % LABELS]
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
    mac_key: AtomicU64,
    /// The pseudowire that takes what no other has.
    pub(crate) rest: Slot<Ingress>,
    vlans: Box<[Slot<Ingress>; VLANS]>,
    pub(crate) drops: [Counter; DropReason::COUNT],
}

impl PortTable {
    fn new(setup: &PortSetup) -> Self {
        Self {
            setup: setup.clone(),
            mac_key: AtomicU64::default(),
            rest: Slot::default(),
            vlans: Slot::array(),
            drops: std::array::from_fn(|_| Counter::default()),
        }
    }

    #[inline]
    pub(crate) fn mac_key(&self) -> u64 {
        self.mac_key.load(Relaxed)
    }

    pub(super) fn set_mac(&self, mac: MacAddress) {
        let mut start = [0; 8];
        start[..6].copy_from_slice(&mac.0);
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
        }
    }
}
