//! Graceful restart, against a script.

use std::time::Duration;

use spanwire_model::PseudowireStatus;

use super::{pseudowires::mapping, script::*, *};

const END_OF_PSEUDOWIRES: &str = "0001 0300000a0000002f000000000000 01000005 0580027fff";

pub(super) fn graceful() -> Script {
    Script::new(Settings { restart_time: Some(Seconds::constant::<120>()), ..settings(WEST) })
}

/// Asks for 60 seconds to reconnect.
pub(super) fn init(recovery_milliseconds: u32) -> String {
    format!("{INIT} 8503000c 00010000 0000ea60 {recovery_milliseconds:08x}")
}

pub(super) fn helping() -> Script {
    let mut script = graceful();
    script.configure(spec(EAST, 100));
    script.open(&init(0));
    script.say(&mapping(1, 99));
    script.speaker.on_closed(script.connection, "reset");
    script.heard();
    assert_eq!((script.view().obstacle, script.view().held), (None, true));
    script
}

#[test]
fn the_helper_keeps_both_labels_and_the_numbering() {
    let mut script = helping();
    let before = script.view().agreed;
    script.connect();
    assert!(script.say(&init(30_000))[0].ends_with("8503000c000100000001d4c00001d4c0"));
    assert_heard(script.say(KEEPALIVE), [&mapping(1, 16)]);
    script.say(&mapping(1, 99));
    script.wait(200);
    assert_eq!((script.view().agreed, script.view().held), (before, false));
}

#[test]
fn held_labels_go_when_nobody_reclaims_them() {
    let mut script = helping();
    script.tick(Duration::from_secs(59));
    assert_eq!(script.view().obstacle, None);
    script.tick(Duration::from_secs(1));
    assert_eq!(
        (script.view().obstacle, script.view().local.label),
        (Some(Obstacle::NoSession), None)
    );

    for init in [init(0), INIT.to_owned()] {
        let mut script = helping();
        assert_heard(script.open(&init), [&mapping(1, 17)]);
        assert_eq!(script.view().obstacle, Some(Obstacle::NoRemoteLabel));
    }
    for ends_by_saying_so in [true, false] {
        let mut script = helping();
        script.open(&init(30_000));
        script.wait(29);
        assert_eq!(script.view().obstacle, None);
        let _ = if ends_by_saying_so { script.say(END_OF_PSEUDOWIRES) } else { script.wait(1) };
        assert_eq!(script.view().obstacle, Some(Obstacle::NoRemoteLabel));
    }
}

#[test]
fn a_shutdown_is_not_a_restart() {
    let mut script = helping();
    script.open(&init(30_000));
    script.say("0001 0300000a8000000a000000000000");
    assert_eq!(script.view().obstacle, Some(Obstacle::NoSession));
}

#[test]
fn the_restarting_router_advertises_the_labels_that_it_finds() {
    let mut script = graceful();
    assert!(script.speaker.begin_recovery());
    script.speaker.set_pseudowire(FIRST, Some(spec(EAST, 100)), PseudowireStatus::FORWARDING);
    let (local_label, remote_label) = (Label::constant::<500>(), Label::constant::<99>());
    let parameters = Parameters::default();
    let restored = Restored {
        local_label,
        remote_label,
        control_word: true,
        mapping_serial: 7,
        parameters,
        forwarding: true,
    };
    assert!(script.speaker.restore_pseudowire(FIRST, restored));
    assert_eq!(script.view().agreed, Some((remote_label, 7)));
    assert_heard(script.open(&init(30_000)), [&mapping(1, 500)]);
    script.say(&mapping(1, 99));
    assert_eq!((script.view().agreed, script.view().held), (Some((remote_label, 7)), false));

    script.speaker.shut_down(true);
    assert_heard(script.heard(), []);
    assert!(script.is_closed());
}

#[test]
fn a_stop_gives_up_only_the_labels_of_peers_without_graceful_restart() {
    for (init, lacks) in [(INIT.to_owned(), true), (init(0), false)] {
        let mut script = graceful();
        script.configure(spec(EAST, 100));
        script.open(&init);
        script.say("0300 01010006 0001 0a000002");
        script.say(&mapping(1, 99));
        assert_eq!(script.speaker.lacks_graceful_restart(EAST), lacks);
        let next_hops = script.speaker.next_hops_without_graceful_restart();
        assert_eq!(next_hops.contains(&Ipv4Addr::new(10, 0, 0, 2)), lacks);

        script.speaker.close_sessions_without_graceful_restart();
        assert_eq!(script.view().agreed.is_none(), lacks);
        let shutdown = "0001 0300000a8000000a000000000000".replace(' ', "");
        assert_eq!(script.heard(), Vec::from_iter(lacks.then_some(shutdown)));
    }
}
