//! Starting, stopping, checking and showing.

use std::{fs, process::Stdio};

use nix::sys::signal::{SIGINT, SIGTERM};
use serde_json::json;
use spanwire_tests::*;

#[test]
fn either_daemon_may_start_first() {
    let mut duo = Duo::routed();
    duo.each()
        .into_iter()
        .for_each(|side| side.configure(&side.fill(&format!("{}{}", Duo::PORTS, Duo::ACME))));
    assert!(
        duo.west.try_cli("show ports").unwrap_err().contains("spanwire-control is not running")
    );
    duo.west.start_control();
    duo.east.start_dataplane();
    duo.west.down("acme", "spanwire-dataplane is not running");
    duo.west.start_dataplane();
    duo.west.down("acme", &format!("no LDP session with {EAST}: no hello has been heard"));
    duo.east.start_control();
    duo.carries_traffic();

    let tables = ["pseudowires", "ports", "neighbors", "labels", "peers"]
        .map(|what| duo.west.cli(&format!("show {what}")));
    let second_rows = tables.each_ref().map(|table| {
        table.lines().nth(1).unwrap().split_whitespace().take(2).collect::<Vec<_>>().join(" ")
    });
    assert_eq!(
        second_rows,
        [
            "acme ethernet",
            "core0 core",
            &format!("{EAST} operational"),
            "16 transit",
            &format!("{EAST} ldp")
        ]
    );
    let manual = fs::read_to_string(repository("docs/json.md")).unwrap();
    for what in ["pseudowires", "ports", "neighbors", "labels", "peers"] {
        for key in duo.west.show(what)[0].as_object().unwrap().keys() {
            let key = key.trim_start_matches("local_").trim_start_matches("remote_");
            assert!(manual.contains(&format!("`{key}`")), "{what}: {key} is not in the manual");
        }
    }
    duo.west.cli("disable port ge1");
    duo.west.cli("disable pseudowire acme");
    let port = duo.west.expect("ports ge1", "enabled", false);
    assert_eq!(port["bearer"], json!({"interface": "ac0"}));
    duo.west.expect("pseudowires", "enabled", false);
    duo.west.expect("ports core0", "enabled", true);
    assert!(!tables.concat().contains('\x1b'), "no colour without a terminal");
    assert_eq!(
        duo.west.try_cli("show ports nowhere"),
        Err("error: there is no port \"nowhere\"\n".into())
    );

    let mut closed = duo
        .west
        .command("spanwire")
        .args(["show", "pseudowires", "--json"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    drop(closed.stdout.take());
    let output = closed.wait_with_output().unwrap();
    assert!(output.status.success() && output.stderr.is_empty());
}

#[test]
fn run_is_quiet_and_a_signal_stops_everything_cleanly() {
    let mut duo = Duo::routed();
    let tables = format!("{}{}", Duo::PORTS, Duo::ACME);
    duo.east.start(&tables.replace("PEER", WEST));
    duo.west.configure(&tables.replace("PEER", EAST));
    for signal in [SIGINT, SIGTERM] {
        let mut run = duo.west.spawn("spanwire", &["run"]);
        duo.carries_traffic();
        assert!(duo.west.try_cli("run").unwrap_err().contains("already running"));
        run.signal(signal);
        assert!(run.wait().success());
        assert!(!run.log().contains("EAL"), "{}", run.log());
        assert!(
            ["run/control.sock", "run/dataplane.sock"]
                .iter()
                .all(|socket| !duo.west.path(socket).exists())
        );
        duo.east.down("acme", "closed by the peer: shutdown");
    }
}

#[test]
fn what_cannot_start_says_why() {
    let router = Router::new(WEST);
    for (tables, cause) in [
        (
            "[dataplane]\n workers = [1000]\n[[port]]\n name = 'a'\n device = 'net_null0'",
            "core 1000",
        ),
        (
            "[[port]]\n name = 'a'\n device = 'net_null0'\n rol = 'core'",
            "line 7: unknown key `rol` (did you mean `role`?)",
        ),
    ] {
        router.configure(tables);
        let complaint = router.try_cli("run").unwrap_err();
        assert!(complaint.contains(cause), "{complaint}");
    }
}

#[test]
fn a_port_that_cannot_be_opened_says_why() {
    let cases = [
        ("interface = 'eth9'", "its interface does not exist"),
        (
            "device = 'net_pcap0,rx_pcap=/nowhere'",
            "DPDK: open_single_rx_pcap(): Couldn't open /nowhere",
        ),
        ("device = 'net_nothing0'", "cannot open the device"),
        ("device = 'net_tap0'\n mtu = 9000", "this device allows at most 1500"),
        ("device = 'net_null0,size=60000'", "at most 9618"),
    ];
    let mut router = Router::new(WEST);
    let port = |(index, (keys, _)): (usize, &(&str, &str))| {
        format!("[[port]]\n name = 'p{index}'\n {keys}\n")
    };
    router.start(&cases.iter().enumerate().map(port).collect::<String>());
    for (index, (_, cause)) in cases.into_iter().enumerate() {
        let shown = router.expect(&format!("ports p{index}"), "state", "down");
        assert!(shown["reason"].as_str().unwrap().contains(cause), "{shown}");
    }
}

#[test]
fn check_gives_commands_that_mend_the_host() {
    let duo = Duo::routed();
    duo.west.configure(&duo.west.fill(&format!("{}{}", Duo::PORTS, Duo::ACME)));
    duo.west.namespace.sh(&format!(
        "ip link set eth1 mtu 1500; ip link set ac0 down; ip address delete {WEST}/32 dev lo"
    ));
    let report = duo.west.cli("check");
    let fixes: Vec<_> = report.lines().filter_map(|line| line.strip_prefix("  fix: ")).collect();
    assert_eq!(
        fixes,
        [
            "ip link set eth1 mtu 1526",
            "ip link set ac0 up",
            &format!("ip address add {WEST}/32 dev lo")
        ]
    );
    duo.west.namespace.sh(&fixes.join("\n"));
    assert!(duo.west.cli("check").contains("warnings: 0"));
    duo.west.namespace.sh("ip link delete ac0");
    assert!(duo.west.try_cli("check").unwrap_err().contains("there is no interface ac0"));
}

#[test]
fn each_queue_of_a_device_is_read() {
    let mut router = Router::new(WEST);
    let file = [bytes("d4c3b2a1 02000400 00000000 00000000 ffff0000 01000000 00000000 00000000 3c000000 3c000000"), vec![0; 60]].concat();
    fs::write(router.path("in.pcap"), file).unwrap();
    router.start("[[port]]\n name = 'a'\n device = 'net_pcap0,rx_pcap=in.pcap,rx_pcap=in.pcap,rx_pcap=in.pcap'\n[[port]]\n name = 'b'\n device = 'net_null0,no-rx=1'\n queues = 4");
    assert_eq!(router.expect("ports a", "drops", json!({"no_pseudowire": 3}))["rx_queue_count"], 3);
    router.expect("ports b", "rx_queue_count", 4);
}

#[test]
fn a_device_beyond_the_limit_of_dpdk_is_named() {
    let mut router = Router::new(WEST);
    let port = |index| {
        format!("[[port]]\nname = 'ge{index}'\nmtu = 1500\ndevice = 'net_null{index},no-rx=1'\n")
    };
    router.start(&(0..33).map(port).collect::<String>());
    router.expect("ports ge31", "state", "up");
    let reason = router.expect("ports ge32", "state", "down")["reason"].to_string();
    assert!(reason.contains("at most 32 devices"), "{reason}");
}

#[test]
fn a_new_control_process_gives_the_dataplane_the_ports_that_the_file_has_now() {
    let port = |name| format!("[[port]]\nname = '{name}'\ndevice = 'net_null_{name},no-rx=1'\n");
    let mut router = Router::new(WEST);
    router.start(&port("old"));
    router.control = None;
    router.configure(&port("new"));
    router.start_control();
    router.expect("ports new", "state", "up");
    let watch = router.spawn("spanwire", &["watch", "--json"]);
    let seen = until(|| watch.log(), |log| log.contains('\n'));
    assert!(seen.contains(r#""name":"new""#) && !seen.contains(r#""name":"old""#), "{seen}");
}
