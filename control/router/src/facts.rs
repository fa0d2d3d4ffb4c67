//! The parts that a service's state follows from.

use std::{collections::BTreeMap, net::Ipv4Addr};

use spanwire_ldp::Speaker;

use crate::{
    dataplane::Dataplane, installer::Installer, intent::Intent, routes::Routes, tunnels::Tunnels,
};

/// What keeps the driver from running LDP.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SocketTrouble {
    /// Why LDP's port is not open.
    pub listener: Option<String>,
    /// The peers that may have no session because their keys cannot be used, and why.
    pub keys: BTreeMap<Ipv4Addr, String>,
}

pub(crate) struct Facts {
    pub(crate) intent: Intent,
    pub(crate) routes: Routes,
    pub(crate) dataplane: Dataplane,
    pub(crate) speaker: Speaker,
    pub(crate) sockets: SocketTrouble,
    pub(crate) tunnels: Tunnels,
    pub(crate) installer: Installer,
}
