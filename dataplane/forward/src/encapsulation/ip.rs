//! IP pseudowires (RFC 8077 section 5.1), which join unlike circuits. Only IPv4 is carried.
//!
//! ARP is answered here. The serial links' own protocols go to the line protocols.

use std::sync::atomic::Ordering::Relaxed;

use spanwire_buffer::Buffer;
use spanwire_model::{DropReason, MacAddress};

use super::{
    context::Context,
    frame_relay::push_address,
    hdlc::{PPP_LEAD, check_size},
    packet::{open_with_length, send_with_length},
};
use crate::{
    entry::{
        encapsulation::Annex,
        ip::{Customer, Link},
        mark::Mark,
        pseudowire::{Egress, Ingress},
    },
    output::{Output, Punt, Verdict},
    spec::PortIndex,
    wire::{
        bytes::{push, read, read_u16, write},
        ethernet::{ADDRESSES, HEADER, IPV4, TAG, TagAction},
        mpls::Class,
        q922::Address,
    },
};

const ARP: u16 = 0x0806;
/// An ARP packet up to its operation: for IPv4 over Ethernet.
const ARP_LEAD: [u8; 7] = [0, 1, 8, 0, 6, 4, 0];

fn customer_of(annex: Option<&Annex>) -> Result<&Customer, DropReason> {
    match annex {
        Some(Annex::Customer(customer)) => Ok(customer),
        _ => Err(DropReason::PseudowireDown),
    }
}

/// Where the IP packet starts in a serial link's frame, or `None` for the link's own protocols.
pub(crate) fn serial_offset(link: Link, frame: &[u8]) -> Option<usize> {
    match (link, frame) {
        (Link::Hdlc, [_, _, 0x08, 0x00, ..]) | (Link::Ppp, [0xff, 0x03, 0x00, 0x21, ..]) => Some(4),
        (Link::Ppp, [0xff, 0x03, 0x21, ..]) => Some(3),
        (Link::Ppp, [0x00, 0x21, ..]) => Some(2),
        (Link::Ppp, [0x21, ..]) => Some(1),
        (Link::FrameRelay { .. }, _) => {
            let address = Address::parse(frame).ok()?.length;
            match frame[address..] {
                [0x03, 0xcc, ..] | [0x08, 0x00, ..] => Some(address + 2),
                [0x03, 0x00, 0xcc, ..] => Some(address + 3),
                [0x03, 0x00, 0x80, 0, 0, 0, 0x08, 0x00, ..] => Some(address + 8),
                _ => None,
            }
        }
        _ => None,
    }
}

/// Cuts off any padding, and checks what is left.
fn trim(frame: &mut impl Buffer, mtu: usize) -> Result<(), DropReason> {
    let header: [u8; 20] = read(frame.data(), 0)?;
    match usize::from(read_u16(&header, 2)?) {
        _ if header[0] >> 4 != 4 => Err(DropReason::NotIp),
        length if !(header.len()..=frame.data().len()).contains(&length) => {
            Err(DropReason::Truncated)
        }
        length => check_size(length, mtu).map(|()| frame.truncate(length)),
    }
}

#[inline(never)]
pub(crate) fn encapsulate<O: Output>(
    entry: &Ingress,
    link: Link,
    port: PortIndex,
    frame: &mut O::Buffer,
    context: &Context<'_, O>,
) -> Result<Verdict, DropReason> {
    let (data, customer) = (frame.data(), customer_of(entry.annex.as_deref())?);
    let offset = match link {
        Link::Ethernet(tag) => {
            let (offset, own) = (HEADER + tag.map_or(0, |_| TAG), context.lookup.port(port)?.mac());
            let destination = MacAddress(read(data, 0)?);
            match read_u16(data, offset - 2)? {
                _ if destination != own && !destination.is_multicast() => {
                    return Err(DropReason::NotForThisRouter);
                }
                IPV4 => customer.learn(read(data, 6)?),
                ARP => {
                    return answer_arp(frame.data_mut(), offset, own, customer).map(|answered| {
                        answered.map_or(Verdict::Done, |()| Verdict::Transmit(port))
                    });
                }
                _ => return Err(DropReason::NotIp),
            }
            offset
        }
        _ => match serial_offset(link, data) {
            Some(offset) => offset,
            None => return Ok(Verdict::Punt(Punt::Line)),
        },
    };
    let cisco = read_u16(data, offset.saturating_sub(2)) == Ok(IPV4) && offset <= 6;
    if matches!(link, Link::FrameRelay { .. }) && customer.cisco.load(Relaxed) != cisco {
        customer.cisco.store(cisco, Relaxed);
    }
    frame.advance(offset);
    trim(frame, entry.mtu.into())?;
    send_with_length(entry, frame, 0, context.lookup.epoch).map(Verdict::Transmit)
}

