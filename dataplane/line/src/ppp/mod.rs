//! PPP as an IP pseudowire ends it: LCP (RFC 1661), and IPCP (RFC 1332) above it.

mod automaton;
mod negotiation;
mod options;
mod packet;

use std::time::Duration;

use automaton::Event;
pub use automaton::PppState;
use negotiation::{Negotiation, RESTART_TIME};
use options::{Ipcp, Lcp};
use packet::*;
use spanwire_forward::PppGate;
use spanwire_model::{DropReason, IpOptions};

use crate::{Asker, Fault, LinkState, Outbox};

/// A port's PPP, for an operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PppStatus {
    pub state: LinkState,
    pub lcp: PppState,
    pub ipcp: PppState,
}

/// How long a new link is left for the customer to open, before we ask.
const PATIENCE: Duration = Duration::from_secs(10);

/// How long it may take to open without being at fault. After our restart the customer holds it
/// to be open still, and its traffic need not wait.
const GRACE: Duration = Duration::from_secs(30);

pub(crate) struct Ppp {
    lcp: Negotiation<Lcp>,
    ipcp: Negotiation<Ipcp>,
    /// When the grace ends, unless the link has opened or failed since.
    waiting_until: Option<Duration>,
    opened_at: Option<Duration>,
    /// The identifier of our latest Protocol-Reject.
    rejections: u8,
    gate: Option<PppGate>,
}

impl Ppp {
    pub(crate) fn new(customers: IpOptions, now: Duration, outbox: &mut Outbox) -> Self {
        let mut lcp = Negotiation::new(Lcp::default());
        lcp.set_lower_layer(true, PATIENCE, now, outbox);
        Self {
            lcp,
            ipcp: Negotiation::new(Ipcp::new(customers)),
            waiting_until: Some(now + GRACE),
            opened_at: None,
            rejections: 0,
            gate: None,
        }
    }

    pub(crate) fn set_gate(&mut self, gate: PppGate) {
        self.gate = Some(gate);
        self.move_gate();
    }

    fn move_gate(&self) {
        if let Some(gate) = &self.gate {
            gate.set_open(self.status().state != LinkState::Down);
        }
    }

    /// New addresses are negotiated at once.
    pub(crate) fn set_customers(&mut self, new: IpOptions, now: Duration, outbox: &mut Outbox) {
        if new != self.ipcp.options.customers() {
            self.ipcp.options = Ipcp::new(new);
            self.ipcp.handle(Event::Down, now, outbox);
            self.settle(now, outbox);
            self.ipcp.handle(Event::Open, now, outbox);
        }
    }

    pub(crate) fn set_carrier(&mut self, is_up: bool, now: Duration, outbox: &mut Outbox) {
        // A customer that did not notice the loss has no reason to speak first.
        let patience = if self.waiting_until.is_some() { PATIENCE } else { Duration::ZERO };
        self.lcp.set_lower_layer(is_up, patience, now, outbox);
        if !is_up {
            self.forget_customer();
        }
        self.settle(now, outbox);
    }

    pub(crate) fn advance(&mut self, now: Duration, outbox: &mut Outbox) {
        self.lcp.advance(now, outbox);
        self.ipcp.advance(now, outbox);
        self.settle(now, outbox);
    }

    pub(crate) fn receive(
        &mut self,
        now: Duration,
        frame: &[u8],
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        let (protocol, body) = split_frame(frame)?;
        let asker = if matches!(protocol, LCP | IPCP) { Asker::Link } else { Asker::Stranger };
        outbox.answer(asker, |outbox| {
            match protocol {
                LCP => self.on_lcp(&Packet::parse(body)?, now, outbox)?,
                IPCP => self.on_ipcp(&Packet::parse(body)?, now, outbox)?,
                _ if self.lcp.is_open() => {
                    self.rejections = self.rejections.wrapping_add(1);
                    let rejected = [&protocol.to_be_bytes(), body].concat();
                    send(LCP, PROTOCOL_REJECT, self.rejections, &rejected, outbox);
                    return Err(DropReason::NotIp);
                }
                _ => self.on_stray(now, outbox),
            }
            self.settle(now, outbox);
            Ok(())
        })
    }

