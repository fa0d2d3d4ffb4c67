//! Discovery, sessions, errors and prefixes.

use std::{collections::BTreeMap, time::Duration};

use proptest::prelude::*;
use spanwire_model::PseudowireStatus;

use super::{script::*, *};

const LINK_HELLO: &str = "0100 04000004000f2000 04010004c0000202";
const PREFIX_FEC: &str = "01000008 02000120c0000202";

fn hellos(script: &mut Script) -> usize {
    script.heard();
    script
        .others
        .iter()
        .filter(|action| matches!(action, Action::TargetedHello(..) | Action::LinkHello(..)))
        .count()
}

#[test]
fn the_passive_end_opens_with_these_bytes() {
    let mut script = Script::new(settings(WEST));
    script.speaker.set_addresses([WEST].into());
    script.speaker.set_prefixes(&[(WEST.into(), PrefixRole::Egress)].into());
    script.tick(Duration::ZERO);
    script.heard();
    let hello = "00010026 c00002010000 0100001c 00000001 04000004002dc000 04010004c0000201 0402000400000001";
    assert_eq!(script.others, [Action::TargetedHello(EAST, bytes(hello))]);
    script.connect();
    let init = "0200 0500000e000100b400000000c00002020000 8506000180 850b000180 8603000180";
    assert_heard(script.say(&format!("{INIT} 8603000180")), [init, KEEPALIVE]);
    assert_heard(
        script.say(KEEPALIVE),
        [
            "0300 01010006 0001c0000201",
            "0400 01000008 02000120c0000201 0200000400000003",
            "0001 0300000a0000002f000000000000 01000005 0502020001",
            "0001 0300000a0000002f000000000000 01000005 0580027fff",
        ],
    );
    assert_eq!(script.pdus.len(), 3, "each wildcard travels alone");
}

#[test]
fn every_error_has_its_status_code() {
    let mapping = |tlvs: &str| format!("0400 {tlvs}");
    let label = "0200000400000010";
    for (message, code) in [
        ("3f01".to_owned(), 0x04),
        (mapping(&format!("{PREFIX_FEC} {label} 3f010000")), 0x06),
        (mapping(&format!("{PREFIX_FEC} 02000005 00000010")), 0x8000_0007),
        (mapping(&format!("{PREFIX_FEC} 02000003 000010")), 0x8000_0008),
        (mapping(&format!("{PREFIX_FEC} 02000004 00100000")), 0x8000_0008),
        (mapping(&format!("01000009 02000121c000020200 {label}")), 0x8000_0008),
        (mapping(&format!("0100000e 8080050600000007000000640100 {label}")), 0x8000_0008),
        (mapping("0100000c 808005040000000700000064 0200000400000003"), 0x8000_0008),
        (mapping(&format!("01000001 77 {label}")), 0x0c),
        (mapping(&format!("01000001 01 {label}")), 0x0c),
        ("0401 01000008 02000120c0000209".to_owned(), 0x0d),
        (mapping(PREFIX_FEC), 0x16),
        ("0300".to_owned(), 0x16),
        (mapping(&format!("01000005 0200020820 {label}")), 0x17),
        ("0300 01010002 0009".to_owned(), 0x17),
        (INIT.to_owned(), 0x8000_000a),
    ] {
        let mut script = Script::operational();
        assert_heard(script.say(&message), [&complaint(code, &message[..4])]);
        assert_eq!(script.is_closed(), code >> 31 == 1, "{message}");
    }
    for (stream, code) in [
        ("0001000e c00002090000 0201000400000001", 1),
        ("0002000e", 2),
        ("0001000d", 3),
        ("00011001", 3),
        ("0001000e c00002020000 0201000500000001", 5),
    ] {
        let mut script = Script::operational();
        script.speaker.on_bytes(script.connection, &bytes(stream));
        assert_heard(script.heard(), [&format!("0001 0300000a 8000000{code} 000000000000")]);
        assert!(script.is_closed());
    }
}

#[test]
fn what_may_be_skipped_is_skipped_in_silence() {
    let mut script = Script::operational();
    let optional = format!("0400 {PREFIX_FEC} 0200000400000010 bf010000 0103000101");
    let abort = format!("0404 {PREFIX_FEC} 0600000400000001");
    for message in ["bf01", &optional, &abort, "0001 0300000a00000777000000000000", "0001"] {
        assert_heard(script.say(message), []);
    }
    assert_eq!(script.speaker.neighbors()[0].prefix_mappings, 1);
    script.say("0001 0300000a80000777000000000000");
    assert!(script.is_closed(), "the E bit decides for a code that we do not know");
}

#[test]
fn a_bad_initialization_is_refused() {
    for (init, code, returned) in [
        (INIT.replace("00b4", "0000"), 0x8000_0018, ""),
        (INIT.replace("c0000201", "c0000209"), 0x8000_0010, ""),
        (INIT.replace("000100b4", "000200b4"), 0x8000_0002, ""),
        (format!("{INIT} 8506000180 8506000180"), 0x8000_0008, ""),
        (format!("{INIT} 0777000180"), 0x2e, "83040005 0777000180"),
        (KEEPALIVE.to_owned(), 0x8000_000a, ""),
    ] {
        let mut script = Script::new(settings(WEST));
        script.connect();
        assert_heard(script.say(&init), [&format!("{} {returned}", complaint(code, &init[..4]))]);
        assert!(script.is_closed());
    }
}

