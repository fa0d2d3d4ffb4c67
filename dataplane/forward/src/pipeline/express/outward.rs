//! From an untagged core port out to a customer.
//!
//! There is always room for what is put back in front of the payload: the labels were there.

use spanwire_buffer::Buffer;
use spanwire_model::PseudowireType;

use super::{Lane, Shape, Work};
use crate::{
    encapsulation::{ethernet::check_own, hdlc::PPP_LEAD},
    entry::{
        encapsulation::Encapsulation,
        label::LabelEntry,
        mark::Mark,
        pseudowire::{Egress, Framing},
        sequence::Sequence,
    },
    rcu::prefetched,
    spec::PortIndex,
    tables::{Lookup, PortTable},
    wire::{
        bytes::at,
        control_word::ControlWord,
        ethernet::{ADDRESSES, HEADER, Tag, TagAction, destination_key, is_plain},
        mpls::{self, StackEntry},
    },
};

const LABELLED: usize = HEADER + StackEntry::SIZE;
const WITH_WORD: usize = LABELLED + ControlWord::SIZE;

pub(crate) struct Outward<'a> {
    entry: &'a Egress,
    lookup: Lookup<'a>,
    shape: Shape,
    label: StackEntry,
    mtu: usize,
    expected: u16,
    bytes: usize,
}

impl<'a> Lane<'a> for Outward<'a> {
    type Key = (u64, u64);
    type Found = (&'a LabelEntry, StackEntry);

    /// Two words that cover the destination, the Ethertype and the label.
    #[inline(always)]
    fn key(frame: &[u8]) -> Option<Self::Key> {
        let head: &[u8; WITH_WORD] = frame.first_chunk()?;
        Some((u64::from_ne_bytes(*at(head, 0)?), u64::from_ne_bytes(*at(head, LABELLED - 8)?)))
    }

    #[inline(always)]
    fn find(port: &'a PortTable, frame: &[u8], lookup: Lookup<'a>) -> Option<Self::Found> {
        let head: &[u8; WITH_WORD] = frame.first_chunk()?;
        let label = StackEntry(u32::from_be_bytes(*at(head, HEADER)?));
        if destination_key(*at(head, 0)?) != port.mac_key()
            || *at(head, ADDRESSES)? != mpls::ETHERTYPE.to_be_bytes()
            || !label.is_bottom()
        {
            return None;
        }
        Some((prefetched(lookup.tables.label(label.label()).get(lookup.epoch)?), label))
    }

    #[inline(always)]
    fn shape((entry, _): Self::Found) -> Option<Shape> {
        let entry = entry.egress()?;
        Shape::of(&entry.encapsulation, entry.common.framing)
    }

    #[inline(always)]
    fn open((entry, label): Self::Found, shape: Shape, lookup: Lookup<'a>) -> Option<Self> {
        let entry = entry.egress()?;
        entry.common.is_open().then(|| Self {
            entry,
            lookup,
            shape,
            label,
            mtu: entry.mtu(),
            expected: entry.common.sequence.next(),
            bytes: 0,
        })
    }

    #[inline(always)]
    fn pass(&mut self, frame: &mut impl Buffer) -> Option<()> {
        let word = ControlWord(u32::from_be_bytes(*at(frame.data(), LABELLED)?));
        let (word, offset) = match self.shape.framing {
            Framing::Bare => (ControlWord::default(), LABELLED),
            _ if !word.is_whole_data() => return None,
            Framing::ControlWord if word.sequence() == 0 => (word, WITH_WORD),
            Framing::Sequenced if Sequence::is_ahead(self.expected, word.sequence()) => {
                (word, WITH_WORD)
            }
            _ => return None,
        };
        let length = match (self.shape.work, self.entry.encapsulation) {
            (Work::KeepTags, _) => self.ethernet(frame, offset, TagAction::Keep),
            (Work::AddTag, Encapsulation::Ethernet(action @ TagAction::Add(_)))
            | (Work::RewriteTag, Encapsulation::Ethernet(action @ TagAction::Rewrite(_))) => {
                self.ethernet(frame, offset, action)
            }
            (Work::Hdlc, _) => self.padded(frame, offset, word, PseudowireType::Hdlc, []),
            (Work::Ppp, _) => self.padded(frame, offset, word, PseudowireType::Ppp, PPP_LEAD),
            (Work::FrameRelay, Encapsulation::FrameRelay(format)) => {
                let address = format.short_address(word.flags())?;
                self.padded(frame, offset, word, PseudowireType::FrameRelay, address)
            }
            _ => None,
        }?;
        frame.set_mark(Mark::new(self.label.label().get(), length).0);
        self.expected = Sequence::after(word.sequence());
        self.bytes += length;
        Some(())
    }

    #[inline(always)]
    fn close(self, packets: usize) -> PortIndex {
        self.entry.common.account(self.shape.framing, self.expected, packets, self.bytes);
        self.entry.port
    }
}

/// Each leaves the customer's frame, and returns the payload's length.
impl Outward<'_> {
    #[inline(always)]
    fn ethernet(&self, frame: &mut impl Buffer, offset: usize, action: TagAction) -> Option<usize> {
        let payload = frame.data().get(offset..)?;
        let (length, ethertype) = (payload.len(), u16::from_be_bytes(*at(payload, ADDRESSES)?));
        if length > self.mtu + HEADER {
            return None;
        }
        if !is_plain(ethertype) || matches!(action, TagAction::Rewrite(_)) {
            Tag::outermost(payload).ok()??;
            if action == TagAction::Keep {
                check_own(self.entry, payload, self.lookup).ok()?;
            }
        }
        frame.advance(offset);
        action.apply(frame, self.label.class()).ok().and(Some(length))
    }

    /// For the types whose control word has a length. `lead` goes in front of the payload.
    #[inline(always)]
    fn padded<const LEAD: usize>(
        &self,
        frame: &mut impl Buffer,
        offset: usize,
        word: ControlWord,
        kind: PseudowireType,
        lead: [u8; LEAD],
    ) -> Option<usize> {
        let length = word.payload_length(frame.data().len().checked_sub(offset)?).ok()?;
        if length.wrapping_sub(1) >= self.mtu + kind.carried_header() {
            return None;
        }
        frame.advance(offset);
        frame.truncate(length);
        *frame.prepend(LEAD)? = lead;
        Some(length)
    }
}
