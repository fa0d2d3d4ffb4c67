//! Sockets and framing of rtnetlink (rtnetlink(7)).
//!
//! Messages are read where they lie, since most of a large routing table is of no use to us.

use std::{
    io,
    net::{IpAddr, Ipv4Addr, Ipv6Addr},
    os::fd::{AsFd, BorrowedFd},
};

use netlink_sys::{Socket, protocols::NETLINK_ROUTE};
use nix::sys::socket::{setsockopt, sockopt};

/// The size of `struct nlmsghdr`.
const HEADER: usize = 16;
const LONGEST_DATAGRAM: usize = 64 << 10;

#[derive(Clone, Copy)]
pub(super) struct Message<'a> {
    pub(super) kind: u16,
    flags: u16,
    sequence: u32,
    /// In an event, the socket whose request caused it. Zero if the kernel acted by itself.
    pub(super) requester: u32,
    body: &'a [u8],
}

impl<'a> Message<'a> {
    fn take(datagram: &mut &'a [u8]) -> Option<Self> {
        let length = number(datagram)? as usize;
        let body = datagram.get(HEADER..length)?;
        let message = Self {
            kind: short(&datagram[4..])?,
            flags: short(&datagram[6..])?,
            sequence: number(&datagram[8..])?,
            requester: number(&datagram[12..])?,
            body,
        };
        *datagram = datagram.get(length.next_multiple_of(4)..).unwrap_or_default();
        Some(message)
    }

    pub(super) fn has_flag(&self, flag: i32) -> bool {
        i32::from(self.flags) & flag != 0
    }

    /// The fixed header of its kind, and what follows.
    pub(super) fn split<const N: usize>(&self) -> Option<(&'a [u8; N], Attributes<'a>)> {
        let (header, rest) = self.body.split_first_chunk()?;
        Some((header, Attributes(rest)))
    }
}

#[derive(Clone, Copy)]
pub(super) struct Attributes<'a>(pub(super) &'a [u8]);

impl<'a> Attributes<'a> {
    pub(super) fn get(self, wanted: u16) -> Option<&'a [u8]> {
        const FLAGS: u16 = 0xc000;
        let mut rest = self.0;
        loop {
            let length = usize::from(short(rest)?);
            let value = rest.get(4..length)?;
            if short(&rest[2..])? & !FLAGS == wanted {
                return Some(value);
            }
            rest = rest.get(length.next_multiple_of(4)..)?;
        }
    }

    pub(super) fn number(self, wanted: u16) -> Option<u32> {
        number(self.get(wanted)?)
    }

    pub(super) fn nested(self, wanted: u16) -> Option<Self> {
        self.get(wanted).map(Self)
    }
}

pub(super) fn short(bytes: &[u8]) -> Option<u16> {
    bytes.first_chunk().copied().map(u16::from_ne_bytes)
}

pub(super) fn number(bytes: &[u8]) -> Option<u32> {
    bytes.first_chunk().copied().map(u32::from_ne_bytes)
}

pub(super) fn ipv4_address(bytes: &[u8]) -> Option<Ipv4Addr> {
    <[u8; 4]>::try_from(bytes).ok().map(Ipv4Addr::from)
}

pub(super) fn ip_address(bytes: &[u8]) -> Option<IpAddr> {
    match <[u8; 16]>::try_from(bytes) {
        Ok(octets) => Some(Ipv6Addr::from(octets).into()),
        Err(_) => ipv4_address(bytes).map(IpAddr::from),
    }
}

/// `AF_INET` and `AF_INET6`, at the width that headers give them.
pub(super) const IPV4: u8 = 2;
pub(super) const IPV6: u8 = 10;

pub(super) struct Request {
    kind: u16,
    flags: i32,
    body: Vec<u8>,
}

impl Request {
    /// About one entry. `header` is the fixed header of its kind.
    pub(super) fn new(kind: u16, header: &[u8]) -> Self {
        Self { kind, flags: libc::NLM_F_ACK, body: header.to_vec() }
    }

    /// For a whole table.
    pub(super) fn dump(kind: u16, header: &[u8]) -> Self {
        Self { kind, flags: libc::NLM_F_DUMP, body: header.to_vec() }
    }

    pub(super) fn creating(mut self) -> Self {
        self.flags |= libc::NLM_F_CREATE;
        self
    }

    pub(super) fn with<const N: usize>(mut self, attribute: u16, value: [u8; N]) -> Self {
        const { assert!(N.is_multiple_of(4) && N <= 16) };
        self.body.extend(u16::try_from(4 + N).unwrap_or_default().to_ne_bytes());
        self.body.extend(attribute.to_ne_bytes());
        self.body.extend(value);
        self
    }
}

