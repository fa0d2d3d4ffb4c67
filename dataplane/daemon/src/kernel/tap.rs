//! The devices through which the kernel hears what a worker receives.

use std::{
    fs::OpenOptions,
    io::{self, Read, Write},
    net::Ipv4Addr,
    os::{
        fd::{AsFd, BorrowedFd},
        unix::fs::OpenOptionsExt,
    },
};

use spanwire_model::MacAddress;

use super::interface::{Interface, TunFile};

fn open(name: &str, kind: libc::c_int) -> io::Result<(TunFile, Interface)> {
    let mut options = OpenOptions::new();
    let file =
        options.read(true).write(true).custom_flags(libc::O_NONBLOCK).open("/dev/net/tun")?;
    TunFile::attach(file, name, kind).map_err(|error| match error.raw_os_error() {
        Some(libc::EINVAL | libc::EBUSY) => io::Error::other("another interface has that name"),
        _ => error,
    })
}

/// A TAP device that stands for a core port in the kernel.
///
/// It is persistent, so that its addresses and routes outlast a restart or a crash as a real
/// interface's would. One that we made and nobody gave an address is removed on a clean stop.
#[derive(Debug)]
pub(crate) struct Twin {
    file: TunFile,
    interface: Interface,
    made_here: bool,
}

impl Twin {
    pub(crate) fn open(name: &str) -> io::Result<Self> {
        let made_here = Interface::new(name)?.index().is_err();
        let (file, interface) = open(name, libc::IFF_TAP)?;
        let twin = Self { file, interface, made_here };
        twin.file.set_persistent(true)?;
        twin.interface.enable()?;
        Ok(twin)
    }

    /// Whether the operator has it up. `ip link set` on the twin shuts the port.
    pub(crate) fn is_enabled(&self) -> bool {
        self.interface.is_enabled().unwrap_or(true)
    }

    /// Shows the kernel the port's carrier, and its address once that is known.
    pub(crate) fn mirror(&self, mac: MacAddress, carrier: bool) -> io::Result<()> {
        // Setting it flushes the kernel's neighbours, even to the same value.
        if mac != MacAddress::default() && self.interface.mac()? != mac {
            self.interface.set_mac(mac)?;
        }
        self.file.set_carrier(carrier)
    }

    pub(crate) fn set_mtu(&self, mtu: u16) -> io::Result<()> {
        const LEAST_FOR_ETHERNET: u16 = 68;
        self.interface.set_mtu(mtu.max(LEAST_FOR_ETHERNET))
    }

    pub(crate) fn read(&self, buffer: &mut [u8]) -> io::Result<usize> {
        (&self.file.0).read(buffer)
    }

    pub(crate) fn write(&self, frame: &[u8]) -> io::Result<()> {
        (&self.file.0).write(frame).map(drop)
    }
}

impl AsFd for Twin {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.file.0.as_fd()
    }
}

impl Drop for Twin {
    fn drop(&mut self) {
        if self.made_here && !self.interface.has_address() {
            let _ = self.file.set_persistent(false);
        }
    }
}

/// A TUN device for IP packets that arrived under a label on a port with no twin. The kernel saw
/// them too, but it does not know the label.
#[derive(Debug)]
pub(crate) struct Inlet(TunFile);

impl Inlet {
    /// Loose reverse-path filtering refuses everything on an interface with no address.
    const ADDRESS: Ipv4Addr = Ipv4Addr::new(127, 88, 47, 1);

    pub(crate) fn open() -> io::Result<Self> {
        let (file, interface) = open("spanwire%d", libc::IFF_TUN)?;
        interface.set_host_address(Self::ADDRESS)?;
        interface.enable()?;
        // No route leads back out of this device, so strict filtering would refuse everything too.
        let _ =
            std::fs::write(format!("/proc/sys/net/ipv4/conf/{}/rp_filter", interface.name), "2");
        Ok(Self(file))
    }

    pub(crate) fn write(&self, packet: &[u8]) -> io::Result<()> {
        (&self.0.0).write(packet).map(drop)
    }
}
