//! Ports that are missing, added, changed and removed leave the others alone.

use std::{fs, net::UdpSocket};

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

#[test]
fn a_reload_adds_changes_and_removes_ports_and_disturbs_no_other() {
    let mut duo = Duo::running(&Duo::on_vlans(1..=4));
    link((&duo.west.namespace, "ac1"), (&duo.west.customer, "eth8"));
    link((&duo.west.namespace, "ac2"), (&duo.west.customer, "eth9"));
    duo.all_up();
    let signalled = |duo: &Duo| {
        let seen = duo.east.up("vlan1");
        [&seen["remote_label"], &seen["remote_group_id"]].map(|value| value.as_u64().unwrap())
    };
    let before = signalled(&duo);
    let traffic = Traffic::start(&duo, &[1, 2, 3, 4], &[], 1000);
    traffic.flows(1..=4);

    // The new ports come first, so that the others' places in the file move.
    let usual = duo.west.fill(&format!("{}{}", Duo::PORTS, Duo::on_vlans(1..=4)));
    let third = |interface| format!("[[port]]\nname = 'ge3'\ninterface = '{interface}'\n");
    for (tables, interface) in [
        (second("interface = 'ac1'"), "eth8"),
        (second("interface = 'ac2'") + &third("ac1"), "eth9"),
        (second("interface = 'ac1'") + &third("ac2"), "eth8"),
    ] {
        duo.west.configure(&format!("{tables}{usual}"));
        duo.west.cli("reload");
        let bearer = format!("interface {}", if interface == "eth8" { "ac1" } else { "ac2" });
        until(|| duo.west.cli("show ports ge2"), |shown| shown.contains(&bearer));
        let (customer, core) =
            (Wire::open(&duo.west.customer, interface), Wire::open(&duo.east.namespace, "eth1"));
        let frame = format!("{MACS} 88b5 {}", "00".repeat(46));
        let sent = || duo.west.show("ports ge2")[0]["tx_packets"].as_u64();
        let start = sent();
        let offer = || {
            core.send(&labelled(300, &frame));
            sent()
        };
        until(offer, |count| *count > start);
        assert_eq!(customer.receive(), bytes(&frame));
    }
    duo.west.start_control();
    duo.west.wait_for_control();
    until(|| duo.east.up("vlan1"), |seen| seen["warnings"] == serde_json::json!([]));
    assert_eq!(signalled(&duo), before);

    duo.west.cli("disable port ge3");
    duo.west.configure(&usual);
    duo.west.cli("reload");
    assert_eq!(duo.west.show("ports").as_array().unwrap().len(), 2);
    duo.west.configure(&format!("{}{usual}", third("ac1")));
    assert_eq!(duo.west.cli("reload"), "+ port ge3\n1 created, 0 updated, 0 deleted\n");
    duo.west.expect("ports ge3", "state", "up");

    traffic.flows(1..=4);
    traffic.assert_perfect();
    assert_eq!(signalled(&duo), before);
}

#[test]
fn a_reload_that_takes_a_port_from_the_api_is_refused_with_the_names() {
    let router = Router::lone("");
    router.apply(many_pseudowires(1..=12)).unwrap();
    router.cli("add peer 198.51.100.3 --tunnel gre --port core0 --next-hop-mac 02:00:00:00:00:03");
    let path = router.path("spanwire.toml");
    let good = fs::read_to_string(&path).unwrap();
    for (from, to, named) in [
        ("'ge1'", "'ge9'", "pseudowire v9, pseudowire v10 and 2 more"),
        ("'core0'", "'core9'", "peer 198.51.100.3"),
    ] {
        let complaint = router.try_edit(from, to).unwrap_err();
        assert!(complaint.contains(named), "{complaint}");
        fs::write(&path, &good).unwrap();
    }
    router.expect_count("up", 12);
}

#[test]
fn a_renamed_port_starts_its_numbers_again_as_the_peer_expects() {
    let duo = Duo::running(&Duo::on_vlans([1]));
    duo.all_up();
    let traffic = Traffic::start(&duo, &[], &[1], 2000);
    until(|| duo.east.up("vlan1")["rx_packets"].as_u64(), |&count| count > Some(1000));
    let label = duo.east.up("vlan1")["remote_label"].clone();
    duo.west.edit("'ge1'", "'ge9'");
    until(|| duo.east.up("vlan1")["remote_label"].clone(), |now| *now != label);
    traffic.flows(1..=1);
    assert!(duo.east.up("vlan1")["drops"]["out_of_order"].as_u64() < Some(20));
}

#[test]
fn a_port_that_becomes_a_core_port_in_a_large_change_carries_its_tunnel() {
    let spare = "[[port]]\nname = 'x'\ndevice = 'net_null2,no-rx=1'\n";
    let router = Router::lone(&format!("{spare}{}", many_pseudowires(1..=1500)));
    router.up("v1500");
    let edited = std::fs::read_to_string(router.path("spanwire.toml"))
        .unwrap()
        .replace("name = 'x'", "name = 'x'\nrole = 'core'")
        .replace("port = 'core0'", "port = 'x'")
        .replace("type = 'ethernet'", "type = 'ethernet'\nmtu = 1400");
    std::fs::write(router.path("spanwire.toml"), edited).unwrap();
    router.cli("reload");
    router.expect("ports x", "role", "core");
    router.expect("pseudowires v1500", "local_mtu", 1400);
    router.up("v1500");
}

#[test]
fn a_twin_that_a_reload_makes_has_its_ports_mtu() {
    let mut duo = Duo::cabled();
    duo.west.start(Duo::PORTS);
    duo.west.edit("role = 'core'", "role = 'core'\n vlan = 10");
    let twin = || duo.west.namespace.try_sh("ip link show core0");
    let _ = until(twin, |shown| shown.as_ref().is_ok_and(|shown| shown.contains("mtu 9300")));
}

#[test]
fn a_memif_server_is_not_closed_by_a_reload() {
    let router =
        Router::lone("[[port]]\nname = 'm'\nmtu = 1500\ndevice = 'net_memif0,role=server'\n");
    let complaint = router.try_edit("mtu = 1500", "mtu = 1400").unwrap_err();
    assert!(complaint.contains("cannot close a memif server"), "{complaint}");
}
