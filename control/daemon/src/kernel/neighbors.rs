//! The MAC addresses of neighbours, from ARP and from IPv6 neighbour discovery.
//!
//! Our traffic bypasses the kernel, so the kernel has to be asked to resolve our next hops and to
//! keep checking them. While it does, the last address stays in use.

use std::{
    collections::{BTreeSet, HashMap},
    io,
    net::IpAddr,
};

use spanwire_model::MacAddress;
use spanwire_router::kernel::{KernelChange, Neighbor};
use tracing::{debug, warn};

use super::netlink::{Connection, IPV4, IPV6, Message, Request, ip_address, number, short};

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    /// The kernel trusts it, or is checking it.
    Valid,
    /// The kernel will not check it unless it is used.
    Stale,
    /// The kernel has forgotten it, but has not found it dead.
    Remembered,
}

#[derive(Clone, Copy)]
struct Entry {
    mac: MacAddress,
    standing: Standing,
}

#[derive(Default)]
pub(super) struct Neighbors {
    known: HashMap<Neighbor, Entry>,
    in_use: BTreeSet<Neighbor>,
    to_probe: BTreeSet<Neighbor>,
    changed: BTreeSet<Neighbor>,
}

impl Neighbors {
    pub(super) fn set_in_use(&mut self, in_use: BTreeSet<Neighbor>) {
        let before = std::mem::replace(&mut self.in_use, in_use);
        self.to_probe.extend(self.in_use.difference(&before));
        for &neighbor in &before {
            if !self.in_use.contains(&neighbor)
                && self.standing(neighbor) == Some(Standing::Remembered)
            {
                self.give_up(neighbor);
            }
        }
    }

    pub(super) fn on_event(&mut self, event: Message) {
        let Some((neighbor, state, entry)) = parse(event) else { return };
        match entry {
            _ if event.kind == libc::RTM_DELNEIGH => self.on_forgotten(neighbor),
            Some(entry) => self.learn(neighbor, entry),
            // `ip neigh flush` also marks an entry as failed, just before it deletes it.
            None if state == libc::NUD_FAILED && event.requester == 0 => self.give_up(neighbor),
            None => self.on_forgotten(neighbor),
        }
    }

    /// An entry does not say who marked it as failed, so a next hop that has one is asked for again.
    pub(super) fn read_all(&mut self, connection: &mut Connection) -> io::Result<()> {
        let mut missing: BTreeSet<Neighbor> = self.known.keys().copied().collect();
        connection.ask(&Request::dump(libc::RTM_GETNEIGH, &[0; 12]), |message| {
            if let Some((neighbor, _, Some(entry))) = parse(message) {
                missing.remove(&neighbor);
                self.learn(neighbor, entry);
            }
        })?;
        for neighbor in missing {
            self.on_forgotten(neighbor);
        }
        Ok(())
    }

    pub(super) fn probe_all_soon(&mut self) {
        self.to_probe.clone_from(&self.in_use);
    }

    pub(super) fn probe(&mut self, connection: &mut Connection) {
        for neighbor in std::mem::take(&mut self.to_probe) {
            // A probe would turn a permanent entry into an ordinary one.
            if self.standing(neighbor) == Some(Standing::Valid) {
                continue;
            }
            let Err(error) = connection.ask(&probe(neighbor), |_| {}) else { continue };
            let (_, address) = neighbor;
            if error.raw_os_error() == Some(libc::ENODEV) {
                debug!(%address, "a next hop's interface has gone");
                continue;
            }
            let cause = match error.kind() {
                io::ErrorKind::PermissionDenied => "that needs CAP_NET_ADMIN".to_owned(),
                _ => error.to_string(),
            };
            warn!(%address, "cannot ask the kernel to resolve a next hop: {cause}");
            // Nothing will ever say that it has failed.
            if self.standing(neighbor) == Some(Standing::Remembered) {
                self.give_up(neighbor);
            }
        }
    }

    pub(super) fn report(&mut self, changes: &mut Vec<KernelChange>) {
        for neighbor in std::mem::take(&mut self.changed) {
            let mac = self.known.get(&neighbor).map(|entry| entry.mac);
            changes.push(KernelChange::Neighbor(neighbor, mac));
        }
    }

    fn standing(&self, neighbor: Neighbor) -> Option<Standing> {
        self.known.get(&neighbor).map(|entry| entry.standing)
    }

    fn learn(&mut self, neighbor: Neighbor, entry: Entry) {
        if self.known.insert(neighbor, entry).is_none_or(|before| before.mac != entry.mac) {
            self.changed.insert(neighbor);
        }
    }

    fn on_forgotten(&mut self, neighbor: Neighbor) {
        match self.known.get_mut(&neighbor) {
            Some(entry) if self.in_use.contains(&neighbor) => {
                entry.standing = Standing::Remembered;
            }
            _ => self.give_up(neighbor),
        }
    }

    fn give_up(&mut self, neighbor: Neighbor) {
        if self.known.remove(&neighbor).is_some() {
            self.changed.insert(neighbor);
        }
    }
}

/// With its state. The header is a `struct ndmsg`, and only a valid entry has a MAC address.
fn parse(message: Message) -> Option<(Neighbor, u16, Option<Entry>)> {
    let (header, attributes) = message.split::<12>()?;
    let [IPV4 | IPV6, .., flags, _] = *header else { return None };
    if flags & libc::NTF_PROXY != 0 {
        return None;
    }
    let neighbor = (number(&header[4..])?, ip_address(attributes.get(libc::NDA_DST)?)?);
    let state = short(&header[8..])?;
    let standing = if state == libc::NUD_STALE { Standing::Stale } else { Standing::Valid };
    let mac = attributes.get(libc::NDA_LLADDR).and_then(|mac| mac.try_into().ok());
    Some((neighbor, state, mac.map(|mac| Entry { mac: MacAddress(mac), standing })))
}

/// Has the kernel act as if it had a packet for the neighbour.
fn probe((interface, address): Neighbor) -> Request {
    let request = |family: u8| {
        let header = [[family, 0, 0, 0], interface.to_ne_bytes(), [0, 0, libc::NTF_USE, 0]];
        Request::new(libc::RTM_NEWNEIGH, &header.concat()).creating()
    };
    match address {
        IpAddr::V4(address) => request(IPV4).with(libc::NDA_DST, address.octets()),
        IpAddr::V6(address) => request(IPV6).with(libc::NDA_DST, address.octets()),
    }
}
