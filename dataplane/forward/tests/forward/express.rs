//! The express path against the general one, which an extra label or a deep tunnel leads to.

use proptest::prelude::*;
use spanwire_forward::*;
use spanwire_model::{PseudowireType::*, *};

use crate::rig::*;

/// How frames start: Ethernet with several Ethertypes, Frame Relay and PPP.
const STARTS: [&str; 9] = [
    "020000000022 020000000011 0800",
    "020000000022 020000000011 86dd",
    "020000000022 020000000011 8808",
    "020000000022 020000000011 8100 a00a",
    "020000000022 020000000011 8100 600b",
    "020000000022 020000000011 88a8 200a",
    "1a4b",
    "1841",
    "ff03",
];

fn specs() -> impl Strategy<Value = PseudowireSpec> {
    let (vlan, dlci) =
        (Circuit::Vlan(VlanId::new(10).unwrap()), Circuit::Dlci(Dlci::new(100).unwrap()));
    let kinds = vec![
        (Ethernet, Circuit::Port),
        (Ethernet, vlan),
        (EthernetVlan, vlan),
        (Hdlc, Circuit::Port),
        (Ppp, Circuit::Port),
        (FrameRelay, dlci),
        (FrameRelayMartini, dlci),
    ];
    (prop::sample::select(kinds), 0..3).prop_map(|((kind, circuit), framing)| PseudowireSpec {
        control_word: framing > 0 || kind.requires_control_word(),
        sequencing: framing > 1,
        mtu: Mtu::MIN,
        ..spec(kind, circuit)
    })
}

fn frames() -> impl Strategy<Value = String> {
    (prop::sample::select(&STARTS[..]), 0..90usize).prop_map(|(start, length)| {
        hex::encode(bytes(start).into_iter().chain(0..).take(length).collect::<Vec<_>>())
    })
}

/// Without the link header and the first `labels` labels.
fn beneath(outcomes: Vec<Outcome>, labels: usize) -> Vec<Outcome> {
    let strip = |outcome| match outcome {
        Outcome::Sent(port, frame) => Outcome::Sent(port, frame[2 * (14 + 4 * labels)..].into()),
        other => other,
    };
    outcomes.into_iter().map(strip).collect()
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn both_paths_give_the_same_bytes_drops_and_counts(
        spec in specs(),
        traffic in prop::collection::vec((frames(), 0..17u8, prop_oneof![Just(0), any::<u8>()], prop_oneof![0..3u16, any::<u16>()]), 200),
    ) {
        let (mut express, mut general) = (Rig::with(spec.clone()), Rig::with(spec.clone()));
        general.tunnel(Carrier::Mpls, &[300; 6]);
        for (frame, flags, length, number) in traffic {
            prop_assert_eq!(beneath(express.receive(CUSTOMER, &frame), 0), beneath(general.receive(CUSTOMER, &frame), 6));
            let word = if spec.control_word { format!("{flags:02x}{length:02x}{number:04x}") } else { String::new() };
            let packet = format!("00064bff {word} {frame}");
            prop_assert_eq!(express.receive(CORE, &format!("{IN} {packet}")), general.receive(CORE, &format!("{IN} 000000ff {packet}")));
        }
        prop_assert_eq!(express.counters(), general.counters());
    }
}