#[test]
fn timers_use_the_lower_proposal() {
    let mut script = Script::new(settings(WEST));
    script.open(&INIT.replace("00b4", "001e"));
    script.tick(Duration::from_secs(10));
    assert_heard(script.heard(), [KEEPALIVE]);
    script.tick(Duration::from_secs(20));
    assert_heard(script.heard(), ["0001 0300000a 80000014 000000000000"]);

    let mut script = Script::operational();
    script.speaker.on_datagram(EAST, None, &pdu(&HELLO.replace("002d", "0003")));
    let sent: usize = (0..29).map(|_| (script.tick(Speaker::TICK), hellos(&mut script)).1).sum();
    assert!(sent >= 3, "{sent}");
    script.tick(Speaker::TICK);
    assert_heard(script.heard(), ["0001 0300000a 80000009 000000000000"]);
}

#[test]
fn strangers_get_no_hello_and_no_session() {
    let mut script = Script::new(settings(WEST));
    script.speaker.set_peer(EAST, None);
    script.tick(Duration::ZERO);
    script.speaker.on_datagram(EAST, Some(0), &pdu(LINK_HELLO));
    script.connect();
    assert_heard(script.say(INIT), []);
    assert_eq!((&script.others, script.speaker.neighbors()), (&vec![], vec![]));
    script.tick(Duration::from_secs(5));
    assert_heard(script.heard(), ["0001 0300000a 80000010 000000000000"]);
    assert!(script.is_closed());
}

#[test]
fn a_connection_may_beat_its_hello_and_a_link_session_is_guarded() {
    let mut script = Script::new(settings(WEST));
    script.speaker.set_links(&[0].into());
    script.connection = script.speaker.on_accepted(EAST);
    assert_heard(script.say(INIT), []);
    script.speaker.on_datagram(Ipv4Addr::new(10, 0, 0, 2), Some(0), &pdu(LINK_HELLO));
    assert_eq!(script.heard().len(), 2);
    assert!(script.others.contains(&Action::Gtsm(script.connection, true)));

    // The session outlives the link, and may then take a longer way.
    script.speaker.on_datagram(EAST, None, &pdu(HELLO));
    script.speaker.set_links(&[].into());
    script.heard();
    assert!(script.others.contains(&Action::Gtsm(script.connection, false)) && !script.is_closed());
}

#[test]
fn hellos_do_not_multiply() {
    let mut script = Script::new(settings(WEST));
    let mut sent = 0;
    for round in 0..1000 {
        script.tick(Duration::from_millis(10));
        script.speaker.on_datagram(EAST, None, &pdu(&format!("{HELLO} 04020004 {round:08x}")));
        sent += hellos(&mut script);
    }
    assert!((2..=12).contains(&sent), "{sent} hellos in ten seconds");
}

#[test]
fn the_active_end_backs_off_after_a_refusal_until_the_peer_is_reconfigured() {
    let mut script = Script::new(settings(Ipv4Addr::new(192, 0, 2, 9)));
    let mut attempts = Vec::new();
    for second in 0..400 {
        let sequence = if second < 390 { "" } else { "04020004 00000002" };
        script.speaker.on_datagram(EAST, None, &pdu(&format!("{HELLO} {sequence}")));
        script.heard();
        if let Some(&Action::Connect(connection, EAST)) = script.others.last() {
            attempts.push(second);
            script.connection = connection;
            script.speaker.on_connected(connection);
            assert_eq!(&script.heard()[0][..4], "0200");
            script.say("0001 0300000a80000010000000000000");
        }
        script.tick(Duration::from_secs(1));
    }
    assert_eq!(attempts, [0, 15, 45, 105, 225, 345, 390]);
}

#[test]
fn prefix_labels_are_learned_replaced_withdrawn_and_requested() {
    let mut script = Script::operational();
    let next_hop = Ipv4Addr::new(10, 0, 0, 2);
    let label = |script: &Script| script.speaker.next_hop_labels()(next_hop, EAST.into());
    assert_eq!(label(&script), NextHopLabel::NoNeighbor);
    script.say("0300 01010006 00010a000002");
    script.say(&format!("0400 {PREFIX_FEC} 0200000400000011"));
    let replaced = format!("0403 {PREFIX_FEC} 0200000400000011");
    assert_heard(script.say(&format!("0400 {PREFIX_FEC} 0200000400000012")), [&replaced]);
    assert_heard(script.say(&format!("0402 {PREFIX_FEC} 0200000400000011")), [&replaced]);
    assert_eq!(label(&script), NextHopLabel::Label(Label::constant::<18>()));
    assert_heard(script.say("0402 01000005 0502020001"), ["0403 01000005 0502020001"]);
    assert_eq!(label(&script), NextHopLabel::Missing { peer: Some(EAST) });

    let ours = "01000007 020001180a0900 0200000400000010";
    script.speaker.set_prefixes(&[("10.9.0.0/24".parse().unwrap(), PrefixRole::Transit)].into());
    assert_heard(script.heard(), [&format!("0400 {ours}")]);
    for request in ["0401 01000007 020001180a0900", "0401 01000005 0502020001"] {
        assert_heard(script.say(request), [&format!("0400 {ours} 0600000400000009")]);
    }
    script.speaker.set_prefixes(&BTreeMap::new());
    assert_heard(script.heard(), [&format!("0402 {ours}")]);
}

