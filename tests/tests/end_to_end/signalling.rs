//! Two Spanwire routers telling each other of labels and faults.

use std::fs;

use serde_json::json;
use spanwire_tests::*;

#[test]
fn a_circuit_fault_reaches_the_peer_by_status_or_by_withdrawal() {
    let duo = Duo::running(Duo::ACME);
    for remote_reason in
        ["remote status: attachment circuit receive fault", "has withdrawn its label"]
    {
        duo.carries_traffic();
        duo.west.customer.sh("ip link set eth0 down");
        duo.west.down("acme", "local port ge1 is down: no carrier");
        duo.east.down("acme", remote_reason);
        duo.west.customer.sh("ip link set eth0 up");
        duo.carries_traffic();

        duo.west.cli("disable port ge1");
        duo.west.down("acme", "administratively down");
        duo.east.down("acme", remote_reason);
        duo.west.cli("enable port ge1");
        duo.east.edit(
            "id = 100\n",
            if remote_reason.starts_with("remote") {
                "id = 100\nstatus-tlv = false\n"
            } else {
                "id = 100\n"
            },
        );
    }
}

#[test]
fn every_disagreement_is_named_and_mended_by_a_reload() {
    let duo = Duo::running(Duo::ACME);
    duo.carries_traffic();
    duo.east.edit("id = 100", "id = 100\n mtu = 1514");
    let shown = duo.west.down("acme", "MTU mismatch: local 1500, remote 1514");
    assert_eq!((&shown["local_mtu"], &shown["remote_mtu"]), (&json!(1500), &json!(1514)));
    let page = duo.west.cli("show pseudowires acme");
    assert!(
        page.lines().any(|line| line.split_whitespace().eq(["MTU", "1500", "1514"]))
            && page.contains("Remedy"),
        "{page}"
    );
    duo.west.edit("id = 100", "id = 100\n advertised-mtu = 1514");
    duo.carries_traffic();

    duo.east.edit("'ethernet'", "'ethernet-vlan'");
    duo.west.down("acme", "type mismatch: local ethernet, remote ethernet-vlan");
    duo.east.edit("id = 100", "id = 101");
    duo.east.down("acme", &format!("no label from {WEST}"));

    duo.west.edit("id = 100", "agi = '65000:1'\n saii = 1\n taii = '65000:192.0.2.2:7'");
    duo.west.down("acme", "unrecognized TAI");
    duo.east.edit("'ethernet-vlan'", "'ethernet'");
    duo.east.edit(
        "id = 101",
        "agi = '65000:1'\n saii = '65000:192.0.2.2:7'\n taii = 1\n passive = true",
    );
    duo.carries_traffic();
}

#[test]
fn the_control_word_is_renegotiated_and_numbering_restarted_without_a_new_session() {
    let duo = Duo::running(&format!("{}control-word = 'not-preferred'", Duo::ACME));
    duo.carries_traffic();
    let session = duo.west.show("neighbors")[0]["establish_time"].take();
    for side in duo.each() {
        side.edit("control-word = 'not-preferred'", "sequencing = true");
    }
    duo.each().into_iter().for_each(|side| drop(side.expect("pseudowires", "sequencing", true)));
    duo.carries_traffic();

    let before = duo.west.up("acme")["remote_label"].take();
    duo.west.cli("clear sequencing acme");
    until(|| duo.west.up("acme")["remote_label"].take(), |label| *label != before);
    duo.up("acme");
    let core = Wire::open(&duo.east.namespace, "eth1");
    let numbers = || {
        duo.west.customer.reaches("192.0.2.2");
        core.drain()
            .into_iter()
            .filter(|frame| frame[12] == 0x88)
            .map(|frame| frame[21])
            .collect::<Vec<_>>()
    };
    until(numbers, |numbers| numbers.contains(&1));
    assert_eq!(
        duo.west.show("neighbors")[0]["establish_time"].as_str().unwrap()[..19],
        session.as_str().unwrap()[..19]
    );
}

