//! Link and targeted discovery (RFC 5036 sections 2.4 and 3.5.2). It owns the adjacencies, and the
//! one table from configured addresses and transport addresses to LSR IDs.

mod adjacency;
mod refusal;
mod targets;
#[cfg(test)]
mod tests;
mod timer;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

pub use adjacency::AdjacencyView;
pub(crate) use adjacency::Contact;
use adjacency::{Adjacencies, Place, Terms};
use ipnet::Ipv4Net;
use refusal::{MOST_ON_A_LINK, Refusal};
use targets::Targets;
use timer::HelloTimer;
use tracing::{debug, info, warn};

use crate::{
    action::{Action, LinkId},
    address::{LsrId, PeerAddress, TransportAddress},
    settings::{PeerOptions, Settings},
    wire::{Body, Code, DEFAULT_LONGEST, Hello, Message, Pdu, PduWriter},
};

/// What the other parts have to follow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Change {
    /// Its adjacencies were renewed or have changed, and it has at least one.
    Adjacent(LsrId),
    /// Its hellos say that its configuration has changed, or that it has started again.
    Reconfigured(LsrId),
    /// Its last adjacency has gone.
    Lost(LsrId, Code),
    /// A configured address turns out to be another router's.
    Identified { address: PeerAddress, before: LsrId, lsr_id: LsrId },
    /// Nothing refers to this address any longer.
    Removed(PeerAddress),
}

#[derive(Debug)]
pub(crate) struct Discovery {
    settings: Settings,
    writer: PduWriter,
    configuration_sequence: u32,
    links: BTreeMap<LinkId, HelloTimer>,
    targets: Targets,
    neighbors: BTreeMap<LsrId, Adjacencies>,
    actions: Vec<Action>,
    changes: Vec<Change>,
}

