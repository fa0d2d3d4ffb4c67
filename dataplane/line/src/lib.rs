//! The protocols that a PE speaks with its customer's equipment, as state machines.
//!
//! A [`Line`] owns no socket and reads no clock. Times are measured from any fixed moment.

mod framing;
mod ilmi;
mod lmi;
mod oam;
mod outbox;
mod ppp;
mod resolution;

use std::{collections::BTreeMap, time::Duration};

pub use framing::{Deframer, Fcs};
use ilmi::Ilmi;
pub use lmi::{LinkState, LmiStatus};
use oam::Oam;
use outbox::{Asker, Outbox};
use ppp::Ppp;
pub use ppp::{PppState, PppStatus};
use spanwire_forward::{
    PppGate,
    cell::{CELL, Header},
    q922::Address,
};
use spanwire_model::{
    Circuit, Dlci, DropReason, Media, Mtu, TypeOptions,
    config::{CellHeader, Port},
};

/// The state of everything beyond an attachment circuit (RFC 6310 section 6.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FarEnd {
    Up,
    /// Nothing can arrive from it.
    Down,
    /// What we send does not reach the far customer.
    NotReceiving,
}

/// The pseudowire on a circuit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Service {
    pub options: TypeOptions,
    pub far_end: FarEnd,
}

/// What a line protocol has found wrong with a circuit. None is ever caused by the far end's
/// state, or two PEs could hold each other down.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    LmiDown,
    PvcInactive,
    Ais,
    Rdi,
    LoopbackUnanswered,
    DeletedByIlmi,
    LcpDown,
    IpcpDown,
    /// PPP is down, and the customer has asked us to authenticate.
    AuthenticationDemanded,
    /// PPP is down, and the customer has asked for an address that we do not have.
    AddressDemanded,
    /// LCP hears itself.
    LoopedBack,
}

type Services = BTreeMap<Circuit, Service>;

enum Protocol {
    Hdlc,
    /// Only an IP pseudowire ends PPP here.
    Ppp(Option<Box<Ppp>>),
    FrameRelay(Option<lmi::Link>),
    Atm {
        oam: Oam,
        ilmi: Option<Box<Ilmi>>,
        header_mask: u32,
    },
}

/// The line protocols of one port.
pub struct Line {
    protocol: Protocol,
    services: Services,
    outbox: Outbox,
    /// The number in our next Cisco HDLC keepalive.
    keepalives: u32,
}

impl Line {
    /// `None` for media that have no line protocol.
    pub fn new(port: &Port, now: Duration) -> Option<Self> {
        let protocol = match port.media {
            Media::Ethernet | Media::Tdm => return None,
            Media::Hdlc => Protocol::Hdlc,
            Media::Ppp => Protocol::Ppp(None),
            Media::FrameRelay => Protocol::FrameRelay(lmi::Link::new(port, now)),
            Media::Atm => Protocol::Atm {
                oam: Oam::default(),
                ilmi: port.ilmi.then(|| Box::new(Ilmi::new(port.check_aal5_crc.unwrap_or(true)))),
                header_mask: if port.cell_header == Some(CellHeader::Uni) {
                    u32::MAX >> 4
                } else {
                    u32::MAX
                },
            },
        };
        let usual = if port.interface_beneath().is_some() { Mtu::DEFAULT } else { Mtu::MAX };
        let outbox = Outbox::new(port.mtu.unwrap_or(usual).get().into());
        Some(Self { protocol, services: Services::new(), outbox, keepalives: 0 })
    }

    /// Says how long a frame the port can send, where that is not its `mtu` key.
    pub fn set_mtu(&mut self, mtu: u16) {
        self.outbox.mtu = mtu.clamp(Mtu::MIN.get(), Mtu::MAX.get()).into();
    }

    /// Says whether the port is up. PPP starts again after it has been down.
    pub fn set_carrier(&mut self, now: Duration, is_up: bool) {
        if let Protocol::Ppp(Some(ppp)) = &mut self.protocol {
            ppp.set_carrier(is_up, now, &mut self.outbox);
        }
    }

    /// Has PPP keep the gate closed while it is down. Call it after giving the port its service.
    pub fn set_ppp_gate(&mut self, gate: PppGate) {
        if let Protocol::Ppp(Some(ppp)) = &mut self.protocol {
            ppp.set_gate(gate);
        }
    }

    /// Says what pseudowire a circuit has, if any.
    pub fn set_service(&mut self, now: Duration, circuit: Circuit, service: Option<Service>) {
        let before = match service {
            Some(service) => self.services.insert(circuit, service),
            None => self.services.remove(&circuit),
        };
        match &mut self.protocol {
            _ if before == service => {}
            Protocol::Ppp(ppp) => match (service.map(|service| service.options), &mut *ppp) {
                (Some(TypeOptions::Ip(customers)), Some(ppp)) => {
                    ppp.set_customers(customers, now, &mut self.outbox);
                }
                (Some(TypeOptions::Ip(customers)), None) => {
                    *ppp = Some(Box::new(Ppp::new(customers, now, &mut self.outbox)));
                }
                _ => *ppp = None,
            },
            Protocol::Hdlc | Protocol::FrameRelay(None) => {}
            Protocol::FrameRelay(Some(link)) => link.on_service(now, circuit, before, service),
            Protocol::Atm { oam, ilmi, .. } => {
                oam.on_service(now, circuit, service);
                if let Some(ilmi) = ilmi {
                    ilmi.on_service(now, circuit, service, &mut self.outbox);
                }
            }
        }
    }

