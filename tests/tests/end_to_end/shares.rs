//! One customer's load, or one thread's trouble, costs the others nothing.

use std::{fs, io::Write, net::UdpSocket, thread, time::Duration};

use serde_json::json;
use spanwire_tests::*;

use crate::{
    MACS, STATIC_ACME,
    apart::{flooding, labelled, west},
};

/// A port on a `udp` bearer, with a static pseudowire of the same name whose labels are `number`.
fn on_udp(name: &str, media: &str, number: u16, port_keys: &str, keys: &str) -> String {
    format!(
        "[[port]]\n name = '{name}'\n media = '{media}'\n {port_keys}
         udp = {{ local = '127.0.0.1:2{number:04}', remote = '127.0.0.1:3{number:04}' }}
         [[pseudowire]]\n name = '{name}'\n port = '{name}'\n peer = 'PEER'\n {keys}
         local-label = {number}\n remote-label = {number}\n"
    )
}

fn customer_of(duo: &Duo, number: u16) -> UdpSocket {
    let socket =
        duo.west.namespace.enter(|| UdpSocket::bind(format!("127.0.0.1:3{number:04}")).unwrap());
    socket.connect(format!("127.0.0.1:2{number:04}")).unwrap();
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    socket
}

#[test]
fn a_flood_towards_a_bearer_takes_only_its_share_of_buffers_and_is_counted_as_lost() {
    // Each packet becomes 32 datagrams, so the bearer is far slower than the worker.
    let cells = on_udp("slow", "atm", 300, "", "type = 'atm-aal5-sdu'\n vpi = 0\n vci = 100");
    let (duo, core, customer) = west(&format!("{STATIC_ACME}{cells}"), |_| {});
    duo.west.up("slow");
    let (flood, frame) =
        (labelled(300, &"00".repeat(1500)), format!("{MACS} 88b5 {}", "00".repeat(46)));
    let mut sent = 0;
    while duo.west.drops("slow", "transmit_queue_full") < 1000 {
        for _ in 0..100 {
            (0..40).for_each(|_| core.send(&flood));
            core.send(&labelled(100, &frame));
            assert_eq!(customer.receive(), bytes(&frame));
        }
        sent += 4000;
        assert!(sent < 1_000_000, "the bearer keeps up");
    }
    assert_eq!(duo.west.show("ports core0")[0]["drops"], json!({}));
    let accounted = || {
        let (shown, port) = (duo.west.up("slow"), duo.west.show("ports slow"));
        let lost = shown["drops"]["transmit_queue_full"].as_u64().unwrap_or(0);
        [
            shown["rx_packets"].as_u64().unwrap(),
            port[0]["tx_packets"].as_u64().unwrap(),
            sent - lost,
        ]
    };
    until(accounted, |&[delivered, taken, not_lost]| delivered == taken && taken == not_lost);
}

#[test]
fn a_shaper_on_one_vlan_drops_only_its_frames_and_they_are_not_counted_as_delivered() {
    let shape = "tc qdisc add dev ac0 root handle 1: htb
        tc class add dev ac0 parent 1: classid 1:1 htb rate 8kbit burst 2000 quantum 1500
        tc qdisc add dev ac0 parent 1:1 pfifo limit 1
        tc filter add dev ac0 parent 1: protocol 802.1q u32 match u16 100 0xfff at -4 flowid 1:1";
    let tables =
        format!("{STATIC_ACME}{}{}", many_pseudowires(100..=100), many_pseudowires(200..=200));
    let (mut duo, core, customer) = west(&tables, |duo| drop(duo.west.namespace.sh(shape)));
    duo.west.up("v200");
    // So that the two VLANs share their bursts.
    duo.west.dataplane.as_mut().unwrap().signal(nix::sys::signal::SIGSTOP);
    let frame = format!("{MACS} 88b5 {}", "00".repeat(986));
    for label in [1100, 1200].repeat(200) {
        core.send(&labelled(label, &frame));
    }
    duo.west.dataplane.as_mut().unwrap().signal(nix::sys::signal::SIGCONT);
    for _ in 0..200 {
        customer.receive_where(|frame| frame[15] == 200);
    }
    let [shaped, other] = ["v100", "v200"].map(|name| duo.west.up(name));
    assert_eq!((&other["rx_packets"], &other["drops"]), (&json!(200), &json!({})));
    let lost = shaped["drops"]["transmit_queue_full"].as_u64().unwrap();
    assert!(lost > 150, "{shaped}");
    assert_eq!([&shaped["rx_packets"], &shaped["rx_bytes"]], [200 - lost, (200 - lost) * 1000]);
}

