//! An LDP peer at east's address that says only what a test tells it to.

use std::{
    collections::VecDeque,
    io::{self, Read, Write},
    net::{SocketAddr, TcpStream, UdpSocket},
};

use socket2::{Domain, Socket, Type};

use crate::{EAST, Namespace, PATIENCE, WEST, bytes};

/// A PDU with one message, which is given as its type and then its TLVs, in hexadecimal.
pub fn ldp_pdu(lsr_id: u32, message: &str) -> Vec<u8> {
    let message = message.replace(' ', "");
    let (kind, tlvs) = message.split_at(4);
    let length = tlvs.len() / 2;
    bytes(&format!(
        "0001 {:04x} {lsr_id:08x} 0000 {kind} {:04x} 00000009 {tlvs}",
        length + 14,
        length + 4
    ))
}

pub struct ScriptedPeer {
    hellos: UdpSocket,
    stream: TcpStream,
    unread: VecDeque<String>,
}

impl ScriptedPeer {
    const LSR_ID: u32 = 0xc633_6402;

    /// Opens a session with west.
    pub fn connect(namespace: &Namespace) -> Self {
        let address = |host: &str, port| SocketAddr::new(host.parse().unwrap(), port);
        let (hellos, stream) = namespace.enter(|| {
            let socket = Socket::new(Domain::IPV4, Type::STREAM, None).unwrap();
            socket.set_recv_buffer_size(64 << 10).unwrap();
            socket.bind(&address(EAST, 0).into()).unwrap();
            socket.connect(&address(WEST, 646).into()).unwrap();
            (UdpSocket::bind(address(EAST, 0)).unwrap(), TcpStream::from(socket))
        });
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_nodelay(true).unwrap();
        let mut peer = Self { hellos, stream, unread: VecDeque::new() };
        peer.say("0200 0500000e 0001 00b4 00000000 c63364010000");
        peer.say("0201");
        peer.hear("0201");
        peer
    }

    /// With a hello, which keeps the adjacency.
    pub fn try_say(&mut self, message: &str) -> io::Result<()> {
        self.hellos.send_to(&ldp_pdu(Self::LSR_ID, "0100 04000004ffffc000"), (WEST, 646))?;
        self.stream.write_all(&ldp_pdu(Self::LSR_ID, message))
    }

    #[track_caller]
    pub fn say(&mut self, message: &str) {
        self.try_say(message).unwrap();
    }

    /// Skips to the next message that starts so, in the form that `say` takes.
    #[track_caller]
    pub fn hear(&mut self, start: &str) -> String {
        let length = |item: &[u8]| usize::from(u16::from_be_bytes([item[2], item[3]]));
        loop {
            while let Some(message) = self.unread.pop_front() {
                if message.starts_with(&start.replace(' ', "")) {
                    return message;
                }
            }
            let mut head = [0; 4];
            self.stream.read_exact(&mut head).unwrap();
            let mut pdu = vec![0; length(&head)];
            self.stream.read_exact(&mut pdu).unwrap();
            let mut rest = &pdu[6..];
            while !rest.is_empty() {
                let message = rest.split_off(..4 + length(rest)).unwrap();
                self.unread.push_back(hex::encode([&message[..2], &message[8..]].concat()));
            }
        }
    }
}