#[test]
fn md5_needs_the_same_key_and_never_shows_it() {
    let mut duo = Duo::routed();
    fs::write(duo.west.path("key"), "open sesame\r\n").unwrap();
    fs::write(duo.east.path("key"), "open barley\n").unwrap();
    duo.west.start(
        &format!("{}{}[ldp]\n password-file = 'key'", Duo::PORTS, Duo::ACME).replace("PEER", EAST),
    );
    duo.east.start(
        &format!("{}{}[[peer]]\n address = 'PEER'\n password-file = 'key'", Duo::PORTS, Duo::ACME)
            .replace("PEER", WEST),
    );
    until(
        || duo.west.namespace.sh("nstat -asz TcpExtTCPMD5Failure"),
        |count| count.split_whitespace().nth(2) != Some("0"),
    );
    duo.west.down("acme", "no LDP session");

    fs::write(duo.east.path("key"), "open sesame").unwrap();
    duo.east.cli("reload");
    duo.carries_traffic();
    for side in duo.each() {
        side.expect("neighbors", "authenticated", true);
        let said = side.control.as_ref().unwrap().log()
            + &side.cli("show neighbors --json")
            + &side.cli("export --all");
        assert!(!said.contains("sesame"));
    }
}

#[test]
fn a_static_tunnel_follows_the_kernels_route_and_neighbour() {
    let tables = "[mpls]\n pop-labels = [300]\n[[peer]]\n address = 'PEER'\n tunnel = 'static'\n labels = [300]\n";
    let duo = Duo::running(
        &(tables.to_owned()
            + &Duo::ACME.replace("id = 100", "local-label = 16\n remote-label = 16")),
    );
    duo.carries_traffic();
    assert_eq!(duo.west.up("acme")["label_stack"], json!([300, 16]));
    assert_eq!(duo.west.show("neighbors"), json!([]), "no LDP was needed");

    // East's new address reaches west only because west keeps asking.
    duo.west.namespace.sh("sysctl -w net.ipv4.neigh.eth1.base_reachable_time_ms=500 net.ipv4.neigh.eth1.delay_first_probe_time=1 net.ipv4.neigh.eth1.retrans_time_ms=200; ip neighbour flush all");
    duo.east.namespace.sh("ip link set eth1 address 02:00:00:00:00:99");
    duo.west.expect("pseudowires", "next_hop_mac", "02:00:00:00:00:99");
    duo.carries_traffic();

    duo.west.namespace.sh(&format!("ip route replace {EAST} via 10.0.0.9"));
    duo.west.down("acme", "next hop 10.0.0.9 does not answer ARP");
    duo.west.namespace.sh(&format!("ip route replace {EAST} dev ac0"));
    duo.west.down("acme", "leaves by ac0, which is not a core port");
    duo.west.namespace.sh(&format!("ip route delete {EAST}"));
    duo.west.down("acme", "no route");
    duo.west.namespace.sh("ip route add default via 10.0.0.2");
    duo.carries_traffic();
}

#[test]
fn a_requested_vlan_is_obeyed_and_a_port_fails_in_one_wildcard() {
    let mut duo = Duo::routed();
    let peer = "[[peer]]\n address = 'PEER'\n tunnel = 'static'\n group-wildcards = true\n";
    let pseudowires = Duo::on_vlans(2..=4).replace("'ethernet'", "'ethernet-vlan'");
    duo.west.start(&format!("{}{peer}{pseudowires}", Duo::PORTS).replace("PEER", EAST));
    let mut peer = ScriptedPeer::connect(&duo.east.namespace);
    peer.say("0400 01000014 8080040c 00000009 00000002 010405dc 06040123 0200000400000063 896a000400000000");
    duo.west.up("vlan2");
    let core = Wire::open(&duo.east.namespace, "eth1");
    let frame = |tag| format!("{} 8100{tag} 88b5 {}", crate::MACS, "00".repeat(46));
    duo.west.customer_wire().send(&bytes(&frame("a002")));
    let packet = core.receive_where(|packet| packet[12..14] == [0x88, 0x47]);
    assert_eq!(packet[14..], bytes(&format!("00063bff 00000000 {}", frame("a123"))));

    duo.west.customer.sh("ip link set eth0 down");
    peer.hear("0001 0300000a00000028000000000000 896a000400000006 01000008 80000400 00000002");
    duo.west.customer.sh("ip link set eth0 up");
    peer.say("0402 01000008 80000400 00000009");
    duo.west.down("vlan2", "has withdrawn its label");
}

