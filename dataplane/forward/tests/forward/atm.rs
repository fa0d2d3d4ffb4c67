//! ATM cell relay, in the n-to-one and one-to-one formats.

use std::time::Duration;

use spanwire_forward::{cell::Header, *};
use spanwire_model::{DropReason::*, PseudowireType::*, *};

use crate::{rig::*, serial::assert_both_ways};

pub(crate) const DATA: &str = "000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f\
    202122232425262728292a2b2c2d2e2f";

pub(crate) fn ais() -> String {
    format!("10{}03b9", "6a".repeat(45))
}

pub(crate) fn channel(vpi: u16, vci: u16) -> Circuit {
    Circuit::Channel(Vpi::new(vpi).unwrap(), Vci::new(vci).unwrap())
}

fn path(vpi: u16) -> Circuit {
    Circuit::Path(Vpi::new(vpi).unwrap())
}

/// A cell with its HEC.
pub(crate) fn cell(header: u32, payload: &str) -> String {
    hex::encode(Header(header).encode()) + payload
}

pub(crate) fn atm(kind: PseudowireType, circuit: Circuit, cells: u8, oam: Oam) -> PseudowireSpec {
    let cells = CellCount::new(cells).unwrap();
    let options = AtmOptions { send_cells: cells, receive_cells: cells, oam, ..Default::default() };
    PseudowireSpec { options: TypeOptions::Atm(options), ..spec(kind, circuit) }
}

pub(crate) fn plain(kind: PseudowireType, circuit: Circuit, cells: u8) -> PseudowireSpec {
    atm(kind, circuit, cells, Oam::Transparent)
}

pub(crate) fn to_core(packet: &str) -> Vec<Outcome> {
    sent(CORE, &format!("{OUT} 000c81ff {packet}"))
}

pub(crate) fn from_core(rig: &mut Rig, packet: &str) -> Vec<Outcome> {
    rig.receive(CORE, &format!("{IN} 000641ff {packet}"))
}

/// What the timers send at that time.
pub(crate) fn at(rig: &mut Rig, microseconds: u64) -> Vec<Outcome> {
    rig.output.now = Duration::from_micros(microseconds);
    rig.forwarders[0].run_timers(&mut rig.output);
    std::mem::take(&mut rig.output.outcomes)
}

#[test]
fn each_mode_has_its_known_bytes() {
    for (kind, circuit, carried) in [
        (AtmPort, Circuit::Port, "00000001 00100642"),
        (AtmVcc, channel(1, 100), "00000001 00100642"),
        (AtmVpc, path(1), "00000001 00100642"),
        (AtmVccOneToOne, channel(1, 100), "00000102"),
        (AtmVpcOneToOne, path(1), "00000142 0064"),
    ] {
        let mut rig = Rig::with(PseudowireSpec { sequencing: true, ..plain(kind, circuit, 1) });
        assert_both_ways(&mut rig, &format!("0010064240 {DATA}"), &format!("{carried} {DATA}"));
    }
}

#[test]
fn packed_cells_have_their_known_bytes() {
    for (kind, circuit, control_word, first, second) in [
        (AtmVcc, channel(1, 100), false, "00100640", "00100642"),
        (AtmVccOneToOne, channel(1, 100), true, "00000000", "02"),
        (AtmVpcOneToOne, path(1), true, "00000040 0064", "42 0064"),
    ] {
        let mut rig = Rig::with(PseudowireSpec { control_word, ..plain(kind, circuit, 2) });
        let cells = format!("001006404e {DATA} 0010064240 {DATA}");
        assert_both_ways(&mut rig, &cells, &format!("{first} {DATA} {second} {DATA}"));
    }
}

#[test]
fn the_egress_writes_its_own_circuit_and_a_new_hec() {
    for (kind, circuit, carried) in
        [(AtmVcc, channel(1, 100), "00000000 fff12342"), (AtmVpc, path(1), "00000000 fff00642")]
    {
        let mut rig = Rig::with(plain(kind, circuit, 1));
        let expected = sent(CUSTOMER, &format!("0010064240 {DATA}"));
        assert_eq!(from_core(&mut rig, &format!("{carried} {DATA}")), expected);
    }
}

#[test]
fn only_a_uni_port_overlooks_the_flow_control_bits() {
    for (uni, expected) in
        [(true, to_core(&format!("00000000 00100640 {DATA}"))), (false, dropped(NoPseudowire))]
    {
        let mut rig = Rig::customised(Media::Atm, |port| port.flow_control_field = uni);
        rig.set(plain(AtmVcc, channel(1, 100), 1));
        assert_eq!(rig.receive(CUSTOMER, &cell(0x5010_0640, DATA)), expected);
    }
}

