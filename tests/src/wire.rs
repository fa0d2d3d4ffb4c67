//! A test's own end of an Ethernet link: frames go out and come in exactly as on the wire.

#![allow(unsafe_code)]

use std::{
    io::IoSliceMut,
    os::fd::AsRawFd,
    time::{Duration, Instant},
};

use nix::{
    ifaddrs::getifaddrs,
    sys::socket::{ControlMessageOwned, MsgFlags, bind, recvmsg},
};
use socket2::{Domain, Protocol, Socket, Type};

use crate::{Namespace, PATIENCE};

pub struct Wire(Socket);

impl Wire {
    /// Hears what arrives on the interface.
    pub fn open(namespace: &Namespace, interface: &str) -> Self {
        let wire = Self::tap(namespace, interface);
        wire.set(libc::SOL_PACKET, libc::PACKET_IGNORE_OUTGOING, 1);
        wire.drain();
        wire
    }

    /// Hears both directions.
    pub fn tap(namespace: &Namespace, interface: &str) -> Self {
        let wire = namespace.enter(|| {
            let socket = Socket::new(
                Domain::PACKET,
                Type::RAW,
                Some(Protocol::from(i32::from(3u16.to_be()))),
            )
            .unwrap();
            let mut addresses =
                getifaddrs().unwrap().filter(|found| found.interface_name == interface);
            bind(
                socket.as_raw_fd(),
                &addresses.find_map(|found| found.address?.as_link_addr().copied()).unwrap(),
            )
            .unwrap();
            Self(socket)
        });
        wire.set(libc::SOL_PACKET, libc::PACKET_AUXDATA, 1);
        wire.set(libc::SOL_SOCKET, libc::SO_RCVBUF, 32 << 20);
        wire.set(libc::SOL_SOCKET, libc::SO_RCVBUFFORCE, 32 << 20);
        wire.drain();
        wire
    }

    /// Only the forced buffer size can fail, and then the ordinary one stands.
    fn set(&self, level: i32, name: i32, value: i32) {
        // SAFETY: the kernel reads the four bytes of `value`.
        unsafe { libc::setsockopt(self.0.as_raw_fd(), level, name, (&raw const value).cast(), 4) };
    }

    pub fn send(&self, frame: &[u8]) {
        self.0.send(frame).unwrap();
    }

    /// The next frame within `time`, with the VLAN tag that the kernel took off put back.
    pub fn receive_within(&self, time: Duration) -> Option<Vec<u8>> {
        let (mut frame, mut control) = (vec![0; 10240], vec![0; 64]);
        self.0.set_read_timeout(Some(time.max(Duration::from_micros(1)))).unwrap();
        let flags = if time.is_zero() { MsgFlags::MSG_DONTWAIT } else { MsgFlags::empty() };
        let mut pieces = [IoSliceMut::new(&mut frame)];
        let message =
            recvmsg::<()>(self.0.as_raw_fd(), &mut pieces, Some(&mut control), flags).ok()?;
        let (length, extra) = (message.bytes, message.cmsgs().unwrap().next());
        frame.truncate(length);
        // `struct tpacket_auxdata` starts with the status, and ends with the tag's two halves.
        if let Some(ControlMessageOwned::Unknown(extra)) = extra
            && let [status, .., control_low, control_high, kind_low, kind_high] =
                extra.data_bytes[..]
            && u32::from(status) & libc::TP_STATUS_VLAN_VALID != 0
        {
            frame.splice(12..12, [kind_high, kind_low, control_high, control_low]);
        }
        Some(frame)
    }

    /// The next frame that `wanted` accepts.
    #[track_caller]
    pub fn receive_where(&self, wanted: impl Fn(&[u8]) -> bool) -> Vec<u8> {
        let started = Instant::now();
        loop {
            assert!(started.elapsed() < PATIENCE, "no such frame arrived");
            if let Some(frame) =
                self.receive_within(Duration::from_secs(1)).filter(|frame| wanted(frame))
            {
                return frame;
            }
        }
    }

    #[track_caller]
    pub fn receive(&self) -> Vec<u8> {
        self.receive_where(|_| true)
    }

    /// Everything that has arrived so far.
    pub fn drain(&self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.receive_within(Duration::ZERO)).collect()
    }

    /// Sends each frame, and requires it to be the next to arrive at `far`.
    #[track_caller]
    pub fn assert_carries(&self, far: &Self, frames: &[Vec<u8>]) {
        for frame in frames {
            self.send(frame);
            assert_eq!(hex::encode(far.receive()), hex::encode(frame));
        }
    }
}
