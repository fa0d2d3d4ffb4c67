//! The kernel's descriptions of an IPv4 route and of a nexthop object.

use std::{
    io,
    net::{IpAddr, Ipv4Addr},
};

use ipnet::Ipv4Net;
use spanwire_router::kernel::NextHop;

use super::netlink::{
    Attributes, Connection, IPV4, Message, Request, ip_address, ipv4_address, number, short,
};

pub(super) const RTM_NEWNEXTHOP: u16 = 104;
pub(super) const RTM_DELNEXTHOP: u16 = 105;
const RTM_GETNEXTHOP: u16 = 106;
const RTA_NH_ID: u16 = 30;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP_TYPE: u16 = 7;
const RTNH_F_DEAD: u32 = 1;
const LWTUNNEL_ENCAP_MPLS: u16 = 1;

/// What `ip nexthop` calls an `id`.
pub(super) type ObjectId = u32;

/// One of a route's next hops, whether or not we can use it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Hop {
    pub(super) next_hop: NextHop,
    /// The kernel passes it over.
    pub(super) dead: bool,
    /// The kernel would wrap a packet in a tunnel's header first.
    encapsulates: bool,
}

impl Hop {
    fn new(interface: u32, gateway: Option<IpAddr>, flags: u32, encap: Option<&[u8]>) -> Self {
        Self {
            next_hop: NextHop { interface, gateway },
            dead: flags & RTNH_F_DEAD != 0,
            // Another daemon's labels lead to the same neighbour, and we push our own.
            encapsulates: encap.and_then(short).is_some_and(|kind| kind != LWTUNNEL_ENCAP_MPLS),
        }
    }

    fn of_route(interface: u32, flags: u32, attributes: Attributes) -> Self {
        // `struct rtvia` starts with the address family.
        let via = || attributes.get(libc::RTA_VIA)?.get(2..);
        let gateway = attributes.get(libc::RTA_GATEWAY).or_else(via).and_then(ip_address);
        Self::new(interface, gateway, flags, attributes.get(libc::RTA_ENCAP_TYPE))
    }
}

/// The hops that the kernel uses, and that we can.
pub(super) fn usable(hops: &[Hop]) -> Vec<NextHop> {
    hops.iter().filter(|hop| !hop.dead && !hop.encapsulates).map(|hop| hop.next_hop).collect()
}

pub(super) struct RouteMessage<'a> {
    pub(super) prefix: Ipv4Net,
    pub(super) protocol: u8,
    /// Such as `RTN_UNICAST`.
    pub(super) kind: u8,
    /// It is in the main table, and for any type of service.
    pub(super) is_main: bool,
    flags: u32,
    attributes: Attributes<'a>,
}

impl<'a> RouteMessage<'a> {
    /// The header is a `struct rtmsg`.
    pub(super) fn parse(message: Message<'a>) -> Option<Self> {
        let (header, attributes) = message.split::<12>()?;
        let [IPV4, length, _, tos, table, protocol, _, kind, ..] = *header else { return None };
        let address = attributes.get(libc::RTA_DST).and_then(ipv4_address);
        Some(Self {
            prefix: Ipv4Net::new(address.unwrap_or(Ipv4Addr::UNSPECIFIED), length).ok()?,
            protocol,
            kind,
            is_main: table == libc::RT_TABLE_MAIN && tos == 0,
            flags: number(&header[8..])?,
            attributes,
        })
    }

    pub(super) fn metric(&self) -> u32 {
        self.attributes.number(libc::RTA_PRIORITY).unwrap_or(0)
    }

    pub(super) fn object(&self) -> Option<ObjectId> {
        self.attributes.number(RTA_NH_ID)
    }

    /// With `nexthop_compat_mode` off, a route that has an [`object`](Self::object) lists none.
    pub(super) fn hops(&self) -> Vec<Hop> {
        if let Some(interface) = self.attributes.number(libc::RTA_OIF) {
            return vec![Hop::of_route(interface, self.flags, self.attributes)];
        }
        let mut rest = self.attributes.get(libc::RTA_MULTIPATH).unwrap_or_default();
        let mut hops = Vec::new();
        while let Some(hop) = take_hop(&mut rest) {
            hops.push(hop);
        }
        hops
    }
}

/// A `struct rtnexthop`, with its attributes.
fn take_hop(list: &mut &[u8]) -> Option<Hop> {
    let length = usize::from(short(list)?);
    let attributes = Attributes(list.get(8..length)?);
    let hop = Hop::of_route(number(&list[4..])?, list[2].into(), attributes);
    *list = list.get(length.next_multiple_of(4)..).unwrap_or_default();
    Some(hop)
}

/// The object that an event is about. The header is a `struct nhmsg`.
pub(super) fn object_id(event: Message) -> Option<ObjectId> {
    let (_, attributes) = event.split::<8>()?;
    attributes.number(NHA_ID)
}

/// The hops of an object, or of a group's members. None for a black hole, or if it has gone.
pub(super) fn object_hops(connection: &mut Connection, id: ObjectId) -> io::Result<Vec<Hop>> {
    let (mut hops, mut members) = (Vec::new(), Vec::new());
    let request = Request::new(RTM_GETNEXTHOP, &[0; 8]).with(NHA_ID, id.to_ne_bytes());
    let answered = connection.ask(&request, |message| {
        let Some((header, attributes)) = message.split::<8>() else { return };
        if let Some(group) = attributes.get(NHA_GROUP) {
            // Each `struct nexthop_grp` starts with the member's ID.
            members.extend(group.chunks(8).filter_map(number));
        } else if let Some(interface) = attributes.number(NHA_OIF) {
            let gateway = attributes.get(NHA_GATEWAY).and_then(ip_address);
            let flags = number(&header[4..]).unwrap_or(0);
            hops.push(Hop::new(interface, gateway, flags, attributes.get(NHA_ENCAP_TYPE)));
        }
    });
    if let Err(error) = answered
        && error.kind() != io::ErrorKind::NotFound
    {
        return Err(error);
    }
    for member in members {
        hops.extend(object_hops(connection, member)?);
    }
    Ok(hops)
}
