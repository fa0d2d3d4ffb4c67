//! What `spanwire check` knows of an attachment interface: the host's use of it, and its MTU.

use spanwire_api::host_use::HostUse;
use spanwire_tests::*;

const MACVLAN: &str = "ip link add mgmt0 link ac0 up type macvlan";

fn reason(host: &Namespace) -> Option<String> {
    host.enter(|| HostUse::new("ac0").find().unwrap()).map(|found| found.reason)
}

/// With IPv6 on, so that "ac0" has a link-local address, and with its other end in use.
fn host() -> Namespace {
    let host = Namespace::default();
    host.sh("echo 0 > /proc/sys/net/ipv6/conf/default/disable_ipv6
        ip link add ac0 up type veth peer name far0; ip link set far0 up
        ip address add 192.0.2.9/24 dev far0; ip route add default via 192.0.2.1");
    host
}

#[test]
fn each_use_is_named_and_its_remedy_ends_it() {
    let bridge = "ip link add br0 type bridge";
    for (script, expected) in [
        ("ip address add 10.0.0.1/24 dev ac0", "it has an IP address"),
        ("ip address add 10.0.0.1/24 dev ac0 label ac0:1", "it has an IP address"),
        ("ip address add 2001:db8::1/64 dev ac0", "it has an IP address"),
        ("ip route add 10.9.0.0/16 dev ac0 table 7", "a route goes through it"),
        ("ip route add default via fe80::1 dev ac0", "a route goes through it"),
        (&format!("{bridge}; ip link set ac0 master br0"), "it is enslaved to bridge br0"),
        (
            &format!("{MACVLAN}; ip address add 10.0.0.1/24 dev mgmt0"),
            "macvlan mgmt0 above it has an IP address",
        ),
        (
            &format!("{MACVLAN}; {bridge}; ip link set mgmt0 master br0"),
            "macvlan mgmt0 above it is enslaved to bridge br0",
        ),
        (
            &format!("{MACVLAN}; ip route add 10.9.0.0/16 dev mgmt0"),
            "a route goes through macvlan mgmt0 above it",
        ),
        (MACVLAN, "macvlan mgmt0 above it is up"),
    ] {
        let host = host();
        assert_eq!(reason(&host), None);
        host.sh(script);
        let found = host.enter(|| HostUse::new("ac0").find().unwrap()).expect(script);
        assert_eq!(found.reason, expected);
        host.sh(&found.remedy);
        if script != MACVLAN && script.starts_with(MACVLAN) {
            assert_eq!(reason(&host).unwrap(), "macvlan mgmt0 above it is up");
            host.sh("ip link set mgmt0 down");
        }
        assert_eq!(reason(&host), None, "after {}", found.remedy);
    }
}

#[test]
fn what_a_customers_router_advertisement_leaves_is_no_use() {
    let host = host();
    host.sh("ip address add 2001:db8::1/64 dev ac0 valid_lft 999 preferred_lft 999 nodad
        ip route add default via fe80::1 dev ac0 proto ra");
    assert_eq!(reason(&host), None);
}

#[test]
fn a_macvlan_in_another_namespace_is_a_use_and_a_veths_other_end_is_not() {
    let (host, guest) = (host(), Namespace::default());
    host.sh(&format!("ip link set far0 netns {}", guest.path()));
    assert_eq!(reason(&host), None);
    host.sh(&format!("{MACVLAN}; ip link set mgmt0 netns {}", guest.path()));
    assert_eq!(reason(&host).unwrap(), "macvlan mgmt0 above it is in another network namespace");
}

#[test]
fn one_that_keeps_asking_sees_a_use_end() {
    let (host, mut watched) = (host(), HostUse::new("ac0"));
    host.sh("ip address add 10.0.0.1/24 dev ac0");
    assert!(host.enter(|| watched.find().unwrap()).is_some());
    host.sh("ip address flush dev ac0");
    until(|| host.enter(|| watched.find().unwrap()), Option::is_none);
}

#[test]
fn check_gives_the_use_and_the_mtu_that_tags_need() {
    let duo = Duo::routed();
    let side = &duo.west;
    let check = |port: &str, pseudowire: &str| {
        side.configure(&side.fill(&format!("{}{port}\n{}{pseudowire}", Duo::PORTS, Duo::ACME)));
        side.cli("check")
    };
    let service_tag = "vlan-ethertype = '802.1ad'";
    side.namespace.sh("ip link set ac0 mtu 1600");
    for (port, pseudowire, expected) in [
        ("", "mtu = 1600", "802.1ad tag\n  if that matters: ip link set ac0 mtu 1608"),
        ("", "mtu = 1600\n vlan = 5", "802.1ad tag\n  if that matters: ip link set ac0 mtu 1604"),
        (service_tag, "mtu = 1600\n vlan = 5", "its service tag\n  fix: ip link set ac0 mtu 1608"),
    ] {
        let report = check(port, pseudowire);
        assert!(report.contains(expected), "{report}");
    }
    // The dataplane raises the usual MTU itself, unless the host uses the interface.
    side.namespace.sh("ip link set ac0 mtu 1500");
    let report = check(service_tag, "vlan = 5");
    assert!(report.contains("warnings: 0") && report.contains("an MTU of 1504"), "{report}");
    side.namespace.sh(&format!("{MACVLAN}; ip address add 10.9.0.1/24 dev mgmt0"));
    let report = check(service_tag, "vlan = 5");
    assert!(report.contains("(macvlan mgmt0 above it has an IP address)"), "{report}");
    assert!(report.contains("fix: ip address flush dev mgmt0"), "{report}");
    assert!(report.contains("fix: ip link set ac0 mtu 1508"), "{report}");
}
