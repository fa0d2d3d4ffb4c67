//! From what a port asks for and what its device can do, to how the device is set up.

use anyhow::{Result, ensure};
use spanwire_dpdk::Setup;
use spanwire_model::{
    Mtu, QueueCount,
    config::{self, Bearer, Role},
};

use super::limits::{Limits, Spreading, TWO_TAGS};
use crate::ports::budget::DESCRIPTORS;

#[derive(Clone, Debug)]
pub(super) struct Wanted {
    pub(super) role: Role,
    pub(super) mtu: Option<u16>,
    pub(super) queues: Option<u16>,
    /// The bytes of tags that must pass beyond the MTU.
    pub(super) tags: u16,
    pub(super) promiscuous: bool,
    pub(super) workers: u16,
    /// The largest MTU that the packet buffers hold.
    pub(super) buffer_mtu: u16,
    /// Where the buffers are.
    pub(super) numa_node: Option<u16>,
}

impl Wanted {
    pub(super) fn new(settings: &config::Port, workers: u16, buffer_mtu: u16) -> Self {
        Self {
            role: settings.role,
            mtu: settings.mtu.map(Mtu::get),
            queues: settings.queues.map(QueueCount::get),
            // On a core port a customer's tags are behind the labels, where the MTU counts them.
            tags: match (settings.role, settings.vlan) {
                (Role::Attachment, _) => TWO_TAGS,
                (Role::Core, Some(_)) => TWO_TAGS / 2,
                (Role::Core, None) => 0,
            },
            // Every member must hear the bond's address, which the driver does not give to each.
            promiscuous: settings.role == Role::Attachment
                || matches!(settings.bearer(), Bearer::Members(_)),
            workers,
            buffer_mtu,
            numa_node: None,
        }
    }
}

#[derive(Clone, Debug)]
pub(super) struct Plan {
    pub(super) setup: Setup,
    /// What the port shows, and so what passes with its tags unless there is a warning.
    pub(super) mtu: u16,
    pub(super) warnings: Vec<String>,
}

impl Plan {
    pub(super) fn new(wanted: &Wanted, limits: &Limits) -> Result<Self> {
        let mut plan = Self { setup: Setup::default(), mtu: 0, warnings: Vec::new() };
        plan.setup.descriptors = DESCRIPTORS;
        plan.setup.numa_node = wanted.numa_node;
        plan.setup.linearize = limits.chains_early;
        plan.choose_mtu(wanted, limits)?;
        plan.choose_queues(wanted, limits)?;
        Ok(plan)
    }

    fn choose_mtu(&mut self, wanted: &Wanted, limits: &Limits) -> Result<()> {
        let untagged = limits.largest_mtu;
        let tagged = untagged.saturating_sub(wanted.tags.saturating_sub(limits.tag_allowance));
        self.mtu = wanted.mtu.unwrap_or(Mtu::MAX.get().min(tagged).min(wanted.buffer_mtu));
        if let Some(mtu) = wanted.mtu {
            ensure!(mtu <= untagged, "`mtu` is {mtu}, but this device allows at most {tagged}");
            ensure!(
                mtu <= wanted.buffer_mtu,
                "`mtu` is {mtu}, but the packet buffers hold at most {}",
                wanted.buffer_mtu
            );
            // Lowering it would drop the untagged frames that do fit.
            if mtu > tagged {
                self.warnings.push(format!(
                    "`mtu` is {mtu}, but with room for VLAN tags this device carries {tagged}"
                ));
            }
        }
        // A driver's own allowance for tags may hold only for jumbo frames, as igb's does.
        let setting = if limits.hardware { self.mtu + wanted.tags } else { self.mtu };
        self.setup.mtu = setting.min(limits.largest_setting).max(limits.smallest_setting);
        Ok(())
    }

    fn choose_queues(&mut self, wanted: &Wanted, limits: &Limits) -> Result<()> {
        let allowed = |count: u16| match count.checked_ilog2() {
            Some(power) if limits.powers_of_two => 1 << power,
            _ => count,
        };
        let mut most = limits.most_rx_queues;
        if limits.paired_queues {
            most = most.min(limits.most_tx_queues);
        }
        let rx_queues = wanted.queues.unwrap_or(match limits.spreading {
            Spreading::None => 1,
            Spreading::Rss | Spreading::Host => allowed(most.min(wanted.workers)),
            Spreading::Given => most,
        });
        ensure!(rx_queues <= most, "`queues` is {rx_queues}, but this device has at most {most}");
        ensure!(
            rx_queues == allowed(rx_queues),
            "`queues` is {rx_queues}, but this device takes only a power of two, such as {}",
            allowed(rx_queues)
        );
        self.setup.rx_queues = rx_queues;
        self.setup.tx_queues = if limits.paired_queues {
            rx_queues
        } else {
            allowed(wanted.workers.max(rx_queues).min(limits.most_tx_queues))
        };
        self.setup.rss = rx_queues > 1 && limits.spreading == Spreading::Rss;

        if limits.hardware && wanted.queues.is_some_and(|queues| queues > 1) {
            let misses_labels = self.setup.rss && wanted.role == Role::Core && !limits.has_mpls_rss;
            if limits.spreading == Spreading::None {
                self.warnings.push("this NIC has no RSS, so only its first queue receives".into());
            } else if misses_labels {
                self.warnings.push(
                    "this NIC's RSS does not read MPLS, so labelled packets share one queue; \
                     `tunnel = \"udp\"` would spread them"
                        .into(),
                );
            }
        }
        Ok(())
    }
}
