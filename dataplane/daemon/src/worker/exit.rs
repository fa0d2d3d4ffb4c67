//! A worker's way out through one port.

use std::{
    sync::{Arc, atomic::Ordering::Relaxed},
    time::{Duration, Instant},
};

use spanwire_dpdk::Mbuf;
use spanwire_model::DropReason;

use crate::{
    ends::Transmitter,
    packet::{Burst, Sent},
    queues::{PortQueues, Threads},
};

/// How a worker sends on a port.
pub(crate) enum Route {
    Own(Transmitter),
    /// By way of that worker: the port has fewer transmit queues than there are workers.
    Worker(usize),
    /// By way of the host thread.
    Host,
    /// The port has no transmit queue.
    Closed,
}

pub(super) struct Exit {
    worker: usize,
    route: Route,
    pub(super) port: Arc<PortQueues>,
    /// The router's own frames that found the port full, and since when none has gone.
    urgent: Burst,
    urgent_since: Instant,
}

impl Exit {
    /// A full-size frame takes this long at 48 kbit/s.
    const PATIENCE: Duration = Duration::from_millis(250);

    pub(super) fn new(worker: usize, route: Route, port: Arc<PortQueues>) -> Self {
        Self { worker, route, port, urgent: Burst::new(), urgent_since: Instant::now() }
    }

    pub(super) fn into_route(self) -> Route {
        self.route
    }

    /// Empties `burst`, and shows `refuse` each frame that does not go.
    #[inline]
    pub(super) fn send(
        &mut self,
        burst: &mut Burst,
        threads: &Threads,
        mut refuse: impl FnMut(&Mbuf, DropReason),
    ) {
        let port = &*self.port;
        let reason = match &mut self.route {
            _ if port.is_disabled() => DropReason::PortDown,
            // Otherwise data would take each place as it came free.
            Route::Own(_) if port.congested.load(Relaxed) && port.has_urgent.load(Relaxed) => {
                DropReason::TransmitQueueFull
            }
            Route::Own(transmitter) => {
                threads.taps.offer(port, true, burst);
                let sent = transmitter.transmit(burst, |frame, reason| {
                    if reason == DropReason::TransmitQueueFull && port.has_urgent.load(Relaxed) {
                        port.congested.store(true, Relaxed);
                    }
                    refuse(frame, reason);
                });
                return self.count(sent);
            }
            &mut Route::Worker(worker) => {
                let frames = burst.len();
                let Err(refused) = port.inboxes[worker].to_send.push(burst.take(), frames) else {
                    return threads.workers[worker].notify(port.index);
                };
                *burst = refused;
                DropReason::WorkerQueueFull
            }
            Route::Host => {
                let frames = burst.len();
                let Err(refused) = port.outgoing.push(burst.take(), frames) else { return };
                *burst = refused;
                DropReason::TransmitQueueFull
            }
            Route::Closed => DropReason::PortDown,
        };
        for frame in burst.iter() {
            refuse(frame, reason);
        }
        Mbuf::free_all(burst);
    }

    pub(super) fn is_bond(&self) -> bool {
        matches!(self.route, Route::Own(Transmitter::Bond(_)))
    }

    pub(super) fn transmit_lacp(&mut self) {
        if let Route::Own(Transmitter::Bond(bond)) = &mut self.route
            && !self.port.is_disabled()
        {
            bond.transmit_lacp();
        }
    }

    pub(super) fn has_urgent(&self) -> bool {
        !self.urgent.is_empty()
    }

    /// Takes frames of the router's own, when no others wait. They go before any data.
    pub(super) fn add_urgent(&mut self, burst: Burst) {
        self.urgent = burst;
        self.urgent_since = Instant::now();
    }

    pub(super) fn send_urgent(
        &mut self,
        threads: &Threads,
        mut refuse: impl FnMut(&Mbuf, DropReason),
    ) {
        let (port, waiting) = (&*self.port, self.urgent.len());
        match &mut self.route {
            Route::Own(transmitter)
                if !port.is_disabled() && self.urgent_since.elapsed() < Self::PATIENCE =>
            {
                if !port.has_urgent.load(Relaxed) {
                    threads.taps.offer(port, true, &self.urgent);
                }
                let sent = transmitter.offer(&mut self.urgent, &mut refuse);
                self.count(sent);
            }
            Route::Own(transmitter) if !port.is_disabled() => {
                let sent = transmitter.transmit(&mut self.urgent, refuse);
                self.count(sent);
            }
            _ => {
                let mut burst = self.urgent.take();
                self.send(&mut burst, threads, refuse);
            }
        }
        if self.urgent.len() < waiting {
            self.urgent_since = Instant::now();
        }
        self.port.has_urgent.store(self.has_urgent(), Relaxed);
        if !self.has_urgent() {
            self.port.congested.store(false, Relaxed);
        }
    }

    #[inline]
    fn count(&self, sent: Sent) {
        let traffic = &self.port.traffic[self.worker];
        traffic.tx_packets.add(sent.packets);
        traffic.tx_bytes.add(sent.bytes);
    }
}
