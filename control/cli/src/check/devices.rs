//! PCI devices and hugepages, as sysfs shows them.

use std::{fs, path::Path};

use spanwire_model::config::Config;

use super::Findings;

/// Enough for the default buffers of a few jumbo ports and workers.
const COMFORTABLE_MEGABYTES: u64 = 1024;

/// The drivers under which DPDK can take a device. Mellanox's share it with the kernel.
const USABLE_DRIVERS: [&str; 5] =
    ["vfio-pci", "uio_pci_generic", "igb_uio", "mlx5_core", "mlx4_core"];

pub(super) fn check(config: &Config, sysfs: &Path, findings: &mut Findings) {
    let devices: Vec<_> =
        config.ports.iter().filter_map(|port| Some((&port.name, port.pci_address()?))).collect();
    for (port, address) in &devices {
        let device = sysfs.join("bus/pci/devices").join(address);
        let driver = fs::read_link(device.join("driver"))
            .ok()
            .and_then(|link| Some(link.file_name()?.to_str()?.to_owned()));
        if !device.exists() {
            findings.error(
                format!("port {port}: there is no PCI device {address}"),
                "find its address with `dpdk-devbind.py --status`".into(),
            );
        } else if driver.as_deref().is_none_or(|driver| !USABLE_DRIVERS.contains(&driver)) {
            let problem = format!(
                "port {port}: {address} is bound to {}",
                driver.as_deref().unwrap_or("no driver")
            );
            findings.error(
                problem,
                format!("modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci {address}"),
            );
        }
        if device.exists()
            && !device.join("iommu_group").exists()
            && !driver.is_some_and(|driver| driver.starts_with("mlx"))
        {
            findings.warning(
                format!("port {port}: {address} has no IOMMU group, which VFIO needs"),
                "boot with `intel_iommu=on iommu=pt`, and turn VT-d or AMD-Vi on in the firmware"
                    .into(),
            );
        }
        let node = fs::read_to_string(device.join("numa_node"))
            .ok()
            .and_then(|node| node.trim().parse::<u32>().ok());
        let near = |core| {
            node.is_none_or(|node| {
                sysfs.join(format!("devices/system/cpu/cpu{core}/node{node}")).exists()
            })
        };
        if let Some((node, workers)) = node
            .zip(config.dataplane.workers.as_ref())
            .filter(|(_, workers)| !workers.iter().any(near))
        {
            findings.warning(
                format!("port {port} is on NUMA node {node}, and none of the cores {workers:?} is"),
                "choose `workers` from that node (`lscpu`)".into(),
            );
        }
    }

    let (free, remedy) = (
        free_hugepage_megabytes(sysfs),
        format!("sysctl vm.nr_hugepages={}", COMFORTABLE_MEGABYTES / 2),
    );
    match config.dataplane.hugepages {
        Some(true) if free == 0 => {
            findings.error("`hugepages` is true, and none is free".into(), remedy)
        }
        None if free == 0 && !devices.is_empty() => {
            findings.warning(
                "no hugepages are free: PCI ports are slower without them, and need an IOMMU"
                    .into(),
                remedy,
            );
        }
        _ => {}
    }
}

fn free_hugepage_megabytes(sysfs: &Path) -> u64 {
    let free = |kilobytes: u64| {
        let count = fs::read_to_string(
            sysfs.join(format!("kernel/mm/hugepages/hugepages-{kilobytes}kB/free_hugepages")),
        );
        count.ok().and_then(|count| count.trim().parse::<u64>().ok()).unwrap_or(0) * kilobytes
            / 1024
    };
    free(2 << 10) + free(1 << 20)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_device_under_its_kernel_driver_gets_the_command_that_binds_it() {
        let sysfs = tempfile::tempdir().unwrap();
        let device = sysfs.path().join("bus/pci/devices/0000:3b:00.0");
        fs::create_dir_all(device.join("iommu_group")).unwrap();
        let text = "router-id = '192.0.2.1'\n[[port]]\nname = 'a'\ndevice = '3B:00.0'";
        let remedies = |driver| {
            let _ = fs::remove_file(device.join("driver"));
            std::os::unix::fs::symlink(format!("../{driver}"), device.join("driver")).unwrap();
            let mut findings = Findings::default();
            check(
                &Config::parse(Path::new("a"), text.as_bytes()).unwrap(),
                sysfs.path(),
                &mut findings,
            );
            findings.0.into_iter().map(|finding| finding.remedy).collect::<Vec<_>>()
        };
        let hugepages = "sysctl vm.nr_hugepages=512";
        assert_eq!(
            remedies("i40e"),
            ["modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci 0000:3b:00.0", hugepages]
        );
        assert_eq!(remedies("vfio-pci"), [hugepages]);
    }
}
