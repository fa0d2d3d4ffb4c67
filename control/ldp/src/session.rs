//! One session's life: initialisation, keepalives and errors (RFC 5036 sections 2.5.3 to 2.5.6).

use std::{
    collections::BTreeSet,
    fmt,
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use tracing::warn;

use crate::{
    ConnectionId,
    prefixes::Advertised,
    pseudowire::Ledger,
    wire::{
        Body, Capability, Code, DEFAULT_LONGEST, Initialization, Message, Notification, Pdu,
        PduWriter, Restart, Status,
    },
};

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
    pub(crate) connection: ConnectionId,
    pub(crate) state: SessionState,
    local: Ipv4Addr,
    peer: Ipv4Addr,
    /// Ours until the peer's Initialization, and then the lower of the two.
    pub(crate) keepalive_time: u16,
    our_restart: Option<Restart>,
    /// What the peer said of graceful restart, if both ends have it.
    pub(crate) restart: Option<Restart>,
    pub(crate) capabilities: BTreeSet<Capability>,
    pub(crate) gtsm: bool,
    /// We have said "no label resources", or the peer has, and not yet the opposite.
    pub(crate) refused_labels: bool,
    pub(crate) peer_lacks_labels: bool,
    /// When it began, and then when it became operational.
    pub(crate) since: Instant,
    last_heard: Instant,
    pub(crate) next_keepalive: Instant,
    /// The start of a PDU whose end has not arrived.
    unread: Vec<u8>,
    pub(crate) writer: PduWriter,
    pub(crate) advertised: Advertised,
    pub(crate) ledger: Ledger,
}

impl Session {
    /// How long connecting and initialising may take.
    const PATIENCE: Duration = Duration::from_secs(15);

