//! The routes to remote PEs. The kernel is asked for each, so rules, tables and metrics mean to us
//! whatever they mean to it. Events only say when to ask again.

use std::{
    collections::{BTreeMap, BTreeSet},
    io,
    net::Ipv4Addr,
};

use ipnet::Ipv4Net;
use spanwire_router::kernel::{KernelChange, NoRoute, Route};

use super::{
    netlink::{Connection, IPV4, Request},
    route::{self, RouteMessage},
};

#[derive(Default)]
pub(super) struct Destinations {
    /// Each with the last answer.
    known: BTreeMap<Ipv4Addr, Option<Result<Route, NoRoute>>>,
    outdated: BTreeSet<Ipv4Addr>,
}

impl Destinations {
    pub(super) fn set_wanted(&mut self, wanted: &BTreeSet<Ipv4Addr>) {
        self.known.retain(|address, _| wanted.contains(address));
        self.outdated.retain(|address| wanted.contains(address));
        for &address in wanted {
            if self.known.entry(address).or_default().is_none() {
                self.outdated.insert(address);
            }
        }
    }

    /// A route to `prefix` has changed, in any table.
    pub(super) fn on_route(&mut self, prefix: Ipv4Net) {
        let within = self.known.range(prefix.network()..=prefix.broadcast());
        self.outdated.extend(within.map(|(&address, _)| address));
    }

    pub(super) fn outdate_all(&mut self) {
        if self.outdated.len() < self.known.len() {
            self.outdated = self.known.keys().copied().collect();
        }
    }

    pub(super) fn refresh(
        &mut self,
        connection: &mut Connection,
        source: Ipv4Addr,
        changes: &mut Vec<KernelChange>,
    ) -> io::Result<()> {
        if self.outdated.is_empty() {
            return Ok(());
        }
        connection.wait_for_announced_changes()?;
        for (address, route) in look_up(connection, source, &self.outdated) {
            let known = self.known.entry(address).or_default();
            if known.as_ref() != Some(&route) {
                *known = Some(route.clone());
                changes.push(KernelChange::Destination(address, route));
            }
        }
        self.outdated.clear();
        Ok(())
    }
}

/// `ip route get fibmatch ADDRESS from SOURCE`, for each address.
pub(super) fn look_up(
    connection: &mut Connection,
    source: Ipv4Addr,
    addresses: &BTreeSet<Ipv4Addr>,
) -> Vec<(Ipv4Addr, Result<Route, NoRoute>)> {
    // The kernel has no routes from an address that it could not send from. A static tunnel needs none.
    let can_send = !source.is_loopback()
        && route_to(connection, source, Ipv4Addr::UNSPECIFIED) == Err(NoRoute::Local);
    let source = if can_send { source } else { Ipv4Addr::UNSPECIFIED };
    addresses.iter().map(|&address| (address, route_to(connection, address, source))).collect()
}

fn route_to(
    connection: &mut Connection,
    address: Ipv4Addr,
    source: Ipv4Addr,
) -> Result<Route, NoRoute> {
    // The table's own entry has every equal-cost hop, and nothing that ICMP has put in the cache.
    let flags = libc::RTM_F_FIB_MATCH.to_ne_bytes();
    let header = [[IPV4, 32, 32, 0], [0; 4], flags].concat();
    let request = Request::new(libc::RTM_GETROUTE, &header)
        .with(libc::RTA_DST, address.octets())
        .with(libc::RTA_SRC, source.octets());
    let mut found = None;
    let answered = connection.ask(&request, |message| {
        found = RouteMessage::parse(message)
            .map(|route| (route.prefix, route.kind, route.object(), route.hops()));
    });
    answered.map_err(|error| refusal(&error))?;
    let (prefix, kind, object, mut hops) = found.ok_or(NoRoute::Missing)?;
    match kind {
        libc::RTN_UNICAST => {}
        libc::RTN_LOCAL => return Err(NoRoute::Local),
        _ => return Err(NoRoute::Unsupported("is for broadcast or multicast")),
    }
    if let Some(id) = object
        && hops.is_empty()
    {
        hops = route::object_hops(connection, id)
            .map_err(|error| NoRoute::Failed(error.to_string()))?;
    }
    let usable = route::usable(&hops);
    if !usable.is_empty() {
        Ok(Route { prefix, hops: usable })
    } else if hops.iter().all(|hop| hop.dead) {
        Err(NoRoute::Missing)
    } else {
        Err(NoRoute::Unsupported("has an `encap`"))
    }
}

/// Each type of route or rule that discards has an error of its own.
fn refusal(error: &io::Error) -> NoRoute {
    match error.raw_os_error() {
        Some(libc::ENETUNREACH) => NoRoute::Missing,
        Some(libc::EHOSTUNREACH) => NoRoute::Discards("unreachable"),
        Some(libc::EACCES) => NoRoute::Discards("prohibit"),
        Some(libc::EINVAL) => NoRoute::Discards("blackhole"),
        _ => NoRoute::Failed(error.to_string()),
    }
}
