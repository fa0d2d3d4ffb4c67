//! What the router and the follower of the kernel's tables tell each other.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::Ipv4Net;
use spanwire_model::{
    MacAddress, VlanId,
    config::{Config, PrefixLabels},
};

/// The kernel's number for an interface.
pub type InterfaceIndex = u32;

/// An address on a link.
pub type Neighbor = (InterfaceIndex, IpAddr);

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Interface {
    pub name: String,
    pub up: bool,
    pub loopback: bool,
    /// Its frames have MAC addresses, which those of a TUN or WireGuard device do not.
    pub ethernet: bool,
    /// For a VLAN device, its parent and its ID.
    pub vlan: Option<(InterfaceIndex, VlanId)>,
    pub addresses: Vec<Ipv4Net>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct NextHop {
    pub interface: InterfaceIndex,
    /// `None` if the destination is on the link.
    pub gateway: Option<IpAddr>,
}

impl NextHop {
    /// Whom a frame for `destination` is addressed to.
    pub(crate) fn neighbor(self, destination: Ipv4Addr) -> Neighbor {
        (self.interface, self.gateway.unwrap_or(destination.into()))
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub prefix: Ipv4Net,
    /// Never empty.
    pub hops: Vec<NextHop>,
}

/// Why a destination has no next hop.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum NoRoute {
    #[error("the kernel has no route to it")]
    Missing,
    #[error("it is an address of this host")]
    Local,
    #[error("the kernel has no route to it: a route or rule of type {0} matches")]
    Discards(&'static str),
    #[error("its route {0}, which is not supported")]
    Unsupported(&'static str),
    #[error("the kernel cannot be asked for its route: {0}")]
    Failed(String),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum KernelChange {
    /// All of them.
    Interfaces(BTreeMap<InterfaceIndex, Interface>),
    /// How one of the needed destinations is reached.
    Destination(Ipv4Addr, Result<Route, NoRoute>),
    /// A route that may have a label. With no hops, it is gone.
    Prefix(Ipv4Net, Vec<NextHop>),
    /// Any neighbour, in use or not. With `None`, it no longer answers.
    Neighbor(Neighbor, Option<MacAddress>),
}

/// What the router has to be told about. New destinations are to be answered at once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KernelNeeds {
    /// The router ID.
    pub source: Ipv4Addr,
    /// Every remote PE.
    pub destinations: BTreeSet<Ipv4Addr>,
    /// The next hops in use. The kernel sends them nothing, so it must be made to check them.
    pub neighbors: BTreeSet<Neighbor>,
    pub prefix_labels: Option<PrefixLabels>,
}

impl KernelNeeds {
    /// Those of a router that has no peer yet.
    pub fn new(config: &Config) -> Self {
        Self {
            source: config.router_id,
            destinations: BTreeSet::new(),
            neighbors: BTreeSet::new(),
            prefix_labels: config.ldp.prefix_labels.clone(),
        }
    }
}
