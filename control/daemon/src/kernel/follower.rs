//! Hands each of the kernel's events to the parts that it concerns, and collects what has changed.

use std::{
    io,
    net::Ipv4Addr,
    os::fd::{AsFd, BorrowedFd},
    time::{Duration, Instant},
};

use spanwire_router::kernel::{KernelChange, KernelNeeds};
use tracing::debug;

use super::{
    destinations::Destinations,
    interfaces::{self, Interfaces},
    neighbors::Neighbors,
    netlink::{Connection, Events, Message},
    prefixes::Prefixes,
    route::{self, RTM_DELNEXTHOP, RTM_NEWNEXTHOP, RouteMessage},
    table::Edit,
};

const GROUPS: [u32; 7] = [
    libc::RTNLGRP_LINK,
    libc::RTNLGRP_NEIGH,
    libc::RTNLGRP_IPV4_IFADDR,
    libc::RTNLGRP_IPV4_ROUTE,
    libc::RTNLGRP_IPV4_RULE,
    libc::RTNLGRP_IPV4_NETCONF,
    libc::RTNLGRP_NEXTHOP,
];

const NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN: u16 = 6;
const NETCONFA_FORWARDING: u16 = 2;

const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// The kernel's choice among default routes can change with no event.
const LOOKUP_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Follower {
    events: Events,
    connection: Connection,
    source: Ipv4Addr,
    parts: Parts,
    next_probes: Instant,
    next_lookups: Instant,
}

struct Parts {
    interfaces: Interfaces,
    interfaces_outdated: bool,
    neighbors: Neighbors,
    neighbors_outdated: bool,
    destinations: Destinations,
    prefixes: Prefixes,
}

impl Follower {
    pub(super) fn new(needs: KernelNeeds) -> io::Result<Self> {
        let now = Instant::now();
        let mut follower = Self {
            events: Events::open(&GROUPS)?,
            connection: Connection::open()?,
            source: needs.source,
            parts: Parts {
                interfaces: Interfaces::new(),
                interfaces_outdated: true,
                neighbors: Neighbors::default(),
                neighbors_outdated: true,
                destinations: Destinations::default(),
                prefixes: Prefixes::new(needs.prefix_labels.clone()),
            },
            next_probes: now + PROBE_INTERVAL,
            next_lookups: now + LOOKUP_INTERVAL,
        };
        follower.set_needs(needs);
        Ok(follower)
    }

    pub(super) fn set_needs(&mut self, needs: KernelNeeds) {
        self.source = needs.source;
        self.parts.destinations.set_wanted(&needs.destinations);
        self.parts.neighbors.set_in_use(needs.neighbors);
        self.parts.prefixes.choose(needs.prefix_labels);
    }

    /// When to [`advance`](Self::advance) even if no event comes.
    pub(super) fn deadline(&self, now: Instant) -> Instant {
        let reading = self.parts.prefixes.deadline(now);
        reading.map_or(self.next_probes, |reading| reading.min(self.next_probes))
    }

    /// Whether the first reading of the routing table has ended.
    pub(super) fn has_read_routes(&self) -> bool {
        self.parts.prefixes.has_been_read()
    }

    #[cfg(test)]
    pub(super) fn must_read_routes(&self) -> bool {
        self.parts.prefixes.must_be_read()
    }

    /// Does a short piece of work. Whatever fails is tried again the next time.
    pub(super) fn advance(
        &mut self,
        now: Instant,
        changes: &mut Vec<KernelChange>,
    ) -> io::Result<()> {
        let (parts, connection) = (&mut self.parts, &mut self.connection);
        if !self.events.read(|event| parts.on_event(event)) {
            debug!("netlink events were lost");
            parts.outdate_all();
        }
        if now >= self.next_probes {
            self.next_probes = now + PROBE_INTERVAL;
            parts.neighbors.probe_all_soon();
        }
        if now >= self.next_lookups {
            self.next_lookups = now + LOOKUP_INTERVAL;
            parts.destinations.outdate_all();
        }
        parts.refresh_neighbors(connection, changes)?;
        parts.refresh_interfaces(connection, changes)?;
        parts.destinations.refresh(connection, self.source, changes)?;
        parts.prefixes.refresh(connection, now, changes)
    }
}

impl AsFd for Follower {
    /// Readable when events wait.
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.events.as_fd()
    }
}

impl Parts {
    fn on_event(&mut self, event: Message) {
        match event.kind {
            libc::RTM_NEWROUTE | libc::RTM_DELROUTE => {
                if let Some(route) = RouteMessage::parse(event) {
                    self.destinations.on_route(route.prefix);
                    self.prefixes.on_route(Edit::of(event), &route);
                }
            }
            libc::RTM_NEWNEIGH | libc::RTM_DELNEIGH => self.neighbors.on_event(event),
            libc::RTM_NEWRULE | libc::RTM_DELRULE => self.destinations.outdate_all(),
            RTM_NEWNEXTHOP | RTM_DELNEXTHOP => {
                let deleted = route::object_id(event).filter(|_| event.kind == RTM_DELNEXTHOP);
                self.destinations.outdate_all();
                self.prefixes.on_object(deleted);
            }
            libc::RTM_NEWLINK | libc::RTM_DELLINK | libc::RTM_NEWADDR => {
                self.interfaces_outdated = true;
                self.destinations.outdate_all();
                if let Some(interface) = interfaces::subject(event) {
                    self.prefixes.on_link(interface);
                }
            }
            // Routes through any interface go with their `src`.
            libc::RTM_DELADDR => {
                self.interfaces_outdated = true;
                self.destinations.outdate_all();
                self.prefixes.outdate_all();
            }
            libc::RTM_NEWNETCONF if changes_what_is_dead(event) => {
                self.destinations.outdate_all();
                self.prefixes.outdate_all();
            }
            _ => {}
        }
    }

    fn outdate_all(&mut self) {
        self.interfaces_outdated = true;
        self.neighbors_outdated = true;
        self.destinations.outdate_all();
        self.prefixes.outdate_all();
    }

    fn refresh_neighbors(
        &mut self,
        connection: &mut Connection,
        changes: &mut Vec<KernelChange>,
    ) -> io::Result<()> {
        if self.neighbors_outdated {
            self.neighbors.read_all(connection)?;
            self.neighbors_outdated = false;
        }
        self.neighbors.probe(connection);
        self.neighbors.report(changes);
        Ok(())
    }

    fn refresh_interfaces(
        &mut self,
        connection: &mut Connection,
        changes: &mut Vec<KernelChange>,
    ) -> io::Result<()> {
        if !self.interfaces_outdated {
            return Ok(());
        }
        let interfaces = interfaces::read(connection)?;
        self.interfaces_outdated = false;
        if interfaces != self.interfaces {
            self.interfaces.clone_from(&interfaces);
            changes.push(KernelChange::Interfaces(interfaces));
        }
        Ok(())
    }
}

/// Whether `ignore_routes_with_linkdown` has been set. A new interface announces all its settings.
fn changes_what_is_dead(event: Message) -> bool {
    event.split::<4>().is_some_and(|(_, settings)| {
        settings.get(NETCONFA_IGNORE_ROUTES_WITH_LINKDOWN).is_some()
            && settings.get(NETCONFA_FORWARDING).is_none()
    })
}