/// A socket for requests, one at a time.
pub(super) struct Connection {
    socket: Socket,
    sequence: u32,
    datagram: Vec<u8>,
}

impl Connection {
    pub(super) fn open() -> io::Result<Self> {
        let socket = Socket::new(NETLINK_ROUTE)?;
        // Without this the kernel ignores a dump's filters, and adds its cached exceptions.
        socket.set_netlink_get_strict_chk(true)?;
        Ok(Self { socket, sequence: 0, datagram: Vec::with_capacity(LONGEST_DATAGRAM) })
    }

    /// Shows `visit` the whole answer.
    pub(super) fn ask(
        &mut self,
        request: &Request,
        mut visit: impl FnMut(Message),
    ) -> io::Result<()> {
        self.send(request)?;
        while !self.receive(&mut visit)? {}
        Ok(())
    }

    pub(super) fn send(&mut self, request: &Request) -> io::Result<()> {
        self.sequence = self.sequence.wrapping_add(1);
        let length = u32::try_from(HEADER + request.body.len()).map_err(io::Error::other)?;
        let flags = u16::try_from(request.flags | libc::NLM_F_REQUEST).map_err(io::Error::other)?;
        let parts = [
            &length.to_ne_bytes()[..],
            &request.kind.to_ne_bytes(),
            &flags.to_ne_bytes(),
            &self.sequence.to_ne_bytes(),
            &[0; 4],
            &request.body,
        ];
        self.socket.send(&parts.concat(), 0).map(drop)
    }

    /// Shows `visit` the next part of the answer. True if that was the last.
    pub(super) fn receive(&mut self, mut visit: impl FnMut(Message)) -> io::Result<bool> {
        self.datagram.clear();
        self.socket.recv(&mut self.datagram, 0)?;
        let mut rest = &self.datagram[..];
        while let Some(message) = Message::take(&mut rest) {
            if message.sequence != self.sequence {
                continue;
            }
            if matches!(message.kind.into(), libc::NLMSG_DONE | libc::NLMSG_ERROR) {
                return match number(message.body).unwrap_or(0).cast_signed() {
                    0.. => Ok(true),
                    error => Err(io::Error::from_raw_os_error(-error)),
                };
            }
            visit(message);
        }
        Ok(false)
    }

    /// The kernel announces a removal before it carries it out, and answers questions about routes
    /// meanwhile. A question about a link has to wait for the lock that it holds.
    pub(super) fn wait_for_announced_changes(&mut self) -> io::Result<()> {
        const LOOPBACK: u32 = 1;
        let header = [[0; 4], LOOPBACK.to_ne_bytes(), [0; 4], [0; 4]].concat();
        self.ask(&Request::new(libc::RTM_GETLINK, &header), |_| {})
    }
}

/// A socket that the kernel sends its events to.
pub(super) struct Events {
    socket: Socket,
    datagram: Vec<u8>,
}

impl Events {
    /// Room for some thousands of events.
    const BUFFER: usize = 2 << 20;
    /// So that a flood holds nothing else up.
    const MOST_AT_ONCE: usize = 4096;

    pub(super) fn open(groups: &[u32]) -> io::Result<Self> {
        let mut socket = Socket::new(NETLINK_ROUTE)?;
        socket.bind_auto()?;
        if setsockopt(&socket, sockopt::RcvBufForce, &Self::BUFFER).is_err() {
            setsockopt(&socket, sockopt::RcvBuf, &Self::BUFFER)?;
        }
        for &group in groups {
            socket.add_membership(group)?;
        }
        Ok(Self { socket, datagram: Vec::with_capacity(LONGEST_DATAGRAM) })
    }

    /// Shows `visit` the events that wait. False if the kernel has had to drop some.
    pub(super) fn read(&mut self, mut visit: impl FnMut(Message)) -> bool {
        for _ in 0..Self::MOST_AT_ONCE {
            match self.receive() {
                Ok(mut rest) => {
                    while let Some(message) = Message::take(&mut rest) {
                        visit(message);
                    }
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(_) => {
                    // What waits is older than what was lost. Until it has gone, the kernel drops
                    // further events without saying so again.
                    while self.receive().is_ok() {}
                    return false;
                }
            }
        }
        true
    }

    fn receive(&mut self) -> io::Result<&[u8]> {
        self.datagram.clear();
        self.socket.recv(&mut self.datagram, libc::MSG_DONTWAIT)?;
        Ok(&self.datagram)
    }
}

impl AsFd for Events {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
