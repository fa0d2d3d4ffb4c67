//! Link and targeted discovery (RFC 5036 sections 2.4 and 3.5.2).

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use tracing::{debug, info, warn};

use crate::{
    Action, Identity, LinkId, PseudowireHandle, Speaker,
    neighbor::{Adjacency, Neighbor, Place},
    wire::{Body, Code, DEFAULT_LONGEST, Hello, Message, Pdu},
};

/// The most neighbours on one link. Targeted ones are bounded by the configuration.
const MOST_ON_A_LINK: usize = 256;

/// How to treat one configured peer.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PeerOptions {
    /// Send it hellos even without a signalled pseudowire. Otherwise they are only answered.
    pub seek: bool,
    /// The driver holds a key for its address, so a session from any other would be unsigned.
    pub authenticated: bool,
    pub legacy_status_codes: bool,
    pub group_wildcards: bool,
}

#[derive(Debug)]
pub(crate) struct HelloTimer {
    next: Instant,
    /// No hello is sent out of turn before this, so that hellos cannot multiply.
    calm_until: Instant,
    /// How many were sent. The first few come quickly, since one may be lost to ARP or routing.
    sent: u8,
}

impl HelloTimer {
    const LONGEST_INTERVAL: Duration = Duration::from_secs(5);
    const SHORTEST_INTERVAL: Duration = Duration::from_secs(1);

    fn new(now: Instant) -> Self {
        Self { next: now, calm_until: now, sent: 0 }
    }

    fn hurry(&mut self, now: Instant) {
        self.next = self.next.min(self.calm_until.max(now));
        self.calm_until = self.calm_until.max(self.next + Self::SHORTEST_INTERVAL);
    }

    /// `hold_time` is the shortest agreed here, if there is any neighbour.
    fn restart(&mut self, now: Instant, ours: u16, hold_time: Option<u16>) {
        self.sent = self.sent.saturating_add(1);
        // A tick may come late, and three hellos must still fit in the hold time.
        let third = Duration::from_secs(hold_time.unwrap_or(ours).into()) / 3 - Speaker::TICK;
        let longest = if hold_time.is_none() && self.sent < 4 {
            Self::SHORTEST_INTERVAL
        } else {
            Self::LONGEST_INTERVAL
        };
        self.next = now + third.min(longest);
    }
}

/// A remote PE that is configured, or that pseudowires lead to.
#[derive(Debug)]
pub(crate) struct Target {
    pub(crate) options: Option<PeerOptions>,
    /// Taken to be its address, until a hello says otherwise.
    pub(crate) lsr_id: Ipv4Addr,
    pub(crate) pseudowires: BTreeMap<Identity, PseudowireHandle>,
    /// The same pseudowires, by our group.
    pub(crate) groups: BTreeSet<(u32, PseudowireHandle)>,
    /// Until when its pseudowires keep the labels of an earlier session.
    pub(crate) hold_until: Option<Instant>,
    timer: HelloTimer,
}

impl Target {
    pub(crate) fn members(&self, group: u32) -> impl Iterator<Item = PseudowireHandle> {
        let range = (group, PseudowireHandle(0))..=(group, PseudowireHandle(u32::MAX));
        self.groups.range(range).map(|&(_, handle)| handle)
    }

    pub(crate) fn is_sought(&self) -> bool {
        !self.pseudowires.is_empty() || self.options.is_some_and(|options| options.seek)
    }
}

impl Speaker {
    /// Runs link discovery on exactly these links.
    pub fn set_links(&mut self, links: &BTreeSet<LinkId>) {
        self.links.retain(|link, _| links.contains(link));
        self.drop_adjacencies(
            Code::SHUTDOWN,
            |place, _| matches!(place, Place::Link(link) if !links.contains(link)),
        );
        for &link in links {
            self.links.entry(link).or_insert_with(|| HelloTimer::new(self.now));
        }
    }

    /// Describes a peer or, with `None`, forgets it once no pseudowire leads there.
    pub fn set_peer(&mut self, address: Ipv4Addr, options: Option<PeerOptions>) {
        self.target(address).options = options;
    }

    pub(crate) fn target(&mut self, address: Ipv4Addr) -> &mut Target {
        self.targets.entry(address).or_insert_with(|| Target {
            options: None,
            lsr_id: address,
            pseudowires: BTreeMap::new(),
            groups: BTreeSet::new(),
            hold_until: None,
            timer: HelloTimer::new(self.now),
        })
    }

    /// The configured address of the peer that a neighbour is.
    pub(crate) fn address_of(&self, lsr_id: Ipv4Addr) -> Option<Ipv4Addr> {
        let address = self.aliases.get(&lsr_id).copied().unwrap_or(lsr_id);
        self.targets.get(&address).filter(|target| target.lsr_id == lsr_id).map(|_| address)
    }

