//! A frame from a customer: which pseudowire is it for?

use spanwire_model::DropReason;

use crate::{
    Buffer,
    encapsulation::{
        Encapsulation,
        ethernet::{self, Tag},
    },
    entry::Ingress,
    forwarder::{Lookup, Verdict},
    tables::PortTable,
};

#[inline(always)]
pub(crate) fn from_ethernet(
    port: &PortTable,
    frame: &mut impl Buffer,
    lookup: Lookup<'_>,
) -> Result<Verdict, DropReason> {
    let tag = Tag::outermost(frame.data())?;
    let entry = tag.and_then(|tag| port.vlan_entry(tag, lookup.epoch));
    let entry = entry.or_else(|| port.rest.get(lookup.epoch)).ok_or(DropReason::NoPseudowire)?;
    through(entry, || match entry.encapsulation {
        Encapsulation::Ethernet(action) => {
            ethernet::encapsulate(entry, action, frame, tag, lookup.epoch)
        }
    })
}

/// Runs `encapsulate` if this worker forwards with `entry`, and counts a drop against the entry.
#[inline(always)]
fn through(
    entry: &Ingress,
    encapsulate: impl FnOnce() -> Result<Verdict, DropReason>,
) -> Result<Verdict, DropReason> {
    let verdict =
        if entry.common.is_open() { encapsulate() } else { Verdict::of_closed(&entry.common) };
    verdict.inspect_err(|&reason| entry.drops.count(reason))
}
