//! Ethernet devices, physical and virtual alike.

use std::{
    ffi::{CStr, CString},
    marker::PhantomData,
    ptr,
    sync::{Arc, Mutex, PoisonError},
};

use dpdk_sys as sys;

use crate::{Eal, Error, Pool, RxQueue, TxQueue, log};

/// The ports that have an owner, so that no queue can get two.
static TAKEN: Mutex<Vec<u16>> = Mutex::new(Vec::new());

/// Closes the port when its last user has gone.
#[derive(Debug)]
pub(crate) struct Handle {
    pub(crate) id: u16,
}

impl Drop for Handle {
    fn drop(&mut self) {
        // Also keeps two ports from closing at once.
        let mut taken = TAKEN.lock().unwrap_or_else(PoisonError::into_inner);
        // SAFETY: no queue of this port is left. Stopping a stopped port does nothing.
        unsafe {
            sys::rte_eth_dev_stop(self.id);
            sys::rte_eth_dev_close(self.id);
        }
        taken.retain(|&id| id != self.id);
    }
}

/// A device that has been found but not yet started.
pub struct Probed {
    handle: Handle,
    info: sys::rte_eth_dev_info,
}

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

/// The ports that the device string `name` stands for.
fn matching_ports(name: &CStr) -> Vec<u16> {
    let mut iterator = sys::rte_dev_iterator::default();
    // SAFETY: the iterator is used only after it was set up, and frees itself at its end.
    unsafe {
        if sys::rte_eth_iterator_init(&raw mut iterator, name.as_ptr()) != 0 {
            return Vec::new();
        }
        std::iter::repeat_with(|| sys::rte_eth_iterator_next(&raw mut iterator))
            .take_while(|&id| u32::from(id) < sys::RTE_MAX_ETHPORTS)
            .collect()
    }
}

impl Probed {
    /// Finds the device that a DPDK device string names, making it if it is virtual.
    pub fn open(_: &Eal, device: &str) -> Result<Self, Error> {
        let doing = "open the device";
        let name = device.split(',').next().unwrap_or(device);
        let (Ok(name), Ok(device)) = (CString::new(name), CString::new(device)) else {
            return Err(Error::new(doing, libc::EINVAL));
        };
        if TAKEN.lock().unwrap_or_else(PoisonError::into_inner).len()
            >= sys::RTE_MAX_ETHPORTS as usize
        {
            return Err(Error(format!(
                "this DPDK was built for at most {} devices",
                sys::RTE_MAX_ETHPORTS
            )));
        }
        if matching_ports(&name).is_empty() {
            // SAFETY: a terminated string, which DPDK copies.
            let result = unsafe { sys::rte_dev_probe(device.as_ptr()) };
            // Drivers return -1 for any failure, which would read as "not permitted".
            Error::check(doing, if result == -1 { -libc::EINVAL } else { result })?;
        }
        let handle = {
            let mut taken = TAKEN.lock().unwrap_or_else(PoisonError::into_inner);
            let free = matching_ports(&name).into_iter().find(|id| !taken.contains(id));
            let id = free.ok_or_else(|| Error::new(doing, libc::ENODEV))?;
            taken.push(id);
            Handle { id }
        };
        let mut info = sys::rte_eth_dev_info::default();
        // SAFETY: the port exists, and `info` is writable.
        Error::check(doing, unsafe { sys::rte_eth_dev_info_get(handle.id, &raw mut info) })?;
        Ok(Self { handle, info })
    }

    /// Such as `net_i40e`.
    pub fn driver(&self) -> String {
        if self.info.driver_name.is_null() {
            return String::new();
        }
        // SAFETY: a terminated string that lasts as long as the driver.
        unsafe { CStr::from_ptr(self.info.driver_name) }.to_string_lossy().into_owned()
    }

    pub fn numa_node(&self) -> Option<u16> {
        // SAFETY: the port exists.
        u16::try_from(unsafe { sys::rte_eth_dev_socket_id(self.handle.id) }).ok()
    }

    /// The index of the kernel interface that the driver made or opened, or else zero.
    pub fn kernel_index(&self) -> u32 {
        self.info.if_index
    }

    pub fn most_rx_queues(&self) -> u16 {
        self.info.max_rx_queues
    }

    /// Whether the device can spread flows over its receive queues.
    pub fn has_rss(&self) -> bool {
        self.rss_flows() != 0
    }

    fn rss_flows(&self) -> u64 {
        self.info.flow_type_rss_offloads & sys::SPANWIRE_RSS_FLOWS
    }

    /// The largest MTU that `rte_eth_dev_configure` will accept.
    pub fn largest_mtu(&self) -> u16 {
        const HEADER_AND_CRC: u32 = 18;
        let frame = self.info.max_rx_pktlen.saturating_sub(HEADER_AND_CRC);
        self.info.max_mtu.min(u16::try_from(frame).unwrap_or(u16::MAX))
    }

