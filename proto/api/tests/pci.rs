//! What is said of PCI devices, in a made-up sysfs.

use std::{fs, os::unix::fs::symlink, path::Path};

use spanwire_api::pci::{Device, Privileges};
use tempfile::TempDir;

const NIC: &str = "0000:3b:00.0";

/// NET_ADMIN, NET_RAW and IPC_LOCK; and those with DAC_OVERRIDE, SYS_RAWIO and SYS_ADMIN.
const UNIT: Service = Service(0x7000);
const WITH_DROP_IN: Service = Service(0x22_7002);

/// It can open whatever file is there.
struct Service(u64);

impl Privileges for Service {
    fn user(&self) -> String {
        "spanwire".into()
    }

    fn can_open(&self, file: &Path) -> bool {
        file.exists()
    }

    fn capabilities(&self) -> u64 {
        self.0
    }
}

struct Host(TempDir);

impl Host {
    fn with_nic(driver: &str, in_group: bool) -> Self {
        let host = Self(tempfile::tempdir().expect("a folder"));
        host.plug(NIC, driver, in_group);
        host
    }

    fn plug(&self, address: &str, driver: &str, in_group: bool) {
        self.write(&format!("sys/bus/pci/devices/{address}/vendor"), "0x8086");
        let device = self.0.path().join("sys/bus/pci/devices").join(address);
        symlink(format!("../../drivers/{driver}"), device.join("driver")).expect("a link");
        if in_group {
            self.write(&format!("groups/7/devices/{address}"), "");
            symlink(self.0.path().join("groups/7"), device.join("iommu_group")).expect("a link");
        }
    }

    fn write(&self, file: &str, text: &str) {
        let file = self.0.path().join(file);
        fs::create_dir_all(file.parent().expect("a parent")).expect("a folder");
        fs::write(file, format!("{text}\n")).expect("a file");
    }

    #[track_caller]
    fn says(&self, service: Service, hugepages: bool, expected: &str) {
        let verdict = match Device::new(self.0.path(), NIC).check(&service, hugepages) {
            Ok(()) => "usable".to_owned(),
            Err(obstacle) => obstacle.to_string(),
        };
        assert!(verdict.contains(expected), "{verdict}");
    }
}

#[test]
fn a_device_under_its_kernel_driver_gets_the_command_that_binds_it() {
    let host = Host::with_nic("i40e", true);
    host.says(UNIT, true, "to i40e; fix: modprobe vfio-pci && dpdk-devbind.py --bind=vfio-pci 00");
    host.write("etc/dpdk/interfaces", "");
    host.says(UNIT, true, "fix: echo 'pci 0000:3b:00.0 vfio-pci' >>/etc/dpdk/interfaces && ");
    host.write("etc/dpdk/interfaces", "pci 0000:3b:00.0 igb_uio");
    host.says(UNIT, true, "fix: sed -i /0000:3b:00.0/d /etc/dpdk/interfaces && echo 'pci ");
    Host::with_nic("mlx5_core", false).says(UNIT, false, "usable");
}

#[test]
fn vfio_needs_the_whole_group_and_its_node() {
    let host = Host::with_nic("vfio-pci", true);
    host.says(UNIT, false, "fix: chown spanwire /dev/vfio/7");
    host.write("dev/vfio/7", "");
    host.plug("0000:3a:00.0", "pcieport", true);
    host.says(UNIT, false, "usable");
    host.plug("0000:3b:00.1", "i40e", true);
    host.says(UNIT, false, "shares IOMMU group 7 with 0000:3b:00.1, which i40e holds");
}

#[test]
fn without_an_iommu_vfio_needs_its_option_privileges_and_hugepages() {
    let host = Host::with_nic("ena", false);
    host.says(UNIT, true, "where there is none: modprobe uio_pci_generic && ");
    host.write("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "N");
    host.says(UNIT, true, "where there is none: echo 'options vfio enable_unsafe_noiommu_mode=1'");
    host.write("sys/module/vfio/parameters/enable_unsafe_noiommu_mode", "Y");
    host.says(UNIT, true, "is bound to ena");

    let host = Host::with_nic("vfio-pci", true);
    host.write("groups/7/name", "vfio-noiommu");
    host.write("dev/vfio/noiommu-7", "");
    host.says(UNIT, true, "/usr/share/spanwire/no-iommu.conf");
    host.says(WITH_DROP_IN, false, "need hugepages");
    host.says(WITH_DROP_IN, true, "usable");
}

#[test]
fn uio_needs_privileges_and_an_iommu_that_keeps_out_of_the_way() {
    let host = Host::with_nic("uio_pci_generic", true);
    host.write("groups/7/type", "identity");
    host.says(UNIT, true, "/usr/share/spanwire/no-iommu.conf");
    host.says(WITH_DROP_IN, true, "usable");
    host.write("groups/7/type", "DMA-FQ");
    host.says(WITH_DROP_IN, true, "behind an IOMMU, which uio_pci_generic cannot program");
}
