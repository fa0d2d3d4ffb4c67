//! Frame Relay LMI.

use proptest::prelude::*;
use spanwire_line::{FarEnd, Fault, LinkState};
use spanwire_model::{Circuit, DropReason::*, TypeOptions, config::Lmi};

use crate::rig::*;

/// A first enquiry for full status, and the answer that DLCI 100 is active.
const DIALECTS: [(Lmi, &str, &str); 3] = [
    (Lmi::Ansi, "0001030800 75 95 010100 03020100", "0001030800 7d 95 010100 03020101 070306a082"),
    (Lmi::Q933, "0001030800 75 510100 53020100", "0001030800 7d 510100 53020101 570306a082"),
    (Lmi::Cisco, "fcf1030900 75 010100 03020100", "fcf1030900 7d 010100 03020101 0706006402000000"),
];

fn with_dlci_100(keys: &str) -> Rig {
    let mut rig = Rig::new("frame-relay", keys);
    rig.set(dlci(100), TypeOptions::None, FarEnd::Up);
    rig
}

fn enquiry(report: u8, own: u8, echo: u8) -> String {
    format!("000103080075950101{report:02x}0302{own:02x}{echo:02x}")
}

fn status(report: u8, own: u8, echo: u8, pvcs: &str) -> String {
    format!("00010308007d950101{report:02x}0302{own:02x}{echo:02x}{pvcs}")
}

fn state(rig: &Rig) -> LinkState {
    rig.line.lmi_status().unwrap().state
}

#[test]
fn the_network_side_senses_each_dialect_unless_it_is_given_one() {
    for (dialect, enquiry, answer) in DIALECTS {
        let mut rig = with_dlci_100("");
        assert_eq!((state(&rig), rig.faults()), (LinkState::Waiting, vec![]));
        rig.answers(enquiry, &[answer]);
        let shown = rig.line.lmi_status().unwrap();
        assert_eq!((shown.dialect, shown.state), (dialect, LinkState::Up));
        assert_eq!(shown.pvcs, [(100, true)]);
        for (fixed, ..) in DIALECTS {
            let expected =
                if fixed == dialect { Ok(frames(&[answer])) } else { Err(BadLineMessage) };
            assert_eq!(with_dlci_100(&format!("lmi = '{fixed}'")).hear(enquiry), expected);
        }
        assert_eq!(with_dlci_100("lmi = 'none'").hear(enquiry), Err(NoPseudowire));
    }
}

#[test]
fn a_change_is_told_at_the_next_poll_and_a_pvc_is_new_until_acknowledged() {
    let mut rig = with_dlci_100("");
    rig.answers(&enquiry(0, 1, 0), &[&status(0, 1, 1, "070306a082")]);
    rig.answers(&enquiry(1, 2, 1), &[&status(1, 2, 2, "")]);
    rig.set(dlci(100), TypeOptions::None, FarEnd::NotReceiving);
    rig.set(dlci(16), TypeOptions::None, FarEnd::Up);
    rig.answers(&enquiry(1, 3, 2), &[&status(0, 3, 3, "070301808a 070306a080")]);
    // That answer was lost.
    rig.answers(&enquiry(1, 4, 2), &[&status(0, 4, 4, "070301808a 070306a080")]);
    rig.answers(&enquiry(0, 5, 4), &[&status(0, 5, 5, "0703018082 070306a080")]);
    rig.line.set_service(rig.now, dlci(100), None);
    rig.answers(&enquiry(1, 6, 5), &[&status(0, 6, 6, "0703018082")]);
    rig.answers(&enquiry(1, 7, 6), &[&status(1, 7, 7, "")]);
}

