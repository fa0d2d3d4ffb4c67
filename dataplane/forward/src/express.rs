//! The few cases that make up nearly all traffic, at the least cost.
//!
//! Each function makes all its checks before its first write. It either forwards the frame exactly
//! as the general path would, or returns `None` and leaves it for that path to judge.

use spanwire_model::PseudowireType;

use crate::{
    Buffer, PortIndex,
    buffer::{at, read_u32},
    control_word::ControlWord,
    core_side::destination_key,
    encapsulation::{
        Encapsulation,
        ethernet::{ADDRESSES, HEADER, TAG, Tag, TagAction, is_plain},
        hdlc::{Kind, PPP_LEAD},
    },
    entry::{Egress, Framing, Ingress, LabelEntry},
    forwarder::Lookup,
    mpls::{self, Class, StackEntry},
    path::{Path, WINDOW},
    q922::Address,
    slot::Epoch,
    tables::PortTable,
};

const FRAME_RELAY_HEADER: usize = PseudowireType::FrameRelay.carried_header();

/// An ingress entry and its path, for a payload of a size that both allow.
struct Way<'a> {
    entry: &'a Ingress,
    path: &'a Path,
    length: usize,
}

impl<'a> Way<'a> {
    /// `header` is the part of the payload that the MTU does not count.
    #[inline(always)]
    fn new(
        entry: &'a Ingress,
        frame: &mut impl Buffer,
        removed: usize,
        header: usize,
        epoch: &'a Epoch,
    ) -> Option<Self> {
        let (path, length) = (entry.tunnel.get(epoch)?, frame.data().len().wrapping_sub(removed));
        let fits =
            length.wrapping_sub(1) < usize::from(entry.mtu) + header && length <= path.plain_room();
        (fits && entry.common.is_open() && frame.prepend::<WINDOW>(0).is_some()).then_some(Self {
            entry,
            path,
            length,
        })
    }

    #[inline(always)]
    fn send(self, frame: &mut impl Buffer, word: ControlWord, class: Class) -> Option<PortIndex> {
        let Self { entry, path, length } = self;
        // The buffer is written first, while its bounds are still in registers.
        let port = match entry.common.framing {
            Framing::Sequenced => {
                let number = entry.common.sequence.next();
                let port =
                    path.impose_plain(frame, entry.label, Some(word.0 | u32::from(number)), class);
                entry.common.sequence.pass(number);
                port
            }
            Framing::ControlWord => path.impose_plain(frame, entry.label, Some(word.0), class),
            Framing::Bare => path.impose_plain(frame, entry.label, None, class),
        };
        entry.common.meter.count(length);
        port
    }
}

#[inline(always)]
pub(crate) fn from_ethernet(
    port: &PortTable,
    frame: &mut impl Buffer,
    epoch: &Epoch,
) -> Option<PortIndex> {
    let tag =
        Tag(u32::from_be_bytes(*at(frame.data().first_chunk::<{ HEADER + TAG }>()?, ADDRESSES)?));
    if is_plain(tag.ethertype()) {
        return ethernet(port.rest.get(epoch)?, frame, Class::default(), epoch);
    }
    let entry = port
        .vlan_entry(tag, epoch)
        .or_else(|| port.rest.get(epoch).filter(|_| Tag::outermost(frame.data()).is_ok()))?;
    ethernet(entry, frame, tag.class(), epoch)
}

#[inline(always)]
fn ethernet(
    entry: &Ingress,
    frame: &mut impl Buffer,
    class: Class,
    epoch: &Epoch,
) -> Option<PortIndex> {
    match entry.encapsulation {
        Encapsulation::Ethernet(TagAction::Keep) => {
            Way::new(entry, frame, 0, HEADER, epoch)?.send(frame, ControlWord::default(), class)
        }
        // Only a VLAN's entry removes a tag, so there is one.
        Encapsulation::Ethernet(TagAction::Remove) => {
            let way = Way::new(entry, frame, TAG, HEADER, epoch)?;
            TagAction::Remove.apply(frame, class).ok()?;
            way.send(frame, ControlWord::default(), class)
        }
        _ => None,
    }
}

#[inline(always)]
pub(crate) fn from_serial(
    port: &PortTable,
    frame: &mut impl Buffer,
    epoch: &Epoch,
) -> Option<PortIndex> {
    let entry = port.rest.get(epoch)?;
    let (removed, header) = match entry.encapsulation {
        Encapsulation::Hdlc(Kind::Plain) => (0, const { PseudowireType::Hdlc.carried_header() }),
        Encapsulation::Hdlc(Kind::Ppp) if frame.data().starts_with(&PPP_LEAD) => {
            (PPP_LEAD.len(), const { PseudowireType::Ppp.carried_header() })
        }
        _ => return None,
    };
    let way = Way::new(entry, frame, removed, header, epoch)?;
    frame.advance(removed);
    let word = ControlWord::with_length(0, way.length);
    way.send(frame, word, Class::default())
}

#[inline(always)]
pub(crate) fn from_frame_relay(
    port: &PortTable,
    frame: &mut impl Buffer,
    epoch: &Epoch,
) -> Option<PortIndex> {
    // Only the usual form, of two bytes.
    let address = Address::parse(at::<2>(frame.data(), 0)?).ok()?;
    let entry = port.circuits.get(address.dlci, epoch)?;
    let Encapsulation::FrameRelay(format) = entry.encapsulation else { return None };
    let way = Way::new(entry, frame, address.length, FRAME_RELAY_HEADER, epoch)?;
    frame.advance(address.length);
    let word = ControlWord::with_length(format.reorder(address.flags), way.length);
    way.send(frame, word, Class::default())
}

