//! One way into the core, in the API's form.

use spanwire_api::v1;
use spanwire_model::{Label, MacAddress};

use crate::{dataplane::Dataplane, tunnels::Path};

/// Unlike a tunnel's, a transit label's hop has implicit null where it pops.
pub(super) fn describe_transit(path: &Path, dataplane: &Dataplane) -> v1::Path {
    v1::Path { unlabelled: path.hop.labels.is_empty(), ..describe(path, dataplane) }
}

pub(super) fn describe(path: &Path, dataplane: &Dataplane) -> v1::Path {
    let port = dataplane.ports().get(path.hop.port as usize);
    let mac = path.hop.mac[..].try_into().map(MacAddress);
    let mut labels = path.hop.labels.clone();
    labels.retain(|&label| label != Label::IMPLICIT_NULL.get());
    v1::Path {
        port: port.map(|port| port.name.clone()).unwrap_or_default(),
        next_hop: path.next_hop.map(|address| address.to_string()).unwrap_or_default(),
        next_hop_mac: mac.map(|mac| mac.to_string()).unwrap_or_default(),
        vlan: path.hop.vlan,
        labels,
        unlabelled: false,
    }
}
