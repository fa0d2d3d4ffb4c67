//! Frame Relay's local management interface: link integrity, and the status of each PVC.

mod learner;
mod message;
mod reporter;

use std::time::Duration;

use learner::Learner;
use message::{Message, Pvc, Report};
use reporter::Reporter;
use spanwire_forward::q922::Address;
use spanwire_model::{
    Circuit, DropReason,
    config::{Lmi, LmiSide, LmiTimers, Port},
};

use crate::{Fault, Outbox, Service, Services};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkState {
    /// Nothing has been heard, and too little time has passed to call that a fault.
    Waiting,
    Up,
    Down,
}

/// A port's LMI, for an operator.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LmiStatus {
    /// `Auto` until it has been sensed.
    pub dialect: Lmi,
    pub side: LmiSide,
    pub state: LinkState,
    pub received: u64,
    pub sent: u64,
    pub errors: u64,
    /// Each DLCI, and whether it is active.
    pub pvcs: Vec<(u32, bool)>,
}

pub(crate) struct Link {
    configured: Lmi,
    timers: LmiTimers,
    /// With the PVCs left out.
    status: LmiStatus,
    /// The latest events, newest in the lowest bit, and set for an error.
    history: u16,
    /// The last number that we sent, and the last that we received.
    numbers: (u8, u8),
    /// When the next poll is due, from either side.
    deadline: Duration,
    /// Network side.
    reporter: Reporter,
    /// User side: what the poll that awaits its answer asked for, and the polls until one asks for
    /// full status.
    unanswered: Option<Report>,
    polls_until_full: u8,
    learner: Learner,
}

impl Link {
    pub(crate) fn new(port: &Port, now: Duration) -> Option<Self> {
        let (dialect, side, timers) =
            (port.lmi.unwrap_or_default(), port.lmi_side.unwrap_or_default(), port.lmi_timers());
        let status = LmiStatus {
            dialect,
            side,
            state: LinkState::Waiting,
            received: 0,
            sent: 0,
            errors: 0,
            pvcs: Vec::new(),
        };
        (dialect != Lmi::None).then(|| Self {
            configured: dialect,
            timers,
            status,
            history: 0,
            numbers: (0, 0),
            deadline: if side == LmiSide::User {
                now
            } else {
                now + Duration::from_secs(timers.t392.into())
            },
            reporter: Reporter::default(),
            unanswered: None,
            polls_until_full: 0,
            learner: Learner::default(),
        })
    }

    pub(crate) fn on_service(
        &mut self,
        now: Duration,
        circuit: Circuit,
        before: Option<Service>,
        after: Option<Service>,
    ) {
        match circuit {
            Circuit::Dlci(dlci) => self.reporter.on_service(dlci.get(), before, after),
            // Our own LMI takes over from the far customer's.
            Circuit::Port if after.is_none() => {
                self.deadline = now + Duration::from_secs(self.timers.t392.into())
            }
            _ => {}
        }
    }

    /// N392 errors among the last N393 events take the link down, and N392 good ones in a row
    /// bring it back. The first message ever does so at once.
    fn record(&mut self, error: bool) {
        let first = !error && self.status.received == 1;
        self.history = if first { 0 } else { self.history << 1 | u16::from(error) };
        self.status.errors += u64::from(error);
        let recent = self.history & ((1 << self.timers.n393) - 1);
        if self.history.trailing_zeros() >= self.timers.n392.into() {
            (self.status.state, self.history) =
                (LinkState::Up, if self.status.state == LinkState::Up { self.history } else { 0 });
        } else if recent.count_ones() >= self.timers.n392.into() {
            self.status.state = LinkState::Down;
            self.learner = Learner::default();
        }
    }

    fn send(
        &mut self,
        dialect: Lmi,
        report: Report,
        pvcs: Vec<Pvc>,
        long_address: bool,
        outbox: &mut Outbox,
    ) {
        let enquiry = self.status.side == LmiSide::User;
        outbox.push(
            Message { dialect, enquiry, report, numbers: Some(self.numbers), pvcs }
                .encode(long_address),
        );
        self.status.sent += 1;
    }

    /// Numbers run from 1 to 255.
    fn next_number(&mut self) {
        self.numbers.0 = self.numbers.0.wrapping_add(1).max(1);
    }

    pub(crate) fn advance(&mut self, now: Duration, outbox: &mut Outbox) {
        if now < self.deadline {
            return;
        }
        if self.status.side == LmiSide::Network {
            self.deadline = now + Duration::from_secs(self.timers.t392.into());
            self.record(true);
            if self.status.state == LinkState::Down {
                self.reporter.forget_customer();
            }
            return;
        }
        self.deadline = now + Duration::from_secs(self.timers.t391.into());
        if self.unanswered.is_some() {
            self.record(true);
            if self.status.state == LinkState::Down {
                self.status.dialect = self.configured;
            }
        }
        let broke_off = self.learner.abandon_report();
        let full = broke_off
            || self.awaits_full_status()
            || self.polls_until_full == 0
            || self.status.state != LinkState::Up;
        self.polls_until_full = if full { self.timers.n391 } else { self.polls_until_full } - 1;
        let report = if full { Report::Full } else { Report::LinkOnly };
        self.unanswered = Some(report);
        self.next_number();
        // Until one is answered, it asks in all three.
        for dialect in [Lmi::Ansi, Lmi::Q933, Lmi::Cisco] {
            if [Lmi::Auto, dialect].contains(&self.status.dialect) {
                self.send(dialect, report, Vec::new(), false, outbox);
            }
        }
    }

