//! Ports on DPDK devices.

use std::io;

use anyhow::{Result, ensure};
use spanwire_dpdk::{self as dpdk, PortOptions, Probed};
use spanwire_model::{
    MacAddress, Media, Mtu,
    config::{self, Role},
};

use super::{Condition, Opened, Receiver, Resources, Transmitter, interface::fault_of};
use crate::kernel::interface::Interface;

/// How many buffers each queue of a device holds.
pub(super) const DESCRIPTORS: u16 = 1024;

/// The control side.
pub(super) struct DevicePort {
    pub(super) port: dpdk::Port,
    pub(super) driver: String,
    mtu: u16,
    /// What `net_pcap` or `net_af_xdp` is opened on. They know neither its carrier nor its MTU.
    beneath: Option<Interface>,
    /// The kernel's end of a `net_tap`.
    far_end: Option<Interface>,
}

impl DevicePort {
    pub(super) fn open(
        settings: &config::Port,
        device: &str,
        resources: &mut Resources,
    ) -> Result<Opened<Self>> {
        let probed = Probed::open(&resources.eal, device)?;
        let (driver, is_pci) = (probed.driver(), settings.pci_address().is_some());
        // These report 1518 bytes, or nothing sensible, and carry whatever the buffers hold.
        let unlimited =
            ["net_memif", "net_ring", "net_null", "net_vhost"].contains(&driver.as_str());
        let largest = if unlimited { u16::MAX } else { probed.largest_mtu() };
        // The driver's limit has room for a tag, and so has what we send beyond an MTU.
        let largest = if driver == "net_tap" { largest.min(Mtu::DEFAULT.get()) } else { largest };
        let mtu = settings.mtu.map_or(largest.min(Mtu::MAX.get()), Mtu::get);
        ensure!(mtu <= largest, "`mtu` is {mtu}, but this device allows at most {largest}");
        // This driver gives its frames that length whatever the buffer holds.
        let mut sizes = device.split(',').filter_map(|argument| argument.strip_prefix("size="));
        ensure!(
            driver != "net_null"
                || sizes.all(|size| size.parse().is_ok_and(|size: u16| size <= mtu + 18)),
            "`size` must be a decimal number of at most {}, the port's longest frame",
            mtu + 18
        );

        let (workers, most_queues) = (resources.workers, probed.most_rx_queues());
        // Software devices claim RSS without having it. Where they have several queues, the
        // device string asked for them, and each must be read.
        let natural = match driver.as_str() {
            "net_pcap" | "net_ring" => most_queues,
            _ if is_pci && probed.has_rss() => most_queues.min(workers),
            _ => 1,
        };
        let rx_queues = settings.queues.map_or(natural, |queues| queues.get());
        ensure!(
            rx_queues <= most_queues,
            "`queues` is {rx_queues}, but this device has at most {most_queues}"
        );
        // Drivers that pair their queues need as many of each.
        let paired = ["net_tap", "net_memif", "net_vhost", "net_virtio_user", "net_af_xdp"];
        let options = PortOptions {
            rx_queues,
            tx_queues: if paired.contains(&driver.as_str()) {
                rx_queues
            } else {
                workers.max(rx_queues)
            },
            descriptors: DESCRIPTORS,
            mtu,
            promiscuous: settings.role == Role::Attachment,
            pool: resources.pool(probed.numa_node().filter(|_| is_pci))?,
        };
        let far_end = nix::net::if_::if_indextoname(probed.kernel_index())
            .ok()
            .filter(|_| driver == "net_tap");
        let far_end = far_end.map(|name| Interface::new(&name.to_string_lossy())).transpose()?;
        let (port, receivers, transmitters) = probed.start(&options)?;
        let pad = is_pci && settings.media == Media::Ethernet;
        let beneath = settings.interface_beneath().map(Interface::new);
        Ok(Opened {
            control: Self { port, driver, mtu, beneath: beneath.transpose()?, far_end },
            served: None,
            receivers: receivers.into_iter().map(Receiver::Device).collect(),
            transmitters: transmitters
                .into_iter()
                .map(|queue| Transmitter::Device { queue, pad })
                .collect(),
        })
    }

    pub(super) fn condition(&self) -> io::Result<Condition> {
        // A TAP that was moved into a customer's namespace still works, but the driver can no
        // longer see it and calls it down.
        let moved = self.far_end.as_ref().is_some_and(|interface| interface.index().is_err());
        let link = if moved { dpdk::Link { up: true, megabits: 0 } } else { self.port.link() };
        let mut condition = Condition {
            fault: (!link.up).then(|| "no carrier".to_owned()),
            mac: MacAddress(self.port.mac()),
            mtu: self.mtu,
            megabits: (link.megabits > 0).then_some(link.megabits),
        };
        if let Some(interface) = &self.beneath {
            condition.fault = fault_of(interface)?.or(condition.fault);
            condition.mtu = condition.mtu.min(interface.mtu()?);
        }
        Ok(condition)
    }
}
