//! `spanwire status`, and what `show ports` says of a device.

use std::fs;

use serde_json::{Value, json};
use spanwire_tests::*;

/// Whether it succeeded, what it printed, and its complaint.
fn status(router: &Router, arguments: &[&str]) -> (bool, String, String) {
    let output = router.command("spanwire").arg("status").args(arguments).output().unwrap();
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (output.status.success(), text(output.stdout), text(output.stderr))
}

fn status_json(router: &Router) -> (bool, Value) {
    let (succeeded, printed, _) = status(router, &["--json"]);
    (succeeded, serde_json::from_str(&printed).unwrap())
}

fn tally(up: u32, total: u32) -> Value {
    json!({"up_count": up, "total_count": total})
}

#[test]
fn status_counts_what_is_up_and_says_which_daemon_is_away() {
    let mut duo = Duo::running(&Duo::on_vlans(1..=3));
    duo.all_up();
    duo.west.cli("disable pseudowire vlan2");
    let west = &mut duo.west;
    let (succeeded, shown) =
        until(|| status_json(west), |(_, shown)| shown["pseudowires"] == tally(2, 3));
    assert!(succeeded);
    assert_eq!((&shown["ports"], &shown["sessions"]), (&tally(2, 2), &tally(1, 1)));
    for daemon in ["control", "dataplane"] {
        assert_eq!(shown[daemon]["state"], "up");
        assert_eq!(shown[daemon]["version"], env!("CARGO_PKG_VERSION"));
    }
    assert!(shown["dataplane"]["dpdk_version"].as_str().unwrap().starts_with("DPDK 2"));
    assert_eq!(shown["workers"][0]["stuck"], false);
    let [free, all] = ["free_buffer_count", "buffer_count"].map(|key| shown[key].as_u64().unwrap());
    assert!((1..=all).contains(&free));
    let manual = fs::read_to_string(repository("docs/json.md")).unwrap();
    for key in shown.as_object().unwrap().keys() {
        assert!(manual.contains(&format!("`{key}`")), "{key} is not in the manual");
    }
    let words = |text: String| text.split_whitespace().collect::<Vec<_>>().join(" ");
    let screen = words(west.cli("status"));
    assert!(screen.ends_with("Ports 2 2 up LDP sessions 1 1 up Pseudowires 3 2 up"), "{screen}");

    west.dataplane = None;
    let (succeeded, shown) =
        until(|| status_json(west), |(_, shown)| shown["ports"] == tally(0, 2));
    assert!(!succeeded);
    assert_eq!([&shown["control"]["state"], &shown["dataplane"]["state"]], ["up", "down"]);
    let (succeeded, screen, complaint) = status(west, &[]);
    assert!(!succeeded && words(screen).contains("spanwire-dataplane down Ports 2 0 up"));
    assert!(complaint.contains("spanwire-dataplane is not running"), "{complaint}");

    west.control = None;
    let (succeeded, shown) = status_json(west);
    assert!(!succeeded);
    assert_eq!([&shown["control"]["state"], &shown["dataplane"]["state"]], ["down", "unknown"]);
    assert!(status(west, &[]).2.contains("spanwire-control is not running"));
}

#[test]
fn a_device_shows_its_queues_and_counters_and_its_twin_has_its_mtu() {
    let mut router = Router::new(WEST);
    router.start(
        "[[port]]\n name = 'core0'\n role = 'core'\n device = 'net_null0,no-rx=1'
         [[port]]\n name = 'core1'\n role = 'core'\n device = 'net_null1,no-rx=1'\n mtu = 4000
         [[port]]\n name = 'ge1'\n device = 'net_tap0,iface=tap0'\n",
    );
    for (port, mtu) in [("core0", 9600), ("core1", 4000)] {
        router.expect(&format!("ports {port}"), "mtu", mtu);
        let twin = router.namespace.sh(&format!("ip link show {port}"));
        assert!(twin.contains(&format!(" mtu {mtu} ")), "{twin}");
    }

    let wire = Wire::open(&router.namespace, "tap0");
    for _ in 0..3 {
        wire.send(&bytes(&format!("{} 88b5 {}", crate::MACS, "00".repeat(50))));
    }
    let port = router.expect("ports ge1", "driver_counters/rx_good_packets", 3);
    assert_eq!(port["driver_counters"]["rx_good_bytes"], 3 * 64);
    assert_eq!(port["driver_counters"].get("rx_errors"), None);
    let page = router.cli("show ports ge1");
    for expected in ["10000 Mbit/s", "1 receive, 1 transmit", "rx_good_packets 3"] {
        assert!(page.contains(expected), "{page}");
    }
}
