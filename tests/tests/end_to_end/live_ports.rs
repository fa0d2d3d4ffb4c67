//! Ports that are missing, added, changed and removed leave the others alone.

use std::net::UdpSocket;

use spanwire_tests::*;

use crate::{MACS, apart::labelled};

/// The port "ge2" on a bearer, with a static pseudowire "second" whose labels are 300.
fn second(bearer: &str) -> String {
    format!(
        "[[port]]\nname = 'ge2'\n{bearer}
         [[pseudowire]]\nname = 'second'\ntype = 'ethernet'\nport = 'ge2'\npeer = '{EAST}'
         local-label = 300\nremote-label = 300\n"
    )
}

/// Requires a packet for "second" to come out of the customer's interface of that name.
fn assert_reaches(duo: &Duo, interface: &str) {
    duo.west.up("second");
    let (customer, frame) =
        (Wire::open(&duo.west.customer, interface), format!("{MACS} 88b5 {}", "00".repeat(46)));
    Wire::open(&duo.east.namespace, "eth1").send(&labelled(300, &frame));
    assert_eq!(customer.receive(), bytes(&frame));
}

#[test]
fn a_port_whose_bearer_is_missing_is_down_until_it_appears() {
    let mut duo = Duo::routed();
    let taken = duo.west.namespace.enter(|| UdpSocket::bind("127.0.0.1:20000").unwrap());
    let others = "
        [[port]]\nname = 'pcap'\ndevice = 'net_pcap0,iface=ac2'
        [[port]]\nname = 'serial'\nmedia = 'hdlc'\nudp = { local = '127.0.0.1:20000', remote = '127.0.0.1:21000' }
        [[port]]\nname = 'nic'\ndevice = 'ffff:ff:1f.7'\n";
    let tables = format!("{}{}", Duo::PORTS, Duo::ACME);
    duo.east.start(&tables.replace("PEER", WEST));
    duo.west
        .start(&format!("{others}{}{tables}", second("interface = 'ac1'")).replace("PEER", EAST));
    duo.carries_traffic();
    duo.west.down("second", "port ge2 is down: its interface does not exist");
    for (port, cause) in
        [("pcap", "ac2"), ("serial", "Address already in use"), ("nic", "ffff:ff:1f.7")]
    {
        let shown = duo.west.expect(&format!("ports {port}"), "state", "down");
        assert!(shown["reason"].as_str().unwrap().contains(cause), "{shown}");
    }
    drop(taken);
    link((&duo.west.namespace, "ac1"), (&duo.west.customer, "eth8"));
    link((&duo.west.namespace, "ac2"), (&duo.west.customer, "eth9"));
    for port in ["pcap", "serial"] {
        duo.west.expect(&format!("ports {port}"), "state", "up");
    }
    assert_reaches(&duo, "eth8");
}
