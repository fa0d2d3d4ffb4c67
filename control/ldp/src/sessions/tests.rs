use super::*;
use crate::tests::{
    EAST, WEST,
    script::{INIT, KEEPALIVE, pdu},
    settings,
};

const PEER: LsrId = LsrId::new(EAST);

fn operational(now: Instant) -> (Sessions, ConnectionId) {
    let (mut sessions, transport) = (Sessions::new(&settings(WEST)), TransportAddress::new(EAST));
    let connection = sessions.on_accepted(transport, true, now);
    sessions.on_bytes(connection, &[pdu(INIT), pdu(KEEPALIVE)].concat());
    let contact = Contact { transport, gtsm: None, multihop: false, targeted: true };
    assert!(sessions.tend(PEER, contact, None, now));
    let event = sessions.next_event(PEER, &mut Budget::slice(), now);
    assert!(matches!(event, Ok(Some(Event::Operational))));
    sessions.take_actions();
    (sessions, connection)
}

#[test]
fn a_peer_does_not_expire_while_its_keepalive_waits_to_be_read() {
    let now = Instant::now();
    let (mut sessions, connection) = operational(now);
    sessions.on_bytes(connection, &pdu(KEEPALIVE));
    let (late, later) = (now + Duration::from_secs(200), now + Duration::from_secs(380));
    assert!(sessions.on_time(late).is_empty());
    assert!(matches!(sessions.next_event(PEER, &mut Budget::slice(), late), Ok(None)));
    assert!(sessions.on_time(later - Duration::from_secs(1)).is_empty());
    assert_eq!(sessions.on_time(later).len(), 1);
}

#[test]
fn a_backlog_pauses_the_connection_and_its_last_words_outrank_its_closing() {
    let now = Instant::now();
    let (mut sessions, connection) = operational(now);
    sessions.on_bytes(connection, &pdu(KEEPALIVE).repeat(60_000));
    sessions.on_bytes(connection, &pdu("0001 0300000a8000000a000000000000"));
    sessions.on_closed(connection, "closed");
    let (mut actions, mut slices) = (Vec::new(), 0);
    let ending = loop {
        actions.extend(sessions.take_actions());
        slices += 1;
        if let Err(ending) = sessions.next_event(PEER, &mut Budget::slice(), now) {
            break ending;
        }
    };
    assert_eq!(actions, [true, false].map(|paused| Action::Pause(connection, paused)));
    assert_eq!(slices, 60_001usize.div_ceil(Budget::SLICE));
    assert!(matches!(ending, Ending::Theirs(Code::SHUTDOWN)));
}
