//! PCI devices and hugepages, as sysfs shows them.

use std::{fs, path::Path};

use spanwire_api::pci::{self, Device, Obstacle, Privileges, ThisProcess};
use spanwire_model::config::Config;

use super::{Findings, account::Account};

/// `service` is the dataplane's unit, if that is what will run. `root` is "/", except in tests.
pub(super) fn check(
    config: &Config,
    service: Option<&Account>,
    root: &Path,
    findings: &mut Findings,
) {
    let privileges: &dyn Privileges = match service {
        Some(account) => account,
        None => &ThisProcess,
    };
    // A dataplane that is running may have taken them all, so those in use count too.
    let reserved = has_hugepages(root);
    let hugepages = reserved && config.dataplane.hugepages != Some(false);
    let mut has_devices = false;
    for port in &config.ports {
        let name = port.name.as_str();
        for address in port.pci_addresses() {
            has_devices = true;
            let device = Device::new(root, &address);
            if let Err(Obstacle { problem, remedy }) = device.check(privileges, hugepages) {
                findings.error(format!("port {name}: {problem}"), remedy);
            } else if service.is_some()
                && let Some(driver) = device.driver()
            {
                check_binding_lasts(name, &address, &driver, root, findings);
            }
            check_node(config, name, &address, root, findings);
        }
    }

    let remedy = pci::reserving_hugepages(root).to_owned();
    match config.dataplane.hugepages {
        Some(true) if !reserved => {
            findings.error("`hugepages` is true, and none is reserved".into(), remedy)
        }
        None if !reserved && has_devices => findings
            .warning("no hugepages are reserved, and PCI ports are slower without".into(), remedy),
        _ => {}
    }
}

/// Debian's dpdk.service binds a device again at each boot, and so does driverctl.
fn check_binding_lasts(
    port: &str,
    address: &str,
    driver: &str,
    root: &Path,
    findings: &mut Findings,
) {
    let Ok(listed) = fs::read_to_string(root.join("etc/dpdk/interfaces")) else { return };
    let lasts = driver.starts_with("mlx")
        || listed.lines().any(|line| line.split_whitespace().take(2).eq(["pci", address]))
        || root.join(format!("etc/driverctl.d/pci-{address}")).exists();
    if !lasts {
        findings.warning(
            format!("port {port}: dpdk.service will not bind {address} again after a reboot"),
            format!("echo 'pci {address} {driver}' >>/etc/dpdk/interfaces"),
        );
    }
}

fn check_node(config: &Config, port: &str, address: &str, root: &Path, findings: &mut Findings) {
    let node = number_in(&root.join(format!("sys/bus/pci/devices/{address}/numa_node")));
    let (Some(node), Some(workers)) = (node, &config.dataplane.workers) else { return };
    let near = |core| root.join(format!("sys/devices/system/cpu/cpu{core}/node{node}")).exists();
    if !workers.iter().any(near) {
        findings.warning(
            format!("port {port} is on NUMA node {node}, and none of the cores {workers:?} is"),
            "choose `workers` from that node (`lscpu`)".into(),
        );
    }
}

fn has_hugepages(root: &Path) -> bool {
    ["2048kB", "1048576kB"].iter().any(|size| {
        let count = root.join(format!("sys/kernel/mm/hugepages/hugepages-{size}/nr_hugepages"));
        number_in(&count).is_some_and(|count| count > 0)
    })
}

fn number_in(file: &Path) -> Option<u64> {
    fs::read_to_string(file).ok()?.trim().parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn remedies(findings: Findings) -> Vec<String> {
        findings.faults.into_iter().map(|finding| finding.remedy).collect()
    }

    #[test]
    fn a_device_under_its_kernel_driver_gets_the_command_that_binds_it() {
        let root = tempfile::tempdir().unwrap();
        let device = root.path().join("sys/bus/pci/devices/0000:3b:00.0");
        fs::create_dir_all(&device).unwrap();
        std::os::unix::fs::symlink("../7", device.join("iommu_group")).unwrap();
        std::os::unix::fs::symlink("../i40e", device.join("driver")).unwrap();
        let text = "router-id = '192.0.2.1'\n[[port]]\nname = 'a'\ndevice = '3B:00.0'";
        let config = Config::parse(Path::new("a"), text.as_bytes()).unwrap();
        let mut findings = Findings::default();
        check(&config, None, root.path(), &mut findings);
        assert_eq!(
            remedies(findings),
            [
                "modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci 0000:3b:00.0",
                "sysctl vm.nr_hugepages=512"
            ]
        );
    }

    #[test]
    fn every_member_of_an_aggregate_is_examined() {
        let root = tempfile::tempdir().unwrap();
        let text =
            "router-id = '192.0.2.1'\n[[port]]\nname = 'a'\nmembers = ['3b:00.0', '3b:00.1']";
        let config = Config::parse(Path::new("a"), text.as_bytes()).unwrap();
        let mut findings = Findings::default();
        check(&config, None, root.path(), &mut findings);
        assert_eq!(findings.faults[0].problem, "port a: there is no PCI device 0000:3b:00.0");
        assert_eq!(findings.faults[1].problem, "port a: there is no PCI device 0000:3b:00.1");
    }

    #[test]
    fn a_binding_that_a_reboot_would_undo_is_warned_of() {
        let root = tempfile::tempdir().unwrap();
        fs::create_dir_all(root.path().join("etc/dpdk")).unwrap();
        let with = |listed: &str| {
            fs::write(root.path().join("etc/dpdk/interfaces"), listed).unwrap();
            let mut findings = Findings::default();
            check_binding_lasts("a", "0000:3b:00.0", "vfio-pci", root.path(), &mut findings);
            remedies(findings)
        };
        assert_eq!(
            with("# pci 0000:3b:00.0 vfio-pci\npci 0000:3b:00.1 vfio-pci\n"),
            ["echo 'pci 0000:3b:00.0 vfio-pci' >>/etc/dpdk/interfaces"]
        );
        assert!(with("pci\t0000:3b:00.0\tvfio-pci\n").is_empty());
    }
}