    fn awaits_full_status(&self) -> bool {
        matches!(self.unanswered, Some(Report::Full | Report::Continued))
    }

    /// A full report answers any poll. One on the link alone says nothing of the PVCs.
    fn answers_poll(&self, report: Report, echo: u8) -> bool {
        let falls_short = report == Report::LinkOnly && self.awaits_full_status();
        self.unanswered.is_some() && echo == self.numbers.0 && !falls_short
    }

    pub(crate) fn receive(
        &mut self,
        now: Duration,
        frame: &[u8],
        services: &Services,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let network = self.status.side == LmiSide::Network;
        // The network side follows the customer, who may try each dialect in turn.
        let allowed = if network { self.configured } else { self.status.dialect };
        let suits = |message: &Message| {
            message.enquiry == network && [Lmi::Auto, message.dialect].contains(&allowed)
        };
        let message = Message::parse(frame).filter(suits).ok_or(DropReason::BadLineMessage)?;
        match message.numbers.filter(|_| message.report != Report::Single) {
            Some(numbers) if network => self.on_enquiry(
                now,
                &message,
                numbers,
                Address::parse(frame)?.length > 2,
                services,
                outbox,
            ),
            Some((theirs, echo)) if self.answers_poll(message.report, echo) => {
                self.unanswered = None;
                self.numbers.1 = theirs;
                self.status.dialect = message.dialect;
                self.status.received += 1;
                self.record(false);
                self.on_status(now, &message, services, outbox);
            }
            // The poll stays unanswered, which is the error.
            Some(_) => return Err(DropReason::BadLineMessage),
            None => self.learner.on_change(&message.pvcs),
        }
        Ok(())
    }

    fn on_status(
        &mut self,
        now: Duration,
        message: &Message,
        services: &Services,
        outbox: &mut Outbox,
    ) {
        match message.report {
            Report::Full => self.learner.on_segment(&message.pvcs, true, services),
            Report::Continued => {
                self.learner.on_segment(&message.pvcs, false, services);
                self.deadline = now + Duration::from_secs(self.timers.t391.into());
                self.unanswered = Some(Report::Continued);
                self.next_number();
                self.send(message.dialect, Report::Continued, Vec::new(), false, outbox);
            }
            Report::LinkOnly | Report::Single => {}
        }
    }

    fn on_enquiry(
        &mut self,
        now: Duration,
        message: &Message,
        (theirs, echo): (u8, u8),
        long_address: bool,
        services: &Services,
        outbox: &mut Outbox,
    ) {
        self.deadline = now + Duration::from_secs(self.timers.t392.into());
        self.status.received += 1;
        if std::mem::replace(&mut self.status.dialect, message.dialect) != message.dialect {
            self.numbers.0 = 0;
            self.reporter.forget_customer();
        }
        // Zero is what either side has before it has heard the other.
        self.record(echo != self.numbers.0 && echo != 0 && self.numbers.0 != 0);
        let acknowledged = echo == self.numbers.0 && echo != 0;
        self.numbers.1 = theirs;
        self.next_number();
        let (dialect, numbers) = (message.dialect, Some(self.numbers));
        let empty =
            Message { dialect, enquiry: false, report: Report::Full, numbers, pvcs: Vec::new() };
        let room = outbox.mtu - empty.encode(long_address).len();
        let (report, pvcs) =
            self.reporter.answer(message.report, acknowledged, dialect, room, services);
        self.send(dialect, report, pvcs, long_address, outbox);
    }

    pub(crate) fn fault(&self, circuit: Circuit) -> Option<Fault> {
        match (self.status.state, self.status.side, circuit) {
            (LinkState::Down, ..) | (LinkState::Waiting, LmiSide::User, _) => Some(Fault::LmiDown),
            (_, LmiSide::User, Circuit::Dlci(dlci)) if !self.learner.is_active(dlci) => {
                Some(Fault::PvcInactive)
            }
            _ => None,
        }
    }

    pub(crate) fn status(&self, services: &Services) -> LmiStatus {
        let pvc = |(circuit, service): (&Circuit, &Service)| match circuit {
            Circuit::Dlci(dlci) => Some((dlci.get(), reporter::is_active(service))),
            _ => None,
        };
        let pvcs = match self.status.side {
            LmiSide::Network => services.iter().filter_map(pvc).collect(),
            LmiSide::User => self.learner.pvcs(),
        };
        LmiStatus { pvcs, ..self.status.clone() }
    }
}
