//! Starting sequence numbers again once the dataplane has lost them.

use spanwire_model::PseudowireStatus;

use super::{
    pair::Pair,
    pseudowires::{about, fec, mapping, up},
    restarts::{graceful, helping, init},
    script::*,
    *,
};

fn request() -> String {
    format!("0401 {}", fec(1))
}

#[test]
fn both_labels_are_exchanged_for_new_ones() {
    let mut script = up();
    script.speaker.forget_numbering(FIRST);
    assert_heard(
        script.heard(),
        [&about("0402", 1, 16), &about("0403", 1, 99), &request(), &mapping(1, 17)],
    );
    assert_eq!(script.view().agreed, None);
    assert_heard(script.say(&mapping(1, 98)), []);
    assert_eq!(script.view().obstacle, None);
}

#[test]
fn the_last_label_is_not_given_up_for_it() {
    let label_range = [Label::FIRST_UNRESERVED; 2];
    let mut script = Script::new(Settings { label_range, ..settings(WEST) });
    script.open(INIT);
    script.configure(spec(EAST, 100));
    script.say(&mapping(1, 99));
    script.speaker.forget_numbering(FIRST);
    assert_heard(script.heard(), [&about("0403", 1, 99), &request()]);
}

#[test]
fn after_a_cold_start_only_a_peer_that_kept_its_state_is_asked_again() {
    for (init, kept) in [(init(30_000), true), (init(0), false), (INIT.to_owned(), false)] {
        let mut script = graceful();
        script.configure(spec(EAST, 100));
        script.speaker.forget_numbering(FIRST);
        assert_heard(script.open(&init), [&mapping(1, 16)]);
        if kept {
            assert_heard(script.say(&mapping(1, 99)), [&about("0403", 1, 99), &request()]);
            assert_eq!(script.view().agreed, None);
        }
        assert_heard(script.say(&mapping(1, 99)), []);
        assert_eq!(script.view().obstacle, None);
    }
}

#[test]
fn a_restarting_peer_is_asked_when_it_is_back_and_sent_nothing_before() {
    let mut script = helping();
    script.speaker.forget_numbering(FIRST);
    assert_eq!(script.view().agreed, None);
    assert_heard(script.open(&init(30_000)), [&mapping(1, 17)]);
    assert_heard(script.say(&mapping(1, 99)), [&about("0403", 1, 99), &request()]);
}

#[test]
fn both_ends_may_lose_their_numbering_at_once() {
    let mut pair = Pair::new(None);
    for (end, peer) in pair.ends.iter_mut().zip([EAST, WEST]) {
        end.set_peer(peer, Some(PeerOptions::default()));
        end.set_pseudowire(FIRST, Some(spec(peer, 100)), Default::default());
    }
    let agreed = |pair: &Pair| pair.ends.each_ref().map(|end| end.pseudowire(FIRST)?.agreed);
    pair.settle(3);
    let before = agreed(&pair);
    for end in &mut pair.ends {
        end.forget_numbering(FIRST);
    }
    pair.settle(3);
    for (end, after) in agreed(&pair).into_iter().enumerate() {
        let label = after.unwrap().0;
        assert_ne!(label, before[end].unwrap().0);
        assert_eq!(pair.ends[1 - end].pseudowire(FIRST).unwrap().local.label, Some(label));
    }
}

#[test]
fn numbers_never_start_again_under_the_peers_unchanged_label() {
    let disabled = PseudowireSpec { enabled: false, ..spec(EAST, 100) };
    let faulty = PseudowireSpec { status_tlv: false, ..spec(EAST, 100) };
    for interruption in [Some(disabled), Some(faulty), None] {
        let mut script = up();
        script.speaker.set_sequencing(FIRST, true);
        assert_heard(script.heard(), []);
        script.speaker.set_pseudowire(FIRST, interruption, PseudowireStatus::CIRCUIT_DOWN);
        assert_heard(script.heard(), [&about("0402", 1, 16)]);
        script.speaker.set_pseudowire(FIRST, Some(spec(EAST, 100)), PseudowireStatus::FORWARDING);
        script.speaker.set_sequencing(FIRST, true);
        assert_heard(script.heard(), [&about("0403", 1, 99), &request(), &mapping(1, 17)]);
        assert_eq!(script.view().agreed, None);
        assert_heard(script.say(&mapping(1, 98)), []);
        assert_eq!(script.view().obstacle, None);
    }
}
