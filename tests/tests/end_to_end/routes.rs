//! Tunnels and labels on a host whose routing is more than one plain table.

use std::{collections::BTreeSet, fs, process::Command};

use spanwire_tests::*;

/// East also answers as 10.0.0.3, so that west has a second next hop to the same place.
fn with_two_next_hops(tables: &str) -> Duo {
    let mut duo = Duo::routed();
    duo.east.namespace.sh("ip address add 10.0.0.3/24 dev eth1");
    duo.start(&format!("{}{tables}", Duo::PORTS));
    duo
}

#[track_caller]
fn expect_next_hop(router: &Router, address: &str) {
    let only_that = |peers: &serde_json::Value| {
        peers[0]["paths"][0]["next_hop"] == address && peers[0]["paths"][1].is_null()
    };
    until(|| router.show("peers"), only_that);
}

#[test]
fn a_tunnel_follows_rules_and_nexthop_objects() {
    let duo = with_two_next_hops(Duo::ACME);
    let host = &duo.west.namespace;
    duo.carries_traffic();
    host.sh(&format!(
        "ip nexthop add id 2 via 10.0.0.2 dev eth1; ip nexthop add id 3 via 10.0.0.3 dev eth1
         ip nexthop add id 9 group 2/3; ip route add {EAST} nhid 9 table 100
         ip rule add from {WEST} table 100"
    ));
    until(|| duo.west.show("peers"), |peers| peers[0]["paths"][1].is_object());
    host.sh("ip nexthop del id 2");
    expect_next_hop(&duo.west, "10.0.0.3");
    duo.carries_traffic();
    host.sh("ip nexthop del id 3");
    expect_next_hop(&duo.west, "10.0.0.2");
    host.sh(&format!("ip rule add to {EAST} prohibit"));
    duo.west.down("acme", "a route or rule of type prohibit");
}

#[test]
fn what_icmp_puts_in_the_kernels_cache_does_not_hold_a_tunnel() {
    let mut west = Side::new(1);
    let (gateway, beyond) = (Namespace::default(), Namespace::default());
    link((&west.namespace, "eth1"), (&gateway, "near"));
    link((&gateway, "far"), (&beyond, "eth0"));
    gateway.sh(&format!(
        "sysctl -w net.ipv4.ip_forward=1; ip link set far mtu 1400
         ip address add 10.0.0.2/24 dev near; ip address add 10.0.0.3/24 dev near
         ip route add {EAST} dev far"
    ));
    west.route_over("eth1");
    let labels = "local-label = 100\n remote-label = 200";
    let peer = "[[peer]]\n address = 'PEER'\n tunnel = 'gre'";
    let acme = Duo::ACME.replace("id = 100", labels);
    let tables = west.fill(&format!("{}{acme}{peer}", Duo::PORTS));
    west.start(&tables);
    expect_next_hop(&west, "10.0.0.2");
    let ping_until_cached = |size: u32, mark: &str| {
        let script =
            format!("ping -c 1 -W 0.1 -M do -s {size} {EAST} || true; ip route get {EAST}");
        until(|| west.namespace.sh(&script), |said| said.contains(mark));
    };

    ping_until_cached(2000, "mtu 1400");
    west.namespace.sh(&format!("ip route add {EAST} via 10.0.0.3 metric 5; ip route del {EAST}"));
    expect_next_hop(&west, "10.0.0.3");

    west.namespace.sh(&format!(
        "sysctl -w net.ipv4.ip_forward=0 net.ipv4.conf.eth1.accept_redirects=1
         ip neighbour add 10.0.0.4 lladdr 02:00:00:00:00:44 dev eth1
         ip route replace {EAST} via 10.0.0.2 metric 5"
    ));
    gateway.sh(&format!(
        "sysctl -w net.ipv4.conf.near.send_redirects=1; ip route replace {EAST} via 10.0.0.4"
    ));
    ping_until_cached(100, "redirected");
    // A new process asks afresh.
    west.start_control();
    expect_next_hop(&west, "10.0.0.2");
}

#[test]
fn an_ipv6_gateway_carries_every_kind_of_tunnel() {
    let mut duo = Duo::routed();
    for side in duo.each() {
        side.namespace.sh(&side.fill(&format!(
            "sysctl -w net.ipv6.conf.eth1.disable_ipv6=0
             ip address add fe80::{}/64 dev eth1 nodad
             ip route replace PEER via inet6 fe80::{} dev eth1; ip neighbour flush dev eth1",
            side.number,
            3 - side.number
        )));
    }
    duo.start(&format!("{}{}[[peer]]\n address = 'PEER'\n tunnel = 'ldp'", Duo::PORTS, Duo::ACME));
    for (from, to) in [("ldp", "ldp"), ("ldp", "udp"), ("udp", "gre"), ("gre", "static")] {
        for side in duo.each() {
            side.edit(&format!("'{from}'"), &format!("'{to}'"));
        }
        duo.carries_traffic();
        let path = &duo.west.show("peers")[0]["paths"][0];
        assert_eq!(path["next_hop"], "fe80::2");
        assert_eq!(path["next_hop_mac"], "02:00:00:00:00:02");
    }
}

