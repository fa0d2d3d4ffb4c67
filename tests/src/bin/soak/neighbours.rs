//! The customers beside the steady ones: one that has the rest of their port, and one that floods.
//!
//! The rest of each PE's "ge1" leads to the other PE's "ge2". A steady frame that fell to that
//! pseudowire therefore comes out at a different customer, where it can be told from a right one.

use std::{
    net::UdpSocket,
    sync::{
        Arc,
        atomic::{AtomicBool, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::Duration,
};

use spanwire_tests::*;

use crate::STEADY;

const MACS: [u8; 12] = [2, 0, 0, 0, 0, 0x44, 2, 0, 0, 0, 0, 0x33];
const ETHERTYPE: [u8; 2] = [0x88, 0xb6];
const ROUND: Duration = Duration::from_millis(10);
const CELLS_PER_ROUND: u64 = 500;

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Seen {
    /// The neighbours' untagged frames that crossed, as they should.
    pub(crate) carried: u64,
    /// Their frames that came out on a steady VLAN.
    pub(crate) intruded: u64,
    /// Steady frames that came out at a neighbour.
    pub(crate) overheard: u64,
    pub(crate) flooded: u64,
}

/// The neighbours' ports and pseudowires at one end.
pub(crate) fn tables(side: &Side) -> String {
    let ports = "
        [[port]]\n name = 'ge2'\n interface = 'ac1'
        [[port]]\n name = 'atm0'\n media = 'atm'\n ilmi = true
        udp = { local = '127.0.0.1:20000', remote = '127.0.0.1:21000' }\n";
    let rest = |number: u8| {
        let port = if number == side.number { "ge1" } else { "ge2" };
        Duo::ACME
            .replace("acme", &format!("rest{number}"))
            .replace("ge1", port)
            .replace("id = 100", &format!("id = 1000{number}"))
    };
    format!("{ports}{}{}", rest(1), rest(2))
}

pub(crate) struct Neighbours {
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<Seen>>,
}

impl Neighbours {
    /// Cables each PE's "ac1", and starts to send.
    pub(crate) fn start(duo: &Duo) -> Self {
        let stop = Arc::<AtomicBool>::default();
        let start = |side: &Side| {
            let home = Namespace::default();
            link((&side.namespace, "ac1"), (&home, "eth0"));
            let neighbour = Neighbour {
                own: Wire::open(&home, "eth0"),
                steady: side.customer_wire(),
                atm: side.namespace.enter(|| UdpSocket::bind("127.0.0.1:21000").unwrap()),
                stop: stop.clone(),
            };
            thread::spawn(move || neighbour.run())
        };
        let threads = duo.each().map(start).into();
        Self { stop, threads }
    }

    pub(crate) fn finish(self) -> Seen {
        self.stop.store(true, Relaxed);
        let mut total = Seen::default();
        for thread in self.threads {
            let seen = thread.join().unwrap();
            total.carried += seen.carried;
            total.intruded += seen.intruded;
            total.overheard += seen.overheard;
            total.flooded += seen.flooded;
        }
        total
    }
}

struct Neighbour {
    own: Wire,
    /// Listens beside the steady customers of the same PE.
    steady: Wire,
    atm: UdpSocket,
    stop: Arc<AtomicBool>,
}

impl Neighbour {
    fn run(self) -> Seen {
        let (mut seen, mut vlan) = (Seen::default(), 0);
        // The last cell of a PDU on VC 0/16, so that each is a message for the PE to refuse.
        let cell = bytes(&format!("000001024e {}", "00".repeat(48)));
        while !self.stop.load(Relaxed) {
            thread::sleep(ROUND);
            vlan = vlan % STEADY + 1;
            let [high, low] = vlan.to_be_bytes();
            for tags in [&[][..], &[0x81, 0, high, low], &[0x81, 0, 0, 0, 0x81, 0, high, low]] {
                self.own.send(&[&MACS[..], tags, &ETHERTYPE, &[0; 46]].concat());
            }
            for _ in 0..CELLS_PER_ROUND {
                seen.flooded += u64::from(self.atm.send_to(&cell, "127.0.0.1:20000").is_ok());
            }
            for frame in self.steady.drain().iter().filter(|frame| frame.starts_with(&MACS)) {
                if frame[12..14] == ETHERTYPE {
                    seen.carried += 1;
                } else {
                    seen.intruded += 1;
                }
            }
            // A VLAN whose pseudowire has been deleted does belong to the rest of the port.
            for frame in self.own.drain() {
                if let [0x81, 0, high, low, ..] = frame[12..] {
                    seen.overheard += u64::from(u16::from_be_bytes([high, low]) <= STEADY);
                }
            }
        }
        seen
    }
}
