//! Whatever header the core puts on a packet, and whichever path that leads to, the customer gets
//! the same.

use proptest::prelude::*;
use spanwire_forward::*;
use spanwire_model::{DropReason::*, *};

use crate::{
    express::{bursts, specs},
    rig::*,
};

/// What stands between the addresses and the pseudowire label, and where. The first is left to the
/// general path, and the last is chosen anew for each packet.
const HEADERS: [(PortIndex, &[&str]); 6] = [
    (CORE, &["8847 000000ff 000000ff"]),
    (CORE, &["8847"]),
    (CORE, &["8847 000000ff"]),
    (TAGGED_CORE, &["8100000a 8847"]),
    (TAGGED_CORE, &["8100a00a 8847 000100ff"]),
    (CORE, &["8847 000000ff", "8847", "81000063 8847", "8847 000100ff 000000ff"]),
];

proptest! {
    #![proptest_config(ProptestConfig { cases: 12, ..seeded() })]

    #[test]
    fn every_header_gives_the_same_bytes_drops_and_counts(
        specs in specs(),
        bursts in prop::collection::vec(bursts(), 4),
    ) {
        let [general, others @ ..] = HEADERS.map(|(port, headers)| {
            let mut rig = Rig::with(specs[0].clone());
            rig.tables.set_pseudowire(&name("other"), specs[1].clone()).unwrap();
            rig.tables.set_label(label(16), LabelAction::Pop).unwrap();
            let mut number = 0u16;
            let mut outcomes = Vec::new();
            for burst in &bursts {
                let mut packets = Vec::new();
                for (packet, header) in burst.iter().zip(headers.iter().cycle()) {
                    let (addresses, _) = packet.link.split_at(packet.link.len() - 4);
                    let rest = packet.labelled(&specs, &mut number);
                    packets.push(bytes(&format!("{addresses} {header} {rest}")));
                }
                outcomes.push(rig.receive_burst(0, port, packets));
            }
            (outcomes, ["pw", "other"].map(|name| rig.tables.pseudowire_counters(name)))
        });
        for other in others {
            prop_assert_eq!(&other, &general);
        }
    }
}

#[test]
fn a_run_ends_at_any_difference_in_the_header() {
    let frame = format!("{IN} {PING}");
    let packet =
        |header: &str| bytes(&format!("020000000001 020000000002 {header} 00000000 {frame}"));
    let usual = packet("8100000a 8847 000000ff 000641ff");
    for (header, reason) in [
        ("8100000b 8847 000000ff 000641ff", NotForThisRouter),
        ("88a8000a 8847 000000ff 000641ff", NotForThisRouter),
        ("8847 000000ff 000000ff 000641ff", NotForThisRouter),
        ("8100000a 8847 000630ff 000641ff", UnknownLabel),
        ("8100000a 8847 000640ff 000641ff", BadLabelStack),
        ("8100000a 8847 000000ff 000651ff", UnknownLabel),
    ] {
        let mut rig = Rig::with(spec(PseudowireType::Ethernet, Circuit::Port));
        let outcomes = rig.receive_burst(0, TAGGED_CORE, [&usual, &packet(header), &usual]);
        assert_eq!(
            outcomes,
            [sent(CUSTOMER, &frame), sent(CUSTOMER, &frame), dropped(reason)].concat(),
            "{header}"
        );
    }
}
