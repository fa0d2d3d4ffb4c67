//! From routes, neighbours and LDP's labels to the paths of one tunnel or transit label.

use std::{
    collections::{BTreeSet, HashMap, HashSet},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::Ipv4Net;
use spanwire_api::{dataplane::Hop, v1::OperStatus};
use spanwire_ldp::{LinkId, NextHopLabel, Speaker};
use spanwire_model::{
    Label, MacAddress, Name, PATH_BUCKETS, Printable, VlanId,
    config::{self, Peer},
};

use crate::{
    dataplane::Dataplane,
    intent::Intent,
    routes::{
        Routes,
        kernel::{InterfaceIndex, Neighbor, NoRoute},
    },
};

/// One way into the core.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Path {
    pub(crate) hop: Hop,
    /// `None` when the MAC address is configured, or the path was found in the dataplane.
    pub(crate) next_hop: Option<IpAddr>,
}

/// Why there is no path.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TunnelFault {
    #[error("{0}")]
    NoRoute(NoRoute),
    #[error("its route leaves by {}, which is not a core port", Printable::new(.0))]
    NotCore(String),
    #[error("core port {0} is not Ethernet, which is not supported")]
    NotEthernet(Name),
    #[error("core port {0} is down")]
    CoreDown(Name),
    #[error("next hop {0} does not answer {question}", question = if .0.is_ipv4() { "ARP" } else { "neighbour discovery" })]
    Unresolved(IpAddr),
    #[error("next hop {0} is not an LDP neighbour")]
    NoNeighbor(IpAddr),
    #[error("next hop {0} has given no label for it")]
    NoLabel(Ipv4Addr),
    #[error("its route is {0}, and an LDP tunnel needs a /32")]
    NotHostRoute(Ipv4Net),
    #[error("the dataplane refused the tunnel: {0}")]
    Refused(String),
}

impl Default for TunnelFault {
    fn default() -> Self {
        Self::NoRoute(NoRoute::Missing)
    }
}

/// Which LDP neighbour an IPv6 gateway is. LDP lists only IPv4 addresses, so the MAC address tells.
struct Identity {
    address: Option<Ipv4Addr>,
    /// The addresses that the kernel has to resolve for that.
    candidates: BTreeSet<Ipv4Addr>,
}

/// One round of lookups.
pub(crate) struct Resolver<'a> {
    intent: &'a Intent,
    routes: &'a Routes,
    dataplane: &'a Dataplane,
    speaker: &'a Speaker,
    labels: Box<dyn Fn(Ipv4Addr, Ipv4Net) -> NextHopLabel + 'a>,
    without_graceful_restart: HashSet<Ipv4Addr>,
    neighbors: BTreeSet<Neighbor>,
    ipv6_gateways: HashMap<Neighbor, Identity>,
    /// A lookup has lacked a label that may yet come, after our own restart.
    awaited: bool,
}

impl<'a> Resolver<'a> {
    pub(crate) fn new(
        intent: &'a Intent,
        routes: &'a Routes,
        dataplane: &'a Dataplane,
        speaker: &'a Speaker,
    ) -> Self {
        Self {
            intent,
            routes,
            dataplane,
            speaker,
            labels: Box::new(speaker.next_hop_labels()),
            without_graceful_restart: speaker.next_hops_without_graceful_restart(),
            neighbors: BTreeSet::new(),
            ipv6_gateways: HashMap::new(),
            awaited: false,
        }
    }

    /// Whether a lookup since the last call lacked a label that may yet come.
    pub(super) fn take_awaited(&mut self) -> bool {
        std::mem::take(&mut self.awaited)
    }

    /// The next hops that the lookups since the last call have used.
    pub(super) fn take_neighbors(&mut self) -> BTreeSet<Neighbor> {
        std::mem::take(&mut self.neighbors)
    }

    pub(super) fn tunnel(&mut self, peer: &Peer) -> Result<Vec<Path>, TunnelFault> {
        let port = peer.port.as_ref().and_then(|name| self.intent.port(name.as_str()));
        if let Some((port, mac)) = port.zip(peer.next_hop_mac) {
            let path = Path { hop: self.hop(port, port.vlan, mac)?, next_hop: None };
            return Ok(vec![self.with_labels(path, None, peer, peer.address.into())?]);
        }
        let route = self.routes.route_to(peer.address).unwrap_or(Err(&NoRoute::Missing));
        let route = route.map_err(|why| TunnelFault::NoRoute(why.clone()))?;
        let mut paths = Vec::new();
        let mut first_fault = None;
        for &hop in &route.hops {
            let neighbor = hop.neighbor(peer.address);
            let path = self.path(neighbor);
            match path.and_then(|path| self.with_labels(path, Some(neighbor), peer, route.prefix)) {
                Ok(path) => paths.push(path),
                Err(fault) => first_fault = first_fault.or(Some(fault)),
            }
        }
        paths.truncate(PATH_BUCKETS);
        if paths.is_empty() { Err(first_fault.unwrap_or_default()) } else { Ok(paths) }
    }

    pub(super) fn transit(&mut self, prefix: Ipv4Net) -> Vec<Path> {
        let mut paths = Vec::new();
        for &hop in self.routes.hops_of(prefix) {
            let neighbor = hop.neighbor(prefix.addr());
            let Ok(mut path) = self.path(neighbor) else { continue };
            if let Ok(next_hop) = self.ldp_address(neighbor)
                && let NextHopLabel::Label(label) = self.label(next_hop, prefix)
            {
                self.push_label(&mut path.hop, next_hop, label);
            }
            paths.push(path);
        }
        // A hop with no label would lose the pseudowires that were dealt to it.
        if paths.iter().any(|path| !path.hop.labels.is_empty()) {
            paths.retain(|path| !path.hop.labels.is_empty());
        }
        paths.truncate(PATH_BUCKETS);
        paths
    }

