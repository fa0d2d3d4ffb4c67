//! Addresses and prefix labels, from which tunnels are made.
//!
//! Distribution is downstream unsolicited with independent control and liberal retention.

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    net::{IpAddr, Ipv4Addr},
};

use ipnet::{IpNet, Ipv4Net};
use spanwire_model::Label;

use crate::{
    Speaker,
    neighbor::Neighbor,
    session::{Ending, Session},
    wire::{
        Body, Capability, Code, Fec, LabelMessage, Message, Notification, Parameters, Status, Verb,
    },
};

const MOST_ADDRESSES: usize = 16_384;
const MOST_MAPPINGS: usize = 250_000;

/// What this router is to a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PrefixRole {
    /// Its own, so neighbours are given a null label.
    Egress,
    Transit,
}

/// What the router at a next hop wants for a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextHopLabel {
    /// No LDP neighbour has that address.
    NoNeighbor,
    /// It gave no label. It is the peer configured at `peer`, if any.
    Missing {
        peer: Option<Ipv4Addr>,
    },
    Label(Label),
}

/// What one neighbour has advertised.
#[derive(Debug, Default)]
pub(crate) struct Advertised {
    pub(crate) addresses: BTreeSet<Ipv4Addr>,
    pub(crate) labels: HashMap<Ipv4Net, Label>,
    /// It has said that this is all.
    pub(crate) complete: bool,
}

impl Advertised {
    /// Adds what a later session taught. Past the limits, only that is kept.
    pub(crate) fn merge(&mut self, later: Self) {
        if self.addresses.union(&later.addresses).count() > MOST_ADDRESSES {
            self.addresses.clear();
        }
        let added = later.labels.keys().filter(|prefix| !self.labels.contains_key(prefix));
        if self.labels.len() + added.count() > MOST_MAPPINGS {
            self.labels.clear();
        }
        self.addresses.extend(later.addresses);
        self.labels.extend(later.labels);
    }
}

/// What this router advertises.
#[derive(Debug, Default)]
pub(crate) struct Prefixes {
    addresses: BTreeSet<Ipv4Addr>,
    pub(crate) labels: BTreeMap<Ipv4Net, Label>,
    /// Transit prefixes for which no label was free.
    waiting: BTreeSet<Ipv4Net>,
    pub(crate) changed: bool,
}

impl Session {
    fn send_prefix(&mut self, verb: Verb, prefix: Ipv4Net, label: Label, request_id: Option<u32>) {
        let message = LabelMessage {
            request_id,
            ..LabelMessage::new(Fec::Prefix(prefix.into()), Some(label))
        };
        self.writer.send(&Body::Label(verb, message));
    }

    fn send_addresses(&mut self, withdraw: bool, addresses: &[Ipv4Addr]) {
        // Few enough for the smallest PDU that a peer can ask for.
        for some in addresses.chunks(50) {
            self.writer.send(&Body::addresses(withdraw, some));
        }
    }

    /// Gives back a label of the peer's. `fec` is as the peer named it.
    pub(crate) fn release(&mut self, fec: &Fec, label: Option<Label>, status: Option<Status>) {
        let mut fec = fec.clone();
        if let Fec::Pseudowire(fec) = &mut fec {
            fec.parameters = Parameters::default();
        }
        self.writer.send(&Body::Label(
            Verb::Release,
            LabelMessage { status, ..LabelMessage::new(fec, label) },
        ));
    }

    /// Ends the labels that a new session starts with. A peer that has graceful restart and kept
    /// nothing has nothing to purge, and is spared a message that Wireshark calls malformed.
    pub(crate) fn end_initial_labels(&mut self, all: Fec) {
        if self.restart.is_none_or(|restart| !restart.recovery.is_zero()) {
            self.send_end_of_lib(all);
        }
    }

    /// RFC 5919, for a peer that will not mind a notification that it does not know.
    pub(crate) fn send_end_of_lib(&mut self, all: Fec) {
        if self.capabilities.contains(&Capability::UnrecognizedNotification) {
            let subject = LabelMessage::new(all, None);
            self.writer.send(&Body::Notification(Notification {
                subject,
                ..Notification::new(Code::END_OF_LIB)
            }));
        }
    }
}

impl Speaker {
    /// Advertises exactly these interface addresses, by which neighbours know us as a next hop.
    pub fn set_addresses(&mut self, addresses: BTreeSet<Ipv4Addr>) {
        let before = std::mem::replace(&mut self.prefixes.addresses, addresses);
        let added: Vec<_> = self.prefixes.addresses.difference(&before).copied().collect();
        let removed: Vec<_> = before.difference(&self.prefixes.addresses).copied().collect();
        for session in self.neighbors.values_mut().filter_map(Neighbor::operational) {
            session.send_addresses(false, &added);
            session.send_addresses(true, &removed);
        }
    }

