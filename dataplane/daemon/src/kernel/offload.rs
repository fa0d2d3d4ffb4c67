//! Finishes what the kernel left for a NIC to do.
//!
//! A veth, a TAP or a NIC with receive offload hands over frames with no checksum yet, and TCP or
//! UDP segments far beyond the MTU. They become the frames that a wire would have carried.

use crc_fast::CrcAlgorithm;
use spanwire_forward::Checksum;

const TCP: u8 = 6;
const UDP: u8 = 17;

/// `struct virtio_net_hdr`.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Offload {
    /// Where the unfinished checksum starts, and its field's offset from there.
    checksum: Option<(usize, usize)>,
    /// The transport protocol, or 0 for one we do not know, and the payload in each segment.
    segments: Option<(u8, usize)>,
}

impl Offload {
    pub(crate) const SIZE: usize = 10;

    pub(crate) fn parse(header: &[u8; Self::SIZE]) -> Self {
        let word = |at: usize| usize::from(u16::from_ne_bytes([header[at], header[at + 1]]));
        let protocol = match header[1] & 0x7f {
            0 => None,
            1 | 4 => Some(TCP),
            5 => Some(UDP),
            _ => Some(0),
        };
        Self {
            checksum: (header[0] & 1 != 0).then(|| (word(6), word(8))),
            segments: protocol.map(|protocol| (protocol, word(4))),
        }
    }

    /// The frames that `frame` stands for. `None` if it is something we cannot cut up, such as
    /// a segment inside a tunnel.
    pub(crate) fn pieces(self, frame: &[u8]) -> Option<impl Iterator<Item = Piece<'_>>> {
        let (headers, size) = match self.segments {
            Some((protocol, size)) => {
                let headers = Headers::find(frame, protocol)?;
                let outermost = self.checksum.is_none_or(|(start, _)| start == headers.transport);
                (Some((outermost && size > 0).then_some(headers)?), size)
            }
            None => (None, frame.len().max(1)),
        };
        let (header, payload) = frame.split_at_checked(headers.map_or(0, |headers| headers.end))?;
        Some((0..=u16::MAX).zip(payload.chunks(size)).map(move |(number, chunk)| {
            let offset = usize::from(number) * size;
            let last = offset + chunk.len() == payload.len();
            Piece { header, payload: chunk, headers, checksum: self.checksum, number, offset, last }
        }))
    }
}

/// Where the headers of an oversized segment lie.
#[derive(Clone, Copy)]
struct Headers {
    network: usize,
    transport: usize,
    end: usize,
    protocol: u8,
}

impl Headers {
    fn find(frame: &[u8], protocol: u8) -> Option<Self> {
        let mut network = 14;
        while matches!(frame.get(network - 2..network)?, [0x81, 0x00] | [0x88, 0xa8]) {
            network += 4;
        }
        let (length, carried) = match (frame.get(network - 2..network)?, *frame.get(network)?) {
            ([0x08, 0x00], first @ 0x45..=0x4f) => {
                (usize::from(first & 0x0f) * 4, frame.get(network + 9)?)
            }
            ([0x86, 0xdd], 0x60..=0x6f) => (40, frame.get(network + 6)?),
            _ => return None,
        };
        let transport = network + length;
        let length = match *carried {
            _ if *carried != protocol => return None,
            TCP => (usize::from(frame.get(transport + 12)? >> 4) * 4).max(20),
            UDP => 8,
            _ => return None,
        };
        Some(Self { network, transport, end: transport + length, protocol })
    }
}

/// One frame to be.
pub(crate) struct Piece<'a> {
    header: &'a [u8],
    payload: &'a [u8],
    headers: Option<Headers>,
    checksum: Option<(usize, usize)>,
    number: u16,
    offset: usize,
    last: bool,
}

