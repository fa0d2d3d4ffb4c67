//! The few questions that are put to rtnetlink. The kernel does the filtering.

use std::{fs::File, io, os::fd::AsRawFd};

use netlink_sys::{Socket, protocols::NETLINK_ROUTE};
use nix::libc;

const NETNSA_NSID: u16 = 1;
const NETNSA_FD: u16 = 3;

/// What one namespace calls another.
pub(super) type NamespaceId = u32;

pub(super) struct Link {
    pub(super) index: u32,
    pub(super) name: String,
    /// Such as `macvlan`.
    pub(super) kind: String,
    pub(super) enabled: bool,
    pub(super) master: Option<u32>,
    /// The link that this one is stacked on, and its namespace if that is not the same.
    pub(super) lower: Option<(u32, Option<NamespaceId>)>,
}

impl Link {
    fn parse(message: &[u8]) -> Option<Self> {
        let (header, attributes) = message.split_at_checked(16)?;
        let number_of = |kind| attribute(attributes, kind).and_then(number);
        let kind = attribute(attributes, libc::IFLA_LINKINFO)
            .and_then(|info| attribute(info, libc::IFLA_INFO_KIND))
            .map_or("interface".into(), text);
        // These name their other end where the rest name what is beneath them.
        let is_pair = matches!(kind.as_str(), "veth" | "netkit" | "vxcan");
        let lower = number_of(libc::IFLA_LINK).filter(|_| !is_pair);
        Some(Self {
            index: number(&header[4..])?,
            name: text(attribute(attributes, libc::IFLA_IFNAME)?),
            kind,
            enabled: number(&header[8..])? & libc::IFF_UP.cast_unsigned() != 0,
            master: number_of(libc::IFLA_MASTER),
            lower: lower.map(|index| (index, number_of(libc::IFLA_LINK_NETNSID))),
        })
    }
}

/// The links of this namespace, or of another.
pub(super) fn links(namespace: Option<NamespaceId>) -> io::Result<Vec<Link>> {
    const SKIP_STATISTICS: u32 = 1 << 3;
    let mut request = vec![0; 16];
    push(&mut request, libc::IFLA_EXT_MASK, SKIP_STATISTICS);
    if let Some(namespace) = namespace {
        push(&mut request, libc::IFLA_TARGET_NETNSID, namespace);
    }
    let mut links = Vec::new();
    ask(libc::RTM_GETLINK, libc::NLM_F_DUMP, &request, |message| {
        links.extend(Link::parse(message));
        false
    })?;
    Ok(links)
}

/// Any IPv4 address, or an IPv6 one that somebody set. The kernel gives every link a link-local one,
/// and makes others from any router advertisement, which a customer can send.
pub(super) fn has_address(index: u32) -> io::Result<bool> {
    let request = [[0; 4], index.to_ne_bytes()].concat();
    ask(libc::RTM_GETADDR, libc::NLM_F_DUMP, &request, |message| match *message {
        [family, _, flags, scope, ..] => match i32::from(family) {
            libc::AF_INET => true,
            libc::AF_INET6 => {
                scope != libc::RT_SCOPE_LINK && u32::from(flags) & libc::IFA_F_PERMANENT != 0
            }
            _ => false,
        },
        _ => false,
    })
}

/// In any table, apart from the routes that the kernel derives from addresses, or learns from the link.
pub(super) fn has_route(index: u32) -> io::Result<bool> {
    const ROUTER_ADVERTISEMENT: u8 = 9;
    let mut request = vec![0; 12];
    push(&mut request, libc::RTA_OIF, index);
    ask(libc::RTM_GETROUTE, libc::NLM_F_DUMP, &request, |message| match *message {
        [family, _, _, _, _, protocol, _, kind, ..] => {
            matches!(i32::from(family), libc::AF_INET | libc::AF_INET6 | libc::AF_MPLS)
                && ![libc::RTPROT_KERNEL, libc::RTPROT_REDIRECT, ROUTER_ADVERTISEMENT]
                    .contains(&protocol)
                && kind == libc::RTN_UNICAST
        }
        _ => false,
    })
}

