//! A port's queues. DPDK allows one thread at a time on each, which `&mut self` ensures.

use std::sync::Arc;

use arrayvec::ArrayVec;

use crate::{Mbuf, port::Handle};

/// One receive queue of a started port.
#[derive(Debug)]
pub struct RxQueue {
    pub(crate) port: Arc<Handle>,
    pub(crate) queue: u16,
}

impl RxQueue {
    /// Adds what has arrived to `burst`. Vector drivers want room for a multiple of eight.
    #[inline]
    pub fn receive<const CAPACITY: usize>(&mut self, burst: &mut ArrayVec<Mbuf, CAPACITY>) {
        let (held, room) = (burst.len(), burst.remaining_capacity());
        let room = u16::try_from(room).unwrap_or(u16::MAX);
        // SAFETY: the port stays started while we hold its handle. The driver writes at most
        // `room` owned buffers into the spare capacity and returns how many.
        unsafe {
            let spare = burst.as_mut_ptr().add(held).cast();
            let count = dpdk_sys::spanwire_rx_burst(self.port.id, self.queue, spare, room);
            burst.set_len(held + usize::from(count));
        }
    }
}

/// One transmit queue of a started port.
#[derive(Debug)]
pub struct TxQueue {
    pub(crate) port: Arc<Handle>,
    pub(crate) queue: u16,
}

impl TxQueue {
    /// Offers `burst` to the driver once. What it did not take stays in `burst`, in order.
    #[inline]
    pub fn transmit<const CAPACITY: usize>(&mut self, burst: &mut ArrayVec<Mbuf, CAPACITY>) {
        let held = burst.len();
        let offered = u16::try_from(held).unwrap_or(u16::MAX);
        // SAFETY: the port stays started while we hold its handle. The driver takes ownership of
        // the first `taken` buffers, which are overwritten here without being dropped.
        unsafe {
            let first = burst.as_mut_ptr();
            let taken =
                dpdk_sys::spanwire_tx_burst(self.port.id, self.queue, first.cast(), offered);
            let left = held - usize::from(taken);
            if left != 0 {
                first.add(taken.into()).copy_to(first, left);
            }
            burst.set_len(left);
        }
    }
}
