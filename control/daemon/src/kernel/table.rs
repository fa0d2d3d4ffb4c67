//! Our copy of a part of the main routing table: the prefixes that may have a label.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap, HashSet, hash_map},
    io,
};

use ipnet::Ipv4Net;
use spanwire_model::config::PrefixLabels;
use spanwire_router::kernel::{InterfaceIndex, NextHop};

use super::{
    netlink::{Connection, Message},
    route::{self, Hop, ObjectId, RouteMessage},
};

const RTPROT_BIRD: u8 = 12;
const RTPROT_BGP: u8 = 186;

/// Whether `prefix-labels` lets a route have a label.
pub(super) fn is_eligible(route: &RouteMessage, chosen: Option<&PrefixLabels>) -> bool {
    if route.protocol == RTPROT_BGP || route.prefix.prefix_len() == 0 {
        return false;
    }
    match chosen {
        Some(chosen) => chosen.includes(route.prefix),
        // BIRD does not say which of its routes are BGP's.
        None => route.protocol != RTPROT_BIRD || route.prefix.prefix_len() == 32,
    }
}

/// One of the routes to a prefix.
#[derive(Clone)]
pub(super) struct Entry {
    metric: u32,
    protocol: u8,
    kind: u8,
    eligible: bool,
    object: Option<ObjectId>,
    hops: Vec<Hop>,
}

impl Entry {
    pub(super) fn new(route: &RouteMessage, eligible: bool) -> Self {
        Self {
            metric: route.metric(),
            protocol: route.protocol,
            kind: route.kind,
            eligible,
            object: route.object(),
            hops: route.hops(),
        }
    }

    fn is_same_route(&self, other: &Self) -> bool {
        if (self.metric, self.protocol, self.object) != (other.metric, other.protocol, other.object)
        {
            return false;
        }
        let next_hop = |hop: &Hop| hop.next_hop;
        let same_hops = self.hops.iter().map(next_hop).eq(other.hops.iter().map(next_hop));
        self.object.is_some() || (self.kind == other.kind && same_hops)
    }

    fn is_dead(&self) -> bool {
        !self.hops.is_empty() && self.hops.iter().all(|hop| hop.dead)
    }
}

/// What the kernel did with a route. All but the last two place it among those of its metric.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Edit {
    Only,
    First,
    Last,
    Replace,
    Delete,
}

impl Edit {
    pub(super) fn of(event: Message) -> Self {
        if event.kind == libc::RTM_DELROUTE {
            Self::Delete
        } else if event.has_flag(libc::NLM_F_REPLACE) {
            Self::Replace
        } else if event.has_flag(libc::NLM_F_EXCL) {
            Self::Only
        } else if event.has_flag(libc::NLM_F_APPEND) {
            Self::Last
        } else {
            Self::First
        }
    }
}

#[derive(Default)]
pub(super) struct Table {
    /// In the kernel's order. One that may have no label is here only beside one that may.
    routes: BTreeMap<Ipv4Net, Vec<Entry>>,
    /// The interfaces that the routes lead through, or once did.
    interfaces: HashSet<InterfaceIndex>,
    /// The prefixes with a route whose object's hops have to be asked for.
    unresolved: BTreeSet<Ipv4Net>,
}

impl Table {
    pub(super) fn contains(&self, prefix: Ipv4Net) -> bool {
        self.routes.contains_key(&prefix)
    }

    pub(super) fn prefixes(&self) -> impl Iterator<Item = Ipv4Net> {
        self.routes.keys().copied()
    }

    pub(super) fn leads_through(&self, interface: InterfaceIndex) -> bool {
        self.interfaces.contains(&interface)
    }

    /// Those of the route that the kernel uses, if that may have a label.
    pub(super) fn next_hops(&self, prefix: Ipv4Net) -> Vec<NextHop> {
        let mut entries = self.routes.get(&prefix).into_iter().flatten();
        match entries.find(|entry| !entry.is_dead()) {
            Some(best) if best.eligible && best.kind == libc::RTN_UNICAST => {
                route::usable(&best.hops)
            }
            _ => Vec::new(),
        }
    }

