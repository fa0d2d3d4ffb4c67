//! Whatever a peer does, labels and memory last.

use std::time::Duration;

use spanwire_model::PseudowireStatus;

use super::{pseudowires::*, script::*, *};

const LABELS_AVAILABLE: &str = "0001 0300000a 0000000f 000000000000";
const OURS: Label = Label::constant::<16>();

#[test]
fn a_label_lost_with_its_session_rests_for_as_long_as_the_peer_may_use_it() {
    let (minute, long) = (Seconds::constant::<60>(), Seconds::constant::<500>());
    let restart = |milliseconds: u32| {
        format!("{INIT} 8503000c 00010000 {milliseconds:08x} {milliseconds:08x}")
    };
    for (settings, init, seconds) in [
        (settings(WEST), INIT.to_owned(), 300),
        (Settings { targeted_hold_time: long, ..settings(WEST) }, INIT.to_owned(), 500),
        (Settings { restart_time: Some(long), ..settings(WEST) }, INIT.to_owned(), 1000),
        (Settings { restart_time: Some(minute), ..settings(WEST) }, restart(400_000), 800),
        (Settings { restart_time: Some(minute), ..settings(WEST) }, restart(u32::MAX), 7200),
    ] {
        let mut script = Script::new(settings);
        script.configure(spec(EAST, 100));
        script.open(&init);
        script.speaker.reset_neighbor(EAST);
        script.tick(Duration::from_secs(seconds - 1));
        assert!(script.speaker.is_label_signalled(OURS), "{seconds}");
        script.tick(Duration::from_secs(1));
        assert!(!script.speaker.is_label_signalled(OURS), "{seconds}");
    }
}

#[test]
fn a_flapping_session_does_not_use_up_the_labels() {
    let label_range = [OURS, Label::constant::<20>()];
    let mut script = Script::new(Settings { label_range, ..settings(WEST) });
    script.configure(spec(EAST, 100));
    for _ in 0..30 {
        assert_eq!(script.open(INIT).len(), 1, "our mapping");
        script.wait(10);
        script.speaker.on_closed(script.connection, "reset");
    }
}

#[test]
fn a_peer_in_a_loop_gets_few_labels_and_is_told_when_there_are_more() {
    let request = format!("0401 {}", fec(1));
    for cause in [vec![format!("0403 {}", fec(1))], vec![mapping(0, 99), about("0402", 0, 99)]] {
        let mut script = up();
        script.wait(1);
        for _ in 0..100 {
            for message in cause.iter().chain([&request]) {
                script.say(message);
            }
        }
        assert_heard(script.say(&request), [&complaint(0x0e, "0401")]);
        assert_eq!(script.view().obstacle, Some(Obstacle::LabelChangesLimited));
        assert!(!script.speaker.is_label_signalled(Label::constant::<24>()));
        assert!(script.wait(31).contains(&LABELS_AVAILABLE.replace(' ', "")));
        script.say(&mapping(1, 99));
        assert_eq!(script.view().obstacle, None);
    }
}

#[test]
fn a_peer_without_labels_is_not_asked_until_it_has_some() {
    let mut script = up();
    script.speaker.restart_sequencing(FIRST);
    script.heard();
    assert_heard(script.say(&format!("0001 0300000a 0000000e {:08x} 0401", script.last_id)), []);
    assert_heard(script.wait(60), []);
    assert_heard(script.say(LABELS_AVAILABLE), [&format!("0401 {}", fec(1))]);
}

#[test]
fn churn_leaves_nothing_behind() {
    let mut script = Script::operational();
    for id in 1..50 {
        script.configure(PseudowireSpec { prefers_control_word: false, ..spec(EAST, id) });
    }
    script.say(&mapping(1, 99));
    script.say(&about("0402", 1, 99));
    script.speaker.set_pseudowire(FIRST, None, PseudowireStatus::FORWARDING);
    script.say("0403 01000005 0580027fff");
    script.wait(31);
    let ledger = script.speaker.parts().3.record_count(LsrId::new(EAST));
    assert_eq!((ledger, live_labels(&script.speaker)), (0, 0));
}

#[test]
fn what_lost_sessions_taught_does_not_pile_up() {
    let mut script =
        Script::new(Settings { restart_time: Some(Seconds::constant::<120>()), ..settings(WEST) });
    for session in 0..3u32 {
        script.open(&format!("{INIT} 8503000c 00010000 0000ea60 0000ea60"));
        for message in 0..10 {
            let list: String =
                (0..1000).map(|host| format!("0a{session:02x}{message:01x}{host:03x}")).collect();
            script.say(&format!("0300 01010fa2 0001 {list}"));
        }
        script.speaker.on_closed(script.connection, "reset");
    }
    assert_eq!(script.speaker.parts().2.stale_addresses(LsrId::new(EAST)), 10_000);
}

#[test]
fn a_link_takes_only_so_many_neighbours_and_few_strangers_may_wait() {
    let mut script = up();
    script.speaker.set_links(&[0].into());
    for host in 0..300 {
        let (address, mut hello) =
            (Ipv4Addr::from(0xcb00_0000 + host), pdu("0100 04000004000f0000"));
        hello[4..8].copy_from_slice(&address.octets());
        script.speaker.on_datagram(address, Some(0), &hello);
        script.speaker.on_accepted(Ipv4Addr::from(0xcc00_0000 + host));
    }
    assert_eq!(
        (script.speaker.neighbor_addresses().len(), script.speaker.parts().0.unclaimed()),
        (257, 64)
    );
    assert_eq!(script.view().obstacle, None);
}
