//! What the kernel knows: interfaces, addresses, routes and neighbours.

mod netlink;
mod read;

use std::{
    collections::{BTreeMap, HashMap},
    net::Ipv4Addr,
};

use ipnet::Ipv4Net;
pub(crate) use netlink::{Prober, follow};
use spanwire_model::{MacAddress, VlanId};

/// The kernel's number for an interface.
pub(crate) type InterfaceIndex = u32;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Interface {
    pub(crate) name: String,
    pub(crate) up: bool,
    pub(crate) loopback: bool,
    /// For a VLAN device, its parent and its ID.
    pub(crate) vlan: Option<(InterfaceIndex, VlanId)>,
    pub(crate) addresses: Vec<Ipv4Net>,
}

/// The best route to a prefix in the main table.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Route {
    /// Each with its gateway, unless the prefix is on the link. Empty for a black hole.
    pub(crate) hops: Vec<(InterfaceIndex, Option<Ipv4Addr>)>,
    /// LDP gives no labels to BGP's routes.
    pub(crate) exterior: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Topology {
    pub(crate) interfaces: BTreeMap<InterfaceIndex, Interface>,
    pub(crate) routes: BTreeMap<Ipv4Net, Route>,
}

impl Topology {
    /// The longest match.
    pub(crate) fn route_to(&self, address: Ipv4Addr) -> Option<(&Ipv4Net, &Route)> {
        (0..=32).rev().find_map(|length| {
            self.routes.get_key_value(&Ipv4Net::new(address, length).ok()?.trunc())
        })
    }

    pub(crate) fn has_address(&self, address: Ipv4Addr) -> bool {
        let mut ours = self
            .interfaces
            .values()
            .flat_map(|interface| interface.addresses.iter().map(move |net| (interface, net)));
        ours.any(|(interface, net)| {
            net.addr() == address || (interface.loopback && net.contains(&address))
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Neighbor {
    pub(crate) mac: MacAddress,
    /// The kernel will not check it again unless it is used, and our traffic bypasses the kernel.
    pub(crate) stale: bool,
}

/// The neighbours whose MAC addresses are known.
pub(crate) type Neighbors = HashMap<(InterfaceIndex, Ipv4Addr), Neighbor>;

/// A table as it now stands.
#[derive(Debug)]
pub(crate) enum News {
    Topology(Topology),
    Neighbors(Neighbors),
}