impl Piece<'_> {
    pub(crate) fn length(&self) -> usize {
        self.header.len() + self.payload.len()
    }

    /// Writes the frame into [`Self::length`] bytes. `None` if the offload's offsets make no sense.
    pub(crate) fn write(&self, frame: &mut [u8]) -> Option<()> {
        let (header, payload) = frame.split_at_mut_checked(self.header.len())?;
        header.copy_from_slice(self.header);
        payload.copy_from_slice(self.payload);
        match (self.headers, self.checksum) {
            (Some(headers), _) => self.mend_headers(frame, headers),
            (None, Some((start, field))) => {
                finish_checksum(frame.get_mut(start..)?, field, Checksum::default())
            }
            (None, None) => Some(()),
        }
    }

    fn mend_headers(&self, frame: &mut [u8], headers: Headers) -> Option<()> {
        let (head, segment) = frame.split_at_mut(headers.transport);
        let ip = &mut head[headers.network..];
        let length = u16::try_from(segment.len()).ok()?;
        let addresses = if ip[0] >> 4 == 4 {
            let total = length.checked_add(u16::try_from(ip.len()).ok()?)?;
            ip[2..4].copy_from_slice(&total.to_be_bytes());
            let identification = u16::from_be_bytes([ip[4], ip[5]]).wrapping_add(self.number);
            ip[4..6].copy_from_slice(&identification.to_be_bytes());
            ip[10..12].fill(0);
            let checksum = Checksum::default().over(ip).finish();
            ip[10..12].copy_from_slice(&checksum.to_be_bytes());
            &ip[12..20]
        } else {
            ip[4..6].copy_from_slice(&length.to_be_bytes());
            &ip[8..40]
        };
        let field = if headers.protocol == TCP {
            const FIN_AND_PUSH: u8 = 0x09;
            const WINDOW_REDUCED: u8 = 0x80;
            let sequence = u32::from_be_bytes(*segment[4..].first_chunk()?);
            let sequence = sequence.wrapping_add(u32::try_from(self.offset).ok()?);
            segment[4..8].copy_from_slice(&sequence.to_be_bytes());
            segment[13] &= if self.last { 0xff } else { !FIN_AND_PUSH };
            segment[13] &= if self.number == 0 { 0xff } else { !WINDOW_REDUCED };
            16
        } else {
            segment[4..6].copy_from_slice(&length.to_be_bytes());
            6
        };
        segment[field..field + 2].fill(0);
        let pseudo_header = Checksum::default().over(addresses).over(&[0, headers.protocol]);
        finish_checksum(segment, field, pseudo_header.over(&length.to_be_bytes()))
    }
}

fn finish_checksum(segment: &mut [u8], field: usize, start: Checksum) -> Option<()> {
    // Only SCTP has its checksum there, and it is a CRC.
    const SCTP_FIELD: usize = 8;
    if field == SCTP_FIELD {
        segment.get_mut(field..field + 4)?.fill(0);
        let crc = crc_fast::checksum(CrcAlgorithm::Crc32Iscsi, segment).to_le_bytes();
        segment[field..field + 4].copy_from_slice(&crc[..4]);
        return Some(());
    }
    // To UDP, zero would mean "no checksum".
    let checksum = match start.over(segment).finish() {
        0 => 0xffff,
        sum => sum,
    };
    segment.get_mut(field..field + 2)?.copy_from_slice(&checksum.to_be_bytes());
    Some(())
}

#[cfg(test)]
mod tests {
    use proptest::{prelude::*, test_runner::RngSeed};

    use super::*;

    const MACS: &str = "020000000022 020000000011";

    fn finished(offload: Offload, frame: &[u8]) -> Option<Vec<String>> {
        let write = |piece: Piece<'_>| {
            let mut frame = vec![0; piece.length()];
            piece.write(&mut frame).map(|()| hex::encode(frame))
        };
        offload.pieces(frame)?.map(write).collect()
    }

    fn segment(
        length: &str,
        id: &str,
        ip_sum: &str,
        sequence: &str,
        flags: &str,
        sum: &str,
        data: &str,
    ) -> String {
        let ip = format!("4500{length} {id}4000 4006{ip_sum} c0000201 c0000202");
        format!("{MACS} 0800 {ip} 04000050 {sequence} 00000001 50{flags}ffff {sum}0000 {data}")
            .replace(' ', "")
    }

    #[test]
    fn an_oversized_tcp_segment_becomes_what_a_nic_would_send() {
        let large = segment("002e", "0001", "0000", "fffffffe", "99", "0000", "010203040506");
        let offload = Offload { checksum: Some((34, 16)), segments: Some((TCP, 4)) };
        let expected = [
            segment("002c", "0001", "b6c7", "fffffffe", "90", "22f7", "01020304"),
            segment("002a", "0002", "b6c8", "00000002", "19", "226d", "0506"),
        ];
        assert_eq!(finished(offload, &hex::decode(&large).unwrap()).unwrap(), expected);
        let tunnelled = Offload { checksum: Some((54, 16)), ..offload };
        assert_eq!(finished(tunnelled, &hex::decode(&large).unwrap()), None);
    }

    #[test]
    fn sctp_gets_the_crc_of_rfc_3720() {
        let offload = Offload { checksum: Some((0, 8)), segments: None };
        assert_eq!(&finished(offload, &[0; 32]).unwrap()[0][16..24], "aa36918a");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

        #[test]
        fn nonsense_is_refused_or_keeps_its_bytes(place in 0..60usize, byte: u8, cut in 0..60usize, size in 0..9usize, field in 0..70usize) {
            let mut frame = hex::decode(segment("002e", "0001", "0000", "00000000", "10", "0000", "010203040506")).unwrap();
            frame[place] = byte;
            frame.truncate(60 - cut);
            for segments in [None, Some((TCP, size)), Some((UDP, size))] {
                let pieces = finished(Offload { checksum: Some((34, field)), segments }, &frame).unwrap_or_default();
                prop_assert!(pieces.is_empty() || pieces.concat().len() >= 2 * frame.len());
            }
        }
    }
}
