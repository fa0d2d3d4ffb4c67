//! ATM OAM.

use proptest::prelude::*;
use spanwire_forward::cell::{Header, seal_oam};
use spanwire_line::{FarEnd, Fault};
use spanwire_model::{DropReason::*, *};

use crate::rig::*;

const F5: u32 = 0x0010_064a;
const F4: u32 = 0x0010_0040;

pub(crate) fn channel(vci: u16) -> Circuit {
    Circuit::Channel(Vpi::new(1).unwrap(), Vci::new(vci).unwrap())
}

fn cell(header: u32, payload: String) -> String {
    hex::encode(Header(header).encode()) + &payload
}

fn ais(header: u32) -> String {
    cell(header, format!("10{}03b9", "6a".repeat(45)))
}

fn rdi() -> String {
    cell(F5, format!("11{}00af", "6a".repeat(45)))
}

fn loopback(request: bool) -> String {
    let (indication, crc) = if request { ("01", "0393") } else { ("00", "016a") };
    cell(F5, format!("18{indication}00000001{}{}{crc}", "ff".repeat(32), "6a".repeat(8)))
}

fn options(oam: Oam, loopback: Option<(u8, u8)>) -> TypeOptions {
    let loopback =
        loopback.map(|(seconds, misses)| (Few::new(seconds).unwrap(), Few::new(misses).unwrap()));
    TypeOptions::Atm(AtmOptions { oam, loopback, ..Default::default() })
}

fn emulating(far_end: FarEnd) -> Rig {
    let mut rig = Rig::new("atm", "");
    rig.set(channel(100), options(Oam::Emulate, None), far_end);
    rig
}

#[test]
fn loopbacks_are_answered_only_while_the_far_end_is_there() {
    emulating(FarEnd::Up).answers(&loopback(true), &[&loopback(false)]);
    assert_eq!(emulating(FarEnd::Down).hear(&loopback(true)), Err(PseudowireDown));
    assert_eq!(emulating(FarEnd::Up).hear(&loopback(true).replace("0393", "0392")), Err(BadOamCrc));
}

#[test]
fn ais_is_sent_each_second_after_a_grace_until_the_far_end_is_up() {
    for (circuit, header) in [(channel(100), F5), (Circuit::Path(Vpi::new(1).unwrap()), F4)] {
        let mut rig = Rig::new("atm", "");
        rig.set(circuit, options(Oam::Emulate, None), FarEnd::Down);
        assert_eq!(rig.wait(29), frames(&[]));
        assert_eq!(rig.wait(100), vec![ais(header); 10]);
        rig.set(circuit, options(Oam::Emulate, None), FarEnd::Up);
        assert_eq!(rig.wait(100), frames(&[]));
    }
}

#[test]
fn a_transparent_circuit_sends_ais_only_once_it_has_been_up() {
    let mut rig = Rig::new("atm", "");
    for (far_end, expected) in
        [(FarEnd::Down, vec![]), (FarEnd::Up, vec![]), (FarEnd::Down, vec![ais(F5); 5])]
    {
        rig.set(channel(100), options(Oam::Transparent, None), far_end);
        assert_eq!(rig.wait(45), expected);
    }
}

#[test]
fn received_ais_is_a_fault_and_is_answered_with_rdi_until_it_stops() {
    let mut rig = emulating(FarEnd::Up);
    rig.answers(&ais(F5), &[]);
    assert_eq!((rig.wait(24), rig.faults()), (vec![rdi(); 3], vec![(channel(100), Fault::Ais)]));
    assert_eq!((rig.wait(1), rig.faults()), (vec![], vec![]));
}

#[test]
fn rdi_is_passed_on_unless_it_answers_our_own_ais() {
    let mut near = emulating(FarEnd::Up);
    near.answers(&rdi(), &[]);
    assert_eq!((near.wait(10), near.faults()), (vec![], vec![(channel(100), Fault::Rdi)]));
    assert_eq!(emulating(FarEnd::NotReceiving).wait(30), [rdi()]);
    let mut alarmed = emulating(FarEnd::Down);
    assert_eq!(alarmed.wait(30), [ais(F5)]);
    alarmed.answers(&rdi(), &[]);
    assert_eq!(alarmed.faults(), []);
}

#[test]
fn unanswered_loopbacks_are_a_fault_until_one_is_answered() {
    let mut rig = Rig::new("atm", "");
    rig.set(channel(100), options(Oam::Emulate, Some((2, 3))), FarEnd::Up);
    assert_eq!(rig.wait(20), [loopback(true)]);
    assert_eq!((rig.wait(40).len(), rig.faults()), (2, vec![]));
    rig.wait(1);
    assert_eq!(rig.faults(), [(channel(100), Fault::LoopbackUnanswered)]);
    rig.answers(&loopback(false), &[]);
    assert_eq!(rig.faults(), []);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn of_all_oam_cells_only_loopback_requests_are_answered(
        function in prop_oneof![Just(0x18), any::<u8>()],
        mut payload in any::<[u8; 48]>(),
    ) {
        payload[0] = function;
        seal_oam(&mut payload);
        let answers = emulating(FarEnd::Up).hear(&cell(F5, hex::encode(payload))).unwrap_or_default();
        prop_assert_eq!(answers.len(), usize::from(function == 0x18 && payload[1] & 1 == 1));
    }
}
