//! Who connects to whom, and what becomes of a connection (RFC 5036 sections 2.5.2 and 2.5.3).

use std::{
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use tracing::{debug, info, warn};

use crate::{
    Action, ConnectionId, SessionState, Speaker,
    session::{Ending, Event, Session},
    wire::{Body, Code, DEFAULT_LONGEST, Fec, Message, Notification, PduWriter, Verb},
};

/// A connection that arrived before its sender's hello.
#[derive(Debug)]
pub(crate) struct Unclaimed {
    remote: Ipv4Addr,
    since: Instant,
    /// Kept, but not looked at.
    bytes: Vec<u8>,
}

impl Unclaimed {
    const PATIENCE: Duration = Duration::from_secs(5);
    const MOST: usize = 64;
}

/// The most that may wait to be sent to a peer between two calls of `take_actions`.
const MOST_UNSENT: usize = 128 << 20;

impl Speaker {
    pub(crate) fn is_active_towards(&self, transport: Ipv4Addr) -> bool {
        self.settings.router_id > transport
    }

    fn new_connection(&mut self) -> ConnectionId {
        self.last_connection.0 += 1;
        self.last_connection
    }

    /// A connection has come in. Only one from a neighbour gets a session.
    pub fn on_accepted(&mut self, remote: Ipv4Addr) -> ConnectionId {
        let connection = self.new_connection();
        self.unclaimed.insert(connection, Unclaimed { remote, since: self.now, bytes: Vec::new() });
        let mut neighbors = self.neighbors.iter_mut();
        let known = neighbors
            .find(|(_, neighbor)| neighbor.transport == remote && !neighbor.adjacencies.is_empty());
        if let Some((&lsr_id, neighbor)) = known {
            match neighbor.operational() {
                // Perhaps it has rebooted. If so this draws a reset, and the new one takes over.
                Some(session) => session.next_keepalive = self.now,
                None if remote > self.settings.router_id => {
                    self.end_session(lsr_id, Ending::Lost("the peer connected again".into()));
                }
                None => {}
            }
            self.tend_connection(lsr_id);
        }
        // A stranger makes way for a configured peer, and the oldest for the newest.
        if self.unclaimed.len() > Unclaimed::MOST {
            let rank = |(&id, waiting): (&ConnectionId, &Unclaimed)| {
                (self.targets.contains_key(&waiting.remote), id)
            };
            if let Some((_, oldest)) = self.unclaimed.iter().map(rank).min() {
                self.turn_away(oldest);
            }
        }
        connection
    }

    /// A connection that we asked for is open.
    pub fn on_connected(&mut self, connection: ConnectionId) {
        if let Some((_, session)) = self.session_on(connection) {
            session.on_connected();
        }
    }

    /// A connection has failed or was closed by the other end.
    pub fn on_closed(&mut self, connection: ConnectionId, why: &str) {
        if self.unclaimed.remove(&connection).is_some() {
            self.actions.push(Action::Close(connection));
        } else if let Some(&lsr_id) = self.connections.get(&connection) {
            self.end_session(lsr_id, Ending::Lost(why.to_owned()));
            self.tend_connection(lsr_id);
        }
    }

    /// Bytes have arrived, in a piece of any size.
    pub fn on_bytes(&mut self, connection: ConnectionId, bytes: &[u8]) {
        if let Some(waiting) = self.unclaimed.get_mut(&connection) {
            waiting.bytes.extend(bytes);
            if waiting.bytes.len() > 2 * usize::from(DEFAULT_LONGEST) {
                self.turn_away(connection);
            }
            return;
        }
        let (now, mut events) = (self.now, Vec::new());
        let Some((lsr_id, session)) = self.session_on(connection) else { return };
        let mut outcome = session.on_bytes(bytes, now, &mut events);
        for event in events {
            let handled = match event {
                Event::Operational => {
                    self.on_operational(lsr_id);
                    Ok(())
                }
                Event::Message(message) => self.on_message(lsr_id, &message),
            };
            if handled.is_err() {
                outcome = handled;
                break;
            }
        }
        if let Err(ending) = outcome {
            self.end_session(lsr_id, ending);
        }
    }

    /// Closes the session with a neighbour, if there is one. It then opens again.
    pub fn reset_neighbor(&mut self, lsr_id: Ipv4Addr) {
        self.end_session(lsr_id, Ending::because(Code::SHUTDOWN));
    }

    /// The first step of a stop: closes the sessions whose labels cannot outlast it. Stop
    /// forwarding under those before the next [`take_actions`](Self::take_actions).
    pub fn close_sessions_without_graceful_restart(&mut self) {
        for (lsr_id, lacks) in self.sessions(|session| session.lacks_graceful_restart()) {
            if lacks {
                self.end_session(lsr_id, Ending::because(Code::SHUTDOWN));
            }
        }
    }

    /// Closes every session. If `forwarding` goes on, peers that can help a restart are not told.
    pub fn shut_down(&mut self, forwarding: bool) {
        self.reconcile_pseudowires();
        for (lsr_id, helper) in self.sessions(|session| session.restart.is_some()) {
            let quietly = Ending::Lost("this router is restarting".into());
            self.end_session(
                lsr_id,
                if forwarding && helper { quietly } else { Ending::because(Code::SHUTDOWN) },
            );
        }
    }

    fn sessions<T>(&mut self, mut look: impl FnMut(&mut Session) -> T) -> Vec<(Ipv4Addr, T)> {
        let neighbors = self.neighbors.iter_mut();
        neighbors
            .filter_map(|(&lsr_id, neighbor)| Some((lsr_id, look(neighbor.session.as_mut()?))))
            .collect()
    }

    fn session_on(&mut self, connection: ConnectionId) -> Option<(Ipv4Addr, &mut Session)> {
        let lsr_id = *self.connections.get(&connection)?;
        Some((lsr_id, self.neighbors.get_mut(&lsr_id)?.session.as_mut()?))
    }

    pub(crate) fn session_with(&mut self, lsr_id: Ipv4Addr) -> Option<&mut Session> {
        self.neighbors.get_mut(&lsr_id)?.operational()
    }

    /// Gives a neighbour the connection, and the connection the guard, that they should have.
    pub(crate) fn tend_connection(&mut self, lsr_id: Ipv4Addr) {
        let Some(neighbor) =
            self.neighbors.get(&lsr_id).filter(|neighbor| !neighbor.adjacencies.is_empty())
        else {
            return;
        };
        let (transport, idle, due) =
            (neighbor.transport, neighbor.session.is_none(), neighbor.retry_at <= self.now);
        let mut early = None;
        if idle && !self.is_active_towards(transport) {
            let waiting =
                self.unclaimed.iter().rev().find(|(_, waiting)| waiting.remote == transport);
            early = waiting.map(|(&id, _)| id).and_then(|id| self.unclaimed.remove_entry(&id));
            early.iter().for_each(|&(connection, _)| {
                self.begin_session(lsr_id, connection, SessionState::Initialized)
            });
        } else if idle && due {
            let connection = self.new_connection();
            self.actions.push(Action::Connect(connection, transport));
            self.begin_session(lsr_id, connection, SessionState::Connecting);
        }
        // Never the other way: a peer that began without GTSM goes on with its ordinary TTL.
        if let Some(neighbor) = self
            .neighbors
            .get_mut(&lsr_id)
            .filter(|neighbor| !neighbor.wants_gtsm() || neighbor.has_begun_unguarded(self.now))
            && let Some(session) = neighbor.session.as_mut().filter(|session| session.gtsm)
        {
            session.gtsm = false;
            self.actions.push(Action::Gtsm(session.connection, false));
        }
        if let Some((connection, waiting)) = early {
            self.on_bytes(connection, &waiting.bytes);
        }
    }

    fn begin_session(&mut self, lsr_id: Ipv4Addr, connection: ConnectionId, state: SessionState) {
        let (ends, keepalive_time) =
            ((self.settings.router_id, lsr_id), self.settings.keepalive_time.get());
        let mut session = Session::new(
            connection,
            state,
            ends,
            keepalive_time,
            self.restart_offer(lsr_id),
            self.now,
        );
        if let Some(neighbor) = self.neighbors.get_mut(&lsr_id) {
            session.gtsm = neighbor.wants_gtsm();
            self.actions.extend(session.gtsm.then_some(Action::Gtsm(connection, true)));
            neighbor.session = Some(session);
            self.connections.insert(connection, lsr_id);
        }
    }

    fn turn_away(&mut self, connection: ConnectionId) {
        let Some(waiting) = self.unclaimed.remove(&connection) else { return };
        warn!(source = %waiting.remote, "refused a connection that matches no hello");
        let mut writer = PduWriter::new(self.settings.router_id);
        writer.send(&Body::Notification(Notification::new(Code::NO_HELLO)));
        self.actions.extend([Action::Send(connection, writer.take()), Action::Close(connection)]);
    }

    fn on_operational(&mut self, lsr_id: Ipv4Addr) {
        info!(neighbor = %lsr_id, "session is up");
        if let Some(neighbor) = self.neighbors.get_mut(&lsr_id) {
            neighbor.last_ending = None;
        }
        self.prefixes.changed = true;
        self.labels.note_neighbor(lsr_id);
        self.resume_or_forget(lsr_id);
        self.advertise_prefixes(lsr_id, None);
        self.advertise_pseudowires(lsr_id);
    }

    fn on_message(&mut self, lsr_id: Ipv4Addr, message: &Message) -> Result<(), Ending> {
        match &message.body {
            Body::Addresses { withdraw, list } => {
                self.on_addresses(lsr_id, message, *withdraw, list)?
            }
            // Requests are answered at once, so none is ever left to abort (section 3.5.9.1).
            Body::Label(Verb::Abort, _) => {}
            Body::Label(verb, content) => {
                for fec in &content.fecs {
                    if matches!(fec, Fec::Wildcard | Fec::Prefix(_) | Fec::AllPrefixes(_)) {
                        self.on_prefix_message(lsr_id, message, *verb, fec, content)?;
                    }
                    if !matches!(fec, Fec::Prefix(_) | Fec::AllPrefixes(_)) {
                        self.on_pseudowire_message(lsr_id, message, *verb, fec, content)?;
                    }
                    if let (Verb::Withdraw, Some(session)) = (verb, self.session_with(lsr_id)) {
                        let label = content.label.filter(|_| !matches!(fec, Fec::Group { .. }));
                        session.release(fec, label, None);
                    }
                }
            }
            Body::Notification(notification) => match notification.status.code {
                Code::PSEUDOWIRE_STATUS => self.on_pseudowire_status(lsr_id, &notification.subject),
                Code::LABEL_RESOURCES_AVAILABLE => self.on_labels_available(lsr_id),
                Code::END_OF_LIB => self.on_end_of_lib(lsr_id, &notification.subject.fecs),
                code => {
                    warn!(neighbor = %lsr_id, "the peer reports: {code}");
                    self.on_request_refused(lsr_id, notification.status);
                }
            },
            other => debug!(neighbor = %lsr_id, "ignored a message of type {:#06x}", other.kind()),
        }
        let flooded =
            self.session_with(lsr_id).is_some_and(|session| session.writer.len() > MOST_UNSENT);
        if flooded { Err(Ending::because(Code::INTERNAL_ERROR)) } else { Ok(()) }
    }

    pub(crate) fn end_session(&mut self, lsr_id: Ipv4Addr, ending: Ending) {
        let Some(neighbor) = self.neighbors.get_mut(&lsr_id) else { return };
        let Some(mut session) = neighbor.session.take() else { return };
        warn!(neighbor = %lsr_id, "session is down: {ending}");
        if let (Ending::Ours(notification), false) =
            (&ending, session.state == SessionState::Connecting)
        {
            session.writer.send(&Body::Notification((**notification).clone()));
        }
        if session.writer.len() != 0 {
            self.actions.push(Action::Send(session.connection, session.writer.take()));
        }
        self.actions.push(Action::Close(session.connection));
        self.connections.remove(&session.connection);

        // Section 2.5.3 wants 15 s to 2 minutes after a refusal. Anything else is tried sooner.
        let lasted =
            session.is_operational() && self.now >= session.since + Duration::from_secs(60);
        let refused = !session.is_operational() && !matches!(ending, Ending::Lost(_));
        neighbor.failures = if lasted { 0 } else { neighbor.failures };
        let (first, longest) = if refused { (15_000, 120_000) } else { (250, 15_000) };
        neighbor.retry_at =
            self.now + Duration::from_millis(longest.min(first << neighbor.failures.min(8)));
        neighbor.failures += 1;
        neighbor.last_ending = Some(ending.to_string());
        neighbor.adjacencies.values_mut().for_each(|adjacency| adjacency.owed_hello = true);
        if session.is_operational() {
            self.hold_or_forget(lsr_id, session, &ending);
        }
    }

    pub(crate) fn run_connection_timers(&mut self) {
        let now = self.now;
        for (lsr_id, outcome) in self.sessions(|session| session.on_time(now)) {
            if let Err(ending) = outcome {
                self.end_session(lsr_id, ending);
            }
        }
        let waiting = self.neighbors.iter().filter(|(_, neighbor)| {
            neighbor.session.as_ref().is_none_or(|session| !session.is_operational())
        });
        for lsr_id in waiting.map(|(&lsr_id, _)| lsr_id).collect::<Vec<_>>() {
            self.tend_connection(lsr_id);
        }
        let overdue =
            self.unclaimed.iter().filter(|(_, waiting)| now >= waiting.since + Unclaimed::PATIENCE);
        for connection in overdue.map(|(&connection, _)| connection).collect::<Vec<_>>() {
            self.turn_away(connection);
        }
    }
}
