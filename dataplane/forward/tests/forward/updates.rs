//! Changing the tables under the workers.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};

use spanwire_forward::*;
use spanwire_model::{DropReason::*, PseudowireType::Ethernet, *};

use crate::rig::*;

const FRAME: &str = "020000000022 020000000011 0800";

fn sequenced() -> PseudowireSpec {
    PseudowireSpec { sequencing: true, ..spec(Ethernet, Circuit::Port) }
}

fn numbered(number: u16) -> Vec<Outcome> {
    sent(CORE, &format!("{OUT} 000c81ff 0000{number:04x} {FRAME}"))
}

#[test]
fn numbering_outlasts_everything_but_a_new_mapping_and_counts_outlast_that_too() {
    let mut rig = Rig::with(sequenced());
    assert_eq!(rig.receive(CUSTOMER, FRAME), numbered(1));
    rig.set(sequenced());
    assert_eq!(rig.receive(CUSTOMER, FRAME), numbered(2));
    rig.set(PseudowireSpec { forwarding: false, ..sequenced() });
    assert_eq!(rig.receive(CUSTOMER, FRAME), dropped(PseudowireDown));
    // A new entry keeps clear of what a worker may yet send with the old, but only once.
    rig.set(PseudowireSpec { mtu: Mtu::MIN, ..sequenced() });
    rig.set(PseudowireSpec { mtu: Mtu::MAX, local_label: Some(label(101)), ..sequenced() });
    assert_eq!(rig.receive(CUSTOMER, FRAME), numbered(3 + 4096));
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 000641ff 00000000 {FRAME}")),
        dropped(UnknownLabel)
    );
    rig.set(PseudowireSpec { mapping_serial: 1, ..sequenced() });
    assert_eq!(rig.receive(CUSTOMER, FRAME), numbered(1));
    rig.forwarders.clear();
    for _ in 0..4 {
        rig.tables.tidy();
        assert_eq!((rig.counters().tx_packets, rig.counters().drops[&PseudowireDown]), (4, 1));
    }
}

#[test]
fn only_a_pseudowire_with_state_is_handed_to_its_owner() {
    let mut rig = Rig::with(sequenced());
    for (port, frame) in
        [(CUSTOMER, bytes(FRAME)), (CORE, bytes(&format!("{IN} 000641ff 00000001 {FRAME}")))]
    {
        assert_eq!(rig.receive_on(1, port, &frame), [Outcome::HandedOver(0, hex::encode(&frame))]);
    }
    rig.set(spec(Ethernet, Circuit::Port));
    for worker in 0..2 {
        assert_eq!(rig.receive_on(worker, CUSTOMER, &bytes(FRAME)), numbered(0));
    }
    assert_eq!(rig.counters().tx_packets, 2);
}

#[test]
fn a_tunnel_moves_goes_and_returns_without_touching_its_pseudowires() {
    let mut rig = Rig::with(sequenced());
    rig.tables.remove_tunnel(PEER);
    rig.tables.tidy();
    assert_eq!(rig.receive(CUSTOMER, FRAME), dropped(NoTunnel));
    rig.tunnel(Carrier::Mpls, &[]);
    assert_eq!(rig.receive(CUSTOMER, FRAME), numbered(1));
    rig.tables.set_port_link(CORE, PortLink { mac: MacAddress([4; 6]), mtu: 1500 });
    let expected = format!("020000000002 040404040404 8847 000c81ff 00000002 {FRAME}");
    assert_eq!(rig.receive(CUSTOMER, FRAME), sent(CORE, &expected));
}

#[test]
fn a_removal_spares_whoever_took_over_the_label_and_circuit() {
    let mut rig = Rig::with(sequenced());
    rig.tables.set_pseudowire(&name("renamed"), sequenced()).unwrap();
    rig.tables.remove_pseudowire(&name("pw"));
    assert_eq!(rig.tables.pseudowire_counters("pw"), None);
    assert_eq!(rig.receive(CUSTOMER, FRAME), numbered(1));
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 000641ff 00000001 {FRAME}")),
        sent(CUSTOMER, FRAME)
    );
}

#[test]
fn updates_that_do_not_fit_the_ports_are_refused() {
    let mut rig = Rig::new(Media::Ethernet);
    for spec in [
        PseudowireSpec { port: CORE, ..sequenced() },
        PseudowireSpec { port: 200, ..sequenced() },
        PseudowireSpec { local_label: Some(Label::EXPLICIT_NULL), ..sequenced() },
        PseudowireSpec { remote_label: None, ..sequenced() },
    ] {
        assert!(rig.tables.set_pseudowire(&name("pw"), spec).is_err());
    }
    for paths in [vec![(hop(CUSTOMER), vec![])], vec![(hop(CORE), vec![label(16); 13])]] {
        assert!(rig.tables.set_tunnel(PEER, TunnelSpec { carrier: Carrier::Mpls, paths }).is_err());
    }
    assert!(rig.tables.set_label(Label::EXPLICIT_NULL, LabelAction::Pop).is_err());
}

