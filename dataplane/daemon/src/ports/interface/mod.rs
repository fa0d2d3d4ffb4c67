//! Ports on kernel interfaces: the control side.

mod receiver;
mod sender;

use std::{
    io,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use anyhow::{Context, Result};
use libc::c_int;
pub(crate) use receiver::InterfaceReceiver;
use receiver::Progress;
pub(crate) use sender::Sender;
use spanwire_dpdk::Pool;
use tracing::warn;

use super::{Condition, Opened, Receiver, Transmitter};
use crate::kernel::{interface::Interface, packet_socket::PacketSocket, ring::Ring};

pub(super) struct InterfacePort {
    interface: Interface,
    /// The interface that the sockets are bound to. One made again under its name has another.
    index: c_int,
    promiscuous: bool,
    /// The ring's socket. Closing one takes long, so no worker is left with the last reference.
    mapped: Arc<PacketSocket>,
    sender: Arc<Sender>,
    progress: Arc<Progress>,
    stall: StallDetector,
    pub(super) ring_overflows: u64,
}

impl InterfacePort {
    /// The kernel does not read an `exclusive` interface.
    pub(super) fn open(
        name: &str,
        exclusive: bool,
        pool: Pool,
        workers: usize,
    ) -> Result<Opened<Self>> {
        let interface = Interface::new(name)?;
        let index = interface.index().context("there is no such interface; see `ip link`")?;
        let needs_right = "cannot open a packet socket, which needs CAP_NET_RAW";
        let mapped = Arc::new(PacketSocket::for_receiving().context(needs_right)?);
        let sender =
            Arc::new(Sender::new(PacketSocket::for_sending(exclusive).context(needs_right)?));
        let ring =
            Ring::new(mapped.clone(), interface.mtu()?).context("cannot map a receive ring")?;
        let progress = Arc::new(Progress::default());
        let receiver = InterfaceReceiver::new(ring, mapped.clone(), progress.clone(), pool);
        let transmitters = (0..workers).map(|_| Transmitter::Interface(sender.clone())).collect();
        let port = Self {
            interface,
            index,
            promiscuous: exclusive,
            mapped,
            sender,
            progress,
            stall: StallDetector::default(),
            ring_overflows: 0,
        };
        port.bind(index).context("cannot bind to the interface")?;
        Ok(Opened {
            control: port,
            bearer: None,
            receivers: vec![Receiver::Interface(Box::new(receiver))],
            transmitters,
        })
    }

    fn receiving(&self) -> &PacketSocket {
        self.progress.replacement.get().unwrap_or(&self.mapped)
    }

    fn bind(&self, index: c_int) -> io::Result<()> {
        self.sender.socket.send_to(index)?;
        self.receiving().receive_from(index, self.promiscuous)
    }

    pub(super) fn condition(&mut self) -> io::Result<Condition> {
        let (queued, dropped) = self.receiving().take_statistics();
        self.ring_overflows += dropped;
        // An interface that leaves the namespace and comes back keeps its index but not its sockets.
        let known = std::mem::take(&mut self.index);
        let index = self.interface.index()?;
        if index != known {
            self.bind(index)?;
        }
        self.index = index;
        if self.progress.replacement.get().is_none()
            && self.stall.look(queued, dropped, &self.progress)
        {
            self.replace_ring()?;
        }
        let (mac, mtu) = (self.interface.mac()?, self.interface.mtu()?);
        Ok(Condition { fault: fault_of(&self.interface)?, mac, mtu, megabits: None })
    }

    /// When Linux cannot express a frame's kind of offload, it drops the frame but leaves its place
    /// in the ring claimed for ever. The next such frame would do the same to a new ring, so the
    /// port goes on without one.
    fn replace_ring(&mut self) -> io::Result<()> {
        let socket = PacketSocket::for_receiving()?;
        self.mapped.stop_receiving()?;
        socket.receive_from(self.index, self.promiscuous)?;
        self.ring_overflows += self.mapped.take_statistics().1;
        self.progress.replacement.get_or_init(|| Arc::new(socket));
        warn!(
            interface = self.interface.name,
            "the receive ring has stalled, so frames are now read one at a time"
        );
        Ok(())
    }

    /// What to do about frames that were within the MTU but for their tags, and did not pass.
    pub(super) fn mtu_advice(&self) -> Option<String> {
        let (needed, name) = (self.sender.mtu_needed.load(Relaxed), &self.interface.name);
        (usize::from(self.interface.mtu().ok()?) < needed).then(|| {
            format!(
                "Linux counts tags in the MTU of {name}, and has refused a tagged frame; run \
                 `ip link set {name} mtu {needed}`, and likewise on the other end of a veth"
            )
        })
    }
}

/// Tells a ring in which the worker waits at a place that the kernel will never fill.
#[derive(Default)]
struct StallDetector {
    queued: u64,
    /// The worker's counts at the last look.
    taken: u64,
    empty_polls: u64,
    /// The kernel had dropped frames, or queued some that the worker had not taken.
    owed: bool,
    /// In how many looks in a row the worker has found nothing all the same.
    strikes: u32,
}

impl StallDetector {
    /// `queued` and `dropped` are the kernel's counts since the last look.
    fn look(&mut self, queued: u64, dropped: u64, progress: &Progress) -> bool {
        let (taken, empty_polls) = (progress.taken.get(), progress.empty_polls.get());
        if taken != self.taken {
            self.strikes = 0;
            self.owed = false;
        } else if self.owed && empty_polls != self.empty_polls {
            self.strikes += 1;
        }
        self.queued += queued;
        self.owed |= self.queued > taken || (dropped > 0 && taken == self.taken);
        self.taken = taken;
        self.empty_polls = empty_polls;
        self.strikes >= 2
    }
}

/// Why an interface carries nothing, if it does not.
pub(super) fn fault_of(interface: &Interface) -> io::Result<Option<String>> {
    Ok(if !interface.is_enabled()? {
        Some(format!("interface {} is administratively down", interface.name))
    } else if !interface.has_carrier()? {
        Some("no carrier".to_owned())
    } else {
        None
    })
}
