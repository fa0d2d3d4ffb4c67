//! Finding a port's device, or its members, and saying why one cannot be had.

use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};
use spanwire_api::pci;
use spanwire_dpdk::Device;
use spanwire_model::{
    Mtu, Printable,
    config::{self, Bearer, Role},
};

use super::limits::{self, Limits};
use crate::ports::resources::Resources;

/// A device that has not been set up.
pub(super) struct Found {
    pub(super) device: Device,
    pub(super) limits: Limits,
    /// A NIC's. For a bond, that of its first member.
    pub(super) numa_node: Option<u16>,
    pub(super) warnings: Vec<String>,
}

impl Found {
    pub(super) fn probe(settings: &config::Port, resources: &Resources) -> Result<Self> {
        if let Bearer::Device(text) = settings.bearer() {
            return Self::single(text, settings, resources);
        }
        let mut members = Vec::new();
        for text in settings.devices() {
            let member = Self::member(text, settings, resources);
            members.push(member.with_context(|| format!("member {}", Printable::new(text)))?);
        }
        let limits = members.iter().map(|member| member.limits.clone()).reduce(Limits::shared_with);
        Ok(Self {
            limits: limits.context("it has no device")?,
            numa_node: members[0].numa_node,
            warnings: members.iter().flat_map(|member| member.warnings.clone()).collect(),
            device: Device::bond(members.into_iter().map(|member| member.device).collect())?,
        })
    }

    fn member(text: &str, settings: &config::Port, resources: &Resources) -> Result<Self> {
        /// More than the bonding driver takes for the LACPDUs of one transmit queue.
        const FOR_EACH_QUEUE: usize = 1 << 20;
        let found = Self::single(text, settings, resources)?;
        // The driver takes it when the member's link comes up, and ends the process if it cannot.
        let queues = settings.queues.map_or(0, |queues| queues.get()).max(resources.workers);
        if let Some(node) = found.numa_node {
            ensure!(
                resources.eal.has_memory_on(node, usize::from(queues) * FOR_EACH_QUEUE),
                "LACP needs memory on its NUMA node; reserve more hugepages on node {node}"
            );
        }
        Ok(found)
    }

    fn single(text: &str, settings: &config::Port, resources: &Resources) -> Result<Self> {
        let address = config::pci_address(text);
        let device = open(text, address.as_deref(), resources)?;
        let info = device.info();
        if info.driver == "net_null" {
            check_null_size(text, settings.mtu.unwrap_or(Mtu::MAX).get())?;
        }
        let warning = limits::firmware_warning(info).filter(|_| settings.role == Role::Attachment);
        Ok(Self {
            limits: Limits::of(info, address.is_some()),
            numa_node: info.numa_node.filter(|_| address.is_some()),
            warnings: warning.into_iter().collect(),
            device,
        })
    }
}

/// Where it can, it gives a better cause than DPDK's "Invalid argument".
fn open(text: &str, pci_address: Option<&str>, resources: &Resources) -> Result<Device> {
    Device::open(&resources.eal, text).map_err(|error| {
        let complaint = error.to_string();
        if let Some(remedy) = limits::remedy_for(&complaint) {
            return anyhow!("{remedy}: {complaint}");
        }
        let Some(address) = pci_address else { return error.into() };
        let in_sysfs = pci::Device::new(Path::new("/"), address);
        match in_sysfs.check(&pci::ThisProcess, resources.hugepages) {
            Ok(()) if !resources.has_pci_bus => {
                anyhow!("the dataplane started with neither hugepages nor a PCI port; restart it")
            }
            Ok(()) => error.into(),
            Err(obstacle) => obstacle.into(),
        }
    })
}

/// `net_null` gives its frames that length whatever the buffer holds.
fn check_null_size(text: &str, mtu: u16) -> Result<()> {
    let longest = mtu + 18;
    let mut sizes = text.split(',').filter_map(|argument| argument.strip_prefix("size="));
    ensure!(
        sizes.all(|size| size.parse().is_ok_and(|size: u16| size <= longest)),
        "`size` must be a decimal number of at most {longest}, the port's longest frame"
    );
    Ok(())
}
