//! Ports and counters in the API's form.

use std::collections::BTreeMap;

use spanwire_model::{DropReason, config::Port};

use crate::v1;

impl From<&Port> for v1::Port {
    /// What the configuration alone says.
    fn from(port: &Port) -> Self {
        Self {
            name: port.name.to_string(),
            role: port.role.to_string(),
            media: port.media.to_string(),
            bearer: port.bearer().to_string(),
            host_interface: port.host_interface().unwrap_or_default().to_owned(),
            ..Self::default()
        }
    }
}

/// Drop counts by name, without the reasons that never arose.
pub fn named_drops(drops: BTreeMap<DropReason, u64>) -> BTreeMap<String, u64> {
    let arisen = drops.into_iter().filter(|&(_, count)| count != 0);
    arisen.map(|(reason, count)| (reason.to_string(), count)).collect()
}