#[test]
fn a_flood_of_ilmi_leaves_another_ports_lmi_answered() {
    let atm = on_udp("atm", "atm", 300, "ilmi = true", "type = 'atm-vcc'\n vpi = 0\n vci = 100");
    let relay = on_udp("fr", "frame-relay", 400, "", "type = 'frame-relay'\n dlci = 100");
    let (duo, ..) = west(&format!("{STATIC_ACME}{atm}{relay}"), |_| {});
    duo.west.up("fr");
    let [flooder, poller] = [300, 400].map(|number| customer_of(&duo, number));
    let cell = bytes(&format!("000001024e {}", "00".repeat(48)));
    flooding(
        || drop(flooder.send(&cell)),
        || {
            until(
                || duo.west.show("ports atm")[0]["rx_packets"].as_u64(),
                |&cells| cells > Some(5000),
            );
            let mut reply = [0; 64];
            for number in 1..=50 {
                let poll = format!("0001 03080075 95 010101 0302 {number:02x} {:02x}", reply[13]);
                poller.send(&bytes(&poll)).unwrap();
                poller.recv(&mut reply).unwrap();
                assert_eq!((reply[5], reply[13]), (0x7d, number));
                reply[13] = reply[12];
            }
        },
    );
    assert_eq!(duo.west.drops("atm", "bad_hec"), 0);
}

#[test]
fn ldp_leaves_a_core_port_that_data_has_filled() {
    let mut duo = Duo::cabled();
    let ports = Duo::PORTS.replace("interface = 'eth1'", "device = 'net_af_packet0,iface=eth1'");
    duo.west.start(&format!("{ports}{STATIC_ACME}").replace("PEER", EAST));
    duo.west.route_over("core0");
    duo.east.route_over("eth1");
    duo.west.up("acme");
    duo.west.namespace.reaches("10.0.0.2");
    let sender = duo.west.namespace.enter(|| UdpSocket::bind("10.0.0.1:0").unwrap());
    let listener = duo.east.namespace.enter(|| UdpSocket::bind("10.0.0.2:646").unwrap());
    listener.set_read_timeout(Some(PATIENCE)).unwrap();
    // Its limit is in bytes, so small frames would take each place before a large one fits.
    duo.west.namespace.sh("tc qdisc add dev eth1 root tbf rate 1mbit burst 2000 limit 4000");
    let (customer, frame) =
        (duo.west.customer_wire(), bytes(&format!("{MACS} 88b5 {}", "00".repeat(46))));
    let flood = || {
        (0..10).for_each(|_| customer.send(&frame));
        thread::sleep(Duration::from_micros(200));
    };
    flooding(flood, || {
        until(
            || duo.west.up("acme")["drops"]["transmit_queue_full"].as_u64(),
            |&lost| lost > Some(500),
        );
        for _ in 0..20 {
            sender.send_to(&[0; 1400], "10.0.0.2:646").unwrap();
            assert_eq!(listener.recv(&mut [0; 1500]).unwrap(), 1400);
        }
    });
}

#[test]
fn the_hosts_bulk_traffic_in_a_class_of_its_own_holds_up_no_customer() {
    let mut duo = Duo::cabled();
    let ports = Duo::PORTS.replace("interface = 'eth1'", "device = 'net_af_packet0,iface=eth1'");
    duo.west.start(&format!("{ports}{STATIC_ACME}").replace("PEER", EAST));
    duo.west.route_over("core0");
    duo.west.up("acme");
    duo.west.namespace.sh("ip neighbour replace 10.0.0.2 lladdr 02:00:00:00:00:02 dev core0
         tc qdisc add dev eth1 root handle 1: htb
         tc class add dev eth1 parent 1: classid 1:1 htb rate 8kbit burst 2000 quantum 1500
         tc qdisc add dev eth1 parent 1:1 pfifo limit 1
         tc filter add dev eth1 parent 1: protocol ip u32 match ip dport 9 0xffff flowid 1:1");
    let sender = duo.west.namespace.enter(|| UdpSocket::bind("10.0.0.1:0").unwrap());
    let (core, customer) = (Wire::open(&duo.east.namespace, "eth1"), duo.west.customer_wire());
    let frame = bytes(&format!("{MACS} 88b5 {}", "00".repeat(46)));
    for round in 1..=10 {
        (0..100).for_each(|_| drop(sender.send_to(&[0; 1000], "10.0.0.2:9")));
        customer.send(&frame);
        core.receive_where(|packet| packet.ends_with(&frame));
        // Were they urgent, they would wait for room and not be dropped.
        until(|| duo.west.drops("core0", "transmit_queue_full"), |&lost| lost > round * 50);
    }
}

#[test]
fn a_stuck_worker_takes_its_pseudowires_down_and_the_peer_is_told() {
    let mut duo = Duo::routed();
    // This driver blocks while the pipe is empty.
    nix::unistd::mkfifo(&duo.west.path("pipe"), nix::sys::stat::Mode::S_IRWXU).unwrap();
    let mut pipe = fs::File::options().read(true).write(true).open(duo.west.path("pipe")).unwrap();
    pipe.write_all(&bytes("d4c3b2a1 02000400 00000000 00000000 ffff0000 01000000")).unwrap();
    let tables = format!("{}{}", Duo::PORTS, Duo::ACME);
    let blocking = "[[port]]\n name = 'a'\n device = 'net_pcap0,rx_pcap=pipe'\n";
    duo.east.start(&tables.replace("PEER", WEST));
    duo.west.start(&format!("{blocking}{tables}").replace("PEER", EAST));
    duo.west.down("acme", "is stuck");
    duo.east.down("acme", "remote status");
    drop(pipe);
    duo.carries_traffic();
}
