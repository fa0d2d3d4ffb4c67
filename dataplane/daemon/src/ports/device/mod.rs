//! Ports on DPDK devices.

#[cfg(test)]
mod fake;
mod filters;
mod limits;
mod nic;
mod plan;
mod supervisor;
#[cfg(test)]
mod tests;

use std::{collections::BTreeMap, io, path::Path, time::Instant};

use anyhow::{Result, anyhow, ensure};
use limits::Limits;
use nic::DpdkNic;
use plan::Wanted;
use spanwire_api::{pci, v1};
use spanwire_dpdk::{Device, DeviceInfo, Link};
use spanwire_model::{
    DropReason, MacAddress, Media, Name,
    config::{self, Role},
};
use supervisor::Supervisor;
use tracing::warn;

use super::{Condition, Opened, Receiver, Resources, Transmitter, interface::fault_of};
use crate::kernel::interface::Interface;

/// How many buffers each queue of a device holds.
pub(super) const DESCRIPTORS: u16 = 1024;

/// The control side. The device is closed once this and all its queues have been dropped.
pub(super) struct DevicePort {
    name: Name,
    supervisor: Supervisor<DpdkNic>,
    opened: Instant,
    pub(super) driver: String,
    numa_node: Option<u16>,
    mac: MacAddress,
    /// Those that last as long as the port, and then all that were last logged.
    lasting_warnings: Vec<String>,
    warnings: Vec<String>,
    /// What `net_pcap` or `net_af_xdp` is opened on. They know neither its carrier nor its MTU.
    beneath: Option<Interface>,
    /// The kernel's end of a `net_tap`.
    far_end: Option<Interface>,
}

impl DevicePort {
    pub(super) fn open(
        settings: &config::Port,
        text: &str,
        resources: &mut Resources,
    ) -> Result<Opened<Self>> {
        let address = settings.pci_address();
        let device = probe(text, address.as_deref(), resources)?;
        let info = device.info().clone();
        let limits = Limits::of(&info, address.is_some());
        let pad = limits.hardware && settings.media == Media::Ethernet;
        let mut lasting_warnings = Vec::new();
        if settings.role == Role::Attachment {
            lasting_warnings.extend(limits::firmware_warning(&info));
        }

        let numa_node = info.numa_node.filter(|_| limits.hardware);
        let mut wanted = Wanted::new(settings, resources.workers, resources.largest_mtu());
        let pool = match resources.pool(numa_node) {
            Ok(pool) => {
                wanted.numa_node = numa_node;
                pool
            }
            Err(error) => {
                let node = numa_node.ok_or(error)?;
                lasting_warnings.push(format!(
                    "its NUMA node has no room for buffers of its own, which can be slower; reserve \
                     more hugepages on node {node}"
                ));
                resources.pool(None)?
            }
        };
        let mac = MacAddress(device.mac());
        let mut supervisor = Supervisor::start(DpdkNic { device, pool }, &wanted, limits)?;
        check_null_size(text, &info, supervisor.plan().mtu)?;
        let (receivers, transmitters) = supervisor.nic_mut().device.take_queues();
        let control = Self {
            name: settings.name.clone(),
            supervisor,
            opened: Instant::now(),
            numa_node,
            mac,
            lasting_warnings,
            warnings: Vec::new(),
            beneath: settings.interface_beneath().map(Interface::new).transpose()?,
            far_end: far_end(&info)?,
            driver: info.driver,
        };
        Ok(Opened {
            control,
            bearer: None,
            receivers: receivers.into_iter().map(Receiver::Device).collect(),
            transmitters: transmitters
                .into_iter()
                .map(|queue| Transmitter::Device { queue, pad })
                .collect(),
        })
    }

    pub(super) fn set_enabled(&mut self, enabled: bool) {
        self.supervisor.set_enabled(enabled);
    }

    pub(super) fn condition(&mut self) -> io::Result<Condition> {
        // A TAP that was moved into a customer's namespace still works, but the driver can no
        // longer see it and calls it down.
        let moved = self.far_end.as_ref().is_some_and(|interface| interface.index().is_err());
        let link = if moved {
            Ok(Link { up: true, megabits: 0 })
        } else {
            self.supervisor.look(self.opened.elapsed())
        };
        self.follow_warnings();
        if let Some(nic) = self.supervisor.nic() {
            self.mac = MacAddress(nic.device.mac());
        }
        let mut condition =
            Condition { mac: self.mac, mtu: self.supervisor.plan().mtu, ..Condition::default() };
        match link {
            Ok(link) => {
                condition.fault = (!link.up).then(|| "no carrier".to_owned());
                condition.megabits = (link.megabits > 0).then_some(link.megabits);
            }
            Err(fault) => condition.fault = Some(fault),
        }
        if let Some(interface) = &self.beneath {
            condition.fault = fault_of(interface)?.or(condition.fault);
            condition.mtu = condition.mtu.min(interface.mtu()?);
        }
        Ok(condition)
    }

    fn follow_warnings(&mut self) {
        let mut warnings = self.lasting_warnings.clone();
        warnings.extend(self.supervisor.warnings());
        for warning in warnings.iter().filter(|warning| !self.warnings.contains(warning)) {
            warn!(port = %self.name, "{warning}");
        }
        self.warnings = warnings;
    }

    pub(super) fn losses(&self) -> impl Iterator<Item = (DropReason, u64)> {
        self.supervisor.losses()
    }

    /// Adds what only a device has, but for its counters.
    pub(super) fn describe(&self, port: &mut v1::Port) {
        port.tx_queue_count = Some(self.supervisor.plan().setup.tx_queues.into());
        port.numa_node = self.numa_node.map(Into::into);
        port.warnings.extend(self.warnings.iter().cloned());
    }

    /// Those that are not zero.
    pub(super) fn driver_counters(&self) -> BTreeMap<String, u64> {
        let Some(nic) = self.supervisor.nic() else { return BTreeMap::new() };
        nic.device.extended_counters().into_iter().filter(|&(_, count)| count != 0).collect()
    }
}

/// Opens a device or says why not, better than DPDK's "Invalid argument" where that can be done.
fn probe(text: &str, pci_address: Option<&str>, resources: &Resources) -> Result<Device> {
    Device::open(&resources.eal, text).map_err(|error| {
        let complaint = error.to_string();
        if let Some(remedy) = limits::remedy_for(&complaint) {
            return anyhow!("{remedy}: {complaint}");
        }
        let Some(address) = pci_address else { return error.into() };
        match pci::Device::new(Path::new("/"), address)
            .check(&pci::ThisProcess, resources.hugepages)
        {
            Ok(()) => error.into(),
            Err(obstacle) => obstacle.into(),
        }
    })
}

/// `net_null` gives its frames that length whatever the buffer holds.
fn check_null_size(text: &str, info: &DeviceInfo, mtu: u16) -> Result<()> {
    let longest = mtu + 18;
    let mut sizes = text.split(',').filter_map(|argument| argument.strip_prefix("size="));
    ensure!(
        info.driver != "net_null"
            || sizes.all(|size| size.parse().is_ok_and(|size: u16| size <= longest)),
        "`size` must be a decimal number of at most {longest}, the port's longest frame"
    );
    Ok(())
}

fn far_end(info: &DeviceInfo) -> io::Result<Option<Interface>> {
    if info.driver != "net_tap" {
        return Ok(None);
    }
    let name = nix::net::if_::if_indextoname(info.kernel_index).ok();
    name.map(|name| Interface::new(&name.to_string_lossy())).transpose()
}
