//! Who connects to whom, and what becomes of a connection (RFC 5036 sections 2.5.2 and 2.5.3). It
//! owns the connections, their state machines, and what waits to be read or sent.

mod inbox;
mod neighbor;
mod restart;
mod session;
#[cfg(test)]
mod tests;
mod unclaimed;

use std::{
    collections::{BTreeMap, BTreeSet, HashMap},
    time::{Duration, Instant},
};

use ipnet::Ipv4Net;
use neighbor::Neighbor;
pub(crate) use restart::GracefulRestart;
pub use session::SessionState;
pub(crate) use session::{Ending, Event, Session};
use tracing::{info, warn};
use unclaimed::Unclaimed;

use crate::{
    action::{Action, ConnectionId},
    address::{LsrId, TransportAddress},
    budget::Budget,
    discovery::Contact,
    outbox::Outbox,
    settings::Settings,
    wire::{Body, Code, Restart},
};

/// The most that may wait in a session, to be read or to be sent.
const MOST_WAITING: usize = 128 << 20;

#[derive(Debug)]
pub(crate) struct Sessions {
    lsr_id: LsrId,
    transport: TransportAddress,
    keepalive_time: u16,
    neighbors: BTreeMap<LsrId, Neighbor>,
    connections: HashMap<ConnectionId, LsrId>,
    unclaimed: Unclaimed,
    last_connection: ConnectionId,
    /// The sessions in which something may wait to be read.
    readable: BTreeSet<LsrId>,
    actions: Vec<Action>,
}

impl Sessions {
    pub(crate) fn new(settings: &Settings) -> Self {
        Self {
            lsr_id: LsrId::new(settings.router_id),
            transport: TransportAddress::new(settings.router_id),
            keepalive_time: settings.keepalive_time.get(),
            neighbors: BTreeMap::new(),
            connections: HashMap::new(),
            unclaimed: Unclaimed::default(),
            last_connection: ConnectionId::NONE,
            readable: BTreeSet::new(),
            actions: Vec::new(),
        }
    }

    pub(crate) fn take_actions(&mut self) -> Vec<Action> {
        for neighbor in self.neighbors.values_mut() {
            self.actions.extend(neighbor.regulate());
            if let Some(session) = neighbor.session_mut()
                && session.outbox().unsent() != 0
            {
                self.actions.push(Action::Send(session.connection(), session.outbox().take()));
            }
        }
        std::mem::take(&mut self.actions)
    }

    pub(crate) fn is_active_towards(&self, transport: TransportAddress) -> bool {
        self.transport > transport
    }

    pub(crate) fn get(&self, lsr_id: LsrId) -> Option<&Session> {
        self.neighbors.get(&lsr_id)?.session()
    }

    pub(crate) fn operational(&self, lsr_id: LsrId) -> Option<&Session> {
        self.get(lsr_id).filter(|session| session.is_operational())
    }

    pub(crate) fn all(&self) -> impl Iterator<Item = (LsrId, &Session)> {
        self.neighbors.iter().filter_map(|(&lsr_id, neighbor)| Some((lsr_id, neighbor.session()?)))
    }

    /// The neighbours that have no operational session.
    pub(crate) fn pending(&self) -> Vec<LsrId> {
        let lacks = |neighbor: &Neighbor| !neighbor.session().is_some_and(Session::is_operational);
        self.neighbors.iter().filter(|(_, neighbor)| lacks(neighbor)).map(|(&id, _)| id).collect()
    }

    pub(crate) fn is_guarded(&self, lsr_id: LsrId) -> bool {
        self.neighbors.get(&lsr_id).is_some_and(Neighbor::is_guarded)
    }

    pub(crate) fn problem(&self, lsr_id: LsrId) -> Option<String> {
        self.neighbors.get(&lsr_id)?.problem()
    }

    /// That of an operational session.
    pub(crate) fn outbox(&mut self, lsr_id: LsrId) -> Option<&mut Outbox> {
        let session = self.neighbors.get_mut(&lsr_id)?.session_mut()?;
        session.is_operational().then(|| session.outbox())
    }

    pub(crate) fn outboxes(&mut self) -> impl Iterator<Item = (LsrId, &mut Outbox)> {
        self.neighbors.iter_mut().filter_map(|(&lsr_id, neighbor)| {
            let session = neighbor.session_mut()?;
            session.is_operational().then(|| (lsr_id, session.outbox()))
        })
    }

