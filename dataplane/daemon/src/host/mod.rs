//! The host thread: all the packet I/O that takes system calls, kept off the workers' cores.

mod queues;

use std::{
    io::ErrorKind,
    os::fd::AsFd,
    sync::Arc,
    time::{Duration, Instant},
};

use nix::poll::{PollFd, PollFlags, ppoll};
pub(crate) use queues::HostQueues;
use spanwire_dpdk::Pool;
use spanwire_forward::{PortIndex, Punt};
use spanwire_model::DropReason;

use crate::{
    kernel::tap::{Inlet, Twin},
    packet::Burst,
    worker::{Errand, Parcel, Shared},
};

/// One port, as the host thread needs it.
pub(crate) struct HostPort {
    pub(crate) twin: Option<Arc<Twin>>,
    /// The worker that sends for us.
    pub(crate) worker: usize,
}

pub(crate) struct Host {
    pub(crate) ports: Vec<HostPort>,
    pub(crate) inlet: Option<Inlet>,
    pub(crate) pool: Pool,
    pub(crate) shared: Arc<Shared>,
}

impl Host {
    /// Workers cannot wake this thread, so it looks at their queues: often while there has been
    /// traffic, and at least this often.
    const LONGEST_NAP: Duration = Duration::from_millis(4);
    const PER_LANE_PER_ROUND: usize = 64;

    pub(crate) fn run(mut self) {
        let mut scratch = vec![0; 1 << 16];
        let mut last_busy = Instant::now();
        while !self.shared.is_stopping() {
            if self.deliver_punts() | self.read_twins(&mut scratch) {
                last_busy = Instant::now();
                continue;
            }
            let twins = self.ports.iter().filter_map(|port| port.twin.as_ref());
            let mut sources: Vec<_> =
                twins.map(|twin| PollFd::new(twin.as_fd(), PollFlags::POLLIN)).collect();
            let nap = (last_busy.elapsed() / 4).min(Self::LONGEST_NAP);
            let _ = ppoll(&mut sources, Some(nap.into()), None);
        }
    }

    fn deliver_punts(&self) -> bool {
        let mut busy = false;
        for lane in &self.shared.host.lanes {
            for (port, why, frame) in
                std::iter::from_fn(|| lane.pop()).take(Self::PER_LANE_PER_ROUND)
            {
                busy = true;
                let delivered = match why {
                    Punt::Host => self.give_to_kernel(port, frame.data()),
                };
                if let Err(reason) = delivered {
                    self.shared.host.count_drop(port, reason);
                }
            }
        }
        busy
    }

    fn give_to_kernel(&self, port: PortIndex, frame: &[u8]) -> Result<(), DropReason> {
        let written = match (&self.ports[usize::from(port)].twin, &self.inlet, frame.get(12..)) {
            (Some(twin), ..) => twin.write(frame),
            (
                None,
                Some(inlet),
                Some([0x81, 0x00, _, _, _, _, packet @ ..] | [_, _, packet @ ..]),
            ) => inlet.write(packet),
            _ => return Err(DropReason::HostUnavailable),
        };
        written.map_err(|_| DropReason::HostUnavailable)
    }

    fn read_twins(&mut self, scratch: &mut [u8]) -> bool {
        let mut busy = false;
        for port in (0..).take(self.ports.len()) {
            let mut frames = Burst::new();
            let twin = &mut self.ports[usize::from(port)].twin;
            for _ in 0..frames.capacity() {
                match twin.as_ref().map(|twin| twin.read(scratch)) {
                    Some(Ok(length)) => match self.pool.copy(&scratch[..length]) {
                        Some(frame) => frames.push(frame),
                        None => self.shared.host.count_drop(port, DropReason::NoBuffer),
                    },
                    // The twin was deleted under us. The service thread reports that.
                    Some(Err(error)) if error.kind() != ErrorKind::WouldBlock => *twin = None,
                    _ => break,
                }
            }
            busy |= !frames.is_empty();
            self.post(Errand::Originate, port, frames);
        }
        busy
    }

    fn post(&self, errand: Errand, port: PortIndex, frames: Burst) {
        if frames.is_empty() {
            return;
        }
        let desk = &self.shared.desks[self.ports[usize::from(port)].worker];
        if let Err(parcel) = desk.inbox.push(Parcel { errand, port, frames }) {
            parcel
                .frames
                .iter()
                .for_each(|_| self.shared.host.count_drop(port, DropReason::WorkerQueueFull));
        }
        let _ = desk.doorbell.write(1);
    }
}
