//! Label swap and pop for packets that only pass through (RFC 3032 section 2.4, RFC 3443).

use spanwire_buffer::Buffer;
use spanwire_model::{DropReason, Label};

use crate::{
    entry::transit::Transit,
    output::Verdict,
    spec::Onward,
    wire::{
        bytes::{push, read, read_u32, write},
        checksum::Checksum,
        ethernet::{HEADER, IPV4, TAG},
        mpls::StackEntry,
    },
};

/// Forwards a packet whose label `top` ends at `offset`.
#[inline(never)]
pub(super) fn forward(
    transit: &Transit,
    frame: &mut impl Buffer,
    top: StackEntry,
    offset: usize,
) -> Result<Verdict, DropReason> {
    let hops_left = top.time_to_live().saturating_sub(1);
    if hops_left == 0 {
        return Err(DropReason::TtlExpired);
    }
    frame.advance(offset);
    let hop = transit.choose(frame.data(), top)?;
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
    transit.meter.count(length);
    Ok(Verdict::Transmit(hop.port))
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
