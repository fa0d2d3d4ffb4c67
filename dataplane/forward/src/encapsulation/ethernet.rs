//! Ethernet pseudowires, raw and tagged (RFC 4448).

use spanwire_model::{Circuit, DropReason, PseudowireType, VlanId};

use crate::{
    Buffer, Output, PseudowireSpec,
    buffer::{read_u16, read_u32, write},
    control_word::ControlWord,
    entry::{Egress, Framing, Ingress},
    forwarder::{Lookup, Verdict},
    mpls::Class,
    slot::Epoch,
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
/// PAUSE and priority flow control, which concern one link only (section 4.4.5).
const MAC_CONTROL: u16 = 0x8808;

/// Whether a frame with this Ethertype has no tag and may be carried.
#[inline(always)]
pub(crate) fn is_plain(ethertype: u16) -> bool {
    ethertype < DOT1Q || !(is_tag(ethertype) || ethertype == MAC_CONTROL)
}

#[inline(always)]
fn is_tag(ethertype: u16) -> bool {
    matches!(ethertype, DOT1Q | DOT1AD | LEGACY_STACKING)
}

/// A VLAN tag: Ethertype, priority (3), drop eligibility (1) and VLAN ID (12).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Tag(pub(crate) u32);

impl Tag {
    pub(super) fn new(ethertype: u16, vlan: Option<VlanId>) -> Self {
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

/// The actions into the core and out of it.
pub(super) fn tag_actions(spec: &PseudowireSpec, ethertype: u16) -> [TagAction; 2] {
    let requested = Tag::new(DOT1Q, spec.requested_vlan);
    match (spec.kind == PseudowireType::EthernetVlan, spec.circuit) {
        (false, Circuit::Vlan(vlan)) => {
            [TagAction::Remove, TagAction::Add(Tag::new(ethertype, Some(vlan)))]
        }
        (true, Circuit::Vlan(vlan)) => [
            spec.requested_vlan.map_or(TagAction::Keep, |_| TagAction::Rewrite(requested)),
            TagAction::Rewrite(Tag::new(ethertype, Some(vlan))),
        ],
        (false, _) => [TagAction::Keep; 2],
        // Tagged mode must carry a tag, so a whole port gets a dummy one.
        (true, _) => [TagAction::Add(requested), TagAction::Remove],
    }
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
    entry.send(frame, ControlWord::default(), class, epoch).map(Verdict::Transmit)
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
        entry.check_order(word.sequence(), output)?;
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
