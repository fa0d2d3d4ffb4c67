//! The usual lab: two PEs on one link, each with a customer.
//!
//! ```text
//! customer eth0 ── ac0 WEST eth1 ── eth1 EAST ac0 ── eth0 customer
//! 192.0.2.1                10.0.0.1    10.0.0.2             192.0.2.2
//! ```

use std::ops::{Deref, DerefMut};

use serde_json::Value;

use crate::{Namespace, Router, Wire, link};

pub const WEST: &str = "198.51.100.1";
pub const EAST: &str = "198.51.100.2";

/// A PE and its customer.
pub struct Side {
    pub router: Router,
    pub customer: Namespace,
    /// 1 for west and 2 for east.
    pub number: u8,
}

impl Deref for Side {
    type Target = Router;

    fn deref(&self) -> &Router {
        &self.router
    }
}

impl DerefMut for Side {
    fn deref_mut(&mut self) -> &mut Router {
        &mut self.router
    }
}

impl Side {
    pub fn new(number: u8) -> Self {
        let side = Self {
            router: Router::new(&format!("198.51.100.{number}")),
            customer: Namespace::default(),
            number,
        };
        side.connect_customer();
        side
    }

    pub fn connect_customer(&self) {
        link((&self.namespace, "ac0"), (&self.customer, "eth0"));
        self.customer.sh(&format!(
            "ip link set eth0 address 02:00:00:00:00:1{0}; ip address add 192.0.2.{0}/24 dev eth0",
            self.number
        ));
    }

    /// Gives the core link its address and the route to the other PE.
    pub fn route_over(&self, interface: &str) {
        let (own, other) = (self.number, 3 - self.number);
        self.namespace.sh(&format!("ip address add 10.0.0.{own}/24 dev {interface}; ip route add 198.51.100.{other} via 10.0.0.{other}"));
    }

    /// `tables`, with the other PE's address in place of PEER.
    pub fn fill(&self, tables: &str) -> String {
        tables.replace("PEER", if self.number == 1 { EAST } else { WEST })
    }

    pub fn customer_wire(&self) -> Wire {
        Wire::open(&self.customer, "eth0")
    }
}

pub struct Duo {
    pub west: Side,
    pub east: Side,
}

impl Duo {
    /// The ports "core0" and "ge1", on the kernel's interfaces.
    pub const PORTS: &str = "
        [[port]]\n name = 'core0'\n role = 'core'\n interface = 'eth1'
        [[port]]\n name = 'ge1'\n interface = 'ac0'\n";

    /// The pseudowire "acme". More of its keys may follow.
    pub const ACME: &str = "[[pseudowire]]\n name = 'acme'\n type = 'ethernet'\n port = 'ge1'\n peer = 'PEER'\n id = 100\n";

    /// A pseudowire "vlanN" with ID N for each VLAN N. The odd ones have sequence numbers.
    pub fn on_vlans(vlans: impl IntoIterator<Item = u16>) -> String {
        let table = |vlan| {
            let keys = format!("id = {vlan}\n vlan = {vlan}\n sequencing = {}", vlan % 2 == 1);
            Self::ACME.replace("id = 100", &keys).replace("acme", &format!("vlan{vlan}"))
        };
        vlans.into_iter().map(table).collect()
    }

    /// Cabled, with no address on the core link and nothing running.
    pub fn cabled() -> Self {
        let duo = Self { west: Side::new(1), east: Side::new(2) };
        link((&duo.west.namespace, "eth1"), (&duo.east.namespace, "eth1"));
        duo.each().into_iter().for_each(|side| {
            drop(
                side.namespace
                    .sh(&format!("ip link set eth1 address 02:00:00:00:00:0{}", side.number)),
            )
        });
        duo
    }

    /// Cabled and routed, with nothing running.
    pub fn routed() -> Self {
        let duo = Self::cabled();
        duo.each().into_iter().for_each(|side| side.route_over("eth1"));
        duo
    }

    /// Running, with the usual ports and then `tables` at both ends.
    pub fn running(tables: &str) -> Self {
        let mut duo = Self::routed();
        duo.start(&format!("{}{tables}", Self::PORTS));
        duo
    }

    pub fn start(&mut self, tables: &str) {
        for side in [&mut self.west, &mut self.east] {
            let tables = side.fill(tables);
            side.start(&tables);
        }
    }

    pub fn each(&self) -> [&Side; 2] {
        [&self.west, &self.east]
    }

    #[track_caller]
    pub fn up(&self, name: &str) -> [Value; 2] {
        [self.west.up(name), self.east.up(name)]
    }

    /// Waits until both ends have the same pseudowires, all up, with labels that agree.
    #[track_caller]
    pub fn all_up(&self) {
        let disagreement = || {
            let [west, east] = self.each().map(|side| side.show("pseudowires"));
            let agree = |near: &Value, far: &Value| {
                near["state"] == "up" && near["local_label"] == far["remote_label"]
            };
            match west.as_array().zip(east.as_array()) {
                Some((west, east)) if west.len() == east.len() => {
                    let mut pairs = west.iter().zip(east);
                    pairs
                        .find(|(west, east)| !agree(west, east) || !agree(east, west))
                        .map(|(west, east)| format!("{west} {east}"))
                }
                _ => Some(format!("{west} {east}")),
            }
        };
        crate::until(disagreement, Option::is_none);
    }

    /// Waits until "acme" is up and carries a ping.
    #[track_caller]
    pub fn carries_traffic(&self) {
        self.up("acme");
        self.west.customer.reaches("192.0.2.2");
    }
}
