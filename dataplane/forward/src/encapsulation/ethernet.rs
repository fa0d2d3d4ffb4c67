//! Ethernet pseudowires, raw and tagged (RFC 4448).

use spanwire_buffer::Buffer;
use spanwire_model::DropReason;

use super::packet::{check_order, send};
use crate::{
    entry::pseudowire::{Egress, Framing, Ingress},
    output::{Output, Verdict},
    rcu::Epoch,
    tables::Lookup,
    wire::{
        bytes::{read_u16, read_u32},
        control_word::ControlWord,
        ethernet::{ADDRESSES, HEADER, TAG, Tag, TagAction, is_tag},
        mpls::Class,
    },
};

/// Tags are headers: an MTU counts only what follows them.
#[inline(always)]
fn check_size(frame: &[u8], mtu: usize) -> Result<(), DropReason> {
    const MOST_TAGS: usize = 8;
    if frame.len() <= mtu + HEADER {
        return Ok(());
    }
    let tagged = |depth: &usize| read_u16(frame, ADDRESSES + depth * TAG).is_ok_and(is_tag);
    let tags = (0..MOST_TAGS).take_while(tagged).count();
    if frame.len() <= mtu + HEADER + tags * TAG { Ok(()) } else { Err(DropReason::Oversize) }
}

/// The customer of a whole port must not be able to write into another's VLAN on it. Receivers
/// strip priority tags, however many there are, so the first tag with a VLAN ID is the one to judge.
#[inline(always)]
pub(crate) fn check_own(
    entry: &Egress,
    frame: &[u8],
    lookup: Lookup<'_>,
) -> Result<(), DropReason> {
    let (words, _) = frame.get(ADDRESSES..).unwrap_or_default().as_chunks();
    let words = words.iter().map(|&word| Tag(u32::from_be_bytes(word)));
    let first = words.take_while(|tag| is_tag(tag.ethertype())).find(|tag| tag.vlan() != 0);
    match first {
        Some(tag) if lookup.port(entry.port)?.vlan_entry(tag, lookup.epoch).is_some() => {
            Err(DropReason::ForeignCircuit)
        }
        _ => Ok(()),
    }
}

#[inline(always)]
pub(crate) fn encapsulate(
    entry: &Ingress,
    action: TagAction,
    frame: &mut impl Buffer,
    outermost: Option<Tag>,
    epoch: &Epoch,
) -> Result<Verdict, DropReason> {
    check_size(frame.data(), entry.mtu.into())?;
    action.apply(frame, Class::default())?;
    let class = outermost.map_or(Class::default(), Tag::class);
    send(entry, frame, ControlWord::default(), class, epoch).map(Verdict::Transmit)
}

#[inline(always)]
pub(super) fn decapsulate<O: Output>(
    entry: &Egress,
    action: TagAction,
    frame: &mut O::Buffer,
    mut offset: usize,
    class: Class,
    lookup: Lookup<'_>,
    output: &O,
) -> Result<Verdict, DropReason> {
    let data = frame.data();
    if entry.common.framing != Framing::Bare {
        // The length field is reserved on Ethernet, and ignored (section 4.6).
        let word = ControlWord(read_u32(data, offset)?).check()?;
        offset += ControlWord::SIZE;
        if data.len() < offset + HEADER {
            return Err(DropReason::Truncated);
        }
        check_order(entry, word.sequence(), output)?;
    }
    let payload = data.get(offset..).ok_or(DropReason::Truncated)?;
    let length = payload.len();
    let mut outermost = Tag::outermost(payload)?;
    check_size(payload, entry.mtu())?;
    frame.advance(offset);

    if action != TagAction::Keep {
        if outermost.is_none() && !matches!(action, TagAction::Add(_)) {
            return Err(DropReason::MissingVlanTag);
        }
        action.apply(frame, class)?;
        outermost = if action == TagAction::Remove { Tag::outermost(frame.data())? } else { None };
    }
    if outermost.is_some() {
        check_own(entry, frame.data(), lookup)?;
    }
    entry.common.meter.count(length);
    Ok(Verdict::Transmit(entry.port))
}