    fn hop(
        &self,
        port: &config::Port,
        vlan: Option<VlanId>,
        mac: MacAddress,
    ) -> Result<Hop, TunnelFault> {
        if !self.routes.is_ethernet(port) {
            return Err(TunnelFault::NotEthernet(port.name.clone()));
        }
        match self.dataplane.port(&port.name) {
            Some((index, seen)) if seen.oper_status() == OperStatus::Up => Ok(Hop {
                port: index,
                mac: mac.0.into(),
                vlan: vlan.map(Into::into),
                ..Hop::default()
            }),
            _ => Err(TunnelFault::CoreDown(port.name.clone())),
        }
    }

    fn path(&mut self, neighbor: Neighbor) -> Result<Path, TunnelFault> {
        let (interface, next_hop) = neighbor;
        let ports = &self.intent.settings().ports;
        let Some((port, vlan)) = self.routes.core_port(ports, interface) else {
            let interface = self.routes.interfaces().get(&interface);
            let name = interface.map(|interface| interface.name.clone());
            return Err(TunnelFault::NotCore(name.unwrap_or_default()));
        };
        let mac = self.routes.mac(neighbor);
        let hop = self.hop(port, vlan, mac.unwrap_or_default())?;
        self.neighbors.insert(neighbor);
        match mac {
            Some(_) => Ok(Path { hop, next_hop: Some(next_hop) }),
            None => Err(TunnelFault::Unresolved(next_hop)),
        }
    }

    /// The address by which LDP knows a next hop.
    fn ldp_address(&mut self, neighbor: Neighbor) -> Result<Ipv4Addr, TunnelFault> {
        let (interface, next_hop) = neighbor;
        if let IpAddr::V4(address) = next_hop {
            return Ok(address);
        }
        if !self.ipv6_gateways.contains_key(&neighbor) {
            let is_listed = |&address: &Ipv4Addr| {
                !matches!((self.labels)(address, address.into()), NextHopLabel::NoNeighbor)
            };
            let address = self.routes.ipv4_addresses_of(neighbor).into_iter().find(is_listed);
            let candidates = match address {
                Some(address) => BTreeSet::from([address]),
                None => self.ldp_addresses_on(interface),
            };
            self.ipv6_gateways.insert(neighbor, Identity { address, candidates });
        }
        let identity = &self.ipv6_gateways[&neighbor];
        self.neighbors.extend(identity.candidates.iter().map(|&other| (interface, other.into())));
        // No session lists the unspecified address, so this asks whether any may yet come.
        self.awaited |=
            identity.address.is_none() && self.speaker.awaits_labels_from(Ipv4Addr::UNSPECIFIED);
        identity.address.ok_or(TunnelFault::NoNeighbor(next_hop))
    }

    /// Where link hellos come from, and the addresses that neighbours list in the link's subnets.
    fn ldp_addresses_on(&self, interface: InterfaceIndex) -> BTreeSet<Ipv4Addr> {
        let subnets = self.routes.interfaces().get(&interface).map_or(&[][..], |on| &on.addresses);
        let mut addresses = BTreeSet::new();
        for neighbor in self.speaker.neighbors() {
            for adjacency in neighbor.adjacencies {
                if adjacency.link == Some(interface as LinkId) {
                    addresses.insert(adjacency.source);
                }
            }
            let listed = neighbor.addresses.into_iter();
            addresses.extend(listed.filter(|one| subnets.iter().any(|net| net.contains(one))));
        }
        addresses
    }

    fn label(&mut self, next_hop: Ipv4Addr, prefix: Ipv4Net) -> NextHopLabel {
        let label = (self.labels)(next_hop, prefix);
        self.awaited |=
            !matches!(label, NextHopLabel::Label(_)) && self.speaker.awaits_labels_from(next_hop);
        label
    }

    fn push_label(&self, hop: &mut Hop, next_hop: Ipv4Addr, label: Label) {
        hop.labels.push(label.get());
        // A null label means the same without a session.
        hop.ends_with_session =
            !label.is_reserved() && self.without_graceful_restart.contains(&next_hop);
    }

    fn with_labels(
        &mut self,
        mut path: Path,
        neighbor: Option<Neighbor>,
        peer: &Peer,
        route: Ipv4Net,
    ) -> Result<Path, TunnelFault> {
        if peer.tunnel != config::Tunnel::Ldp {
            path.hop.labels = peer.labels.iter().map(|label| label.get()).collect();
            return Ok(path);
        }
        let next_hop = match neighbor {
            Some(neighbor) => self.ldp_address(neighbor)?,
            None => peer.address,
        };
        let host = Ipv4Net::from(peer.address);
        match self.label(next_hop, host) {
            NextHopLabel::NoNeighbor => return Err(TunnelFault::NoNeighbor(next_hop.into())),
            // Neighbours need no tunnel label (RFC 4906 section 4).
            NextHopLabel::Missing { peer: Some(adjacent) } if adjacent == peer.address => {}
            NextHopLabel::Missing { .. } => return Err(TunnelFault::NoLabel(next_hop)),
            NextHopLabel::Label(Label::IMPLICIT_NULL) => {}
            // RFC 5036 section 3.5.7.1. Explicit null can only come from the peer itself.
            NextHopLabel::Label(label) if route != host && !label.is_reserved() => {
                return Err(TunnelFault::NotHostRoute(route));
            }
            NextHopLabel::Label(label) => self.push_label(&mut path.hop, next_hop, label),
        }
        Ok(path)
    }
}
