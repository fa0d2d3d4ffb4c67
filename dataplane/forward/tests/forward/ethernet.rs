//! Ethernet pseudowires.

use std::time::Duration;

use proptest::prelude::*;
use spanwire_forward::*;
use spanwire_model::{DropReason::*, PseudowireType::*, *};

use crate::rig::*;

const MACS: &str = "020000000022 020000000011";

fn vlan(id: u16) -> Circuit {
    Circuit::Vlan(VlanId::new(id).unwrap())
}

#[test]
fn a_port_is_carried_under_tunnel_label_control_word_and_sequence_number() {
    let mut rig = Rig::with(PseudowireSpec { sequencing: true, ..spec(Ethernet, Circuit::Port) });
    rig.tunnel(Carrier::Mpls, &[300]);
    let frame = format!("{MACS} 0800 {PING}");
    for number in ["0001", "0002"] {
        let expected = format!("{OUT} 0012c0ff 000c81ff 0000{number} {frame}");
        assert_eq!(rig.receive(CUSTOMER, &frame), sent(CORE, &expected));
    }
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 000641ff 00000001 {frame}")),
        sent(CUSTOMER, &frame)
    );
    let counters = rig.counters();
    assert_eq!((counters.tx_packets, counters.tx_bytes), (2, 84));
    assert_eq!((counters.rx_packets, counters.rx_bytes), (1, 42));
}

#[test]
fn without_a_control_word_the_payload_is_never_guessed_at() {
    let mut rig =
        Rig::with(PseudowireSpec { control_word: false, ..spec(Ethernet, Circuit::Port) });
    for first in ["00", "14", "45", "60"] {
        let frame = format!("{first}0000000022 020000000011 0800 {PING}");
        assert_eq!(rig.receive(CUSTOMER, &frame), sent(CORE, &format!("{OUT} 000c81ff {frame}")));
        assert_eq!(rig.receive(CORE, &format!("{IN} 00064102 {frame}")), sent(CUSTOMER, &frame));
    }
}

#[test]
fn raw_mode_removes_the_service_tag_and_keeps_its_priority_in_the_labels() {
    let mut rig = Rig::with(spec(Ethernet, vlan(10)));
    rig.tunnel(Carrier::Mpls, &[300]);
    let (tagged, inner) =
        (format!("{MACS} 8100a00a 81000007 0800"), format!("{MACS} 81000007 0800"));
    let expected = format!("{OUT} 0012caff 000c8bff 00000000 {inner}");
    assert_eq!(rig.receive(CUSTOMER, &tagged), sent(CORE, &expected));
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 00064bff 00000000 {inner}")),
        sent(CUSTOMER, &tagged)
    );
    for other in ["8100000b 0800", "88a8000a 0800", "81000000 0800", "0800"] {
        assert_eq!(rig.receive(CUSTOMER, &format!("{MACS} {other}")), dropped(NoPseudowire));
    }
}

#[test]
fn tagged_mode_rewrites_the_id_on_the_way_out_or_when_the_peer_asks() {
    let mut rig = Rig::with(spec(EthernetVlan, vlan(10)));
    let frame = |tag: &str| format!("{MACS} 8100{tag} 0800");
    let out = |tag: &str| sent(CORE, &format!("{OUT} 000c87ff 00000000 {}", frame(tag)));
    assert_eq!(rig.receive(CUSTOMER, &frame("700a")), out("700a"));
    let arriving = format!("{IN} 000641ff 00000000 {}", frame("7123"));
    assert_eq!(rig.receive(CORE, &arriving), sent(CUSTOMER, &frame("700a")));
    let untagged = format!("{IN} 000641ff 00000000 {MACS} 0800 {PING}");
    assert_eq!(rig.receive(CORE, &untagged), dropped(MissingVlanTag));

    rig.set(PseudowireSpec {
        requested_vlan: VlanId::new(0x55).ok(),
        ..spec(EthernetVlan, vlan(10))
    });
    assert_eq!(rig.receive(CUSTOMER, &frame("700a")), out("7055"));
}

#[test]
fn tagged_mode_gives_a_whole_port_a_dummy_tag() {
    let mut rig = Rig::with(spec(EthernetVlan, Circuit::Port));
    let (frame, carried) = (format!("{MACS} 0806"), format!("{MACS} 81000000 0806"));
    assert_eq!(
        rig.receive(CUSTOMER, &frame),
        sent(CORE, &format!("{OUT} 000c81ff 00000000 {carried}"))
    );
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 000641ff 00000000 {carried}")),
        sent(CUSTOMER, &frame)
    );
}

#[test]
fn customers_who_share_a_port_stay_apart() {
    let mut rig = Rig::with(spec(Ethernet, Circuit::Port));
    let down = PseudowireSpec { local_label: None, forwarding: false, ..spec(Ethernet, vlan(10)) };
    rig.tables.set_pseudowire(&name("other"), down).unwrap();
    let frame = format!("{MACS} 8100000a 0800");
    assert_eq!(rig.receive(CUSTOMER, &frame), dropped(PseudowireDown));
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 000641ff 00000000 {frame}")),
        dropped(ForeignCircuit)
    );
    // A label from a customer is only payload.
    let labelled = format!("{IN} 000641ff");
    assert_eq!(
        rig.receive(CUSTOMER, &labelled),
        sent(CORE, &format!("{OUT} 000c81ff 00000000 {labelled}"))
    );
}

