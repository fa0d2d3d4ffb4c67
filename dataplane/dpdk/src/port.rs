//! A device that is started in one step and stays so, for a program that knows no driver's rules.

use crate::{Device, Eal, Error, Link, Pool, RxQueue, Setup, TxQueue};

/// A device that has been found but not yet started.
pub struct Probed(Device);

/// How to start a device. Each number is lowered to what the device allows.
#[derive(Debug)]
pub struct PortOptions {
    pub rx_queues: u16,
    pub tx_queues: u16,
    pub descriptors: u16,
    pub mtu: u16,
    /// Take unicast frames for any address. Multicast is always taken.
    pub promiscuous: bool,
    pub pool: Pool,
}

impl Probed {
    /// Finds the device that a DPDK device string names, making it if it is virtual.
    pub fn open(eal: &Eal, device: &str) -> Result<Self, Error> {
        Device::open(eal, device).map(Self)
    }

    /// Such as `net_i40e`.
    pub fn driver(&self) -> String {
        self.0.info().driver.clone()
    }

    pub fn numa_node(&self) -> Option<u16> {
        self.0.info().numa_node
    }

    /// The index of the kernel interface that the driver made or opened, or else zero.
    pub fn kernel_index(&self) -> u32 {
        self.0.info().kernel_index
    }

    pub fn most_rx_queues(&self) -> u16 {
        self.0.info().most_rx_queues
    }

    /// Whether the device can spread flows over its receive queues.
    pub fn has_rss(&self) -> bool {
        self.0.info().has_rss
    }

    /// The largest MTU that `rte_eth_dev_configure` will accept.
    pub fn largest_mtu(&self) -> u16 {
        self.0.info().largest_mtu
    }

    /// Starts the device with no offloads, so that frames pass unchanged.
    pub fn start(self, options: &PortOptions) -> Result<(Port, Vec<RxQueue>, Vec<TxQueue>), Error> {
        let mut device = self.0;
        let info = device.info();
        let rx_queues = options.rx_queues.min(info.most_rx_queues);
        let setup = Setup {
            rx_queues,
            tx_queues: options.tx_queues.min(info.most_tx_queues),
            descriptors: options.descriptors,
            mtu: options.mtu.min(info.largest_mtu).max(info.smallest_mtu),
            rss: rx_queues > 1 && info.has_rss,
            numa_node: info.numa_node,
            linearize: true,
        };
        device.configure(&setup, options.pool)?;
        device.start()?;
        if_supported(device.enable_all_multicast())?;
        if options.promiscuous {
            if_supported(device.enable_promiscuous())?;
        }
        let (receivers, transmitters) = device.take_queues();
        Ok((Port(device), receivers, transmitters))
    }
}

/// A device that filters nothing has no switch for it.
fn if_supported(result: Result<(), Error>) -> Result<(), Error> {
    match result {
        Err(error) if error.is_unsupported() => Ok(()),
        other => other,
    }
}

/// The control side of a started device. Like [`Eal`], it stays on its thread.
#[derive(Debug)]
pub struct Port(Device);

/// Frames that were lost before any worker saw them.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortLosses {
    pub queue_full: u64,
    pub errors: u64,
    pub no_buffer: u64,
}

impl Port {
    pub fn mac(&self) -> [u8; 6] {
        self.0.mac()
    }

    /// Asks without waiting. A device that cannot tell counts as up.
    pub fn link(&self) -> Link {
        self.0.link()
    }

    /// Turns the transmitter on or off, so that the far end sees the change.
    pub fn set_link(&self, up: bool) -> Result<(), Error> {
        self.0.set_link(up)
    }

    pub fn losses(&self) -> PortLosses {
        let counted = self.0.statistics().unwrap_or_default();
        PortLosses {
            queue_full: counted.missed,
            errors: counted.receive_errors,
            no_buffer: counted.failed_allocations,
        }
    }
}