    /// Sends a message in every operational session, and returns how many neighbours that visited.
    pub(crate) fn broadcast(&mut self, body: &Body) -> usize {
        for (_, outbox) in self.outboxes() {
            outbox.send(body);
        }
        self.neighbors.len()
    }

    pub(crate) fn readable(&self) -> impl Iterator<Item = LsrId> {
        self.readable.iter().copied()
    }

    fn new_connection(&mut self) -> ConnectionId {
        self.last_connection = self.last_connection.next();
        self.last_connection
    }

    /// A connection has come in. It waits for [`tend`](Self::tend) to give it to a neighbour.
    pub(crate) fn on_accepted(
        &mut self,
        remote: TransportAddress,
        expected: bool,
        now: Instant,
    ) -> ConnectionId {
        let connection = self.new_connection();
        self.unclaimed.insert(connection, remote, expected, now);
        connection
    }

    /// A neighbour has connected again. Returns how the session that it has ends, if it does.
    pub(crate) fn on_reconnected(&mut self, lsr_id: LsrId, now: Instant) -> Option<Ending> {
        let neighbor = self.neighbors.get_mut(&lsr_id)?;
        let passive = neighbor.contact().transport > self.transport;
        let session = neighbor.session_mut()?;
        if session.is_operational() {
            session.probe(now);
            return None;
        }
        passive.then(|| Ending::Lost("the peer connected again".into()))
    }

    pub(crate) fn turn_away_surplus(&mut self) {
        if let Some(connection) = self.unclaimed.surplus() {
            self.turn_away(connection);
        }
    }

    pub(crate) fn on_connected(&mut self, connection: ConnectionId) {
        let Some(lsr_id) = self.connections.get(&connection) else { return };
        if let Some(neighbor) = self.neighbors.get_mut(lsr_id)
            && let Some(session) = neighbor.session_mut()
            && session.state() == SessionState::Connecting
        {
            session.on_connected();
            self.actions.extend(neighbor.raise_guard());
        }
    }

    /// Returns whose session has news.
    pub(crate) fn on_closed(&mut self, connection: ConnectionId, why: &str) -> Option<LsrId> {
        if self.unclaimed.remove(connection).is_some() {
            self.actions.push(Action::Close(connection));
        }
        let lsr_id = *self.connections.get(&connection)?;
        self.neighbors.get_mut(&lsr_id)?.session_mut()?.on_closed(why);
        self.readable.insert(lsr_id);
        Some(lsr_id)
    }

    /// Returns whose session has news.
    pub(crate) fn on_bytes(&mut self, connection: ConnectionId, bytes: &[u8]) -> Option<LsrId> {
        if !self.unclaimed.keep_bytes(connection, bytes) {
            self.turn_away(connection);
        }
        let lsr_id = *self.connections.get(&connection)?;
        self.neighbors.get_mut(&lsr_id)?.session_mut()?.on_bytes(bytes);
        self.readable.insert(lsr_id);
        Some(lsr_id)
    }

    /// The next thing that a session has read, or else how it ends.
    pub(crate) fn next_event(
        &mut self,
        lsr_id: LsrId,
        budget: &mut Budget,
        now: Instant,
    ) -> Result<Option<Event>, Ending> {
        let Some(neighbor) = self.neighbors.get_mut(&lsr_id) else { return Ok(None) };
        let Some(session) = neighbor.session_mut() else { return Ok(None) };
        let backlog = if budget.is_limited() { session.unread() } else { 0 };
        if session.outbox().unsent().max(backlog) > MOST_WAITING {
            return Err(Ending::because(Code::INTERNAL_ERROR));
        }
        let event = session.next_event(budget, now)?;
        match event {
            Some(Event::Operational) => {
                info!(neighbor = %lsr_id, "session is up");
                neighbor.on_operational();
            }
            None if !budget.is_spent() => {
                self.readable.remove(&lsr_id);
            }
            _ => {}
        }
        Ok(event)
    }

