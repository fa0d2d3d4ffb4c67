//! The customer's link protocol under an IP pseudowire.

use serde_json::json;
use spanwire_tests::*;

use crate::customer::*;

const PING: &str = "4500001c000100004001f6dcc0000201c00002020800f7ff00000000";
const LCP: &str = "ff03c021";
const IPCP: &str = "ff038021";

fn ping(header: &str) -> Vec<u8> {
    bytes(&format!("{header} {PING}"))
}

fn expect(customer: &Customer, lead: &str) -> Vec<u8> {
    customer.receive_where(|frame| frame.starts_with(&bytes(lead)))
}

/// Asks for nothing, and accepts what the PE asks for.
fn open(customer: &Customer, protocol: &str) {
    customer.send(&bytes(&format!("{protocol} 01070004")));
    let mut request = expect(customer, &format!("{protocol} 01"));
    request[4] = 2;
    customer.send(&request);
}

fn wait_for_ppp(router: &Router, number: u16) {
    until(|| router.show(&format!("ports line{number}")), |shown| shown[0]["ppp"].is_object());
}

fn open_ppp(router: &Router, number: u16, customer: &Customer) {
    // A request that the PE made before may be out of date, so it can take a second round.
    for (protocol, key) in [(LCP, "lcp"), (IPCP, "ipcp")] {
        let attempt = || {
            open(customer, protocol);
            router.show(&format!("ports line{number}"))[0]["ppp"][key].take()
        };
        until(attempt, |state| state == "opened");
    }
}

#[test]
fn ppp_faults_are_named_and_signalled_and_hold_neither_pe_down() {
    let tables = || {
        let withdrawing = pseudowire(1, "ip") + "status-tlv = false";
        udp_port(0, "ppp") + &pseudowire(0, "ip") + &udp_port(1, "ppp") + &withdrawing
    };
    let mut duo = Duo::routed();
    start(&mut duo, [tables(), tables()]);
    for (number, far_reason) in [(0, "attachment circuit receive fault"), (1, "withdr")] {
        let (name, [west, east]) = (format!("pw{number}"), Customer::both(&duo, number));
        for (side, customer) in [(&duo.west, &west), (&duo.east, &east)] {
            wait_for_ppp(side, number);
            for _ in 0..2 {
                customer.send(&bytes("ff03c021 0101 0008 0304c023"));
            }
            let shown = side.down(&name, "the customer demands authentication");
            assert!(shown["remedy"].as_str().unwrap().contains("PAP and CHAP"), "{shown}");
        }
        open_ppp(&duo.west, number, &west);
        duo.west.down(&name, far_reason);
        open_ppp(&duo.east, number, &east);
        duo.up(&name);
        west.send(&ping("ff030021"));
        assert_eq!(expect(&east, "ff030021"), ping("ff030021"));
    }
    let opened = json!({"state": "up", "lcp": "opened", "ipcp": "opened"});
    assert_eq!(duo.west.show("ports line0")[0]["ppp"], opened);
    assert!(duo.west.cli("show ports line0").contains("IPCP"));
}

/// Static labels, so that nothing but the PE's own PPP can stop the packets.
#[test]
fn no_ip_crosses_once_ipcp_has_ended() {
    let tables = |media| {
        let labels = "local-label = 100\n remote-label = 100";
        let peer = "\n[[peer]]\n address = 'PEER'\n tunnel = 'gre'";
        udp_port(0, media) + &pseudowire(0, "ip").replace("id = 100", labels) + peer
    };
    let mut duo = Duo::routed();
    start(&mut duo, [tables("ppp"), tables("hdlc")]);
    let [west, east] = Customer::both(&duo, 0);
    duo.east.up("pw0");
    wait_for_ppp(&duo.west, 0);
    open_ppp(&duo.west, 0, &west);
    duo.up("pw0");
    east.send(&ping("0f000800"));
    expect(&west, "ff030021");

    west.send(&bytes("ff038021 05090004"));
    expect(&west, "ff038021 06090004");
    east.send(&ping("0f000800"));
    west.send(&ping("ff030021"));
    let dropped = |shown: &serde_json::Value| shown[0]["drops"]["pseudowire_down"] == 2;
    until(|| duo.west.show("pseudowires pw0"), dropped);
    duo.west.down("pw0", "IPCP is not open");
}

#[test]
fn a_silent_cisco_customer_is_reached_once_its_encapsulation_is_given() {
    let port = udp_port(0, "frame-relay") + "lmi = 'none'";
    let mut duo = Duo::routed();
    start(&mut duo, [port, udp_port(0, "hdlc") + &pseudowire(0, "ip")]);
    duo.west.cli(&duo.west.fill(
        "add pseudowire pw0 --type ip --port line0 --dlci 100 --peer PEER --id 100 --frame-relay-encapsulation cisco",
    ));
    let [shown, _] = duo.up("pw0");
    assert_eq!(shown["frame_relay_encapsulation"], "cisco");
    assert!(duo.west.cli("export").contains("frame-relay-encapsulation = \"cisco\""));
    let [west, east] = Customer::both(&duo, 0);
    east.send(&ping("0f000800"));
    assert_eq!(west.receive(), ping("1841 0800"));
}

#[test]
fn the_remedy_for_silent_lmi_names_the_other_side() {
    let network = udp_port(0, "frame-relay") + "t392 = 5\n n392 = 1";
    let user = udp_port(0, "frame-relay") + "lmi-side = 'user'";
    let mut duo = Duo::routed();
    start(&mut duo, [network, user].map(|port| port + &pseudowire(0, "ip") + "dlci = 100"));
    for (side, other) in [(&duo.west, "user"), (&duo.east, "network")] {
        let remedy = side.down("pw0", "LMI is down")["remedy"].take();
        assert!(
            remedy.as_str().unwrap().contains(&format!("`lmi-side = \"{other}\"`")),
            "{remedy}"
        );
    }
}
