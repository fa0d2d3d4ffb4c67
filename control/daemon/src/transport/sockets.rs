//! Opening LDP's sockets. They are bound to the router ID or to one interface, never to
//! everything, so that two routers can share a host.

use std::{
    io,
    net::{Ipv4Addr, SocketAddr, SocketAddrV4},
    num::NonZeroU32,
};

use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use spanwire_ldp::PORT;
use tokio::task::JoinSet;
use tracing::debug;

pub(super) const ALL_ROUTERS: Ipv4Addr = Ipv4Addr::new(224, 0, 0, 2);

pub(super) fn ldp_port(address: Ipv4Addr) -> SocketAddr {
    SocketAddrV4::new(address, PORT).into()
}

/// A socket, and the task that reads it. Dropping it ends both.
pub(super) struct Served {
    socket: Socket,
    task: JoinSet<()>,
}

impl Served {
    pub(super) fn idle(socket: Socket) -> Self {
        Self { socket, task: JoinSet::new() }
    }

    pub(super) fn serve<F: Future<Output = ()> + Send + 'static>(
        &mut self,
        serve: impl FnOnce(Socket) -> io::Result<F>,
    ) -> io::Result<()> {
        self.task.spawn(serve(self.socket.try_clone()?)?);
        Ok(())
    }

    pub(super) fn socket(&self) -> &Socket {
        &self.socket
    }

    pub(super) fn send_to(&self, bytes: &[u8], address: Ipv4Addr) {
        if let Err(error) = self.socket.send_to(bytes, &ldp_port(address).into()) {
            debug!(%address, "cannot send a hello: {error}");
        }
    }
}

/// The address need not exist yet.
fn open(kind: Type) -> io::Result<Socket> {
    const NETWORK_CONTROL: u32 = 0xc0;
    let socket = Socket::new(Domain::IPV4, kind.nonblocking(), None)?;
    socket.set_freebind_v4(true)?;
    socket.set_tos_v4(NETWORK_CONTROL)?;
    // After the TOS, which resets it.
    super::options::set_high_priority(&socket)?;
    socket.set_ttl_v4(255)?;
    if kind == Type::DGRAM {
        socket.set_recv_buffer_size(4 << 20)?;
    }
    Ok(socket)
}

/// Not yet listening, so that keys can be set first. One of several is `shared`.
pub(super) fn listener(address: Ipv4Addr, shared: bool) -> io::Result<Socket> {
    let socket = open(Type::STREAM)?;
    socket.set_reuse_address(true)?;
    socket.set_reuse_port(shared)?;
    socket.bind(&ldp_port(address).into())?;
    Ok(socket)
}

pub(super) fn connector(address: Ipv4Addr) -> io::Result<Socket> {
    let socket = open(Type::STREAM)?;
    socket.bind(&SocketAddrV4::new(address, 0).into())?;
    Ok(socket)
}

pub(super) fn targeted(address: Ipv4Addr) -> io::Result<Socket> {
    let socket = open(Type::DGRAM)?;
    socket.bind(&ldp_port(address).into())?;
    Ok(socket)
}

pub(super) fn link(interface: u32) -> io::Result<Socket> {
    let socket = open(Type::DGRAM)?;
    socket.set_reuse_address(true)?;
    socket.bind_device_by_index_v4(NonZeroU32::new(interface))?;
    socket.set_multicast_loop_v4(false)?;
    socket.bind(&ldp_port(ALL_ROUTERS).into())?;
    socket.join_multicast_v4_n(&ALL_ROUTERS, &InterfaceIndexOrAddress::Index(interface))?;
    Ok(socket)
}
