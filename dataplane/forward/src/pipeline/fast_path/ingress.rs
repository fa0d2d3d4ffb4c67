//! From an attachment port into the core, over a path whose header is short and needs no finishing.

use std::sync::atomic::Ordering::Relaxed;

use spanwire_buffer::Buffer;

use super::run::{Match, Run};
use crate::{
    encapsulation::{
        frame_type::FrameType,
        medium::{LinkHeader, Medium},
    },
    entry::{
        encapsulation::Encapsulation,
        mark::Mark,
        path::PlainHeader,
        pseudowire::{Common, Framing, Ingress},
        sequence::Sequence,
    },
    rcu::{Epoch, prefetched},
    spec::PortIndex,
    tables::{Lookup, PortTable},
    wire::mpls::StackEntry,
};

#[derive(Clone, Copy)]
pub(crate) struct IngressMatch<'a> {
    pub(crate) entry: &'a Ingress,
    pub(crate) link: LinkHeader,
}

impl<'a> IngressMatch<'a> {
    #[inline(always)]
    pub(crate) fn find<M: Medium>(
        port: &'a PortTable,
        frame: &[u8],
        epoch: &'a Epoch,
    ) -> Option<Self> {
        let (entry, link) = M::find(port, frame, epoch).ok()?;
        Some(Self { entry: prefetched(entry), link })
    }
}

impl<'a> Match<'a> for IngressMatch<'a> {
    #[inline(always)]
    fn entry(self) -> Option<(&'a Common, &'a Encapsulation)> {
        Some((&self.entry.common, &self.entry.encapsulation))
    }

    #[inline(always)]
    fn key<T: FrameType>(self, frame: &[u8]) -> Option<impl PartialEq + use<'a, T>> {
        T::Medium::key(frame)
    }

    #[inline(always)]
    fn start<T: FrameType>(
        self,
        frame_type: T,
        framing: Framing,
        lookup: Lookup<'a>,
    ) -> Option<impl Run> {
        let Self { entry, link } = self;
        if !entry.common.is_open() || !T::Medium::is_usual(link) {
            return None;
        }
        let path = entry.tunnel.get(lookup.epoch)?;
        let class = T::Medium::class(link);
        Some(IngressRun {
            entry,
            frame_type,
            framing,
            link,
            header: path.plain_header(class),
            label: entry.label.in_class(class),
            mark: Mark::into_core(entry.mark_source.load(Relaxed)),
            longest: path.plain_room().min(usize::from(entry.mtu) + T::HEADER),
            number: entry.common.next_number(framing),
            bytes: 0,
        })
    }
}

struct IngressRun<'a, T> {
    entry: &'a Ingress,
    frame_type: T,
    framing: Framing,
    link: LinkHeader,
    header: PlainHeader<'a>,
    label: StackEntry,
    mark: Mark,
    /// Both the entry and its path allow any payload up to this length.
    longest: usize,
    number: u16,
    bytes: usize,
}

impl<T: FrameType> Run for IngressRun<'_, T> {
    #[inline(always)]
    fn pass(&mut self, frame: &mut impl Buffer) -> Option<()> {
        let edit = self.frame_type.encapsulate(frame.data(), self.link).ok()?;
        let length = edit.length_after(frame.data().len());
        if length.wrapping_sub(1) >= self.longest {
            return None;
        }
        let word = self.frame_type.control_word(self.link, length);
        let word = match self.framing {
            Framing::Bare => None,
            Framing::ControlWord => Some(word.0),
            Framing::Sequenced => Some(word.0 | u32::from(self.number)),
        };
        self.header.impose(frame, edit, self.label, word)?;
        frame.set_mark(self.mark.counted(length).0);
        self.number = Sequence::after(self.number);
        self.bytes += length;
        Some(())
    }

    #[inline(always)]
    fn finish(self, packets: usize) -> PortIndex {
        self.entry.common.account(self.framing, self.number, packets, self.bytes);
        self.header.port
    }
}
