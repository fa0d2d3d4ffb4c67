//! A flood from the core drops no session, holds little memory and cannot fill the log.

use std::{
    collections::VecDeque,
    net::{SocketAddr, TcpStream, UdpSocket},
    sync::atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    thread,
    time::{Duration, Instant},
};

use spanwire_tests::*;

/// West's core port has a kernel twin, so all that is for its kernel crosses the worker.
fn lab() -> Duo {
    let mut duo = Duo::cabled();
    let tables = format!("[ldp]\n interfaces = ['core0']\n{}{}", Duo::PORTS, Duo::ACME);
    duo.west.start(
        &tables
            .replace("interface = 'eth1'", "device = 'net_af_packet0,iface=eth1'")
            .replace("PEER", EAST),
    );
    duo.east.start(&tables.replace("PEER", WEST));
    duo.west.route_over("core0");
    duo.east.route_over("eth1");
    duo.carries_traffic();
    duo
}

/// Calls `send` from east's namespace at least `count` times, and all the while that a new
/// pseudowire is signalled over the session.
fn withstands(duo: &Duo, count: u32, mut send: impl FnMut(u32) + Send) {
    let control = duo.west.control.as_ref().unwrap();
    let (memory, sessions) = (control.memory(), control.log().matches("session is up").count());
    let (sent, done, started) = (AtomicU32::new(0), AtomicBool::new(false), Instant::now());
    let flood = || {
        while !done.load(Relaxed) && started.elapsed() < PATIENCE {
            (0..50).for_each(|_| send(sent.fetch_add(1, Relaxed)));
            thread::sleep(Duration::from_millis(2));
        }
    };
    thread::scope(|scope| {
        scope.spawn(|| duo.east.namespace.enter(flood));
        until(|| sent.load(Relaxed), |&sent| sent >= count);
        for side in duo.each() {
            side.cli(
                &side.fill(
                    "add pseudowire new --type ethernet --port ge1 --vlan 5 --peer PEER --id 5",
                ),
            );
        }
        duo.up("new");
        duo.carries_traffic();
        done.store(true, Relaxed);
    });
    let log = control.log();
    assert_eq!(log.matches("session is up").count(), sessions);
    assert!(!log.contains("pseudowire is down") && log.lines().count() < 1000, "{log}");
    assert!(duo.west.dataplane.as_ref().unwrap().log().lines().count() < 100);
    assert!(control.memory() < memory + (32 << 20));
}

#[test]
fn hellos_from_thousands_of_routers() {
    let duo = lab();
    let socket = duo.east.namespace.enter(|| UdpSocket::bind("10.0.0.2:0").unwrap());
    withstands(&duo, 20_000, |number| {
        let (flags, to) = if number % 2 == 0 { ("0000", "224.0.0.2") } else { ("c000", WEST) };
        let hello = format!("0100 04000004 000f {flags} 04010004 {:08x}", 0xcb00_0000 + number);
        socket.send_to(&ldp_pdu(0xcb00_0000 + number, &hello), (to, 646)).unwrap();
    });
    assert_eq!(duo.west.show("neighbors").as_array().unwrap().len(), 256);
}

#[test]
fn connections_that_say_nothing() {
    let duo = lab();
    let (before, mut open) = (duo.west.footprint(), VecDeque::new());
    let address = SocketAddr::new(WEST.parse().unwrap(), 646);
    withstands(&duo, 1500, |_| {
        open.extend(TcpStream::connect_timeout(&address, Duration::from_millis(20)));
        open.drain(..open.len().saturating_sub(300));
    });
    assert!(
        duo.west
            .control
            .as_ref()
            .unwrap()
            .log()
            .contains("refused a connection that matches no hello")
    );
    duo.west.cli("delete new");
    duo.west.returns_to(&before);
}

#[test]
fn packets_for_the_kernel() {
    let duo = lab();
    let before = duo.west.footprint();
    let (socket, core) = (
        duo.east.namespace.enter(|| UdpSocket::bind("10.0.0.2:0").unwrap()),
        Wire::open(&duo.east.namespace, "eth1"),
    );
    let request = "ffffffffffff 020000000099 0806 0001080006040001 020000000099 0a000063 000000000000 0a000001";
    let request = bytes(request);
    withstands(&duo, 20_000, |number| {
        socket.send_to(&[0; 1000], (WEST, 9)).unwrap();
        core.send(&request);
        core.send(&half_open(number));
    });
    assert_ne!(duo.west.namespace.sh("ss -Htn state syn-recv"), "");
    duo.west.cli("delete new");
    duo.west.returns_to(&before);
}

/// A SYN to west's port 646, from an address on the link that does not answer.
fn half_open(number: u32) -> Vec<u8> {
    let checksum = |text: String| {
        let sum: u32 =
            bytes(&text).chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1])).sum();
        format!("{:04x}", 0xffff - sum % 0xffff)
    };
    let addresses = "0a000063 c6336401";
    let ip = format!("45000028 00000000 ff06 SUM {addresses}");
    let tcp = format!("{:04x} 0286 00000001 00000000 5002ffff SUM 0000", 1024 + number % 60_000);
    let sums = [
        checksum(ip.replace("SUM", "")),
        checksum(format!("{addresses} 00060014 {}", tcp.replace("SUM", ""))),
    ];
    bytes(&format!(
        "020000000001 020000000099 0800 {} {}",
        ip.replace("SUM", &sums[0]),
        tcp.replace("SUM", &sums[1])
    ))
}

#[test]
fn a_change_past_a_limit_is_refused_whole() {
    let mut router = Router::new(WEST);
    router.start("[[port]]\n name = 'a'\n device = 'net_null0,no-rx=1'");
    let peer =
        |number: u32| format!("[[peer]]\n address = '172.16.{}.{}'\n", number / 256, number % 256);
    std::fs::write(router.path("peers.toml"), (1..=4097).map(peer).collect::<String>()).unwrap();
    std::fs::File::create(router.path("huge.toml")).unwrap().set_len(129 << 20).unwrap();
    for (file, limit) in
        [("peers.toml", "at most 4096 peers"), ("huge.toml", "larger than 128 MiB")]
    {
        let complaint = router.try_cli(&format!("apply {file}")).unwrap_err();
        assert!(complaint.contains(limit), "{complaint}");
    }
    assert_eq!(router.show("peers"), serde_json::json!([]));
}