#[test]
fn a_change_whose_report_was_lost_is_told_again() {
    let mut rig = with_dlci_100("");
    rig.answers(&enquiry(0, 1, 0), &[&status(0, 1, 1, "070306a082")]);
    rig.set(dlci(100), TypeOptions::None, FarEnd::Down);
    rig.answers(&enquiry(1, 2, 1), &[&status(0, 2, 2, "070306a080")]);
    rig.answers(&enquiry(1, 3, 1), &[&status(0, 3, 3, "070306a080")]);
    rig.answers(&enquiry(1, 4, 3), &[&status(1, 4, 4, "")]);
}

#[test]
fn three_timeouts_take_the_link_down_and_three_polls_bring_it_back() {
    let mut rig = with_dlci_100("");
    rig.hear(&enquiry(0, 1, 0)).unwrap();
    assert_eq!((rig.wait(449), rig.faults()), (vec![], vec![]));
    rig.wait(1);
    for poll in 2..=4 {
        assert_eq!(rig.faults(), [(dlci(100), Fault::LmiDown)]);
        // Our own fault does not make the PVC inactive.
        rig.answers(&enquiry(0, poll, poll - 1), &[&status(0, poll, poll, "070306a082")]);
    }
    assert_eq!((state(&rig), rig.faults()), (LinkState::Up, vec![]));
}

#[test]
fn a_customer_that_never_polled_is_a_fault_until_its_first_poll() {
    let mut rig = with_dlci_100("t392 = 5\n n392 = 2");
    rig.wait(99);
    assert_eq!(state(&rig), LinkState::Waiting);
    rig.wait(1);
    assert_eq!(state(&rig), LinkState::Down);
    rig.hear(&enquiry(0, 1, 0)).unwrap();
    assert_eq!(state(&rig), LinkState::Up);
}

#[test]
fn three_wrong_echoes_among_four_polls_take_the_link_down() {
    let mut rig = with_dlci_100("");
    for (own, echo) in [(1, 0), (2, 99), (3, 2), (4, 99), (5, 99)] {
        assert_eq!(rig.faults(), []);
        rig.hear(&enquiry(1, own, echo)).unwrap();
    }
    assert_eq!(state(&rig), LinkState::Down);
}

#[test]
fn the_user_side_asks_in_every_dialect_and_keeps_the_one_that_is_answered() {
    for (dialect, _, answer) in DIALECTS {
        let mut rig = with_dlci_100("lmi-side = 'user'");
        rig.set(dlci(200), TypeOptions::None, FarEnd::Up);
        assert_eq!(rig.wait(1), frames(&DIALECTS.map(|(_, enquiry, _)| enquiry)));
        assert_eq!(rig.faults(), [(dlci(100), Fault::LmiDown), (dlci(200), Fault::LmiDown)]);
        rig.answers(answer, &[]);
        assert_eq!(rig.faults(), [(dlci(200), Fault::PvcInactive)]);
        assert_eq!((rig.line.lmi_status().unwrap().dialect, rig.wait(100).len()), (dialect, 1));
    }
}

#[test]
fn the_user_side_asks_for_full_status_every_sixth_poll_and_notices_silence() {
    let mut rig = with_dlci_100("lmi-side = 'user'\n lmi = 'ansi'");
    for poll in 1..=13 {
        let report = u8::from(poll % 6 != 1);
        assert_eq!(rig.wait(100), [enquiry(report, poll, poll - 1)]);
        rig.answers(&status(report, poll, poll, if report == 0 { "070306a082" } else { "" }), &[]);
        assert_eq!(rig.faults(), []);
    }
    rig.answers("0001030800 7d 95 010102 070306a080", &[]);
    assert_eq!(rig.faults(), [(dlci(100), Fault::PvcInactive)]);
    rig.wait(300);
    assert_eq!(state(&rig), LinkState::Up);
    rig.wait(1);
    assert_eq!(rig.faults(), [(dlci(100), Fault::LmiDown)]);
}

