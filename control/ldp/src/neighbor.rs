//! A router that we have heard hellos from.

use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use crate::{LinkId, SessionState, Speaker, prefixes::Advertised, session::Session};

/// Where hellos are exchanged.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Place {
    Link(LinkId),
    /// With the peer configured at this address.
    Target(Ipv4Addr),
}

#[derive(Debug)]
pub(crate) struct Adjacency {
    pub(crate) source: Ipv4Addr,
    /// The lower of the two proposals.
    pub(crate) hold_time: u16,
    pub(crate) heard: Instant,
    /// Since when both ends have asked for GTSM.
    pub(crate) gtsm: Option<Instant>,
    /// Its next hello is answered at once, because the neighbour may not know us.
    pub(crate) owed_hello: bool,
}

impl Adjacency {
    pub(crate) fn has_expired(&self, now: Instant) -> bool {
        self.hold_time != u16::MAX && now >= self.heard + Duration::from_secs(self.hold_time.into())
    }
}

#[derive(Debug)]
pub(crate) struct Neighbor {
    pub(crate) transport: Ipv4Addr,
    pub(crate) configuration_sequence: Option<u32>,
    pub(crate) adjacencies: BTreeMap<Place, Adjacency>,
    pub(crate) session: Option<Session>,
    /// When the active end may connect next, and how many attempts have failed in a row.
    pub(crate) retry_at: Instant,
    pub(crate) failures: u32,
    pub(crate) last_ending: Option<String>,
    /// What a lost session taught, kept through a graceful restart until this time.
    pub(crate) stale: Option<(Advertised, Instant)>,
}

impl Neighbor {
    pub(crate) fn new(transport: Ipv4Addr, now: Instant) -> Self {
        Self {
            transport,
            configuration_sequence: None,
            adjacencies: BTreeMap::new(),
            session: None,
            retry_at: now,
            failures: 0,
            last_ending: None,
            stale: None,
        }
    }

    pub(crate) fn operational(&mut self) -> Option<&mut Session> {
        self.session.as_mut().filter(|session| session.is_operational())
    }

    /// RFC 6720: a session is guarded while it has a link on which both ends asked for that.
    pub(crate) fn wants_gtsm(&self) -> bool {
        self.adjacencies.values().any(|adjacency| adjacency.gtsm.is_some())
    }

    /// A peer that hears our targeted hello just before our link hello begins without GTSM, while
    /// we may begin with it and so hear nothing. Only a session of that first moment is let off.
    pub(crate) fn has_begun_unguarded(&self, now: Instant) -> bool {
        const MOMENT: Duration = Duration::from_secs(2);
        let agreed = self.adjacencies.values().filter_map(|adjacency| adjacency.gtsm).min();
        let targeted = self.adjacencies.keys().any(|place| matches!(place, Place::Target(_)));
        self.session.as_ref().zip(agreed).is_some_and(|(session, agreed)| {
            targeted
                && !session.is_operational()
                && session.since < agreed + MOMENT
                && now >= session.since + MOMENT
        })
    }
}

/// One adjacency, for an operator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AdjacencyView {
    /// `None` for a targeted one.
    pub link: Option<LinkId>,
    pub source: Ipv4Addr,
    pub hold_time: u16,
}

/// One neighbour, or a peer that is being looked for, for an operator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NeighborView {
    pub lsr_id: Ipv4Addr,
    pub transport: Ipv4Addr,
    pub state: SessionState,
    /// Why there is no session.
    pub reason: Option<String>,
    /// Whether this router opens the connection.
    pub active: bool,
    pub adjacencies: Vec<AdjacencyView>,
    pub keepalive_time: Option<u16>,
    pub gtsm: bool,
    pub capabilities: Vec<&'static str>,
    pub addresses: Vec<Ipv4Addr>,
    pub prefix_mappings: usize,
    pub pseudowire_mappings: usize,
    pub end_of_lib: bool,
    pub operational_since: Option<Instant>,
}

impl Speaker {
    /// Every neighbour, and every peer that has not been heard from, in order of address.
    pub fn neighbors(&self) -> Vec<NeighborView> {
        let sought =
            self.targets.values().filter(|target| target.is_sought()).map(|target| target.lsr_id);
        let all: std::collections::BTreeSet<_> =
            sought.chain(self.neighbors.keys().copied()).collect();
        all.into_iter().map(|lsr_id| self.describe_neighbor(lsr_id)).collect()
    }

    /// Each neighbour's LSR ID and transport address.
    pub fn neighbor_addresses(&self) -> Vec<(Ipv4Addr, Ipv4Addr)> {
        self.neighbors.iter().map(|(&lsr_id, neighbor)| (lsr_id, neighbor.transport)).collect()
    }

    /// Why there is no session with the peer at this address, if there is none.
    pub fn session_problem(&self, peer: Ipv4Addr) -> Option<String> {
        self.problem_with(self.targets.get(&peer).map_or(peer, |target| target.lsr_id))
    }

    fn problem_with(&self, lsr_id: Ipv4Addr) -> Option<String> {
        let Some(neighbor) =
            self.neighbors.get(&lsr_id).filter(|neighbor| !neighbor.adjacencies.is_empty())
        else {
            return Some("no hello has been heard".to_owned());
        };
        match (&neighbor.session, &neighbor.last_ending) {
            (Some(session), _) if session.is_operational() => None,
            (_, Some(ending)) => Some(ending.clone()),
            (Some(_), None) => Some("the session is opening".to_owned()),
            (None, None) => Some("hellos are heard, but the peer has not connected".to_owned()),
        }
    }

    fn describe_neighbor(&self, lsr_id: Ipv4Addr) -> NeighborView {
        let neighbor = self.neighbors.get(&lsr_id);
        let transport = neighbor.map_or(lsr_id, |neighbor| neighbor.transport);
        let any_session = neighbor.and_then(|neighbor| neighbor.session.as_ref());
        let session = any_session.filter(|session| session.is_operational());
        let adjacencies = neighbor.into_iter().flat_map(|neighbor| &neighbor.adjacencies);
        let adjacencies: Vec<_> = adjacencies
            .map(|(place, adjacency)| AdjacencyView {
                link: if let Place::Link(link) = place { Some(*link) } else { None },
                source: adjacency.source,
                hold_time: adjacency.hold_time,
            })
            .collect();
        let idle = if adjacencies.is_empty() {
            SessionState::Discovering
        } else {
            SessionState::NonExistent
        };
        let capabilities = session.into_iter().flat_map(|session| {
            let named = session.capabilities.iter().map(|capability| capability.name());
            named.chain(session.restart.map(|_| "graceful_restart"))
        });
        NeighborView {
            lsr_id,
            transport,
            state: any_session.map_or(idle, |session| session.state),
            reason: self.problem_with(lsr_id),
            active: self.is_active_towards(transport),
            adjacencies,
            keepalive_time: session.map(|session| session.keepalive_time),
            gtsm: session.is_some_and(|session| session.gtsm),
            capabilities: capabilities.collect(),
            addresses: session
                .into_iter()
                .flat_map(|session| session.advertised.addresses.iter().copied())
                .collect(),
            prefix_mappings: session.map_or(0, |session| session.advertised.labels.len()),
            pseudowire_mappings: session.map_or(0, |session| session.ledger.mapping_count()),
            end_of_lib: session.is_some_and(|session| session.advertised.complete),
            operational_since: session.map(|session| session.since),
        }
    }
}
