//! From an attachment port into the core.

use std::{marker::PhantomData, sync::atomic::Ordering::Relaxed};

use spanwire_buffer::Buffer;
use spanwire_model::PseudowireType;

use super::{Lane, Shape, Work};
use crate::{
    encapsulation::hdlc::PPP_LEAD,
    entry::{
        encapsulation::Encapsulation,
        mark::Mark,
        path::{PlainHeader, WINDOW},
        pseudowire::{Framing, Ingress},
        sequence::Sequence,
    },
    rcu::{Epoch, prefetched},
    spec::PortIndex,
    tables::{Lookup, PortTable},
    wire::{
        bytes::at,
        control_word::ControlWord,
        ethernet::{ADDRESSES, HEADER, TAG, Tag, is_plain},
        mpls::{Class, StackEntry},
        q922::Address,
    },
};

/// The part of a frame that chooses its pseudowire, on one kind of port.
pub(crate) trait Key: Copy + PartialEq {
    fn does(work: Work) -> bool;

    fn of(frame: &[u8]) -> Option<Self>;

    fn entry<'a>(self, port: &'a PortTable, epoch: &'a Epoch) -> Option<&'a Ingress>;

    #[inline(always)]
    fn class(self) -> Class {
        Class::default()
    }

    /// For the control word.
    #[inline(always)]
    fn flags(self, _entry: &Ingress) -> u8 {
        0
    }
}

/// The outermost tag, or zero.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Ethernet(Tag);

impl Key for Ethernet {
    #[inline(always)]
    fn does(work: Work) -> bool {
        matches!(work, Work::KeepTags | Work::RemoveTag)
    }

    #[inline(always)]
    fn of(frame: &[u8]) -> Option<Self> {
        let head = frame.first_chunk::<{ HEADER + TAG }>()?;
        let tag = Tag(u32::from_be_bytes(*at(head, ADDRESSES)?));
        Some(Self(if is_plain(tag.ethertype()) { Tag(0) } else { tag }))
    }

    #[inline(always)]
    fn entry<'a>(self, port: &'a PortTable, epoch: &'a Epoch) -> Option<&'a Ingress> {
        let Self(tag) = self;
        port.vlan_entry(tag, epoch).or_else(|| port.rest.get(epoch).filter(|_| !tag.is_pause()))
    }

    #[inline(always)]
    fn class(self) -> Class {
        self.0.class()
    }
}

/// HDLC and PPP ports have one pseudowire.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct Serial;

impl Key for Serial {
    #[inline(always)]
    fn does(work: Work) -> bool {
        matches!(work, Work::Hdlc | Work::Ppp)
    }

    #[inline(always)]
    fn of(_: &[u8]) -> Option<Self> {
        Some(Self)
    }

    #[inline(always)]
    fn entry<'a>(self, port: &'a PortTable, epoch: &'a Epoch) -> Option<&'a Ingress> {
        port.rest.get(epoch)
    }
}

/// Only the usual form of address, of two bytes.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct FrameRelay([u8; 2]);

impl Key for FrameRelay {
    #[inline(always)]
    fn does(work: Work) -> bool {
        work == Work::FrameRelay
    }

    #[inline(always)]
    fn of(frame: &[u8]) -> Option<Self> {
        frame.first_chunk().copied().map(Self)
    }

    #[inline(always)]
    fn entry<'a>(self, port: &'a PortTable, epoch: &'a Epoch) -> Option<&'a Ingress> {
        port.circuits.get(Address::parse(&self.0).ok()?.dlci, epoch)
    }

    #[inline(always)]
    fn flags(self, entry: &Ingress) -> u8 {
        match (entry.encapsulation, Address::parse(&self.0)) {
            (Encapsulation::FrameRelay(format), Ok(address)) => format.reorder(address.flags),
            _ => 0,
        }
    }
}

impl Work {
    /// How many bytes of the customer's frame stay behind, and how many of the rest the MTU does
    /// not count.
    #[inline(always)]
    fn header_sizes(self) -> (usize, usize) {
        match self {
            Self::KeepTags | Self::AddTag | Self::RewriteTag => (0, HEADER),
            Self::RemoveTag => (TAG, HEADER),
            Self::Hdlc => (0, const { PseudowireType::Hdlc.carried_header() }),
            Self::Ppp => (PPP_LEAD.len(), const { PseudowireType::Ppp.carried_header() }),
            Self::FrameRelay => (2, const { PseudowireType::FrameRelay.carried_header() }),
        }
    }
}

