//! Why DPDK cannot take a PCI device. DPDK itself says little more than "Invalid argument".

use std::{
    fmt, fs,
    path::{Path, PathBuf},
};

use nix::unistd::{AccessFlags, Uid, User, eaccess};

/// What stands in the way, and how to remove it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Obstacle {
    pub problem: String,
    pub remedy: String,
}

impl fmt::Display for Obstacle {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}; fix: {}", self.problem, self.remedy)
    }
}

impl std::error::Error for Obstacle {}

/// What the process that is to open a device may do.
pub trait Privileges {
    fn user(&self) -> String;
    /// Whether it can open the file for reading and writing.
    fn can_open(&self, file: &Path) -> bool;
    /// Its effective capabilities, a bit for each.
    fn capabilities(&self) -> u64;
}

/// The caller's own privileges.
pub struct ThisProcess;

impl Privileges for ThisProcess {
    fn user(&self) -> String {
        match User::from_uid(Uid::effective()) {
            Ok(Some(user)) => user.name,
            _ => Uid::effective().to_string(),
        }
    }

    fn can_open(&self, file: &Path) -> bool {
        eaccess(file, AccessFlags::R_OK | AccessFlags::W_OK).is_ok()
    }

    fn capabilities(&self) -> u64 {
        let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
        let bits = status.lines().find_map(|line| line.strip_prefix("CapEff:"));
        bits.and_then(|bits| u64::from_str_radix(bits.trim(), 16).ok()).unwrap_or(0)
    }
}

/// Opens a uio device, and its registers in sysfs.
const CAP_DAC_OVERRIDE: u64 = 1 << 1;
/// Opens a VFIO group that has no IOMMU.
const CAP_SYS_RAWIO: u64 = 1 << 17;
/// Reads physical addresses from /proc/self/pagemap.
const CAP_SYS_ADMIN: u64 = 1 << 21;

const ENABLE_IOMMU: &str =
    "turn VT-d or AMD-Vi on in the firmware and boot with `intel_iommu=on iommu=pt`";

/// Only some kernels have it, and Debian's do not.
const NO_IOMMU_MODE: &str = "sys/module/vfio/parameters/enable_unsafe_noiommu_mode";

const INSTALL_DROP_IN: &str = "install -D -t /etc/systemd/system/spanwire-dataplane.service.d \
    /usr/share/spanwire/no-iommu.conf && systemctl daemon-reload";

/// A PCI device, as sysfs shows it.
pub struct Device {
    root: PathBuf,
    address: String,
    folder: PathBuf,
}

impl Device {
    /// `address` is in the form "0000:3b:00.0". `root` is "/", except in tests.
    pub fn new(root: &Path, address: &str) -> Self {
        let folder = root.join("sys/bus/pci/devices").join(address);
        Self { root: root.to_owned(), address: address.to_owned(), folder }
    }

    /// The kernel driver that it is bound to.
    pub fn driver(&self) -> Option<String> {
        link_name(&self.folder.join("driver"))
    }

    /// The first thing that would keep such a process from using the device, with or without
    /// hugepages for its buffers.
    pub fn check(&self, privileges: &dyn Privileges, hugepages: bool) -> Result<(), Obstacle> {
        let address = &self.address;
        if !self.folder.exists() {
            return obstacle(
                format!("there is no PCI device {address}"),
                "find its address with `dpdk-devbind.py --status`",
            );
        }
        let group = link_name(&self.folder.join("iommu_group"));
        match (self.driver().as_deref(), group) {
            // Mellanox's drivers share the device with the kernel.
            (Some("mlx4_core" | "mlx5_core"), _) => Ok(()),
            (Some("vfio-pci"), Some(group)) => self.check_vfio(&group, privileges, hugepages),
            (Some(driver @ ("uio_pci_generic" | "igb_uio")), _) => {
                if self.read("iommu_group/type").starts_with("DMA") {
                    return obstacle(
                        format!("{address} is behind an IOMMU, which {driver} cannot program"),
                        self.binding("vfio-pci"),
                    );
                }
                self.check_physical_addressing(CAP_DAC_OVERRIDE, privileges, hugepages)
            }
            (_, None) if self.no_iommu_mode() != Some(true) => obstacle(
                format!("{address} has no IOMMU, which vfio-pci needs"),
                format!("{ENABLE_IOMMU}; or, where there is none: {}", self.doing_without_iommu()),
            ),
            (driver, _) => obstacle(
                format!("{address} is bound to {}", driver.unwrap_or("no driver")),
                self.binding("vfio-pci"),
            ),
        }
    }

