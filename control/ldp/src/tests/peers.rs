//! Peers as they are.

use std::time::Duration;

use super::{
    pseudowires::{about, label, mapping},
    script::*,
    *,
};

const LINK_SOURCE: Ipv4Addr = Ipv4Addr::new(10, 0, 3, 2);
const LINK_HELLO: &str = "0100 04000004000f2000 04010004c0000202";
const THIRD: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 3);

fn on_a_link(settings: Settings) -> Script {
    let mut script = Script::new(settings);
    script.speaker.set_links(&[0].into());
    script.speaker.on_datagram(LINK_SOURCE, Some(0), &pdu(LINK_HELLO));
    script
}

#[test]
fn a_link_hellos_source_is_a_next_hop_though_it_is_not_listed() {
    let mut script = on_a_link(settings(WEST));
    script.open(INIT);
    script.say("0300 01010006 0001c0000202");
    script.say("0400 01000008 02000120c0000203 0200000400000011");
    let found = |script: &Script| script.speaker.next_hop_labels()(LINK_SOURCE, THIRD.into());
    assert_eq!(found(&script), NextHopLabel::Label(Label::constant::<17>()));
    assert!(script.speaker.next_hops_without_graceful_restart().contains(&LINK_SOURCE));

    script.speaker.take_prefixes_changed();
    script.wait(15);
    assert!(script.speaker.take_prefixes_changed());
    assert_eq!(found(&script), NextHopLabel::NoNeighbor);
}

#[test]
fn gtsm_is_lifted_at_both_ends_while_the_route_goes_round() {
    let flags = |script: &Script| {
        script.others.iter().find_map(|action| match action {
            Action::LinkHello(_, hello) => Some(hello[24]),
            _ => None,
        })
    };
    let mut script = on_a_link(settings(WEST));
    script.open(INIT);
    script.speaker.review_routes(|_| vec![LINK_SOURCE]);
    script.tick(Duration::from_secs(5));
    script.heard();
    assert_eq!((script.speaker.neighbors()[0].gtsm, flags(&script)), (true, Some(0x20)));

    script.speaker.review_routes(|_| vec![LINK_SOURCE, Ipv4Addr::new(10, 0, 1, 2)]);
    script.tick(Duration::from_secs(1));
    script.heard();
    assert!(script.others.contains(&Action::Gtsm(script.connection, false)) && !script.is_closed());
    assert_eq!(flags(&script), Some(0x00));

    for (next_hop, guarded) in [(Ipv4Addr::new(10, 0, 1, 2), false), (LINK_SOURCE, true)] {
        script.speaker.reset_neighbor(EAST);
        script.speaker.review_routes(|_| vec![next_hop]);
        script.open(INIT);
        assert_eq!(script.speaker.neighbors()[0].gtsm, guarded);
    }
    script.speaker.on_datagram(
        LINK_SOURCE,
        Some(0),
        &pdu(&LINK_HELLO.replace("000f2000", "000f0000")),
    );
    assert!(!script.speaker.neighbors()[0].gtsm, "the other end's route goes round");
}

#[test]
fn a_silence_under_gtsm_is_put_down_to_it() {
    for connects in [true, false] {
        let mut script = on_a_link(settings(Ipv4Addr::new(192, 0, 2, 9)));
        script.heard();
        let Some(&Action::Connect(connection, EAST)) = script.others.last() else { panic!() };
        if connects {
            script.speaker.on_connected(connection);
        }
        for _ in 0..3 {
            script.tick(Duration::from_secs(5));
            script.speaker.on_datagram(LINK_SOURCE, Some(0), &pdu(LINK_HELLO));
        }
        let problem = script.speaker.session_problem(EAST).unwrap();
        assert_eq!([problem.contains("GTSM"), problem.contains("MD5")], [connects, !connects]);
    }
}

