//! The sessions with one router, one after another: when the next is tried, whether GTSM guards it,
//! and what ended the last.

use std::time::{Duration, Instant};

use super::session::{Ending, Session, SessionState};
use crate::{
    action::Action,
    discovery::Contact,
    wire::{Body, Code},
};

/// The driver is asked to stop reading a connection when this much waits.
const PAUSE_AT: usize = 1 << 20;

#[derive(Debug)]
pub(super) struct Neighbor {
    contact: Contact,
    session: Option<Session>,
    gtsm: bool,
    paused: bool,
    /// When the active end may connect next, and how many attempts have failed in a row.
    retry_at: Instant,
    failures: u32,
    last_ending: Option<String>,
}

impl Neighbor {
    pub(super) fn new(contact: Contact, now: Instant) -> Self {
        Self {
            contact,
            session: None,
            gtsm: false,
            paused: false,
            retry_at: now,
            failures: 0,
            last_ending: None,
        }
    }

    pub(super) fn contact(&self) -> Contact {
        self.contact
    }

    pub(super) fn session(&self) -> Option<&Session> {
        self.session.as_ref()
    }

    pub(super) fn session_mut(&mut self) -> Option<&mut Session> {
        self.session.as_mut()
    }

    pub(super) fn is_guarded(&self) -> bool {
        self.gtsm
    }

    pub(super) fn may_connect(&self, now: Instant) -> bool {
        self.retry_at <= now
    }

    pub(super) fn retry_now(&mut self, now: Instant) {
        self.retry_at = now;
    }

    pub(super) fn on_reconfigured(&mut self, now: Instant) {
        self.retry_at = now;
        self.failures = 0;
        if let Some(session) = &mut self.session {
            session.probe(now);
        }
    }

    pub(super) fn begin(&mut self, session: Session) {
        self.session = Some(session);
        self.gtsm = false;
        self.paused = false;
    }

    /// RFC 6720. The guard goes up once the connection is open, so that a silence which it causes
    /// can be told from one that keys or routes cause.
    pub(super) fn raise_guard(&mut self) -> Option<Action> {
        let session = self.session.as_ref()?;
        self.gtsm = self.contact.gtsm.is_some();
        self.gtsm.then(|| Action::Gtsm(session.connection(), true))
    }

    /// Lowers the guard if it no longer applies. It is never raised here: a peer that began without
    /// GTSM goes on with its ordinary TTL.
    pub(super) fn set_contact(&mut self, contact: Contact, now: Instant) -> Option<Action> {
        // A peer that hears our targeted hello just before our link hello begins without GTSM, while
        // we may begin with it and so hear nothing. Only a session of that first moment is let off.
        const MOMENT: Duration = Duration::from_secs(2);
        self.contact = contact;
        let session = self.session.as_ref().filter(|_| self.gtsm)?;
        let stuck = !session.is_operational() && now >= session.since() + MOMENT;
        let raced = |agreed| contact.targeted && stuck && session.since() < agreed + MOMENT;
        self.gtsm = contact.gtsm.is_some_and(|agreed| !raced(agreed));
        (!self.gtsm).then(|| Action::Gtsm(session.connection(), false))
    }

    /// Tells the driver to stop reading the connection, or to go on.
    pub(super) fn regulate(&mut self) -> Option<Action> {
        let session = self.session.as_ref()?;
        let paused = session.unread() >= if self.paused { PAUSE_AT / 2 } else { PAUSE_AT };
        let changed = std::mem::replace(&mut self.paused, paused) != paused;
        changed.then(|| Action::Pause(session.connection(), paused))
    }

    pub(super) fn on_operational(&mut self) {
        self.last_ending = None;
    }

    /// How the session ends, if the peer has been silent for too long.
    pub(super) fn expiry(&self, now: Instant) -> Option<Ending> {
        let session = self.session.as_ref().filter(|session| session.has_expired(now))?;
        Some(match session.state() {
            SessionState::Connecting if self.contact.multihop => Ending::Lost(
                "connecting timed out; the route to this link neighbour crosses another router, \
                 so turn GTSM off there"
                    .into(),
            ),
            SessionState::Connecting => {
                Ending::Lost("connecting timed out; do the MD5 keys agree?".into())
            }
            _ => Ending::because(Code::KEEPALIVE_EXPIRED),
        })
    }

    /// Closes the session, and returns it with its ending in words.
    pub(super) fn end(
        &mut self,
        ending: &Ending,
        actions: &mut Vec<Action>,
        now: Instant,
    ) -> Option<(Session, &str)> {
        let mut session = self.session.take()?;
        if let Ending::Ours(notification) = ending
            && session.state() != SessionState::Connecting
        {
            session.outbox().send(&Body::Notification((**notification).clone()));
        }
        if session.outbox().unsent() != 0 {
            actions.push(Action::Send(session.connection(), session.outbox().take()));
        }
        actions.push(Action::Close(session.connection()));

        // Section 2.5.3 wants 15 s to 2 minutes after a refusal. Anything else is tried sooner.
        if session.is_operational() && now >= session.since() + Duration::from_secs(60) {
            self.failures = 0;
        }
        let refused = !session.is_operational() && !matches!(ending, Ending::Lost(_));
        let (first, longest) = if refused { (15_000, 120_000) } else { (250, 15_000) };
        self.retry_at = now + Duration::from_millis(longest.min(first << self.failures.min(8)));
        self.failures += 1;

        let silent = match ending {
            Ending::Ours(notification) => notification.status.code == Code::KEEPALIVE_EXPIRED,
            Ending::Theirs(code) => *code == Code::KEEPALIVE_EXPIRED,
            Ending::Lost(_) => false,
        };
        let hint = if silent && (self.gtsm || self.contact.multihop) {
            "; GTSM discards what has crossed a router, so route both ends over their link, or \
             turn it off"
        } else {
            ""
        };
        Some((session, self.last_ending.insert(format!("{ending}{hint}"))))
    }

    /// Why there is no session, if there is none.
    pub(super) fn problem(&self) -> Option<String> {
        match (&self.session, &self.last_ending) {
            (Some(session), _) if session.is_operational() => None,
            (_, Some(ending)) => Some(ending.clone()),
            (Some(_), None) => Some("the session is opening".to_owned()),
            (None, None) => Some("hellos are heard, but the peer has not connected".to_owned()),
        }
    }
}
