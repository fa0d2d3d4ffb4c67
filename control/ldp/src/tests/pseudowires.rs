//! Pseudowire signalling, against a script.

use spanwire_model::PseudowireStatus;

use super::{script::*, *};

const STATUS_0: &str = "896a000400000000";
const FORWARD_129: &str = "0100001a 81800516 01080000fde800000001 0104c0000201 0104c0000202";
const BACKWARD_129: &str = "0100001a 81800516 01080000fde800000001 0104c0000202 0104c0000201";

/// PW 100, Ethernet, group 7, as in any message but a mapping.
pub(super) fn fec(c_bit: u8) -> String {
    format!("0100000c 80{:x}005 04 00000007 00000064", c_bit * 8)
}

pub(super) fn label(label: u32) -> String {
    format!("02000004 {label:08x}")
}

/// Without the PW Status TLV.
pub(super) fn bare_mapping(c_bit: u8, value: u32) -> String {
    format!("0400 01000010 80{:x}005 08 00000007 00000064 010405dc {}", c_bit * 8, label(value))
}

pub(super) fn mapping(c_bit: u8, value: u32) -> String {
    format!("{} {STATUS_0}", bare_mapping(c_bit, value))
}

pub(super) fn about(verb: &str, c_bit: u8, value: u32) -> String {
    format!("{verb} {} {}", fec(c_bit), label(value))
}

fn status(word: u32, fec: &str) -> String {
    format!("0001 0300000a00000028000000000000 896a0004 {word:08x} {fec}")
}

/// Our label is 16 and the peer's is 99.
pub(super) fn up() -> Script {
    let mut script = Script::operational();
    assert_heard(script.configure(spec(EAST, 100)), [&mapping(1, 16)]);
    assert_heard(script.say(&mapping(1, 99)), []);
    assert_eq!(script.view().obstacle, None);
    script
}

fn generalized(passive: bool) -> PseudowireSpec {
    let [source, target] = ["192.0.2.1", "192.0.2.2"].map(|end| end.parse().unwrap());
    PseudowireSpec {
        identity: Identity::generalized("65000:1".parse().ok(), source, target),
        passive,
        ..spec(EAST, 1)
    }
}

#[test]
fn a_mapping_and_status_from_before_the_configuration_apply() {
    let mut script = Script::operational();
    script.say("0400 0100001c 80000514 00000000 00000064 010405dc 7704abcd 030461ff 0c040302 0200000400000063 896a000400000000");
    script.say(&status(6, &fec(0)));
    assert_heard(script.configure(spec(EAST, 100)), [&mapping(0, 16)]);
    assert_eq!(script.view().obstacle, Some(Obstacle::RemoteFault(PseudowireStatus::CIRCUIT_DOWN)));
    assert_eq!(
        script.view().remote.unwrap().parameters.description.as_deref(),
        Some(&b"a\xff"[..])
    );
    assert_heard(script.say(&status(0, &fec(1))), []);
    assert_eq!(script.view().obstacle, None);
}

#[test]
fn a_peer_that_discarded_our_early_mapping_gets_it_again() {
    let mut script = Script::operational();
    script.configure(spec(EAST, 100));
    script.wait(3);
    assert_heard(script.say(&mapping(1, 99)), [&mapping(1, 16)]);
    script.wait(3);
    assert_heard(script.say(&mapping(1, 99)), []);

    assert_heard(script.say(&about("0403", 1, 16)), []);
    assert_eq!(script.view().obstacle, Some(Obstacle::ReleasedByPeer(Code::SUCCESS)));
    assert_heard(script.say(&mapping(1, 99)), [&mapping(1, 17)]);
}