#[test]
fn a_core_port_that_is_not_ethernet_is_refused() {
    let mut west = Side::new(1);
    west.namespace.sh(&format!(
        "ip tuntap add eth1 mode tun; ip link set eth1 up; ip route add {EAST} dev eth1"
    ));
    let tables = west.fill(&format!("{}{}", Duo::PORTS, crate::STATIC_ACME));
    west.start(&tables);
    let complaint = west.try_cli("check").unwrap_err();
    assert!(complaint.contains("port core0: interface eth1 is not Ethernet"), "{complaint}");
    west.down("acme", "core port core0 is not Ethernet");
    west.edit("port = 'core0'\n next-hop-mac = '02:00:00:00:00:02'", "");
    west.down("acme", "core port core0 is not Ethernet");
}

#[test]
fn flushing_the_neighbour_table_loses_no_frame() {
    let duo = Duo::running(&Duo::on_vlans(1..=1));
    duo.all_up();
    let warming = Traffic::start(&duo, &[], &[1], 500);
    warming.flows(1..=1);
    warming.finish();
    let traffic = Traffic::start(&duo, &[1], &[], 500);
    let host = &duo.west.namespace;
    for _ in 0..2 {
        host.sh("ip neighbour flush dev eth1");
        until(|| host.sh("ip neighbour show 10.0.0.2"), |entry| entry.contains("lladdr"));
        traffic.flows(1..=1);
    }
    traffic.assert_perfect();
    assert!(!duo.west.control.as_ref().unwrap().log().contains("tunnel is down"));

    duo.east.namespace.sh("ip link set eth1 arp off");
    host.sh("sysctl -w net.ipv4.neigh.eth1.retrans_time_ms=20; ip neighbour flush dev eth1");
    duo.west.down("vlan1", "next hop 10.0.0.2 does not answer ARP");
}

#[test]
fn of_birds_routes_only_those_to_hosts_get_labels_unless_the_file_says_so() {
    let mut duo = Duo::routed();
    duo.west.namespace.sh("ip route add 172.16.0.0/16 via 10.0.0.2");
    duo.west.start(&format!("[ldp]\n gtsm = true\n{}", Duo::PORTS));
    let bird = |side: &Side, protocols: &str| {
        let (own, other) = (side.number, 3 - side.number);
        let config = format!(
            "log stderr all; router id {}; protocol device {{}} {protocols}
             protocol bgp {{ local 10.0.0.{own} as 6500{own}; neighbor 10.0.0.{other} as 6500{other};
                 connect delay time 1; connect retry time 1; ipv4 {{ import all; export all; }}; }}",
            side.id
        );
        fs::write(side.path("bird.conf"), config).unwrap();
        let mut command = Command::new("bird");
        command.args(["-f", "-c", "bird.conf", "-s", "bird.ctl"]).current_dir(side.path(""));
        Process::start(&side.namespace, &mut command, &side.path("bird.log"))
    };
    let announced = "route 100.64.0.0/24 blackhole; route 100.65.0.0/24 blackhole;
                     route 100.64.1.1/32 blackhole;";
    let _birds = [
        bird(&duo.west, "protocol kernel { ipv4 { export all; }; }"),
        bird(&duo.east, &format!("protocol static {{ ipv4; {announced} }}")),
    ];
    until(|| duo.west.namespace.sh("ip route show proto bird"), |all| all.lines().count() == 3);
    let expect_labels = |expected: &[&str]| {
        let labelled = || -> BTreeSet<String> {
            let labels = duo.west.show("labels");
            let entries = labels.as_array().into_iter().flatten();
            entries.filter_map(|entry| entry["owner"].as_str().map(str::to_owned)).collect()
        };
        until(labelled, |prefixes| prefixes.iter().eq(expected));
    };
    let (host, east) = ("100.64.1.1/32", "198.51.100.2/32");
    expect_labels(&[host, "172.16.0.0/16", east]);
    duo.west.edit("gtsm = true", "prefix-labels = 'all'");
    expect_labels(&["100.64.0.0/24", host, "100.65.0.0/24", "172.16.0.0/16", east]);
    duo.west.edit("'all'", "['100.64.0.0/16']");
    expect_labels(&["100.64.0.0/24", host]);
    duo.west.edit("['100.64.0.0/16']", "'host-routes'");
    expect_labels(&[host, east]);
}