#[test]
fn a_peer_that_comes_to_want_the_control_word_gets_it() {
    let mut script = Script::operational();
    script.say(&mapping(0, 99));
    assert_heard(script.configure(spec(EAST, 100)), [&mapping(0, 16)]);
    script.wait(3);
    assert_heard(script.say(&about("0402", 0, 99)), [&about("0403", 0, 99)]);
    assert_heard(script.say(&mapping(1, 98)), [&about("0402", 0, 16), &mapping(1, 17)]);
    assert_eq!((script.view().obstacle, script.view().local.control_word), (None, true));
}

#[test]
fn a_session_that_others_depend_on_is_not_restarted_for_the_control_word() {
    for (tunnel, transit) in [(true, false), (false, true), (false, false)] {
        let mut script = on_a_link(settings(WEST));
        script.open(INIT);
        script.speaker.set_peer(THIRD, Some(PeerOptions::default()));
        if tunnel {
            script.say("0400 01000008 02000120c0000203 0200000400000011");
        }
        if transit {
            let mut hello = pdu("0100 04000004000f0000");
            hello[4..8].copy_from_slice(&THIRD.octets());
            script.speaker.on_datagram(THIRD, Some(0), &hello);
        }
        script.configure(PseudowireSpec { prefers_control_word: false, ..spec(EAST, 100) });
        script.say(&mapping(0, 99));
        script.configure(spec(EAST, 100));
        script.say(&about("0403", 0, 16));
        let request = script.last_id;
        script.say(&format!("0400 01000008 8000050000000000 {} 06000004 {request:08x}", label(99)));
        assert_eq!(script.is_closed(), !tunnel && !transit);
        assert_eq!(script.view().obstacle.is_none(), tunnel || transit);
    }
}

#[test]
fn what_nearly_matches_is_shown() {
    let [source, target] = ["1", "192.0.2.2"].map(|end| end.parse().unwrap());
    let identity = Identity::generalized("65000:1".parse().ok(), source, target);
    let (group, ours, theirs) = ("01080000fde800000001", "010400000001", "0104c0000202");
    for (offered, shown) in [
        (
            format!("0108000afde800000001 {theirs} {ours}"),
            Some(r#"agi "0x000afde800000001", saii "1", taii "192.0.2.2""#),
        ),
        (format!("{group} {ours} {theirs}"), Some(r#"agi "65000:1", saii "192.0.2.2", taii "1""#)),
        (format!("{group} 010400000007 {ours}"), Some(r#"agi "65000:1", saii "1", taii "7""#)),
        (format!("{group} 010400000007 010400000008"), None),
    ] {
        let mut script = Script::operational();
        script.configure(PseudowireSpec { identity: identity.clone(), ..spec(EAST, 1) });
        script.say(&format!("0400 0100001a 81800516 {offered} {}", label(99)));
        assert_eq!(script.view().obstacle, Some(Obstacle::NoRemoteLabel));
        assert_eq!(script.speaker.near_match(FIRST).as_deref(), shown);
    }
}

#[test]
fn a_transport_address_other_than_the_lsr_id_is_named_and_works_once_it_is_known() {
    let transport = Ipv4Addr::new(192, 0, 2, 77);
    let (targeted, link) =
        ("0100 04000004002dc000 04010004c000024d", "0100 04000004000f0000 04010004c000024d");
    for by_link in [false, true] {
        let mut script = Script::new(settings(WEST));
        script.configure(spec(EAST, 100));
        script.speaker.on_datagram(transport, None, &pdu(targeted));
        let problem = script.speaker.session_problem(EAST).unwrap();
        assert!(problem.contains("transport address 192.0.2.77 is not configured"), "{problem}");

        if by_link {
            script.speaker.set_links(&[0].into());
            script.speaker.on_datagram(LINK_SOURCE, Some(0), &pdu(link));
        } else {
            script.speaker.set_peer(transport, Some(PeerOptions::default()));
        }
        script.speaker.on_datagram(transport, None, &pdu(targeted));
        assert!(script.speaker.neighbors()[0].adjacencies.iter().any(|one| one.link.is_none()));
        script.connection = script.speaker.on_accepted(transport);
        script.say(INIT);
        assert_heard(script.say(KEEPALIVE), [&mapping(1, 16)]);
        script.say(&mapping(1, 99));
        assert_eq!(script.view().obstacle, None);
    }
}
