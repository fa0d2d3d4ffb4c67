//! Following the kernel's tables over netlink.
//!
//! An event only says that a table has changed; the table is then read whole. The kernel removes
//! some routes without an event, and drops events when we are slow, so nothing else stays right.

use std::{
    io,
    net::Ipv4Addr,
    os::fd::AsFd,
    thread,
    time::{Duration, Instant},
};

use netlink_packet_core::{
    NLM_F_CREATE, NLM_F_DUMP, NLM_F_REQUEST, NetlinkMessage, NetlinkPayload,
};
use netlink_packet_route::{
    AddressFamily, RouteNetlinkMessage,
    neighbour::{NeighbourAddress, NeighbourAttribute, NeighbourFlags, NeighbourMessage},
};
use netlink_sys::{Socket, protocols::NETLINK_ROUTE};
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};
use tokio::sync::mpsc;
use tracing::{debug, warn};

use super::{InterfaceIndex, Neighbors, News, Topology, read};

fn open(groups: &[u32]) -> io::Result<Socket> {
    let mut socket = Socket::new(NETLINK_ROUTE)?;
    socket.bind_auto()?;
    groups.iter().try_for_each(|&group| socket.add_membership(group))?;
    Ok(socket)
}

fn send(socket: &Socket, flags: u16, request: RouteNetlinkMessage) -> io::Result<()> {
    let mut message = NetlinkMessage::from(request);
    message.header.flags = NLM_F_REQUEST | flags;
    message.finalize();
    let mut bytes = vec![0; message.buffer_len()];
    message.serialize(&mut bytes);
    socket.send(&bytes, libc::MSG_DONTWAIT).map(drop)
}

/// Shows `visit` every entry of a table.
pub(super) fn dump(
    request: RouteNetlinkMessage,
    mut visit: impl FnMut(RouteNetlinkMessage),
) -> io::Result<()> {
    let socket = open(&[])?;
    send(&socket, NLM_F_DUMP, request)?;
    let mut datagram = Vec::with_capacity(64 << 10);
    loop {
        datagram.clear();
        socket.recv(&mut datagram, 0)?;
        let mut rest = &datagram[..];
        while let Some(&length) = rest.first_chunk() {
            let length =
                (u32::from_ne_bytes(length) as usize).next_multiple_of(4).clamp(4, rest.len());
            match NetlinkMessage::deserialize(&rest[..length]).map(|message| message.payload) {
                Ok(NetlinkPayload::Done(_)) => return Ok(()),
                Ok(NetlinkPayload::Error(error)) => return Err(error.to_io()),
                Ok(NetlinkPayload::InnerMessage(entry)) => visit(entry),
                Ok(_) => {}
                Err(error) => debug!("skipped a netlink message: {error}"),
            }
            rest = &rest[length..];
        }
    }
}

/// Returns the tables as they are, and then sends each again whenever it changes.
pub(crate) fn follow(news: mpsc::Sender<News>) -> io::Result<(Topology, Neighbors)> {
    let topology_groups = [libc::RTNLGRP_LINK, libc::RTNLGRP_IPV4_IFADDR, libc::RTNLGRP_IPV4_ROUTE];
    let events = [open(&topology_groups)?, open(&[libc::RTNLGRP_NEIGH])?];
    let first = (read::topology()?, read::neighbors()?);
    let work = move || {
        // A change is often several events, and a large table must not be read without pause.
        const SHORTEST_PAUSE: Duration = Duration::from_millis(5);
        let (mut changed, mut pause) = ([false; 2], SHORTEST_PAUSE);
        loop {
            if changed == [false; 2] {
                let mut sources =
                    events.each_ref().map(|socket| PollFd::new(socket.as_fd(), PollFlags::POLLIN));
                let _ = poll(&mut sources, PollTimeout::NONE);
            }
            thread::sleep(pause);
            changed = [0, 1].map(|table| drain(&events[table]) | changed[table]);
            let started = Instant::now();
            let readers: [fn() -> io::Result<News>; 2] = [
                || read::topology().map(News::Topology),
                || read::neighbors().map(News::Neighbors),
            ];
            for (changed, read) in changed.iter_mut().zip(readers).filter(|(changed, _)| **changed)
            {
                match read().map(|table| news.blocking_send(table)) {
                    Ok(Ok(())) => *changed = false,
                    Ok(Err(_)) => return,
                    Err(error) => {
                        warn!("cannot read the kernel's tables, and will try again: {error}")
                    }
                }
            }
            pause = if changed == [false; 2] {
                started.elapsed().max(SHORTEST_PAUSE)
            } else {
                Duration::from_secs(1)
            };
        }
    };
    thread::Builder::new().name("netlink".into()).spawn(work)?;
    Ok(first)
}

/// True if there was an event. The error that says some were lost counts as one.
fn drain(socket: &Socket) -> bool {
    let is_event = |_: &usize| {
        let received = socket.recv(&mut Vec::with_capacity(16), libc::MSG_DONTWAIT);
        !received.is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
    };
    (0..10_000).take_while(is_event).count() > 0
}

/// Makes the kernel resolve next hops, and keep checking them, although it sends them nothing.
pub(crate) struct Prober(Socket);

impl Prober {
    pub(crate) fn new() -> io::Result<Self> {
        open(&[]).map(Self)
    }

    /// Not for a permanent entry, which this would turn into an ordinary one.
    pub(crate) fn probe(&self, interface: InterfaceIndex, address: Ipv4Addr) {
        let mut message = NeighbourMessage::default();
        message.header.family = AddressFamily::Inet;
        message.header.ifindex = interface;
        message.header.flags = NeighbourFlags::Use;
        message.attributes.push(NeighbourAttribute::Destination(NeighbourAddress::Inet(address)));
        let sent = send(&self.0, NLM_F_CREATE, RouteNetlinkMessage::NewNeighbour(message));
        // Only a failure is answered.
        if sent.is_err() || drain(&self.0) {
            warn!(%address, "cannot ask the kernel to resolve a next hop, which needs CAP_NET_ADMIN");
        }
    }
}