#[test]
fn a_port_packs_all_but_idle_cells_in_order() {
    let mut rig = Rig::with(plain(AtmPort, Circuit::Port, 3));
    let cells = [0x0010_0640, 0x1, 0xfff0_004b, 0x0, 0x0000_0102].map(|header| cell(header, DATA));
    let packet = format!("00000000 00100640 {DATA} fff0004b {DATA} 00000102 {DATA}");
    assert_eq!(rig.receive(CUSTOMER, &cells.concat()), to_core(&packet));
    assert_eq!(
        from_core(&mut rig, &packet),
        sent(CUSTOMER, &[0, 2, 4].map(|index| &*cells[index]).concat())
    );
}

#[test]
fn cells_wait_no_longer_than_the_timeout_from_the_first() {
    let (mut rig, one) = (Rig::with(plain(AtmVcc, channel(1, 100), 5)), cell(0x0010_0640, DATA));
    assert_eq!(rig.receive(CUSTOMER, &one), []);
    assert_eq!(at(&mut rig, 999), []);
    assert_eq!(rig.receive(CUSTOMER, &one), []);
    assert_eq!(rig.forwarders[0].run_timers(&mut rig.output), Some(Duration::from_millis(1)));
    assert_eq!(at(&mut rig, 1000), to_core(&format!("00000000 00100640 {DATA} 00100640 {DATA}")));
    assert!(!rig.forwarders[0].has_timers());
}

#[test]
fn no_more_cells_are_packed_than_the_core_takes() {
    // The label, the control word and two cells.
    for (kind, circuit, size) in [
        (AtmVcc, channel(1, 100), 112),
        (AtmVccOneToOne, channel(1, 100), 105),
        (AtmVpcOneToOne, path(1), 109),
    ] {
        for (mtu, packets) in [(size, 3), (size - 1, 6)] {
            let mut rig = Rig::with(plain(kind, circuit, 100));
            rig.tables.set_port_link(CORE, PortLink { mac: MacAddress([2, 0, 0, 0, 0, 1]), mtu });
            let outcomes = rig.receive(CUSTOMER, &cell(0x0010_0640, DATA).repeat(6));
            assert!(outcomes.iter().all(|outcome| matches!(outcome, Outcome::Sent(CORE, _))));
            assert_eq!(outcomes.len(), packets, "{kind} at {mtu}");
        }
    }
}

#[test]
fn bad_cells_and_packets_are_dropped_by_reason() {
    let mut rig = Rig::with(plain(AtmVcc, channel(1, 100), 2));
    for (cells, reason) in [
        (format!("001006404f {DATA}"), BadHec),
        (format!("001006404e {DATA} 00"), PartialCell),
        (cell(0x0010_0650, DATA), NoPseudowire),
    ] {
        assert_eq!(rig.receive(CUSTOMER, &cells), dropped(reason));
    }
    let one = format!("00100640 {DATA}");
    for (cells, reason) in [
        (String::new(), PartialCell),
        (format!("{one} 00"), PartialCell),
        (one.repeat(3), TooManyCells),
    ] {
        assert_eq!(from_core(&mut rig, &format!("00000000 {cells}")), dropped(reason));
    }
}

#[test]
fn emulation_ends_only_the_circuits_own_oam() {
    let (f4, f5) = (cell(0x0010_0040, &ais()), cell(0x0010_064a, &ais()));
    let mut rig = Rig::with(atm(AtmVpc, path(1), 1, Oam::Emulate));
    assert_eq!(rig.receive(CUSTOMER, &f4), [Outcome::Punted(Punt::Line, f4)]);
    assert_both_ways(&mut rig, &f5, &format!("00000000 0010064a {}", ais()));
    let mut rig = Rig::with(atm(AtmVcc, channel(1, 100), 1, Oam::Emulate));
    assert_eq!(rig.receive(CUSTOMER, &f5), [Outcome::Punted(Punt::Line, f5)]);
    assert_eq!(rig.receive(CUSTOMER, &cell(0x0010_064a, DATA)), dropped(BadOamCrc));
    assert_eq!(from_core(&mut rig, &format!("00000000 0010064a {}", ais())), []);
    assert_eq!(rig.counters().drops[&OamCell], 1);
}

#[test]
fn one_worker_has_all_of_a_ports_cells() {
    let (mut rig, one) = (Rig::with(plain(AtmVcc, channel(1, 100), 2)), cell(0x0010_0640, DATA));
    assert_eq!(rig.receive_on(1, CUSTOMER, &bytes(&one)), [Outcome::HandedOver(0, one)]);
}
