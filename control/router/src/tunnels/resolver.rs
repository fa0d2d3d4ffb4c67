//! From routes, neighbours and LDP's labels to the paths of one tunnel or transit label.

use std::{
    collections::{BTreeSet, HashSet},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::Ipv4Net;
use spanwire_api::{dataplane::Hop, v1::OperStatus};
use spanwire_ldp::{NextHopLabel, Speaker};
use spanwire_model::{
    Label, MacAddress, Name, PATH_BUCKETS, Printable, VlanId,
    config::{self, Peer},
};

use crate::{
    dataplane::Dataplane,
    intent::Intent,
    routes::{
        Routes,
        kernel::{Neighbor, NextHop, NoRoute},
    },
};

/// One way into the core.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Path {
    pub(crate) hop: Hop,
    /// `None` when the MAC address is configured, or the path was found in the dataplane.
    pub(crate) next_hop: Option<Ipv4Addr>,
}

/// Why there is no path.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum TunnelFault {
    #[error("{0}")]
    NoRoute(NoRoute),
    #[error("its route leaves by {}, which is not a core port", Printable::new(.0))]
    NotCore(String),
    #[error("core port {0} is down")]
    CoreDown(Name),
    #[error("next hop {0} does not answer ARP")]
    Unresolved(Ipv4Addr),
    #[error("next hop {0} is not an LDP neighbour")]
    NoNeighbor(Ipv4Addr),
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

/// One round of lookups.
pub(crate) struct Resolver<'a> {
    intent: &'a Intent,
    routes: &'a Routes,
    dataplane: &'a Dataplane,
    speaker: &'a Speaker,
    labels: Box<dyn Fn(Ipv4Addr, Ipv4Net) -> NextHopLabel + 'a>,
    without_graceful_restart: HashSet<Ipv4Addr>,
    neighbors: BTreeSet<Neighbor>,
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
            return Ok(vec![self.with_labels(path, peer, peer.address.into())?]);
        }
        let route = self.routes.route_to(peer.address).unwrap_or(Err(&NoRoute::Missing));
        let route = route.map_err(|why| TunnelFault::NoRoute(why.clone()))?;
        let mut paths = Vec::new();
        let mut first_fault = None;
        for &hop in &route.hops {
            let path = self.path(hop, peer.address);
            match path.and_then(|path| self.with_labels(path, peer, route.prefix)) {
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
            let Ok(mut path) = self.path(hop, prefix.addr()) else { continue };
            if let Some(next_hop) = path.next_hop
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

    fn path(&mut self, hop: NextHop, destination: Ipv4Addr) -> Result<Path, TunnelFault> {
        let IpAddr::V4(next_hop) = hop.gateway.unwrap_or(destination.into()) else {
            return Err(TunnelFault::NoRoute(NoRoute::Unsupported("has an IPv6 next hop")));
        };
        let ports = &self.intent.settings().ports;
        let Some((port, vlan)) = self.routes.core_port(ports, hop.interface) else {
            let interface = self.routes.interfaces().get(&hop.interface);
            let name = interface.map(|interface| interface.name.clone());
            return Err(TunnelFault::NotCore(name.unwrap_or_default()));
        };
        let neighbor = (hop.interface, next_hop.into());
        let mac = self.routes.mac(neighbor);
        let hop = self.hop(port, vlan, mac.unwrap_or_default())?;
        self.neighbors.insert(neighbor);
        match mac {
            Some(_) => Ok(Path { hop, next_hop: Some(next_hop) }),
            None => Err(TunnelFault::Unresolved(next_hop)),
        }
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
        peer: &Peer,
        route: Ipv4Net,
    ) -> Result<Path, TunnelFault> {
        if peer.tunnel != config::Tunnel::Ldp {
            path.hop.labels = peer.labels.iter().map(|label| label.get()).collect();
            return Ok(path);
        }
        let next_hop = path.next_hop.unwrap_or(peer.address);
        let host = Ipv4Net::from(peer.address);
        match self.label(next_hop, host) {
            NextHopLabel::NoNeighbor => return Err(TunnelFault::NoNeighbor(next_hop)),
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
