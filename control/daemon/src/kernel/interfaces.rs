//! Interfaces and their IPv4 addresses. There are few, so they are read whole.

use std::{collections::BTreeMap, io};

use ipnet::Ipv4Net;
use spanwire_model::VlanId;
use spanwire_router::kernel::{Interface, InterfaceIndex};

use super::netlink::{Attributes, Connection, IPV4, Message, Request, ipv4_address, number, short};

pub(super) type Interfaces = BTreeMap<InterfaceIndex, Interface>;

const IFLA_VLAN_ID: u16 = 1;

pub(super) fn read(connection: &mut Connection) -> io::Result<Interfaces> {
    loop {
        if let Some(interfaces) = read_once(connection)? {
            return Ok(interfaces);
        }
    }
}

/// `None` if they changed meanwhile, so that one may have been left out.
fn read_once(connection: &mut Connection) -> io::Result<Option<Interfaces>> {
    let mut interfaces = Interfaces::new();
    let mut interrupted = false;
    connection.ask(&Request::dump(libc::RTM_GETLINK, &[0; 16]), |message| {
        interrupted |= message.has_flag(libc::NLM_F_DUMP_INTR);
        if let Some((header, attributes)) = message.split() {
            interfaces.extend(parse_link(header, attributes));
        }
    })?;
    connection.ask(&Request::dump(libc::RTM_GETADDR, &[IPV4, 0, 0, 0, 0, 0, 0, 0]), |message| {
        interrupted |= message.has_flag(libc::NLM_F_DUMP_INTR);
        if let Some((index, address)) = parse_address(message)
            && let Some(interface) = interfaces.get_mut(&index)
        {
            interface.addresses.push(address);
        }
    })?;
    Ok((!interrupted).then_some(interfaces))
}

/// The interface that an event about a link or an address is for.
pub(super) fn subject(event: Message) -> Option<InterfaceIndex> {
    let (header, _) = event.split::<8>()?;
    number(&header[4..])
}

/// `header` is a `struct ifinfomsg`.
fn parse_link(header: &[u8; 16], attributes: Attributes) -> Option<(InterfaceIndex, Interface)> {
    let flags = number(&header[8..])?.cast_signed();
    let name = attributes.get(libc::IFLA_IFNAME)?;
    let interface = Interface {
        name: String::from_utf8_lossy(name.strip_suffix(&[0])?).into_owned(),
        up: flags & libc::IFF_UP != 0 && flags & libc::IFF_LOWER_UP != 0,
        loopback: flags & libc::IFF_LOOPBACK != 0,
        ethernet: matches!(short(&header[2..])?, libc::ARPHRD_ETHER | libc::ARPHRD_LOOPBACK),
        vlan: parse_vlan(attributes),
        addresses: Vec::new(),
    };
    Some((number(&header[4..])?, interface))
}

fn parse_vlan(link: Attributes) -> Option<(InterfaceIndex, VlanId)> {
    let info = link.nested(libc::IFLA_LINKINFO)?;
    if info.get(libc::IFLA_INFO_KIND)? != b"vlan\0" {
        return None;
    }
    let id = short(info.nested(libc::IFLA_INFO_DATA)?.get(IFLA_VLAN_ID)?)?;
    Some((link.number(libc::IFLA_LINK)?, VlanId::new(id).ok()?))
}

/// The header is a `struct ifaddrmsg`.
fn parse_address(message: Message) -> Option<(InterfaceIndex, Ipv4Net)> {
    let (header, attributes) = message.split::<8>()?;
    let address = ipv4_address(attributes.get(libc::IFA_LOCAL)?)?;
    Some((number(&header[4..])?, Ipv4Net::new(address, header[1]).ok()?))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_vlan_device_names_its_parent() {
        let link =
            "08000500 03000000  1c001200 09000100 766c616e 00000000 0c000200 06000100 0a000000";
        let link = hex::decode(link.replace(' ', "")).unwrap();
        assert_eq!(parse_vlan(Attributes(&link)), Some((3, VlanId::constant::<10>())));
    }
}
