//! Seeded random changes to routes, rules, objects, links and addresses, judged by `ip`.

use std::{collections::BTreeMap, net::Ipv4Addr};

use super::{SOURCE, Witness, flood, in_namespace, ip, judge, make_link, sysctl, try_ip};

const DESTINATIONS: [Ipv4Addr; 3] =
    [Ipv4Addr::new(203, 0, 113, 1), Ipv4Addr::new(203, 0, 113, 2), Ipv4Addr::new(203, 0, 113, 200)];

const PREFIXES: [&str; 6] =
    ["203.0.113.1", "203.0.113.2", "203.0.113.0/30", "203.0.113.0/24", "203.0.0.0/16", "default"];

struct Dice {
    state: u64,
    /// Whether some routes are of a kind that gets no label.
    exterior: bool,
}

impl Dice {
    /// From 1 to `sides`.
    fn roll(&mut self, sides: u32) -> u32 {
        self.state = self.state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        1 + u32::try_from(self.state >> 33).unwrap() % sides
    }

    fn pick<'a>(&mut self, choices: &[&'a str]) -> &'a str {
        choices[self.roll(choices.len().try_into().unwrap()) as usize - 1]
    }

    fn hop(&mut self) -> String {
        let (link, host) = (self.roll(3), 1 + self.roll(2));
        match self.roll(6) {
            1 => format!("dev a{link}"),
            2 => format!("via inet6 fe80::{host} dev a{link}"),
            _ => format!("via 10.{link}.0.{host} dev a{link}"),
        }
    }

    fn route(&mut self) -> String {
        let place = format!(
            "{} metric {} table {}",
            self.pick(&PREFIXES),
            self.pick(&["0", "10", "10", "20"]),
            self.pick(&["main", "main", "main", "main", "100", "1000"]),
        );
        if self.roll(4) == 1 {
            return format!("route del {place}");
        }
        let verb = self.pick(&["add", "replace", "replace", "append", "prepend"]);
        let protocols = ["static", "ospf", "bgp", "bird"];
        let protocol = self.pick(&protocols[..if self.exterior { 4 } else { 2 }]);
        let route = format!("{place} proto {protocol}");
        match self.roll(12) {
            1 => {
                let kind = self.pick(&["blackhole", "unreachable", "prohibit", "throw"]);
                format!("route {verb} {kind} {route}")
            }
            2 => format!("route {verb} {route} tos 0x10 {}", self.hop()),
            3 => format!("route {verb} {route} src 10.{}.0.1 {}", self.roll(3), self.hop()),
            4..=5 => format!("route {verb} {route} nexthop {} nexthop {}", self.hop(), self.hop()),
            6..=9 => format!("route {verb} {route} nhid {}", self.roll(6)),
            _ => format!("route {verb} {route} {}", self.hop()),
        }
    }

    /// Objects 1 to 4 are single, and 5 and 6 are groups.
    fn object(&mut self) -> String {
        match self.roll(10) {
            1..=2 => format!("nexthop del id {}", self.roll(6)),
            3 => format!("nexthop replace id {} blackhole", self.roll(4)),
            4..=5 => {
                let (id, first, second) = (4 + self.roll(2), self.roll(2), 2 + self.roll(2));
                format!("nexthop replace id {id} group {first}/{second}")
            }
            _ => format!("nexthop replace id {} {}", self.roll(4), self.hop().replace("inet6", "")),
        }
    }

    fn rule(&mut self) -> String {
        let priority = self.roll(3);
        let selector = match self.roll(4) {
            1 => format!("from {SOURCE} to {}", self.pick(&PREFIXES)),
            2 => "from 192.0.2.99".to_owned(),
            _ => format!("to {}", self.pick(&PREFIXES[..4])),
        };
        let actions =
            ["table 100", "table 1000", "table main suppress_prefixlength 24", "prohibit"];
        match self.roll(2) {
            1 => format!("rule del priority {priority}"),
            _ => format!("rule add priority {priority} {selector} {}", self.pick(&actions)),
        }
    }

    fn link(&mut self) -> String {
        let n = self.roll(3);
        match self.roll(10) {
            1 => format!("link set a{n} down"),
            2..=3 => format!("link set b{n} down"),
            4 => format!("address flush dev a{n}"),
            5 => format!("link del a{n}\n{}", make_link(n)),
            _ => format!(
                "link set a{n} up\nlink set b{n} up\naddress replace 10.{n}.0.1/24 dev a{n}"
            ),
        }
    }

    fn change(&mut self) -> String {
        match self.roll(12) {
            1 => self.rule(),
            2..=3 => self.link(),
            4..=6 => self.object(),
            _ => self.route(),
        }
    }
}

fn agrees_with_ip(seed: u64) {
    let mut dice = Dice { state: seed, exterior: seed & 2 != 0 };
    sysctl("ipv4/nexthop_compat_mode", (seed & 1 != 0).into());
    ip("nexthop add id 1 via 10.1.0.2 dev a1\nnexthop add id 2 via 10.2.0.2 dev a2
        nexthop add id 3 via 10.3.0.2 dev a3\nnexthop add id 5 group 1/2/3");
    let mut witness = Witness::new(&DESTINATIONS);
    let mut routed = 0;
    for step in 0..50 {
        match dice.roll(25) {
            1 => flood(),
            2..=3 => sysctl("ipv4/conf/all/ignore_routes_with_linkdown", dice.roll(2) - 1),
            _ => {}
        }
        let changes: Vec<String> = (0..dice.roll(6)).map(|_| dice.change()).collect();
        // The kernel refuses some, such as a route over a link that is down.
        let _ = try_ip(&changes.join("\n"));
        println!("seed {seed}, step {step}: {changes:?}");
        witness.until(|witness| {
            let routes = DESTINATIONS.map(|address| (address, judge::route_to(address)));
            (witness.destinations.clone(), BTreeMap::from(routes))
        });
        witness.until(|witness| {
            if dice.exterior {
                witness.wait_an_hour();
            }
            (witness.prefixes.clone(), judge::prefixes())
        });
        routed += witness.destinations.values().flatten().count();
    }
    assert!(routed > 0, "the changes never made a route");
}

/// Each four in a row cover both ways of listing objects, with and without unlabelled routes.
#[test]
fn next_hops_are_those_that_ip_shows() {
    let seeds = std::env::var("SPANWIRE_SEEDS").map_or(4, |count| count.parse().unwrap());
    for seed in 0..seeds {
        in_namespace(|| agrees_with_ip(seed));
    }
}
