//! From routes, neighbours and LDP's labels to the paths of tunnels and transit labels.

use std::{
    collections::{BTreeMap, BTreeSet, HashSet},
    net::Ipv4Addr,
};

use ipnet::Ipv4Net;
use spanwire_api::{dataplane::Hop, v1::OperStatus};
use spanwire_ldp::NextHopLabel;
use spanwire_model::{
    Label, MacAddress, Name, PATH_BUCKETS, Printable, VlanId,
    config::{self, Peer},
};
use tracing::{info, warn};

use super::{Remote, Router};
use crate::kernel::{InterfaceIndex, Route};

/// One way into the core.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Path {
    pub(super) hop: Hop,
    /// `None` when the MAC address is configured, or the path was found in the dataplane.
    pub(super) next_hop: Option<Ipv4Addr>,
}

/// Why there is no path.
#[derive(Clone, Debug, Default, PartialEq, Eq, thiserror::Error)]
pub(super) enum TunnelFault {
    #[default]
    #[error("the kernel has no route to it")]
    NoRoute,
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

pub(super) struct Tunnel {
    /// Never an empty list.
    pub(super) paths: Result<Vec<Path>, TunnelFault>,
    pub(super) kind: config::Tunnel,
    /// The dataplane has confirmed some path. That stays so while the paths only move.
    pub(super) installed: bool,
    /// The paths came from the dataplane, and LDP has yet to give their labels again.
    pub(super) inherited: bool,
    /// The peer's pseudowire labels would not outlast this process.
    pub(super) pseudowires_end_with_session: bool,
}

impl Default for Tunnel {
    fn default() -> Self {
        Self {
            paths: Err(TunnelFault::default()),
            kind: config::Tunnel::default(),
            installed: false,
            inherited: false,
            pseudowires_end_with_session: false,
        }
    }
}

/// A label that belongs to a tunnel.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Transit {
    /// `None` for a static label that ends here.
    pub(super) prefix: Option<Ipv4Net>,
    pub(super) paths: Vec<Path>,
    pub(super) inherited: bool,
}

/// One round of resolution.
struct Resolver<'a, F> {
    router: &'a Router,
    labels: F,
    without_graceful_restart: HashSet<Ipv4Addr>,
    next_hops: BTreeSet<(InterfaceIndex, Ipv4Addr)>,
    /// The last lookup lacked a label that may yet come, after our own restart.
    awaited: bool,
}

