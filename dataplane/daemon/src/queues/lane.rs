//! Which of a port's queues to the host thread a frame takes.

use std::ops::RangeInclusive;

use spanwire_forward::{cell::Header, q922::Address};
use spanwire_model::Media;

pub(super) const LANES: usize = Lane::Other as usize + 1;

pub(super) fn for_kernel(frame: &[u8]) -> usize {
    Lane::of(frame) as usize
}

/// Whether a frame from the kernel is one by which routers keep their neighbours.
pub(crate) fn is_routing(frame: &[u8]) -> bool {
    const NEIGHBOUR_DISCOVERY: RangeInclusive<u8> = 133..=136;
    match (Lane::of(frame), frame.get(12..)) {
        (Lane::Other, Some([0x81, 0x00, _, _, packet @ ..] | packet)) => match packet {
            [0x08, 0x00, 0x45, ip @ ..] => match (ip.get(8), ip.get(19..23)) {
                // Opening an LDP or BGP connection, and BFD.
                (Some(6), Some([2, 0x86, ..] | [.., 2, 0x86] | [0, 179, ..] | [.., 0, 179])) => {
                    true
                }
                (Some(17), Some([.., 0x0e, 0xc8] | [.., 0x12, 0xb0])) => true,
                _ => false,
            },
            [0x86, 0xdd, ip @ ..] => match (ip.get(6), ip.get(40)) {
                (Some(58), Some(kind)) => NEIGHBOUR_DISCOVERY.contains(kind),
                (next_header, _) => next_header == Some(&89),
            },
            _ => false,
        },
        (lane, _) => lane != Lane::Other,
    }
}

/// LMI and ILMI serve the whole port, and have a lane to themselves. The circuits share the rest.
pub(super) fn for_line(media: Media, frame: &[u8]) -> usize {
    let circuit = match (media, frame.first_chunk()) {
        (Media::FrameRelay, _) => match Address::parse(frame).map_or(0, |address| address.dlci) {
            0 | 1023 => return 0,
            dlci => dlci as usize,
        },
        // On a UNI the first four bits are no part of the VPI.
        (Media::Atm, Some(&word)) => match Header(u32::from_be_bytes(word) & u32::MAX >> 4) {
            header if (header.vpi(), header.vci()) == (0, 16) => return 0,
            header => usize::from(header.vpi()) + usize::from(header.vci()),
        },
        _ => return 0,
    };
    1 + circuit % (LANES - 1)
}

/// Each kind of traffic has a queue of its own, so that a flood of one cannot push out another.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Lane {
    /// Established LDP and BGP connections.
    Sessions,
    /// ARP, OSPF and IS-IS.
    Links,
    /// LDP hellos.
    Discovery,
    Other,
}

impl Lane {
    fn of(frame: &[u8]) -> Self {
        const LDP: [u8; 2] = 646u16.to_be_bytes();
        const BGP: [u8; 2] = 179u16.to_be_bytes();
        const SYN: u8 = 0x02;
        let packet = match frame.get(12..) {
            Some([0x81, 0x00, _, _, rest @ ..] | rest) => rest,
            None => &[],
        };
        let ip = match packet {
            [0x08, 0x00, ip @ ..] if ip.len() >= 20 => ip,
            [0x08, 0x06, ..] | [0..=5, ..] => return Self::Links,
            _ => return Self::Other,
        };
        let transport = ip.get(usize::from(ip[0] & 0x0f) * 4..).unwrap_or_default();
        let uses = |port| transport.as_chunks().0.iter().take(2).any(|&used| used == port);
        match ip[9] {
            6 if (uses(LDP) || uses(BGP))
                && transport.get(13).is_some_and(|flags| flags & SYN == 0) =>
            {
                Self::Sessions
            }
            17 if uses(LDP) => Self::Discovery,
            89 => Self::Links,
            _ => Self::Other,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_established_session_shares_its_queue_with_no_flood() {
        let ip = |protocol: &str, rest: &str| {
            format!("0800 4500002800000000ff{protocol}0000c0000201c0000202 {rest}")
        };
        for (packet, lane) in [
            (ip("06", "c0000286 00000000 00000000 5010"), Lane::Sessions),
            (format!("8100000a {}", ip("06", "0286c000 00000000 00000000 5018")), Lane::Sessions),
            (ip("06", "c0000286 00000000 00000000 5002"), Lane::Other),
            (ip("11", "02860286"), Lane::Discovery),
            (ip("59", ""), Lane::Links),
            (ip("01", "0800"), Lane::Other),
            ("0806".to_owned(), Lane::Links),
            ("0800 45".to_owned(), Lane::Other),
        ] {
            let frame =
                hex::decode(format!("{}{}", "00".repeat(12), packet.replace(' ', ""))).unwrap();
            assert_eq!(Lane::of(&frame), lane, "{packet}");
            assert_eq!(is_routing(&frame), lane != Lane::Other || packet.ends_with("5002"));
        }
    }
}
