//! One way into the core, with everything above the pseudowire label built in advance.

use std::net::Ipv4Addr;

use spanwire_buffer::Buffer;
use spanwire_model::{DropReason, Label};

use crate::{
    spec::{NextHop, PortIndex, PortLink},
    wire::{
        bytes::{Edit, LONGEST_FRONT},
        ethernet::IPV4,
        ip_tunnel::{self, Carrier},
        mpls::{self, Class, StackEntry},
    },
};

/// Headers are stored right-aligned, so that any length is written with the same wide stores.
const WIDE: usize = 2 * NARROW;
const NARROW: usize = 32;
/// The pseudowire label and the control word.
const INNER: usize = 8;
/// The headroom that [`PlainHeader::impose`] needs.
const WINDOW: usize = NARROW + INNER + LONGEST_FRONT;

#[derive(Debug)]
#[repr(C, align(64))]
pub(crate) struct Path {
    headers: [[[u8; NARROW]; 2]; Class::COUNT],
    length: u8,
    /// The most bytes that may follow the header.
    room: u16,
    carrier: Carrier,
    /// The most bytes that may follow a control word, if the header fits the narrow stores and
    /// needs no finishing. Otherwise zero.
    plain_room: u16,
    port: PortIndex,
}

impl Path {
    /// `None` if there are too many labels. `ends` are the addresses of an IP carrier.
    pub(crate) fn new(
        hop: NextHop,
        link: PortLink,
        carrier: Carrier,
        labels: &[Label],
        ends: (Ipv4Addr, Ipv4Addr),
    ) -> Option<Self> {
        let mut headers = [[[0; NARROW]; 2]; Class::COUNT];
        let mut length = 0;
        let mut overhead = 0;
        for (bits, stored) in (0..).zip(&mut headers) {
            let class = Class::from_low_bits(bits);
            let ethertype = if carrier == Carrier::Mpls { mpls::ETHERTYPE } else { IPV4 };
            let mut header = hop.header(link.mac, class, ethertype);
            let link_length = header.len();
            header.extend(ip_tunnel::header(carrier, ends, class));
            for &label in labels {
                header.extend(StackEntry::new(label).in_class(class).0.to_be_bytes());
            }
            length = header.len();
            overhead = header.len() - link_length;
            stored.as_flattened_mut()[WIDE.checked_sub(length)?..].copy_from_slice(&header);
        }
        let room = link.mtu.saturating_sub(u16::try_from(overhead).ok()?);
        let plain = carrier == Carrier::Mpls && length < NARROW;
        Some(Self {
            headers,
            length: u8::try_from(length).ok()?,
            room,
            carrier,
            plain_room: if plain { room.saturating_sub(u16::try_from(INNER).ok()?) } else { 0 },
            port: hop.port,
        })
    }

    /// The most bytes that may follow the pseudowire label.
    #[inline]
    pub(crate) fn room(&self) -> usize {
        usize::from(self.room).saturating_sub(StackEntry::SIZE)
    }

    #[inline]
    pub(crate) fn plain_room(&self) -> usize {
        self.plain_room.into()
    }

    /// Puts the header, `label` and any control word in front of the payload in `frame`.
    #[inline(always)]
    pub(crate) fn impose(
        &self,
        frame: &mut impl Buffer,
        label: StackEntry,
        control_word: Option<u32>,
        class: Class,
    ) -> Result<PortIndex, DropReason> {
        if self.plain_room == 0 {
            return self.impose_wide(frame, label, control_word, class);
        }
        let header = self.plain_header(class);
        let imposed = header.impose(frame, Edit::remove(0), label.in_class(class), control_word);
        imposed.and(Some(self.port)).ok_or(DropReason::NoBuffer)
    }

    /// Only for a path that has [`plain_room`](Self::plain_room).
    #[inline(always)]
    pub(crate) fn plain_header(&self, class: Class) -> PlainHeader<'_> {
        let [_, bytes] = &self.headers[usize::from(class.get())];
        // It is that short already; this lets the compiler drop a check.
        PlainHeader { bytes, length: usize::from(self.length) % NARROW, port: self.port }
    }

    #[inline(never)]
    fn impose_wide(
        &self,
        frame: &mut impl Buffer,
        label: StackEntry,
        control_word: Option<u32>,
        class: Class,
    ) -> Result<PortIndex, DropReason> {
        let (inner, inner_length) = inner(label.in_class(class), control_word);
        let header = &self.headers[usize::from(class.get())];
        let length = usize::from(self.length);
        let window =
            frame.prepend::<{ WIDE + INNER }>(length + inner_length).ok_or(DropReason::NoBuffer)?;
        window[WIDE..].copy_from_slice(&inner.to_be_bytes());
        window[INNER - inner_length..][..WIDE].copy_from_slice(header.as_flattened());
        if self.carrier != Carrier::Mpls {
            let link_length = length - ip_tunnel::header_length(self.carrier);
            let packet = frame.data_mut().get_mut(link_length..).ok_or(DropReason::Truncated)?;
            ip_tunnel::finish(self.carrier, packet)?;
        }
        Ok(self.port)
    }
}

/// A short header that needs no finishing, in one traffic class.
pub(crate) struct PlainHeader<'a> {
    bytes: &'a [u8; NARROW],
    length: usize,
    pub(crate) port: PortIndex,
}

impl PlainHeader<'_> {
    /// Makes `edit` and puts the header in front of the result in one step, or changes nothing.
    #[inline(always)]
    pub(crate) fn impose(
        &self,
        frame: &mut impl Buffer,
        edit: Edit,
        label: StackEntry,
        control_word: Option<u32>,
    ) -> Option<()> {
        let (inner, inner_length) = inner(label, control_word);
        let window =
            frame.replace_front::<WINDOW>(edit.removed, self.length + inner_length + edit.added)?;
        edit.write(window.last_chunk_mut()?);
        let window = &mut window[LONGEST_FRONT - edit.added..][..NARROW + INNER];
        window[NARROW..].copy_from_slice(&inner.to_be_bytes());
        window[INNER - inner_length..][..NARROW].copy_from_slice(self.bytes);
        Some(())
    }
}

/// The label and any control word, aligned to the right, and their length.
#[inline(always)]
fn inner(label: StackEntry, control_word: Option<u32>) -> (u64, usize) {
    let label = u64::from(label.0);
    control_word.map_or((label, StackEntry::SIZE), |word| (label << 32 | u64::from(word), INNER))
}
