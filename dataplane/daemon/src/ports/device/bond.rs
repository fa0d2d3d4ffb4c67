//! Link aggregation: the state of each member, as DPDK's bonding driver has it from LACP.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering::Relaxed},
};

use spanwire_api::v1::{self, member::State};
use spanwire_dpdk::{Device, Lacp, Link, TxQueue};
use spanwire_model::{
    MacAddress, Name, Printable,
    config::{self, Role},
};
use tracing::{info, warn};

use crate::ends::BondTransmitter;

/// The control side.
pub(super) struct Bond {
    port: Name,
    role: Role,
    members: Vec<v1::Member>,
    /// One bit for each member that may be sent on.
    distributing: Arc<AtomicU32>,
}

impl Bond {
    pub(super) fn new(settings: &config::Port, devices: &[String]) -> Self {
        let member = |device: &String| v1::Member { device: device.clone(), ..Default::default() };
        Self {
            port: settings.name.clone(),
            role: settings.role,
            members: devices.iter().map(member).collect(),
            distributing: Arc::default(),
        }
    }

    pub(super) fn transmitter(&self, queue: TxQueue, pad: bool) -> BondTransmitter {
        BondTransmitter::new(queue, pad, self.role, self.members.len(), self.distributing.clone())
    }

    /// Reads each member's state, unless the device is being reset, and passes it to the workers.
    /// Gives the link that they make together, or the reason why there is none.
    pub(super) fn look(&mut self, bond: Option<&Device>) -> Result<Link, String> {
        let (mut distributing, mut megabits) = (0, 0u32);
        for (index, member) in self.members.iter_mut().enumerate() {
            let before = member.state();
            read_member(member, bond, index);
            let device = Printable::new(&member.device);
            if member.state() == State::Distributing {
                distributing |= 1 << index;
                megabits = megabits.saturating_add(member.speed_mbps.unwrap_or(0));
                if before != State::Distributing {
                    info!(port = %self.port, "member {device} has joined");
                }
            } else if before == State::Distributing {
                warn!(port = %self.port, "member {device} has left");
            }
        }
        self.distributing.store(distributing, Relaxed);
        let any_is = |state| self.members.iter().any(|member| member.state() == state);
        if distributing != 0 {
            Ok(Link { up: true, megabits })
        } else if any_is(State::Negotiating) {
            Err("LACP has not yet agreed on any member".to_owned())
        } else if any_is(State::NoPartner) {
            Err("no member hears an LACP partner; turn LACP on at the far end".to_owned())
        } else {
            Err("no member has carrier".to_owned())
        }
    }

    pub(super) fn members(&self) -> &[v1::Member] {
        &self.members
    }

    /// The driver uses every member that finds a partner, whoever that is.
    pub(super) fn warning(&self) -> Option<String> {
        let in_use = self.members.iter().filter(|member| member.state() == State::Distributing);
        let mut partners = in_use.map(|member| (&member.partner_system, member.partner_key));
        let first = partners.next()?;
        partners.any(|partner| partner != first).then(|| {
            "its members have different LACP partners or keys; check the cables and the far end"
                .to_owned()
        })
    }
}

fn read_member(member: &mut v1::Member, bond: Option<&Device>, index: usize) {
    let link = bond.map(|bond| bond.members()[index].link()).filter(|link| link.up);
    let lacp = link.and_then(|_| bond?.lacp(index));
    member.speed_mbps = link.map(|link| link.megabits).filter(|&megabits| megabits > 0);
    member.set_state(match lacp {
        None => State::NoCarrier,
        Some(Lacp { distributing: true, .. }) => State::Distributing,
        Some(Lacp { hears_partner: true, .. }) => State::Negotiating,
        Some(_) => State::NoPartner,
    });
    let partner = lacp.filter(|lacp| lacp.hears_partner);
    member.partner_system =
        partner.map(|lacp| MacAddress(lacp.partner_system).to_string()).unwrap_or_default();
    member.partner_key = partner.map(|lacp| lacp.partner_key.into());
}
