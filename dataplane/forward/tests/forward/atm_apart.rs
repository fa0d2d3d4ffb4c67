//! ATM and TDM customers kept apart, and the header bits that a receiver ignores.

use std::time::Duration;

use spanwire_forward::*;
use spanwire_model::{DropReason::*, PseudowireType::*, config::Role, *};

use crate::{atm::*, rig::*};

fn path(vpi: u16) -> Circuit {
    Circuit::Path(Vpi::new(vpi).unwrap())
}

/// With both labels `number`.
fn add(tables: &mut Tables, number: u32, spec: PseudowireSpec) {
    let labels = Some(label(number));
    let spec = PseudowireSpec { local_label: labels, remote_label: labels, ..spec };
    tables.set_pseudowire(&name(&format!("pw{number}")), spec).unwrap();
}

fn uni_with_ilmi() -> Rig {
    Rig::customised(Media::Atm, |port| {
        port.ilmi = true;
        port.flow_control_field = true;
    })
}

/// The headers of the cells that a packet gives the customer.
fn headers(rig: &mut Rig, packet: &str) -> Vec<String> {
    let mut headers = Vec::new();
    for outcome in from_core(rig, packet) {
        if let Outcome::Sent(CUSTOMER, cells) = outcome {
            headers.extend(bytes(&cells).chunks(53).map(|cell| hex::encode(&cell[..4])));
        }
    }
    headers
}

#[test]
fn a_path_cannot_write_into_a_channel_within_it_or_into_ilmi() {
    type Lead = fn(u16) -> String;
    let modes: [(_, _, Lead); 2] = [
        (AtmVpc, "00000000", |vci| format!("000{vci:04x}0")),
        (AtmVpcOneToOne, "000000", |vci| format!("40{vci:04x}")),
    ];
    for (kind, word, lead) in modes {
        let mut rig = uni_with_ilmi();
        rig.set(plain(kind, path(0), 4));
        add(&mut rig.tables, 300, plain(AtmAal5Sdu, channel(0, 100), 1));
        let cells = [0, 16, 100, 101].map(|vci| lead(vci) + DATA);
        assert_eq!(headers(&mut rig, &format!("{word} {}", cells.concat())), ["00000650"]);
        for alone in &cells[..3] {
            assert_eq!(from_core(&mut rig, &format!("{word} {alone}")), []);
        }
        assert_eq!(rig.counters().drops[&ForeignCircuit], 6);
    }
}

#[test]
fn the_rest_of_a_port_cannot_write_into_what_is_taken_or_set_flow_control() {
    let mut rig = uni_with_ilmi();
    rig.set(plain(AtmPort, Circuit::Port, 9));
    add(&mut rig.tables, 300, plain(AtmVcc, channel(1, 100), 1));
    add(&mut rig.tables, 301, plain(AtmVpc, path(2), 1));
    // A channel and its F5, a path and its F4, ILMI, and the physical layer's OAM.
    for header in [0x0010_0640u32, 0x0010_064a, 0x0020_0500, 0x0020_0040, 0x100, 0x9] {
        let cells = [0, 0x8000_0000].map(|flow| format!("{:08x} {DATA}", header | flow));
        let packet = format!("00000000 {} 80100650 {DATA}", cells.concat());
        assert_eq!(headers(&mut rig, &packet), ["00100650"], "{header:x}");
    }
    let carried = to_core(&format!("00000000 {}", format!("00100650 {DATA}").repeat(9)));
    assert_eq!(rig.receive(CUSTOMER, &cell(0x8010_0650, DATA).repeat(9)), carried);
}

#[test]
fn a_channel_writes_only_into_itself() {
    let mut rig = uni_with_ilmi();
    rig.set(plain(AtmAal5Sdu, channel(1, 100), 1));
    assert_eq!(headers(&mut rig, &format!("08000000 f000010a {}", ais())), ["0010064a"]);
    // No configuration has these two, but the tables can be given them.
    for circuit in [channel(0, 16), channel(257, 100)] {
        rig.set(plain(AtmAal5Sdu, circuit, 1));
        assert_eq!(from_core(&mut rig, &format!("00000000 {DATA}")), dropped(ForeignCircuit));
    }
}

#[test]
fn the_bits_that_rfc_4717_reserves_are_ignored() {
    let (whole, own) = (format!("00100640 {DATA}"), DATA.to_owned());
    for (kind, circuit, usual, odd, rest) in [
        (AtmPort, Circuit::Port, "00000000", "efff0000", &whole),
        (AtmVcc, channel(1, 100), "00000000", "2fff0000", &whole),
        (AtmVccOneToOne, channel(1, 100), "00000000", "ff000030", &own),
        (AtmVpcOneToOne, path(1), "00000040 0064", "ff000070 0064", &own),
        (AtmAal5Pdu, channel(1, 100), "00000084", "ff0000bc", &own),
        (AtmAal5Sdu, channel(1, 100), "00000000", "f0c00000", &own),
    ] {
        let mut rig = Rig::with(plain(kind, circuit, 1));
        let expected = from_core(&mut rig, &format!("{usual} {rest}"));
        assert!(matches!(expected[..], [Outcome::Sent(CUSTOMER, _)]), "{kind}");
        assert_eq!(from_core(&mut rig, &format!("{odd} {rest}")), expected, "{kind}");
        let channel_header = format!("10000021 {rest}");
        assert_eq!(from_core(&mut rig, &channel_header), dropped(AssociatedChannel), "{kind}");
    }
}

