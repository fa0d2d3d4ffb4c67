//! SLARP and Inverse ARP, as an IP pseudowire answers them.

use proptest::prelude::*;
use spanwire_line::FarEnd;
use spanwire_model::{Circuit, DropReason::*};

use crate::rig::*;

const KEEPALIVE: &str = "8f008035 00000002 00000005 00000002 ffff 0078f0a2 0000";
const ADDRESS_REQUEST: &str = "8f008035 00000000 00000000 00000000 ffff 00000000 0000";
const INVERSE_ARP: &str = "1841 030080000000 0806 000f 0800 02 04 0008 0000 0a000001 0c21 00000000";

fn rig(media: &str, circuit: Circuit, remote: Option<[u8; 4]>) -> Rig {
    let mut rig = Rig::new(media, "");
    rig.set(circuit, customers(None, remote), FarEnd::Up);
    rig
}

#[test]
fn slarp_keepalives_are_acknowledged_and_an_address_is_given_if_known() {
    let mut known = rig("hdlc", Circuit::Port, Some([15, 0, 0, 1]));
    known.answers(KEEPALIVE, &["8f008035 00000002 00000001 00000005 ffff 00000000 0000"]);
    known.answers(ADDRESS_REQUEST, &["8f008035 00000001 0f000001 fffffffc 0000 00000000 0000"]);
    assert_eq!(known.hear("8f002000 02b4"), Err(NotIp));
    assert_eq!(known.hear("8f008035 00000002 0000"), Err(BadLineMessage));
    rig("hdlc", Circuit::Port, None).answers(ADDRESS_REQUEST, &[]);
}

#[test]
fn inverse_arp_names_the_configured_address_or_else_the_partner() {
    for (remote, named) in [(Some([10, 0, 0, 77]), "0a00004d"), (None, "0a000002")] {
        let answer =
            format!("1841 030080000000 0806 000f 0800 02 04 0009 0000 {named} 1841 0a000001");
        rig("frame-relay", dlci(100), remote).answers(INVERSE_ARP, &[&answer]);
    }
    assert_eq!(rig("frame-relay", dlci(101), None).hear(INVERSE_ARP), Err(NoPseudowire));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn only_a_frame_that_is_taken_is_answered(
        noise in prop::collection::vec(damaged(&[KEEPALIVE, ADDRESS_REQUEST, INVERSE_ARP]), 8),
    ) {
        for mut rig in [rig("hdlc", Circuit::Port, None), rig("frame-relay", dlci(100), None)] {
            for frame in &noise {
                let taken = rig.line.receive(rig.now, frame).is_ok();
                prop_assert!(rig.output().len() <= taken.into());
            }
        }
    }
}
