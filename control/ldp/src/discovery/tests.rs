use super::*;
use crate::tests::{
    EAST, WEST,
    script::{HELLO, pdu},
    settings,
};

const OTHER: Ipv4Addr = Ipv4Addr::new(10, 0, 3, 2);

fn discovery(peers: &[Ipv4Addr], now: Instant) -> Discovery {
    let mut discovery = Discovery::new(&settings(WEST));
    for &peer in peers {
        discovery.set_peer(PeerAddress::new(peer), Some(PeerOptions::default()), now);
    }
    discovery
}

#[test]
fn a_hello_says_which_router_an_address_is() {
    let (now, lsr_id, address) = (Instant::now(), LsrId::new(EAST), PeerAddress::new(OTHER));
    let mut discovery = discovery(&[EAST, OTHER], now);
    discovery.on_datagram(OTHER, None, &pdu(HELLO), now);
    let identified = Change::Identified { address, before: LsrId::new(OTHER), lsr_id };
    assert_eq!(discovery.take_changes(), [identified, Change::Adjacent(lsr_id)]);
    assert_eq!(Vec::from_iter(discovery.addresses_of(lsr_id)), [address, PeerAddress::new(EAST)]);
    assert_eq!(discovery.at_transport(TransportAddress::new(EAST)), Some(lsr_id));

    discovery.set_peer(address, None, now);
    discovery.on_time(now);
    let lost = Change::Lost(lsr_id, Code::SHUTDOWN);
    assert_eq!(discovery.take_changes(), [lost, Change::Removed(address)]);
    assert_eq!(Vec::from_iter(discovery.addresses_of(lsr_id)), [PeerAddress::new(EAST)]);
}

#[test]
fn a_second_address_cannot_get_round_a_password() {
    let now = Instant::now();
    let mut discovery = discovery(&[OTHER], now);
    let signed = PeerOptions { authenticated: true, ..PeerOptions::default() };
    discovery.set_peer(PeerAddress::new(EAST), Some(signed), now);
    discovery.on_datagram(OTHER, None, &pdu("0100 04000004002dc000 040100040a000302"), now);
    assert_eq!(discovery.take_changes(), []);
    let problem = discovery.problem(LsrId::new(OTHER), now).unwrap();
    assert!(problem.contains("a peer with a password"), "{problem}");
}
