//! Bursts of DPDK's buffers.

use spanwire_buffer::Buffer;
use spanwire_dpdk::Mbuf;

pub(crate) type Burst = spanwire_buffer::Burst<Mbuf>;

#[inline]
pub(crate) fn bytes_in(burst: &[Mbuf]) -> usize {
    burst.iter().map(|mbuf| mbuf.data().len()).sum()
}

/// What a port has taken.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sent {
    pub(crate) packets: usize,
    pub(crate) bytes: usize,
}