    /// Advertises labels for exactly these prefixes.
    pub fn set_prefixes(&mut self, wanted: &BTreeMap<Ipv4Net, PrefixRole>) {
        let role = |label: &Label| {
            if label.is_reserved() { PrefixRole::Egress } else { PrefixRole::Transit }
        };
        let outdated = self
            .prefixes
            .labels
            .iter()
            .filter(|(prefix, label)| wanted.get(prefix) != Some(&role(label)));
        for (prefix, label) in outdated.map(|(&prefix, &label)| (prefix, label)).collect::<Vec<_>>()
        {
            self.prefixes.labels.remove(&prefix);
            self.announce(Verb::Withdraw, prefix, label);
            if !label.is_reserved() {
                self.labels.abandon(label, None, self.now);
            }
        }
        self.prefixes.waiting.clear();
        let null =
            if self.settings.explicit_null { Label::EXPLICIT_NULL } else { Label::IMPLICIT_NULL };
        for (&prefix, &role) in wanted {
            match role {
                _ if self.prefixes.labels.contains_key(&prefix) => {}
                PrefixRole::Egress => self.bind(prefix, null),
                PrefixRole::Transit => drop(self.prefixes.waiting.insert(prefix)),
            }
        }
        self.label_waiting_prefixes();
    }

    /// The labels that this router has given to prefixes beyond it.
    pub fn transit_labels(&self) -> impl Iterator<Item = (Ipv4Net, Label)> {
        self.prefixes
            .labels
            .iter()
            .filter(|(_, label)| !label.is_reserved())
            .map(|(&prefix, &label)| (prefix, label))
    }

    /// Whether anything that tunnels are made from has changed since the last call.
    pub fn take_prefixes_changed(&mut self) -> bool {
        std::mem::take(&mut self.prefixes.changed)
    }

    /// Looks labels up by next hop. Make one for a round of lookups: that takes a pass over the
    /// neighbours.
    pub fn next_hop_labels(&self) -> impl Fn(Ipv4Addr, Ipv4Net) -> NextHopLabel {
        fn tables(neighbor: &Neighbor) -> impl Iterator<Item = &Advertised> {
            let live = neighbor.session.iter().map(|session| &session.advertised);
            live.chain(neighbor.stale.iter().map(|(stale, _)| stale))
        }
        // Where two claim an address, the one whose link hellos come from it is believed.
        let mut owners = HashMap::new();
        for (&lsr_id, neighbor) in &self.neighbors {
            for &address in tables(neighbor).flat_map(|table| &table.addresses) {
                let heard =
                    neighbor.adjacencies.values().any(|adjacency| adjacency.source == address);
                if heard || !owners.contains_key(&address) {
                    owners.insert(address, (lsr_id, neighbor));
                }
            }
        }
        move |next_hop, prefix| match owners.get(&next_hop) {
            None => NextHopLabel::NoNeighbor,
            Some(&(lsr_id, neighbor)) => {
                match tables(neighbor).find_map(|table| table.labels.get(&prefix)) {
                    Some(&label) => NextHopLabel::Label(label),
                    None => NextHopLabel::Missing { peer: self.address_of(lsr_id) },
                }
            }
        }
    }

    pub(crate) fn label_waiting_prefixes(&mut self) {
        while let Some(&prefix) = self.prefixes.waiting.first()
            && let Some(label) = self.labels.allocate(self.now)
        {
            self.prefixes.waiting.remove(&prefix);
            self.bind(prefix, label);
        }
    }

    fn bind(&mut self, prefix: Ipv4Net, label: Label) {
        self.prefixes.labels.insert(prefix, label);
        self.announce(Verb::Mapping, prefix, label);
    }

    fn announce(&mut self, verb: Verb, prefix: Ipv4Net, label: Label) {
        self.prefixes.changed = true;
        for session in self.neighbors.values_mut().filter_map(Neighbor::operational) {
            session.send_prefix(verb, prefix, label, None);
        }
    }

