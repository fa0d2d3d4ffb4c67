//! The tunnels and transit labels as they stand, and which of them have changed.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use ipnet::Ipv4Net;
use spanwire_api::dataplane::{Carrier, Hop, LabelEntry, TunnelEntry};
use spanwire_ldp::Speaker;
use spanwire_model::{Label, config};
use tracing::{info, warn};

use super::resolver::{Path, Resolver, TunnelFault};
use crate::{SLICE, intent::Intent, routes::kernel::Neighbor};

pub(crate) struct Tunnel {
    /// Never an empty list.
    pub(crate) paths: Result<Vec<Path>, TunnelFault>,
    pub(crate) kind: config::Tunnel,
    /// The paths came from the dataplane, and LDP has yet to give their labels again.
    inherited: bool,
    /// The peer's pseudowire labels would not outlast this process.
    pseudowires_end_with_session: bool,
}

impl Default for Tunnel {
    fn default() -> Self {
        Self {
            paths: Err(TunnelFault::default()),
            kind: config::Tunnel::default(),
            inherited: false,
            pseudowires_end_with_session: false,
        }
    }
}

impl Tunnel {
    pub(crate) fn entry(&self) -> TunnelEntry {
        let carrier = match self.kind {
            config::Tunnel::Ldp | config::Tunnel::Static => Carrier::Mpls,
            config::Tunnel::Gre => Carrier::Gre,
            config::Tunnel::Udp => Carrier::Udp,
        };
        TunnelEntry {
            carrier: carrier.into(),
            hops: hops(self.paths.as_deref().unwrap_or_default()),
            signalled: self.kind == config::Tunnel::Ldp,
            pseudowires_end_with_session: self.pseudowires_end_with_session,
        }
    }
}

/// A label that belongs to a tunnel.
#[derive(PartialEq)]
pub(crate) struct Transit {
    /// `None` for a static label that ends here.
    pub(crate) prefix: Option<Ipv4Net>,
    pub(crate) paths: Vec<Path>,
    inherited: bool,
}

impl Transit {
    pub(crate) fn entry(&self) -> LabelEntry {
        LabelEntry {
            pop: self.prefix.is_none(),
            hops: hops(&self.paths),
            prefix: self.prefix.map(|prefix| prefix.to_string()).unwrap_or_default(),
        }
    }
}

fn hops(paths: &[Path]) -> Vec<Hop> {
    paths.iter().map(|path| path.hop.clone()).collect()
}

fn inherited_paths(hops: Vec<Hop>) -> Vec<Path> {
    hops.into_iter().map(|hop| Path { hop, next_hop: None }).collect()
}

#[derive(Default)]
pub(crate) struct Changed {
    /// The peers whose tunnels have other entries.
    pub(crate) tunnels: Vec<Ipv4Addr>,
    /// Those whose tunnels have come or gone, or are down for another reason, and not only moved.
    pub(crate) faults: Vec<Ipv4Addr>,
    pub(crate) labels: Vec<Label>,
}

#[derive(Default)]
pub(crate) struct Tunnels {
    tunnels: BTreeMap<Ipv4Addr, Tunnel>,
    transit: BTreeMap<Label, Transit>,
    tunnels_outdated: bool,
    transit_outdated: bool,
    /// The labels that this pass over them has yet to reach, each with its prefix.
    pass: Vec<(Label, Option<Ipv4Net>)>,
    /// The next hops of the tunnels, of the last whole pass, and of this one so far.
    tunnel_neighbors: BTreeSet<Neighbor>,
    transit_neighbors: BTreeSet<Neighbor>,
    pass_neighbors: BTreeSet<Neighbor>,
    /// No pass has been through all the labels since their paths were forgotten.
    transit_unknown: bool,
    changed: Changed,
}

impl Tunnels {
    pub(crate) fn all(&self) -> &BTreeMap<Ipv4Addr, Tunnel> {
        &self.tunnels
    }

    pub(crate) fn transit(&self) -> &BTreeMap<Label, Transit> {
        &self.transit
    }

    pub(crate) fn fault(&self, peer: Ipv4Addr) -> Option<&TunnelFault> {
        self.tunnels.get(&peer)?.paths.as_ref().err()
    }