    /// A route has appeared, so the peers behind it that have no session are tried at once.
    pub fn on_route(&mut self, prefix: Ipv4Net) {
        for (_, target) in self.targets.range_mut(prefix.network()..=prefix.broadcast()) {
            if self.neighbors.get_mut(&target.lsr_id).and_then(Neighbor::operational).is_none() {
                target.timer.hurry(self.now);
            }
        }
        let unreached = |neighbor: &&mut Neighbor| {
            prefix.contains(&neighbor.transport) && neighbor.failures > 0
        };
        for neighbor in self.neighbors.values_mut().filter(unreached) {
            neighbor.retry_at = self.now;
        }
    }

    /// A datagram has arrived: by multicast on `link`, or else by unicast.
    pub fn on_datagram(&mut self, source: Ipv4Addr, link: Option<LinkId>, mut bytes: &[u8]) {
        let Ok(Some(mut pdu)) = Pdu::take(&mut bytes, DEFAULT_LONGEST) else { return };
        let ((lsr_id, 0), Some(Ok(Message { body: Body::Hello(hello), .. }))) =
            (pdu.sender, pdu.next())
        else {
            return debug!(%source, "ignored a datagram that is not a hello for the platform-wide label space");
        };
        let transport = hello.transport.unwrap_or(source);
        let place = match link {
            Some(link) if !hello.targeted && self.links.contains_key(&link) => Place::Link(link),
            None if hello.targeted && self.targets.contains_key(&source) => Place::Target(source),
            // Sent from another of its addresses. The connection will prove the rest.
            None if hello.targeted && transport == lsr_id && self.targets.contains_key(&lsr_id) => {
                Place::Target(lsr_id)
            }
            _ => {
                return debug!(%source, "ignored a hello from neither a configured peer nor a configured link");
            }
        };
        match self.admit(lsr_id, transport, place) {
            Ok(()) => self.on_hello(lsr_id, transport, place, source, hello),
            Err(why) => warn!(%source, neighbor = %lsr_id, "ignored a hello: {why}"),
        }
    }