    /// Starts the device with no offloads, so that frames pass unchanged.
    pub fn start(self, options: &PortOptions) -> Result<(Port, Vec<RxQueue>, Vec<TxQueue>), Error> {
        log::take_recent();
        let id = self.handle.id;
        let rx_queues = options.rx_queues.min(self.info.max_rx_queues);
        let tx_queues = options.tx_queues.min(self.info.max_tx_queues);
        let mut settings = sys::rte_eth_conf::default();
        settings.rxmode.mtu = options.mtu.min(self.largest_mtu()).max(self.info.min_mtu).into();
        if rx_queues > 1 && self.has_rss() {
            settings.rxmode.mq_mode = sys::rte_eth_rx_mq_mode_RTE_ETH_MQ_RX_RSS;
            settings.rx_adv_conf.rss_conf.rss_hf = self.rss_flows();
        }
        let node = self.numa_node().map_or(u32::MAX, u32::from);
        let (mut rx_size, mut tx_size) = (options.descriptors, options.descriptors);
        // SAFETY: the calls follow the order that rte_ethdev.h requires, on a stopped port that
        // is ours alone. Null asks for a queue's defaults, and the pool lasts for ever.
        unsafe {
            let result = sys::rte_eth_dev_configure(id, rx_queues, tx_queues, &raw const settings);
            Error::check("configure the device", result)?;
            let result =
                sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &raw mut rx_size, &raw mut tx_size);
            Error::check("size the queues", result)?;
            for queue in 0..rx_queues {
                let pool = options.pool.0.as_ptr();
                let result =
                    sys::rte_eth_rx_queue_setup(id, queue, rx_size, node, ptr::null(), pool);
                Error::check("set up a receive queue", result)?;
            }
            for queue in 0..tx_queues {
                let result = sys::rte_eth_tx_queue_setup(id, queue, tx_size, node, ptr::null());
                Error::check("set up a transmit queue", result)?;
            }
            Error::check("start the device", sys::rte_eth_dev_start(id))?;

            // A device that filters nothing has no such switch.
            let supported = |result| if result == -libc::ENOTSUP { 0 } else { result };
            Error::check("take all multicast", supported(sys::rte_eth_allmulticast_enable(id)))?;
            if options.promiscuous {
                Error::check("take all frames", supported(sys::rte_eth_promiscuous_enable(id)))?;
            }
        }
        let port = Arc::new(self.handle);
        let rx = (0..rx_queues).map(|queue| RxQueue { port: port.clone(), queue }).collect();
        let tx = (0..tx_queues).map(|queue| TxQueue { port: port.clone(), queue }).collect();
        Ok((Port { handle: port, same_thread: PhantomData }, rx, tx))
    }
}

/// The control side of a started device. Like [`Eal`], it stays on its thread.
#[derive(Debug)]
pub struct Port {
    handle: Arc<Handle>,
    same_thread: PhantomData<*const ()>,
}

/// A device's carrier.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub up: bool,
    /// Zero when unknown.
    pub megabits: u32,
}

/// Frames that were lost before any worker saw them.
#[derive(Clone, Copy, Debug, Default)]
pub struct PortLosses {
    pub queue_full: u64,
    pub errors: u64,
    pub no_buffer: u64,
}

impl Port {
    pub fn mac(&self) -> [u8; 6] {
        let mut address = sys::rte_ether_addr::default();
        // SAFETY: the port exists, and `address` is writable.
        unsafe { sys::rte_eth_macaddr_get(self.handle.id, &raw mut address) };
        address.addr_bytes
    }

    /// Asks without waiting. A device that cannot tell counts as up.
    pub fn link(&self) -> Link {
        let mut megabits = 0;
        // SAFETY: the port exists, and `megabits` is writable.
        let result = unsafe { sys::spanwire_link(self.handle.id, &raw mut megabits) };
        Link { up: result == 1 || result == -libc::ENOTSUP, megabits }
    }

    /// Turns the transmitter on or off, so that the far end sees the change.
    pub fn set_link(&self, up: bool) -> Result<(), Error> {
        let set = if up { sys::rte_eth_dev_set_link_up } else { sys::rte_eth_dev_set_link_down };
        // SAFETY: the port exists.
        Error::check("change the link's state", unsafe { set(self.handle.id) })
    }

    pub fn losses(&self) -> PortLosses {
        let mut stats = sys::rte_eth_stats::default();
        // SAFETY: the port exists, and `stats` is writable. On failure it stays zero.
        unsafe { sys::rte_eth_stats_get(self.handle.id, &raw mut stats) };
        PortLosses { queue_full: stats.imissed, errors: stats.ierrors, no_buffer: stats.rx_nombuf }
    }
}
