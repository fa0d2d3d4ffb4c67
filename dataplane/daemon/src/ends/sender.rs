//! The workers' sending end of a kernel interface.

use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use spanwire_buffer::Buffer;
use spanwire_dpdk::Mbuf;
use spanwire_model::DropReason;

use crate::{
    kernel::packet_socket::PacketSocket,
    packet::{Burst, Sent, bytes_in},
};

pub(crate) struct Sender {
    pub(crate) socket: PacketSocket,
    /// The MTU that would have let through every frame that was refused for its length.
    pub(crate) mtu_needed: AtomicUsize,
    /// The longest frame that the interface took and then dropped, as a veth does with one that is
    /// too long for its other end.
    pub(crate) longest_dropped: AtomicUsize,
}

impl Sender {
    pub(crate) fn new(socket: PacketSocket) -> Self {
        Self { socket, mtu_needed: AtomicUsize::new(0), longest_dropped: AtomicUsize::new(0) }
    }

    /// Empties `burst`, unless it is `patient`: then it stops at a frame for which there is no room.
    pub(crate) fn send(
        &self,
        burst: &mut Burst,
        patient: bool,
        mut refuse: impl FnMut(&Mbuf, DropReason),
    ) -> Sent {
        const HEADER: usize = 14;
        let (mut sent, mut rest) = (Sent::default(), &burst[..]);
        while let Some(first) = rest.first() {
            let outcome = self.socket.send(rest.iter().map(Mbuf::data));
            let (count, reason) = match outcome.map_err(|error| error.raw_os_error()) {
                Ok(count @ 1..) => {
                    sent.packets += count;
                    sent.bytes += bytes_in(&rest[..count]);
                    rest = &rest[count..];
                    continue;
                }
                Err(Some(libc::EMSGSIZE)) => {
                    self.mtu_needed.fetch_max(first.data().len().saturating_sub(HEADER), Relaxed);
                    (1, DropReason::Oversize)
                }
                Err(Some(libc::EINVAL)) => (1, DropReason::Truncated),
                Err(Some(libc::ENETDOWN | libc::ENXIO | libc::ENODEV)) => {
                    (rest.len(), DropReason::PortDown)
                }
                _ if patient => break,
                // The socket is full. Anything else may concern one class of a shaper alone.
                Err(Some(libc::EAGAIN)) => (rest.len(), DropReason::TransmitQueueFull),
                _ => {
                    self.longest_dropped.fetch_max(first.data().len(), Relaxed);
                    (1, DropReason::TransmitQueueFull)
                }
            };
            for frame in &rest[..count] {
                refuse(frame, reason);
            }
            rest = &rest[count..];
        }
        match rest.len() {
            0 => Mbuf::free_all(burst),
            left => drop(burst.drain(..burst.len() - left)),
        }
        sent
    }
}
