//! The poll-mode workers: receive a burst, forward it, send it, and go round again.

mod engine;
mod exit;
mod idle;
mod outbox;

use std::sync::Arc;

use engine::Engine;
pub(crate) use exit::Route;
use idle::{Backoff, Stopwatch};
use spanwire_dpdk::Pool;
use spanwire_forward::{PortIndex, WorkerTables};
use spanwire_model::config::Idle;

use crate::{
    ends::Receiver,
    packet::Burst,
    queues::{Commands, PortQueues, Threads},
};

/// What one worker is given of one port.
pub(crate) struct Assignment {
    pub(crate) port: Arc<PortQueues>,
    pub(crate) receivers: Vec<Receiver>,
    pub(crate) route: Route,
}

pub(crate) struct Worker {
    index: usize,
    threads: Arc<Threads>,
    receivers: Vec<(Arc<PortQueues>, Receiver)>,
    engine: Engine,
}

impl Worker {
    /// A burst that spreads over many ports leaves little for each, and a call to a driver costs
    /// much the same for few frames as for many. So more are gathered, if they are already waiting.
    const BURSTS_PER_FLUSH: usize = 4;

    /// Make it on the thread that runs it.
    pub(crate) fn new(
        index: usize,
        pool: Pool,
        threads: Arc<Threads>,
        tables: Arc<WorkerTables>,
    ) -> Self {
        let engine = Engine::new(index, pool, threads.clone(), tables);
        Self { index, threads, receivers: Vec::new(), engine }
    }

    /// Takes a share of a port, and returns the one that it had.
    #[cold]
    fn replace(&mut self, index: PortIndex, share: Option<Assignment>) -> Option<Assignment> {
        let polled = self.receivers.extract_if(.., |(port, _)| port.index == index);
        let receivers = polled.map(|(_, receiver)| receiver).collect();
        let old =
            self.engine.give_up(index).map(|(port, route)| Assignment { port, receivers, route });
        if let Some(Assignment { port, receivers, route }) = share {
            self.receivers.extend(receivers.into_iter().map(|receiver| (port.clone(), receiver)));
            self.engine.adopt(port, route);
        }
        old
    }

    pub(crate) fn run(mut self, idle: Idle, commands: &Commands<Assignment>) {
        let (mut backoff, mut burst) = (Backoff::default(), Burst::new());
        let (threads, mut stopwatch) = (self.threads.clone(), Stopwatch::default());
        let state = &threads.workers[self.index];
        while !threads.is_stopping() {
            commands.obey(|port, share| self.replace(port, share));
            let received = self.poll_ports(&mut burst) | self.engine.serve_queues();
            let (sent, deadline) = self.engine.run_timers();
            self.engine.transmit_lacp();
            self.engine.rest();
            state.rounds.add(1);
            if received || sent {
                backoff.reset();
                stopwatch.stop();
                continue;
            }
            stopwatch.count(&state.idle_nanoseconds);
            if idle == Idle::Sleep {
                let limit =
                    deadline.map(|deadline| deadline.saturating_sub(threads.started.elapsed()));
                backoff.wait(
                    limit,
                    &state.doorbell,
                    self.receivers.iter().map(|(_, receiver)| receiver),
                );
                stopwatch.count(&state.idle_nanoseconds);
            }
        }
    }

    /// True if anything arrived.
    #[inline]
    fn poll_ports(&mut self, burst: &mut Burst) -> bool {
        let mut busy = false;
        for (port, receiver) in &mut self.receivers {
            let mut received = false;
            for _ in 0..Self::BURSTS_PER_FLUSH {
                receiver.receive(burst, |reason| self.engine.count_drop(port, reason));
                if burst.is_empty() {
                    break;
                }
                let more_waiting = burst.is_full();
                received = true;
                self.engine.accept(port, burst);
                if !(more_waiting && self.engine.may_gather()) {
                    break;
                }
            }
            if received {
                busy = true;
                self.engine.flush();
            }
        }
        busy
    }
}
