//! Copies of frames for captures. A port that nobody captures costs one test for each burst.

use std::{
    sync::{
        Arc, PoisonError, RwLock,
        atomic::{AtomicU64, Ordering::Relaxed},
    },
    time::{SystemTime, UNIX_EPOCH},
};

use crossbeam_queue::ArrayQueue;
use spanwire_api::dataplane::CapturedFrame;
use spanwire_buffer::Buffer;
use spanwire_dpdk::Mbuf;
use spanwire_forward::Selector;

use super::port::PortQueues;

/// One capture's frames, on their way from the workers to the service thread.
pub(crate) struct Tap {
    /// Frames with room set aside, so that a worker allocates nothing.
    blank: ArrayQueue<CapturedFrame>,
    filled: ArrayQueue<CapturedFrame>,
    snap_length: usize,
    missed: AtomicU64,
}

impl Tap {
    const FRAMES: usize = 2048;
    const LONGEST_FRAME: usize = 10240;

    /// Zero keeps whole frames.
    pub(crate) fn new(snap_length: usize) -> Self {
        let snap_length = if snap_length == 0 {
            Self::LONGEST_FRAME
        } else {
            snap_length.min(Self::LONGEST_FRAME)
        };
        let blank = ArrayQueue::new(Self::FRAMES);
        while blank
            .push(CapturedFrame {
                data: Vec::with_capacity(snap_length),
                ..CapturedFrame::default()
            })
            .is_ok()
        {}
        Self {
            blank,
            filled: ArrayQueue::new(Self::FRAMES),
            snap_length,
            missed: AtomicU64::new(0),
        }
    }

    fn record(&self, template: &CapturedFrame, data: &[u8]) {
        let Some(CapturedFrame { data: mut room, .. }) = self.blank.pop() else {
            self.missed.fetch_add(1, Relaxed);
            return;
        };
        room.clear();
        room.extend_from_slice(&data[..data.len().min(self.snap_length)]);
        let original_length = data.len().try_into().unwrap_or(u32::MAX);
        // Both queues have a place for every frame.
        let _ = self.filled.push(CapturedFrame { data: room, original_length, ..*template });
    }

    /// The next frames, up to about a megabyte, and how many were missed since the last call.
    pub(crate) fn drain(&self) -> (Vec<CapturedFrame>, u64) {
        let (mut frames, mut bytes) = (Vec::new(), 0);
        while bytes < 1 << 20
            && frames.len() < Self::FRAMES
            && let Some(frame) = self.filled.pop()
        {
            bytes += frame.data.len();
            frames.push(frame.clone());
            let _ = self.blank.push(frame);
        }
        (frames, self.missed.swap(0, Relaxed))
    }
}

#[derive(Default)]
pub(crate) struct Taps {
    /// One bit for each port that any tap watches.
    ports: AtomicU64,
    open: RwLock<Vec<(Selector, Arc<Tap>)>>,
}

impl Taps {
    pub(crate) fn replace(&self, taps: Vec<(Selector, Arc<Tap>)>) {
        let ports = taps.iter().fold(0, |ports, (selector, _)| ports | selector.ports());
        // The old ones are freed after the lock is let go.
        let _old = std::mem::replace(
            &mut *self.open.write().unwrap_or_else(PoisonError::into_inner),
            taps,
        );
        self.ports.store(ports, Relaxed);
    }

    #[inline]
    pub(crate) fn offer(&self, port: &PortQueues, outgoing: bool, burst: &[Mbuf]) {
        if self.ports.load(Relaxed) >> port.index & 1 != 0 {
            self.copy(port, outgoing, burst.iter().map(Mbuf::data));
        }
    }

    pub(crate) fn offer_one(&self, port: &PortQueues, outgoing: bool, frame: &[u8]) {
        if self.ports.load(Relaxed) >> port.index & 1 != 0 {
            self.copy(port, outgoing, std::iter::once(frame));
        }
    }

    #[cold]
    fn copy<'a>(&self, port: &PortQueues, outgoing: bool, buffers: impl Iterator<Item = &'a [u8]>) {
        let Ok(open) = self.open.read() else { return };
        let since = SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default();
        let unix_nanoseconds = since.as_nanos().try_into().unwrap_or(u64::MAX);
        let template = CapturedFrame {
            port: port.index.into(),
            outgoing,
            unix_nanoseconds,
            ..CapturedFrame::default()
        };
        for frame in buffers.flat_map(|data| port.split(data)) {
            for (selector, tap) in open.iter() {
                if selector.wants(port.index, outgoing, frame) {
                    tap.record(&template, frame);
                }
            }
        }
    }
}
