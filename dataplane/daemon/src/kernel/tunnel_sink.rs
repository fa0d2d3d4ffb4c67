//! On an `interface` port the kernel sees IP tunnel packets too. Unless some socket wants them,
//! it answers with ICMP errors, so these sockets want them and throw them away.

use std::{
    io,
    net::{Ipv4Addr, SocketAddrV4},
};

use socket2::{Domain, Protocol, SockFilter, Socket, Type};
use spanwire_forward::Carrier;

pub(crate) fn open(carrier: Carrier, address: Ipv4Addr) -> io::Result<Socket> {
    const RETURN: u16 = 0x06;
    let (kind, protocol, port) = match carrier {
        Carrier::Gre => (Type::RAW, Protocol::from(libc::IPPROTO_GRE), 0),
        Carrier::Udp | Carrier::Mpls => (Type::DGRAM, Protocol::UDP, 6635),
    };
    let socket = Socket::new(Domain::IPV4, kind, Some(protocol))?;
    socket.attach_filter(&[SockFilter::new(RETURN, 0, 0, 0)])?;
    socket.set_freebind_v4(true)?;
    socket.bind(&SocketAddrV4::new(address, port).into())?;
    Ok(socket)
}
