//! RFC 1661's automaton, and the faults that it finds.

use proptest::prelude::*;
use spanwire_line::{FarEnd, Fault, LinkState, PppState, PppState::*};
use spanwire_model::{Circuit, DropReason::*, TypeOptions};

use crate::rig::*;

const REQUEST: &str = "ff03c021 01070004";
const WANTS_PAP: &str = "ff03c021 0101 0008 0304c023";
const REJECTS_PAP: &str = "ff03c021 0401 0008 0304c023";
const TERMINATE: &str = "ff03c021 05090004";

/// A packet with our first magic number.
fn ours(code: u8, identifier: u8) -> String {
    format!("ff03c021{code:02x}{identifier:02x}000a05065350414e")
}

fn new() -> Rig {
    let mut rig = Rig::new("ppp", "");
    rig.set(Circuit::Port, customers(None, None), FarEnd::Up);
    rig
}

fn lcp_in(state: PppState) -> Rig {
    let (mut rig, ack) = (new(), ours(2, 1));
    let script: &[&str] = match state {
        Starting | Stopped => &[],
        RequestSent => &[WANTS_PAP],
        AckReceived => &[WANTS_PAP, &ack],
        AckSent => &[REQUEST],
        Opened => &[REQUEST, &ack],
        Stopping => &[REQUEST, &ack, TERMINATE],
    };
    for frame in script {
        rig.hear(frame).unwrap();
    }
    rig.line.set_carrier(rig.now, state != Starting);
    assert_eq!(states(&rig).0, state);
    rig
}

fn open_ipcp(rig: &mut Rig) {
    rig.answers("ff038021 01010004", &["ff038021 01010004", "ff038021 02010004"]);
    rig.answers("ff038021 02010004", &[]);
    assert_eq!((states(rig), fault(rig)), ((Opened, Opened), None));
}

fn working() -> Rig {
    let mut rig = lcp_in(Opened);
    open_ipcp(&mut rig);
    rig
}

fn states(rig: &Rig) -> (PppState, PppState) {
    let status = rig.line.ppp_status().unwrap();
    (status.lcp, status.ipcp)
}

fn fault(rig: &Rig) -> Option<Fault> {
    rig.faults().pop().map(|(_, fault)| fault)
}

/// A cell of the RFC's table: the codes that were sent, and the new state's number.
fn cell(rig: &Rig, sent: &[String]) -> String {
    let codes: String = sent.iter().map(|frame| &frame[9..10]).collect();
    let numbers = [Starting, Stopped, Stopping, RequestSent, AckReceived, AckSent, Opened];
    let place = numbers.iter().position(|&state| state == states(rig).0).unwrap();
    format!("{codes}/{}", [1, 3, 5, 6, 7, 8, 9][place])
}

#[test]
fn each_packet_in_each_state_does_what_section_4_1_says() {
    let columns = [Starting, Stopped, Stopping, RequestSent, AckReceived, AckSent, Opened];
    for (event, frame, row) in [
        ("RCR+", REQUEST, "/1 12/8 /5 2/8 2/9 2/8 12/8"),
        ("RCR-", WANTS_PAP, "/1 14/6 /5 4/6 4/7 4/6 14/6"),
        ("RCA", &ours(2, 1), "/1 6/3 /5 /7 1/6 /9 1/6"),
        ("RCN", &ours(3, 1), "/1 6/3 /5 1/6 1/6 1/8 1/6"),
        ("RTR", TERMINATE, "/1 6/3 6/5 6/6 6/6 6/6 6/5"),
        ("RTA", "ff03c021 06010004", "/1 /3 /3 /6 /6 /8 1/6"),
        ("RUC", "ff03c021 20010004", "/1 7/3 7/5 7/6 7/7 7/8 7/9"),
        ("RXJ+", "ff03c021 07010008 0a010004", "/1 /3 /5 /6 /6 /8 /9"),
        ("RXJ-", "ff03c021 07010008 01010004", "/1 /3 /3 /3 /3 /3 5/5"),
        // In Stopped, an echo shows that the customer has missed our restart.
        ("RXR", "ff03c021 09010008 11223344", "/1 1/6 /5 /6 /7 /8 a/9"),
    ] {
        let found = columns.map(|state| {
            let mut rig = lcp_in(state);
            let sent = rig.hear(frame).unwrap_or_default();
            cell(&rig, &sent)
        });
        assert_eq!(found.join(" "), row, "{event}");
    }
    let found = columns.map(|state| {
        let mut rig = lcp_in(state);
        let mut sent = rig.wait(30);
        sent.retain(|frame| frame.starts_with("ff03c021"));
        cell(&rig, &sent)
    });
    assert_eq!(found.join(" "), "/1 /3 /3 1/6 1/6 1/8 /9", "TO");
}

