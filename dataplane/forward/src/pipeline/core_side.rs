//! A frame from the core: for a customer, for the next router, or for this one's kernel.

use spanwire_buffer::Buffer;
use spanwire_model::DropReason;

use super::transit;
use crate::{
    encapsulation::{self, context::Context},
    entry::{label::LabelEntry, mark::Mark, pseudowire::Egress},
    output::{Output, Punt, Verdict},
    tables::PortTable,
    wire::{
        bytes::{read, read_u16, read_u32, write},
        ethernet::{ADDRESSES, DOT1Q, HEADER, IPV4, IPV6, TAG, TagAction, destination_key},
        ip_tunnel,
        mpls::{self, Class, StackEntry},
    },
};

/// No sensible stack has this many labels that all end here.
const MOST_POPS: usize = 16;

#[inline(always)]
pub(crate) fn from_core<O: Output>(
    port: &PortTable,
    frame: &mut O::Buffer,
    context: &mut Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let header: [u8; HEADER] = read(frame.data(), 0)?;
    let for_us = destination_key(read(&header, 0)?) == port.mac_key();
    if for_us && read_u16(&header, ADDRESSES)? == mpls::ETHERTYPE && port.setup.vlan.is_none() {
        switch(frame, HEADER, context)
    } else {
        classify(port, frame, for_us, context)
    }
}

/// Everything but untagged MPLS.
#[inline(never)]
fn classify<O: Output>(
    port: &PortTable,
    frame: &mut O::Buffer,
    for_us: bool,
    context: &mut Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let data = frame.data();
    let tagged = read_u16(data, ADDRESSES)? == DOT1Q;
    let link_length = if tagged { HEADER + TAG } else { HEADER };
    let ethertype = read_u16(data, link_length - 2)?;
    let in_our_vlan = match port.setup.vlan {
        Some(vlan) => tagged && read_u16(data, HEADER)? & 0x0fff == vlan.get(),
        None => true,
    };
    if in_our_vlan && for_us && ethertype == mpls::ETHERTYPE {
        return switch(frame, link_length, context);
    }
    if in_our_vlan && for_us && ethertype == IPV4 {
        let (local, sources) = (
            context.lookup.tables.address,
            context.lookup.tables.sources.get(context.lookup.epoch),
        );
        if let Some(labels) = ip_tunnel::open(&data[link_length..], local, sources)? {
            frame.truncate(link_length + labels.end);
            return from_tunnel(frame, link_length + labels.start, context);
        }
    }
    let group = read::<1>(data, 0)?[0] & 1 != 0;
    match (ethertype == mpls::ETHERTYPE, port.setup.has_twin) {
        // The kernel reads this interface itself.
        (false, false) => Ok(Verdict::Done),
        (false, true) if in_our_vlan && (for_us || group) => Ok(Verdict::Punt(Punt::Host)),
        _ => Err(DropReason::NotForThisRouter),
    }
}

/// Acts on the label stack that starts after `link_length` bytes.
#[inline(always)]
fn switch<O: Output>(
    frame: &mut O::Buffer,
    link_length: usize,
    context: &mut Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let mut offset = link_length;
    loop {
        let top = StackEntry(read_u32(frame.data(), offset)?);
        offset += StackEntry::SIZE;
        match context.lookup.label(top.label())? {
            LabelEntry::Pseudowire(entry) => {
                return to_customer(entry, top, frame, offset, context);
            }
            LabelEntry::Pop if top.is_bottom() => return to_kernel(frame, link_length, offset),
            LabelEntry::Pop if offset > link_length + MOST_POPS * StackEntry::SIZE => {
                return Err(DropReason::BadLabelStack);
            }
            LabelEntry::Pop => {}
            LabelEntry::Transit(entry) => return transit::forward(entry, frame, top, offset),
        }
    }
}

/// An IP tunnel leads to pseudowires only, never onward into the core or to the kernel.
fn from_tunnel<O: Output>(
    frame: &mut O::Buffer,
    start: usize,
    context: &mut Context<'_, O>,
) -> Result<Verdict, DropReason> {
    for offset in (start..).step_by(StackEntry::SIZE).take(MOST_POPS) {
        let top = StackEntry(read_u32(frame.data(), offset)?);
        match context.lookup.label(top.label())? {
            LabelEntry::Pseudowire(entry) => {
                return to_customer(entry, top, frame, offset + StackEntry::SIZE, context);
            }
            LabelEntry::Pop if !top.is_bottom() => {}
            LabelEntry::Pop | LabelEntry::Transit(_) => break,
        }
    }
    Err(DropReason::BadLabelStack)
}

#[inline(always)]
fn to_customer<O: Output>(
    entry: &Egress,
    label: StackEntry,
    frame: &mut O::Buffer,
    offset: usize,
    context: &mut Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let verdict = if !entry.common.is_open() {
        entry.common.when_closed()
    } else if label.is_bottom() {
        let counted = entry.common.meter.bytes.get();
        let verdict = encapsulation::decapsulate(entry, frame, offset, label, context);
        let bytes = entry.common.meter.bytes.get().wrapping_sub(counted) & 0xffff;
        frame.set_mark(Mark::new(label.label().get(), bytes as usize).0);
        verdict
    } else {
        Err(DropReason::BadLabelStack)
    };
    verdict.inspect_err(|&reason| entry.drops.count(reason))
}

/// Removes the labels between the link header and the IP packet at `offset`.
#[cold]
fn to_kernel(
    frame: &mut impl Buffer,
    link_length: usize,
    offset: usize,
) -> Result<Verdict, DropReason> {
    let ethertype = match read::<1>(frame.data(), offset)?[0] >> 4 {
        4 => IPV4,
        6 => IPV6,
        _ => return Err(DropReason::BadLabelStack),
    };
    frame.data_mut().copy_within(..link_length, offset - link_length);
    frame.advance(offset - link_length);
    write(frame.data_mut(), link_length - 2, ethertype.to_be_bytes())?;
    Ok(Verdict::Punt(Punt::Host))
}

/// Takes a core port's own VLAN tag off a frame for its twin.
pub(crate) fn untag_for_twin(port: &PortTable, frame: &mut impl Buffer) -> Result<(), DropReason> {
    port.setup.vlan.map_or(Ok(()), |_| TagAction::Remove.apply(frame, Class::default()))
}

/// Puts a core port's own VLAN tag on a frame from its twin, at network-control priority.
pub(crate) fn tag_from_twin(port: &PortTable, frame: &mut impl Buffer) -> Result<(), DropReason> {
    let add = |vlan| TagAction::adding(vlan).apply(frame, Class::from_low_bits(6));
    port.setup.vlan.map_or(Ok(()), add)
}