impl Discovery {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            settings: settings.clone(),
            writer: PduWriter::new(settings.router_id),
            configuration_sequence: settings.run.wrapping_shl(16) + 1,
            links: BTreeMap::new(),
            targets: Targets::default(),
            neighbors: BTreeMap::new(),
            actions: Vec::new(),
            changes: Vec::new(),
        }
    }

    pub(crate) fn take_actions(&mut self) -> Vec<Action> {
        std::mem::take(&mut self.actions)
    }

    pub(crate) fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }

    pub(crate) fn set_links(&mut self, links: &BTreeSet<LinkId>, now: Instant) {
        let gone: Vec<_> =
            self.links.keys().copied().filter(|link| !links.contains(link)).collect();
        for link in gone {
            self.links.remove(&link);
            self.drop_adjacencies(Code::SHUTDOWN, |neighbor| neighbor.remove(Place::Link(link)));
        }
        for &link in links {
            self.links.entry(link).or_insert_with(|| HelloTimer::new(now));
        }
    }

    pub(crate) fn set_peer(&mut self, at: PeerAddress, options: Option<PeerOptions>, now: Instant) {
        self.targets.set_options(at, options, now);
    }

    /// Returns whether that has changed.
    pub(crate) fn set_has_pseudowires(&mut self, at: PeerAddress, has: bool, now: Instant) -> bool {
        self.targets.set_has_pseudowires(at, has, now)
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = PeerAddress> {
        self.targets.addresses()
    }

    pub(crate) fn is_peer(&self, address: Ipv4Addr) -> bool {
        self.targets.contains(PeerAddress::new(address))
    }

    pub(crate) fn lsr_id(&self, address: PeerAddress) -> LsrId {
        self.targets.lsr_id(address)
    }

    /// Every address under which a router is configured.
    pub(crate) fn addresses_of(&self, lsr_id: LsrId) -> impl Iterator<Item = PeerAddress> {
        self.targets.naming(lsr_id)
    }

    /// The router whose hellos name this transport address.
    pub(crate) fn at_transport(&self, transport: TransportAddress) -> Option<LsrId> {
        let mut heard = self.neighbors.iter().filter(|(_, neighbor)| !neighbor.is_empty());
        heard.find(|(_, neighbor)| neighbor.transport() == transport).map(|(&lsr_id, _)| lsr_id)
    }

    pub(crate) fn neighbors(&self) -> impl Iterator<Item = (LsrId, TransportAddress)> {
        self.neighbors.iter().map(|(&lsr_id, neighbor)| (lsr_id, neighbor.transport()))
    }

    pub(crate) fn transport(&self, lsr_id: LsrId) -> Option<TransportAddress> {
        self.neighbors.get(&lsr_id).map(Adjacencies::transport)
    }

    /// The routers that we send targeted hellos to unasked.
    pub(crate) fn sought(&self) -> impl Iterator<Item = LsrId> {
        let sought = self.peers().filter(|&address| self.targets.is_sought(address));
        sought.map(|address| self.lsr_id(address))
    }

    /// `None` without an adjacency.
    pub(crate) fn contact(&self, lsr_id: LsrId) -> Option<Contact> {
        self.neighbors.get(&lsr_id)?.contact()
    }

    pub(crate) fn adjacencies(&self, lsr_id: LsrId) -> Vec<AdjacencyView> {
        self.neighbors.get(&lsr_id).into_iter().flat_map(Adjacencies::views).collect()
    }

    /// The addresses that a router's link hellos come from.
    pub(crate) fn link_sources(&self, lsr_id: LsrId) -> BTreeSet<Ipv4Addr> {
        self.neighbors.get(&lsr_id).map(Adjacencies::link_sources).unwrap_or_default()
    }

    /// Why there is no adjacency with a router, if there is none.
    pub(crate) fn problem(&self, lsr_id: LsrId, now: Instant) -> Option<String> {
        if self.contact(lsr_id).is_some() {
            return None;
        }
        match self.addresses_of(lsr_id).find_map(|address| self.targets.refusal(address, now)) {
            Some(refusal) => Some(format!("its hellos are ignored: {refusal}")),
            None => Some("no hello has been heard".to_owned()),
        }
    }

    /// A route has appeared, so the peers behind it that `lack_session` are sent a hello soon.
    pub(crate) fn on_route(
        &mut self,
        prefix: Ipv4Net,
        lack_session: impl Fn(LsrId) -> bool,
        now: Instant,
    ) {
        for address in self.targets.within(prefix).collect::<Vec<_>>() {
            if lack_session(self.lsr_id(address)) {
                self.hurry(Place::Target(address), now);
            }
        }
    }

    /// RFC 6720 section 3: a session that crosses another router cannot pass GTSM, though its ends
    /// share a link. `is_listed` says whether a router has advertised an address as its own.
    pub(crate) fn review_routes(
        &mut self,
        next_hops: impl Fn(Ipv4Addr) -> Vec<Ipv4Addr>,
        is_listed: impl Fn(LsrId, Ipv4Addr) -> bool,
        now: Instant,
    ) {
        let mut links = Vec::new();
        for (&lsr_id, neighbor) in &mut self.neighbors {
            let (sources, transport) = (neighbor.link_sources(), neighbor.transport().get());
            if sources.is_empty() {
                continue;
            }
            let is_own = |hop| hop == transport || sources.contains(&hop) || is_listed(lsr_id, hop);
            let multihop = !next_hops(transport).into_iter().all(is_own);
            if multihop != neighbor.is_multihop() {
                neighbor.set_multihop(multihop);
                links.extend(neighbor.links());
                self.changes.push(Change::Adjacent(lsr_id));
            }
        }
        for link in links {
            self.hurry(Place::Link(link), now);
        }
    }

    /// Its session has ended, and it may have started again without knowing us.
    pub(crate) fn answer_next_hellos(&mut self, lsr_id: LsrId) {
        if let Some(neighbor) = self.neighbors.get_mut(&lsr_id) {
            neighbor.owe_hellos();
        }
    }

    pub(crate) fn postpone_expiry(&mut self, time: Duration) {
        for neighbor in self.neighbors.values_mut() {
            neighbor.postpone_expiry(time);
        }
    }

    /// A datagram has arrived: by multicast on `link`, or else by unicast.
    pub(crate) fn on_datagram(
        &mut self,
        source: Ipv4Addr,
        link: Option<LinkId>,
        mut bytes: &[u8],
        now: Instant,
    ) {
        let Ok(Some(mut pdu)) = Pdu::take(&mut bytes, DEFAULT_LONGEST) else { return };
        let ((sender, 0), Some(Ok(Message { body: Body::Hello(hello), .. }))) =
            (pdu.sender, pdu.next())
        else {
            return debug!(%source, "ignored a datagram that is not a hello for the platform-wide label space");
        };
        let lsr_id = LsrId::new(sender);
        let transport = TransportAddress::new(hello.transport.unwrap_or(source));
        let peer = [source, transport.get(), sender].into_iter().find(|&name| self.is_peer(name));
        let place = match (link, peer) {
            (Some(link), _) if !hello.targeted && self.links.contains_key(&link) => {
                Place::Link(link)
            }
            (None, Some(peer)) if hello.targeted => Place::Target(PeerAddress::new(peer)),
            _ => {
                return debug!(%source, "ignored a hello from neither a configured peer nor a configured link");
            }
        };
        match self.admit(lsr_id, transport, place, source) {
            Ok(()) => self.on_hello(lsr_id, transport, place, source, hello, now),
            Err(refusal) => {
                warn!(%source, neighbor = %lsr_id, "ignored a hello: {refusal}");
                if let Place::Target(address) = place {
                    let until = now + Duration::from(self.settings.targeted_hold_time);
                    self.targets.note_refusal(address, refusal, until);
                }
            }
        }
    }

    fn admit(
        &self,
        lsr_id: LsrId,
        transport: TransportAddress,
        place: Place,
        source: Ipv4Addr,
    ) -> Result<(), Refusal> {
        let heard = self.contact(lsr_id);
        let target = if let Place::Target(address) = place { Some(address) } else { None };
        let mut names = self.addresses_of(lsr_id).chain(target);
        if [lsr_id.get(), transport.get()].contains(&self.settings.router_id) {
            return Err(Refusal::OwnId);
        }
        if matches!(transport.get().octets()[0], 0 | 224..) {
            return Err(Refusal::NotUnicast);
        }
        if heard.is_some_and(|heard| heard.transport != transport) {
            return Err(Refusal::TwoTransportAddresses);
        }
        if names.any(|name| self.targets.is_authenticated(name) && name.get() != transport.get()) {
            return Err(Refusal::Unsigned);
        }
        match target {
            _ if self.agreed_hold_time(lsr_id, place).is_some() => Ok(()),
            None if self.neighbors_at(place).count() >= MOST_ON_A_LINK => Err(Refusal::LinkFull),
            Some(address) if self.agreed_hold_time(self.lsr_id(address), place).is_some() => {
                Err(Refusal::OtherLsrId)
            }
            Some(address)
                if heard.is_none() && ![source, transport.get()].contains(&address.get()) =>
            {
                Err(Refusal::UnknownTransport(transport))
            }
            _ => Ok(()),
        }
    }

    fn on_hello(
        &mut self,
        lsr_id: LsrId,
        transport: TransportAddress,
        place: Place,
        source: Ipv4Addr,
        hello: Hello,
        now: Instant,
    ) {
        if let Place::Target(address) = place
            && let Some(before) = self.targets.identify(address, lsr_id)
        {
            self.changes.push(Change::Identified { address, before, lsr_id });
        }
        let hold_time = self.our_hold_time(place).min(match hello.hold_time {
            0 if hello.targeted => 45,
            0 => 15,
            proposed => proposed,
        });
        let gtsm = self.settings.gtsm && hello.gtsm && !hello.targeted;
        let neighbor = self.neighbors.entry(lsr_id).or_insert_with(|| Adjacencies::new(transport));
        if neighbor.hold_time(place).is_none() {
            info!(neighbor = %lsr_id, %source, targeted = hello.targeted, "adjacency is up");
        }
        let answer = neighbor.refresh(place, transport, Terms { source, hold_time, gtsm }, now);
        let reconfigured = neighbor.note_configuration(hello.configuration_sequence);
        if reconfigured {
            self.changes.push(Change::Reconfigured(lsr_id));
        }
        if answer || reconfigured {
            // Before connecting, so that it knows us when the connection arrives.
            self.hurry(place, now);
            self.send_hello_if_due(place, now);
        }
        self.changes.push(Change::Adjacent(lsr_id));
    }

    fn our_hold_time(&self, place: Place) -> u16 {
        match place {
            Place::Link(_) => self.settings.link_hold_time.get(),
            Place::Target(_) => self.settings.targeted_hold_time.get(),
        }
    }

    fn agreed_hold_time(&self, lsr_id: LsrId, place: Place) -> Option<u16> {
        self.neighbors.get(&lsr_id)?.hold_time(place)
    }

    fn neighbors_at(&self, place: Place) -> impl Iterator<Item = &Adjacencies> {
        self.neighbors.values().filter(move |neighbor| neighbor.hold_time(place).is_some())
    }

    fn timer(&mut self, place: Place) -> Option<&mut HelloTimer> {
        match place {
            Place::Link(link) => self.links.get_mut(&link),
            Place::Target(address) => self.targets.timer(address),
        }
    }

    fn hurry(&mut self, place: Place, now: Instant) {
        if let Some(timer) = self.timer(place) {
            timer.hurry(now);
        }
    }

    fn send_hello_if_due(&mut self, place: Place, now: Instant) {
        if self.timer(place).is_none_or(|timer| !timer.is_due(now)) {
            return;
        }
        let mut hello = Hello {
            hold_time: self.our_hold_time(place),
            transport: Some(self.settings.router_id),
            configuration_sequence: Some(self.configuration_sequence),
            ..Hello::default()
        };
        let agreed;
        match place {
            Place::Link(_) => {
                agreed = self.neighbors_at(place).filter_map(|other| other.hold_time(place)).min();
                // A neighbour whose own route is direct cannot know that ours is not.
                let multihop =
                    agreed.is_some() && self.neighbors_at(place).all(Adjacencies::is_multihop);
                hello.gtsm = self.settings.gtsm && !multihop;
            }
            Place::Target(address) => {
                let lsr_id = self.lsr_id(address);
                agreed = self.agreed_hold_time(lsr_id, place);
                hello.targeted = true;
                hello.request = self.targets.is_sought(address);
                // The bit means nothing here, but FRR takes its decision from every hello.
                hello.gtsm = self.contact(lsr_id).is_some_and(|contact| contact.gtsm.is_some());
                if !hello.request && agreed.is_none() {
                    return;
                }
            }
        }
        if let Some(timer) = self.timer(place) {
            timer.restart(now, hello.hold_time, agreed);
        }
        self.writer.send(&Body::Hello(hello));
        let bytes = self.writer.take();
        self.actions.push(match place {
            Place::Link(link) => Action::LinkHello(link, bytes),
            Place::Target(address) => Action::TargetedHello(address.get(), bytes),
        });
    }

    pub(crate) fn on_time(&mut self, now: Instant) {
        self.drop_adjacencies(Code::HOLD_TIMER_EXPIRED, |neighbor| neighbor.expire(now));
        for (lsr_id, address) in self.targets.remove_unwanted() {
            if let Some(neighbor) = self.neighbors.get_mut(&lsr_id)
                && neighbor.remove(Place::Target(address))
            {
                self.changes.push(adjacency_lost(lsr_id, neighbor, Code::SHUTDOWN));
            }
            self.changes.push(Change::Removed(address));
            // So that the peer, which still has its adjacency, answers at once if we return.
            self.configuration_sequence = self.configuration_sequence.wrapping_add(1);
        }
        let links = self.links.keys().copied().map(Place::Link);
        let places: Vec<_> = links.chain(self.targets.due(now).map(Place::Target)).collect();
        for place in places {
            self.send_hello_if_due(place, now);
        }
    }

    /// Forgets the routers that are neither heard nor `awaited`.
    pub(crate) fn forget_silent(&mut self, awaited: impl Fn(LsrId) -> bool) {
        self.neighbors.retain(|&lsr_id, neighbor| !neighbor.is_empty() || awaited(lsr_id));
    }

    /// `remove` says whether it took any from a router.
    fn drop_adjacencies(&mut self, code: Code, remove: impl Fn(&mut Adjacencies) -> bool) {
        for (&lsr_id, neighbor) in &mut self.neighbors {
            if remove(neighbor) {
                self.changes.push(adjacency_lost(lsr_id, neighbor, code));
            }
        }
    }
}

/// A session ends with its last adjacency (section 2.5.5).
fn adjacency_lost(lsr_id: LsrId, left: &Adjacencies, code: Code) -> Change {
    info!(neighbor = %lsr_id, "adjacency is down: {code}");
    if left.is_empty() { Change::Lost(lsr_id, code) } else { Change::Adjacent(lsr_id) }
}
