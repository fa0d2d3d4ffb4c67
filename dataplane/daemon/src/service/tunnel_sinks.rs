//! The sockets that keep the kernel from answering IP tunnel packets, while any tunnel needs them.

use std::{collections::BTreeMap, net::Ipv4Addr};

use spanwire_forward::{Carrier, Tables};
use tracing::warn;

use crate::kernel::tunnel_sink;

pub(super) struct TunnelSinks {
    address: Ipv4Addr,
    open: BTreeMap<Carrier, Option<socket2::Socket>>,
}

impl TunnelSinks {
    pub(super) fn new(address: Ipv4Addr) -> Self {
        Self { address, open: BTreeMap::new() }
    }

    pub(super) fn follow(&mut self, tables: &Tables) {
        for carrier in [Carrier::Gre, Carrier::Udp] {
            if !tables.uses_carrier(carrier) {
                self.open.remove(&carrier);
                continue;
            }
            let complain = |error: &_| {
                warn!("the kernel may answer {carrier:?} tunnel packets with ICMP errors: {error}")
            };
            let open = || tunnel_sink::open(carrier, self.address).inspect_err(complain).ok();
            self.open.entry(carrier).or_insert_with(open);
        }
    }
}
