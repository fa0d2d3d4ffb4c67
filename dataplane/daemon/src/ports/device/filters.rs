//! Getting a device to take the frames that are not addressed to it.

use super::nic::{Nic, Refusal};

/// What the device has refused. A VF's PF may consent later.
#[derive(Debug, Default)]
pub(super) struct Filters {
    promiscuous: Option<Refusal>,
    all_multicast: Option<Refusal>,
}

impl Filters {
    /// `filters` says whether a device without these switches is deaf, or hears everything.
    pub(super) fn open(nic: &mut impl Nic, promiscuous: bool, filters: bool) -> Self {
        let matters = |refusal: &Refusal| filters || !refusal.unsupported;
        let all_multicast = nic.enable_all_multicast().err().filter(matters);
        if promiscuous {
            // That takes multicast too.
            Self {
                promiscuous: nic.enable_promiscuous().err().filter(matters),
                all_multicast: None,
            }
        } else {
            Self { promiscuous: None, all_multicast }
        }
    }

    pub(super) fn is_worth_retrying(&self) -> bool {
        self.promiscuous.iter().chain(&self.all_multicast).any(|refusal| !refusal.unsupported)
    }

    /// A deaf port stays up, since an `ip` pseudowire needs only the port's own address.
    pub(super) fn warning(&self) -> Option<String> {
        if let Some(refusal) = &self.promiscuous {
            let cause = if refusal.unsupported { "has no" } else { "was refused" };
            return Some(format!(
                "its device {cause} promiscuous mode, so it hears only frames for its own address, \
                 which serves only `ip` pseudowires; a VF needs `trust on` from its PF"
            ));
        }
        self.all_multicast.as_ref()?;
        Some(
            "its device does not take all multicast, so OSPF, IS-IS and LDP's link hellos may not \
             arrive; a VF needs `trust on` from its PF"
                .to_owned(),
        )
    }
}
