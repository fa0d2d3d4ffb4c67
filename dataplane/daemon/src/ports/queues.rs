//! A worker's ends of a port, whatever its bearer.

use std::{
    os::fd::{AsFd, BorrowedFd},
    sync::Arc,
};

use crossbeam_queue::ArrayQueue;
use spanwire_buffer::Buffer;
use spanwire_dpdk::{RxQueue, TxQueue};
use spanwire_model::DropReason;

use super::interface::{self, InterfaceReceiver};
use crate::{
    kernel::packet_socket::PacketSocket,
    packet::{Burst, bytes_in},
};

pub(crate) enum Receiver {
    Device(RxQueue),
    Interface(Box<InterfaceReceiver>),
}

impl Receiver {
    /// Fills an empty `burst` with what has arrived, and reports what was lost on the way.
    #[inline]
    pub(crate) fn receive(&mut self, burst: &mut Burst, lost: impl FnMut(DropReason)) {
        match self {
            Self::Device(queue) => queue.receive(burst),
            Self::Interface(receiver) => receiver.receive(burst, lost),
        }
    }

    /// Something to sleep on until a frame arrives.
    pub(crate) fn doorbell(&self) -> Option<BorrowedFd<'_>> {
        match self {
            Self::Device(_) => None,
            Self::Interface(receiver) => Some(receiver.ring.as_fd()),
        }
    }

    pub(crate) fn clear_error(&self) {
        if let Self::Interface(receiver) = self {
            receiver.ring.clear_error();
        }
    }
}

pub(crate) enum Transmitter {
    /// `pad` is for real Ethernet NICs: some hang on a frame that is far too short.
    Device {
        queue: TxQueue,
        pad: bool,
    },
    Interface(Arc<PacketSocket>),
    /// The host thread sends it.
    Host(Arc<ArrayQueue<Burst>>),
}

impl Transmitter {
    /// Empties `burst` without ever waiting, and returns the packets and bytes that went.
    #[inline]
    pub(crate) fn transmit(
        &mut self,
        burst: &mut Burst,
        mut lost: impl FnMut(DropReason),
    ) -> (usize, usize) {
        match self {
            Self::Device { queue, pad } => {
                if *pad {
                    pad_to_minimum(burst);
                }
                let (packets, bytes) = (burst.len(), bytes_in(burst));
                // A driver may take a burst in parts. It is offered the rest while it makes progress.
                let mut offered = usize::MAX;
                while (1..offered).contains(&burst.len()) {
                    offered = burst.len();
                    queue.transmit(burst);
                }
                let sent = (packets - burst.len(), bytes - bytes_in(burst));
                for _ in burst.drain(..) {
                    let running = queue.is_open();
                    lost(if running {
                        DropReason::TransmitQueueFull
                    } else {
                        DropReason::PortDown
                    });
                }
                sent
            }
            Self::Interface(socket) => interface::transmit(socket, burst, lost),
            Self::Host(queue) => {
                let sent = (burst.len(), bytes_in(burst));
                let Err(refused) = queue.push(burst.take()) else { return sent };
                refused.iter().for_each(|_| lost(DropReason::TransmitQueueFull));
                (0, 0)
            }
        }
    }
}

fn pad_to_minimum(burst: &mut Burst) {
    const SHORTEST_FRAME: usize = 60;
    for mbuf in burst {
        let missing = SHORTEST_FRAME.saturating_sub(mbuf.data().len());
        if missing > 0
            && let Some(padding) = mbuf.append(missing)
        {
            padding.fill(0);
        }
    }
}
