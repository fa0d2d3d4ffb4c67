//! What passes between the speaker and its sockets, and what has to wait or be kept out.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use spanwire_ldp::{Action, ConnectionId, LinkId, Speaker};
use spanwire_router::SocketTrouble;

use crate::{
    keys::Keys,
    transport::{Event, Passwords, Transport},
};

pub(crate) struct LdpSockets {
    transport: Transport,
    links: BTreeSet<LinkId>,
    passwords: Passwords,
    /// The peers whose keys could not be read, and why.
    keyless: BTreeMap<Ipv4Addr, String>,
    /// No label is sent before the record that covers it is stored.
    unstored_records: usize,
    held: Vec<Action>,
}

impl LdpSockets {
    pub(crate) fn new(transport: Transport) -> Self {
        Self {
            transport,
            links: BTreeSet::new(),
            passwords: Passwords::new(),
            keyless: BTreeMap::new(),
            unstored_records: 0,
            held: Vec::new(),
        }
    }

    /// Opens whatever is missing, for these links or else the last that were given.
    pub(crate) fn tend(&mut self, links: Option<BTreeSet<LinkId>>) {
        if let Some(links) = links {
            self.links = links;
        }
        self.transport.tend(&self.links);
    }

    pub(crate) fn trouble(&self) -> SocketTrouble {
        let listener = self.transport.problem().map(str::to_owned);
        let mut keys = self.keyless.clone();
        keys.extend(self.transport.refused_keys().map(|(&peer, why)| (peer, why.clone())));
        SocketTrouble { listener, keys }
    }

    pub(crate) fn has_key(&self, address: Ipv4Addr) -> bool {
        self.transport.password_for(address).is_some()
    }

    /// A session whose key has changed starts again.
    pub(crate) fn set_keys(&mut self, keys: &Keys, speaker: &mut Speaker) {
        self.keyless = keys.unreadable();
        let passwords = keys.passwords();
        if passwords == self.passwords {
            return;
        }
        let mut before = Vec::new();
        for (lsr_id, address) in speaker.neighbor_addresses() {
            before.push((lsr_id, address, self.transport.password_for(address).cloned()));
        }
        self.passwords = passwords.clone();
        self.transport.set_passwords(passwords);
        for (lsr_id, address, password) in before {
            if self.transport.password_for(address) != password.as_ref() {
                speaker.reset_neighbor(lsr_id);
            }
        }
    }

    pub(crate) fn deliver(&mut self, event: Event, speaker: &mut Speaker) {
        if let Event::Accepted(_, remote) = &event
            && self.keyless.contains_key(remote)
        {
            return;
        }
        self.transport.deliver(event, speaker);
    }

    pub(crate) fn on_record_due(&mut self) {
        self.unstored_records += 1;
    }

    pub(crate) fn on_record_stored(&mut self) {
        self.unstored_records -= 1;
    }

    pub(crate) fn awaits_record(&self) -> bool {
        self.unstored_records > 0
    }

    pub(crate) fn carry_out(&mut self, actions: Vec<Action>, speaker: &mut Speaker) {
        let mut due = Vec::new();
        for action in actions {
            match action {
                Action::LinkHello(..) | Action::TargetedHello(..) => due.push(action),
                Action::Connect(connection, remote) if self.keyless.contains_key(&remote) => {
                    speaker.on_closed(connection, &self.keyless[&remote]);
                }
                _ => self.held.push(action),
            }
        }
        if !self.awaits_record() {
            due.append(&mut self.held);
        }
        self.transport.carry_out(due, speaker);
    }

    pub(crate) fn is_sending(&self) -> bool {
        !self.held.is_empty() || self.transport.is_sending()
    }

    /// Sends what was held, and closes everything. Returns the connections whose other ends have
    /// yet to close in turn.
    pub(crate) fn finish(&mut self, speaker: &mut Speaker) -> BTreeSet<ConnectionId> {
        self.transport.finish(std::mem::take(&mut self.held), speaker)
    }
}
