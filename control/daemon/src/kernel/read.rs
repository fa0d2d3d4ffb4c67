//! From netlink's messages to our tables.

use std::{
    collections::BTreeMap,
    io,
    net::{IpAddr, Ipv4Addr},
};

use ipnet::Ipv4Net;
use netlink_packet_route::{
    AddressFamily,
    RouteNetlinkMessage::{
        GetAddress, GetLink, GetNeighbour, GetRoute, NewAddress, NewLink, NewNeighbour, NewRoute,
    },
    address::{AddressAttribute, AddressMessage},
    link::{InfoData, InfoVlan, LinkAttribute, LinkFlags, LinkInfo, LinkMessage},
    neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourMessage, NeighbourState},
    route::{
        RouteAddress, RouteAttribute, RouteFlags, RouteHeader, RouteMessage, RouteNextHopFlags,
        RouteProtocol, RouteType,
    },
};
use spanwire_model::{MacAddress, VlanId};

use super::{Interface, Neighbor, Neighbors, Route, Topology, netlink::dump};

/// The first attribute that matches a pattern.
macro_rules! find {
    ($attributes:expr, $pattern:pat => $value:expr) => {
        $attributes
            .iter()
            .find_map(|attribute| if let $pattern = attribute { Some($value) } else { None })
    };
}

pub(super) fn topology() -> io::Result<Topology> {
    let mut interfaces = BTreeMap::new();
    dump(GetLink(LinkMessage::default()), |message| {
        if let NewLink(link) = message {
            interfaces.insert(link.header.index, interface(&link));
        }
    })?;

    let mut request = AddressMessage::default();
    request.header.family = AddressFamily::Inet;
    dump(GetAddress(request), |message| {
        if let NewAddress(message) = message
            && let Some(address) =
                find!(message.attributes, AddressAttribute::Local(IpAddr::V4(address)) => *address)
            && let Some(interface) = interfaces.get_mut(&message.header.index)
        {
            interface.addresses.extend(Ipv4Net::new(address, message.header.prefix_len));
        }
    })?;

    let (mut request, mut best) = (RouteMessage::default(), BTreeMap::new());
    request.header.address_family = AddressFamily::Inet;
    dump(GetRoute(request), |message| {
        if let NewRoute(message) = message
            && let Some((prefix, rank, route)) = route(&message)
            && best.get(&prefix).is_none_or(|(best, _)| rank < *best)
        {
            best.insert(prefix, (rank, route));
        }
    })?;
    Ok(Topology {
        interfaces,
        routes: best.into_iter().map(|(prefix, (_, route))| (prefix, route)).collect(),
    })
}

fn interface(link: &LinkMessage) -> Interface {
    let vlan = || {
        let info = find!(link.attributes, LinkAttribute::LinkInfo(info) => info)?;
        let vlan = find!(info, LinkInfo::Data(InfoData::Vlan(vlan)) => vlan)?;
        let id = VlanId::new(find!(vlan, InfoVlan::Id(id) => *id)?).ok()?;
        Some((find!(link.attributes, LinkAttribute::Link(parent) => *parent)?, id))
    };
    Interface {
        name: find!(link.attributes, LinkAttribute::IfName(name) => name.clone())
            .unwrap_or_default(),
        up: link.header.flags.contains(LinkFlags::Up | LinkFlags::LowerUp),
        loopback: link.header.flags.contains(LinkFlags::Loopback),
        vlan: vlan(),
        addresses: Vec::new(),
    }
}

/// With its rank among the routes to its prefix: those with carrier first, and then by metric.
fn route(message: &RouteMessage) -> Option<(Ipv4Net, (bool, u32), Route)> {
    let RouteMessage { header, attributes, .. } = message;
    if header.table != RouteHeader::RT_TABLE_MAIN || header.tos != 0 {
        return None;
    }
    let destination =
        find!(attributes, RouteAttribute::Destination(RouteAddress::Inet(address)) => *address);
    let prefix = Ipv4Net::new(
        destination.unwrap_or(Ipv4Addr::UNSPECIFIED),
        header.destination_prefix_length,
    )
    .ok()?;
    let hop = |interface, attributes: &[RouteAttribute]| {
        // An IPv6 gateway has no ARP entry and no IPv4 LDP address.
        let usable = find!(attributes, RouteAttribute::Via(_) => ()).is_none();
        usable.then(|| {
            (
                interface,
                find!(attributes, RouteAttribute::Gateway(RouteAddress::Inet(gateway)) => *gateway),
            )
        })
    };
    let hops = match find!(attributes, RouteAttribute::MultiPath(hops) => hops) {
        _ if header.kind != RouteType::Unicast => Vec::new(),
        Some(hops) => {
            let alive = hops.iter().filter(|next| !next.flags.contains(RouteNextHopFlags::Dead));
            alive.filter_map(|next| hop(next.interface_index, &next.attributes)).collect()
        }
        None => Vec::from_iter(
            find!(attributes, RouteAttribute::Oif(interface) => hop(*interface, attributes))
                .flatten(),
        ),
    };
    let metric = find!(attributes, RouteAttribute::Priority(metric) => *metric).unwrap_or(0);
    let rank = (header.flags.contains(RouteFlags::Linkdown), metric);
    Some((prefix, rank, Route { hops, exterior: header.protocol == RouteProtocol::Bgp }))
}

pub(super) fn neighbors() -> io::Result<Neighbors> {
    let (mut request, mut found) = (NeighbourMessage::default(), Neighbors::new());
    request.header.family = AddressFamily::Inet;
    dump(GetNeighbour(request), |message| {
        // The kernel leaves the MAC address out unless it is valid.
        if let NewNeighbour(NeighbourMessage { header, attributes, .. }) = message
            && let Some(address) = find!(attributes, NeighbourAttribute::Destination(NeighbourAddress::Inet(address)) => *address)
            && let Some(Ok(mac)) =
                find!(attributes, NeighbourAttribute::LinkLayerAddress(mac) => mac[..].try_into())
        {
            found.insert(
                (header.ifindex, address),
                Neighbor { mac: MacAddress(mac), stale: header.state == NeighbourState::Stale },
            );
        }
    })?;
    Ok(found)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vlan_device_names_its_parent() {
        let mut link = LinkMessage::default();
        let info = LinkInfo::Data(InfoData::Vlan(vec![InfoVlan::Id(10)]));
        link.attributes = vec![LinkAttribute::Link(3), LinkAttribute::LinkInfo(vec![info])];
        assert_eq!(interface(&link).vlan, Some((3, VlanId::constant::<10>())));
    }
}
