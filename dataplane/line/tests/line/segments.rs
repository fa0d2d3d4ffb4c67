//! LMI's full reports, when they outgrow a frame.

use spanwire_line::{FarEnd, Fault, LinkState};
use spanwire_model::TypeOptions;

use crate::rig::*;

fn with_dlcis(keys: &str, mtu: u16, dlcis: impl IntoIterator<Item = u32>) -> Rig {
    let mut rig = Rig::new("frame-relay", keys);
    rig.line.set_mtu(mtu);
    for number in dlcis {
        rig.set(dlci(number), TypeOptions::None, FarEnd::Up);
    }
    rig
}

/// Ten seconds, with the poll that falls in them and all that follows from it.
fn converse(network: &mut Rig, user: &mut Rig, mtu: u16, mut is_lost: impl FnMut() -> bool) {
    network.wait(100);
    let mut enquiries = user.wait(100);
    while !enquiries.is_empty() {
        let answers = enquiries.iter().flat_map(|enquiry| network.hear(enquiry).unwrap());
        let answers: Vec<_> = answers.filter(|_| !is_lost()).collect();
        assert!(answers.iter().all(|answer| answer.len() / 2 <= mtu.into()));
        enquiries =
            answers.iter().flat_map(|answer| user.hear(answer).unwrap_or_default()).collect();
    }
}

#[test]
fn segments_have_their_known_bytes() {
    let mut rig = with_dlcis("", 64, 16..=26);
    let first: String = (0..10).map(|low| format!("570301{:02x}82", 0x80 | low << 3)).collect();
    rig.answers(
        "0001030800 75 510100 53020100",
        &[&format!("0001030800 7d 510104 53020101 {first}")],
    );
    rig.answers("0001030800 75 510104 53020201", &["0001030800 7d 510100 53020202 570301d082"]);
    rig.answers("0001030800 75 510101 53020302", &["0001030800 7d 510101 53020303"]);
}

#[test]
fn both_sides_agree_on_any_number_of_pvcs_in_each_dialect() {
    for dialect in ["auto", "ansi", "q933", "cisco"] {
        for (mtu, count) in [(1500, 400), (64, 3000), (9600, 10_000)] {
            let dlcis = || (16..=1007).chain(1024..).take(count);
            let mut network = with_dlcis("", mtu, dlcis());
            let mut user =
                with_dlcis(&format!("lmi-side = 'user'\n lmi = '{dialect}'"), mtu, dlcis());
            converse(&mut network, &mut user, mtu, || false);
            assert_eq!(user.faults(), [], "{dialect}, {count}");
            let last = dlci(dlcis().last().unwrap());
            network.set(last, TypeOptions::None, FarEnd::Down);
            network.line.set_service(network.now, dlci(16), None);
            converse(&mut network, &mut user, mtu, || false);
            assert_eq!(user.faults(), [dlci(16), last].map(|pvc| (pvc, Fault::PvcInactive)));
            for rig in [network, user] {
                let shown = rig.line.lmi_status().unwrap();
                assert_eq!((shown.state, shown.errors), (LinkState::Up, 0));
            }
        }
    }
}

#[test]
fn a_lost_segment_deletes_no_pvc_and_the_report_starts_again() {
    for lost in 1..=4 {
        let mut network = with_dlcis("", 1500, 16..1000);
        let mut user = with_dlcis("lmi-side = 'user'\n lmi = 'ansi'", 1500, 16..1000);
        converse(&mut network, &mut user, 1500, || false);
        network.set(dlci(999), TypeOptions::None, FarEnd::Down);
        let mut answers = 1..;
        converse(&mut network, &mut user, 1500, || answers.next() == Some(lost));
        assert_eq!(user.faults(), []);
        converse(&mut network, &mut user, 1500, || false);
        assert_eq!(user.faults(), [(dlci(999), Fault::PvcInactive)]);
    }
}

#[test]
fn equipment_that_knows_no_segments_keeps_its_link_and_gets_what_fits() {
    let (mut rig, mut echo, mut reports) = (with_dlcis("", 1500, 16..416), 0, Vec::new());
    for poll in 1..=8u8 {
        let report = u8::from(poll % 6 != 1);
        let enquiry = format!("0001030800 75 95 0101{report:02x} 0302{poll:02x}{echo:02x}");
        let answer = bytes(&rig.hear(&enquiry).unwrap()[0]);
        if answer[9] != 4 {
            echo = answer[12];
        }
        reports.push((answer[9], (answer.len() - 14) / 5));
        assert_eq!(rig.faults(), []);
    }
    let (segment, full, link) = ((4, 297), (0, 297), (1, 0));
    assert_eq!(reports, [segment, segment, full, link, link, link, full, link]);
}

#[test]
fn a_switch_cannot_make_the_user_side_keep_pvcs_without_end() {
    let mut network = with_dlcis("", 9600, 1024..21024);
    let mut user = with_dlcis("lmi-side = 'user'\n lmi = 'ansi'", 9600, [21_000]);
    converse(&mut network, &mut user, 9600, || false);
    assert_eq!((user.faults(), user.line.lmi_status().unwrap().pvcs.len()), (vec![], 8193));
}