/// Each PE also has a link "round" to a third router, which nothing is routed over yet.
fn with_a_third_hop() -> (Duo, Namespace) {
    let (duo, third) = (Duo::routed(), Namespace::default());
    for side in duo.each() {
        let number = side.number;
        link((&side.namespace, "round"), (&third, &format!("pe{number}")));
        side.namespace.sh(&format!(
            "ip address add 10.1.{number}.1/24 dev round; \
             sysctl -w net.ipv4.conf.all.rp_filter=0 net.ipv4.conf.round.rp_filter=0 net.ipv4.conf.eth1.rp_filter=0"
        ));
        third.sh(&format!(
            "ip address add 10.1.{number}.2/24 dev pe{number}; \
             ip route add 198.51.100.{number} via 10.1.{number}.1; sysctl -w net.ipv4.ip_forward=1"
        ));
    }
    (duo, third)
}

#[test]
fn a_link_neighbour_with_no_pseudowire_or_label_is_reached_round_a_third_hop_too() {
    let (mut duo, _third) = with_a_third_hop();
    duo.start(&format!("[ldp]\n interfaces = ['core0']\n{}", Duo::PORTS));
    duo.west.expect("neighbors", "state", "operational");
    duo.west.expect("neighbors", "gtsm", true);
    for side in duo.each() {
        let route = format!("ip route replace PEER via 10.1.{}.2 proto bgp", side.number);
        side.namespace.sh(&side.fill(&route));
    }
    for side in duo.each() {
        side.expect("neighbors", "gtsm", false);
    }
    duo.west.cli(&format!("clear neighbor {EAST}"));
    duo.west.expect("neighbors", "state", "operational");
}

#[test]
fn a_session_between_link_neighbours_comes_back_round_a_third_hop() {
    let (mut duo, _third) = with_a_third_hop();
    duo.start(&format!("[ldp]\n interfaces = ['core0']\n{}{}", Duo::PORTS, Duo::ACME));
    duo.up("acme");
    let restart = |gtsm: bool| {
        duo.west.cli(&format!("clear neighbor {EAST}"));
        duo.west.expect("neighbors", "state", "operational");
        duo.each().iter().all(|side| side.show("neighbors")[0]["gtsm"] == gtsm)
    };
    until(|| restart(true), |guarded| *guarded);

    // First one direction, and then both.
    for side in duo.each() {
        side.namespace.sh(&side.fill(&format!("ip route replace PEER via 10.1.{}.2", side.number)));
        for side in duo.each() {
            side.expect("neighbors", "gtsm", false);
        }
        assert!(restart(false));
    }
}

#[test]
fn the_most_peers_can_each_have_a_key() {
    let mut duo = Duo::routed();
    for side in duo.each() {
        fs::write(side.path("key"), "open sesame").unwrap();
    }
    // The smallest that kernels have by default. Older ones have it for the whole host only.
    let _ = duo.west.namespace.try_sh("sysctl -w net.core.optmem_max=20480");
    let peer = "[[peer]]\n address = 'PEER'\n password-file = 'key'\n";
    duo.start(&format!("{}{peer}{}", Duo::PORTS, Duo::ACME));
    duo.carries_traffic();

    let others: String = (1..4096)
        .map(|host| {
            format!("{peer} tunnel = 'gre'\n")
                .replace("PEER", &format!("10.9.{}.{}", host / 256, host % 256))
        })
        .collect();
    duo.west.edit("[[peer]]", &format!("{others}[[peer]]"));
    // West is the passive end, so only its listener's key can let the new session in.
    duo.west.cli(&format!("clear neighbor {EAST}"));
    duo.west.expect("neighbors", "state", "operational");
    duo.carries_traffic();
    let log = duo.west.control.as_ref().unwrap().log();
    assert!(!log.contains("optmem_max") && !log.contains("LDP is not running"), "{log}");
}

