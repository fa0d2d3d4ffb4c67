//! DPDK's buffers, as the forwarder sees them.

use arrayvec::ArrayVec;
use spanwire_dpdk::Mbuf;
use spanwire_forward::Buffer;

/// How many packets are received, forwarded and sent at a time.
pub(crate) const BURST: usize = 64;

pub(crate) type Burst = ArrayVec<Mbuf, BURST>;

/// Joins two crates that do not know each other.
pub(crate) struct Packet(pub(crate) Mbuf);

impl Buffer for Packet {
    #[inline]
    fn data(&self) -> &[u8] {
        self.0.data()
    }

    #[inline]
    fn data_mut(&mut self) -> &mut [u8] {
        self.0.data_mut()
    }

    #[inline]
    fn prepend<const WINDOW: usize>(&mut self, count: usize) -> Option<&mut [u8; WINDOW]> {
        self.0.prepend(count)
    }

    #[inline]
    fn append(&mut self, count: usize) -> Option<&mut [u8]> {
        self.0.append(count)
    }

    #[inline]
    fn advance(&mut self, count: usize) {
        self.0.advance(count);
    }

    #[inline]
    fn truncate(&mut self, count: usize) {
        self.0.truncate(count);
    }
}

#[inline]
pub(crate) fn bytes_in(burst: &[Mbuf]) -> usize {
    burst.iter().map(|mbuf| mbuf.data().len()).sum()
}
