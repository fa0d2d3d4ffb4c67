//! LCP and IPCP, as an IP pseudowire ends them.

use proptest::prelude::*;
use spanwire_line::FarEnd;
use spanwire_model::{Circuit, DropReason::*};

use crate::rig::*;

const THEIR_REQUEST: &str = "ff03c021 0107000e 010405dc 050611223344";
const THEIR_ACK: &str = "ff03c021 0201000a 05065350414e";
const OUR_REQUEST: &str = "ff03c021 0101000a 05065350414e";
const ECHO: &str = "ff03c021 0909000a 11223344 abcd";
const ASKS_FOR_ADDRESS: &str = "ff038021 0101000a 030600000000";

fn closed() -> Rig {
    let mut rig = Rig::new("ppp", "");
    rig.set(Circuit::Port, customers(Some([10, 0, 0, 1]), Some([10, 0, 0, 2])), FarEnd::Up);
    rig
}

fn opened() -> Rig {
    let mut rig = closed();
    rig.answers(THEIR_REQUEST, &[OUR_REQUEST, "ff03c021 0207000e 010405dc 050611223344"]);
    rig.answers(THEIR_ACK, &[]);
    rig
}

#[test]
fn a_customer_opens_the_link_gets_its_address_and_has_its_echoes_answered() {
    let mut rig = opened();
    rig.answers(
        ASKS_FOR_ADDRESS,
        &["ff038021 0101000a 03060a000002", "ff038021 0301000a 03060a000001"],
    );
    rig.answers("ff038021 0201000a 03060a000002", &[]);
    rig.answers("ff038021 0102000a 03060a000001", &["ff038021 0202000a 03060a000001"]);
    rig.answers(ECHO, &["ff03c021 0a09000a 5350414e abcd"]);
    assert_eq!(rig.wait(600), frames(&[]));
    rig.answers("ff03c021 050a0004", &["ff03c021 060a0004"]);
}

#[test]
fn authentication_and_other_protocols_are_rejected() {
    closed().answers(
        "ff03c021 0101000f 0305c22305 050611223344",
        &[OUR_REQUEST, "ff03c021 04010009 0305c22305"],
    );
    let mut rig = opened();
    assert_eq!(rig.hear("ff038207 01010004"), Err(NotIp));
    assert_eq!(rig.output(), frames(&["ff03c021 0801000a 8207 01010004"]));
    rig.answers("ff03c021 20030004", &["ff03c021 07030008 20030004"]);
}

#[test]
fn an_echo_after_our_restart_starts_negotiation_which_is_tried_ten_times() {
    let mut rig = closed();
    rig.answers(ECHO, &[OUR_REQUEST]);
    assert_eq!(rig.wait(600), frames(&[OUR_REQUEST; 9]));
}

#[test]
fn a_rejected_option_is_given_up() {
    let mut rig = closed();
    rig.hear(THEIR_REQUEST).unwrap();
    rig.answers("ff03c021 0401000a 05065350414e", &["ff03c021 01020004"]);
    rig.answers("ff03c021 02020004", &[]);
    rig.answers(ECHO, &["ff03c021 0a09000a 00000000 abcd"]);
}

#[test]
fn a_malformed_request_leaves_the_link_open() {
    let mut rig = opened();
    for text in ["ff03c021 0101", "ff03c021 010100ff", "ff03c021 01010006 0100"] {
        assert_eq!(rig.hear(text), Err(BadLineMessage));
    }
    rig.answers(ECHO, &["ff03c021 0a09000a 5350414e abcd"]);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_frames_get_well_formed_answers_or_none(
        noise in prop::collection::vec(damaged(&[THEIR_REQUEST, THEIR_ACK, ECHO, ASKS_FOR_ADDRESS]), 12),
    ) {
        let mut rig = opened();
        for frame in noise {
            let _ = rig.line.receive(rig.now, &frame);
            for answer in rig.wait(10).iter().map(|text| bytes(text)) {
                prop_assert_eq!(usize::from(answer[7]), answer.len() - 4);
            }
        }
    }
}
