//! Ethernet headers and VLAN tags (IEEE 802.1Q).

use spanwire_buffer::Buffer;
use spanwire_model::{DropReason, VlanId};

use super::{
    bytes::{read_u16, read_u32, write},
    mpls::Class,
};

pub(crate) const HEADER: usize = 14;
pub(crate) const TAG: usize = 4;
pub(crate) const ADDRESSES: usize = 12;
pub(crate) const IPV4: u16 = 0x0800;
pub(crate) const IPV6: u16 = 0x86dd;
pub(crate) const DOT1Q: u16 = 0x8100;
const DOT1AD: u16 = 0x88a8;
/// What S-tags used before 802.1ad.
const LEGACY_STACKING: u16 = 0x9100;
/// PAUSE and priority flow control, which concern one link only (RFC 4448 section 4.4.5).
const MAC_CONTROL: u16 = 0x8808;

/// Whether a frame with this Ethertype has no tag and may be carried.
#[inline(always)]
pub(crate) fn is_plain(ethertype: u16) -> bool {
    ethertype < DOT1Q || !(is_tag(ethertype) || ethertype == MAC_CONTROL)
}

#[inline(always)]
pub(crate) fn is_tag(ethertype: u16) -> bool {
    matches!(ethertype, DOT1Q | DOT1AD | LEGACY_STACKING)
}

/// A VLAN tag: Ethertype, priority (3), drop eligibility (1) and VLAN ID (12).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(pub(crate) u32);

impl Tag {
    pub(crate) fn new(ethertype: u16, vlan: Option<VlanId>) -> Self {
        Self(u32::from(ethertype) << 16 | vlan.map_or(0, u32::from))
    }

    /// The outermost tag of a frame, if it has one.
    #[inline(always)]
    pub(crate) fn outermost(frame: &[u8]) -> Result<Option<Self>, DropReason> {
        let ethertype = read_u16(frame, ADDRESSES)?;
        // IP, ARP and 802.3 lengths leave by this one test.
        if ethertype < DOT1Q {
            return Ok(None);
        }
        match ethertype {
            MAC_CONTROL => Err(DropReason::PauseFrame),
            _ if !is_tag(ethertype) => Ok(None),
            _ if frame.len() < HEADER + TAG => Err(DropReason::Truncated),
            _ => read_u32(frame, ADDRESSES).map(|tag| Some(Self(tag))),
        }
    }

    #[inline]
    pub(crate) fn ethertype(self) -> u16 {
        (self.0 >> 16) as u16
    }

    /// For what stands where a tag would.
    #[inline(always)]
    pub(crate) fn is_pause(self) -> bool {
        self.ethertype() == MAC_CONTROL
    }

    #[inline]
    pub(crate) fn vlan(self) -> u16 {
        (self.0 & 0x0fff) as u16
    }

    #[inline]
    pub(crate) fn class(self) -> Class {
        Class::from_low_bits(self.0 >> 13)
    }
}

/// What happens to the service-delimiting tag (section 4.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub(crate) enum TagAction {
    Keep,
    Remove,
    Add(Tag),
    /// Priority and drop eligibility stay.
    Rewrite(Tag),
}

impl TagAction {
    /// An added tag is given `class` as its priority.
    #[inline(always)]
    pub(crate) fn apply(self, frame: &mut impl Buffer, class: Class) -> Result<(), DropReason> {
        match self {
            Self::Keep => Ok(()),
            Self::Remove => {
                let start = frame.data_mut().first_chunk_mut::<{ ADDRESSES + TAG }>();
                start.ok_or(DropReason::Truncated)?.copy_within(..ADDRESSES, TAG);
                frame.advance(TAG);
                Ok(())
            }
            Self::Add(tag) => {
                frame.prepend::<TAG>(TAG).ok_or(DropReason::NoBuffer)?;
                let start = frame
                    .data_mut()
                    .first_chunk_mut::<{ ADDRESSES + TAG }>()
                    .ok_or(DropReason::Truncated)?;
                start.copy_within(TAG.., 0);
                start[ADDRESSES..]
                    .copy_from_slice(&(tag.0 | u32::from(class.get()) << 13).to_be_bytes());
                Ok(())
            }
            Self::Rewrite(tag) => {
                let data = frame.data_mut();
                let kept = read_u32(data, ADDRESSES)? & 0xf000;
                write(data, ADDRESSES, (tag.0 | kept).to_be_bytes())
            }
        }
    }

    /// Adds the 802.1Q tag of a core port.
    pub(crate) fn adding(vlan: VlanId) -> Self {
        Self::Add(Tag::new(DOT1Q, Some(vlan)))
    }
}

/// The first word of an Ethernet header, reduced to its destination.
#[inline]
pub(crate) fn destination_key(start: [u8; 8]) -> u64 {
    u64::from_le_bytes(start) << 16
}
