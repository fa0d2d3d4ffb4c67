//! What a speaker asks of its driver.

use std::net::Ipv4Addr;

/// The driver's name for an interface that runs link discovery.
pub type LinkId = usize;

/// One TCP connection. No number is used twice, so news of an old one cannot harm a new one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ConnectionId(u64);

impl ConnectionId {
    /// Comes before the first.
    pub(crate) const NONE: Self = Self(0);

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }
}

/// Something for the driver to do.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Action {
    /// Send a datagram to all routers on a link.
    LinkHello(LinkId, Vec<u8>),
    TargetedHello(Ipv4Addr, Vec<u8>),
    /// Answer with [`on_connected`](crate::Speaker::on_connected) or
    /// [`on_closed`](crate::Speaker::on_closed).
    Connect(ConnectionId, Ipv4Addr),
    Send(ConnectionId, Vec<u8>),
    /// Whether to accept only segments with a time to live of 255.
    Gtsm(ConnectionId, bool),
    /// Close, after what was sent before.
    Close(ConnectionId),
    /// Whether to leave what arrives in the socket, because much waits to be worked through. Only
    /// a speaker that is [paced](crate::Speaker::pace) asks this.
    Pause(ConnectionId, bool),
}