/// Those that this one has a number for, as it has for any that a link was moved to.
pub(super) fn namespaces() -> io::Result<Vec<NamespaceId>> {
    namespace_ids(libc::NLM_F_DUMP, &[0; 4])
}

/// What this namespace calls itself, once it has been shown a foreign link that is stacked here.
pub(super) fn own_namespace() -> io::Result<Option<NamespaceId>> {
    let own = File::open("/proc/thread-self/ns/net")?;
    let mut request = vec![0; 4];
    push(&mut request, NETNSA_FD, own.as_raw_fd().cast_unsigned());
    Ok(namespace_ids(libc::NLM_F_ACK, &request)?.pop())
}

fn namespace_ids(flags: i32, request: &[u8]) -> io::Result<Vec<NamespaceId>> {
    const UNASSIGNED: NamespaceId = NamespaceId::MAX;
    let mut ids = Vec::new();
    ask(libc::RTM_GETNSID, flags, request, |message| {
        let id = message.get(4..).and_then(|rest| attribute(rest, NETNSA_NSID)).and_then(number);
        ids.extend(id.filter(|&id| id != UNASSIGNED));
        false
    })?;
    Ok(ids)
}

/// Shows `is_sought` each answer until it returns true, and says whether it did.
fn ask(
    kind: u16,
    flags: i32,
    request: &[u8],
    mut is_sought: impl FnMut(&[u8]) -> bool,
) -> io::Result<bool> {
    const HEADER: usize = 16;
    let socket = Socket::new(NETLINK_ROUTE)?;
    // Without this the kernel ignores the filters in a request.
    socket.set_netlink_get_strict_chk(true)?;
    let length = u32::try_from(HEADER + request.len()).map_err(io::Error::other)?;
    let flags = u16::try_from(flags | libc::NLM_F_REQUEST).map_err(io::Error::other)?;
    let parts =
        [&length.to_ne_bytes()[..], &kind.to_ne_bytes(), &flags.to_ne_bytes(), &[0; 8], request];
    socket.send(&parts.concat(), 0)?;
    let mut datagram = Vec::with_capacity(64 << 10);
    loop {
        datagram.clear();
        socket.recv(&mut datagram, 0)?;
        let mut rest = &datagram[..];
        while let Some(&[a, b, c, d, e, f]) = rest.first_chunk() {
            let length = u32::from_ne_bytes([a, b, c, d]) as usize;
            let message = rest.get(HEADER..length).ok_or(io::ErrorKind::InvalidData)?;
            if matches!(u16::from_ne_bytes([e, f]).into(), libc::NLMSG_DONE | libc::NLMSG_ERROR) {
                return match number(message).unwrap_or(0).cast_signed() {
                    0.. => Ok(false),
                    error => Err(io::Error::from_raw_os_error(-error)),
                };
            }
            if is_sought(message) {
                return Ok(true);
            }
            rest = rest.get(length.next_multiple_of(4)..).unwrap_or_default();
        }
    }
}

fn push(request: &mut Vec<u8>, kind: u16, value: u32) {
    request.extend(8u16.to_ne_bytes());
    request.extend(kind.to_ne_bytes());
    request.extend(value.to_ne_bytes());
}

fn attribute(mut attributes: &[u8], wanted: u16) -> Option<&[u8]> {
    const FLAGS: u16 = 0xc000;
    loop {
        let &[a, b, c, d] = attributes.first_chunk()?;
        let length = usize::from(u16::from_ne_bytes([a, b]));
        let value = attributes.get(4..length)?;
        if u16::from_ne_bytes([c, d]) & !FLAGS == wanted {
            return Some(value);
        }
        attributes = attributes.get(length.next_multiple_of(4)..)?;
    }
}

fn number(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().copied().map(u32::from_ne_bytes)
}

fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes.strip_suffix(&[0]).unwrap_or(bytes)).into_owned()
}