#[test]
fn cells_gathered_for_one_pseudowire_never_leave_under_anothers_label() {
    let (old, new) = ("0d".repeat(48), "e0".repeat(48));
    for kind in [AtmVcc, AtmVccOneToOne, AtmAal5Pdu] {
        for (heir, circuit) in
            [(kind, channel(1, 100)), (AtmVpc, path(1)), (AtmPort, Circuit::Port)]
        {
            let mut rig = Rig::with(plain(kind, channel(1, 100), 5));
            assert_eq!(rig.receive(CUSTOMER, &cell(0x0010_0640, &old)), []);
            rig.tables.remove_pseudowire(&name("pw"));
            add(&mut rig.tables, 300, plain(heir, circuit, 5));
            assert_eq!(rig.receive(CUSTOMER, &cell(0x0010_0640, &new)), []);
            let [Outcome::Sent(CORE, packet)] = &at(&mut rig, 2_000_000)[..] else { panic!() };
            assert!(packet.contains(&new) && !packet.contains(&old), "{kind} to {heir}");
        }
    }
}

#[test]
fn a_port_that_never_finishes_leaves_another_its_share_of_the_buffers() {
    let core = PortSetup {
        role: Role::Core,
        media: Media::Ethernet,
        vlan: None,
        vlan_ethertype: 0x8100,
        has_twin: false,
        long_addresses: false,
        flow_control_field: false,
        check_aal5_crc: true,
        ilmi: false,
        pollers: vec![0],
    };
    let line = PortSetup { role: Role::Attachment, media: Media::Atm, ..core.clone() };
    let mut tables = Tables::new(LOCAL, &[core, line.clone(), line], 1);
    tables.set_port_link(CORE, PortLink { mac: MacAddress([2, 0, 0, 0, 0, 1]), mtu: 9600 });
    let paths = vec![(hop(CORE), Vec::new())];
    tables.set_tunnel(PEER, TunnelSpec { carrier: Carrier::Mpls, paths }).unwrap();
    let (mut forwarder, mut output) =
        (Forwarder::new(tables.workers()[0].clone()), Recorder::default());
    let (greedy, modest) = (1, 2);
    for (port, vcis) in [(greedy, 100..3100), (modest, 4000..5000), (greedy, 5000..9000u16)] {
        for vci in vcis {
            add(
                &mut tables,
                vci.into(),
                PseudowireSpec { port, ..plain(AtmAal5Sdu, channel(1, vci), 1) },
            );
            output.now += Duration::from_micros(1);
            let unfinished = Frame::new(&bytes(&cell(0x0010_0000 | u32::from(vci) << 4, DATA)));
            forwarder.forward(port, &mut Burst::from_iter([unfinished]), &mut output);
        }
    }
    let given_up = [greedy, modest].map(|port| tables.port_drops(port)[&ReassemblyLimit]);
    assert_eq!(given_up, [8000 - Forwarder::<Frame>::MOST_HELD as u64, 0]);
}

fn tdm(kind: PseudowireType) -> PseudowireSpec {
    let options = TypeOptions::Tdm(crate::tdm::options(kind, Signal::Sts1));
    PseudowireSpec { options, ..spec(kind, Circuit::Port) }
}

#[test]
fn the_bits_that_the_tdm_formats_reserve_are_ignored() {
    let without_ecc = TdmOptions { ecc: false, ..crate::tdm::options(Cem, Signal::Sts1) };
    for (spec, header, size) in [
        (tdm(SatopE1), "03c00001", 256),
        (tdm(Cep), "00c00001 fffff000", 783),
        (PseudowireSpec { options: TypeOptions::Tdm(without_ecc), ..tdm(Cem) }, "3004003f", 783),
    ] {
        let mut rig = Rig::with(spec);
        at(&mut rig, 0);
        assert_eq!(from_core(&mut rig, &format!("{header} {}", "5a".repeat(size))), []);
        assert_eq!(rig.counters().rx_bytes, size as u64);
    }
}

#[test]
fn a_line_that_changes_hands_keeps_none_of_the_old_bytes() {
    for changes_hands in [false, true] {
        let mut rig = Rig::with(tdm(SatopE1));
        at(&mut rig, 0);
        for number in 1..=10 {
            assert_eq!(from_core(&mut rig, &format!("{number:08x} {}", "5a".repeat(256))), []);
        }
        assert_eq!(rig.receive(CUSTOMER, &"a7".repeat(200)), []);
        if changes_hands {
            rig.tables.remove_pseudowire(&name("pw"));
            add(&mut rig.tables, 300, tdm(SatopE1));
        }
        let mut outcomes = rig.receive(CUSTOMER, &"00".repeat(256));
        outcomes.extend((1..40).flat_map(|step| at(&mut rig, step * 1000)));
        let seen = ["5a5a5a5a", "a7a7a7a7"].map(|old| format!("{outcomes:?}").contains(old));
        assert_eq!(seen, [!changes_hands; 2]);
    }
}