/// Every address but the customer's own lies beyond the pseudowire, so each is given ours. The
/// request becomes the reply, if one is due.
fn answer_arp(
    frame: &mut [u8],
    offset: usize,
    own: MacAddress,
    customer: &Customer,
) -> Result<Option<()>, DropReason> {
    let arp: [u8; 28] = read(frame, offset)?;
    if arp[..7] != ARP_LEAD {
        return Err(DropReason::NotIp);
    }
    let (mac, sender, target): ([u8; 6], [u8; 4], [u8; 4]) =
        (read(&arp, 8)?, read(&arp, 14)?, read(&arp, 24)?);
    customer.learn(mac);
    // An answer to a probe or an announcement would tell the customer that its address is taken.
    if arp[7] != 1 || sender == target || sender == [0; 4] {
        return Ok(None);
    }
    write(frame, 0, mac)?;
    write(frame, 6, own.0)?;
    write(frame, offset, arp_packet(2, (own.0, target), (mac, sender))).map(Some)
}

fn arp_packet(operation: u8, sender: ([u8; 6], [u8; 4]), target: ([u8; 6], [u8; 4])) -> [u8; 28] {
    let mut bytes = ARP_LEAD
        .into_iter()
        .chain([operation])
        .chain(sender.0)
        .chain(sender.1)
        .chain(target.0)
        .chain(target.1);
    std::array::from_fn(|_| bytes.next().unwrap_or(0))
}

#[inline(never)]
pub(super) fn decapsulate<O: Output>(
    entry: &Egress,
    link: Link,
    frame: &mut O::Buffer,
    offset: usize,
    class: Class,
    context: &mut Context<'_, O>,
) -> Result<Verdict, DropReason> {
    open_with_length(entry, frame, offset, context.output)?;
    trim(frame, entry.mtu())?;
    let (length, customer) = (frame.data().len(), customer_of(entry.annex.as_deref())?);
    match link {
        Link::Hdlc => push(frame, [0x0f, 0x00, 0x08, 0x00])?,
        Link::Ppp => push(frame, [PPP_LEAD[0], PPP_LEAD[1], 0x00, 0x21])?,
        Link::FrameRelay { dlci, long } => {
            push(frame, if customer.cisco.load(Relaxed) { [0x08, 0x00] } else { [0x03, 0xcc] })?;
            push_address(frame, Address::new(dlci, long))?;
        }
        Link::Ethernet(tag) => {
            let (own, source, target) = (
                context.lookup.port(entry.port)?.mac(),
                read(frame.data(), 12)?,
                read(frame.data(), 16)?,
            );
            let framed = |frame: &mut O::Buffer, destination: [u8; 6], ethertype: u16| {
                push(frame, [0; HEADER])?;
                write(frame.data_mut(), 0, destination)?;
                write(frame.data_mut(), 6, own.0)?;
                write(frame.data_mut(), ADDRESSES, ethertype.to_be_bytes())?;
                tag.map_or(Ok(()), |tag| TagAction::Add(tag).apply(frame, class))
            };
            let destination = match target {
                [224..=239, second, third, fourth] => {
                    Some([0x01, 0x00, 0x5e, second & 0x7f, third, fourth])
                }
                [255, 255, 255, 255] => Some(MacAddress::BROADCAST.0),
                _ => customer.mac(),
            };
            // Until the customer has spoken, its packets are broadcast, and it is asked once a second.
            if destination.is_none()
                && let second = context.output.now().as_secs() + 1
                && customer.asked.load(Relaxed) != second
                && let Some(mut request) = context.output.allocate()
            {
                customer.asked.store(second, Relaxed);
                push(&mut request, arp_packet(1, (own.0, source), ([0; 6], target)))?;
                framed(&mut request, MacAddress::BROADCAST.0, ARP)?;
                request.set_mark(Mark::NONE.0);
                context.output.transmit(entry.port, request);
            }
            framed(frame, destination.unwrap_or(MacAddress::BROADCAST.0), IPV4)?;
        }
    }
    entry.common.meter.count(length);
    Ok(Verdict::Transmit(entry.port))
}
