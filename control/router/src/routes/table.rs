//! What the kernel has said, and what it has been asked.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::Ipv4Net;
use spanwire_model::{
    MacAddress, VlanId,
    config::{Config, Port, PrefixLabels},
};

use super::kernel::*;

/// What a change in the kernel bears on.
#[derive(Default)]
pub(crate) struct Consequences {
    pub(crate) advertising: bool,
    pub(crate) tunnels: bool,
    /// The prefixes that have a new route.
    pub(crate) reachable: Vec<Ipv4Net>,
}

pub(crate) struct Routes {
    interfaces: BTreeMap<InterfaceIndex, Interface>,
    destinations: BTreeMap<Ipv4Addr, Result<Route, NoRoute>>,
    prefixes: BTreeMap<Ipv4Net, Vec<NextHop>>,
    neighbors: HashMap<Neighbor, MacAddress>,
    peers: BTreeSet<Ipv4Addr>,
    transport_addresses: BTreeSet<Ipv4Addr>,
    needs: KernelNeeds,
    needs_changed: bool,
}

impl Routes {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            interfaces: BTreeMap::new(),
            destinations: BTreeMap::new(),
            prefixes: BTreeMap::new(),
            neighbors: HashMap::new(),
            peers: BTreeSet::new(),
            transport_addresses: BTreeSet::new(),
            needs: KernelNeeds::new(config),
            needs_changed: true,
        }
    }

    pub(crate) fn apply(&mut self, changes: Vec<KernelChange>) -> Consequences {
        let mut consequences = Consequences::default();
        for change in changes {
            match change {
                KernelChange::Interfaces(interfaces) => {
                    self.interfaces = interfaces;
                    consequences.advertising = true;
                }
                KernelChange::Destination(address, route) => {
                    let known = self.destinations.get(&address);
                    let is_needed = known.is_some() || self.needs.destinations.contains(&address);
                    if !is_needed || known == Some(&route) {
                        continue;
                    }
                    if route.is_ok() {
                        consequences.reachable.push(address.into());
                    }
                    self.destinations.insert(address, route);
                    consequences.tunnels = true;
                }
                KernelChange::Prefix(prefix, hops) => {
                    if hops.is_empty() {
                        self.prefixes.remove(&prefix);
                    } else {
                        self.prefixes.insert(prefix, hops);
                        consequences.reachable.push(prefix);
                    }
                    consequences.advertising = true;
                }
                KernelChange::Neighbor(neighbor, mac) => {
                    let before = match mac {
                        Some(mac) => self.neighbors.insert(neighbor, mac),
                        None => self.neighbors.remove(&neighbor),
                    };
                    consequences.tunnels |=
                        before != mac && self.needs.neighbors.contains(&neighbor);
                }
            }
        }
        consequences
    }

    pub(crate) fn set_destination(&mut self, address: Ipv4Addr, needed: bool) {
        if needed {
            self.peers.insert(address);
        } else {
            self.peers.remove(&address);
        }
        self.review_need(address);
    }

    /// GTSM depends on the way to each LDP neighbour, whether or not it is a remote PE.
    pub(crate) fn set_transport_addresses(&mut self, addresses: BTreeSet<Ipv4Addr>) {
        let before = std::mem::replace(&mut self.transport_addresses, addresses);
        for address in &before ^ &self.transport_addresses {
            self.review_need(address);
        }
    }

    fn review_need(&mut self, address: Ipv4Addr) {
        if self.peers.contains(&address) || self.transport_addresses.contains(&address) {
            self.needs_changed |= self.needs.destinations.insert(address);
        } else {
            self.needs_changed |= self.needs.destinations.remove(&address);
        }
    }

    pub(crate) fn set_neighbors_in_use(&mut self, neighbors: BTreeSet<Neighbor>) {
        self.needs_changed |= neighbors != self.needs.neighbors;
        self.needs.neighbors = neighbors;
    }

    pub(crate) fn set_prefix_labels(&mut self, chosen: Option<PrefixLabels>) {
        self.needs_changed |= chosen != self.needs.prefix_labels;
        self.needs.prefix_labels = chosen;
    }

    pub(crate) fn take_needs(&mut self) -> Option<KernelNeeds> {
        if !std::mem::take(&mut self.needs_changed) {
            return None;
        }
        // No sooner: one that goes and comes back between two calls is not answered again.
        self.destinations.retain(|address, _| self.needs.destinations.contains(address));
        Some(self.needs.clone())
    }

    /// `None` for an address that is neither a remote PE's nor an LDP neighbour's.
    pub(crate) fn route_to(&self, address: Ipv4Addr) -> Option<Result<&Route, &NoRoute>> {
        self.destinations.get(&address).map(Result::as_ref)
    }

    pub(crate) fn hops_of(&self, prefix: Ipv4Net) -> &[NextHop] {
        self.prefixes.get(&prefix).map_or(&[], Vec::as_slice)
    }

    /// The IPv4 next hops towards a remote PE or an LDP neighbour.
    pub(crate) fn next_hops(&self, address: Ipv4Addr) -> Vec<Ipv4Addr> {
        let hops = match self.route_to(address) {
            Some(Ok(route)) => &route.hops,
            _ => self.hops_of(address.into()),
        };
        let ipv4 = |hop: &NextHop| match hop.gateway {
            None => address,
            Some(IpAddr::V4(gateway)) => gateway,
            // One that no IPv4 address identifies may be another router.
            Some(IpAddr::V6(_)) => {
                let known = self.ipv4_addresses_of(hop.neighbor(address));
                known.first().copied().unwrap_or(Ipv4Addr::UNSPECIFIED)
            }
        };
        hops.iter().map(ipv4).collect()
    }

    pub(super) fn prefixes(&self) -> &BTreeMap<Ipv4Net, Vec<NextHop>> {
        &self.prefixes
    }

    pub(crate) fn mac(&self, neighbor: Neighbor) -> Option<MacAddress> {
        self.neighbors.get(&neighbor).copied()
    }

    /// The IPv4 addresses on the same link that have this neighbour's MAC address.
    pub(crate) fn ipv4_addresses_of(&self, neighbor: Neighbor) -> BTreeSet<Ipv4Addr> {
        let (link, _) = neighbor;
        let mac = self.mac(neighbor);
        let mut addresses = BTreeSet::new();
        for (&(interface, address), &other) in &self.neighbors {
            if let IpAddr::V4(address) = address
                && interface == link
                && Some(other) == mac
            {
                addresses.insert(address);
            }
        }
        addresses
    }

    pub(crate) fn is_ethernet(&self, port: &Port) -> bool {
        let is_its = |interface: &&Interface| port.host_interface() == Some(&interface.name);
        self.interfaces.values().find(is_its).is_none_or(|interface| interface.ethernet)
    }

    pub(crate) fn interfaces(&self) -> &BTreeMap<InterfaceIndex, Interface> {
        &self.interfaces
    }

    pub(crate) fn has_address(&self, address: Ipv4Addr) -> bool {
        self.interfaces.values().any(|interface| {
            let mut nets = interface.addresses.iter();
            nets.any(|net| net.addr() == address || (interface.loopback && net.contains(&address)))
        })
    }

    /// The core port behind a kernel interface, and the VLAN that its frames carry.
    pub(crate) fn core_port<'a>(
        &self,
        ports: &'a [Port],
        index: InterfaceIndex,
    ) -> Option<(&'a Port, Option<VlanId>)> {
        let interface = self.interfaces.get(&index)?;
        let port_of = |name: &str| ports.iter().find(|port| port.host_interface() == Some(name));
        if let Some(port) = port_of(&interface.name) {
            return Some((port, port.vlan));
        }
        let (parent, vlan) = interface.vlan?;
        let port = port_of(&self.interfaces.get(&parent)?.name)?;
        port.vlan.is_none().then_some((port, Some(vlan)))
    }
}