#[test]
fn a_request_that_was_acknowledged_is_repeated_under_a_new_identifier() {
    assert_eq!(lcp_in(AckReceived).wait(60), [ours(1, 2), ours(1, 2)]);
}

#[test]
fn two_terminate_requests_are_sent() {
    let mut rig = lcp_in(Opened);
    rig.answers("ff03c021 07010008 01010004", &["ff03c021 05020004"]);
    assert_eq!(rig.wait(100), frames(&["ff03c021 05030004"]));
    assert_eq!(states(&rig), (Stopped, Starting));
}

#[test]
fn replies_that_are_stale_altered_or_repeated_change_nothing() {
    let mut rig = lcp_in(AckSent);
    rig.answers(&ours(2, 9), &[]);
    for altered in ["ff03c021 02010004", "ff03c021 04010008 0304c023"] {
        assert_eq!(rig.hear(altered), Err(BadLineMessage));
    }
    assert_eq!(rig.wait(30), [ours(1, 1)]);
    for _ in 0..2 {
        rig.answers(&ours(2, 1), &[]);
        assert_eq!(states(&rig).0, Opened);
    }
}

#[test]
fn a_customer_that_insists_on_authentication_is_a_fault_until_it_does_without() {
    let mut rig = new();
    rig.answers(WANTS_PAP, &[&ours(1, 1), REJECTS_PAP]);
    assert_eq!(fault(&rig), None);
    rig.answers(WANTS_PAP, &[REJECTS_PAP]);
    assert_eq!(fault(&rig), Some(Fault::AuthenticationDemanded));
    rig.hear(REQUEST).unwrap();
    rig.hear(&ours(2, 1)).unwrap();
    open_ipcp(&mut rig);
    rig.hear(TERMINATE).unwrap();
    assert_eq!(fault(&rig), Some(Fault::LcpDown));
}

#[test]
fn a_customer_that_hangs_up_over_what_it_was_refused_has_that_for_a_cause() {
    let mut rig = lcp_in(AckReceived);
    rig.hear(REQUEST).unwrap();
    rig.hear(TERMINATE).unwrap();
    assert_eq!(fault(&rig), Some(Fault::AuthenticationDemanded));

    for (stay, cause) in [(1, Fault::AddressDemanded), (31, Fault::LcpDown)] {
        let mut rig = lcp_in(Opened);
        let answers = ["ff038021 01010004", "ff038021 0401000a 030600000000"];
        rig.answers("ff038021 0101000a 030600000000", &answers);
        rig.hear("ff038021 01020004").unwrap();
        rig.hear("ff038021 02010004").unwrap();
        rig.wait(stay);
        rig.hear(TERMINATE).unwrap();
        assert_eq!(fault(&rig), Some(cause));
    }
}

#[test]
fn a_silent_customer_is_asked_and_is_a_fault_after_thirty_seconds() {
    let mut rig = new();
    assert_eq!((rig.wait(99), rig.wait(1)), (vec![], vec![ours(1, 1)]));
    rig.wait(199);
    assert_eq!((rig.line.ppp_status().unwrap().state, fault(&rig)), (LinkState::Waiting, None));
    rig.wait(1);
    assert_eq!(fault(&rig), Some(Fault::LcpDown));
    assert_eq!((rig.wait(699).len(), states(&rig).0), (3, Stopped));
    assert_eq!(rig.wait(1), [ours(1, 2)]);
}

