//! One protocol's run of the automaton: its packets, its timer and its counters.

use std::time::Duration;

use spanwire_model::DropReason;

use super::{
    automaton::{Action, Event, PppState, transition},
    options::{Options, Verdict},
    packet::*,
};
use crate::Outbox;

// RFC 1661 section 4.6.
pub(super) const RESTART_TIME: Duration = Duration::from_secs(3);
const MAX_TERMINATE: u8 = 2;
const MAX_CONFIGURE: u8 = 10;
const MAX_FAILURE: u8 = 5;

/// How long we leave it to the customer to start again.
const HOLD_OFF: Duration = Duration::from_secs(60);

/// What an action sends in answer to a packet.
#[derive(Default)]
struct Reply<'a> {
    identifier: u8,
    data: &'a [u8],
    is_reject: bool,
}

pub(super) struct Negotiation<O> {
    pub(super) options: O,
    state: PppState,
    /// The restart timer or, in `Stopped`, when to ask.
    deadline: Option<Duration>,
    restart_count: u8,
    /// Our latest Configure-Request.
    identifier: u8,
    request: Vec<u8>,
    /// How often it has been sent, and how often answered.
    copies: u8,
    replies: u8,
    /// Since the last Configure-Ack in each direction.
    naks_sent: u8,
    naks_received: u8,
}

impl<O: Options> Negotiation<O> {
    pub(super) fn new(options: O) -> Self {
        Self {
            options,
            state: PppState::Starting,
            deadline: None,
            restart_count: 0,
            identifier: 0,
            request: Vec::new(),
            copies: 0,
            replies: 0,
            naks_sent: 0,
            naks_received: 0,
        }
    }

    pub(super) fn state(&self) -> PppState {
        self.state
    }

    pub(super) fn is_open(&self) -> bool {
        self.state == PppState::Opened
    }

    /// Follows the layer beneath. Once that is up, the customer has `patience` to speak first.
    pub(super) fn set_lower_layer(
        &mut self,
        is_up: bool,
        patience: Duration,
        now: Duration,
        outbox: &mut Outbox,
    ) {
        if !is_up {
            self.handle(Event::Down, now, outbox);
        } else if self.state == PppState::Starting {
            self.handle(Event::Up, now, outbox);
            self.deadline = Some(now + patience);
        }
    }

