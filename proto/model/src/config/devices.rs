//! DPDK device strings, and the `members` of an aggregated port.

use super::{FieldError, error::require};
use crate::Printable;

const MOST_MEMBERS: usize = 16;

/// The PCI address that a device string names, in the form that sysfs has it.
pub fn pci_address(device: &str) -> Option<String> {
    let name = device.split(',').next()?;
    let address = name.strip_prefix("pci:").unwrap_or(name).to_lowercase();
    let plausible = address.contains('.')
        && address
            .chars()
            .all(|character| character.is_ascii_hexdigit() || ":.".contains(character));
    match address.matches(':').count() {
        1 if plausible => Some(format!("0000:{address}")),
        2 if plausible => Some(address),
        _ => None,
    }
}

/// The same however the device is spelt, and whatever arguments follow.
pub(super) fn identity(device: &str) -> String {
    pci_address(device).unwrap_or_else(|| device.split(',').next().unwrap_or(device).to_owned())
}

/// The kernel interface that a device such as `net_pcap0,iface=eth1` opens or makes.
pub(super) fn interface(device: &str) -> Option<&str> {
    device.split(',').find_map(|argument| argument.strip_prefix("iface="))
}

/// Whether its driver opens a kernel interface that exists already.
pub(super) fn opens_interface(device: &str) -> bool {
    ["net_pcap", "net_af_packet", "net_af_xdp"].iter().any(|driver| device.starts_with(driver))
}

pub(super) fn check_device(key: &'static str, device: &str) -> Result<(), FieldError> {
    require(!device.is_empty() && !device.contains(char::is_control), key, || {
        "give a PCI address such as \"0000:3b:00.0\" or a DPDK virtual device".into()
    })
}

pub(super) fn check_members(members: &[String]) -> Result<(), FieldError> {
    require((1..=MOST_MEMBERS).contains(&members.len()), "members", || {
        format!("give 1 to {MOST_MEMBERS} devices")
    })?;
    for (index, member) in members.iter().enumerate() {
        check_device("members", member)?;
        let name = identity(member);
        require(!opens_interface(member), "members", || {
            format!(
                "{} cannot be a member; bond kernel interfaces in the kernel, and give that bond as \
                 `interface`",
                Printable::new(&name)
            )
        })?;
        require(members[..index].iter().all(|other| identity(other) != name), "members", || {
            format!("{} is given twice", Printable::new(&name))
        })?;
    }
    Ok(())
}