#[test]
fn a_wrong_c_bit_is_withdrawn_in_either_dialect_and_a_late_release_spares_the_new_label() {
    for (legacy_status_codes, code) in [(false, "00000025"), (true, "20000002")] {
        let mut script = Script::operational();
        script
            .speaker
            .set_peer(EAST, Some(PeerOptions { legacy_status_codes, ..PeerOptions::default() }));
        script.configure(spec(EAST, 100));
        let wrong = format!("8300000a {code} 00000009 0400");
        assert_heard(
            script.say(&mapping(0, 99)),
            [&format!("{} {wrong}", about("0402", 1, 16)), &mapping(0, 17)],
        );
        assert_heard(script.say(&format!("0403 {}", fec(1))), []);
        assert_eq!((script.view().obstacle, script.view().local.control_word), (None, false));

        let mut script = Script::operational();
        script.configure(PseudowireSpec { prefers_control_word: false, ..spec(EAST, 100) });
        assert_heard(script.say(&mapping(1, 99)), []);
        assert_eq!(script.view().obstacle, Some(Obstacle::Negotiating));
        assert_heard(
            script.say(&format!("{} {wrong}", about("0402", 1, 99))),
            [&about("0403", 1, 99)],
        );
        assert_heard(script.say(&mapping(0, 98)), []);
        assert_eq!(script.view().obstacle, None);
    }
}

fn renegotiating() -> Script {
    let mut script = Script::operational();
    script.configure(PseudowireSpec { prefers_control_word: false, ..spec(EAST, 100) });
    script.say(&mapping(0, 99));
    assert_heard(script.configure(spec(EAST, 100)), [&about("0402", 0, 16), &about("0403", 0, 99)]);
    assert_heard(script.say(&about("0403", 0, 16)), [&format!("0401 {}", fec(1))]);
    script
}

#[test]
fn preferring_the_control_word_renegotiates() {
    let mut script = renegotiating();
    assert_heard(
        script.say(&format!("{} 06000004 {:08x}", mapping(1, 98), script.last_id)),
        [&mapping(1, 17)],
    );
    assert_eq!(script.view().obstacle, None);

    let mut script = renegotiating();
    assert_heard(script.wait(5), [&mapping(1, 17)]);

    let mut script = renegotiating();
    script.say(&format!(
        "0400 01000008 8000050000000000 {} 06000004 {:08x}",
        label(99),
        script.last_id
    ));
    assert!(script.is_closed(), "a peer that answers as FRR does can only start again");
}

#[test]
fn the_other_end_of_a_renegotiation_returns_to_its_preference() {
    let mut script = Script::operational();
    script.say(&mapping(0, 99));
    script.configure(spec(EAST, 100));
    script.say(&about("0403", 0, 16));
    script.say(&about("0402", 0, 99));
    assert_heard(
        script.say(&format!("0401 {}", fec(1))),
        [&format!("{} 0600000400000009", mapping(1, 17))],
    );
    assert_heard(
        script.say("0401 0100000c 80800504 00000007 00000065"),
        [&complaint(0x0d, "0401")],
    );
}

#[test]
fn an_mtu_mismatch_shows_both_values_unless_it_is_ignored() {
    let mut script = Script::operational();
    script.configure(spec(EAST, 100));
    assert_heard(script.say(&mapping(1, 99).replace("05dc", "05ea")), [&status(1, &fec(1))]);
    assert_eq!(script.view().obstacle, Some(Obstacle::MtuMismatch { local: 1500, remote: 1514 }));
    assert_heard(
        script.configure(PseudowireSpec { ignore_mtu_mismatch: true, ..spec(EAST, 100) }),
        [&status(0, &fec(1))],
    );
    assert_eq!(script.view().obstacle, None);
}

#[test]
fn another_type_under_the_same_id_is_named() {
    let mut script = Script::operational();
    script.configure(spec(EAST, 100));
    script.say(&mapping(1, 99).replace("808005", "808004"));
    assert_eq!(script.view().obstacle, Some(Obstacle::TypeMismatch(4)));
}

pub(super) fn set_status(
    script: &mut Script,
    handles: u32,
    status: PseudowireStatus,
) -> Vec<String> {
    (0..handles)
        .for_each(|handle| script.speaker.set_pseudowire_status(PseudowireHandle(handle), status));
    script.heard()
}

