//! Frame Relay's local management interface: link integrity, and the status of each PVC.

mod message;

use std::{
    collections::{BTreeMap, BTreeSet},
    time::Duration,
};

use message::{Message, Pvc, Report};
use spanwire_forward::q922::Address;
use spanwire_model::{
    Circuit, DropReason,
    config::{Lmi, LmiSide, LmiTimers, Port},
};

use crate::{FarEnd, Fault, Outbox, Services};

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
    /// Network side: the PVCs that the customer has yet to acknowledge as new, and our last full report.
    fresh: BTreeSet<u32>,
    reported: Option<(u8, Vec<Pvc>)>,
    /// User side: whether a poll awaits its answer, the polls until one asks for full status, and
    /// whether each PVC is active.
    unanswered: bool,
    polls_until_full: u8,
    learned: BTreeMap<u32, bool>,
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
            fresh: BTreeSet::new(),
            reported: None,
            unanswered: false,
            polls_until_full: 0,
            learned: BTreeMap::new(),
        })
    }

    pub(crate) fn on_service(
        &mut self,
        now: Duration,
        circuit: Circuit,
        added: bool,
        removed: bool,
    ) {
        match circuit {
            // What was there before the first report is not new to a customer whose PE restarted.
            Circuit::Dlci(dlci) if added && self.reported.is_some() => {
                self.fresh.insert(dlci.get());
            }
            Circuit::Dlci(dlci) if removed => drop(self.fresh.remove(&dlci.get())),
            // Our own LMI takes over from the far customer's.
            Circuit::Port if removed => {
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
            self.learned.clear();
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
            return self.record(true);
        }
        self.deadline = now + Duration::from_secs(self.timers.t391.into());
        let missed = std::mem::replace(&mut self.unanswered, true);
        if missed {
            self.record(true);
        }
        if self.status.state == LinkState::Down && missed {
            self.status.dialect = self.configured;
        }
        let full = self.polls_until_full == 0 || self.status.state != LinkState::Up;
        self.polls_until_full = if full { self.timers.n391 } else { self.polls_until_full } - 1;
        self.next_number();
        // Until one is answered, it asks in all three.
        for dialect in [Lmi::Ansi, Lmi::Q933, Lmi::Cisco] {
            if [Lmi::Auto, dialect].contains(&self.status.dialect) {
                self.send(
                    dialect,
                    if full { Report::Full } else { Report::LinkOnly },
                    Vec::new(),
                    false,
                    outbox,
                );
            }
        }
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
            Some((theirs, echo)) if self.unanswered && echo == self.numbers.0 => {
                (self.unanswered, self.numbers.1, self.status.dialect) =
                    (false, theirs, message.dialect);
                self.status.received += 1;
                self.record(false);
                if message.report == Report::Full {
                    self.learned = message.pvcs.iter().map(|pvc| (pvc.dlci, pvc.active)).collect();
                }
            }
            // The poll stays unanswered, which is the error.
            Some(_) => return Err(DropReason::BadLineMessage),
            None => self.learned.iter_mut().for_each(|(dlci, active)| {
                *active = message
                    .pvcs
                    .iter()
                    .find(|pvc| pvc.dlci == *dlci)
                    .map_or(*active, |pvc| pvc.active);
            }),
        }
        Ok(())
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
        }
        // Zero is what either side has before it has heard the other.
        self.record(echo != self.numbers.0 && echo != 0 && self.numbers.0 != 0);
        if let Some((_, pvcs)) = self.reported.as_mut().filter(|(number, _)| *number == echo) {
            for pvc in pvcs.iter_mut().filter(|pvc| pvc.new) {
                pvc.new = !self.fresh.remove(&pvc.dlci);
            }
        }
        let report_lost = echo != self.numbers.0
            && self.reported.as_ref().is_some_and(|(number, _)| *number == self.numbers.0);
        self.numbers.1 = theirs;
        self.next_number();
        // A change is told at the next poll, rather than at the next that asks for everything.
        let pvcs: Vec<_> = self.pvcs(services).collect();
        if message.report == Report::Full
            || report_lost
            || self
                .reported
                .as_ref()
                .is_some_and(|(_, told)| *told != pvcs || !self.fresh.is_empty())
        {
            self.reported = Some((self.numbers.0, pvcs.clone()));
            self.send(message.dialect, Report::Full, pvcs, long_address, outbox);
        } else {
            self.send(message.dialect, Report::LinkOnly, Vec::new(), long_address, outbox);
        }
    }

    /// A PVC is active when all beyond it is (RFC 6310 section 8.3).
    fn pvcs(&self, services: &Services) -> impl Iterator<Item = Pvc> {
        services.iter().filter_map(|(circuit, service)| {
            let Circuit::Dlci(dlci) = circuit else { return None };
            Some(Pvc {
                dlci: dlci.get(),
                new: self.fresh.contains(&dlci.get()),
                active: service.far_end == FarEnd::Up,
            })
        })
    }

    pub(crate) fn fault(&self, circuit: Circuit) -> Option<Fault> {
        match (self.status.state, self.status.side, circuit) {
            (LinkState::Down, ..) | (LinkState::Waiting, LmiSide::User, _) => Some(Fault::LmiDown),
            (_, LmiSide::User, Circuit::Dlci(dlci))
                if self.learned.get(&dlci.get()) != Some(&true) =>
            {
                Some(Fault::PvcInactive)
            }
            _ => None,
        }
    }

    pub(crate) fn status(&self, services: &Services) -> LmiStatus {
        let pvcs = match self.status.side {
            LmiSide::Network => self.pvcs(services).map(|pvc| (pvc.dlci, pvc.active)).collect(),
            LmiSide::User => self.learned.iter().map(|(&dlci, &active)| (dlci, active)).collect(),
        };
        LmiStatus { pvcs, ..self.status.clone() }
    }
}