/// Under valgrind or a sanitizer, this also finds an entry that is freed too early.
#[test]
fn a_reader_sees_whole_entries_and_loses_no_count_while_they_are_replaced() {
    let mut rig = Rig::with(spec(Ethernet, Circuit::Port));
    rig.forwarders.clear();
    let (tables, done) = (rig.tables.workers()[0].clone(), AtomicBool::new(false));
    let forwarded = std::thread::scope(|scope| {
        let reader = scope.spawn(|| {
            let (mut forwarder, mut output) = (Forwarder::new(tables), Recorder::default());
            let allowed = ["000c81ff", "000c91ff"]
                .map(|label| sent(CORE, &format!("{OUT} {label} 00000000 {FRAME}")));
            let mut count = 0;
            while !done.load(Relaxed) {
                forwarder.rest();
                forwarder.forward(
                    CUSTOMER,
                    &mut Burst::from_iter([Frame::new(&bytes(FRAME))]),
                    &mut output,
                );
                assert!(allowed.contains(&std::mem::take(&mut output.outcomes)));
                count += 1;
            }
            count
        });
        for round in 0..5000 {
            let remote_label = Some(label(200 + round % 2));
            rig.set(PseudowireSpec { remote_label, ..spec(Ethernet, Circuit::Port) });
            rig.tunnel(Carrier::Mpls, &[]);
            rig.tables.tidy();
        }
        done.store(true, Relaxed);
        reader.join().unwrap()
    });
    assert_eq!(rig.counters().tx_packets, forwarded);
}

/// For valgrind too: every kind of slot is emptied and filled under two readers.
#[test]
fn readers_see_a_whole_entry_or_none_while_entries_come_and_go() {
    let mut rig = Rig::new(Media::Ethernet);
    rig.forwarders.clear();
    let (done, forwarded) = (AtomicBool::new(false), AtomicUsize::new(0));
    let cases = [
        (CUSTOMER, FRAME.to_owned(), numbered(0)),
        (CORE, format!("{IN} 000641ff 00000000 {FRAME}"), sent(CUSTOMER, FRAME)),
        (
            CORE,
            format!("{IN} 00011140 {PING}"),
            sent(OTHER_CORE, &format!("{OUT} 0001213f {PING}")),
        ),
    ];
    let read = |tables| {
        let (mut forwarder, mut output) = (Forwarder::new(tables), Recorder::default());
        for (port, frame, expected) in cases.iter().cycle().take_while(|_| !done.load(Relaxed)) {
            forwarder.rest();
            let mut frame = Frame::new(&bytes(frame));
            frame.yields = true;
            forwarder.forward(*port, &mut Burst::from_iter([frame]), &mut output);
            forwarded.fetch_add(output.outcomes.len(), Relaxed);
            assert!(output.outcomes.drain(..).all(|outcome| outcome == expected[0]));
        }
    };
    std::thread::scope(|scope| {
        let readers = [0, 1].map(|worker| {
            let tables = rig.tables.workers()[worker].clone();
            scope.spawn(|| read(tables))
        });
        let mut rounds = 0;
        while (rounds < 200 || forwarded.load(Relaxed) < 1000)
            && !readers.iter().any(|reader| reader.is_finished())
        {
            rig.set(spec(Ethernet, Circuit::Port));
            rig.tunnel(Carrier::Mpls, &[]);
            let onward = vec![(hop(OTHER_CORE), Onward::Label(label(18)))];
            rig.tables.set_label(label(17), LabelAction::Transit(onward)).unwrap();
            (0..rounds % 16).for_each(|_| std::thread::yield_now());
            rig.tables.remove_pseudowire(&name("pw"));
            rig.tables.remove_tunnel(PEER);
            rig.tables.remove_label(label(17));
            (0..3).for_each(|_| rig.tables.tidy());
            rounds += 1;
        }
        done.store(true, Relaxed);
    });
}

#[test]
fn edits_while_sequencing_is_off_use_up_no_numbers() {
    let mut rig = Rig::new(Media::Ethernet);
    for mtu in 1500..1508 {
        rig.set(PseudowireSpec { mtu: Mtu::new(mtu).unwrap(), ..spec(Ethernet, Circuit::Port) });
        assert_eq!(rig.receive(CUSTOMER, FRAME), numbered(0));
    }
    rig.set(sequenced());
    assert_eq!(rig.receive(CUSTOMER, FRAME), numbered(1));
}

#[test]
fn the_rest_of_a_port_cannot_reach_a_vlan_behind_priority_tags() {
    let vlan = Circuit::Vlan(VlanId::new(200).unwrap());
    let other = PseudowireSpec { local_label: Some(label(101)), ..spec(Ethernet, vlan) };
    for (kind, carried) in [(Ethernet, ""), (PseudowireType::EthernetVlan, "81000001")] {
        let mut rig = Rig::with(spec(kind, Circuit::Port));
        rig.tables.set_pseudowire(&name("other"), other.clone()).unwrap();
        for (tags, foreign) in [
            ("81000000 810000c8".to_owned(), true),
            ("88a8e000 91000000 8100a0c8".to_owned(), true),
            ("81000000".repeat(20) + "810000c8", true),
            ("81000000 810000c9".to_owned(), false),
            ("810000c9 810000c8".to_owned(), false),
            ("81000000 0800 00c8".to_owned(), false),
        ] {
            let frame = |carried| format!("020000000022 020000000011 {carried} {tags} 0800 {PING}");
            let outcome = rig.receive(CORE, &format!("{IN} 000641ff 00000000 {}", frame(carried)));
            let expected =
                if foreign { dropped(ForeignCircuit) } else { sent(CUSTOMER, &frame("")) };
            assert_eq!(outcome, expected, "{tags}");
        }
    }
}

#[test]
fn the_rest_of_a_frame_relay_port_sends_only_addresses_that_can_be_judged() {
    let mut rig = Rig::with(spec(PseudowireType::FrameRelayPort, Circuit::Port));
    // DLCI 100 in three bytes, the last of which is marked as control and not as address.
    let packet = format!("{IN} 000641ff 00090000 184003 03cc");
    assert_eq!(rig.receive(CORE, &packet), dropped(BadAddress));
}
