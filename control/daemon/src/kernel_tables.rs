//! From the kernel's whole tables to the changes that the router needs to hear of.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::{IpAddr, Ipv4Addr},
};

use ipnet::Ipv4Net;
use spanwire_model::MacAddress;
use spanwire_router::kernel::{
    Interface, KernelChange, KernelNeeds, Neighbor, NextHop, NoRoute, Route,
};

use crate::kernel::{self, Neighbors, News, Prober, Topology};

pub(crate) struct KernelTables {
    topology: Topology,
    neighbors: Neighbors,
    prober: Prober,
    /// As the router was last told.
    interfaces: BTreeMap<kernel::InterfaceIndex, kernel::Interface>,
    prefixes: BTreeMap<Ipv4Net, Vec<NextHop>>,
    destinations: BTreeMap<Ipv4Addr, Option<Result<Route, NoRoute>>>,
    macs: BTreeMap<(kernel::InterfaceIndex, Ipv4Addr), MacAddress>,
    next_hops: BTreeSet<Neighbor>,
}

fn hops(route: &kernel::Route) -> Vec<NextHop> {
    let hops = route.hops.iter();
    hops.map(|&(interface, gateway)| NextHop { interface, gateway: gateway.map(IpAddr::V4) })
        .collect()
}

impl KernelTables {
    pub(crate) fn new((topology, neighbors): (Topology, Neighbors)) -> io::Result<Self> {
        Ok(Self {
            topology,
            neighbors,
            prober: Prober::new()?,
            interfaces: BTreeMap::new(),
            prefixes: BTreeMap::new(),
            destinations: BTreeMap::new(),
            macs: BTreeMap::new(),
            next_hops: BTreeSet::new(),
        })
    }

    pub(crate) fn follow(&mut self, needs: KernelNeeds) -> Vec<KernelChange> {
        self.destinations.retain(|address, _| needs.destinations.contains(address));
        for address in needs.destinations {
            self.destinations.entry(address).or_default();
        }
        for &next_hop in needs.neighbors.difference(&self.next_hops) {
            self.probe(next_hop);
        }
        self.next_hops = needs.neighbors;
        let mut changes = self.route_changes();
        changes.extend(self.neighbor_changes());
        changes
    }

    pub(crate) fn on_news(&mut self, news: News) -> Vec<KernelChange> {
        match news {
            News::Topology(topology) => {
                self.topology = topology;
                self.route_changes()
            }
            News::Neighbors(neighbors) => {
                self.neighbors = neighbors;
                self.neighbor_changes()
            }
        }
    }

    /// Once a second.
    pub(crate) fn keep_resolved(&self) {
        for &next_hop in &self.next_hops {
            self.probe(next_hop);
        }
    }

    fn probe(&self, (interface, address): Neighbor) {
        if let IpAddr::V4(address) = address
            && self.neighbors.get(&(interface, address)).is_none_or(|neighbor| neighbor.stale)
        {
            self.prober.probe(interface, address);
        }
    }

    fn neighbor_changes(&mut self) -> Vec<KernelChange> {
        let mut changes = Vec::new();
        for (&(interface, address), neighbor) in &self.neighbors {
            if self.macs.insert((interface, address), neighbor.mac) != Some(neighbor.mac) {
                changes
                    .push(KernelChange::Neighbor((interface, address.into()), Some(neighbor.mac)));
            }
        }
        self.macs.retain(|&(interface, address), _| {
            let known = self.neighbors.contains_key(&(interface, address));
            if !known {
                changes.push(KernelChange::Neighbor((interface, address.into()), None));
            }
            known
        });
        changes
    }

    fn route_changes(&mut self) -> Vec<KernelChange> {
        let mut changes = Vec::new();
        if self.interfaces != self.topology.interfaces {
            self.interfaces = self.topology.interfaces.clone();
            let mut interfaces = BTreeMap::new();
            for (index, found) in self.interfaces.clone() {
                let kernel::Interface { name, up, loopback, vlan, addresses } = found;
                let ethernet = !loopback;
                interfaces
                    .insert(index, Interface { name, up, loopback, ethernet, vlan, addresses });
            }
            changes.push(KernelChange::Interfaces(interfaces));
        }
        let mut prefixes = BTreeMap::new();
        for (&prefix, route) in &self.topology.routes {
            if !route.exterior && prefix.prefix_len() > 0 {
                let hops = hops(route);
                if self.prefixes.remove(&prefix).as_ref() != Some(&hops) {
                    changes.push(KernelChange::Prefix(prefix, hops.clone()));
                }
                prefixes.insert(prefix, hops);
            }
        }
        for gone in std::mem::replace(&mut self.prefixes, prefixes).into_keys() {
            changes.push(KernelChange::Prefix(gone, Vec::new()));
        }
        for (&address, known) in &mut self.destinations {
            let route = match self.topology.route_to(address) {
                Some((&prefix, route)) if !route.hops.is_empty() => {
                    Ok(Route { prefix, hops: hops(route) })
                }
                _ if self.topology.has_address(address) => Err(NoRoute::Local),
                _ => Err(NoRoute::Missing),
            };
            if known.as_ref() != Some(&route) {
                *known = Some(route.clone());
                changes.push(KernelChange::Destination(address, route));
            }
        }
        changes
    }
}