    /// The customer holds the link to be open, and we do not.
    fn on_stray(&mut self, now: Duration, outbox: &mut Outbox) {
        self.lcp.handle(Event::Open, now, outbox);
    }

    fn on_lcp(
        &mut self,
        packet: &Packet<'_>,
        now: Duration,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        match (packet.code, packet.data) {
            (PROTOCOL_REJECT..=DISCARD_REQUEST, _) if !self.lcp.is_open() => {
                self.on_stray(now, outbox);
            }
            (PROTOCOL_REJECT, &[high, low, ..]) => match u16::from_be_bytes([high, low]) {
                LCP => self.lcp.handle(Event::CatastrophicReject, now, outbox),
                IP | IPCP => {
                    self.waiting_until = None;
                    self.lcp.options.forget_customer();
                    self.ipcp.handle(Event::CatastrophicReject, now, outbox);
                }
                _ => self.lcp.handle(Event::PermittedReject, now, outbox),
            },
            (ECHO_REQUEST, [_, _, _, _, rest @ ..]) => {
                let data = [&self.lcp.options.magic().to_be_bytes(), rest].concat();
                send(LCP, ECHO_REPLY, packet.identifier, &data, outbox);
            }
            (ECHO_REPLY | DISCARD_REQUEST, _) => {}
            (PROTOCOL_REJECT | ECHO_REQUEST, _) => return Err(DropReason::BadLineMessage),
            _ => self.lcp.receive(packet, now, outbox)?,
        }
        if packet.code == TERMINATE_REQUEST {
            self.waiting_until = None;
        }
        Ok(())
    }

    fn on_ipcp(
        &mut self,
        packet: &Packet<'_>,
        now: Duration,
        outbox: &mut Outbox,
    ) -> Result<(), DropReason> {
        if !self.lcp.is_open() {
            self.on_stray(now, outbox);
            return Ok(());
        }
        self.ipcp.receive(packet, now, outbox)?;
        self.lcp.options.forget_customer();
        if packet.code == TERMINATE_REQUEST {
            self.waiting_until = None;
        }
        Ok(())
    }

    /// Draws the consequences of an event: This-Layer-Up and -Down, and the end of the grace.
    fn settle(&mut self, now: Duration, outbox: &mut Outbox) {
        self.ipcp.set_lower_layer(self.lcp.is_open(), RESTART_TIME, now, outbox);
        if !self.ipcp.is_open() {
            self.opened_at = None;
        } else if now >= *self.opened_at.get_or_insert(now) + RESTART_TIME {
            // It has stayed, so it can do without what it was refused.
            self.forget_customer();
        }
        let link = &self.lcp.options;
        let has_failed = link.is_looped_back() || link.authentication_requests() > 1;
        if self.ipcp.is_open() || has_failed || self.waiting_until.is_some_and(|end| end <= now) {
            self.waiting_until = None;
        }
        self.move_gate();
    }

    fn forget_customer(&mut self) {
        self.lcp.options.forget_customer();
        self.ipcp.options.forget_customer();
    }

    pub(crate) fn status(&self) -> PppStatus {
        let state = match self.waiting_until {
            Some(_) => LinkState::Waiting,
            None if self.ipcp.is_open() => LinkState::Up,
            None => LinkState::Down,
        };
        PppStatus { state, lcp: self.lcp.state(), ipcp: self.ipcp.state() }
    }

    pub(crate) fn fault(&self) -> Option<Fault> {
        if self.status().state != LinkState::Down {
            None
        } else if self.lcp.options.is_looped_back() {
            Some(Fault::LoopedBack)
        } else if self.lcp.options.authentication_requests() > 0 {
            Some(Fault::AuthenticationDemanded)
        } else if self.ipcp.options.lacks_address() {
            Some(Fault::AddressDemanded)
        } else if self.lcp.is_open() {
            Some(Fault::IpcpDown)
        } else {
            Some(Fault::LcpDown)
        }
    }
}
