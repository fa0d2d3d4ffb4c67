//! The writer's side of the tables.
//!
//! Updates say what should be, so repeating one changes nothing, and their order does not matter
//! to the result: the last to ask for a label or a circuit has it, and an entry removes only
//! itself. For the states on the way, see [`Tables::hold_circuits`].

mod copies;
mod held;
mod labels;
mod pseudowires;
mod selector;
mod sparse;
mod tunnels;
mod worker;

use std::{
    collections::{BTreeMap, HashMap},
    net::Ipv4Addr,
    sync::Arc,
};

use indexmap::IndexMap;
pub use labels::LabelAction;
pub use pseudowires::PseudowireSpec;
pub use selector::Selector;
use spanwire_model::{DropReason, Label, MacAddress, Media, Name, VlanId, config::Role};
pub use tunnels::TunnelSpec;
pub(crate) use worker::PortTable;
pub use worker::WorkerTables;

use crate::{NextHop, PortIndex, WorkerIndex, entry::LabelEntry, slot::Graveyard};

/// What is fixed about a port.
#[derive(Clone, Debug)]
pub struct PortSetup {
    pub role: Role,
    pub media: Media,
    /// The VLAN that a core port lives in.
    pub vlan: Option<VlanId>,
    /// The Ethertype of the tags that select a service on an attachment port.
    pub vlan_ethertype: u16,
    /// Whether the kernel gets this core port's frames only by way of us.
    pub has_twin: bool,
    /// Frame Relay addresses are sent in four bytes, even where two would do.
    pub long_addresses: bool,
    /// A cell's first four bits are not part of its VPI.
    pub flow_control_field: bool,
    pub check_aal5_crc: bool,
    /// VC 0/16 goes to the line protocols.
    pub ilmi: bool,
    /// The workers that receive from it.
    pub pollers: Vec<WorkerIndex>,
}

impl PortSetup {
    /// The bits of a cell's header that name its circuit.
    #[inline]
    pub(crate) fn circuit_mask(&self) -> u32 {
        if self.flow_control_field { 0x0fff_fff0 } else { 0xffff_fff0 }
    }
}

/// What can change about a port.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortLink {
    pub mac: MacAddress,
    pub mtu: u16,
}

/// An update that does not fit this router's ports. It changed nothing.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Refusal(pub(crate) &'static str);

/// The forwarding tables of all workers. An update costs the same however large they are.
pub struct Tables {
    address: Ipv4Addr,
    ports: Vec<(PortSetup, PortLink)>,
    workers: Vec<Arc<WorkerTables>>,
    /// A hash map would keep as many empty places for these large records as full ones.
    pseudowires: IndexMap<Name, pseudowires::Record>,
    tunnels: HashMap<Ipv4Addr, tunnels::Record>,
    labels: HashMap<Label, labels::Record>,
    /// Pseudowires with replaced entries that a worker may still be counting in.
    unsettled: Vec<Name>,
    held: held::Held,
    graveyard: Graveyard,
}

impl Tables {
    /// Tables that know only the explicit null labels. IP tunnels end at `address`.
    pub fn new(address: Ipv4Addr, ports: &[PortSetup], workers: usize) -> Self {
        let workers: Vec<_> = (0..)
            .take(workers)
            .map(|worker| Arc::new(WorkerTables::new(worker, address, ports)))
            .collect();
        let mut graveyard = Graveyard::default();
        for worker in &workers {
            for label in [Label::EXPLICIT_NULL, Label::IPV6_EXPLICIT_NULL] {
                worker.label(label).set(Some(Arc::new(LabelEntry::Pop)), &mut graveyard);
            }
        }
        Self {
            address,
            ports: ports.iter().map(|setup| (setup.clone(), PortLink::default())).collect(),
            workers,
            pseudowires: IndexMap::new(),
            tunnels: HashMap::new(),
            labels: HashMap::new(),
            unsettled: Vec::new(),
            held: held::Held::default(),
            graveyard,
        }
    }

    /// What each worker reads.
    pub fn workers(&self) -> &[Arc<WorkerTables>] {
        &self.workers
    }

    /// Follows a port's address and MTU into every entry that was built from them.
    pub fn set_port_link(&mut self, port: PortIndex, link: PortLink) {
        let Some((setup, known)) = self.ports.get_mut(usize::from(port)) else { return };
        if std::mem::replace(known, link) == link {
            return;
        }
        for worker in &self.workers {
            worker.ports[usize::from(port)].set_link(link);
        }
        if setup.role == Role::Core {
            self.rebuild_tunnels();
            self.rebuild_labels();
        } else {
            self.limit_pseudowires(port, link);
        }
    }

    /// Begins a change of several pseudowires, or goes on with one. From now on a circuit that is
    /// given up carries nothing, instead of falling to the rest of its port or path. If pseudowires
    /// are also set in the order of their circuits' `nesting`, no state on the way misdelivers.
    pub fn hold_circuits(&mut self) {
        self.held.begin();
    }

    /// Ends the change. A worker may still be using an entry that the change replaced, so
    /// `wait_for_workers` is called before any circuit is let go.
    pub fn release_circuits(&mut self, wait_for_workers: impl FnOnce()) {
        if !self.held.is_empty() {
            wait_for_workers();
        }
        self.held.release(&self.workers, &mut self.graveyard);
    }

    /// Frees what workers have let go of. Call it after updates, and now and then.
    pub fn tidy(&mut self) {
        self.graveyard.collect();
        self.settle_counters();
        self.tunnels.retain(|_, record| record.is_needed());
    }

    /// The frames dropped on a port by all workers.
    pub fn port_drops(&self, port: PortIndex) -> BTreeMap<DropReason, u64> {
        let tables =
            || self.workers.iter().filter_map(|worker| worker.ports.get(usize::from(port)));
        let total =
            |reason: DropReason| tables().map(|table| table.drops[reason as usize].get()).sum();
        DropReason::ALL.iter().map(|&reason| (reason, total(reason))).collect()
    }

    fn link_of(&self, hop: NextHop) -> Result<PortLink, Refusal> {
        match self.ports.get(usize::from(hop.port)) {
            Some((setup, link)) if setup.role == Role::Core => Ok(*link),
            _ => Err(Refusal("the next hop is not on a core port")),
        }
    }
}
