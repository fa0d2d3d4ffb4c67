//! A worker's receiving end of a kernel interface.

use std::sync::{Arc, OnceLock};

use spanwire_buffer::Buffer;
use spanwire_dpdk::{Mbuf, Pool};
use spanwire_forward::Counter;
use spanwire_model::DropReason;

use crate::{
    kernel::{
        offload::{Layout, Piece},
        packet_socket::{Arrival, PacketSocket},
        ring::Ring,
    },
    packet::Burst,
};

/// How the worker and the service thread keep a ring from stalling.
#[derive(Default)]
pub(crate) struct Progress {
    pub(crate) taken: Counter,
    /// A socket without a ring, to read once the ring has been emptied.
    pub(crate) replacement: OnceLock<Arc<PacketSocket>>,
}

/// The frame that is being cut up. It may make more frames than a burst holds.
struct Current {
    arrival: Arrival,
    layout: Layout,
    next: usize,
}

pub(crate) struct InterfaceReceiver {
    ring: Option<Ring>,
    first: Arc<PacketSocket>,
    progress: Arc<Progress>,
    pool: Pool,
    buffer: Box<[u8]>,
    current: Option<Current>,
}

impl InterfaceReceiver {
    pub(crate) fn new(
        ring: Option<Ring>,
        first: Arc<PacketSocket>,
        progress: Arc<Progress>,
        pool: Pool,
    ) -> Self {
        let buffer = vec![0; PacketSocket::LONGEST_READ].into();
        Self { ring, first, progress, pool, buffer, current: None }
    }

    pub(crate) fn socket(&self) -> &PacketSocket {
        self.progress.replacement.get().unwrap_or(&self.first)
    }

    pub(crate) fn receive(&mut self, burst: &mut Burst, mut lost: impl FnMut(DropReason)) {
        // Bounded, so that a flood of frames that are all dropped cannot hold the worker.
        for _ in 0..burst.remaining_capacity() {
            match self.next_frame() {
                Some(Ok(frame)) => burst.push(frame),
                Some(Err(reason)) => lost(reason),
                None => return,
            }
        }
    }

    fn next_frame(&mut self) -> Option<Result<Mbuf, DropReason>> {
        let current = match self.current.take() {
            Some(current) => Ok(current),
            None => self.read()?.and_then(|arrival| {
                let layout = arrival.offload.layout(&self.buffer[..arrival.length]);
                Ok(Current {
                    arrival,
                    layout: layout.ok_or(DropReason::UnfinishedOffload)?,
                    next: 0,
                })
            }),
        };
        Some(current.and_then(|current| self.cut(current)))
    }

    fn cut(&mut self, current: Current) -> Result<Mbuf, DropReason> {
        let whole = &self.buffer[..current.arrival.length];
        let piece = current.layout.piece(whole, current.next).ok_or(DropReason::Truncated)?;
        let frame = build(&piece, current.arrival.tag, self.pool)?;
        if !piece.is_last() {
            self.current = Some(Current { next: current.next + 1, ..current });
        }
        Ok(frame)
    }

    fn read(&mut self) -> Option<Result<Arrival, DropReason>> {
        let Some(ring) = &mut self.ring else { return self.first.read(&mut self.buffer) };
        if let Some(arrival) = ring.read(&mut self.buffer) {
            self.progress.taken.add(1);
            return Some(arrival);
        }
        self.progress.replacement.get()?.read(&mut self.buffer)
    }
}

fn build(piece: &Piece<'_>, tag: Option<[u8; 4]>, pool: Pool) -> Result<Mbuf, DropReason> {
    const ADDRESSES: usize = 12;
    let mut mbuf = pool.allocate().ok_or(DropReason::NoBuffer)?;
    let shift = tag.map_or(0, |tag| tag.len());
    let data = mbuf.append(shift + piece.length()).ok_or(DropReason::Oversize)?;
    piece.write(&mut data[shift..]).ok_or(DropReason::UnfinishedOffload)?;
    if let Some(tag) = tag {
        let start = data.get_mut(..shift + ADDRESSES).ok_or(DropReason::Truncated)?;
        start.copy_within(shift.., 0);
        start[ADDRESSES..].copy_from_slice(&tag);
    }
    Ok(mbuf)
}
