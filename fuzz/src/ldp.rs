//! LDP's bytes, into a live session that has pseudowires and prefixes.

use std::{
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use spanwire_ldp::*;
use spanwire_model::{
    AttachmentId, Label, PseudowireId, PseudowireStatus, PseudowireType, Seconds,
};

use crate::{bit, pick, steps};

const LOCAL: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const PEER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const HELLO: &str = "04000004002dc00004010004c0000202";
const INITIALIZATION: &str = "0500000e000100b400000000c000020100008603000180\
                              8503000c000100000000ea6000007530";
const PSEUDOWIRES: u8 = 3;
const MESSAGES: [u16; 12] =
    [0x001, 0x100, 0x200, 0x201, 0x202, 0x300, 0x301, 0x400, 0x401, 0x402, 0x403, 0x404];
const TLVS: [u16; 12] =
    [0x100, 0x101, 0x200, 0x300, 0x400, 0x500, 0x503, 0x506, 0x600, 0x96a, 0x96b, 0x96c];

fn item(kind: u16, value: &[u8]) -> Vec<u8> {
    [&kind.to_be_bytes(), &u16::try_from(value.len()).unwrap().to_be_bytes(), value].concat()
}

fn pdu(kind: u16, tlvs: &[u8]) -> Vec<u8> {
    item(1, &[&PEER.octets()[..], &[0, 0], &item(kind, &[&[0, 0, 0, 9], tlvs].concat())].concat())
}

fn spec(which: u8, choices: u8) -> PseudowireSpec {
    let identity = match which {
        0 => Identity::generalized(None, AttachmentId::Number(1), AttachmentId::Number(1)),
        _ => Identity::numbered(PseudowireId::new(which).unwrap()),
    };
    let kind = if which == 2 { PseudowireType::SatopE1 } else { PseudowireType::Ethernet };
    let (bit_rate, payload_bytes) = kind.is_tdm().then_some((32, 256)).unzip();
    PseudowireSpec {
        peer: PEER,
        identity,
        kind,
        group: 0,
        parameters: Parameters {
            mtu: Some(1500),
            bit_rate,
            payload_bytes,
            ..Parameters::default()
        },
        prefers_control_word: !bit(choices, 0) || kind.is_tdm(),
        status_tlv: !bit(choices, 1),
        ignore_mtu_mismatch: false,
        passive: which == 0 && bit(choices, 2),
        enabled: !bit(choices, 3),
    }
}

fn speaker(now: Instant) -> Speaker {
    let time = Seconds::constant::<120>();
    let settings = Settings {
        router_id: LOCAL,
        label_range: [Label::constant::<16>(), Label::constant::<31>()],
        run: 0,
        link_hold_time: time,
        targeted_hold_time: time,
        keepalive_time: time,
        explicit_null: false,
        gtsm: true,
        restart_time: Some(time),
    };
    let mut speaker = Speaker::new(settings, now);
    speaker.set_links(&[0].into());
    speaker.set_peer(PEER, Some(PeerOptions { group_wildcards: true, ..PeerOptions::default() }));
    speaker.set_prefixes(&[("10.0.0.0/8".parse().unwrap(), PrefixRole::Transit)].into());
    for which in 0..PSEUDOWIRES {
        let handle = PseudowireHandle(which.into());
        speaker.set_pseudowire(handle, Some(spec(which, 0)), PseudowireStatus::FORWARDING);
    }
    speaker
}

fn connect(speaker: &mut Speaker, initialize: bool) -> ConnectionId {
    speaker.on_datagram(PEER, None, &pdu(0x100, &hex::decode(HELLO).unwrap()));
    let connection = speaker.on_accepted(PEER);
    if initialize {
        let opening = [pdu(0x200, &hex::decode(INITIALIZATION).unwrap()), pdu(0x201, &[])];
        speaker.on_bytes(connection, &opening.concat());
    }
    connection
}

/// Whatever arrives, no label is ever in two hands.
pub fn session(input: &[u8]) {
    let mut now = Instant::now();
    let mut speaker = speaker(now);
    let mut connection = connect(&mut speaker, true);
    for (choices, bytes) in steps(input) {
        let tlvs = || steps(bytes).flat_map(|(kind, value)| item(pick(&TLVS, kind), value));
        let message = || pdu(pick(&MESSAGES, choices >> 3), &tlvs().collect::<Vec<_>>());
        let which = (choices >> 3) % PSEUDOWIRES;
        let handle = PseudowireHandle(which.into());
        match (choices & 7, bytes) {
            (0, _) => speaker.on_bytes(connection, bytes),
            (1, _) => speaker.on_datagram(PEER, bit(choices, 7).then_some(0), &message()),
            (2, &[choices]) => {
                let spec = (!bit(choices, 7)).then(|| spec(which, choices));
                speaker.set_pseudowire(handle, spec, PseudowireStatus((choices >> 4 & 3).into()));
                speaker.set_sequencing(handle, bit(choices, 6));
            }
            (2, _) => drop(speaker.restart_sequencing(handle)),
            (3, []) => {
                speaker.on_closed(connection, "reset");
                connection = connect(&mut speaker, !bit(choices, 3));
            }
            (3, _) => {
                now += Duration::from_secs((choices >> 3).into());
                speaker.advance(now);
            }
            _ => speaker.on_bytes(connection, &message()),
        }
        speaker.take_actions();
        speaker.neighbors();
        let views =
            (0..PSEUDOWIRES).filter_map(|which| speaker.pseudowire(PseudowireHandle(which.into())));
        let transit = speaker.transit_labels().map(|(_, label)| label);
        let mut labels: Vec<_> = views.filter_map(|view| view.local.label).chain(transit).collect();
        labels.sort();
        assert!(labels.windows(2).all(|pair| pair[0] != pair[1]), "{labels:?}");
    }
}