    pub(super) fn advance(&mut self, now: Duration, outbox: &mut Outbox) {
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            let event = match (self.state, self.restart_count) {
                (PppState::Stopped, _) => Event::Open,
                (_, 0) => Event::LastTimeout,
                _ => Event::Timeout,
            };
            self.handle(event, now, outbox);
        }
    }

    /// Takes a packet with one of the codes that all protocols have, or with an unknown one.
    pub(super) fn receive(
        &mut self,
        packet: &Packet<'_>,
        now: Duration,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let event = match (packet.code, packet.data) {
            (CONFIGURE_REQUEST, _) => return self.on_request(packet, now, outbox),
            (CONFIGURE_ACK..=CONFIGURE_REJECT, _) => match self.check_reply(packet, now)? {
                Some(event) => event,
                None => return Ok(()),
            },
            (TERMINATE_REQUEST, _) => Event::TerminateRequest,
            (TERMINATE_ACK, _) => Event::TerminateAck,
            (CODE_REJECT, []) => return Err(DropReason::BadLineMessage),
            (CODE_REJECT, [CONFIGURE_REQUEST..=CODE_REJECT, ..]) => Event::CatastrophicReject,
            (CODE_REJECT, _) => Event::PermittedReject,
            _ => Event::UnknownCode,
        };
        let reply = Reply { identifier: packet.identifier, data: packet.whole, is_reject: false };
        self.run(event, &reply, now, outbox);
        Ok(())
    }

    fn on_request(
        &mut self,
        packet: &Packet<'_>,
        now: Duration,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let (mut rejected, mut corrected) = (Vec::new(), Vec::new());
        let is_converging = self.naks_sent < MAX_FAILURE;
        for option in packet.options()? {
            match self.options.judge(option) {
                Verdict::Ack => {}
                Verdict::Nak(better) if is_converging => corrected.extend(better),
                Verdict::Nak(_) | Verdict::Reject => rejected.extend(option),
                Verdict::GiveUp => {
                    self.handle(Event::CatastrophicReject, now, outbox);
                    return Ok(());
                }
            }
        }
        let (event, data) = if !rejected.is_empty() {
            (Event::BadRequest, &rejected[..])
        } else if !corrected.is_empty() {
            (Event::BadRequest, &corrected[..])
        } else {
            (Event::GoodRequest, packet.data)
        };
        let reply = Reply { identifier: packet.identifier, data, is_reject: !rejected.is_empty() };
        self.run(event, &reply, now, outbox);
        Ok(())
    }

    /// The event that a Configure-Ack, -Nak or -Reject is, unless it is out of date.
    fn check_reply(
        &mut self,
        packet: &Packet<'_>,
        now: Duration,
    ) -> Result<Option<Event>, DropReason> {
        let options = packet.options()?;
        let event = if packet.code == CONFIGURE_ACK { Event::Ack } else { Event::NakOrReject };
        if matches!(self.state, PppState::Stopped | PppState::Stopping) {
            return Ok(Some(event));
        }
        if packet.identifier != self.identifier {
            return Ok(None);
        }
        // We ask for one option at most, so a Configure-Reject too must repeat the request.
        if packet.code != CONFIGURE_NAK && packet.data != self.request {
            return Err(DropReason::BadLineMessage);
        }
        self.replies = self.replies.saturating_add(1);
        // On a slow line each copy gets its reply, and that is no crossed connection.
        if (2..=self.copies).contains(&self.replies) {
            return Ok(None);
        }
        if event == Event::Ack {
            self.naks_received = 0;
            return Ok(Some(event));
        }
        self.naks_received = self.naks_received.saturating_add(1);
        if packet.code == CONFIGURE_REJECT || self.naks_received > MAX_FAILURE {
            self.options.withdraw();
        } else {
            self.options.on_nak(&options, now);
        }
        // With a customer that nothing satisfies, the restart timer sets the pace and the end.
        Ok((self.naks_received <= MAX_CONFIGURE).then_some(event))
    }

    /// For an event that is not a packet to be answered.
    pub(super) fn handle(&mut self, event: Event, now: Duration, outbox: &mut Outbox) {
        self.run(event, &Reply::default(), now, outbox);
    }

    fn run(&mut self, event: Event, reply: &Reply<'_>, now: Duration, outbox: &mut Outbox) {
        use PppState::*;
        let (actions, next) = transition(self.state, event);
        if matches!(self.state, Stopped | Opened) && actions.contains(&Action::Scr) {
            self.begin_afresh(now);
        }
        for action in actions {
            match action {
                Action::Irc if next == Stopping => self.restart_count = MAX_TERMINATE,
                Action::Irc => self.restart_count = MAX_CONFIGURE,
                Action::Zrc => {
                    self.restart_count = 0;
                    self.deadline = Some(now + RESTART_TIME);
                }
                Action::Scr => self.send_request(event == Event::Timeout, now, outbox),
                Action::Sca => {
                    self.naks_sent = 0;
                    send(O::PROTOCOL, CONFIGURE_ACK, reply.identifier, reply.data, outbox);
                }
                Action::Scn if reply.is_reject => {
                    send(O::PROTOCOL, CONFIGURE_REJECT, reply.identifier, reply.data, outbox);
                }
                Action::Scn => {
                    self.naks_sent += 1;
                    send(O::PROTOCOL, CONFIGURE_NAK, reply.identifier, reply.data, outbox);
                }
                Action::Str => {
                    self.identifier = self.identifier.wrapping_add(1);
                    send(O::PROTOCOL, TERMINATE_REQUEST, self.identifier, &[], outbox);
                    self.start_timer(now);
                }
                Action::Sta => send(O::PROTOCOL, TERMINATE_ACK, reply.identifier, &[], outbox),
                Action::Scj => send(O::PROTOCOL, CODE_REJECT, reply.identifier, reply.data, outbox),
            }
        }
        match next {
            _ if next == self.state => {}
            Starting | Opened => self.deadline = None,
            Stopped => {
                self.deadline = Some(now + HOLD_OFF);
                self.naks_sent = 0;
            }
            Stopping | RequestSent | AckReceived | AckSent => {}
        }
        self.state = next;
    }

    /// What the customer refused last time, it may now accept.
    fn begin_afresh(&mut self, now: Duration) {
        self.options.renew(now);
        self.restart_count = MAX_CONFIGURE;
        self.naks_received = 0;
    }

    fn send_request(&mut self, is_repeat: bool, now: Duration, outbox: &mut Outbox) {
        // Section 5.1: the identifier may stay only while nothing has answered it.
        if !is_repeat || self.replies > 0 {
            self.identifier = self.identifier.wrapping_add(1);
            self.request = self.options.request();
            self.copies = 0;
            self.replies = 0;
        }
        self.copies = self.copies.saturating_add(1);
        send(O::PROTOCOL, CONFIGURE_REQUEST, self.identifier, &self.request, outbox);
        self.start_timer(now);
    }

    fn start_timer(&mut self, now: Duration) {
        self.restart_count = self.restart_count.saturating_sub(1);
        self.deadline = Some(now + RESTART_TIME);
    }
}