impl<F: Fn(Ipv4Addr, Ipv4Net) -> NextHopLabel> Resolver<'_, F> {
    fn port(
        &self,
        port: &config::Port,
        vlan: Option<VlanId>,
        mac: MacAddress,
    ) -> Result<Hop, TunnelFault> {
        let seen = self
            .router
            .dataplane
            .port(&port.name)
            .filter(|(_, seen)| seen.oper_status() == OperStatus::Up);
        let (index, _) = seen.ok_or_else(|| TunnelFault::CoreDown(port.name.clone()))?;
        Ok(Hop { port: index, mac: mac.0.into(), vlan: vlan.map(Into::into), ..Hop::default() })
    }

    fn neighbor(
        &mut self,
        interface: InterfaceIndex,
        next_hop: Ipv4Addr,
    ) -> Result<Path, TunnelFault> {
        let name = || {
            self.router
                .topology
                .interfaces
                .get(&interface)
                .map(|found| found.name.clone())
                .unwrap_or_default()
        };
        let (port, vlan) =
            self.router.core_port(interface).ok_or_else(|| TunnelFault::NotCore(name()))?;
        let mac = self.router.neighbors.get(&(interface, next_hop)).map(|neighbor| neighbor.mac);
        let hop = self.port(port, vlan, mac.unwrap_or_default())?;
        self.next_hops.insert((interface, next_hop));
        mac.map(|_| Path { hop, next_hop: Some(next_hop) }).ok_or(TunnelFault::Unresolved(next_hop))
    }

    fn paths(&mut self, route: &Route, destination: Ipv4Addr) -> Vec<Result<Path, TunnelFault>> {
        route
            .hops
            .iter()
            .map(|&(interface, gateway)| self.neighbor(interface, gateway.unwrap_or(destination)))
            .collect()
    }

    fn label(&mut self, next_hop: Ipv4Addr, prefix: Ipv4Net) -> NextHopLabel {
        let label = (self.labels)(next_hop, prefix);
        self.awaited |= !matches!(label, NextHopLabel::Label(_))
            && self.router.speaker.awaits_labels_from(next_hop);
        label
    }

    fn push_label(&self, hop: &mut Hop, next_hop: Ipv4Addr, label: Label) {
        hop.labels.push(label.get());
        // A null label means the same without a session.
        hop.ends_with_session =
            !label.is_reserved() && self.without_graceful_restart.contains(&next_hop);
    }

    fn tunnel(&mut self, peer: &Peer) -> Result<Vec<Path>, TunnelFault> {
        let host = Ipv4Net::from(peer.address);
        let configured = peer
            .port
            .as_ref()
            .and_then(|name| self.router.config.port(name.as_str()))
            .zip(peer.next_hop_mac);
        let (prefix, candidates) = match configured {
            Some(((_, port), mac)) => (
                host,
                vec![self.port(port, port.vlan, mac).map(|hop| Path { hop, next_hop: None })],
            ),
            None => {
                let (&prefix, route) =
                    self.router.topology.route_to(peer.address).ok_or(TunnelFault::NoRoute)?;
                (prefix, self.paths(route, peer.address))
            }
        };
        let (mut paths, mut fault) = (Vec::new(), None);
        for candidate in candidates {
            match candidate.and_then(|path| self.with_labels(path, peer, prefix)) {
                Ok(path) => paths.push(path),
                Err(found) => drop(fault.get_or_insert(found)),
            }
        }
        paths.truncate(PATH_BUCKETS);
        if paths.is_empty() { Err(fault.unwrap_or_default()) } else { Ok(paths) }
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
        let (next_hop, host) = (path.next_hop.unwrap_or(peer.address), Ipv4Net::from(peer.address));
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

    fn transit(&mut self, prefix: Ipv4Net) -> Vec<Path> {
        let route = self.router.topology.routes.get(&prefix);
        let mut paths: Vec<_> = route
            .into_iter()
            .flat_map(|route| self.paths(route, prefix.addr()))
            .flatten()
            .collect();
        for path in &mut paths {
            if let Some(next_hop) = path.next_hop
                && let NextHopLabel::Label(label) = self.label(next_hop, prefix)
            {
                self.push_label(&mut path.hop, next_hop, label);
            }
        }
        // A hop with no label would lose the pseudowires that were dealt to it.
        if paths.iter().any(|path| !path.hop.labels.is_empty()) {
            paths.retain(|path| !path.hop.labels.is_empty());
        }
        paths.truncate(PATH_BUCKETS);
        paths
    }
}

