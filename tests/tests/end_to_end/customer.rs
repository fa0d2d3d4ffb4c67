//! A customer's end of a `udp` port, and the tables that put a pseudowire on one.

use std::{net::UdpSocket, time::Instant};

use nix::sys::socket::{setsockopt, sockopt};
use spanwire_tests::*;

/// The port "lineN". More of its keys may follow.
pub(crate) fn udp_port(number: u16, media: &str) -> String {
    format!(
        "\n[[port]]\n name = 'line{number}'\n media = '{media}'
        udp = {{ local = '127.0.0.1:{}', remote = '127.0.0.1:{}' }}\n",
        20000 + number,
        21000 + number
    )
}

/// The pseudowire "pwN" on the port "lineN". More of its keys may follow.
pub(crate) fn pseudowire(number: u16, kind: &str) -> String {
    format!(
        "\n[[pseudowire]]\n name = 'pw{number}'\n type = '{kind}'\n port = 'line{number}'
        peer = 'PEER'\n id = {}\n",
        100 + number
    )
}

/// Starts each PE with its core port and its own tables.
pub(crate) fn start(duo: &mut Duo, tables: [String; 2]) {
    for (side, tables) in [&mut duo.west, &mut duo.east].into_iter().zip(tables) {
        let core = "[[port]]\n name = 'core0'\n role = 'core'\n interface = 'eth1'\n";
        let tables = side.fill(&format!("{core}{tables}"));
        side.start(&tables);
    }
}

pub(crate) struct Customer(UdpSocket);

impl Customer {
    /// On the loopback of the router's own namespace.
    pub(crate) fn of(router: &Router, number: u16) -> Self {
        let socket =
            router.namespace.enter(|| UdpSocket::bind(("127.0.0.1", 21000 + number)).unwrap());
        socket.connect(("127.0.0.1", 20000 + number)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        // Only root may force the size.
        setsockopt(&socket, sockopt::RcvBuf, &(32 << 20)).unwrap();
        let _ = setsockopt(&socket, sockopt::RcvBufForce, &(32 << 20));
        Self(socket)
    }

    pub(crate) fn both(duo: &Duo, number: u16) -> [Self; 2] {
        duo.each().map(|side| Self::of(side, number))
    }

    pub(crate) fn send(&self, datagram: &[u8]) {
        self.0.send(datagram).unwrap();
    }

    /// The next datagram that `wanted` accepts.
    #[track_caller]
    pub(crate) fn receive_where(&self, wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
        let (started, mut datagram) = (Instant::now(), vec![0; 10240]);
        loop {
            let length = self.0.recv(&mut datagram).expect("nothing arrived");
            if wanted(&datagram[..length]) {
                return datagram[..length].to_vec();
            }
            assert!(started.elapsed() < PATIENCE, "no such datagram arrived");
        }
    }

    #[track_caller]
    pub(crate) fn receive(&self) -> Vec<u8> {
        self.receive_where(|_| true)
    }

    #[track_caller]
    pub(crate) fn ask(&self, question: &[u8]) -> Vec<u8> {
        self.send(question);
        self.receive()
    }

    /// Sends each datagram, and requires it to be the next to arrive at `far`.
    #[track_caller]
    pub(crate) fn assert_carries(&self, far: &Self, datagrams: &[Vec<u8>]) {
        for datagram in datagrams {
            self.send(datagram);
            assert_eq!(hex::encode(far.receive()), hex::encode(datagram));
        }
    }
}