#[test]
fn faults_go_by_status_or_by_withdrawal_and_are_never_echoed() {
    let mut script = up();
    assert_heard(set_status(&mut script, 1, PseudowireStatus::CIRCUIT_DOWN), [&status(6, &fec(1))]);
    assert_heard(script.say(&status(1, &fec(1))), []);
    assert_heard(script.say(&bare_mapping(1, 99)), [&about("0402", 1, 16)]);
    assert_heard(script.say(&format!("0401 {}", fec(1))), [&complaint(0x0d, "0401")]);
    assert_heard(set_status(&mut script, 1, PseudowireStatus::FORWARDING), [&mapping(1, 17)]);
    assert_heard(script.say(&about("0402", 1, 99)), [&about("0403", 1, 99)]);
    assert_eq!(script.view().obstacle, Some(Obstacle::RemoteWithdrawn));
}

#[test]
fn wildcards_are_always_accepted() {
    let (ours, other) = ("01000008 8000050000000007", "01000008 8000050000000008");
    for (fec, hits) in [
        (ours, true),
        (other, false),
        ("01000005 0580027fff", true),
        ("01000005 0580020004", false),
    ] {
        let mut script = up();
        script.say(&status(2, fec));
        assert_eq!(script.view().obstacle.is_some(), hits, "{fec}");
        assert_heard(script.say(&format!("0402 {fec}")), [&format!("0403 {fec}")]);
        assert_eq!(script.view().remote.is_none(), hits, "{fec}");
    }
    let mut script = up();
    assert_heard(
        script.say("0401 01000005 0580027fff"),
        [&format!("{} 0600000400000009", mapping(1, 16))],
    );
    script.say(&format!("0402 01000001 01 {}", label(98)));
    assert_eq!(script.view().obstacle, None);
    script.say("0402 01000001 01");
    script.say("0403 01000001 01");
    assert_eq!((script.view().local.label, script.view().remote), (None, None));
}

#[test]
fn a_group_wildcard_is_sent_only_when_asked_for_and_true_of_the_whole_group() {
    let group = "01000008 8000050000000007";
    for status_tlv in [true, false] {
        let mut script = Script::operational();
        script
            .speaker
            .set_peer(EAST, Some(PeerOptions { group_wildcards: true, ..PeerOptions::default() }));
        for id in 0..3 {
            let spec = PseudowireSpec { status_tlv, ..spec(EAST, 100 + id) };
            script.speaker.set_pseudowire(
                PseudowireHandle(id),
                Some(spec),
                PseudowireStatus::FORWARDING,
            );
        }
        script.heard();
        let expected = if status_tlv { status(6, group) } else { format!("0402 {group}") };
        assert_heard(set_status(&mut script, 3, PseudowireStatus::CIRCUIT_DOWN), [&expected]);
        set_status(&mut script, 3, PseudowireStatus::FORWARDING);
        if !status_tlv {
            script.say(&format!("0403 {group}"));
        }
        assert_eq!(live_labels(&script.speaker), 3);
        let fourth = PseudowireSpec { status_tlv, ..spec(EAST, 103) };
        script.speaker.set_pseudowire(
            PseudowireHandle(3),
            Some(fourth),
            PseudowireStatus::FORWARDING,
        );
        script.heard();
        assert_eq!(set_status(&mut script, 3, PseudowireStatus::CIRCUIT_DOWN).len(), 3);
        let last = set_status(&mut script, 4, PseudowireStatus::CIRCUIT_DOWN);
        assert!(last.len() == 1 && last[0].contains("0000000700000067"), "too few for a wildcard");
    }
}

#[test]
fn fec_129_waits_answers_swapped_and_refuses_what_it_does_not_know() {
    let tail = format!("096b0004010405dc 096c000400000007 {STATUS_0}");
    let theirs = format!("0400 {BACKWARD_129} {} {tail}", label(99));
    let ours = format!("0400 {FORWARD_129} {} {tail}", label(16));
    let mut script = Script::operational();
    assert_heard(script.configure(generalized(true)), []);
    assert_heard(script.say(&theirs), [&ours]);
    assert_eq!(script.view().obstacle, None);
    script.say("0402 01000004 81000500 096c000400000007");
    assert_eq!(script.view().obstacle, Some(Obstacle::RemoteWithdrawn));

    let refusal = |fec: &str, code: &str| {
        format!("0403 {fec} {} 096c000400000007 8300000a {code} 00000009 0400", label(99))
    };
    let mut script = Script::operational();
    assert_heard(script.say(&theirs), [&refusal(BACKWARD_129, "00000029")]);
    assert_heard(
        script.configure(generalized(true)),
        [&format!("0401 {BACKWARD_129} 096c000400000007")],
    );
    assert_heard(script.wait(5), [&ours]);
    let other_type = |text: &str| text.replace("818005", "818004");
    assert_heard(
        script.say(&other_type(&theirs)),
        [&refusal(&other_type(BACKWARD_129), "0000002a")],
    );
    script.say(&theirs.replace("818005", "81ffff"));
    assert_eq!(script.view().obstacle, None, "the peer may leave the type to us");
}

