//! The poll-mode workers: receive a burst, forward it, send it, and go round again.

mod idle;
mod outbox;
mod shared;

use std::sync::Arc;

use idle::Backoff;
pub(crate) use outbox::Exit;
use outbox::Outbox;
pub(crate) use shared::{Errand, Parcel, Shared, Traffic};
use spanwire_dpdk::Mbuf;
use spanwire_forward::{Forwarder, Output, PortIndex, WorkerTables};
use spanwire_model::{DropReason, config::Idle};

use crate::{
    packet::{Burst, Packet, bytes_in},
    ports::Receiver,
};

/// What one worker is given.
#[derive(Default)]
pub(crate) struct Assignment {
    pub(crate) receivers: Vec<(PortIndex, Receiver)>,
    /// By port.
    pub(crate) exits: Vec<Exit>,
}

pub(crate) struct Worker {
    index: usize,
    receivers: Vec<(PortIndex, Receiver)>,
    forwarder: Forwarder,
    outbox: Outbox,
    shared: Arc<Shared>,
    tables: Arc<WorkerTables>,
}

impl Worker {
    /// The most parcels taken in one round, so that ports get their turn.
    const PARCELS_PER_ROUND: usize = 8;

    /// Make it on the thread that runs it.
    pub(crate) fn new(
        index: usize,
        assignment: Assignment,
        shared: Arc<Shared>,
        tables: Arc<WorkerTables>,
    ) -> Self {
        Self {
            index,
            receivers: assignment.receivers,
            forwarder: Forwarder::new(tables.clone()),
            outbox: Outbox::new(index, assignment.exits, shared.clone(), tables.clone()),
            shared,
            tables,
        }
    }

    pub(crate) fn run(mut self, idle: Idle) {
        let (mut backoff, mut burst) = (Backoff::default(), Burst::new());
        while !self.shared.is_stopping() {
            self.forwarder.rest();
            if self.poll_ports(&mut burst) | self.open_parcels() {
                backoff.reset();
            } else if idle == Idle::Sleep {
                let receivers = self.receivers.iter().map(|(_, receiver)| receiver);
                backoff.wait(&self.shared.desks[self.index].doorbell, receivers);
            }
        }
    }

    /// True if anything arrived.
    #[inline]
    fn poll_ports(&mut self, burst: &mut Burst) -> bool {
        let mut busy = false;
        for (port, receiver) in &mut self.receivers {
            let port = *port;
            receiver.receive(burst, |reason| self.tables.count_drops(port, reason, 1));
            if burst.is_empty() {
                continue;
            }
            busy = true;
            let traffic = &self.shared.desks[self.index].traffic[usize::from(port)];
            traffic.rx_packets.add(burst.len());
            traffic.rx_bytes.add(bytes_in(burst));
            if self.shared.is_disabled(port) {
                self.tables.count_drops(port, DropReason::PortDown, burst.len());
                Mbuf::free_all(burst);
            } else if !burst.iter().all(Mbuf::is_whole) {
                // Buffers hold the largest MTU, so only an oversize frame needs a second one.
                let received = burst.len();
                burst.retain(|mbuf| mbuf.is_whole());
                self.tables.count_drops(port, DropReason::Oversize, received - burst.len());
            }
            self.forwarder.forward(port, burst.drain(..).map(Packet), &mut self.outbox);
            self.outbox.flush();
        }
        busy
    }

    /// True if another thread had sent anything.
    #[inline]
    fn open_parcels(&mut self) -> bool {
        let inbox = &self.shared.desks[self.index].inbox;
        if inbox.is_empty() {
            return false;
        }
        for mut parcel in std::iter::from_fn(|| inbox.pop()).take(Self::PARCELS_PER_ROUND) {
            let (port, outbox) = (parcel.port, &mut self.outbox);
            let frames = parcel.frames.drain(..).map(Packet);
            match parcel.errand {
                Errand::Forward => self.forwarder.forward(port, frames, outbox),
                Errand::Transmit => frames.for_each(|frame| outbox.transmit(port, frame)),
                Errand::Originate => {
                    frames.for_each(|frame| self.forwarder.originate(port, frame, outbox))
                }
            }
        }
        self.outbox.flush();
        true
    }
}
