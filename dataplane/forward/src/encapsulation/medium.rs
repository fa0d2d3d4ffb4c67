//! How a customer's frame finds its pseudowire, on each medium that carries frames.

use spanwire_model::DropReason;

use crate::{
    entry::pseudowire::Ingress,
    rcu::Epoch,
    tables::PortTable,
    wire::{
        bytes::at,
        ethernet::{ADDRESSES, HEADER, TAG, Tag, is_plain},
        mpls::Class,
        q922::Address,
    },
};

/// The two bytes that name a frame's circuit: the second half of its outermost VLAN tag, or the
/// start of its Frame Relay address. Otherwise zero.
#[derive(Clone, Copy, Default)]
pub(crate) struct LinkHeader(pub(super) u16);

pub(crate) trait Medium {
    fn find<'a>(
        port: &'a PortTable,
        frame: &[u8],
        epoch: &'a Epoch,
    ) -> Result<(&'a Ingress, LinkHeader), DropReason>;

    /// A frame finds the same as an earlier one with the same key, if that one's header was usual.
    fn key(frame: &[u8]) -> Option<u32>;

    /// Whether the fast path takes frames with such a header.
    #[inline(always)]
    fn is_usual(_link: LinkHeader) -> bool {
        true
    }

    #[inline(always)]
    fn class(_link: LinkHeader) -> Class {
        Class::default()
    }

    /// Whether a frame that finds no pseudowire belongs to the port's line protocols.
    fn is_for_line(_frame: &[u8]) -> bool {
        false
    }
}

pub(crate) struct Ethernet;

impl Medium for Ethernet {
    #[inline(always)]
    fn find<'a>(
        port: &'a PortTable,
        frame: &[u8],
        epoch: &'a Epoch,
    ) -> Result<(&'a Ingress, LinkHeader), DropReason> {
        let link = |tag: Tag| LinkHeader((tag.0 & 0xffff) as u16);
        if let Some(tag) = tag_or_ethertype(frame)
            && let Some(entry) = port.vlan_entry(tag, epoch)
        {
            return Ok((entry, link(tag)));
        }
        let link = Tag::outermost(frame)?.map(link).unwrap_or_default();
        Ok((port.rest.get(epoch).ok_or(DropReason::NoPseudowire)?, link))
    }

    /// The outermost tag, or zero.
    #[inline(always)]
    fn key(frame: &[u8]) -> Option<u32> {
        let tag = tag_or_ethertype(frame)?;
        Some(if is_plain(tag.ethertype()) { 0 } else { tag.0 })
    }

    #[inline(always)]
    fn class(link: LinkHeader) -> Class {
        Tag(link.0.into()).class()
    }
}

/// What stands where a tag would, in a frame that is long enough for one.
#[inline(always)]
fn tag_or_ethertype(frame: &[u8]) -> Option<Tag> {
    let head = frame.first_chunk::<{ HEADER + TAG }>()?;
    Some(Tag(u32::from_be_bytes(*at(head, ADDRESSES)?)))
}

/// HDLC and PPP ports have one pseudowire.
pub(crate) struct Serial;

impl Medium for Serial {
    #[inline(always)]
    fn find<'a>(
        port: &'a PortTable,
        _: &[u8],
        epoch: &'a Epoch,
    ) -> Result<(&'a Ingress, LinkHeader), DropReason> {
        Ok((port.rest.get(epoch).ok_or(DropReason::NoPseudowire)?, LinkHeader::default()))
    }

    #[inline(always)]
    fn key(_: &[u8]) -> Option<u32> {
        Some(0)
    }
}

pub(crate) struct FrameRelay;

impl Medium for FrameRelay {
    #[inline(always)]
    fn find<'a>(
        port: &'a PortTable,
        frame: &[u8],
        epoch: &'a Epoch,
    ) -> Result<(&'a Ingress, LinkHeader), DropReason> {
        let link = LinkHeader(u16::from_le_bytes(*at(frame, 0).ok_or(DropReason::Truncated)?));
        let entry =
            port.circuits.get(Address::parse(frame)?.dlci, epoch).or_else(|| port.rest.get(epoch));
        Ok((entry.ok_or(DropReason::NoPseudowire)?, link))
    }

    #[inline(always)]
    fn key(frame: &[u8]) -> Option<u32> {
        Some(u16::from_le_bytes(*frame.first_chunk()?).into())
    }

    /// The address ends with its second byte.
    #[inline(always)]
    fn is_usual(link: LinkHeader) -> bool {
        link.0 & 0x100 != 0
    }

    /// With a pseudowire for the whole port, LMI finds that, and runs between the two customers.
    fn is_for_line(frame: &[u8]) -> bool {
        Address::parse(frame).is_ok_and(|address| matches!(address.dlci, 0 | 1023))
    }
}