#[test]
fn the_user_side_asks_for_full_status_until_it_gets_it() {
    let mut rig = with_dlci_100("lmi-side = 'user'\n lmi = 'ansi'\n n391 = 3");
    assert_eq!(rig.wait(100), frames(&["0001030800 75 95 010100 03020100"]));
    assert_eq!(rig.hear("0001030800 7d 95 010101 03020101"), Err(BadLineMessage));
    assert_eq!(rig.faults(), [(dlci(100), Fault::LmiDown)]);
    rig.answers("0001030800 7d 95 010100 03020101 070306a082", &[]);
    for poll in [2, 3] {
        assert_eq!(rig.wait(100), [enquiry(1, poll, poll - 1)]);
        rig.answers(&status(1, poll, poll, ""), &[]);
    }
    // One gets too little for an answer, and the next gets none.
    assert_eq!(rig.wait(100), [enquiry(0, 4, 3)]);
    assert_eq!(rig.hear(&status(1, 4, 4, "")), Err(BadLineMessage));
    assert_eq!(rig.wait(200), [enquiry(0, 5, 3), enquiry(0, 6, 3)]);
    rig.answers(&status(0, 5, 6, "070306a080"), &[]);
    assert_eq!(rig.faults(), [(dlci(100), Fault::PvcInactive)]);
    assert_eq!(rig.line.lmi_status().unwrap().errors, 2);
    assert_eq!(rig.wait(100), [enquiry(1, 7, 5)]);
}

#[test]
fn the_two_sides_agree_through_number_wrap_and_on_long_dlcis() {
    let (mut network, mut user) = (with_dlci_100(""), with_dlci_100("lmi-side = 'user'"));
    network.set(dlci(5_000_000), TypeOptions::None, FarEnd::Down);
    for _ in 0..600 {
        network.wait(100);
        for poll in user.wait(100) {
            assert_ne!(&poll[poll.len() - 4..][..2], "00");
            let answer = network.hear(&poll).unwrap().remove(0);
            // Of the first three answers, only one is taken.
            let _ = user.hear(&answer);
        }
    }
    for rig in [network, user] {
        let shown = rig.line.lmi_status().unwrap();
        assert_eq!((shown.state, shown.errors), (LinkState::Up, 0));
        assert_eq!(shown.pvcs, [(100, true), (5_000_000, false)]);
    }
}

#[test]
fn a_pseudowire_for_the_whole_port_silences_our_lmi() {
    let mut rig = Rig::new("frame-relay", "lmi-side = 'user'");
    rig.set(Circuit::Port, TypeOptions::None, FarEnd::Up);
    assert_eq!((rig.wait(600), rig.faults(), rig.line.lmi_status()), (vec![], vec![], None));
}

#[test]
fn malformed_messages_are_refused() {
    for text in [
        "0001",
        "0001030800 75 95",
        "0001030800 75 95 010100",
        "0001030800 75 95 010100 030201",
        "0001030800 75 95 010109 03020100",
        "0001030800 75 95 010100 0303010000",
        "0001030800 76 95 010100 03020100",
        "0001030900 75 95 010100 03020100",
        "0001030800 7d 95 010100 03020101",
    ] {
        assert_eq!(with_dlci_100("").hear(text), Err(BadLineMessage), "{text}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_refused_message_changes_nothing(
        noise in prop::collection::vec(
            damaged(DIALECTS.map(|(_, enquiry, answer)| [enquiry, answer]).as_flattened()),
            8,
        ),
        side in prop::sample::select(&["lmi-side = 'user'", ""][..]),
    ) {
        let [mut rig, mut spared] = [side; 2].map(with_dlci_100);
        for frame in noise {
            prop_assert_eq!(rig.wait(70), spared.wait(70));
            if rig.line.receive(rig.now, &frame).is_ok() {
                spared.line.receive(spared.now, &frame).unwrap();
            }
            prop_assert_eq!(rig.output(), spared.output());
            prop_assert_eq!(rig.line.lmi_status(), spared.line.lmi_status());
        }
    }
}
