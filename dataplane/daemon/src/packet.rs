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

/// For real Ethernet NICs: some hang on a frame that is far too short.
pub(crate) fn pad_to_minimum(burst: &mut Burst) {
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
