//! The follower against the real kernel, each test in a network namespace of its own.

mod cases;
mod judge;
mod random;

use std::{
    collections::{BTreeMap, BTreeSet},
    fmt::Debug,
    fs,
    io::Write,
    net::Ipv4Addr,
    process::{Command, Stdio},
    thread,
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use nix::sched::{CloneFlags, unshare};
use spanwire_model::MacAddress;
use spanwire_router::kernel::{KernelChange, KernelNeeds, Neighbor, NextHop, NoRoute, Route};

use super::{follower::Follower, interfaces::Interfaces};

const SOURCE: Ipv4Addr = Ipv4Addr::new(198, 51, 100, 1);

/// Runs `test` with the links "a1" to "a3". "aN" has 10.N.0.1/24, and its other end is "bN".
fn in_namespace(test: impl FnOnce() + Send) {
    let inside = || {
        unshare(CloneFlags::CLONE_NEWNET)
            .expect("cannot make a network namespace; run the tests with scripts/test");
        ip(&format!("link set lo up\naddress add {SOURCE} dev lo"));
        for link in 1..=3 {
            ip(&make_link(link));
        }
        test();
    };
    thread::scope(|scope| scope.spawn(inside).join()).unwrap();
}

/// "aN" has the index 10 + N.
fn make_link(n: u32) -> String {
    format!(
        "link add a{n} index 1{n} up type veth peer name b{n}
         link set b{n} address 02:00:00:00:00:0{n} up
         address add 10.{n}.0.1/24 dev a{n}"
    )
}

/// Gives `ip` one command a line. Returns what it prints, or its complaints.
fn try_ip(commands: &str) -> Result<String, String> {
    let mut command = Command::new("ip");
    command.args(["-json", "-force", "-batch", "-"]);
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    writeln!(child.stdin.take().unwrap(), "{commands}").unwrap();
    let output = child.wait_with_output().unwrap();
    let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
    if output.status.success() { Ok(text(output.stdout)) } else { Err(text(output.stderr)) }
}

#[track_caller]
fn ip(commands: &str) -> String {
    try_ip(commands).unwrap()
}

fn sysctl(path: &str, value: u32) {
    fs::write(format!("/proc/sys/net/{path}"), value.to_string()).unwrap();
}

/// Makes more events than a socket holds, so that those of the next changes are lost.
fn flood() {
    let dropped = || -> u64 {
        let sockets = fs::read_to_string("/proc/thread-self/net/netlink").unwrap();
        sockets.lines().filter_map(|line| line.split_whitespace().nth(8)?.parse::<u64>().ok()).sum()
    };
    let before = dropped();
    let pair = "route add blackhole 192.0.2.0/24 table 99\nroute del 192.0.2.0/24 table 99\n";
    while dropped() == before {
        ip(&pair.repeat(2000));
    }
}

/// A follower, and what it has told a router.
struct Witness {
    follower: Follower,
    needs: KernelNeeds,
    /// It stands still unless a test moves it, so that no timer covers for a missed event.
    now: Instant,
    interfaces: Interfaces,
    destinations: BTreeMap<Ipv4Addr, Result<Route, NoRoute>>,
    prefixes: BTreeMap<Ipv4Net, Vec<NextHop>>,
    neighbors: BTreeMap<Neighbor, MacAddress>,
}

impl Witness {
    fn new(destinations: &[Ipv4Addr]) -> Self {
        let needs = KernelNeeds {
            source: SOURCE,
            destinations: destinations.iter().copied().collect(),
            neighbors: BTreeSet::new(),
            prefix_labels: None,
        };
        Self {
            now: Instant::now(),
            follower: Follower::new(needs.clone()).unwrap(),
            needs,
            interfaces: Interfaces::new(),
            destinations: BTreeMap::new(),
            prefixes: BTreeMap::new(),
            neighbors: BTreeMap::new(),
        }
    }

    fn change_needs(&mut self, change: impl FnOnce(&mut KernelNeeds)) {
        change(&mut self.needs);
        self.follower.set_needs(self.needs.clone());
        self.catch_up();
    }

    fn advance(&mut self, now: Instant) {
        let mut changes = Vec::new();
        self.follower.advance(now, &mut changes).unwrap();
        for change in changes {
            match change {
                KernelChange::Interfaces(interfaces) => self.interfaces = interfaces,
                KernelChange::Destination(address, route) => {
                    self.destinations.insert(address, route);
                }
                KernelChange::Prefix(prefix, hops) if hops.is_empty() => {
                    self.prefixes.remove(&prefix);
                }
                KernelChange::Prefix(prefix, hops) => {
                    self.prefixes.insert(prefix, hops);
                }
                KernelChange::Neighbor(key, Some(mac)) => {
                    self.neighbors.insert(key, mac);
                }
                KernelChange::Neighbor(key, None) => {
                    self.neighbors.remove(&key);
                }
            }
        }
    }

    /// Takes in the events so far, with any reading that they call for.
    fn catch_up(&mut self) {
        self.advance(self.now);
        while self.follower.must_read_routes() {
            self.advance(self.now.max(Instant::now()));
        }
    }

    /// Runs every timer.
    fn wait_an_hour(&mut self) {
        self.now += Duration::from_secs(3600);
        self.catch_up();
    }

    /// The kernel does some things later, such as noticing a loss of carrier.
    #[track_caller]
    fn until<T: PartialEq + Debug>(&mut self, mut compare: impl FnMut(&mut Self) -> (T, T)) {
        let started = Instant::now();
        loop {
            self.catch_up();
            let (ours, expected) = compare(self);
            if ours == expected || started.elapsed() > Duration::from_secs(20) {
                return assert_eq!(ours, expected);
            }
            thread::sleep(Duration::from_millis(10));
        }
    }
}