#[test]
fn the_mtu_counts_the_payload_after_all_tags() {
    let mut rig = Rig::with(spec(Ethernet, Circuit::Port));
    for tags in ["", "81000001", "88a80001 81000002"] {
        for (size, fits) in [(1500, true), (1501, false)] {
            let frame = format!("{MACS} {tags} 0800 {}", "00".repeat(size));
            let arriving = format!("{IN} 000641ff 00000000 {frame}");
            for (port, frame) in [(CUSTOMER, &frame), (CORE, &arriving)] {
                assert_eq!(rig.receive(port, frame) != dropped(Oversize), fits, "{tags} {size}");
            }
        }
    }
    rig.tunnel(Carrier::Mpls, &[300]);
    let full = format!("{MACS} 0800 {}", "00".repeat(1500));
    for (mtu, fits) in [(1526, true), (1525, false)] {
        rig.tables.set_port_link(CORE, PortLink { mtu, ..Default::default() });
        assert_eq!(rig.receive(CUSTOMER, &full) != dropped(ExceedsCoreMtu), fits);
    }
}

#[test]
fn bad_frames_are_dropped_by_reason() {
    let mut rig = Rig::with(spec(Ethernet, Circuit::Port));
    let pause = "0180c2000001 020000000011 8808 0001 ffff";
    for (port, frame, reason) in [
        (CUSTOMER, format!("{MACS} 08"), Truncated),
        (CUSTOMER, format!("{MACS} 8100000a"), Truncated),
        (CUSTOMER, pause.to_owned(), PauseFrame),
        (CORE, format!("{IN} 000641"), Truncated),
        (CORE, format!("{IN} 000641ff 00000000 {MACS} 08"), Truncated),
        (CORE, format!("{IN} 000651ff 00000000 {MACS} 0800"), UnknownLabel),
        (CORE, format!("{IN} 000640ff 000641ff {MACS} 0800"), BadLabelStack),
        (CORE, format!("{IN} 000641ff 00400000 {MACS} 0800"), Fragment),
        (CORE, format!("{IN} 000641ff 10000021 {PING}"), AssociatedChannel),
        (CORE, format!("{IN} 000641ff {PING}"), BadControlWord),
        (CORE, format!("{IN} 000641ff 00000000 {pause}"), PauseFrame),
        (CORE, format!("{OUT} 000641ff 00000000 {MACS} 0800"), NotForThisRouter),
    ] {
        assert_eq!(rig.receive(port, &frame), dropped(reason), "{frame}");
    }
    assert_eq!(rig.counters().drops[&Fragment], 1);
}

fn numbered(rig: &mut Rig, number: u16) -> bool {
    let frame = format!("{IN} 000641ff 0000{number:04x} {MACS} 0800");
    rig.receive(CORE, &frame) != dropped(OutOfOrder)
}

#[test]
fn late_packets_are_dropped_but_a_restarted_sender_is_followed() {
    let mut rig = Rig::with(PseudowireSpec { sequencing: true, ..spec(Ethernet, Circuit::Port) });
    assert!(numbered(&mut rig, 5000));
    assert!((1..100).all(|number| !numbered(&mut rig, number)));
    rig.output.now += Duration::from_secs(5);
    assert!(numbered(&mut rig, 5001));
    assert!(!numbered(&mut rig, 100), "a packet in order ends the run");
    assert!(!numbered(&mut rig, 101));
    rig.output.now += Duration::from_secs(1);
    assert!(numbered(&mut rig, 102) && numbered(&mut rig, 103));
}

#[test]
fn numbers_are_counted_but_not_checked_when_sequencing_is_off() {
    let mut rig = Rig::with(spec(Ethernet, Circuit::Port));
    assert!([9, 3, 0].into_iter().all(|number| numbered(&mut rig, number)));
    assert_eq!(rig.counters().unchecked_sequence_numbers, 2);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn any_frame_crosses_unchanged(
        addresses: [u8; 12],
        tags in prop::collection::vec((prop::sample::select(&[0x8100u16, 0x88a8]), any::<u16>()), 0..4),
        payload in prop::collection::vec(any::<u8>(), 0..1500),
        tagged_mode: bool,
        control_word: bool,
        depth in 0..=8usize,
    ) {
        let kind = if tagged_mode { EthernetVlan } else { Ethernet };
        let looped = Some(label(100));
        let mut rig = Rig::with(PseudowireSpec { control_word, remote_label: looped, ..spec(kind, Circuit::Port) });
        rig.tunnel(Carrier::Mpls, &[0; 8][..depth]);
        let tags: Vec<u8> = tags.iter().flat_map(|&(kind, id)| [kind, id]).flat_map(u16::to_be_bytes).collect();
        let frame = [&addresses[..], &tags, &[8, 0], &payload].concat();
        let [Outcome::Sent(CORE, packet)] = &rig.receive_on(0, CUSTOMER, &frame)[..] else { panic!() };
        prop_assert_eq!(rig.receive(CORE, &format!("{IN}{}", &packet[28..])), sent(CUSTOMER, &hex::encode(frame)));
    }
}
