//! The adjacencies with one router.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use crate::{
    action::LinkId,
    address::{PeerAddress, TransportAddress},
};

/// Where hellos are exchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Place {
    Link(LinkId),
    Target(PeerAddress),
}

/// One adjacency, for an operator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AdjacencyView {
    /// `None` for a targeted one.
    pub link: Option<LinkId>,
    pub source: Ipv4Addr,
    pub hold_time: u16,
}

/// What a session needs to know of a router whose hellos are heard.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Contact {
    pub(crate) transport: TransportAddress,
    /// Since when GTSM applies (RFC 6720).
    pub(crate) gtsm: Option<Instant>,
    /// It shares a link with us, but our route to it crosses another router.
    pub(crate) multihop: bool,
    pub(crate) targeted: bool,
}

/// What one hello settles.
#[derive(Clone, Copy, Debug)]
pub(super) struct Terms {
    pub(super) source: Ipv4Addr,
    /// The lower of the two proposals.
    pub(super) hold_time: u16,
    /// Both ends ask for it.
    pub(super) gtsm: bool,
}

#[derive(Debug)]
struct Adjacency {
    source: Ipv4Addr,
    hold_time: u16,
    heard: Instant,
    /// Since when both ends have asked for GTSM.
    gtsm: Option<Instant>,
    /// Its next hello is answered at once, because the neighbour may not know us.
    owed_hello: bool,
}

#[derive(Debug)]
pub(super) struct Adjacencies {
    transport: TransportAddress,
    configuration_sequence: Option<u32>,
    multihop: bool,
    all: BTreeMap<Place, Adjacency>,
}

impl Adjacencies {
    pub(super) fn new(transport: TransportAddress) -> Self {
        Self { transport, configuration_sequence: None, multihop: false, all: BTreeMap::new() }
    }

    pub(super) fn transport(&self) -> TransportAddress {
        self.transport
    }

    pub(super) fn is_empty(&self) -> bool {
        self.all.is_empty()
    }

    pub(super) fn hold_time(&self, place: Place) -> Option<u16> {
        self.all.get(&place).map(|adjacency| adjacency.hold_time)
    }

    /// Returns whether the hello should be answered at once.
    pub(super) fn refresh(
        &mut self,
        place: Place,
        transport: TransportAddress,
        Terms { source, hold_time, gtsm }: Terms,
        now: Instant,
    ) -> bool {
        self.transport = transport;
        let since = self.all.get(&place).and_then(|adjacency| adjacency.gtsm).unwrap_or(now);
        let gtsm = gtsm.then_some(since);
        let adjacency = Adjacency { source, hold_time, heard: now, gtsm, owed_hello: false };
        let before = self.all.insert(place, adjacency);
        before.is_none_or(|before| before.owed_hello || before.hold_time > hold_time)
    }

    /// Returns whether it has changed.
    pub(super) fn note_configuration(&mut self, sequence: Option<u32>) -> bool {
        std::mem::replace(&mut self.configuration_sequence, sequence) != sequence
    }

    pub(super) fn owe_hellos(&mut self) {
        for adjacency in self.all.values_mut() {
            adjacency.owed_hello = true;
        }
    }

    pub(super) fn postpone_expiry(&mut self, time: Duration) {
        for adjacency in self.all.values_mut() {
            adjacency.heard += time;
        }
    }

    /// Returns whether any went.
    pub(super) fn expire(&mut self, now: Instant) -> bool {
        let before = self.all.len();
        self.all.retain(|_, Adjacency { hold_time, heard, .. }| {
            *hold_time == u16::MAX || now < *heard + Duration::from_secs((*hold_time).into())
        });
        self.all.len() < before
    }

    pub(super) fn remove(&mut self, place: Place) -> bool {
        self.all.remove(&place).is_some()
    }

    pub(super) fn is_multihop(&self) -> bool {
        self.multihop && self.links().next().is_some()
    }

    pub(super) fn set_multihop(&mut self, multihop: bool) {
        self.multihop = multihop;
    }

    pub(super) fn links(&self) -> impl Iterator<Item = LinkId> {
        self.views().filter_map(|view| view.link)
    }

    pub(super) fn link_sources(&self) -> BTreeSet<Ipv4Addr> {
        self.views().filter(|view| view.link.is_some()).map(|view| view.source).collect()
    }

    pub(super) fn contact(&self) -> Option<Contact> {
        let agreed = self.all.values().filter_map(|adjacency| adjacency.gtsm).min();
        (!self.is_empty()).then(|| Contact {
            transport: self.transport,
            gtsm: agreed.filter(|_| !self.multihop),
            multihop: self.is_multihop(),
            targeted: self.views().any(|view| view.link.is_none()),
        })
    }

    pub(super) fn views(&self) -> impl Iterator<Item = AdjacencyView> {
        self.all.iter().map(|(&place, adjacency)| AdjacencyView {
            link: if let Place::Link(link) = place { Some(link) } else { None },
            source: adjacency.source,
            hold_time: adjacency.hold_time,
        })
    }
}
