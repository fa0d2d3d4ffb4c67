//! One session's life: initialisation, keepalives and errors (RFC 5036 sections 2.5.3 to 2.5.6).

use std::{
    collections::BTreeSet,
    fmt,
    time::{Duration, Instant},
};

use tracing::warn;

use super::inbox::Inbox;
use crate::{
    action::ConnectionId,
    address::LsrId,
    budget::Budget,
    outbox::Outbox,
    wire::{
        Body, Capability, Code, DEFAULT_LONGEST, Initialization, Message, Notification, Restart,
        Status,
    },
};

/// How long connecting and initialising may take.
const PATIENCE: Duration = Duration::from_secs(15);

/// The states of RFC 5036 section 2.5.4, and two before them.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SessionState {
    /// No hello has been heard.
    Discovering,
    NonExistent,
    Connecting,
    Initialized,
    OpenSent,
    OpenReceived,
    Operational,
}

/// Why a session ends.
#[derive(Clone, Debug)]
pub(crate) enum Ending {
    /// We end it, and say why.
    Ours(Box<Notification>),
    Theirs(Code),
    /// The connection failed or closed without a word, as it does when a process restarts.
    Lost(String),
}

impl Ending {
    pub(crate) fn because(status: impl Into<Status>) -> Self {
        Self::Ours(Box::new(Notification::new(status)))
    }
}

impl fmt::Display for Ending {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ours(notification) => {
                write!(formatter, "closed by this router: {}", notification.status.code)
            }
            Self::Theirs(code) => write!(formatter, "closed by the peer: {code}"),
            Self::Lost(why) => formatter.write_str(why),
        }
    }
}

/// What a session has for the layers above.
pub(crate) enum Event {
    Operational,
    Message(Message),
}

#[derive(Debug)]
pub(crate) struct Session {
    connection: ConnectionId,
    state: SessionState,
    local: LsrId,
    peer: LsrId,
    /// Ours until the peer's Initialization, and then the lower of the two.
    keepalive_time: u16,
    our_restart: Option<Restart>,
    capabilities: BTreeSet<Capability>,
    /// When it began, and then when it became operational.
    since: Instant,
    /// When the peer's silence ends it.
    expires: Instant,
    next_keepalive: Instant,
    inbox: Inbox,
    /// Why nothing will follow what is in the inbox.
    closed: Option<String>,
    outbox: Outbox,
}

impl Session {
    /// The state is `Connecting` or `Initialized`.
    pub(super) fn new(
        connection: ConnectionId,
        state: SessionState,
        [local, peer]: [LsrId; 2],
        keepalive_time: u16,
        our_restart: Option<Restart>,
        now: Instant,
    ) -> Self {
        Self {
            connection,
            state,
            local,
            peer,
            keepalive_time,
            our_restart,
            capabilities: BTreeSet::new(),
            since: now,
            expires: now + PATIENCE,
            next_keepalive: now,
            inbox: Inbox::default(),
            closed: None,
            outbox: Outbox::new(local),
        }
    }

    pub(super) fn connection(&self) -> ConnectionId {
        self.connection
    }

    pub(crate) fn state(&self) -> SessionState {
        self.state
    }

    pub(crate) fn is_operational(&self) -> bool {
        self.state == SessionState::Operational
    }

    pub(crate) fn since(&self) -> Instant {
        self.since
    }

    pub(crate) fn keepalive_time(&self) -> u16 {
        self.keepalive_time
    }