    /// Gives a neighbour the connection, and the connection the guard, that they should have.
    /// `restart` is for our Initialization. Returns whether a connection that was waiting is claimed.
    pub(crate) fn tend(
        &mut self,
        lsr_id: LsrId,
        contact: Contact,
        restart: Option<Restart>,
        now: Instant,
    ) -> bool {
        let neighbor = self.neighbors.entry(lsr_id).or_insert_with(|| Neighbor::new(contact, now));
        self.actions.extend(neighbor.set_contact(contact, now));
        if neighbor.session().is_some() {
            return false;
        }
        let due = neighbor.may_connect(now);
        if !self.is_active_towards(contact.transport) {
            if let Some((connection, bytes)) = self.unclaimed.claim(contact.transport) {
                self.begin(lsr_id, connection, SessionState::Initialized, restart, now);
                self.on_bytes(connection, &bytes);
                return true;
            }
        } else if due {
            let connection = self.new_connection();
            self.actions.push(Action::Connect(connection, contact.transport.get()));
            self.begin(lsr_id, connection, SessionState::Connecting, restart, now);
        }
        false
    }

    fn begin(
        &mut self,
        lsr_id: LsrId,
        connection: ConnectionId,
        state: SessionState,
        restart: Option<Restart>,
        now: Instant,
    ) {
        let Some(neighbor) = self.neighbors.get_mut(&lsr_id) else { return };
        let ends = [self.lsr_id, lsr_id];
        neighbor.begin(Session::new(connection, state, ends, self.keepalive_time, restart, now));
        if state != SessionState::Connecting {
            self.actions.extend(neighbor.raise_guard());
        }
        self.connections.insert(connection, lsr_id);
    }

    fn turn_away(&mut self, connection: ConnectionId) {
        let Some(remote) = self.unclaimed.remove(connection) else { return };
        warn!(source = %remote, "refused a connection that matches no hello");
        let mut outbox = Outbox::new(self.lsr_id);
        outbox.advise(Code::NO_HELLO.into());
        self.actions.extend([Action::Send(connection, outbox.take()), Action::Close(connection)]);
    }

    /// Closes a neighbour's session, and returns it.
    pub(crate) fn end(&mut self, lsr_id: LsrId, ending: &Ending, now: Instant) -> Option<Session> {
        let (session, why) =
            self.neighbors.get_mut(&lsr_id)?.end(ending, &mut self.actions, now)?;
        warn!(neighbor = %lsr_id, "session is down: {why}");
        self.connections.remove(&session.connection());
        self.readable.remove(&lsr_id);
        Some(session)
    }

    pub(crate) fn on_reconfigured(&mut self, lsr_id: LsrId, now: Instant) {
        if let Some(neighbor) = self.neighbors.get_mut(&lsr_id) {
            neighbor.on_reconfigured(now);
        }
    }

    /// A route has appeared, so the neighbours behind it need not wait out their back-off.
    pub(crate) fn on_route(&mut self, prefix: Ipv4Net, now: Instant) {
        for neighbor in self.neighbors.values_mut() {
            if prefix.contains(&neighbor.contact().transport.get()) {
                neighbor.retry_now(now);
            }
        }
    }

    pub(crate) fn postpone_expiry(&mut self, time: Duration) {
        self.unclaimed.postpone_expiry(time);
        for session in self.neighbors.values_mut().filter_map(Neighbor::session_mut) {
            session.postpone_expiry(time);
        }
    }

    /// Sends keepalives, and returns the sessions that have to end.
    pub(crate) fn on_time(&mut self, now: Instant) -> Vec<(LsrId, Ending)> {
        let mut expired = Vec::new();
        for (&lsr_id, neighbor) in &mut self.neighbors {
            // What has not been read yet may be its keepalive.
            if let Some(ending) = neighbor.expiry(now).filter(|_| !self.readable.contains(&lsr_id))
            {
                expired.push((lsr_id, ending));
            } else if let Some(session) = neighbor.session_mut() {
                session.keep_alive(now);
            }
        }
        for connection in self.unclaimed.overdue(now) {
            self.turn_away(connection);
        }
        expired
    }

    /// Forgets the past of every neighbour that has no session and is not `known`.
    pub(crate) fn forget_others(&mut self, known: impl Fn(LsrId) -> bool) {
        self.neighbors.retain(|&lsr_id, neighbor| neighbor.session().is_some() || known(lsr_id));
    }

    #[cfg(test)]
    pub(crate) fn unclaimed(&self) -> usize {
        self.unclaimed.count()
    }
}
