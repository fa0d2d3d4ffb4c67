//! Link aggregation. DPDK's bonding driver runs LACP and receives; we choose the member to send on.

use std::sync::{
    Arc,
    atomic::{AtomicU32, Ordering::Relaxed},
};

use spanwire_api::v1::{self, member::State};
use spanwire_buffer::Buffer;
use spanwire_dpdk::{Device, Lacp, Link, Mbuf, TxQueue};
use spanwire_forward::{PortIndex, WorkerTables};
use spanwire_model::{
    DropReason, MacAddress, Name, Printable,
    config::{self, Role},
};
use tracing::{info, warn};

use super::spread::Key;
use crate::packet::{Burst, Sent, bytes_in, pad_to_minimum};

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
        BondTransmitter {
            queue,
            pad,
            circuits: None,
            role: self.role,
            distributing: self.distributing.clone(),
            staged: self.members.iter().map(|_| Burst::new()).collect(),
        }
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

/// A worker's end: the queue of one number on every member.
pub(crate) struct BondTransmitter {
    queue: TxQueue,
    /// Whether the members are NICs, which need short frames padded.
    pad: bool,
    role: Role,
    /// Its worker's tables, and this port's place in them.
    circuits: Option<(Arc<WorkerTables>, PortIndex)>,
    distributing: Arc<AtomicU32>,
    /// By member. Empty between calls.
    staged: Box<[Burst]>,
}

impl BondTransmitter {
    /// The worker that takes it calls this, since only the tables tell an attachment port's
    /// pseudowires apart.
    pub(crate) fn read_circuits_from(&mut self, tables: Arc<WorkerTables>, port: PortIndex) {
        self.circuits = Some((tables, port));
    }

    /// Call it at least every 100 ms.
    #[inline]
    pub(crate) fn transmit_lacp(&mut self) {
        self.queue.transmit_lacp();
    }

    /// What finds no room stays in `burst`, in each pseudowire's order.
    pub(crate) fn offer(
        &mut self,
        burst: &mut Burst,
        mut refuse: impl FnMut(&Mbuf, DropReason),
    ) -> Sent {
        if self.pad {
            pad_to_minimum(burst);
        }
        let distributing = if self.queue.is_open() { self.distributing.load(Relaxed) } else { 0 };
        let members = u32::try_from(self.staged.len()).unwrap_or(0);
        for frame in burst.drain(..) {
            if distributing == 0 {
                refuse(&frame, DropReason::PortDown);
                continue;
            }
            let key = match self.role {
                Role::Core => Key::of_core_frame(frame.data()),
                Role::Attachment if is_lacp(frame.data()) => {
                    refuse(&frame, DropReason::ForeignCircuit);
                    continue;
                }
                Role::Attachment => {
                    let circuits = self.circuits.as_ref();
                    let vlan = circuits
                        .and_then(|(tables, port)| tables.circuit_vlan(*port, frame.data()));
                    Key::default().with(vlan.map_or(0, u32::from))
                }
            };
            self.staged[key.member(members, distributing)].push(frame);
        }
        let (mut packets, mut bytes) = (0, 0);
        for (member, frames) in self.staged.iter_mut().enumerate() {
            packets += frames.len();
            bytes += bytes_in(frames);
            // A driver may take a burst in parts. It is offered the rest while it makes progress.
            let mut offered = usize::MAX;
            while (1..offered).contains(&frames.len()) {
                offered = frames.len();
                self.queue.transmit_on_member(member, frames);
            }
            burst.extend(frames.drain(..));
        }
        Sent { packets: packets - burst.len(), bytes: bytes - bytes_in(burst) }
    }
}

/// An untagged LACPDU or marker. On a bond those are this router's own, and no customer's.
#[inline]
fn is_lacp(frame: &[u8]) -> bool {
    matches!(frame.get(12..), Some([0x88, 0x09, 1 | 2, ..]))
}