    pub(crate) fn capability_names(&self) -> Vec<&'static str> {
        let named = self.capabilities.iter().map(|capability| capability.name());
        named.chain(self.restart().map(|_| "graceful_restart")).collect()
    }

    /// What the peer said of graceful restart, if both ends have it.
    pub(crate) fn restart(&self) -> Option<Restart> {
        self.outbox.restart()
    }

    pub(crate) fn lacks_graceful_restart(&self) -> bool {
        self.is_operational() && self.restart().is_none()
    }

    /// Whether the peer was told to keep our labels from an earlier session (RFC 3478 section 3.3).
    pub(crate) fn peer_keeps_old_labels(&self) -> bool {
        self.restart().and(self.our_restart).is_some_and(|ours| !ours.recovery.is_zero())
    }

    pub(super) fn outbox(&mut self) -> &mut Outbox {
        &mut self.outbox
    }

    pub(super) fn unread(&self) -> usize {
        self.inbox.unread()
    }

    /// The active end speaks first.
    pub(super) fn on_connected(&mut self) {
        if self.state == SessionState::Connecting {
            self.send_initialization();
            self.state = SessionState::OpenSent;
        }
    }

    /// Takes bytes from the connection, in pieces of any size.
    pub(super) fn on_bytes(&mut self, bytes: &[u8]) {
        self.inbox.push(bytes);
    }

    /// What arrived before still counts: its last message may say why the peer closed.
    pub(super) fn on_closed(&mut self, why: &str) {
        self.closed.get_or_insert_with(|| why.to_owned());
    }

    /// If the peer has rebooted, a keepalive draws the reset that ends this session.
    pub(super) fn probe(&mut self, now: Instant) {
        self.next_keepalive = now;
    }

    pub(super) fn postpone_expiry(&mut self, time: Duration) {
        self.expires += time;
    }

    pub(super) fn has_expired(&self, now: Instant) -> bool {
        now >= self.expires
    }

    pub(super) fn keep_alive(&mut self, now: Instant) {
        if self.is_operational() && now >= self.next_keepalive {
            self.send_keepalive(now);
        }
    }

    fn send_initialization(&mut self) {
        let ours = Initialization::ours(self.peer.get(), self.keepalive_time, self.our_restart);
        self.outbox.send(&Body::Initialization(ours));
    }

    fn send_keepalive(&mut self, now: Instant) {
        self.outbox.send(&Body::KeepAlive);
        self.next_keepalive = now + Duration::from_secs(self.keepalive_time.into()) / 3;
    }

    /// Reads on until there is something for the layers above, or the inbox or the budget is empty.
    pub(super) fn next_event(
        &mut self,
        budget: &mut Budget,
        now: Instant,
    ) -> Result<Option<Event>, Ending> {
        while !budget.is_spent() {
            let Some(message) = self.next_message()? else {
                return self.closed.take().map_or(Ok(None), |why| Err(Ending::Lost(why)));
            };
            budget.spend(1);
            let event = match message {
                Ok(message) => self.on_message(message, now)?,
                Err(status) => self.on_bad_message(status).map(|()| None)?,
            };
            if self.is_operational() {
                self.expires = now + Duration::from_secs(self.keepalive_time.into());
            }
            if event.is_some() {
                return Ok(event);
            }
        }
        Ok(None)
    }

    fn next_message(&mut self) -> Result<Option<Result<Message, Status>>, Ending> {
        if let Some(message) = self.inbox.next_message() {
            return Ok(Some(message));
        }
        match self.inbox.decode_pdu(self.outbox.longest_pdu()).map_err(Ending::because)? {
            None => Ok(None),
            Some(sender) if sender == (self.peer.get(), 0) => Ok(self.inbox.next_message()),
            Some(_) if self.state == SessionState::Initialized => {
                Err(Ending::because(Code::NO_HELLO))
            }
            Some(_) => Err(Ending::because(Code::BAD_IDENTIFIER)),
        }
    }

    fn on_bad_message(&mut self, status: Status) -> Result<(), Ending> {
        if status.fatal || !self.is_operational() {
            return Err(Ending::because(Status { fatal: true, ..status }));
        }
        warn!(neighbor = %self.peer, "ignored a message of type {:#06x}: {}", status.message_type, status.code);
        // Two routers that answered notifications with notifications would never stop.
        if !status.is_about_notification() {
            self.outbox.advise(status);
        }
        Ok(())
    }

    fn on_message(&mut self, message: Message, now: Instant) -> Result<Option<Event>, Ending> {
        use SessionState::{Initialized, OpenReceived, OpenSent, Operational};
        match (&message.body, self.state) {
            (Body::Notification(notification), _) if notification.status.fatal => {
                return Err(Ending::Theirs(notification.status.code));
            }
            (Body::Initialization(proposal), Initialized | OpenSent) => {
                self.check(&message, proposal)?;
                if self.state == Initialized {
                    self.send_initialization();
                }
                self.agree(proposal);
                self.send_keepalive(now);
                self.state = OpenReceived;
            }
            (Body::KeepAlive, OpenReceived) => {
                self.state = Operational;
                self.since = now;
                return Ok(Some(Event::Operational));
            }
            (Body::Notification(notification), Initialized | OpenSent | OpenReceived) => {
                return Err(Ending::Theirs(notification.status.code));
            }
            (Body::KeepAlive | Body::Skipped(_) | Body::Hello(_), Operational) => {}
            (Body::Capability(changes), Operational) => {
                if let Some(tlv) = &changes.unsupported {
                    self.outbox.send(&Body::Notification(unsupported(&message, tlv)));
                }
                self.note_capabilities(&changes.known);
            }
            (Body::Notification(_) | Body::Addresses { .. } | Body::Label(..), Operational) => {
                return Ok(Some(Event::Message(message)));
            }
            _ => return Err(Ending::because(message.status(Code::SHUTDOWN))),
        }
        Ok(None)
    }

    fn check(&self, message: &Message, proposal: &Initialization) -> Result<(), Ending> {
        let refuse = |code| Err(Ending::because(message.status(code)));
        match &proposal.capabilities.unsupported {
            _ if proposal.version != 1 => refuse(Code::BAD_VERSION),
            _ if proposal.receiver != (self.local.get(), 0) => refuse(Code::NO_HELLO),
            _ if proposal.keepalive_time == 0 => refuse(Code::BAD_KEEPALIVE_TIME),
            Some(tlv) => Err(Ending::Ours(Box::new(unsupported(message, tlv)))),
            None => Ok(()),
        }
    }

    fn agree(&mut self, proposal: &Initialization) {
        self.keepalive_time = self.keepalive_time.min(proposal.keepalive_time);
        let longest = match proposal.longest_pdu {
            ..=255 => DEFAULT_LONGEST,
            proposed => proposed.min(DEFAULT_LONGEST),
        };
        self.outbox.agree(longest, self.our_restart.and(proposal.restart));
        // In an Initialization the S bit is ignored (RFC 5561 section 6).
        for &(capability, _) in &proposal.capabilities.known {
            self.note_capabilities(&[(capability, true)]);
        }
    }

    fn note_capabilities(&mut self, changes: &[(Capability, bool)]) {
        for &(capability, announced) in changes {
            if announced {
                self.capabilities.insert(capability);
            } else {
                self.capabilities.remove(&capability);
            }
        }
        let tolerant = self.capabilities.contains(&Capability::UnrecognizedNotification);
        self.outbox.set_takes_end_of_lib(tolerant);
    }
}

/// RFC 5561 section 8. What is returned is cut to fit the smallest PDU that a peer can ask for.
fn unsupported(message: &Message, tlv: &[u8]) -> Notification {
    let returned_tlv = (tlv.len() <= 200).then(|| tlv.to_vec());
    Notification { returned_tlv, ..Notification::new(message.status(Code::UNSUPPORTED_CAPABILITY)) }
}
