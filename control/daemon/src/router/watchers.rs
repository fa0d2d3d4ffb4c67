//! Events for those who watch. While nobody does, none is made.

use std::{
    collections::{BTreeMap, BTreeSet, VecDeque},
    net::Ipv4Addr,
    sync::{Arc, Mutex, MutexGuard, PoisonError, Weak},
    time::{Instant, SystemTime},
};

use spanwire_api::v1::{
    Event, OperStatus,
    event::{Change, Subject},
};
use spanwire_ldp::{PseudowireHandle, SessionState};
use tokio::sync::Notify;

use super::{Refusal, Router, wires::Wire};

const MOST_WATCHERS: usize = 64;

/// A reader may lag by this many events, and by a few more for each pseudowire, so that one fault
/// or batch that touches them all does not cut off a reader who keeps up.
const BACKLOG: usize = 4096;
const BACKLOG_PER_PSEUDOWIRE: usize = 4;

/// One reader's unread events, or `None` once it has fallen too far behind.
pub(crate) struct Mailbox {
    unread: Mutex<Option<VecDeque<Arc<Event>>>>,
    arrival: Notify,
}

pub(crate) enum Mail {
    Events(Vec<Event>),
    Overflowed,
}

impl Mailbox {
    fn lock(&self) -> MutexGuard<'_, Option<VecDeque<Arc<Event>>>> {
        self.unread.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits for at least one event.
    pub(crate) async fn take(&self, most: usize) -> Mail {
        loop {
            match self.lock().as_mut() {
                None => return Mail::Overflowed,
                Some(unread) if unread.is_empty() => unread.shrink_to(most),
                Some(unread) => {
                    let taken = unread.drain(..most.min(unread.len()));
                    return Mail::Events(taken.map(Arc::unwrap_or_clone).collect());
                }
            }
            self.arrival.notified().await;
        }
    }

    /// False if the reader is now too far behind. What it had not read is then freed.
    fn deliver(&self, events: &[Arc<Event>], backlog: usize) -> bool {
        let mut unread = self.lock();
        unread.take_if(|unread| unread.len() > backlog);
        unread.iter_mut().for_each(|unread| unread.extend(events.iter().cloned()));
        self.arrival.notify_one();
        unread.is_some()
    }
}

/// Ports, neighbours and peers, each with why it is down.
type Surroundings = BTreeMap<(Subject, String), Option<String>>;

#[derive(Default)]
pub(super) struct Watchers {
    mailboxes: Vec<Weak<Mailbox>>,
    unpublished: Vec<Arc<Event>>,
    /// As last announced. They are few, so their changes are found by comparing.
    surroundings: Surroundings,
    reconfigured_peers: BTreeSet<String>,
    next_survey: Option<Instant>,
}

impl Watchers {
    pub(super) fn note_peer_settings(&mut self, address: Ipv4Addr) {
        if !self.mailboxes.is_empty() {
            self.reconfigured_peers.insert(address.to_string());
        }
    }
}

fn event(subject: Subject, name: &str, change: Change, reason: Option<String>) -> Event {
    let (oper_status, reason) = match reason {
        _ if change == Change::Deleted => (OperStatus::Unspecified, String::new()),
        Some(reason) => (OperStatus::Down, reason),
        None => (OperStatus::Up, String::new()),
    };
    Event {
        event_time: Some(SystemTime::now().into()),
        subject: subject.into(),
        name: name.to_owned(),
        change: change.into(),
        oper_status: oper_status.into(),
        reason_code: String::new(),
        reason,
    }
}