    pub(crate) fn has_path(&self, peer: Ipv4Addr) -> bool {
        self.tunnels.get(&peer).is_some_and(|tunnel| tunnel.paths.is_ok())
    }

    pub(crate) fn neighbors(&self) -> BTreeSet<Neighbor> {
        let all = [&self.tunnel_neighbors, &self.transit_neighbors, &self.pass_neighbors];
        all.into_iter().flatten().copied().collect()
    }

    pub(crate) fn take_changed(&mut self) -> Changed {
        std::mem::take(&mut self.changed)
    }

    /// Something that paths are made from has changed.
    pub(crate) fn outdate(&mut self) {
        self.tunnels_outdated = true;
        self.transit_outdated = true;
    }

    pub(crate) fn is_outdated(&self) -> bool {
        self.tunnels_outdated || self.transit_outdated || !self.pass.is_empty()
    }

    pub(crate) fn resolve(
        &mut self,
        mut resolver: Resolver<'_>,
        intent: &Intent,
        speaker: &Speaker,
    ) {
        if self.tunnels_outdated {
            self.resolve_tunnels(&mut resolver, intent, speaker);
        }
        self.resolve_transit(&mut resolver, intent, speaker);
    }

    /// All at once: the peers are few, and customers wait for them.
    fn resolve_tunnels(&mut self, resolver: &mut Resolver<'_>, intent: &Intent, speaker: &Speaker) {
        self.tunnels_outdated = false;
        self.tunnels.retain(|&address, _| {
            let wanted = intent.peers().get(address).is_some();
            if !wanted {
                self.changed.tunnels.push(address);
            }
            wanted
        });
        for (address, peer) in intent.peers().iter() {
            let paths = resolver.tunnel(&peer.settings);
            let awaited = resolver.take_awaited();
            let tunnel = self.tunnels.entry(address).or_insert_with(|| {
                self.changed.tunnels.push(address);
                Tunnel::default()
            });
            let ends = speaker.lacks_graceful_restart(address);
            if std::mem::replace(&mut tunnel.pseudowires_end_with_session, ends) != ends {
                self.changed.tunnels.push(address);
            }
            if !(awaited && tunnel.inherited) {
                self.set_tunnel(address, peer.settings.tunnel, paths);
            }
        }
        self.tunnel_neighbors = resolver.take_neighbors();
    }

    /// A slice of them. A pass that has begun is finished first, so that none is starved.
    fn resolve_transit(&mut self, resolver: &mut Resolver<'_>, intent: &Intent, speaker: &Speaker) {
        if self.pass.is_empty() {
            self.begin_pass(intent, speaker);
        }
        for (label, prefix) in self.pass.split_off(self.pass.len().saturating_sub(SLICE)) {
            let paths = prefix.map(|prefix| resolver.transit(prefix)).unwrap_or_default();
            let awaited = resolver.take_awaited();
            let known = self.transit.get(&label);
            if awaited && known.is_some_and(|known| known.inherited) {
                continue;
            }
            let transit = Transit { prefix, paths, inherited: false };
            if known != Some(&transit) {
                self.transit.insert(label, transit);
                self.changed.labels.push(label);
            }
        }
        self.pass_neighbors.extend(resolver.take_neighbors());
        if self.pass.is_empty() {
            self.pass = Vec::new();
            self.transit_unknown = false;
            self.transit_neighbors = std::mem::take(&mut self.pass_neighbors);
        }
    }

    fn begin_pass(&mut self, intent: &Intent, speaker: &Speaker) {
        self.transit_outdated = false;
        self.pass.extend(intent.settings().mpls.pop_labels.iter().map(|&label| (label, None)));
        self.pass.extend(speaker.transit_labels().map(|(prefix, label)| (label, Some(prefix))));
        self.pass.sort_unstable_by_key(|&(label, _)| label);
        self.transit.retain(|label, _| {
            let wanted = self.pass.binary_search_by_key(label, |&(label, _)| label).is_ok();
            if !wanted {
                self.changed.labels.push(*label);
            }
            wanted
        });
    }

