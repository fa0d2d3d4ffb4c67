//! The host thread: all the packet I/O that takes system calls, and the line protocols, kept off
//! the workers' cores. In each round every port has its turn, of bounded length.

mod port;

use std::{
    collections::BTreeMap,
    sync::{Arc, OnceLock},
    time::{Duration, Instant},
};

use nix::poll::{PollFd, PollFlags, ppoll};
pub(crate) use port::HostPort;
use port::Turn;
use spanwire_dpdk::Pool;
use spanwire_forward::PortIndex;

use crate::{
    kernel::tap::Inlet,
    queues::{Commands, Threads},
};

pub(crate) struct Host {
    ports: BTreeMap<PortIndex, HostPort>,
    /// Opened when a port first needs it.
    inlet: Arc<OnceLock<Option<Inlet>>>,
    pool: Pool,
    threads: Arc<Threads>,
}

impl Host {
    /// Workers cannot wake this thread, so it looks at their queues: often while there has been
    /// traffic, and at least this often.
    const NAPS: (Duration, Duration) = (Duration::from_micros(100), Duration::from_millis(4));
    const LINE_TICK: Duration = Duration::from_millis(50);

    pub(crate) fn new(
        pool: Pool,
        threads: Arc<Threads>,
        inlet: Arc<OnceLock<Option<Inlet>>>,
    ) -> Self {
        Self { ports: BTreeMap::new(), inlet, pool, threads }
    }

    pub(crate) fn run(mut self, commands: &Commands<HostPort>) {
        let mut scratch = vec![0; 1 << 16];
        let (mut last_busy, mut next_tick) = (Instant::now(), Duration::ZERO);
        while !self.threads.is_stopping() {
            commands.obey(|index, port| match port {
                Some(port) => self.ports.insert(index, port),
                None => self.ports.remove(&index),
            });
            let now = self.threads.started.elapsed();
            let tick = now >= next_tick;
            if tick {
                next_tick = now + Self::LINE_TICK;
            }
            let (threads, inlet) = (&*self.threads, self.inlet.get().and_then(Option::as_ref));
            let mut turn =
                Turn { now, tick, threads, inlet, pool: self.pool, scratch: &mut scratch };
            let mut busy = false;
            for port in self.ports.values_mut() {
                busy |= port.serve(&mut turn);
            }
            self.threads.host_rounds.add(1);
            if busy {
                last_busy = Instant::now();
            } else {
                self.nap((last_busy.elapsed() / 8).clamp(Self::NAPS.0, Self::NAPS.1));
            }
        }
    }

    fn nap(&self, time: Duration) {
        let sources = self.ports.values().filter_map(HostPort::doorbell);
        let mut sources: Vec<_> =
            sources.map(|source| PollFd::new(source, PollFlags::POLLIN)).collect();
        let _ = ppoll(&mut sources, Some(time.into()), None);
    }
}