impl Router {
    /// A snapshot, and the mailbox that gets everything after it.
    pub(crate) fn watch(&mut self) -> Result<(Vec<Event>, Arc<Mailbox>), Refusal> {
        // Those who already watch are brought up to the snapshot.
        self.watchers.next_survey = None;
        self.announce_surroundings();
        self.publish_events();
        if self.watchers.mailboxes.len() >= MOST_WATCHERS {
            return Err(Refusal::Exhausted(format!(
                "at most {MOST_WATCHERS} clients can watch at once"
            )));
        }
        if self.watchers.mailboxes.is_empty() {
            self.watchers.surroundings = self.survey();
        }
        let surroundings = self.watchers.surroundings.iter().map(|((subject, name), reason)| {
            event(*subject, name, Change::Present, reason.clone())
        });
        let pseudowires =
            self.wires.after("").map(|(_, wire)| self.event_of(wire, Change::Present));
        let snapshot = surroundings.chain(pseudowires).collect();
        let mailbox =
            Arc::new(Mailbox { unread: Mutex::new(Some(VecDeque::new())), arrival: Notify::new() });
        self.watchers.mailboxes.push(Arc::downgrade(&mailbox));
        Ok((snapshot, mailbox))
    }

    fn event_of(&self, wire: &Wire, change: Change) -> Event {
        let reason = wire.reason.filter(|_| change != Change::Deleted);
        let words = reason.map(|reason| self.explain(wire, reason).0);
        Event {
            reason_code: reason.map(|reason| reason.code()).unwrap_or_default().to_owned(),
            ..event(Subject::Pseudowire, wire.config.name.as_str(), change, words)
        }
    }

    pub(super) fn announce_pseudowire(&mut self, handle: PseudowireHandle, change: Change) {
        if let Some(wire) = self.wires.get(handle).filter(|_| !self.watchers.mailboxes.is_empty()) {
            let event = self.event_of(wire, change);
            self.watchers.unpublished.push(event.into());
        }
    }

    fn survey(&self) -> Surroundings {
        let ports = self.ports_without_counters().into_iter().map(|port| {
            let down = port.oper_status() != OperStatus::Up;
            ((Subject::Port, port.name), down.then_some(port.reason))
        });
        let neighbors = self.speaker.neighbors().into_iter().map(|view| {
            let down = view.state != SessionState::Operational;
            let reason = down.then(|| view.reason.unwrap_or_else(|| "no session yet".to_owned()));
            ((Subject::Neighbor, view.lsr_id.to_string()), reason)
        });
        let peers = self.remotes.iter().map(|(address, remote)| {
            let reason = remote.tunnel.paths.as_ref().err().map(ToString::to_string);
            ((Subject::Peer, address.to_string()), reason)
        });
        ports.chain(neighbors).chain(peers).collect()
    }

    pub(super) fn announce_surroundings(&mut self) {
        let started = Instant::now();
        if self.watchers.mailboxes.is_empty() || Some(started) < self.watchers.next_survey {
            return;
        }
        let (now, watchers) = (self.survey(), &mut self.watchers);
        let reconfigured = std::mem::take(&mut watchers.reconfigured_peers);
        for (key @ (subject, name), reason) in &now {
            let change = match watchers.surroundings.remove(key) {
                None => Change::Created,
                Some(_) if *subject == Subject::Peer && reconfigured.contains(name) => {
                    Change::Updated
                }
                Some(before) if before != *reason => Change::State,
                Some(_) => continue,
            };
            watchers.unpublished.push(event(*subject, name, change, reason.clone()).into());
        }
        for (subject, name) in std::mem::replace(&mut watchers.surroundings, now).into_keys() {
            watchers.unpublished.push(event(subject, &name, Change::Deleted, None).into());
        }
        // With thousands of peers, this still takes only a tenth of the router's time.
        watchers.next_survey = Some(started + 10 * started.elapsed());
    }

    pub(super) fn publish_events(&mut self) {
        let backlog = BACKLOG + BACKLOG_PER_PSEUDOWIRE * self.wires.len();
        let events = std::mem::take(&mut self.watchers.unpublished);
        self.watchers.mailboxes.retain(|mailbox| {
            mailbox
                .upgrade()
                .is_some_and(|mailbox| events.is_empty() || mailbox.deliver(&events, backlog))
        });
    }
}
