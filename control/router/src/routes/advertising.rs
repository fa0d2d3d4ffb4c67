//! What LDP should say of this router: its links, addresses and prefixes.

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use ipnet::Ipv4Net;
use spanwire_ldp::{LinkId, PrefixRole};

use super::table::Routes;
use crate::intent::Intent;

pub(crate) struct Advertisement {
    pub(crate) links: BTreeSet<LinkId>,
    pub(crate) addresses: BTreeSet<Ipv4Addr>,
    pub(crate) prefixes: BTreeMap<Ipv4Net, PrefixRole>,
}

impl Advertisement {
    pub(crate) fn new(routes: &Routes, intent: &Intent) -> Self {
        let settings = intent.settings();
        let mut links = BTreeSet::new();
        let mut addresses = BTreeSet::from([settings.router_id]);
        let mut prefixes = BTreeMap::new();
        for (&prefix, hops) in routes.prefixes() {
            for hop in hops {
                if routes.core_port(&settings.ports, hop.interface).is_none() {
                    continue;
                }
                let role = prefixes.entry(prefix).or_insert(PrefixRole::Egress);
                if hop.gateway.is_some() || prefix.prefix_len() == 32 {
                    *role = PrefixRole::Transit;
                }
            }
        }
        for (&index, interface) in routes.interfaces() {
            let port = routes.core_port(&settings.ports, index).map(|(port, _)| port);
            // Addresses on other interfaces, such as one for management, are not the core's business.
            if !interface.loopback && port.is_none() {
                continue;
            }
            for &net in interface.addresses.iter().filter(|net| !net.addr().is_loopback()) {
                addresses.insert(net.addr());
                let chosen = settings.ldp.prefix_labels.as_ref();
                if net.prefix_len() == 32 && chosen.is_none_or(|chosen| chosen.includes(net)) {
                    prefixes.insert(net, PrefixRole::Egress);
                }
            }
            if let Some(port) = port
                && interface.up
                && intent.is_enabled(port)
                && settings.ldp.interfaces.contains(&port.name)
            {
                links.insert(index as LinkId);
            }
        }
        prefixes.insert(settings.router_id.into(), PrefixRole::Egress);
        Self { links, addresses, prefixes }
    }
}
