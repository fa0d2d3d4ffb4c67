//! What forwarding needs of a packet buffer.
//!
//! Forwarding knows nothing of DPDK. The two meet here, so that a burst goes from a receive queue
//! to a transmit queue without being copied or wrapped.

/// How many packets are received, forwarded and sent at a time.
pub const BURST: usize = 64;

pub type Burst<B> = arrayvec::ArrayVec<B, BURST>;

/// One contiguous packet with room to grow at both ends.
pub trait Buffer {
    fn data(&self) -> &[u8];

    fn data_mut(&mut self) -> &mut [u8];

    /// Replaces the first `removed` bytes with `added` ones. Returns the `WINDOW` bytes that end
    /// where the rest starts, of which the new ones are the last. A header of any length can then
    /// be written with a few wide stores.
    ///
    /// `None`, with nothing changed, unless the buffer holds the window and the window `added`.
    fn replace_front<const WINDOW: usize>(
        &mut self,
        removed: usize,
        added: usize,
    ) -> Option<&mut [u8; WINDOW]>;

    #[inline(always)]
    fn prepend<const WINDOW: usize>(&mut self, count: usize) -> Option<&mut [u8; WINDOW]> {
        self.replace_front(0, count)
    }

    /// Grows the data by `count` bytes at the back, and returns them.
    fn append(&mut self, count: usize) -> Option<&mut [u8]>;

    /// Removes up to `count` bytes from the front.
    fn advance(&mut self, count: usize);

    /// Keeps at most the first `count` bytes.
    fn truncate(&mut self, count: usize);

    /// Leaves a number with the packet, by which it can be traced to its pseudowire if a port
    /// refuses it. A buffer need not keep it.
    #[inline(always)]
    fn set_mark(&mut self, _mark: u64) {}
}
