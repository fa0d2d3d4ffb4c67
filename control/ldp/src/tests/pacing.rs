//! Long work comes in slices. What is counted is what each turn sends and changes, never time.

use std::time::Duration;

use spanwire_model::PseudowireStatus;

use super::{pseudowires::mapping, restarts::init, script::*, *};
use crate::budget::Budget;

/// Enough that work which was not sliced would exceed what a turn may do.
const COUNT: u32 = 5 * 4096;
const GROUP: &str = "01000008 8000050000000007";
const ALL: &str = "01000005 0580027fff";

#[derive(Debug, Default)]
struct Work {
    turns: usize,
    sent: usize,
    changed: usize,
}

/// Takes turns until nothing waits, and checks that each is short.
fn finish(script: &mut Script) -> Work {
    let mut work = Work::default();
    while work.turns == 0 || script.speaker.has_work() {
        script.speaker.take_prefixes_changed();
        let (sent, changed) =
            (script.heard().len(), script.speaker.take_changed_pseudowires().count());
        assert!(sent.max(changed) <= 3 * Budget::SLICE, "{sent} sent and {changed} changed");
        work =
            Work { turns: work.turns + 1, sent: work.sent + sent, changed: work.changed + changed };
    }
    work
}

fn hear(script: &mut Script, messages: impl IntoIterator<Item = String>) -> Work {
    let stream: Vec<u8> = messages.into_iter().flat_map(|message| pdu(&message)).collect();
    script.speaker.on_bytes(script.connection, &stream);
    finish(script)
}

fn count(script: &Script, obstacle: Option<Obstacle>) -> u32 {
    let views = (0..COUNT).map(|index| script.speaker.pseudowire(PseudowireHandle(index)).unwrap());
    views.map(|view| u32::from(view.obstacle == obstacle)).sum()
}

fn status(word: u32, fec: &str) -> String {
    format!("0001 0300000a00000028000000000000 896a0004 {word:08x} {fec}")
}

fn all_up() -> Script {
    let restart_time = Some(Seconds::constant::<120>());
    let mut script = Script::new(Settings { restart_time, ..settings(WEST) });
    script.speaker.pace();
    for index in 0..COUNT {
        let spec = Some(spec(EAST, index + 1));
        script.speaker.set_pseudowire(PseudowireHandle(index), spec, PseudowireStatus::FORWARDING);
    }
    finish(&mut script);
    script.connect();
    assert_eq!(hear(&mut script, [init(0), KEEPALIVE.into()]).sent, COUNT as usize + 2);
    let theirs =
        |id| mapping(1, 100 + id).replace("00000007 00000064", &format!("00000007 {id:08x}"));
    hear(&mut script, (1..=COUNT).map(theirs));
    assert_eq!(count(&script, None), COUNT);
    script
}

#[test]
fn a_flood_of_group_statuses_costs_one_pass() {
    let mut script = all_up();
    let flood = (1..=200).map(|round| status(round % 2 * 4 + 2, GROUP));
    let first = status(0, "0100000c 80800504 00000007 00000001");
    let work = hear(&mut script, flood.chain([first]));
    assert!(
        work.turns <= 6 && (COUNT as usize..=COUNT as usize + 1).contains(&work.changed),
        "{work:?}"
    );
    assert_eq!(count(&script, Some(Obstacle::RemoteFault(PseudowireStatus(2)))), COUNT - 1);
    assert_eq!(script.view().obstacle, None, "the later message wins");
}

#[test]
fn wildcards_are_sliced_and_the_next_message_waits_for_them() {
    let mut script = all_up();
    assert_eq!(hear(&mut script, [format!("0401 {ALL}")]).sent, COUNT as usize);
    hear(&mut script, [status(2, ALL)]);
    assert_eq!(count(&script, Some(Obstacle::RemoteFault(PseudowireStatus(2)))), COUNT);
    hear(&mut script, [format!("0402 {GROUP}"), mapping(1, 99)]);
    assert_eq!(count(&script, Some(Obstacle::RemoteWithdrawn)), COUNT - 1);
    assert_eq!(count(&script, None), 1);
    hear(&mut script, ["0403 01000001 01".to_owned()]);
    assert_eq!(live_labels(&script.speaker), 0);
}

#[test]
fn a_session_ends_in_slices_and_held_pseudowires_never_waver() {
    let mut script = all_up();
    script.speaker.on_closed(script.connection, "reset");
    assert!(script.speaker.has_work());
    assert_eq!(count(&script, None), COUNT);
    script.speaker.set_pseudowire(PseudowireHandle(COUNT - 1), None, PseudowireStatus::FORWARDING);
    script.speaker.set_pseudowire(
        PseudowireHandle(COUNT - 1),
        Some(spec(EAST, COUNT)),
        PseudowireStatus::FORWARDING,
    );
    assert!(finish(&mut script).changed >= COUNT as usize);
    assert_eq!(count(&script, None), COUNT - 1);
    script.tick(Duration::from_secs(60));
    finish(&mut script);
    assert_eq!(count(&script, Some(Obstacle::NoSession)), COUNT);
    assert_eq!(live_labels(&script.speaker), 0);
}

#[test]
fn prefixes_are_sent_in_slices() {
    let mut script = Script::operational();
    script.speaker.pace();
    let prefixes = (0..COUNT).map(|host| (Ipv4Addr::from(host).into(), PrefixRole::Transit));
    script.speaker.set_prefixes(&prefixes.collect());
    assert_eq!(finish(&mut script).sent, COUNT as usize);
    assert_eq!(hear(&mut script, ["0401 01000005 0502020001".to_owned()]).sent, COUNT as usize);
    script.speaker.set_prefixes(&Default::default());
    assert_eq!(finish(&mut script).sent, COUNT as usize);
}

#[test]
fn the_drivers_absence_is_not_held_against_a_peer() {
    let mut script = Script::operational();
    script.speaker.pace();
    script.tick(Duration::from_secs(1000));
    for _ in 0..43 {
        script.tick(Duration::from_secs(1));
    }
    assert_heard(script.heard(), [KEEPALIVE]);
    script.tick(Duration::from_secs(1));
    assert_heard(script.heard(), ["0001 0300000a 80000009 000000000000"]);
}