    fn check_vfio(
        &self,
        group: &str,
        privileges: &dyn Privileges,
        hugepages: bool,
    ) -> Result<(), Obstacle> {
        let mut node = format!("dev/vfio/{group}");
        if self.read("iommu_group/name") == "vfio-noiommu" {
            self.check_physical_addressing(CAP_SYS_RAWIO, privileges, hugepages)?;
            node = format!("dev/vfio/noiommu-{group}");
        }
        if let Some((neighbor, driver)) = self.neighbor_in_use() {
            return obstacle(
                format!(
                    "{} shares IOMMU group {group} with {neighbor}, which {driver} holds",
                    self.address
                ),
                format!(
                    "move the NIC to another slot, or: {}",
                    self.other(&neighbor).binding("vfio-pci")
                ),
            );
        }
        if !privileges.can_open(&self.root.join(&node)) {
            let user = privileges.user();
            return obstacle(
                format!("the user {user} cannot open /{node}, which is {}", self.address),
                format!("chown {user} /{node}"),
            );
        }
        Ok(())
    }

    /// Without an IOMMU, a NIC is given physical addresses, of memory that must never move.
    fn check_physical_addressing(
        &self,
        driver_needs: u64,
        privileges: &dyn Privileges,
        hugepages: bool,
    ) -> Result<(), Obstacle> {
        let (address, needed) = (&self.address, driver_needs | CAP_SYS_ADMIN);
        if privileges.capabilities() & needed != needed {
            let user = privileges.user();
            return obstacle(
                format!("{address} is used without an IOMMU, which the user {user} may not do"),
                if user == "spanwire" { INSTALL_DROP_IN } else { "run the dataplane as root" },
            );
        }
        if !hugepages {
            return obstacle(
                format!("{address} is used without an IOMMU, so its buffers need hugepages"),
                format!("leave `hugepages` unset, and: {}", reserving_hugepages(&self.root)),
            );
        }
        Ok(())
    }

    /// VFIO hands over a whole group or nothing, so the kernel may drive none of its members.
    fn neighbor_in_use(&self) -> Option<(String, String)> {
        for entry in fs::read_dir(self.folder.join("iommu_group/devices")).ok()?.flatten() {
            let neighbor = self.other(&entry.file_name().to_string_lossy());
            if let Some(driver) = neighbor.driver()
                && !driver.contains("vfio")
                && !["pci-stub", "pcieport"].contains(&driver.as_str())
            {
                return Some((neighbor.address, driver));
            }
        }
        None
    }

    /// Whether VFIO takes devices that have no IOMMU, if it can be told to.
    fn no_iommu_mode(&self) -> Option<bool> {
        Some(fs::read_to_string(self.root.join(NO_IOMMU_MODE)).ok()?.trim() == "Y")
    }

    fn doing_without_iommu(&self) -> String {
        if self.no_iommu_mode().is_some() {
            return format!(
                "echo 'options vfio enable_unsafe_noiommu_mode=1' >/etc/modprobe.d/vfio.conf && \
                 echo 1 >/{NO_IOMMU_MODE}"
            );
        }
        self.binding("uio_pci_generic")
    }

    /// The command that binds it: for good, where Debian's dpdk.service is there.
    fn binding(&self, driver: &str) -> String {
        const LIST: &str = "etc/dpdk/interfaces";
        let address = &self.address;
        let Ok(listed) = fs::read_to_string(self.root.join(LIST)) else {
            return format!("modprobe {driver} && dpdk-devbind.py --bind={driver} {address}");
        };
        let command = format!("echo 'pci {address} {driver}' >>/{LIST} && systemctl restart dpdk");
        // The service would carry out the old line too, at every start.
        if listed.contains(address) {
            return format!("sed -i /{address}/d /{LIST} && {command}");
        }
        command
    }

    fn other(&self, address: &str) -> Self {
        Self::new(&self.root, address)
    }

    fn read(&self, attribute: &str) -> String {
        fs::read_to_string(self.folder.join(attribute)).unwrap_or_default().trim().to_owned()
    }
}

/// The command that reserves 1 GiB, which is enough for a few jumbo ports and workers.
pub fn reserving_hugepages(root: &Path) -> &'static str {
    if root.join("etc/dpdk/dpdk.conf").exists() {
        "echo NR_2M_PAGES=512 >>/etc/dpdk/dpdk.conf && systemctl restart dpdk"
    } else {
        "sysctl vm.nr_hugepages=512"
    }
}

fn obstacle(problem: String, remedy: impl Into<String>) -> Result<(), Obstacle> {
    Err(Obstacle { problem, remedy: remedy.into() })
}

fn link_name(link: &Path) -> Option<String> {
    Some(fs::read_link(link).ok()?.file_name()?.to_str()?.to_owned())
}
