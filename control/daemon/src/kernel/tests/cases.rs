//! What the random changes do not reach, or what must be pinned whatever the seed.

use std::{fmt::Write, net::Ipv4Addr};

use spanwire_model::{MacAddress, config::PrefixLabels};
use spanwire_router::kernel::{Neighbor, NextHop, NoRoute};

use super::{SOURCE, Witness, flood, in_namespace, ip, sysctl};

const PEER: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 1);

fn via(link: u32) -> NextHop {
    NextHop { interface: 10 + link, gateway: Some(format!("10.{link}.0.2").parse().unwrap()) }
}

impl Witness {
    /// Both as a destination and as a prefix.
    #[track_caller]
    fn expect_hops(&mut self, hops: &[NextHop]) {
        self.catch_up();
        let route = self.destinations[&PEER].clone();
        assert_eq!(route.map(|route| route.hops).unwrap_or_default(), hops);
        assert_eq!(self.prefixes.get(&PEER.into()).cloned().unwrap_or_default(), hops);
    }

    fn labelled(&mut self) -> Vec<String> {
        self.catch_up();
        let all = self.prefixes.keys().map(ToString::to_string);
        all.filter(|prefix| !prefix.starts_with("10.")).collect()
    }
}

#[test]
fn a_deleted_object_takes_its_hop_and_its_routes() {
    for compatible in [0, 1] {
        in_namespace(|| {
            sysctl("ipv4/nexthop_compat_mode", compatible);
            ip("nexthop add id 1 via 10.1.0.2 dev a1\nnexthop add id 2 via 10.2.0.2 dev a2
                nexthop add id 5 group 1/2\nroute add 203.0.113.1 nhid 5
                route add 203.0.113.1 via 10.3.0.2 metric 20");
            let mut witness = Witness::new(&[PEER]);
            witness.expect_hops(&[via(1), via(2)]);
            ip("nexthop del id 1");
            witness.expect_hops(&[via(2)]);
            ip("nexthop replace id 2 via 10.1.0.2 dev a1");
            witness.expect_hops(&[via(1)]);
            ip("nexthop del id 2");
            witness.expect_hops(&[via(3)]);
        });
    }
}

#[test]
fn lost_events_are_made_good() {
    in_namespace(|| {
        ip("route add 203.0.113.1 via 10.1.0.2");
        let mut witness = Witness::new(&[PEER]);
        witness.expect_hops(&[via(1)]);
        flood();
        ip("route replace 203.0.113.1 via 10.2.0.2\naddress add 192.0.2.1 dev a3
            neighbour add 10.2.0.2 lladdr 02:00:00:00:00:22 dev a2");
        witness.expect_hops(&[via(2)]);
        assert_eq!(witness.interfaces[&13].addresses.len(), 2);
        assert!(witness.neighbors.contains_key(&(12, "10.2.0.2".parse().unwrap())));
    });
}

#[test]
fn changes_are_followed_during_a_long_reading_and_outlast_it() {
    in_namespace(|| {
        let mut routes = String::from("route add 203.0.113.1 via 10.1.0.2\n");
        routes += "route add 20.0.0.0/8 via 10.1.0.2\nroute add 21.0.0.0/8 via 10.3.0.2\n";
        for number in 0..5000 {
            let address = Ipv4Addr::from_bits((100 << 24) + (number << 8));
            writeln!(routes, "route add {address}/24 via 10.1.0.2 proto bgp").unwrap();
        }
        ip(&routes);
        let mut witness = Witness::new(&[PEER]);
        witness.advance(witness.now);
        ip("route replace 203.0.113.1 via 10.2.0.2\nroute del 20.0.0.0/8
            route add 22.0.0.0/8 via 10.1.0.2\nlink set a3 down");
        witness.advance(witness.now);
        assert!(!witness.follower.has_read_routes());
        assert_eq!(witness.destinations[&PEER].as_ref().unwrap().hops, [via(2)]);
        assert_eq!(witness.labelled(), ["22.0.0.0/8", "203.0.113.1/32"]);
        witness.expect_hops(&[via(2)]);
    });
}

#[test]
fn routes_that_get_no_label_cause_no_reading() {
    in_namespace(|| {
        let mut witness = Witness::new(&[PEER]);
        witness.catch_up();
        ip("route add 100.0.0.0/24 via 10.1.0.2 proto bgp\nroute del 100.0.0.0/24
            route add 100.0.1.0/24 via 10.1.0.2 proto bird\nlink add c1 type veth peer name c2");
        witness.advance(witness.now);
        assert!(!witness.follower.must_read_routes());
        assert!(witness.interfaces.values().any(|interface| interface.name == "c1"));
    });
}

#[test]
fn prefix_labels_chooses_the_prefixes() {
    in_namespace(|| {
        ip(
            "route add default via 10.1.0.2
            route add 20.0.0.0/8 via 10.1.0.2 proto ospf\nroute add 20.0.0.1 via 10.1.0.2 proto ospf
            route add 21.0.0.0/8 via 10.1.0.2 proto bird\nroute add 21.0.0.1 via 10.1.0.2 proto bird
            route add 22.0.0.0/8 via 10.1.0.2 proto bgp\nroute add 22.0.0.1 via 10.1.0.2 proto bgp",
        );
        let mut witness = Witness::new(&[]);
        assert_eq!(witness.labelled(), ["20.0.0.0/8", "20.0.0.1/32", "21.0.0.1/32"]);
        let within = PrefixLabels::Within(vec!["21.0.0.0/8".parse().unwrap()]);
        for (chosen, expected) in [
            (PrefixLabels::All, &["20.0.0.0/8", "20.0.0.1/32", "21.0.0.0/8", "21.0.0.1/32"][..]),
            (PrefixLabels::HostRoutes, &["20.0.0.1/32", "21.0.0.1/32"]),
            (within, &["21.0.0.0/8", "21.0.0.1/32"]),
        ] {
            witness.change_needs(|needs| needs.prefix_labels = Some(chosen));
            assert_eq!(witness.labelled(), expected);
        }
    });
}

#[test]
fn a_route_that_we_cannot_follow_is_named() {
    in_namespace(|| {
        ip("route add 203.0.113.1 encap ip id 1 dst 192.0.2.9 dev a1");
        let broadcast = Ipv4Addr::new(10, 1, 0, 255);
        let mut witness = Witness::new(&[PEER, SOURCE, broadcast]);
        witness.expect_hops(&[]);
        assert_eq!(witness.destinations[&PEER], Err(NoRoute::Unsupported("has an `encap`")));
        assert_eq!(witness.destinations[&SOURCE], Err(NoRoute::Local));
        assert_eq!(
            witness.destinations[&broadcast],
            Err(NoRoute::Unsupported("is for broadcast or multicast"))
        );
    });
}

#[test]
fn a_router_id_that_is_not_ours_still_has_routes() {
    in_namespace(|| {
        ip(&format!("route add 203.0.113.1 via 10.1.0.2\naddress del {SOURCE}/32 dev lo"));
        Witness::new(&[PEER]).expect_hops(&[via(1)]);
    });
}

#[test]
fn a_next_hop_is_given_up_only_when_the_kernel_says_that_it_failed() {
    for (address, family) in [("10.1.0.2", "ipv4"), ("fe80::2", "ipv6")] {
        in_namespace(|| {
            let retransmission = format!("{family}/neigh/a1/retrans_time_ms");
            sysctl(&retransmission, 60_000);
            let key: Neighbor = (11, address.parse().unwrap());
            let mac = MacAddress([2, 0, 0, 0, 0, 0x22]);
            let learn = format!("neighbour replace {address} lladdr {mac} dev a1 nud reachable");
            let mut witness = Witness::new(&[]);
            ip(&learn);
            witness.catch_up();
            witness.change_needs(|needs| needs.neighbors.extend([key]));
            for events_are_lost in [false, true] {
                ip(&learn);
                witness.catch_up();
                if events_are_lost {
                    flood();
                }
                ip("neighbour flush dev a1");
                witness.catch_up();
                assert_eq!(witness.neighbors.get(&key), Some(&mac));
            }
            // It is asked for again, and nobody answers.
            sysctl(&retransmission, 20);
            ip("neighbour flush dev a1");
            witness.wait_an_hour();
            witness.until(|witness| (witness.neighbors.get(&key).copied(), None));
        });
    }
}

#[test]
fn a_permanent_neighbour_stays_permanent() {
    in_namespace(|| {
        ip("neighbour add 10.1.0.2 lladdr 02:00:00:00:00:22 dev a1");
        let mut witness = Witness::new(&[]);
        witness.change_needs(|needs| needs.neighbors.extend([(11, "10.1.0.2".parse().unwrap())]));
        witness.wait_an_hour();
        assert!(ip("neighbour show 10.1.0.2").contains("PERMANENT"));
    });
}