#[test]
fn a_sequenced_pseudowire_gets_new_labels_both_ways_when_it_is_enabled_again() {
    let duo = Duo::running(&format!("{} sequencing = true\n", Duo::ACME));
    duo.carries_traffic();
    let before = duo.west.up("acme");
    duo.west.cli("disable pseudowire acme");
    duo.east.down("acme", "has withdrawn its label");
    duo.west.cli("enable pseudowire acme");
    duo.carries_traffic();
    let after = duo.west.up("acme");
    for label in ["local_label", "remote_label"] {
        assert_ne!(before[label], after[label]);
    }
}

/// West's peers are made through the API: east, with the key "key", and one that is not there.
fn keyed() -> Duo {
    let mut duo = Duo::routed();
    for path in [duo.west.path("key"), duo.west.path("other"), duo.east.path("key")] {
        fs::write(path, "sesame").unwrap();
    }
    let peer =
        |address, file| format!("[[peer]]\naddress = '{address}'\npassword-file = '{file}'\n");
    duo.west.start(Duo::PORTS);
    duo.west
        .apply(peer(EAST, "key") + &peer("198.51.100.9", "other") + &duo.west.fill(Duo::ACME))
        .unwrap();
    let tables = duo.east.fill(&format!("{}{}{}", Duo::PORTS, Duo::ACME, peer(WEST, "key")));
    duo.east.start(&tables);
    duo.carries_traffic();
    duo
}

#[test]
fn only_a_reload_takes_up_a_new_key() {
    let duo = keyed();
    fs::write(duo.west.path("key"), "barley").unwrap();
    fs::remove_file(duo.west.path("other")).unwrap();
    duo.west.cli("add peer 198.51.100.3 --tunnel gre");
    let changed =
        format!("[[peer]]\naddress = '{EAST}'\npassword-file = 'key'\ngroup-wildcards = true");
    duo.west.apply(changed).unwrap();
    // A new session shows which key is in use.
    duo.west.cli(&format!("clear neighbor {EAST}"));
    duo.carries_traffic();

    duo.west.cli("reload");
    duo.west.down("acme", "no LDP session");
    let log = duo.west.control.as_ref().unwrap().log();
    assert!(log.contains("its key is left as it was"), "{log}");
}

#[test]
fn a_key_that_is_gone_at_the_start_keeps_only_its_own_peer_down() {
    let mut duo = keyed();
    fs::remove_file(duo.west.path("other")).unwrap();
    duo.west.start_dataplane();
    duo.west.start_control();
    duo.carries_traffic();

    // Nor does that peer get a session by going without a key.
    duo.east.edit("password-file = 'key'", "");
    fs::remove_file(duo.west.path("key")).unwrap();
    let accepted =
        |duo: &Duo| duo.west.namespace.sh("nstat -asz TcpPassiveOpens | grep -o ' [0-9]* '");
    let before = accepted(&duo);
    duo.west.start_dataplane();
    duo.west.start_control();
    until(|| accepted(&duo), |count| *count != before);
    duo.west.down("acme", "cannot read the key");

    fs::write(duo.west.path("key"), "sesame").unwrap();
    duo.west.cli("reload");
    duo.east.edit(
        &format!("address = '{WEST}'"),
        &format!("address = '{WEST}'\npassword-file = 'key'"),
    );
    duo.carries_traffic();
}
