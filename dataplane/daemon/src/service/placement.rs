//! Which worker has which of a port's queues.

use std::sync::Arc;

use crate::{
    ends::{Receiver, Transmitter},
    queues::PortQueues,
    worker::{Assignment, Route},
};

#[derive(Debug, PartialEq, Eq)]
pub(super) struct Placement {
    workers: usize,
    /// By receive queue. A port without any has one all the same, for what the host thread reads.
    pollers: Vec<usize>,
    /// By transmit queue.
    senders: Vec<usize>,
}

impl Placement {
    /// Receive queues go round the workers from `first`. Transmit queues go first to those that do
    /// not receive from this port: they are the ones with traffic for it.
    pub(super) fn new(workers: usize, first: usize, rx_queues: usize, tx_queues: usize) -> Self {
        let mut turns = (0..workers).cycle().skip(first);
        let pollers = turns.by_ref().take(rx_queues.max(1)).collect();
        Self { workers, pollers, senders: turns.take(tx_queues.min(workers)).collect() }
    }

    pub(super) fn pollers(&self) -> &[usize] {
        &self.pollers
    }

    /// The worker that takes what the host thread has for the port. It can send, if any can.
    pub(super) fn home(&self) -> usize {
        match self.senders.first() {
            Some(&sender) if !self.senders.contains(&self.pollers[0]) => sender,
            _ => self.pollers[0],
        }
    }

    /// Whether the port loses frames while that worker does nothing. Where each worker has a
    /// transmit queue, none depends on another's.
    pub(super) fn depends_on(&self, worker: usize) -> bool {
        self.pollers.contains(&worker)
            || (self.senders.len() < self.workers && self.senders.contains(&worker))
    }

    /// By worker.
    pub(super) fn deal(
        &self,
        port: &Arc<PortQueues>,
        receivers: Vec<Receiver>,
        transmitters: Vec<Transmitter>,
        on_host: bool,
    ) -> Vec<Assignment> {
        let share = |worker: usize| {
            let route = match worker.checked_rem(self.senders.len()) {
                Some(holder) => Route::Worker(self.senders[holder]),
                None if on_host => Route::Host,
                None => Route::Closed,
            };
            Assignment { port: port.clone(), receivers: Vec::new(), route }
        };
        let mut shares: Vec<_> = (0..self.workers).map(share).collect();
        for (receiver, &worker) in receivers.into_iter().zip(&self.pollers) {
            shares[worker].receivers.push(receiver);
        }
        for (transmitter, &worker) in transmitters.into_iter().zip(&self.senders) {
            shares[worker].route = Route::Own(transmitter);
        }
        shares
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lone_transmit_queue_goes_to_a_worker_that_does_not_receive() {
        let placement = Placement::new(3, 2, 1, 1);
        assert_eq!(placement, Placement { workers: 3, pollers: vec![2], senders: vec![0] });
        assert_eq!(placement.home(), 0);
        assert_eq!([0, 1, 2].map(|worker| placement.depends_on(worker)), [true, false, true]);
        let placement = Placement::new(3, 2, 2, 3);
        assert_eq!(
            placement,
            Placement { workers: 3, pollers: vec![2, 0], senders: vec![1, 2, 0] }
        );
        assert_eq!((placement.home(), placement.depends_on(1)), (2, false));
    }
}