    /// Sends everything: to a new session, or in answer to a request.
    pub(crate) fn advertise_prefixes(&mut self, lsr_id: Ipv4Addr, request_id: Option<u32>) {
        let Some(session) = self.neighbors.get_mut(&lsr_id).and_then(Neighbor::operational) else {
            return;
        };
        if request_id.is_none() {
            session.send_addresses(
                false,
                &self.prefixes.addresses.iter().copied().collect::<Vec<_>>(),
            );
        }
        for (&prefix, &label) in &self.prefixes.labels {
            session.send_prefix(Verb::Mapping, prefix, label, request_id);
        }
        match request_id {
            None => session.end_initial_labels(Fec::ALL_IPV4_PREFIXES),
            Some(_) => session.send_end_of_lib(Fec::ALL_IPV4_PREFIXES),
        }
    }

    pub(crate) fn on_addresses(
        &mut self,
        lsr_id: Ipv4Addr,
        message: &Message,
        withdraw: bool,
        list: &[IpAddr],
    ) -> Result<(), Ending> {
        self.prefixes.changed = true;
        let Some(session) = self.session_with(lsr_id) else { return Ok(()) };
        for address in list {
            match address {
                IpAddr::V6(_) => {
                    session.advise(message.status(Code::UNSUPPORTED_FAMILY));
                    break;
                }
                IpAddr::V4(address) if withdraw => {
                    session.advertised.addresses.remove(address);
                }
                IpAddr::V4(address) => drop(session.advertised.addresses.insert(*address)),
            }
        }
        if session.advertised.addresses.len() > MOST_ADDRESSES {
            tracing::warn!(neighbor = %lsr_id, "the peer has more than {MOST_ADDRESSES} addresses");
            return Err(Ending::because(message.status(Code::SHUTDOWN)));
        }
        Ok(())
    }

    pub(crate) fn on_prefix_message(
        &mut self,
        lsr_id: Ipv4Addr,
        message: &Message,
        verb: Verb,
        fec: &Fec,
        content: &LabelMessage,
    ) -> Result<(), Ending> {
        let Some(neighbor) = self.neighbors.get_mut(&lsr_id) else { return Ok(()) };
        let Some(session) = neighbor.session.as_mut() else { return Ok(()) };
        let prefix = match fec {
            Fec::Prefix(IpNet::V4(prefix)) => Some(*prefix),
            &Fec::Wildcard | &Fec::ALL_IPV4_PREFIXES => None,
            _ => {
                session.advise(message.status(Code::UNSUPPORTED_FAMILY));
                return Ok(());
            }
        };
        match (verb, prefix, content.label) {
            (Verb::Mapping, Some(prefix), Some(label)) => {
                self.prefixes.changed = true;
                return session.on_prefix_mapping(message, prefix, label);
            }
            (Verb::Withdraw, ..) => {
                self.prefixes.changed = true;
                let named = |label: &Label| content.label.is_none_or(|named| named == *label);
                let stale = neighbor.stale.iter_mut().map(|(stale, _)| stale);
                for Advertised { labels, .. } in stale.chain([&mut session.advertised]) {
                    match prefix {
                        Some(prefix) if labels.get(&prefix).is_some_and(named) => {
                            labels.remove(&prefix);
                        }
                        Some(_) => {}
                        None => labels.retain(|_, label| !named(label)),
                    }
                }
            }
            (Verb::Request, Some(prefix), _) => match self.prefixes.labels.get(&prefix) {
                Some(&label) => session.send_prefix(Verb::Mapping, prefix, label, Some(message.id)),
                None if self.prefixes.waiting.contains(&prefix) => {
                    session.advise(message.status(Code::NO_LABEL_RESOURCES))
                }
                None => session.advise(message.status(Code::NO_ROUTE)),
            },
            (Verb::Request, None, _) => self.advertise_prefixes(lsr_id, Some(message.id)),
            // A prefix's label is shared by all neighbours, so one release frees nothing.
            _ => {}
        }
        Ok(())
    }
}

impl Session {
    fn on_prefix_mapping(
        &mut self,
        message: &Message,
        prefix: Ipv4Net,
        label: Label,
    ) -> Result<(), Ending> {
        if label.is_reserved() && ![Label::EXPLICIT_NULL, Label::IMPLICIT_NULL].contains(&label) {
            return Err(Ending::because(message.status(Code::MALFORMED_TLV)));
        }
        let (fec, labels) = (Fec::Prefix(prefix.into()), &mut self.advertised.labels);
        if labels.len() >= MOST_MAPPINGS && !labels.contains_key(&prefix) {
            self.release(&fec, Some(label), Some(message.status(Code::NO_LABEL_RESOURCES)));
        } else if let Some(replaced) =
            labels.insert(prefix, label).filter(|&before| before != label)
        {
            self.release(&fec, Some(replaced), None);
        }
        Ok(())
    }
}
