//! What LDP should say of this router: its links, addresses and prefixes.

use std::collections::{BTreeMap, BTreeSet};

use spanwire_ldp::{LinkId, PrefixRole};
use spanwire_model::{VlanId, config::Port};

use super::Router;
use crate::kernel::InterfaceIndex;

impl Router {
    /// The core port behind a kernel interface, and the VLAN that its frames carry.
    pub(super) fn core_port(&self, index: InterfaceIndex) -> Option<(&Port, Option<VlanId>)> {
        let interface = self.topology.interfaces.get(&index)?;
        let port_of =
            |name: &str| self.config.ports.iter().find(|port| port.host_interface() == Some(name));
        if let Some(port) = port_of(&interface.name) {
            return Some((port, port.vlan));
        }
        let (parent, vlan) = interface.vlan?;
        let port = port_of(&self.topology.interfaces.get(&parent)?.name)
            .filter(|port| port.vlan.is_none())?;
        Some((port, Some(vlan)))
    }

    pub(super) fn advertise(&mut self) {
        let router_id = self.config.router_id;
        let mut links = BTreeSet::new();
        let mut addresses = BTreeSet::from([router_id]);
        let mut prefixes = BTreeMap::new();
        for (&prefix, route) in &self.topology.routes {
            let mut into_core = route
                .hops
                .iter()
                .filter(|(interface, _)| self.core_port(*interface).is_some())
                .peekable();
            if into_core.peek().is_some() && !route.exterior && prefix.prefix_len() > 0 {
                let beyond =
                    into_core.any(|(_, gateway)| gateway.is_some()) || prefix.prefix_len() == 32;
                prefixes
                    .insert(prefix, if beyond { PrefixRole::Transit } else { PrefixRole::Egress });
            }
        }
        for (&index, interface) in &self.topology.interfaces {
            let port = self.core_port(index).map(|(port, _)| port);
            // Addresses on other interfaces, such as one for management, are not the core's business.
            let own = interface
                .addresses
                .iter()
                .filter(|net| !net.addr().is_loopback() && (interface.loopback || port.is_some()));
            addresses.extend(own.clone().map(|net| net.addr()));
            prefixes.extend(
                own.filter(|net| net.prefix_len() == 32).map(|&net| (net, PrefixRole::Egress)),
            );
            if interface.up
                && port.is_some_and(|port| {
                    self.is_enabled(port) && self.config.ldp.interfaces.contains(&port.name)
                })
            {
                links.insert(index as LinkId);
            }
        }
        prefixes.insert(router_id.into(), PrefixRole::Egress);
        self.transport.tend(&links);
        self.speaker.set_links(&links);
        self.speaker.set_addresses(addresses);
        self.speaker.set_prefixes(&prefixes);
        self.links = links;
    }
}
