//! The control calls of an Ethernet device: physical, virtual, or a bond of those.

use std::{
    marker::PhantomData,
    ptr,
    sync::{Arc, atomic::Ordering::Relaxed},
};

use dpdk_sys as sys;

use crate::{
    DeviceInfo, Eal, Error, Lacp, Link, Pool, RxQueue, Statistics, TxQueue,
    gate::Gate,
    handle::{Handle, plausible},
    log, readings,
};

/// How to configure a device. It gets no offloads, so that frames pass unchanged.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Setup {
    pub rx_queues: u16,
    pub tx_queues: u16,
    /// For each queue. It is brought within what the device allows.
    pub descriptors: u16,
    pub mtu: u16,
    /// Whether to spread flows over the receive queues.
    pub rss: bool,
    /// Where to put the queues. By default wherever there is memory.
    pub numa_node: Option<u16>,
    /// For a device that fills only a part of each buffer: copy a frame's pieces into the first.
    pub linearize: bool,
}

/// A device, which can be stopped and started again while workers hold its queues. Like [`Eal`],
/// it stays on its thread.
#[derive(Debug)]
pub struct Device {
    handle: Arc<Handle>,
    info: DeviceInfo,
    /// A bond's. They are lent only for the calls that leave queues alone.
    members: Vec<Device>,
    setup: Option<Setup>,
    /// One for each queue, once they have been given out.
    gates: Vec<Arc<Gate>>,
    /// Whether every queue is set up.
    ready: bool,
    started: bool,
    same_thread: PhantomData<*const ()>,
}

impl Device {
    /// Finds the device that a DPDK device string names, making it if it is virtual.
    pub fn open(_: &Eal, device: &str) -> Result<Self, Error> {
        Self::new(Handle::open(device)?, Vec::new())
    }

    /// Joins devices that have never been configured into one that runs LACP.
    pub fn bond(members: Vec<Self>) -> Result<Self, Error> {
        if members.iter().any(|member| member.setup.is_some() || !member.gates.is_empty()) {
            return Err(Error::new("make a bond", libc::EBUSY));
        }
        let handles = members.iter().map(|member| member.handle.clone()).collect();
        Self::new(Handle::bond(handles)?, members)
    }

    fn new(handle: Handle, members: Vec<Self>) -> Result<Self, Error> {
        Ok(Self {
            info: readings::info(&handle)?,
            handle: Arc::new(handle),
            members,
            setup: None,
            gates: Vec::new(),
            ready: false,
            started: false,
            same_thread: PhantomData,
        })
    }

    pub fn info(&self) -> &DeviceInfo {
        &self.info
    }

    /// Empty unless this is a bond.
    pub fn members(&self) -> &[Self] {
        &self.members
    }

    /// The state of a bond's member. None while it has no carrier.
    pub fn lacp(&self, member: usize) -> Option<Lacp> {
        Lacp::read(&self.handle, self.handle.members.get(member)?)
    }

    /// Stops the device and sets its queues up. Once they have been given out, their number stays.
    pub fn configure(&mut self, setup: &Setup, pool: Pool) -> Result<(), Error> {
        let doing = "configure the device";
        let counts = |setup: &Setup| (setup.rx_queues, setup.tx_queues);
        if !self.gates.is_empty() && self.setup.as_ref().map(counts) != Some(counts(setup)) {
            return Err(Error::new(doing, libc::EBUSY));
        }
        self.stop()?;
        log::take_recent();
        self.ready = false;
        self.setup = Some(setup.clone());
        let mut settings = sys::rte_eth_conf::default();
        settings.rxmode.mtu = setup.mtu.into();
        if setup.rss {
            let offered = readings::raw_info(&self.handle)?.flow_type_rss_offloads;
            settings.rxmode.mq_mode = sys::rte_eth_rx_mq_mode_RTE_ETH_MQ_RX_RSS;
            settings.rx_adv_conf.rss_conf.rss_hf = offered & sys::SPANWIRE_RSS_FLOWS;
        }
        let (id, node) = (self.handle.id, setup.numa_node.map_or(u32::MAX, u32::from));
        let (mut rx_size, mut tx_size) = (setup.descriptors, setup.descriptors);
        // SAFETY: the calls follow the order that rte_ethdev.h requires, on a stopped port that no
        // worker is in. Null asks for a queue's defaults, and the pool lasts for ever.
        unsafe {
            let result = sys::rte_eth_dev_configure(
                id,
                setup.rx_queues,
                setup.tx_queues,
                &raw const settings,
            );
            Error::check(doing, result)?;
            let result =
                sys::rte_eth_dev_adjust_nb_rx_tx_desc(id, &raw mut rx_size, &raw mut tx_size);
            Error::check("size the queues", result)?;
            for queue in 0..setup.rx_queues {
                let pool = pool.0.as_ptr();
                let result =
                    sys::rte_eth_rx_queue_setup(id, queue, rx_size, node, ptr::null(), pool);
                Error::check("set up a receive queue", result)?;
            }
            for queue in 0..setup.tx_queues {
                let result = sys::rte_eth_tx_queue_setup(id, queue, tx_size, node, ptr::null());
                Error::check("set up a transmit queue", result)?;
            }
        }
        self.ready = true;
        Ok(())
    }

    /// Stops the device, and gives it an MTU. Some drivers tell the hardware only here.
    pub fn set_mtu(&mut self, mtu: u16) -> Result<(), Error> {
        self.stop()?;
        // SAFETY: the port exists, and no worker is in it.
        Error::check("set the MTU", unsafe { sys::rte_eth_dev_set_mtu(self.handle.id, mtu) })
    }