    fn admit(
        &self,
        lsr_id: Ipv4Addr,
        transport: Ipv4Addr,
        place: Place,
    ) -> Result<(), &'static str> {
        let neighbor =
            self.neighbors.get(&lsr_id).filter(|neighbor| !neighbor.adjacencies.is_empty());
        let address = if let Place::Target(address) = place {
            Some(address)
        } else {
            self.address_of(lsr_id)
        };
        let signed = |address: &Ipv4Addr| {
            self.targets
                .get(address)
                .and_then(|target| target.options)
                .is_some_and(|options| options.authenticated)
        };
        let others_here = || {
            self.neighbors.values().filter(|other| other.adjacencies.contains_key(&place)).count()
        };
        if [lsr_id, transport].contains(&self.settings.router_id) {
            Err("it uses this router's own ID")
        } else if matches!(transport.octets()[0], 0 | 224..) {
            Err("its transport address is not unicast")
        } else if neighbor.is_some_and(|neighbor| neighbor.transport != transport) {
            Err("its transport address differs from that of its other hellos")
        } else if address.filter(signed).is_some_and(|address| address != transport) {
            Err("a peer with a password must use its configured address for transport")
        } else if neighbor.is_some_and(|neighbor| neighbor.adjacencies.contains_key(&place)) {
            Ok(())
        } else if matches!(place, Place::Link(_)) {
            if others_here() < MOST_ON_A_LINK {
                Ok(())
            } else {
                Err("the link already has 256 neighbours")
            }
        } else if others_here() > 0 {
            Err("that peer is already known under another LSR ID")
        } else if self.address_of(lsr_id).is_some_and(|other| Some(other) != address) {
            Err("that router is already configured under another address")
        } else {
            Ok(())
        }
    }

    fn on_hello(
        &mut self,
        lsr_id: Ipv4Addr,
        transport: Ipv4Addr,
        place: Place,
        source: Ipv4Addr,
        hello: Hello,
    ) {
        let now = self.now;
        if let Place::Target(address) = place {
            self.name_target(address, lsr_id);
        }
        let ours = self.hold_time(place);
        let hold_time = ours.min(match hello.hold_time {
            0 if hello.targeted => 45,
            0 => 15,
            proposed => proposed,
        });
        let gtsm = self.settings.gtsm && hello.gtsm && !hello.targeted;
        let neighbor =
            self.neighbors.entry(lsr_id).or_insert_with(|| Neighbor::new(transport, now));
        neighbor.transport = transport;
        let known = neighbor.adjacencies.get(&place).and_then(|adjacency| adjacency.gtsm);
        let gtsm = gtsm.then(|| known.unwrap_or(now));
        let adjacency = Adjacency { source, hold_time, heard: now, gtsm, owed_hello: false };
        let before = neighbor.adjacencies.insert(place, adjacency);
        if before.is_none() {
            info!(neighbor = %lsr_id, %source, targeted = hello.targeted, "adjacency is up");
        }
        let sequence =
            std::mem::replace(&mut neighbor.configuration_sequence, hello.configuration_sequence);
        let reconfigured = sequence != hello.configuration_sequence;
        if reconfigured {
            (neighbor.retry_at, neighbor.failures) = (now, 0);
            // If it has rebooted, this draws the reset that ends the dead session.
            neighbor.session.iter_mut().for_each(|session| session.next_keepalive = now);
        }
        if before.is_none_or(|before| before.owed_hello || before.hold_time > hold_time)
            || reconfigured
        {
            self.timer(place).into_iter().for_each(|timer| timer.hurry(now));
            // Before connecting, so that it knows us when the connection arrives.
            self.send_hello_if_due(place);
        }
        self.tend_connection(lsr_id);
    }

    fn name_target(&mut self, address: Ipv4Addr, lsr_id: Ipv4Addr) {
        let before = self.target(address).lsr_id;
        if before == lsr_id {
            return;
        }
        self.reset_neighbor(before);
        self.aliases.remove(&before);
        self.target(address).lsr_id = lsr_id;
        self.aliases.extend((address != lsr_id).then_some((lsr_id, address)));
        self.touch_pseudowires_of(address);
    }

    fn hold_time(&self, place: Place) -> u16 {
        match place {
            Place::Link(_) => self.settings.link_hold_time.get(),
            Place::Target(_) => self.settings.targeted_hold_time.get(),
        }
    }

    fn timer(&mut self, place: Place) -> Option<&mut HelloTimer> {
        match place {
            Place::Link(link) => self.links.get_mut(&link),
            Place::Target(address) => {
                self.targets.get_mut(&address).map(|target| &mut target.timer)
            }
        }
    }

    fn send_hello_if_due(&mut self, place: Place) {
        let (now, ours) = (self.now, self.hold_time(place));
        if self.timer(place).is_none_or(|timer| timer.next > now) {
            return;
        }
        let agreed_by = |neighbor: &Neighbor| {
            neighbor.adjacencies.get(&place).map(|adjacency| adjacency.hold_time)
        };
        let (agreed, request) = match place {
            Place::Link(_) => (self.neighbors.values().filter_map(agreed_by).min(), false),
            Place::Target(address) => {
                let target = &self.targets[&address];
                (self.neighbors.get(&target.lsr_id).and_then(agreed_by), target.is_sought())
            }
        };
        let targeted = matches!(place, Place::Target(_));
        if targeted && !request && agreed.is_none() {
            return;
        }
        // The bit means nothing in a targeted hello, but FRR takes its decision from every hello.
        let gtsm = match place {
            Place::Link(_) => self.settings.gtsm,
            Place::Target(address) => {
                self.neighbors.get(&self.targets[&address].lsr_id).is_some_and(Neighbor::wants_gtsm)
            }
        };
        self.timer(place).into_iter().for_each(|timer| timer.restart(now, ours, agreed));
        self.hello_writer.send(&Body::Hello(Hello {
            hold_time: ours,
            targeted,
            request,
            gtsm,
            transport: Some(self.settings.router_id),
            configuration_sequence: Some(self.configuration_sequence),
        }));
        let bytes = self.hello_writer.take();
        self.actions.push(match place {
            Place::Link(link) => Action::LinkHello(link, bytes),
            Place::Target(address) => Action::TargetedHello(address, bytes),
        });
    }

    pub(crate) fn run_discovery_timers(&mut self) {
        let now = self.now;
        self.drop_adjacencies(Code::HOLD_TIMER_EXPIRED, |_, adjacency| adjacency.has_expired(now));
        let unwanted = self
            .targets
            .iter()
            .filter(|(_, target)| target.options.is_none() && target.pseudowires.is_empty());
        for (address, lsr_id) in
            unwanted.map(|(&address, target)| (address, target.lsr_id)).collect::<Vec<_>>()
        {
            self.drop_adjacencies(Code::SHUTDOWN, |place, _| *place == Place::Target(address));
            self.targets.remove(&address);
            self.aliases.remove(&lsr_id);
            // So that the peer, which still has its adjacency, answers at once if we return.
            self.configuration_sequence = self.configuration_sequence.wrapping_add(1);
        }
        let links = self.links.keys().copied().map(Place::Link);
        for place in
            links.chain(self.targets.keys().copied().map(Place::Target)).collect::<Vec<_>>()
        {
            self.send_hello_if_due(place);
        }
        self.neighbors
            .retain(|_, neighbor| !neighbor.adjacencies.is_empty() || neighbor.stale.is_some());
    }

    /// A session ends with its last adjacency (section 2.5.5).
    fn drop_adjacencies(&mut self, code: Code, gone: impl Fn(&Place, &Adjacency) -> bool) {
        let mut affected = Vec::new();
        for (&lsr_id, neighbor) in &mut self.neighbors {
            let before = neighbor.adjacencies.len();
            neighbor.adjacencies.retain(|place, adjacency| !gone(place, adjacency));
            if neighbor.adjacencies.len() < before {
                info!(neighbor = %lsr_id, "adjacency is down: {code}");
                affected.push((lsr_id, neighbor.adjacencies.is_empty()));
            }
        }
        for (lsr_id, alone) in affected {
            if alone {
                self.end_session(lsr_id, crate::session::Ending::because(code));
            } else {
                self.tend_connection(lsr_id);
            }
        }
    }
}