pub(crate) struct Inward<'a, K> {
    port: PhantomData<K>,
    entry: &'a Ingress,
    shape: Shape,
    header: PlainHeader<'a>,
    label: StackEntry,
    mark_source: u32,
    flags: u8,
    /// The longest payload that both the entry and its path allow.
    room: usize,
    number: u16,
    bytes: usize,
}

impl<'a, K: Key> Lane<'a> for Inward<'a, K> {
    type Key = K;
    type Found = (&'a Ingress, K);

    #[inline(always)]
    fn key(frame: &[u8]) -> Option<K> {
        K::of(frame)
    }

    #[inline(always)]
    fn find(port: &'a PortTable, frame: &[u8], lookup: Lookup<'a>) -> Option<Self::Found> {
        let key = K::of(frame)?;
        Some((prefetched(key.entry(port, lookup.epoch)?), key))
    }

    #[inline(always)]
    fn shape((entry, _): Self::Found) -> Option<Shape> {
        Shape::of(&entry.encapsulation, entry.common.framing)
    }

    #[inline(always)]
    fn open((entry, key): Self::Found, shape: Shape, lookup: Lookup<'a>) -> Option<Self> {
        if !K::does(shape.work) || !entry.common.is_open() {
            return None;
        }
        let path = entry.tunnel.get(lookup.epoch)?;
        Some(Self {
            port: PhantomData,
            entry,
            shape,
            number: entry.common.sequence.next(),
            header: path.plain_header(key.class()),
            label: entry.label.in_class(key.class()),
            mark_source: entry.mark_source.load(Relaxed),
            flags: key.flags(entry),
            room: path.plain_room().min(usize::from(entry.mtu) + shape.work.header_sizes().1),
            bytes: 0,
        })
    }

    #[inline(always)]
    fn pass(&mut self, frame: &mut impl Buffer) -> Option<()> {
        let (removed, _) = self.shape.work.header_sizes();
        let length = frame.data().len().wrapping_sub(removed);
        if length.wrapping_sub(1) >= self.room {
            return None;
        }
        let word = |word: ControlWord| match self.shape.framing {
            Framing::Sequenced => Some(word.0 | u32::from(self.number)),
            Framing::ControlWord => Some(word.0),
            Framing::Bare => None,
        };
        let (header, label, empty) = (&self.header, self.label, word(ControlWord::default()));
        match self.shape.work {
            Work::KeepTags => _ = header.impose::<WINDOW>(frame, 0, label, empty)?,
            // Only a VLAN's entry removes a tag, so there is one.
            Work::RemoveTag => {
                let head = frame.data().first_chunk::<{ ADDRESSES + TAG }>()?;
                // As numbers they stay in registers.
                let start = u64::from_ne_bytes(*at(head, 0)?);
                let end = u32::from_ne_bytes(*at(head, 8)?);
                let addresses = header.impose::<{ WINDOW + ADDRESSES }>(
                    frame,
                    ADDRESSES + TAG,
                    label,
                    empty,
                )?;
                addresses[..8].copy_from_slice(&start.to_ne_bytes());
                addresses[8..].copy_from_slice(&end.to_ne_bytes());
            }
            Work::Ppp if !frame.data().starts_with(&PPP_LEAD) => return None,
            Work::Hdlc | Work::Ppp | Work::FrameRelay => {
                let word = word(ControlWord::with_length(self.flags, length));
                header.impose::<WINDOW>(frame, removed, label, word)?;
            }
            Work::AddTag | Work::RewriteTag => return None,
        }
        frame.set_mark(Mark::new(self.mark_source, length).0);
        self.number = Sequence::after(self.number);
        self.bytes += length;
        Some(())
    }

    #[inline(always)]
    fn close(self, packets: usize) -> PortIndex {
        self.entry.common.account(self.shape.framing, self.number, packets, self.bytes);
        self.header.port
    }
}