    fn set_tunnel(
        &mut self,
        address: Ipv4Addr,
        kind: config::Tunnel,
        paths: Result<Vec<Path>, TunnelFault>,
    ) {
        let tunnel = self.tunnels.entry(address).or_default();
        tunnel.inherited = false;
        if tunnel.paths == paths && tunnel.kind == kind {
            return;
        }
        match (&tunnel.paths, &paths) {
            (Ok(_), Err(fault)) => warn!(peer = %address, "tunnel is down: {fault}"),
            (Ok(_), Ok(paths)) => info!(peer = %address, paths = paths.len(), "tunnel has moved"),
            (Err(_), Ok(paths)) => info!(peer = %address, paths = paths.len(), "tunnel is up"),
            (Err(_), Err(_)) => {}
        }
        if tunnel.paths.as_ref().err() != paths.as_ref().err() {
            self.changed.faults.push(address);
        }
        tunnel.paths = paths;
        tunnel.kind = kind;
        self.changed.tunnels.push(address);
    }

    /// It is offered to the dataplane again when it is next resolved.
    pub(crate) fn set_refused(&mut self, address: Ipv4Addr, why: String) {
        if let Some(tunnel) = self.tunnels.get_mut(&address) {
            tunnel.paths = Err(TunnelFault::Refused(why));
            self.changed.faults.push(address);
        }
    }

    pub(crate) fn inherit_tunnel(&mut self, address: Ipv4Addr, hops: Vec<Hop>) {
        let paths = Ok(inherited_paths(hops));
        self.tunnels.insert(address, Tunnel { paths, inherited: true, ..Tunnel::default() });
        self.changed.tunnels.push(address);
    }

    pub(crate) fn inherit_transit(&mut self, label: Label, prefix: Ipv4Net, hops: Vec<Hop>) {
        let transit =
            Transit { prefix: Some(prefix), paths: inherited_paths(hops), inherited: true };
        self.transit.insert(label, transit);
        self.changed.labels.push(label);
    }

    /// A port's number may come to mean another port, so no path through one waits to be resolved.
    pub(crate) fn forget_ports(&mut self, is_gone: impl Fn(u32) -> bool) {
        self.outdate();
        let uses_one = |paths: &[Path]| paths.iter().any(|path| is_gone(path.hop.port));
        for tunnel in self.tunnels.values_mut() {
            tunnel.inherited &= !uses_one(tunnel.paths.as_deref().unwrap_or_default());
        }
        for (&label, transit) in &mut self.transit {
            if uses_one(&transit.paths) {
                transit.paths.retain(|path| !is_gone(path.hop.port));
                self.changed.labels.push(label);
            }
        }
    }

    /// For another dataplane, or none.
    pub(crate) fn forget_all_ports(&mut self) {
        self.forget_ports(|_| true);
        self.pass.clear();
        self.transit_unknown = true;
    }

    /// Until then, sending the labels would take paths from a dataplane that still has them.
    pub(crate) fn is_transit_known(&self) -> bool {
        !self.transit_unknown
    }

    /// For a stop. Resolving afresh would also drop the paths that need no label of a neighbour's,
    /// and static pseudowires with them.
    pub(crate) fn drop_paths_that_end_with_sessions(&mut self) {
        for (&label, transit) in &mut self.transit {
            if transit.paths.iter().any(|path| path.hop.ends_with_session) {
                transit.paths.retain(|path| !path.hop.ends_with_session);
                self.changed.labels.push(label);
            }
        }
        let mut shrunk = Vec::new();
        for (&address, tunnel) in &self.tunnels {
            let Ok(paths) = &tunnel.paths else { continue };
            let Some(lost) = paths.iter().find(|path| path.hop.ends_with_session) else { continue };
            let fault = TunnelFault::NoNeighbor(lost.next_hop.unwrap_or(address.into()));
            let mut left = paths.clone();
            left.retain(|path| !path.hop.ends_with_session);
            shrunk.push((
                address,
                tunnel.kind,
                if left.is_empty() { Err(fault) } else { Ok(left) },
            ));
        }
        for (address, kind, paths) in shrunk {
            self.set_tunnel(address, kind, paths);
        }
    }
}