    /// Takes all the routes to a prefix.
    pub(super) fn set(&mut self, prefix: Ipv4Net, mut entries: Vec<Entry>) {
        if !entries.iter().any(|entry| entry.eligible) {
            self.routes.remove(&prefix);
            return;
        }
        for entry in &entries {
            self.interfaces.extend(entry.hops.iter().map(|hop| hop.next_hop.interface));
            if entry.object.is_some() && entry.hops.is_empty() {
                self.unresolved.insert(prefix);
            }
        }
        entries.shrink_to_fit();
        self.routes.insert(prefix, entries);
    }

    pub(super) fn edit(&mut self, prefix: Ipv4Net, edit: Edit, entry: Entry) {
        let mut entries = self.routes.remove(&prefix).unwrap_or_default();
        let start = entries.partition_point(|other| other.metric < entry.metric);
        let end = entries.partition_point(|other| other.metric <= entry.metric);
        let same = entries.iter().position(|other| other.is_same_route(&entry));
        let replaced = match (edit, same) {
            (Edit::Only, _) => start..end,
            (Edit::First, _) => start..start,
            (Edit::Last, _) => end..end,
            // A change to an object is announced for each route that has it, wherever that stands.
            (Edit::Replace | Edit::Delete, Some(same)) => same..same + 1,
            (Edit::Replace, None) => start..end.min(start + 1),
            (Edit::Delete, None) => start..start,
        };
        entries.splice(replaced, (edit != Edit::Delete).then_some(entry));
        self.set(prefix, entries);
    }

    /// The kernel deletes an object's routes with it, and does not say so. Returns their prefixes.
    pub(super) fn delete_objects(&mut self, ids: &HashSet<ObjectId>) -> Vec<Ipv4Net> {
        let mut changed = Vec::new();
        self.routes.retain(|&prefix, entries| {
            let before = entries.len();
            entries.retain(|entry| entry.object.is_none_or(|id| !ids.contains(&id)));
            if entries.len() < before {
                changed.push(prefix);
            }
            entries.iter().any(|entry| entry.eligible)
        });
        changed
    }

    /// Any object may have changed, since a group's event does not come with every member's.
    pub(super) fn outdate_objects(&mut self) {
        for (&prefix, entries) in &self.routes {
            if entries.iter().any(|entry| entry.object.is_some()) {
                self.unresolved.insert(prefix);
            }
        }
    }

    /// Asks for the hops of objects.
    pub(super) fn resolve_objects(&mut self, connection: &mut Connection) -> io::Result<Resolved> {
        let mut resolved = Resolved::default();
        let mut objects: HashMap<ObjectId, Vec<Hop>> = HashMap::new();
        for &prefix in &self.unresolved {
            for entry in self.routes.get_mut(&prefix).into_iter().flatten() {
                let Some(id) = entry.object else { continue };
                let hops = match objects.entry(id) {
                    hash_map::Entry::Occupied(known) => known.into_mut(),
                    hash_map::Entry::Vacant(new) => new.insert(route::object_hops(connection, id)?),
                };
                resolved.black_hole_ended |= entry.kind == libc::RTN_BLACKHOLE && !hops.is_empty();
                if entry.hops != *hops {
                    entry.hops.clone_from(hops);
                    self.interfaces.extend(hops.iter().map(|hop| hop.next_hop.interface));
                    resolved.changed.push(prefix);
                }
            }
        }
        self.unresolved.clear();
        Ok(resolved)
    }
}

#[derive(Default)]
pub(super) struct Resolved {
    pub(super) changed: Vec<Ipv4Net>,
    /// A route is shown as a black hole while its object is one, so its own type is not known.
    pub(super) black_hole_ended: bool,
}