    /// `ends` are our LSR ID and the peer's. The state is `Connecting` or `Initialized`.
    pub(crate) fn new(
        connection: ConnectionId,
        state: SessionState,
        (local, peer): (Ipv4Addr, Ipv4Addr),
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
            restart: None,
            capabilities: BTreeSet::new(),
            gtsm: false,
            refused_labels: false,
            peer_lacks_labels: false,
            since: now,
            last_heard: now,
            next_keepalive: now,
            unread: Vec::new(),
            writer: PduWriter::new(local),
            advertised: Advertised::default(),
            ledger: Ledger::default(),
        }
    }

    pub(crate) fn is_operational(&self) -> bool {
        self.state == SessionState::Operational
    }

    /// Whether the peer was told to keep our labels from an earlier session (RFC 3478 section 3.3).
    pub(crate) fn peer_keeps_old_labels(&self) -> bool {
        self.restart.and(self.our_restart).is_some_and(|ours| !ours.recovery.is_zero())
    }

    /// The active end speaks first.
    pub(crate) fn on_connected(&mut self) {
        if self.state == SessionState::Connecting {
            self.send_initialization();
            self.state = SessionState::OpenSent;
        }
    }

    fn send_initialization(&mut self) {
        self.writer.send(&Body::Initialization(Initialization::ours(
            self.peer,
            self.keepalive_time,
            self.our_restart,
        )));
    }

    fn send_keepalive(&mut self, now: Instant) {
        self.writer.send(&Body::KeepAlive);
        self.next_keepalive = now + Duration::from_secs(self.keepalive_time.into()) / 3;
    }

    /// Tells the peer of a problem that does not end the session.
    pub(crate) fn advise(&mut self, status: Status) {
        self.refused_labels |= status.code == Code::NO_LABEL_RESOURCES;
        self.writer.send(&Body::Notification(Notification::new(status)));
    }

    pub(crate) fn on_time(&mut self, now: Instant) -> Result<(), Ending> {
        let (from, limit) = match self.state {
            SessionState::Operational => {
                (self.last_heard, Duration::from_secs(self.keepalive_time.into()))
            }
            _ => (self.since, Self::PATIENCE),
        };
        if now >= from + limit {
            return Err(match self.state {
                SessionState::Connecting => {
                    Ending::Lost("connecting timed out; do the MD5 keys agree?".into())
                }
                _ => Ending::because(Code::KEEPALIVE_EXPIRED),
            });
        }
        if self.is_operational() && now >= self.next_keepalive {
            self.send_keepalive(now);
        }
        Ok(())
    }

    /// Takes bytes from the connection, in pieces of any size. Events that came before an ending
    /// still count.
    pub(crate) fn on_bytes(
        &mut self,
        bytes: &[u8],
        now: Instant,
        events: &mut Vec<Event>,
    ) -> Result<(), Ending> {
        let mut unread = std::mem::take(&mut self.unread);
        unread.extend(bytes);
        let mut stream = &unread[..];
        while let Some(pdu) =
            Pdu::take(&mut stream, self.writer.longest).map_err(Ending::because)?
        {
            if pdu.sender != (self.peer, 0) {
                let unmatched = self.state == SessionState::Initialized;
                return Err(Ending::because(if unmatched {
                    Code::NO_HELLO
                } else {
                    Code::BAD_IDENTIFIER
                }));
            }
            self.last_heard = now;
            for message in pdu {
                match message {
                    Ok(message) => events.extend(self.on_message(message, now)?),
                    Err(status) => self.on_bad_message(status)?,
                }
            }
        }
        self.unread = stream.to_vec();
        Ok(())
    }

    fn on_bad_message(&mut self, status: Status) -> Result<(), Ending> {
        if status.fatal || !self.is_operational() {
            return Err(Ending::because(Status { fatal: true, ..status }));
        }
        warn!(neighbor = %self.peer, "ignored a message of type {:#06x}: {}", status.message_type, status.code);
        // Two routers that answered notifications with notifications would never stop.
        if !status.is_about_notification() {
            self.advise(status);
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
                (self.state, self.since) = (Operational, now);
                return Ok(Some(Event::Operational));
            }
            (Body::Notification(notification), Initialized | OpenSent | OpenReceived) => {
                return Err(Ending::Theirs(notification.status.code));
            }
            (Body::KeepAlive | Body::Skipped(_) | Body::Hello(_), Operational) => {}
            (Body::Capability(changes), Operational) => {
                if let Some(tlv) = &changes.unsupported {
                    self.writer.send(&Body::Notification(unsupported(&message, tlv)));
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
            _ if proposal.receiver != (self.local, 0) => refuse(Code::NO_HELLO),
            _ if proposal.keepalive_time == 0 => refuse(Code::BAD_KEEPALIVE_TIME),
            Some(tlv) => Err(Ending::Ours(Box::new(unsupported(message, tlv)))),
            None => Ok(()),
        }
    }

    fn agree(&mut self, proposal: &Initialization) {
        self.keepalive_time = self.keepalive_time.min(proposal.keepalive_time);
        if proposal.longest_pdu > 255 {
            self.writer.longest = proposal.longest_pdu.min(DEFAULT_LONGEST);
        }
        self.restart = proposal.restart.filter(|_| self.our_restart.is_some());
        // In an Initialization the S bit is ignored (RFC 5561 section 6).
        self.capabilities
            .extend(proposal.capabilities.known.iter().map(|&(capability, _)| capability));
    }

    fn note_capabilities(&mut self, changes: &[(Capability, bool)]) {
        for &(capability, announced) in changes {
            if announced {
                self.capabilities.insert(capability);
            } else {
                self.capabilities.remove(&capability);
            }
        }
    }
}

/// RFC 5561 section 8. What is returned is cut to fit the smallest PDU that a peer can ask for.
fn unsupported(message: &Message, tlv: &[u8]) -> Notification {
    let returned_tlv = (tlv.len() <= 200).then(|| tlv.to_vec());
    Notification { returned_tlv, ..Notification::new(message.status(Code::UNSUPPORTED_CAPABILITY)) }
}