#[test]
fn ipcp_that_is_ended_rejected_or_never_answered_is_a_fault() {
    for (frame, answer) in [
        ("ff038021 05090004", "ff038021 06090004"),
        ("ff03c021 08010006 8021", "ff038021 05020004"),
        ("ff03c021 08010006 0021", "ff038021 05020004"),
    ] {
        let mut rig = working();
        rig.answers(frame, &[answer]);
        assert_eq!((states(&rig), fault(&rig)), ((Opened, Stopping), Some(Fault::IpcpDown)));
    }
    let mut rig = lcp_in(Opened);
    assert_eq!(rig.wait(600), frames(&["ff038021 01010004"; 10]));
    assert_eq!(fault(&rig), Some(Fault::IpcpDown));
}

#[test]
fn a_zero_magic_number_gets_five_naks_and_is_then_rejected() {
    let mut rig = lcp_in(RequestSent);
    let zero = "ff03c021 0102000a 050600000000";
    for _ in 0..5 {
        rig.answers(zero, &["ff03c021 0302000a 050603110f1d"]);
    }
    rig.answers(zero, &["ff03c021 0402000a 050600000000"]);
}

#[test]
fn a_customer_that_naks_everything_is_given_up() {
    let mut rig = lcp_in(AckSent);
    let nak = |identifier: u8| format!("ff03c021 03{identifier:02x}0008 0304c023");
    let requests: Vec<_> = (1..=20).flat_map(|number| rig.hear(&nak(number)).unwrap()).collect();
    assert_eq!((requests.len(), requests[9].as_str()), (10, "ff03c021010b0004"));
    rig.wait(300);
    assert_eq!(states(&rig).0, Stopped);
}

#[test]
fn a_looped_line_falls_quiet_and_is_named() {
    let mut rig = new();
    let mut heard = 0;
    for _ in 0..2000 {
        let mut in_flight = rig.wait(1);
        while let Some(frame) = in_flight.pop() {
            in_flight.extend(rig.hear(&frame).unwrap());
            heard += 1;
            assert!(heard < 20);
        }
    }
    assert_eq!((states(&rig).0, fault(&rig)), (Stopped, Some(Fault::LoopedBack)));
    rig.hear("ff03c021 0101000a 050611223344").unwrap();
    assert_eq!(fault(&rig), Some(Fault::LcpDown));
}

#[test]
fn a_lost_carrier_and_new_addresses_are_negotiated_at_once() {
    let mut rig = working();
    rig.set(Circuit::Port, customers(None, Some([10, 0, 0, 2])), FarEnd::Up);
    assert_eq!(rig.output(), frames(&["ff038021 0102000a 03060a000002"]));
    rig.line.set_carrier(rig.now, false);
    assert_eq!((states(&rig), rig.wait(600)), ((Starting, Starting), vec![]));
    rig.line.set_carrier(rig.now, true);
    assert_eq!(rig.wait(1), [ours(1, 2)]);
}

#[test]
fn the_far_end_has_no_say_and_other_types_have_no_ppp() {
    let mut rig = working();
    rig.set(Circuit::Port, customers(None, None), FarEnd::Down);
    assert_eq!((rig.wait(600), fault(&rig)), (vec![], None));
    rig.set(Circuit::Port, TypeOptions::None, FarEnd::Up);
    assert_eq!((rig.wait(600), fault(&rig), rig.line.ppp_status()), (vec![], None, None));
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn two_ends_open_once_the_line_stops_losing_frames(
        losses in prop::collection::vec(any::<bool>(), 0..40),
        head_start in 1..400_u32,
    ) {
        let mut ends = [new(), new()];
        ends[0].wait(head_start);
        ends[1].now += std::time::Duration::from_nanos(12_345);
        let mut losses = losses.into_iter();
        let mut in_flight = [Vec::new(), Vec::new()];
        for _ in 0..600 {
            for (here, end) in ends.iter_mut().enumerate() {
                let mut sent = end.wait(10);
                for frame in std::mem::take::<Vec<String>>(&mut in_flight[here]) {
                    if losses.next() != Some(true) {
                        sent.extend(end.hear(&frame).unwrap());
                    }
                }
                in_flight[1 - here].extend(sent);
            }
        }
        for end in &ends {
            prop_assert_eq!((states(end), fault(end)), ((Opened, Opened), None));
        }
    }
}