/// A packet from the core that has passed the checks which every type shares.
struct Arrival<'a> {
    entry: &'a Egress,
    /// Zero where there is none.
    word: ControlWord,
    /// Where the payload starts.
    offset: usize,
    sequenced: bool,
}

impl Arrival<'_> {
    /// Makes the last checks, and leaves only the payload.
    #[inline(always)]
    fn admit(&self, frame: &mut impl Buffer, length: usize, header: usize) -> Option<PortIndex> {
        let Self { entry, word, offset, sequenced } = *self;
        if length.wrapping_sub(1) >= entry.mtu() + header {
            return None;
        }
        if sequenced && !entry.common.sequence.is_in_order(word.sequence()) {
            return None;
        }
        frame.advance(offset);
        if sequenced {
            entry.common.sequence.follow(word.sequence());
        }
        entry.common.meter.count(length);
        Some(entry.port)
    }

    /// For the types whose control word has a length.
    #[inline(always)]
    fn admit_padded(&self, frame: &mut impl Buffer, header: usize) -> Option<PortIndex> {
        let length = self.word.payload_length(frame.data().len() - self.offset).ok()?;
        let port = self.admit(frame, length, header)?;
        frame.truncate(length);
        Some(port)
    }
}

/// For an untagged core port. There is always room for what is put back: the labels were there.
#[inline(always)]
pub(crate) fn from_core(
    port: &PortTable,
    frame: &mut impl Buffer,
    lookup: Lookup<'_>,
) -> Option<PortIndex> {
    const LABELLED: usize = HEADER + StackEntry::SIZE;
    let head: &[u8; LABELLED + ControlWord::SIZE] = frame.data().first_chunk()?;
    let label = StackEntry(u32::from_be_bytes(*at(head, HEADER)?));
    if destination_key(*at(head, 0)?) != port.mac_key()
        || *at(head, ADDRESSES)? != mpls::ETHERTYPE.to_be_bytes()
        || !label.is_bottom()
    {
        return None;
    }
    let LabelEntry::Pseudowire(entry) = lookup.tables.label(label.label()).get(lookup.epoch)?
    else {
        return None;
    };
    let word = ControlWord(u32::from_be_bytes(*at(head, LABELLED)?));
    // Each arm gets its own copy of the rest, with the framing known.
    match entry.common.framing {
        _ if !entry.common.is_open() => None,
        Framing::Sequenced if word.is_whole_data() => to_customer(
            Arrival { entry, word, offset: head.len(), sequenced: true },
            frame,
            label,
            lookup,
        ),
        Framing::ControlWord if word.is_whole_data() && word.sequence() == 0 => to_customer(
            Arrival { entry, word, offset: head.len(), sequenced: false },
            frame,
            label,
            lookup,
        ),
        Framing::Bare => to_customer(
            Arrival { entry, word: ControlWord::default(), offset: LABELLED, sequenced: false },
            frame,
            label,
            lookup,
        ),
        _ => None,
    }
}

#[inline(always)]
fn to_customer(
    arrival: Arrival<'_>,
    frame: &mut impl Buffer,
    label: StackEntry,
    lookup: Lookup<'_>,
) -> Option<PortIndex> {
    let entry = arrival.entry;
    if let Encapsulation::Ethernet(action) = &entry.encapsulation {
        let payload = frame.data().get(arrival.offset..)?;
        let (length, plain) =
            (payload.len(), is_plain(u16::from_be_bytes(*at(payload, ADDRESSES)?)));
        let is_own = |tag| {
            lookup.port(entry.port).is_ok_and(|port| port.vlan_entry(tag, lookup.epoch).is_none())
        };
        return match *action {
            TagAction::Keep if plain || is_own(Tag::outermost(payload).ok()??) => {
                arrival.admit(frame, length, HEADER)
            }
            TagAction::Add(tag) if plain || Tag::outermost(payload).is_ok() => {
                let port = arrival.admit(frame, length, HEADER)?;
                TagAction::Add(tag).apply(frame, label.class()).ok().and(Some(port))
            }
            _ => None,
        };
    }
    match entry.encapsulation {
        Encapsulation::Hdlc(Kind::Plain) => {
            arrival.admit_padded(frame, const { PseudowireType::Hdlc.carried_header() })
        }
        Encapsulation::Hdlc(Kind::Ppp) => {
            let port =
                arrival.admit_padded(frame, const { PseudowireType::Ppp.carried_header() })?;
            *frame.prepend(PPP_LEAD.len())? = PPP_LEAD;
            Some(port)
        }
        Encapsulation::FrameRelay(format) => {
            let address = format.short_address(arrival.word.flags())?;
            let port = arrival.admit_padded(frame, FRAME_RELAY_HEADER)?;
            *frame.prepend(address.len())? = address;
            Some(port)
        }
        _ => None,
    }
}

/// Starts to fetch the entry that a frame will need, so that a burst's cache misses overlap.
#[inline(always)]
pub(crate) fn prefetch_by_label(frame: &[u8], lookup: Lookup<'_>) {
    if let Ok(entry) = read_u32(frame, HEADER) {
        lookup.tables.label(StackEntry(entry).label()).prefetch();
    }
}
