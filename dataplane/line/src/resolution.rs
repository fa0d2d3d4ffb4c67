//! The far customer's part in Cisco HDLC's SLARP and in Inverse ARP, played for an IP pseudowire.

use std::{net::Ipv4Addr, time::Duration};

use spanwire_forward::q922::Address;
use spanwire_model::{DropReason, IpOptions};

/// Each keepalive is answered, so the customer's own interval applies.
pub(crate) fn answer_slarp(
    frame: &[u8],
    options: IpOptions,
    keepalives: &mut u32,
    now: Duration,
) -> Result<Option<Vec<u8>>, DropReason> {
    const LEAD: [u8; 7] = [0x8f, 0x00, 0x80, 0x35, 0, 0, 0];
    let [_, _, 0x80, 0x35, message @ ..] = frame else { return Err(DropReason::NotIp) };
    let (kind, first, second, rest) = match *message {
        [0, 0, 0, 2, a, b, c, d, _, _, _, _, _, _, ..] => {
            *keepalives = keepalives.wrapping_add(1);
            let [.., e, f, g, h] = now.as_millis().to_be_bytes();
            (2, keepalives.to_be_bytes(), [a, b, c, d], [0xff, 0xff, e, f, g, h])
        }
        // A router with no address takes the other one in the /30.
        [0, 0, 0, 0, ..] => match options.remote_customer {
            Some(address) => (1, address.octets(), [255, 255, 255, 252], [0; 6]),
            None => return Ok(None),
        },
        [0, 0, 0, 1, ..] => return Ok(None),
        _ => return Err(DropReason::BadLineMessage),
    };
    Ok(Some([&LEAD[..], &[kind], &first, &second, &rest, &[0, 0]].concat()))
}

/// RFC 2390. Without a configured address, the far customer is taken to be the asker's partner on
/// a point-to-point subnet.
pub(crate) fn answer_inverse_arp(
    frame: &[u8],
    address: Address,
    options: IpOptions,
) -> Result<Option<Vec<u8>>, DropReason> {
    const FRAME_RELAY_AND_IPV4: [u8; 7] = [0x00, 0x0f, 0x08, 0x00, 2, 4, 0];
    let body = &frame[address.length..];
    let ([0x03, 0x00, 0x80, 0, 0, 0, 0x08, 0x06, arp @ ..] | [0x08, 0x06, arp @ ..]) = body else {
        return Err(DropReason::NotIp);
    };
    let asker = match arp.strip_prefix(&FRAME_RELAY_AND_IPV4) {
        Some(&[8, _, _, a, b, c, d, _, _, _, _, _, _, ..]) => Ipv4Addr::new(a, b, c, d),
        Some([9, ..]) => return Ok(None),
        _ => return Err(DropReason::BadLineMessage),
    };
    let partner = asker.to_bits() ^ if matches!(asker.to_bits() & 3, 1 | 2) { 3 } else { 1 };
    let (far, plain) =
        (options.remote_customer.unwrap_or(partner.into()), Address { flags: 0, ..address });
    let (lead, hardware) =
        (&body[..body.len() - arp.len()], Address { length: 2, ..plain }.to_vec());
    Ok(Some(
        [
            &plain.to_vec()[..],
            lead,
            &FRAME_RELAY_AND_IPV4,
            &[9, 0, 0],
            &far.octets(),
            &hardware,
            &asker.octets(),
        ]
        .concat(),
    ))
}