#[test]
fn pdus_stay_within_the_peers_limit() {
    let mut script = Script::new(settings(WEST));
    script.speaker.set_addresses((0..200).map(Ipv4Addr::from).collect());
    for id in 0..100 {
        script.speaker.set_pseudowire(
            PseudowireHandle(id),
            Some(spec(EAST, id + 1)),
            PseudowireStatus::FORWARDING,
        );
    }
    assert_eq!(script.open(&INIT.replace("00000000c0", "00000100c0")).len(), 104);
    assert!(script.pdus.len() < 40 && script.pdus.iter().all(|pdu| pdu.len() / 2 <= 256));
}

fn conversation() -> Vec<u8> {
    let mapping =
        "0400 01000010 8080050800000007000000640104 05dc 0200000400000063 896a000400000000";
    let generalized =
        "0400 0100001a 81800516 01080000fde800000001 0104c0000202 0104c0000201 0200000400000011";
    [
        INIT,
        KEEPALIVE,
        "0300 01010006 00010a000002",
        mapping,
        generalized,
        "0402 01000005 0502020001",
    ]
    .map(pdu)
    .concat()
}

#[test]
fn a_stream_may_be_split_at_any_byte() {
    let stream = conversation();
    for split in 0..stream.len() {
        let mut script = Script::new(settings(WEST));
        script.configure(spec(EAST, 100));
        script.connect();
        script.speaker.on_bytes(script.connection, &stream[..split]);
        stream[split..]
            .chunks(1 + split % 7)
            .for_each(|piece| script.speaker.on_bytes(script.connection, piece));
        assert_eq!(script.heard().len(), 5);
        assert_eq!((script.view().obstacle, script.view().agreed.unwrap().0.get()), (None, 99));
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn damaged_bytes_end_at_most_the_session(edits in prop::collection::vec((any::<prop::sample::Index>(), any::<u8>()), 1..5)) {
        let mut stream = conversation();
        for (place, byte) in edits {
            *place.get_mut(&mut stream) = byte;
        }
        let mut script = Script::new(settings(WEST));
        script.configure(spec(EAST, 100));
        script.connect();
        script.speaker.on_bytes(script.connection, &stream);
        script.speaker.on_datagram(EAST, None, &stream);
        script.speaker.on_closed(script.connection, "closed");
        script.heard();
        prop_assert_eq!(live_labels(&script.speaker), 0);
        script.connect();
        script.speaker.on_bytes(script.connection, &conversation());
        script.heard();
        prop_assert_eq!(script.view().obstacle, None);
    }
}

#[test]
fn a_session_that_began_unguarded_stays_so_and_targeted_hellos_repeat_the_g_bit() {
    let mut script = Script::operational();
    let flags = |script: &mut Script| {
        script.tick(Duration::from_secs(5));
        script.heard();
        assert!(!script.others.iter().any(|action| matches!(action, Action::Gtsm(..))));
        script.others.iter().find_map(|action| match action {
            Action::TargetedHello(_, hello) => Some(hello[24]),
            _ => None,
        })
    };
    assert_eq!(flags(&mut script), Some(0xc0));
    script.speaker.set_links(&[0].into());
    script.speaker.on_datagram(Ipv4Addr::new(10, 0, 0, 2), Some(0), &pdu(LINK_HELLO));
    assert_eq!(flags(&mut script), Some(0xe0));
}

#[test]
fn only_a_session_that_raced_the_link_hello_may_drop_its_guard() {
    for (age, targeted, dropped) in [(0, true, true), (0, false, false), (3, true, false)] {
        let mut script = Script::new(settings(WEST));
        script.speaker.set_links(&[0].into());
        script.speaker.on_datagram(Ipv4Addr::new(10, 0, 0, 2), Some(0), &pdu(LINK_HELLO));
        if targeted {
            script.speaker.on_datagram(EAST, None, &pdu(HELLO));
        }
        script.tick(Duration::from_secs(age));
        let connection = script.speaker.on_accepted(EAST);
        script.heard();
        assert!(script.others.contains(&Action::Gtsm(connection, true)));
        script.tick(Duration::from_secs(2));
        script.heard();
        assert_eq!(
            script.others.contains(&Action::Gtsm(connection, false)),
            dropped,
            "{age} {targeted}"
        );
    }
}
