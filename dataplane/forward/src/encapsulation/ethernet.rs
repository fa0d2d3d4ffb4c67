//! Ethernet pseudowires, raw and tagged (RFC 4448).
//!
//! There is one type for each thing that can happen to the service-delimiting tag (section 4.4.1).
//! The control word's length field is reserved, and ignored (section 4.6).

use spanwire_model::DropReason;

use super::{
    frame_type::{Arrival, FrameType},
    medium::{self, LinkHeader},
};
use crate::{
    entry::encapsulation::Encapsulation,
    wire::bytes::Edit,
    wire::ethernet::{ADDRESSES, HEADER, TAG, Tag, add_tag, is_tag, remove_tag, rewrite_tag},
};

#[derive(Clone, Copy)]
pub(crate) struct KeepTags;

impl FrameType for KeepTags {
    type Medium = medium::Ethernet;

    const HEADER: usize = HEADER;
    const HAS_LENGTH: bool = false;

    #[inline(always)]
    fn of(encapsulation: &Encapsulation) -> Option<Self> {
        matches!(encapsulation, Encapsulation::KeepTags).then_some(Self)
    }

    fn further_header(payload: &[u8]) -> usize {
        tag_bytes(payload)
    }

    #[inline(always)]
    fn encapsulate(self, _: &[u8], _: LinkHeader) -> Result<Edit, DropReason> {
        Ok(Edit::remove(0))
    }

    #[inline(always)]
    fn decapsulate(self, payload: &[u8], arrival: Arrival<'_>) -> Result<Edit, DropReason> {
        check_own(payload, arrival)?;
        Ok(Edit::remove(0))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct RemoveTag;

impl FrameType for RemoveTag {
    type Medium = medium::Ethernet;

    const HEADER: usize = HEADER;
    const HAS_LENGTH: bool = false;

    #[inline(always)]
    fn of(encapsulation: &Encapsulation) -> Option<Self> {
        matches!(encapsulation, Encapsulation::RemoveTag).then_some(Self)
    }

    fn further_header(payload: &[u8]) -> usize {
        tag_bytes(payload)
    }

    #[inline(always)]
    fn encapsulate(self, frame: &[u8], _: LinkHeader) -> Result<Edit, DropReason> {
        // Only a VLAN's entry removes a tag on the way in, so there is one.
        remove_tag(frame)
    }

    #[inline(always)]
    fn decapsulate(self, payload: &[u8], arrival: Arrival<'_>) -> Result<Edit, DropReason> {
        Tag::outermost(payload)?.ok_or(DropReason::MissingVlanTag)?;
        // From here, the next tag stands where a first one would.
        check_own(&payload[TAG..], arrival)?;
        remove_tag(payload)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct AddTag(pub(crate) Tag);

impl FrameType for AddTag {
    type Medium = medium::Ethernet;

    const HEADER: usize = HEADER;
    const HAS_LENGTH: bool = false;

    #[inline(always)]
    fn of(encapsulation: &Encapsulation) -> Option<Self> {
        match *encapsulation {
            Encapsulation::AddTag(tag) => Some(Self(tag)),
            _ => None,
        }
    }

    fn further_header(payload: &[u8]) -> usize {
        tag_bytes(payload)
    }

    #[inline(always)]
    fn encapsulate(self, frame: &[u8], _: LinkHeader) -> Result<Edit, DropReason> {
        add_tag(frame, self.0)
    }

    #[inline(always)]
    fn decapsulate(self, payload: &[u8], arrival: Arrival<'_>) -> Result<Edit, DropReason> {
        // This refuses what no frame may be, tagged or not.
        Tag::outermost(payload)?;
        add_tag(payload, self.0.in_class(arrival.label.class()))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct RewriteTag(pub(crate) Tag);

impl FrameType for RewriteTag {
    type Medium = medium::Ethernet;

    const HEADER: usize = HEADER;
    const HAS_LENGTH: bool = false;

    #[inline(always)]
    fn of(encapsulation: &Encapsulation) -> Option<Self> {
        match *encapsulation {
            Encapsulation::RewriteTag(tag) => Some(Self(tag)),
            _ => None,
        }
    }

    fn further_header(payload: &[u8]) -> usize {
        tag_bytes(payload)
    }

    #[inline(always)]
    fn encapsulate(self, frame: &[u8], _: LinkHeader) -> Result<Edit, DropReason> {
        rewrite_tag(frame, self.0)
    }

    #[inline(always)]
    fn decapsulate(self, payload: &[u8], _: Arrival<'_>) -> Result<Edit, DropReason> {
        Tag::outermost(payload)?.ok_or(DropReason::MissingVlanTag)?;
        rewrite_tag(payload, self.0)
    }
}

/// What stands where a frame's tags would, while it is one.
#[inline(always)]
fn tags(frame: &[u8]) -> impl Iterator<Item = Tag> {
    let (words, _) = frame.get(ADDRESSES..).unwrap_or_default().as_chunks();
    words
        .iter()
        .map(|&word| Tag(u32::from_be_bytes(word)))
        .take_while(|tag| is_tag(tag.ethertype()))
}

/// Tags are headers: an MTU counts only what follows them.
fn tag_bytes(frame: &[u8]) -> usize {
    const MOST_TAGS: usize = 8;
    tags(frame).take(MOST_TAGS).count() * TAG
}

/// The customer of a whole port must not be able to write into another's VLAN on it. Receivers
/// strip priority tags, however many there are, so the first tag with a VLAN ID is the one to judge.
#[inline(always)]
fn check_own(frame: &[u8], Arrival { entry, lookup, .. }: Arrival<'_>) -> Result<(), DropReason> {
    let Some(outermost) = Tag::outermost(frame)? else { return Ok(()) };
    let first = if outermost.vlan() != 0 {
        Some(outermost)
    } else {
        tags(frame).find(|tag| tag.vlan() != 0)
    };
    match first {
        Some(tag) if lookup.port(entry.port)?.has_vlan(tag) => Err(DropReason::ForeignCircuit),
        _ => Ok(()),
    }
}
