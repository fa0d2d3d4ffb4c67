//! A packet socket's mapped receive ring.

#![allow(unsafe_code)]

use std::{
    io,
    os::fd::{AsFd, AsRawFd},
    ptr::{self, NonNull},
    slice,
    sync::{
        Arc,
        atomic::{AtomicU32, Ordering},
    },
};

use libc::c_int;
use spanwire_model::DropReason;

use super::{
    offload::Offload,
    packet_socket::{Arrival, PacketSocket},
};

/// A TPACKET_V2 receive ring. Looking at it takes no system call.
pub(crate) struct Ring {
    socket: Arc<PacketSocket>,
    memory: NonNull<u8>,
    blocks: usize,
    frame_size: usize,
    next: usize,
}

// SAFETY: the mapping belongs to this value alone, and not to a thread.
unsafe impl Send for Ring {}

impl Ring {
    const BLOCK: usize = 128 << 10;

    /// Call it before the socket is bound.
    pub(crate) fn new(socket: Arc<PacketSocket>, mtu: u16) -> io::Result<Self> {
        let (frame_size, blocks) = if mtu <= 1900 { (2048, 64) } else { (10080, 128) };
        let number = |value: usize| u32::try_from(value).map_err(io::Error::other);
        let geometry = libc::tpacket_req {
            tp_block_size: number(Self::BLOCK)?,
            tp_block_nr: number(blocks)?,
            tp_frame_size: number(frame_size)?,
            tp_frame_nr: number(Self::BLOCK / frame_size * blocks)?,
        };
        socket.set(
            libc::SOL_PACKET,
            libc::PACKET_VERSION,
            libc::tpacket_versions::TPACKET_V2 as c_int,
        )?;
        // A frame that is too long for its place is queued whole, as without a ring.
        socket.set::<c_int>(libc::SOL_PACKET, libc::PACKET_COPY_THRESH, 1)?;
        socket.set(libc::SOL_PACKET, libc::PACKET_RX_RING, geometry)?;
        let (access, length) = (libc::PROT_READ | libc::PROT_WRITE, Self::BLOCK * blocks);
        // SAFETY: a new mapping of the ring, at an address of the kernel's choosing.
        let memory = unsafe {
            libc::mmap(
                ptr::null_mut(),
                length,
                access,
                libc::MAP_SHARED,
                socket.as_fd().as_raw_fd(),
                0,
            )
        };
        let memory = NonNull::new(memory.cast()).filter(|_| memory != libc::MAP_FAILED);
        let memory = memory.ok_or_else(io::Error::last_os_error)?;
        Ok(Self { socket, memory, blocks, frame_size, next: 0 })
    }

    /// Copies the next frame into `buffer`, if there is one, and gives its place back.
    pub(crate) fn read(&mut self, buffer: &mut [u8]) -> Option<Result<Arrival, DropReason>> {
        let per_block = Self::BLOCK / self.frame_size;
        let offset = self.next / per_block * Self::BLOCK + self.next % per_block * self.frame_size;
        // SAFETY: the place is inside the mapping and aligned to 16. It starts with its status
        // word, by which the kernel and we pass it back and forth.
        let (place, status) = unsafe {
            let place = self.memory.as_ptr().add(offset);
            (place, AtomicU32::from_ptr(place.cast()))
        };
        let flags = status.load(Ordering::Acquire);
        if flags & libc::TP_STATUS_USER == 0 {
            return None;
        }
        // SAFETY: the kernel has filled the place, and leaves it alone until the status is reset.
        let (header, bytes) = unsafe {
            (
                place.cast::<libc::tpacket2_hdr>().read(),
                slice::from_raw_parts(place, self.frame_size),
            )
        };
        let (start, length) = (usize::from(header.tp_mac), header.tp_len as usize);
        let held = bytes.get(start.saturating_sub(Offload::SIZE)..start + length);
        let arrival = match held.and_then(<[u8]>::split_first_chunk) {
            _ if flags & libc::TP_STATUS_COPY != 0 => self.socket.read(buffer),
            Some((offload, frame)) if header.tp_snaplen == header.tp_len => {
                buffer[..frame.len()].copy_from_slice(frame);
                let tag = Arrival::tag(flags, header.tp_vlan_tpid, header.tp_vlan_tci);
                Some(Ok(Arrival { length: frame.len(), tag, offload: Offload::parse(offload) }))
            }
            _ => None,
        };
        status.store(libc::TP_STATUS_KERNEL, Ordering::Release);
        self.next = (self.next + 1) % self.places();
        Some(arrival.unwrap_or(Err(DropReason::ReceiveQueueFull)))
    }

    pub(crate) fn places(&self) -> usize {
        Self::BLOCK / self.frame_size * self.blocks
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: the whole of our mapping, to which nothing refers any more.
        unsafe { libc::munmap(self.memory.as_ptr().cast(), Self::BLOCK * self.blocks) };
    }
}
