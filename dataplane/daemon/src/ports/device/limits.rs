//! What a device can do: what its driver reports, and the rules that it keeps to itself.

use spanwire_dpdk::DeviceInfo;
use spanwire_model::Mtu;

/// The two tags that an attachment port carries beyond its MTU, in bytes.
pub(super) const TWO_TAGS: u16 = 8;

/// How frames come to be in more than one receive queue.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Spreading {
    None,
    Rss,
    /// The hypervisor steers flows to every queue that is enabled.
    Host,
    /// The device string made the queues, and each must be read.
    Given,
}

#[derive(Clone, Debug)]
pub(super) struct Limits {
    /// A NIC, real or emulated, as against one of DPDK's virtual devices.
    pub(super) hardware: bool,
    pub(super) most_rx_queues: u16,
    pub(super) most_tx_queues: u16,
    pub(super) spreading: Spreading,
    pub(super) has_mpls_rss: bool,
    /// A transmit queue brings a receive queue to life with it.
    pub(super) paired_queues: bool,
    pub(super) powers_of_two: bool,
    /// The MTUs that the driver can be given.
    pub(super) smallest_setting: u16,
    pub(super) largest_setting: u16,
    /// The most that passes in an untagged frame.
    pub(super) largest_mtu: u16,
    /// The bytes of tags that pass beyond that.
    pub(super) tag_allowance: u16,
    /// A VF's PF may refuse frames that the VF's driver claims to take.
    pub(super) mtu_needs_consent: bool,
    /// It fills only a power of two of each buffer, and chains the rest.
    pub(super) chains_early: bool,
    /// Unless told otherwise, it takes only frames for its own address.
    pub(super) filters: bool,
    /// The link's state takes a firmware command, and one that fails reads as down.
    pub(super) link_by_firmware: bool,
    /// Each failed allocation is a frame. Elsewhere it is a refill, which is tried again.
    pub(super) allocates_per_frame: bool,
}

impl Limits {
    pub(super) fn of(info: &DeviceInfo, hardware: bool) -> Self {
        let mut limits = Self {
            hardware,
            most_rx_queues: info.most_rx_queues,
            most_tx_queues: info.most_tx_queues,
            // Virtual devices claim RSS without having it.
            spreading: if hardware && info.has_rss { Spreading::Rss } else { Spreading::None },
            has_mpls_rss: info.has_mpls_rss,
            paired_queues: false,
            powers_of_two: false,
            smallest_setting: info.smallest_mtu,
            largest_setting: info.largest_mtu,
            largest_mtu: info.largest_mtu,
            tag_allowance: if hardware { 0 } else { TWO_TAGS },
            mtu_needs_consent: false,
            chains_early: false,
            filters: hardware,
            link_by_firmware: false,
            allocates_per_frame: matches!(info.driver.as_str(), "net_pcap" | "net_tap"),
        };
        if hardware {
            limits.apply_nic_rules(&info.driver);
        } else {
            limits.apply_virtual_rules(&info.driver);
        }
        limits
    }

    /// What two members of a bond can both do. They are set up alike.
    pub(super) fn shared_with(self, other: Self) -> Self {
        Self {
            hardware: self.hardware || other.hardware,
            most_rx_queues: self.most_rx_queues.min(other.most_rx_queues),
            most_tx_queues: self.most_tx_queues.min(other.most_tx_queues),
            spreading: if self.spreading == other.spreading {
                self.spreading
            } else {
                Spreading::None
            },
            has_mpls_rss: self.has_mpls_rss && other.has_mpls_rss,
            paired_queues: self.paired_queues || other.paired_queues,
            powers_of_two: self.powers_of_two || other.powers_of_two,
            smallest_setting: self.smallest_setting.max(other.smallest_setting),
            largest_setting: self.largest_setting.min(other.largest_setting),
            largest_mtu: self.largest_mtu.min(other.largest_mtu),
            // The setting stops at the smaller member's, so the other's allowance counts from there.
            tag_allowance: self.tag_allowance.min(other.tag_allowance),
            mtu_needs_consent: self.mtu_needs_consent || other.mtu_needs_consent,
            chains_early: self.chains_early || other.chains_early,
            filters: self.filters || other.filters,
            link_by_firmware: false,
            allocates_per_frame: self.allocates_per_frame && other.allocates_per_frame,
        }
    }

    fn apply_nic_rules(&mut self, driver: &str) {
        match driver {
            "net_e1000_em" => {
                // It claims two for every model, and the older ones have one.
                self.most_tx_queues = 1;
                self.chains_early = true;
            }
            "net_e1000_igb" | "net_e1000_igb_vf" | "mlx5_pci" => self.tag_allowance = 4,
            "net_i40e" | "net_iavf" | "net_igc" => self.tag_allowance = TWO_TAGS,
            "net_ice" => {
                self.tag_allowance = TWO_TAGS;
                self.link_by_firmware = true;
            }
            "net_ixgbe_vf" => {
                self.powers_of_two = true;
                self.mtu_needs_consent = true;
            }
            "net_virtio" => {
                self.paired_queues = true;
                if self.spreading == Spreading::None {
                    self.spreading = Spreading::Host;
                }
                // Only the buffers limit a frame, and a host without the switch filters nothing.
                self.tag_allowance = TWO_TAGS;
                self.filters = false;
            }
            "net_vmxnet3" => {
                // Version 6 takes any number, and is known by its larger MTU.
                self.powers_of_two = self.largest_mtu <= 9000;
                self.tag_allowance = 4;
            }
            _ => {}
        }
    }

    fn apply_virtual_rules(&mut self, driver: &str) {
        self.paired_queues = matches!(
            driver,
            "net_tap" | "net_memif" | "net_vhost" | "net_virtio_user" | "net_af_xdp"
        );
        if matches!(driver, "net_pcap" | "net_ring") {
            self.spreading = Spreading::Given;
        }
        match driver {
            // These report 1518 bytes, or nothing sensible, and carry whatever the buffers hold.
            "net_memif" | "net_ring" | "net_null" | "net_vhost" => self.largest_mtu = u16::MAX,
            // Its limit of 1522 bytes has room for the tags.
            "net_tap" => self.largest_mtu = self.largest_mtu.min(Mtu::DEFAULT.get()),
            _ => {}
        }
    }
}

/// What an operator should know of this NIC's firmware.
pub(super) fn firmware_warning(info: &DeviceInfo) -> Option<String> {
    const X722: std::ops::RangeInclusive<u16> = 0x37ce..=0x37d3;
    if info.driver != "net_i40e" {
        return None;
    }
    // The driver stops the agent only from these versions on, since older ones then hang.
    let needed = if info.pci_id.is_some_and(|id| X722.contains(&id)) { 3.33 } else { 6.01 };
    let version: f64 = info.firmware.split(' ').next()?.parse().ok()?;
    (version < needed).then(|| {
        format!(
            "the LLDP agent of firmware {version:.2} keeps customers' LLDP frames; update the NIC \
             to {needed} or later"
        )
    })
}

/// What to do about a device that would not open, if DPDK's complaint shows it.
pub(super) fn remedy_for(complaint: &str) -> Option<&'static str> {
    complaint.contains("DDP package").then_some(
        "the ice driver needs its firmware, /lib/firmware/intel/ice/ddp/ice.pkg, which Debian has \
         in firmware-misc-nonfree",
    )
}