    /// Starts a device that has been configured, and lets the workers into its queues.
    pub fn start(&mut self) -> Result<(), Error> {
        let doing = "start the device";
        if !self.ready {
            return Err(Error::new(doing, libc::EINVAL));
        }
        // SAFETY: the port exists, and all its queues are set up.
        Error::check(doing, plausible(unsafe { sys::rte_eth_dev_start(self.handle.id) }))?;
        self.started = true;
        for gate in &self.gates {
            gate.open();
        }
        Ok(())
    }

    /// Waits for the workers to leave its queues, which then take and give nothing, and stops it.
    pub fn stop(&mut self) -> Result<(), Error> {
        if !self.started {
            return Ok(());
        }
        Gate::close_all(&self.gates).map_err(|error| {
            Error::plain(format!("cannot keep the workers out of the device: {error}"))
        })?;
        // SAFETY: the port exists, and no worker is in it. A device that needs a reset may fail
        // to stop, and then the reset does it.
        unsafe { sys::rte_eth_dev_stop(self.handle.id) };
        self.started = false;
        Ok(())
    }

    /// The queues of a started device. They are given out once.
    pub fn take_queues(&mut self) -> (Vec<RxQueue>, Vec<TxQueue>) {
        let Some(setup) = self.setup.as_ref().filter(|_| self.started && self.gates.is_empty())
        else {
            return (Vec::new(), Vec::new());
        };
        let mut gate = || {
            let gate = Arc::new(Gate::default());
            gate.open();
            self.gates.push(gate.clone());
            gate
        };
        let receivers = (0..setup.rx_queues)
            .map(|queue| RxQueue::new(self.handle.clone(), queue, gate(), setup.linearize))
            .collect();
        let transmitters = (0..setup.tx_queues)
            .map(|queue| TxQueue::new(self.handle.clone(), queue, gate()))
            .collect();
        (receivers, transmitters)
    }

    /// Whether the device or a member has said that it is dead until it is reset.
    pub fn wants_reset(&self) -> bool {
        self.handle.wants_reset().load(Relaxed) || self.members.iter().any(Self::wants_reset)
    }

    /// Stops and resets the device or, of a bond, the members that want it. Configure it anew.
    pub fn reset(&mut self) -> Result<(), Error> {
        self.stop()?;
        self.ready = false;
        log::take_recent();
        if !self.members.is_empty() {
            return self
                .members
                .iter_mut()
                .filter(|member| member.wants_reset())
                .try_for_each(Self::reset);
        }
        self.handle.wants_reset().store(false, Relaxed);
        // SAFETY: the port exists, and no worker is in it or in its bond.
        let result = unsafe { sys::rte_eth_dev_reset(self.handle.id) };
        // Without such a call, stopping and starting is all the reset there is.
        if result < 0 && result != -libc::ENOTSUP {
            self.handle.wants_reset().store(true, Relaxed);
            return Err(Error::new("reset the device", -plausible(result)));
        }
        Ok(())
    }

    /// Runs the timers that drivers have set on this thread, such as ENA's watchdog.
    pub fn run_timers(&self) {
        // SAFETY: this is the thread that started DPDK. If no driver has timers, it only fails.
        unsafe { sys::rte_timer_manage() };
    }

    /// Takes frames for any address.
    pub fn enable_promiscuous(&self) -> Result<(), Error> {
        log::take_recent();
        // SAFETY: the port exists.
        Error::check("take all frames", unsafe { sys::rte_eth_promiscuous_enable(self.handle.id) })
    }

    pub fn enable_all_multicast(&self) -> Result<(), Error> {
        log::take_recent();
        // SAFETY: the port exists.
        let result = unsafe { sys::rte_eth_allmulticast_enable(self.handle.id) };
        Error::check("take all multicast", result)
    }

    /// Neither sends nor obeys PAUSE frames, until the device is next started.
    pub fn disable_flow_control(&self) -> Result<(), Error> {
        let doing = "turn flow control off";
        log::take_recent();
        let mut settings = sys::rte_eth_fc_conf::default();
        // SAFETY: the port exists, and `settings` is writable.
        unsafe {
            Error::check(doing, sys::rte_eth_dev_flow_ctrl_get(self.handle.id, &raw mut settings))?;
            settings.mode = sys::rte_eth_fc_mode_RTE_ETH_FC_NONE;
            Error::check(doing, sys::rte_eth_dev_flow_ctrl_set(self.handle.id, &raw mut settings))
        }
    }

    /// Turns the transmitter on or off, so that the far end sees the change.
    pub fn set_link(&self, up: bool) -> Result<(), Error> {
        let set = if up { sys::rte_eth_dev_set_link_up } else { sys::rte_eth_dev_set_link_down };
        // SAFETY: the port exists.
        Error::check("change the link's state", unsafe { set(self.handle.id) })
    }

    pub fn mac(&self) -> [u8; 6] {
        readings::mac(&self.handle)
    }

    /// Asks without waiting. A device that cannot tell counts as up.
    pub fn link(&self) -> Link {
        readings::link(&self.handle)
    }

    /// None if the driver cannot read them just now.
    pub fn statistics(&self) -> Option<Statistics> {
        readings::statistics(&self.handle)
    }

    /// Every counter that the driver keeps, by its name for it.
    pub fn extended_counters(&self) -> Vec<(String, u64)> {
        readings::extended_counters(&self.handle)
    }
}
