//! The control calls that a port makes on its device. Frames never pass through here.

use std::fmt;

use spanwire_dpdk::{self as dpdk, Device, Link, Pool, Setup, Statistics};

/// Why a device did not do as asked.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Refusal {
    /// The driver has no such call, so asking again is of no use.
    pub(super) unsupported: bool,
    pub(super) message: String,
}

impl From<dpdk::Error> for Refusal {
    fn from(error: dpdk::Error) -> Self {
        Self { unsupported: error.is_unsupported(), message: error.to_string() }
    }
}

impl Refusal {
    /// For a port's reason or warning.
    pub(super) fn in_one_line(&self) -> String {
        self.message.lines().map(str::trim).collect::<Vec<_>>().join("; ")
    }
}

impl fmt::Display for Refusal {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.message)
    }
}

impl std::error::Error for Refusal {}

/// Each call is that of [`Device`] with the same name.
pub(super) trait Nic {
    fn configure(&mut self, setup: &Setup) -> Result<(), Refusal>;
    fn set_mtu(&mut self, mtu: u16) -> Result<(), Refusal>;
    fn start(&mut self) -> Result<(), Refusal>;
    fn stop(&mut self) -> Result<(), Refusal>;
    fn wants_reset(&self) -> bool;
    fn reset(&mut self) -> Result<(), Refusal>;
    fn run_timers(&mut self);
    fn enable_promiscuous(&mut self) -> Result<(), Refusal>;
    fn enable_all_multicast(&mut self) -> Result<(), Refusal>;
    fn disable_flow_control(&mut self) -> Result<(), Refusal>;
    fn set_link(&mut self, up: bool) -> Result<(), Refusal>;
    fn link(&mut self) -> Link;
    fn statistics(&self) -> Option<Statistics>;
}

pub(super) struct DpdkNic {
    pub(super) device: Device,
    pub(super) pool: Pool,
}

impl DpdkNic {
    /// Calls the device or else every member, since a bond succeeds as soon as one of them does.
    /// Of several refusals it gives one that may pass.
    fn on_each_link(
        &self,
        call: impl Fn(&Device) -> Result<(), dpdk::Error>,
    ) -> Result<(), Refusal> {
        let links = match self.device.members() {
            [] => std::slice::from_ref(&self.device),
            members => members,
        };
        let refusals = links.iter().filter_map(|link| call(link).err());
        match refusals.min_by_key(dpdk::Error::is_unsupported) {
            Some(error) => Err(error.into()),
            None => Ok(()),
        }
    }

    /// A bond filters again what its members have taken.
    fn open_filter(&self, call: fn(&Device) -> Result<(), dpdk::Error>) -> Result<(), Refusal> {
        let of_links = self.on_each_link(call);
        if self.device.members().is_empty() {
            return of_links;
        }
        let of_bond = call(&self.device);
        of_links?;
        Ok(of_bond?)
    }
}

impl Nic for DpdkNic {
    fn configure(&mut self, setup: &Setup) -> Result<(), Refusal> {
        Ok(self.device.configure(setup, self.pool)?)
    }

    fn set_mtu(&mut self, mtu: u16) -> Result<(), Refusal> {
        // A bond makes this call on each member as it starts them, and cannot before.
        if self.device.members().is_empty() {
            self.device.set_mtu(mtu)?;
        }
        Ok(())
    }

    fn start(&mut self) -> Result<(), Refusal> {
        Ok(self.device.start()?)
    }

    fn stop(&mut self) -> Result<(), Refusal> {
        Ok(self.device.stop()?)
    }

    fn wants_reset(&self) -> bool {
        self.device.wants_reset()
    }

    fn reset(&mut self) -> Result<(), Refusal> {
        Ok(self.device.reset()?)
    }

    fn run_timers(&mut self) {
        self.device.run_timers();
    }

    fn enable_promiscuous(&mut self) -> Result<(), Refusal> {
        self.open_filter(Device::enable_promiscuous)
    }

    fn enable_all_multicast(&mut self) -> Result<(), Refusal> {
        self.open_filter(Device::enable_all_multicast)
    }

    fn disable_flow_control(&mut self) -> Result<(), Refusal> {
        self.on_each_link(Device::disable_flow_control)
    }

    fn set_link(&mut self, up: bool) -> Result<(), Refusal> {
        self.on_each_link(|link| link.set_link(up))
    }

    fn link(&mut self) -> Link {
        self.device.link()
    }

    fn statistics(&self) -> Option<Statistics> {
        self.device.statistics()
    }
}