impl Router {
    pub(super) fn resolve(&mut self) {
        let mut resolver = Resolver {
            router: self,
            labels: self.speaker.next_hop_labels(),
            without_graceful_restart: self.speaker.next_hops_without_graceful_restart(),
            next_hops: BTreeSet::new(),
            awaited: false,
        };
        let mut tunnels = Vec::new();
        for (&address, remote) in &self.remotes {
            let paths = resolver.tunnel(&remote.settings.0);
            if !(std::mem::take(&mut resolver.awaited) && remote.tunnel.inherited) {
                tunnels.push((address, paths));
            }
        }
        let pop = Transit { prefix: None, paths: Vec::new(), inherited: false };
        let mut transit: BTreeMap<_, _> =
            self.config.mpls.pop_labels.iter().map(|&label| (label, pop.clone())).collect();
        for (prefix, label) in self.speaker.transit_labels() {
            let fresh =
                Transit { prefix: Some(prefix), paths: resolver.transit(prefix), inherited: false };
            let awaited = std::mem::take(&mut resolver.awaited);
            transit.insert(
                label,
                self.transit
                    .get(&label)
                    .filter(|known| awaited && known.inherited)
                    .cloned()
                    .unwrap_or(fresh),
            );
        }
        let next_hops = std::mem::take(&mut resolver.next_hops);
        drop(resolver);

        next_hops.difference(&self.next_hops).for_each(|&next_hop| self.keep_resolved(next_hop));
        self.next_hops = next_hops;
        let changed = transit
            .keys()
            .chain(self.transit.keys())
            .filter(|label| transit.get(label) != self.transit.get(label));
        self.dataplane.labels_outdated.extend(changed);
        self.transit = transit;
        tunnels.into_iter().for_each(|(address, paths)| self.set_tunnel(address, paths));
        for (&address, Remote { tunnel, .. }) in &mut self.remotes {
            let lacks = self.speaker.lacks_graceful_restart(address);
            if tunnel.pseudowires_end_with_session != lacks {
                tunnel.pseudowires_end_with_session = lacks;
                self.dataplane.tunnels_outdated.insert(address);
            }
        }
    }

    /// For a stop. Resolving afresh would also drop the paths that need no label of a neighbour's,
    /// and static pseudowires with them.
    pub(super) fn drop_paths_that_end_with_sessions(&mut self) {
        for (&label, transit) in &mut self.transit {
            if transit.paths.iter().any(|path| path.hop.ends_with_session) {
                transit.paths.retain(|path| !path.hop.ends_with_session);
                self.dataplane.labels_outdated.insert(label);
            }
        }
        let mut tunnels = Vec::new();
        for (&address, remote) in &self.remotes {
            let Ok(paths) = &remote.tunnel.paths else { continue };
            let Some(lost) = paths.iter().find(|path| path.hop.ends_with_session) else { continue };
            let fault = TunnelFault::NoNeighbor(lost.next_hop.unwrap_or(address));
            let mut left = paths.clone();
            left.retain(|path| !path.hop.ends_with_session);
            tunnels.push((address, if left.is_empty() { Err(fault) } else { Ok(left) }));
        }
        for (address, paths) in tunnels {
            self.set_tunnel(address, paths);
        }
    }

    /// Pseudowires are looked at again only when the tunnel comes or goes, not when it moves.
    fn set_tunnel(&mut self, address: Ipv4Addr, paths: Result<Vec<Path>, TunnelFault>) {
        let Some(remote) = self.remotes.get_mut(&address) else { return };
        let (tunnel, kind) = (&mut remote.tunnel, remote.settings.0.tunnel);
        tunnel.inherited = false;
        if (&tunnel.paths, tunnel.kind) == (&paths, kind) {
            return;
        }
        match (&tunnel.paths, &paths) {
            (Ok(_), Err(fault)) => warn!(peer = %address, "tunnel is down: {fault}"),
            (Ok(_), Ok(paths)) => info!(peer = %address, paths = paths.len(), "tunnel has moved"),
            (Err(_), Ok(paths)) => info!(peer = %address, paths = paths.len(), "tunnel is up"),
            (Err(_), Err(_)) => {}
        }
        if tunnel.paths.as_ref().err() != paths.as_ref().err() {
            self.outdated.extend(&remote.wires);
        }
        tunnel.installed &= paths.is_ok();
        tunnel.paths = paths;
        tunnel.kind = kind;
        self.dataplane.tunnels_outdated.insert(address);
    }

    pub(super) fn keep_resolved(&self, (interface, address): (InterfaceIndex, Ipv4Addr)) {
        if self.neighbors.get(&(interface, address)).is_none_or(|neighbor| neighbor.stale) {
            self.prober.probe(interface, address);
        }
    }
}
