//! The line protocols: LMI, inverse ARP, SLARP and PPP; OAM and ILMI.

use std::{net::Ipv4Addr, path::Path, sync::LazyLock, time::Duration};

use spanwire_forward::cell::{CELL, Header, PAYLOAD, pdu_length, seal_pdu};
use spanwire_line::{FarEnd, Line, Service};
use spanwire_model::{
    config::{Config, Port},
    *,
};

use crate::{bit, cell, circuits, pick, steps};

fn ports(all_keys: &[&str]) -> Vec<Port> {
    let port = |keys| {
        let text =
            format!("router-id = '192.0.2.1'\n[[port]]\nname = 'a'\ndevice = 'net_null0'\n{keys}");
        Config::parse(Path::new("fuzz.toml"), text.as_bytes()).unwrap().ports.remove(0)
    };
    all_keys.iter().map(port).collect()
}

/// `units` makes a step's frames or cells.
fn drive(
    input: &[u8],
    ports: &[Port],
    (kind, options): (PseudowireType, impl Fn(u8) -> TypeOptions),
    units: impl Fn(u8, &[u8]) -> Vec<Vec<u8>>,
    check: impl Fn(&[u8]),
) {
    let Some((&choice, input)) = input.split_first() else { return };
    let (port, mut now) = (&ports[usize::from(choice) % ports.len()], Duration::ZERO);
    let mut line = Line::new(port, now).unwrap();
    let suits = |circuit: &Circuit| {
        kind.suits(port.media, *circuit) || PseudowireType::AtmVpc.suits(port.media, *circuit)
    };
    let circuits: Vec<_> = circuits().into_iter().filter(suits).collect();
    for (choices, bytes) in steps(input) {
        match (choices & 3, bytes) {
            (0, &[circuit, far_end, choice]) => {
                let far_end = pick(
                    &[None, Some(FarEnd::Up), Some(FarEnd::Down), Some(FarEnd::NotReceiving)],
                    far_end,
                );
                let service = far_end.map(|far_end| Service { options: options(choice), far_end });
                line.set_service(now, pick(&circuits, circuit), service);
            }
            (0, _) => {
                now += Duration::from_millis(500) * u32::from(choices >> 2);
                line.advance(now);
            }
            _ => {
                for unit in units(choices >> 2, bytes) {
                    let _ = line.receive(now, &unit);
                }
            }
        }
        line.take_output().iter().for_each(|unit| check(unit));
        assert!(line.faults(now).len() <= circuits.len());
        line.lmi_status();
    }
}

pub fn serial(input: &[u8]) {
    static PORTS: LazyLock<Vec<Port>> = LazyLock::new(|| {
        ports(&[
            "media = 'frame-relay'",
            "media = 'frame-relay'\nlmi = 'ansi'\nlmi-side = 'user'",
            "media = 'frame-relay'\nlmi = 'q933'\nlmi-side = 'user'",
            "media = 'frame-relay'\nlmi = 'cisco'\nlmi-side = 'user'",
            "media = 'hdlc'",
            "media = 'ppp'",
        ])
    });
    let options = |choices| {
        TypeOptions::Ip(IpOptions {
            local_customer: bit(choices, 0).then_some(Ipv4Addr::new(192, 0, 2, 1)),
            remote_customer: bit(choices, 1).then_some(Ipv4Addr::new(192, 0, 2, 2)),
        })
    };
    let check = |frame: &[u8]| assert!((2..=9600).contains(&frame.len()));
    drive(input, &PORTS, (PseudowireType::Ip, options), |_, bytes| vec![bytes.to_vec()], check);
}

pub fn atm(input: &[u8]) {
    static PORTS: LazyLock<Vec<Port>> = LazyLock::new(|| {
        ports(&["media = 'atm'\nilmi = true", "media = 'atm'\ncell-header = 'uni'"])
    });
    let options = |choices: u8| {
        TypeOptions::Atm(AtmOptions {
            oam: pick(Oam::ALL, choices >> 1),
            loopback: bit(choices, 0).then_some((Few::MIN, Few::MIN)),
            ..AtmOptions::default()
        })
    };
    let cells = |choices: u8, bytes: &[u8]| match choices & 3 {
        0 => vec![bytes.to_vec()],
        1 => ilmi_cells(bytes),
        sealed => vec![cell(bytes, sealed == 2).to_vec()],
    };
    let check = |sent: &[u8]| {
        Header::split(<&[u8; CELL]>::try_from(sent).unwrap()).unwrap();
    };
    drive(input, &PORTS, (PseudowireType::AtmVcc, options), cells, check);
}

fn ilmi_cells(message: &[u8]) -> Vec<Vec<u8>> {
    let mut pdu = message.to_vec();
    pdu.resize(pdu_length(message.len()), 0);
    seal_pdu(&mut pdu, message.len(), 0).unwrap();
    let count = pdu.len() / PAYLOAD;
    let header = |number| Header(16 << 4 | if number == count { Header::LAST } else { 0 }).encode();
    (1..)
        .zip(pdu.chunks(PAYLOAD))
        .map(|(number, payload)| [&header(number), payload].concat())
        .collect()
}