#[test]
fn restarting_the_numbering_releases_and_requests() {
    let mut script = up();
    let before = script.view().agreed.unwrap();
    assert!(script.speaker.restart_sequencing(FIRST));
    assert_heard(script.heard(), [&about("0403", 1, 99), &format!("0401 {}", fec(1))]);
    assert_eq!(script.view().agreed, None);
    script.say(&mapping(1, 99));
    let after = script.view().agreed.unwrap();
    assert!(before.0 == after.0 && before.1 != after.1);
}

#[test]
fn a_label_rests_before_reuse_and_is_freed_even_if_never_released() {
    let mut script =
        Script::new(Settings { label_range: [Label::FIRST_UNRESERVED; 2], ..settings(WEST) });
    script.open(INIT);
    script.configure(spec(EAST, 100));
    let changed = PseudowireSpec { status_tlv: false, ..spec(EAST, 100) };
    assert_heard(script.configure(changed), [&about("0402", 1, 16)]);
    assert_eq!(script.view().obstacle, Some(Obstacle::LabelsExhausted));
    script.say(&about("0403", 1, 16));
    assert_heard(script.wait(29), []);
    assert_heard(script.wait(1), [&bare_mapping(1, 16)]);

    script.configure(spec(EAST, 100));
    assert_heard(script.wait(320), []);
    assert_heard(script.wait(50), [&mapping(1, 16)]);
}

#[test]
fn a_peer_that_withdrew_and_maps_again_gets_our_mapping_again() {
    let mut script = up();
    script.wait(3);
    script.say(&about("0402", 1, 99));
    assert_heard(script.say(&mapping(1, 98)), [&mapping(1, 16)]);
}

#[test]
fn each_release_without_a_label_answers_one_withdrawal() {
    let mut script = up();
    script.say(&bare_mapping(1, 99));
    for status in [PseudowireStatus::CIRCUIT_DOWN, PseudowireStatus::FORWARDING].repeat(2) {
        set_status(&mut script, 1, status);
    }
    for live in [2, 1] {
        script.say(&format!("0403 {}", fec(1)));
        assert_eq!((live_labels(&script.speaker), script.view().obstacle), (live, None));
    }
}

#[test]
fn what_stands_beside_a_wildcard_is_ignored() {
    let group = "01000008 8000050000000007";
    for (withdrawal, release) in [
        (format!("{group} {}", label(5000)), group),
        ("0100000e 02000120c0000202 0580027fff 77".to_owned(), "01000005 0580027fff"),
    ] {
        let mut script = up();
        assert_heard(script.say(&format!("0402 {withdrawal}")), [&format!("0403 {release}")]);
        assert_eq!(script.view().obstacle, Some(Obstacle::RemoteWithdrawn));
    }
}

#[test]
fn a_wildcard_follows_a_mapping_into_its_new_group() {
    let mut script = up();
    script.say(&mapping(1, 99).replace("00000007", "00000008"));
    for (group, hits) in [(7, false), (8, true)] {
        script.say(&format!("0402 01000008 80000500 {group:08x}"));
        assert_eq!(script.view().remote.is_none(), hits);
    }
}

#[test]
fn after_the_peers_release_disabling_and_enabling_advertises_again() {
    let mut script = up();
    script.say(&about("0403", 1, 16));
    assert_heard(script.configure(PseudowireSpec { enabled: false, ..spec(EAST, 100) }), []);
    assert_heard(script.configure(spec(EAST, 100)), [&mapping(1, 17)]);
    assert_eq!(script.view().obstacle, None);
}
