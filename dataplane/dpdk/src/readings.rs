//! What a device says of itself.

use std::{
    ffi::{CStr, c_char},
    ptr,
};

use dpdk_sys as sys;

use crate::{Error, handle::Handle};

/// What a device is and what it allows, as its driver reports them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct DeviceInfo {
    /// Such as `net_i40e`.
    pub driver: String,
    /// In the driver's own form. Empty if it does not say.
    pub firmware: String,
    /// The model's PCI device ID. A virtual device has none.
    pub pci_id: Option<u16>,
    pub numa_node: Option<u16>,
    /// The index of the kernel interface that the driver made or opened, or else zero.
    pub kernel_index: u32,
    pub most_rx_queues: u16,
    pub most_tx_queues: u16,
    pub smallest_mtu: u16,
    /// The largest that `rte_eth_dev_configure` accepts.
    pub largest_mtu: u16,
    /// Whether it can spread flows over its receive queues.
    pub has_rss: bool,
    /// Whether that includes labelled packets.
    pub has_mpls_rss: bool,
}

/// A device's carrier.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    pub up: bool,
    /// Zero when unknown.
    pub megabits: u32,
}

/// A device's own counts of what went wrong. A reset may set them to zero.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Statistics {
    /// Frames that found no room in a receive queue.
    pub missed: u64,
    pub receive_errors: u64,
    pub transmit_errors: u64,
    /// How often the driver could not get a buffer.
    pub failed_allocations: u64,
}

/// # Safety
/// `text` is null or a terminated string.
unsafe fn owned(text: *const c_char) -> String {
    if text.is_null() {
        return String::new();
    }
    // SAFETY: the caller's promise.
    unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned()
}

fn until_nul(text: &[c_char]) -> String {
    let bytes: Vec<u8> =
        text.iter().map(|byte| byte.to_ne_bytes()[0]).take_while(|&byte| byte != 0).collect();
    String::from_utf8_lossy(&bytes).into_owned()
}

pub(crate) fn raw_info(port: &Handle) -> Result<sys::rte_eth_dev_info, Error> {
    let mut info = sys::rte_eth_dev_info::default();
    // SAFETY: the port exists, and `info` is writable.
    Error::check("read the device's limits", unsafe {
        sys::rte_eth_dev_info_get(port.id, &raw mut info)
    })?;
    Ok(info)
}

pub(crate) fn info(port: &Handle) -> Result<DeviceInfo, Error> {
    const HEADER_AND_CRC: u32 = 18;
    let raw = raw_info(port)?;
    let mut firmware: [c_char; 128] = [0; 128];
    // SAFETY: the port exists, and the buffer's size is given. A driver with no version leaves it.
    unsafe { sys::rte_eth_dev_fw_version_get(port.id, firmware.as_mut_ptr(), firmware.len()) };
    // SAFETY: the strings last as long as the device, which is not null when it is asked.
    let (driver, bus) = unsafe {
        let bus =
            if raw.device.is_null() { ptr::null() } else { sys::rte_dev_bus_info(raw.device) };
        (owned(raw.driver_name), owned(bus))
    };
    let payload = raw.max_rx_pktlen.saturating_sub(HEADER_AND_CRC);
    Ok(DeviceInfo {
        driver,
        firmware: until_nul(&firmware),
        pci_id: pci_id(&bus),
        // SAFETY: the port exists.
        numa_node: u16::try_from(unsafe { sys::rte_eth_dev_socket_id(port.id) }).ok(),
        kernel_index: raw.if_index,
        most_rx_queues: raw.max_rx_queues,
        most_tx_queues: raw.max_tx_queues,
        smallest_mtu: raw.min_mtu,
        largest_mtu: raw.max_mtu.min(u16::try_from(payload).unwrap_or(u16::MAX)),
        has_rss: raw.flow_type_rss_offloads & sys::SPANWIRE_RSS_FLOWS != 0,
        has_mpls_rss: raw.flow_type_rss_offloads & sys::SPANWIRE_RSS_MPLS != 0,
    })
}

/// The PCI bus describes a device as "vendor_id=8086, device_id=1572".
fn pci_id(bus_info: &str) -> Option<u16> {
    let (_, rest) = bus_info.split_once("device_id=")?;
    u16::from_str_radix(rest.split(',').next()?, 16).ok()
}

pub(crate) fn mac(port: &Handle) -> [u8; 6] {
    let mut address = sys::rte_ether_addr::default();
    // SAFETY: the port exists, and `address` is writable.
    unsafe { sys::rte_eth_macaddr_get(port.id, &raw mut address) };
    address.addr_bytes
}

pub(crate) fn link(port: &Handle) -> Link {
    let mut megabits = 0;
    // SAFETY: the port exists, and `megabits` is writable.
    let result = unsafe { sys::spanwire_link(port.id, &raw mut megabits) };
    Link { up: result == 1 || result == -libc::ENOTSUP, megabits }
}

pub(crate) fn statistics(port: &Handle) -> Option<Statistics> {
    let mut stats = sys::rte_eth_stats::default();
    // SAFETY: the port exists, and `stats` is writable.
    if unsafe { sys::rte_eth_stats_get(port.id, &raw mut stats) } != 0 {
        return None;
    }
    Some(Statistics {
        missed: stats.imissed,
        receive_errors: stats.ierrors,
        transmit_errors: stats.oerrors,
        failed_allocations: stats.rx_nombuf,
    })
}

pub(crate) fn extended_counters(port: &Handle) -> Vec<(String, u64)> {
    // SAFETY: the port exists, and null asks only how many there are.
    let count = unsafe { sys::rte_eth_xstats_get_names(port.id, ptr::null_mut(), 0) };
    let Ok(size) = u32::try_from(count) else { return Vec::new() };
    let mut names = vec![sys::rte_eth_xstat_name::default(); size as usize];
    let mut values = vec![sys::rte_eth_xstat::default(); size as usize];
    // SAFETY: each array has `size` places.
    let (named, filled) = unsafe {
        (
            sys::rte_eth_xstats_get_names(port.id, names.as_mut_ptr(), size),
            sys::rte_eth_xstats_get(port.id, values.as_mut_ptr(), size),
        )
    };
    if named != count || !(0..=count).contains(&filled) {
        return Vec::new();
    }
    values.truncate(usize::try_from(filled).unwrap_or(0));
    let with_name = |counter: &sys::rte_eth_xstat| {
        let name = names.get(usize::try_from(counter.id).ok()?)?;
        Some((until_nul(&name.name), counter.value))
    };
    values.iter().filter_map(with_name).collect()
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_a_pci_device_has_an_id() {
        assert_eq!(super::pci_id("vendor_id=8086, device_id=37d0"), Some(0x37d0));
        assert_eq!(super::pci_id(""), None);
    }
}
