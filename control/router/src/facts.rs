//! The parts that a service's state follows from.

use std::{collections::BTreeMap, net::Ipv4Addr, time::Instant};

use spanwire_ldp::{Settings, Speaker};
use spanwire_model::config::Config;

use crate::{
    dataplane::Dataplane,
    installer::Installer,
    intent::{Intent, PortNumbers},
    routes::Routes,
    tunnels::Tunnels,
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

impl Facts {
    pub(crate) fn new(config: &Config, run: u32, ports: &PortNumbers, now: Instant) -> Self {
        let ldp = &config.ldp;
        let settings = Settings {
            router_id: config.router_id,
            label_range: config.mpls.label_range,
            run,
            link_hold_time: ldp.link_hold_time,
            targeted_hold_time: ldp.targeted_hold_time,
            keepalive_time: ldp.keepalive_time,
            explicit_null: ldp.explicit_null,
            gtsm: ldp.gtsm,
            restart_time: ldp.graceful_restart.then_some(ldp.restart_time),
        };
        let mut speaker = Speaker::new(settings, now);
        speaker.pace();
        Self {
            intent: Intent::new(config.without_services(), ports),
            routes: Routes::new(config),
            dataplane: Dataplane::default(),
            speaker,
            sockets: SocketTrouble::default(),
            tunnels: Tunnels::default(),
            installer: Installer::default(),
        }
    }
}
