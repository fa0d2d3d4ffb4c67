//! What the parts know of one router, put together for an operator.

use std::{net::Ipv4Addr, time::Instant};

use crate::{
    address::{LsrId, TransportAddress},
    discovery::{AdjacencyView, Discovery},
    prefixes::Prefixes,
    pseudowire::Pseudowires,
    sessions::{Session, SessionState, Sessions},
};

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

impl NeighborView {
    pub(crate) fn new(
        lsr_id: LsrId,
        discovery: &Discovery,
        sessions: &Sessions,
        prefixes: &Prefixes,
        pseudowires: &Pseudowires,
        now: Instant,
    ) -> Self {
        let transport = discovery.transport(lsr_id).unwrap_or(TransportAddress::new(lsr_id.get()));
        let adjacencies = discovery.adjacencies(lsr_id);
        let state = match sessions.get(lsr_id) {
            Some(session) => session.state(),
            None if adjacencies.is_empty() => SessionState::Discovering,
            None => SessionState::NonExistent,
        };
        let session = sessions.operational(lsr_id);
        let advertised = prefixes.advertised_by(lsr_id);
        Self {
            lsr_id: lsr_id.get(),
            transport: transport.get(),
            state,
            reason: discovery.problem(lsr_id, now).or_else(|| sessions.problem(lsr_id)),
            active: sessions.is_active_towards(transport),
            adjacencies,
            keepalive_time: session.map(Session::keepalive_time),
            gtsm: session.is_some() && sessions.is_guarded(lsr_id),
            capabilities: session.map(Session::capability_names).unwrap_or_default(),
            addresses: advertised.into_iter().flat_map(|table| table.addresses()).collect(),
            prefix_mappings: advertised.map_or(0, |table| table.mapping_count()),
            pseudowire_mappings: pseudowires.mapping_count(lsr_id),
            end_of_lib: advertised.is_some_and(|table| table.is_complete()),
            operational_since: session.map(Session::since),
        }
    }
}
