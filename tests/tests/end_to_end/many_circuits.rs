//! The line protocols of ports that have thousands of circuits.

use std::collections::BTreeMap;

use serde_json::json;
use spanwire_tests::*;

use crate::customer::*;

/// A static pseudowire on "line0" for each number, with the keys that `circuit` gives.
fn pseudowires(kind: &str, numbers: std::ops::Range<u32>, circuit: &str) -> String {
    let table = |number: u32| {
        let (label, keys) = (1000 + number, circuit.replace('N', &number.to_string()));
        format!(
            "[[pseudowire]]\n name = 'pw{number}'\n type = '{kind}'\n port = 'line0'\n {keys}
            peer = '{EAST}'\n local-label = {label}\n remote-label = {label}\n"
        )
    };
    numbers.map(table).collect()
}

#[test]
fn each_of_4000_channels_gets_its_ais_in_every_round() {
    const ROUNDS: u32 = 4;
    let channels = pseudowires("atm-vcc", 32..4032, "vpi = 1\n vci = N");
    let router = Router::lone(&(udp_port(0, "atm") + &channels));
    router.expect_count("up", 4000);
    let customer = Customer::of(&router, 0);
    router.cli("disable port core0");
    let mut counts = BTreeMap::<Vec<u8>, u32>::new();
    let mut finished = 0;
    while finished < 4000 {
        let cell = customer.receive();
        assert_eq!(cell[5], 0x10);
        let count = counts.entry(cell[..4].to_vec()).or_default();
        *count += 1;
        finished += u32::from(*count == ROUNDS);
        assert!(*count <= 3 * ROUNDS, "some channels are passed over");
    }
    assert_eq!(router.show("ports line0")[0]["drops"], json!({}));
}

#[test]
fn a_full_report_of_900_dlcis_comes_in_segments_that_fit_the_port() {
    let dlcis = pseudowires("frame-relay", 16..916, "dlci = N");
    let mut side = Side::new(1);
    side.namespace.sh("ip link set ac0 mtu 1500");
    let port = "[[port]]\n name = 'line0'\n media = 'frame-relay'\n interface = 'ac0'\n";
    side.start(&format!("{NULL_PORTS}{port}{dlcis}"));
    side.expect_count("up", 900);
    let customer = side.customer_wire();
    let (mut segments, mut echo) = (Vec::new(), 0);
    for (own, report) in (1..).zip([0, 4, 4, 4, 1]) {
        let enquiry = format!("0001030800 75 95 0101{report:02x} 0302{own:02x}{echo:02x}");
        customer.send(&bytes(&enquiry));
        let answer = customer.receive();
        echo = answer[12];
        segments.push((answer[9], (answer.len() - 14) / 5));
    }
    assert_eq!(segments[..4], [(4, 297), (4, 297), (4, 297), (0, 9)]);
    assert_eq!(side.show("ports line0")[0]["drops"], json!({}));
}
