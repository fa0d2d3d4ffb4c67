//! How a speaker, and each of its peers, is configured.

use std::{net::Ipv4Addr, time::Duration};

use spanwire_model::{Label, Seconds};

/// Timers are this coarse.
pub(crate) const TICK: Duration = Duration::from_millis(100);

/// What is fixed while a speaker lives.
#[derive(Clone, Debug)]
pub struct Settings {
    /// The LSR ID and transport address.
    pub router_id: Ipv4Addr,
    pub label_range: [Label; 2],
    /// Counts the times that this router has started.
    pub run: u32,
    pub link_hold_time: Seconds,
    pub targeted_hold_time: Seconds,
    pub keepalive_time: Seconds,
    pub explicit_null: bool,
    pub gtsm: bool,
    /// How long labels are kept across a restart (RFC 3478), if at all.
    pub restart_time: Option<Seconds>,
}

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
