//! One router that is configured under two addresses.

use spanwire_model::PseudowireStatus;

use super::{
    pseudowires::{about, fec, mapping},
    script::*,
    *,
};

const ALIAS: Ipv4Addr = Ipv4Addr::new(10, 0, 3, 2);
const SECOND: PseudowireHandle = PseudowireHandle(1);

fn add_second(script: &mut Script, id: u32) {
    script.speaker.set_pseudowire(SECOND, Some(spec(ALIAS, id)), PseudowireStatus::FORWARDING);
    script.speaker.on_datagram(ALIAS, None, &pdu(HELLO));
}

#[test]
fn with_one_id_only_that_under_the_lsr_id_is_signalled_whichever_came_first() {
    for alias_first in [false, true] {
        let mut script = Script::operational();
        if alias_first {
            add_second(&mut script, 100);
            assert_heard(script.say(&mapping(1, 99)), [&mapping(1, 16)]);
            let heard = script.configure(spec(EAST, 100));
            assert_heard(heard, [&about("0402", 1, 16), &mapping(1, 17)]);
        } else {
            script.configure(spec(EAST, 100));
            add_second(&mut script, 100);
            assert_heard(script.say(&mapping(1, 99)), []);
        }
        assert_eq!(script.view().obstacle, None);
        let second = script.speaker.pseudowire(SECOND).unwrap();
        assert_eq!(second.obstacle, Some(Obstacle::Duplicate(EAST)));
        assert_eq!((second.local.label, second.agreed), (None, None));

        let ours = script.view().local.label.unwrap().get();
        script.speaker.take_changed_pseudowires().count();
        script.speaker.set_pseudowire(FIRST, None, PseudowireStatus::FORWARDING);
        assert_heard(script.heard(), [&about("0402", 1, ours), &mapping(1, ours + 1)]);
        assert_eq!(Vec::from_iter(script.speaker.take_changed_pseudowires()), [SECOND]);
        assert_eq!(script.speaker.pseudowire(SECOND).unwrap().obstacle, None);
    }
}

#[test]
fn with_two_ids_both_work() {
    let mut script = Script::operational();
    script.configure(spec(EAST, 100));
    add_second(&mut script, 101);
    let other = |text: String| text.replace("00000007 00000064", "00000007 00000065");
    assert_heard(script.say(&other(mapping(1, 98))), [&other(mapping(1, 17))]);
    script.say(&mapping(1, 99));
    let remote = |handle| script.speaker.pseudowire(handle).unwrap().agreed.unwrap().0.get();
    assert_eq!([FIRST, SECOND].map(remote), [99, 98]);
    script.say(&format!("0402 {}", other(fec(1))));
    assert_eq!(script.view().obstacle, None);
}
