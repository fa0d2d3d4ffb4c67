//! Keeps the [`Table`] of labelled prefixes equal to the kernel's.
//!
//! Events are applied as they come. The kernel's table is read whole when they do not tell all:
//! some were lost, or routes went silently with a link or an address. That is done a piece at a
//! time, so that tunnels go on following their routes meanwhile.

use std::{
    collections::{BTreeSet, HashSet},
    io,
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use spanwire_model::config::PrefixLabels;
use spanwire_router::kernel::{InterfaceIndex, KernelChange};

use super::{
    netlink::{Connection, IPV4, Request},
    route::{ObjectId, RouteMessage},
    table::{Edit, Entry, Table, is_eligible},
};

/// A reading of the kernel's table that is under way.
struct Reading {
    connection: Connection,
    started: Instant,
    table: Table,
    /// The routes so far to the prefix that the reading has reached.
    current: (Ipv4Net, Vec<Entry>),
    /// What has happened since it started, and it may have missed.
    edits: Vec<(Ipv4Net, Edit, Entry)>,
    changed_links: HashSet<InterfaceIndex>,
    deleted_objects: HashSet<ObjectId>,
    objects_changed: bool,
}

impl Reading {
    fn start() -> io::Result<Self> {
        let mut connection = Connection::open()?;
        connection.wait_for_announced_changes()?;
        let header = [[IPV4, 0, 0, 0], [libc::RT_TABLE_MAIN, 0, 0, 0], [0; 4]].concat();
        connection.send(&Request::dump(libc::RTM_GETROUTE, &header))?;
        Ok(Self {
            connection,
            started: Instant::now(),
            table: Table::default(),
            current: Default::default(),
            edits: Vec::new(),
            changed_links: HashSet::new(),
            deleted_objects: HashSet::new(),
            objects_changed: false,
        })
    }

    /// Reads some hundreds of routes. True if they were the last.
    fn advance(&mut self, chosen: Option<&PrefixLabels>) -> io::Result<bool> {
        let (prefix, entries) = &mut self.current;
        let received = self.connection.receive(|message| {
            let Some(route) = RouteMessage::parse(message).filter(|route| route.is_main) else {
                return;
            };
            if route.prefix != *prefix {
                self.table.set(*prefix, std::mem::take(entries));
                *prefix = route.prefix;
            }
            entries.push(Entry::new(&route, is_eligible(&route, chosen)));
        });
        match received {
            // The main table is made with its first route.
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(true),
            other => other,
        }
    }

    fn finish(mut self) -> Table {
        let (prefix, entries) = self.current;
        self.table.set(prefix, entries);
        for (prefix, edit, entry) in self.edits {
            self.table.edit(prefix, edit, entry);
        }
        if self.objects_changed {
            self.table.delete_objects(&self.deleted_objects);
            self.table.outdate_objects();
        }
        self.table
    }
}

/// Why the kernel's table has to be read, from the least urgent.
#[derive(Clone, Copy, PartialEq, PartialOrd, Eq, Ord)]
enum Doubt {
    /// Events have been applied. They do not say whether a prefix that is new to us has a better
    /// route that we had no use for, such as BGP's.
    Slight,
    Grave,
}

pub(super) struct Prefixes {
    chosen: Option<PrefixLabels>,
    table: Table,
    changed: BTreeSet<Ipv4Net>,
    deleted_objects: HashSet<ObjectId>,
    objects_changed: bool,
    reading: Option<Reading>,
    doubt: Option<Doubt>,
    /// When the last reading ended, and how long it had taken.
    last_read: Option<(Instant, Duration)>,
}

impl Prefixes {
    pub(super) fn new(chosen: Option<PrefixLabels>) -> Self {
        Self {
            chosen,
            table: Table::default(),
            changed: BTreeSet::new(),
            deleted_objects: HashSet::new(),
            objects_changed: false,
            reading: None,
            doubt: Some(Doubt::Grave),
            last_read: None,
        }
    }

    pub(super) fn choose(&mut self, chosen: Option<PrefixLabels>) {
        if chosen != self.chosen {
            self.chosen = chosen;
            self.reading = None;
            self.outdate_all();
        }
    }

    pub(super) fn outdate_all(&mut self) {
        self.doubt = Some(Doubt::Grave);
    }

    pub(super) fn on_route(&mut self, edit: Edit, route: &RouteMessage) {
        let (prefix, eligible) = (route.prefix, is_eligible(route, self.chosen.as_ref()));
        let is_kept = self.table.contains(prefix)
            || self.reading.as_ref().is_some_and(|reading| reading.table.contains(prefix));
        if !route.is_main || !(eligible || is_kept) {
            return;
        }
        // An ID may be used again, so the object's old routes have to go before this one comes.
        if route.object().is_some_and(|id| self.deleted_objects.contains(&id)) {
            self.delete_objects();
        }
        let entry = Entry::new(route, eligible);
        if let Some(reading) = &mut self.reading {
            reading.edits.push((prefix, edit, entry.clone()));
            if route.object().is_some_and(|id| reading.deleted_objects.remove(&id)) {
                self.doubt = Some(Doubt::Grave);
            }
        }
        self.table.edit(prefix, edit, entry);
        self.changed.insert(prefix);
        self.doubt = self.doubt.max(Some(Doubt::Slight));
    }

    /// Something has happened to an interface that may kill or revive the routes through it.
    pub(super) fn on_link(&mut self, interface: InterfaceIndex) {
        if self.table.leads_through(interface) {
            self.outdate_all();
        } else if let Some(reading) = &mut self.reading {
            reading.changed_links.insert(interface);
        }
    }

    /// A nexthop object has been made, changed or deleted.
    pub(super) fn on_object(&mut self, deleted: Option<ObjectId>) {
        self.objects_changed = true;
        self.deleted_objects.extend(deleted);
        if let Some(reading) = &mut self.reading {
            reading.objects_changed = true;
            reading.deleted_objects.extend(deleted);
        }
    }

    pub(super) fn has_been_read(&self) -> bool {
        self.last_read.is_some()
    }

    #[cfg(test)]
    pub(super) fn must_be_read(&self) -> bool {
        self.reading.is_some() || self.doubt == Some(Doubt::Grave)
    }

    /// When there is reading to do. It takes at most half the time, and 1% for a slight doubt.
    pub(super) fn deadline(&self, now: Instant) -> Option<Instant> {
        let (Some((ended, took)), None) = (self.last_read, &self.reading) else {
            return Some(now);
        };
        match self.doubt? {
            Doubt::Grave => Some(ended + took),
            Doubt::Slight => Some(ended + (100 * took).max(Duration::from_secs(1))),
        }
    }

    pub(super) fn refresh(
        &mut self,
        connection: &mut Connection,
        now: Instant,
        changes: &mut Vec<KernelChange>,
    ) -> io::Result<()> {
        if std::mem::take(&mut self.objects_changed) {
            self.delete_objects();
            self.table.outdate_objects();
        }
        let resolved = self.table.resolve_objects(connection)?;
        self.changed.extend(resolved.changed);
        if resolved.black_hole_ended {
            self.outdate_all();
        }
        if self.deadline(now).is_some_and(|deadline| deadline <= now) {
            self.read_on(connection).inspect_err(|_| self.outdate_all())?;
        }
        for prefix in std::mem::take(&mut self.changed) {
            changes.push(KernelChange::Prefix(prefix, self.table.next_hops(prefix)));
        }
        Ok(())
    }

    fn delete_objects(&mut self) {
        let deleted = std::mem::take(&mut self.deleted_objects);
        self.changed.extend(self.table.delete_objects(&deleted));
    }

    fn read_on(&mut self, connection: &mut Connection) -> io::Result<()> {
        let mut reading = match self.reading.take() {
            Some(reading) => reading,
            None => {
                self.doubt = None;
                Reading::start()?
            }
        };
        if !reading.advance(self.chosen.as_ref())? {
            self.reading = Some(reading);
            return Ok(());
        }
        let started = reading.started;
        let changed_links = std::mem::take(&mut reading.changed_links);
        let mut fresh = reading.finish();
        fresh.resolve_objects(connection)?;
        for prefix in self.table.prefixes().chain(fresh.prefixes()) {
            if self.table.next_hops(prefix) != fresh.next_hops(prefix) {
                self.changed.insert(prefix);
            }
        }
        self.table = fresh;
        self.last_read = Some((Instant::now(), started.elapsed()));
        for interface in changed_links {
            self.on_link(interface);
        }
        Ok(())
    }
}