    /// Takes a frame, or a cell, that the forwarder passed on. One that is refused changes nothing.
    pub fn receive(&mut self, now: Duration, frame: &[u8]) -> Result<(), DropReason> {
        let (services, outbox) = (&self.services, &mut self.outbox);
        let ip = |circuit| {
            let options = services.get(&circuit).and_then(|service| service.options.ip());
            options.ok_or(DropReason::NoPseudowire)
        };
        match &mut self.protocol {
            Protocol::Hdlc => outbox.answer(Asker::Link, |outbox| {
                let options = ip(Circuit::Port)?;
                let keepalives = &mut self.keepalives;
                if let Some(answer) = resolution::answer_slarp(frame, options, keepalives, now)? {
                    outbox.push(answer);
                }
                Ok(())
            })?,
            Protocol::Ppp(Some(ppp)) => ppp.receive(now, frame, outbox)?,
            Protocol::Ppp(None) => return Err(DropReason::NoPseudowire),
            Protocol::FrameRelay(link) => {
                let address = Address::parse(frame)?;
                match (address.dlci, link) {
                    (0 | 1023, Some(link)) => outbox
                        .answer(Asker::Link, |outbox| link.receive(now, frame, services, outbox))?,
                    (dlci, _) => {
                        let circuit =
                            Circuit::Dlci(Dlci::new(dlci).map_err(|_| DropReason::NoPseudowire)?);
                        if let Some(answer) =
                            resolution::answer_inverse_arp(frame, address, ip(circuit)?)?
                        {
                            outbox.reply(Asker::Circuit(circuit), answer)?;
                        }
                    }
                }
            }
            Protocol::Atm { oam, ilmi, header_mask } => {
                let (header, payload) = Header::split(
                    <&[u8; CELL]>::try_from(frame).map_err(|_| DropReason::PartialCell)?,
                )?;
                match (Header(header.0 & *header_mask), ilmi) {
                    (header, Some(ilmi)) if (header.vpi(), header.vci()) == (0, 16) => {
                        ilmi.receive(now, header, payload, services, outbox)?
                    }
                    (header, _) => oam.receive(now, header, payload, outbox)?,
                }
            }
        }
        Ok(())
    }

    /// Runs the timers. Call it ten to twenty times a second: what falls due for many circuits at
    /// once is spread over the calls.
    pub fn advance(&mut self, now: Duration) {
        let is_backed_up = self.outbox.unprompted() >= self.services.len().max(1024);
        match &mut self.protocol {
            Protocol::Hdlc | Protocol::Ppp(None) | Protocol::FrameRelay(None) => {}
            Protocol::Ppp(Some(ppp)) => ppp.advance(now, &mut self.outbox),
            // With a pseudowire for the whole port, LMI runs between the two customers.
            Protocol::FrameRelay(Some(_)) if self.services.contains_key(&Circuit::Port) => {}
            Protocol::FrameRelay(Some(link)) => link.advance(now, &mut self.outbox),
            // What is due stays due until the port has caught up.
            Protocol::Atm { .. } if is_backed_up => {}
            Protocol::Atm { oam, ilmi, .. } => {
                oam.advance(now, &mut self.outbox);
                if let Some(ilmi) = ilmi {
                    ilmi.advance(now, &self.services, &mut self.outbox);
                }
            }
        }
    }

    /// What is to be sent to the customer. Only so much gathers, however long it is left.
    pub fn take_output(&mut self) -> Vec<Vec<u8>> {
        self.outbox.take()
    }

    /// The circuits that are at fault.
    pub fn faults(&self, now: Duration) -> Vec<(Circuit, Fault)> {
        let fault = |&circuit: &Circuit| match &self.protocol {
            Protocol::Ppp(Some(ppp)) => ppp.fault(),
            Protocol::FrameRelay(Some(link)) if !self.services.contains_key(&Circuit::Port) => {
                link.fault(circuit)
            }
            Protocol::Atm { oam, ilmi, .. } => {
                ilmi.as_ref().and_then(|ilmi| ilmi.fault(circuit)).or(oam.fault(now, circuit))
            }
            _ => None,
        };
        self.services.keys().filter_map(|circuit| Some((*circuit, fault(circuit)?))).collect()
    }

    /// `None` unless this PE ends PPP on the port.
    pub fn ppp_status(&self) -> Option<PppStatus> {
        match &self.protocol {
            Protocol::Ppp(Some(ppp)) => Some(ppp.status()),
            _ => None,
        }
    }

    /// `None` unless this PE runs LMI on the port.
    pub fn lmi_status(&self) -> Option<LmiStatus> {
        match &self.protocol {
            Protocol::FrameRelay(Some(link)) if !self.services.contains_key(&Circuit::Port) => {
                Some(link.status(&self.services))
            }
            _ => None,
        }
    }
}
