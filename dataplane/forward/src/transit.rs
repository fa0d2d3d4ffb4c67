//! Label swap and pop for packets that only pass through (RFC 3032 section 2.4, RFC 3443).

use spanwire_model::{DropReason, Label};

use crate::{
    Buffer, Checksum, NextHop, PortIndex, PortLink,
    buffer::{push, read, read_u32, write},
    encapsulation::ethernet::{HEADER, IPV4, TAG},
    forwarder::Verdict,
    meter::Meter,
    mpls::{self, Class, StackEntry},
};

/// What the next router asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Onward {
    /// Swap to this label, or pop if it is implicit null.
    Label(Label),
    /// It gave no label, so the path ends here. Bare IP can go on, but a label beneath would mean
    /// something else to that router.
    Unlabelled,
}

struct Hop {
    onward: Onward,
    /// Right-aligned, with room for a VLAN tag.
    header: [u8; HEADER + TAG],
    header_length: usize,
    mtu: usize,
    port: PortIndex,
}

pub(crate) struct Transit {
    pub(crate) meter: Meter,
    hops: Box<[Hop]>,
}

impl Transit {
    pub(crate) fn new(hops: impl Iterator<Item = (NextHop, PortLink, Onward)>) -> Self {
        let hops = hops.map(|(hop, link, onward)| {
            let bytes = hop.header(link.mac, Class::default(), mpls::ETHERTYPE);
            let mut header = [0; HEADER + TAG];
            header[HEADER + TAG - bytes.len()..].copy_from_slice(&bytes);
            Hop { onward, header, header_length: bytes.len(), mtu: link.mtu.into(), port: hop.port }
        });
        Self { meter: Meter::default(), hops: hops.collect() }
    }

    /// Forwards a packet whose label `top` ends at `offset`.
    #[inline(never)]
    pub(crate) fn forward(
        &self,
        frame: &mut impl Buffer,
        top: StackEntry,
        offset: usize,
    ) -> Result<Verdict, DropReason> {
        let hops_left = top.time_to_live().saturating_sub(1);
        if hops_left == 0 {
            return Err(DropReason::TtlExpired);
        }
        frame.advance(offset);
        let hop = self.choose(frame.data(), top)?;
        let mut header = hop.header;
        match hop.onward {
            Onward::Label(label) if label != Label::IMPLICIT_NULL => {
                push(frame, top.with_label(label).with_time_to_live(hops_left).0.to_be_bytes())?;
            }
            _ if top.is_bottom() => {
                limit_ip_hops(frame.data_mut(), hops_left)?;
                write(&mut header, HEADER + TAG - 2, IPV4.to_be_bytes())?;
            }
            Onward::Label(_) => {
                let next = StackEntry(read_u32(frame.data(), 0)?);
                let next = next.with_time_to_live(hops_left.min(next.time_to_live()));
                write(frame.data_mut(), 0, next.0.to_be_bytes())?;
            }
            Onward::Unlabelled => return Err(DropReason::NoTunnel),
        }
        let length = frame.data().len();
        if length > hop.mtu {
            return Err(DropReason::ExceedsCoreMtu);
        }
        if hop.header_length > HEADER {
            header[HEADER] |= top.class().get() << 5;
        }
        *frame.prepend(hop.header_length).ok_or(DropReason::NoBuffer)? = header;
        self.meter.count(length);
        Ok(Verdict::Transmit(hop.port))
    }

    /// Spreads by the labels alone, so that no pseudowire is split, whatever it carries.
    fn choose(&self, beneath: &[u8], top: StackEntry) -> Result<&Hop, DropReason> {
        let (mut entry, mut hash) = (top, 0u32);
        let mut stack = beneath.as_chunks().0.iter().take(8);
        while self.hops.len() > 1
            && !entry.is_bottom()
            && let Some(&next) = stack.next()
        {
            entry = StackEntry(u32::from_be_bytes(next));
            hash = (hash ^ entry.label().get()).wrapping_mul(0x9e37_79b1);
        }
        self.hops.get(((hash >> 16) as usize * self.hops.len()) >> 16).ok_or(DropReason::NoTunnel)
    }
}

/// Carries the label's time to live into the IPv4 header that its pop exposes.
fn limit_ip_hops(packet: &mut [u8], hops_left: u8) -> Result<(), DropReason> {
    let header: [u8; 20] = read(packet, 0)?;
    if header[0] >> 4 != 4 {
        return Err(DropReason::BadLabelStack);
    }
    // RFC 1624: an update, so that a header that arrived damaged stays detectably so.
    let hops = header[8].min(hops_left);
    let checksum = Checksum::default().over(&[!header[10], !header[11], !header[8], 0xff, hops]);
    write(packet, 8, [hops])?;
    write(packet, 10, checksum.finish().to_be_bytes())
}
