//! HDLC, PPP, Frame Relay and IP pseudowires, on every bearer.

use std::{
    fs::File,
    io::{Read, Write},
    net::UdpSocket,
    os::fd::AsFd,
    path::Path,
    sync::atomic::{AtomicBool, Ordering::Relaxed},
    time::{Duration, Instant},
};

use nix::{
    fcntl::OFlag,
    poll::{PollFd, PollFlags, PollTimeout, poll},
    pty,
    sys::termios,
};
use serde_json::json;
use spanwire_tests::*;

use crate::{STATIC_ACME, TO_WEST, customer::*};

const PING: &str = "4500001c000100004001f6dcc0000201c00002020800f7ff00000000";
const FRAME_RELAY: u32 = 107;

fn captures(names: &str) -> Vec<Vec<u8>> {
    names.split_whitespace().flat_map(|name| capture(&format!("ac/{name}"))).collect()
}

fn is_lmi(frame: &[u8]) -> bool {
    matches!(frame, [0x00, 0x01, ..] | [0xfc, 0xf1, ..])
}

#[test]
fn real_routers_frames_cross_two_pes() {
    let tables = |dlcis: [u32; 3]| {
        let mut tables = [
            udp_port(0, "hdlc") + &pseudowire(0, "hdlc"),
            udp_port(1, "ppp") + &pseudowire(1, "ppp") + "sequencing = true",
            udp_port(2, "frame-relay") + &pseudowire(2, "frame-relay-port"),
            udp_port(3, "ppp") + &pseudowire(3, "hdlc") + "control-word = 'not-preferred'",
            udp_port(4, "frame-relay") + "t392 = 255",
        ]
        .concat();
        for (number, (dlci, kind)) in
            (4..).zip(dlcis.into_iter().zip(["frame-relay", "frame-relay-martini", "frame-relay"]))
        {
            tables += &pseudowire(number, kind).replace(&format!("line{number}"), "line4");
            tables += &format!("dlci = {dlci}");
        }
        tables
    };
    let mut duo = Duo::routed();
    let core = Wire::open(&duo.east.namespace, "eth1");
    start(&mut duo, [tables([102, 103, 104]), tables([118, 119, 120])]);
    let shown: Vec<_> = (0..7).map(|number| duo.up(&format!("pw{number}"))).collect();

    let hdlc = "chdlc-keepalive-cdp-icmp.pcap chdlc-slarp-address.pcapng chdlc-isis-full-size.pcap";
    let ppp = "ppp-lcp-chap-ipcp.pcap ppp-ipcp-nak.pcap ppp-pos.pcap";
    let frame_relay = captures(
        "fr-lmi-ansi-autosense-inarp.pcap fr-lmi-cisco.pcapng fr-lmi-q933a.pcapng
        fr-cisco-encap-icmp.pcap fr-ietf-encap-icmp.pcapng",
    );
    for (number, mut frames, header) in [
        (0, captures(hdlc), "0f00"),
        (1, captures(ppp), "ff03"),
        (2, frame_relay.clone(), "1861"),
        (3, captures(ppp), "ff03"),
    ] {
        frames.extend((1..70).map(|size| bytes(&format!("{header}{}", "21".repeat(size)))));
        let [west, east] = Customer::both(&duo, number);
        west.assert_carries(&east, &frames);
        east.assert_carries(&west, &frames);
    }

    let [west, east] = Customer::both(&duo, 4);
    let congested = bytes(&format!("186b 03cc {PING} {}", "00".repeat(40)));
    for frame in frame_relay.iter().filter(|frame| !is_lmi(frame)).chain([&congested]) {
        // Each DLCI is 16 higher in the east.
        let rewritten = [&[frame[0] + 4], &frame[1..]].concat();
        west.send(frame);
        assert_eq!(east.receive(), rewritten);
        east.send(&rewritten);
        assert_eq!(&west.receive(), frame);
    }
    let decode = format!("-d mpls.label=={},pwfr", shown[4][1]["local_label"]);
    let fields = "pwfr.fecn pwfr.becn pwfr.de pwfr.cr ip.dst";
    assert_eq!(tshark(1, &core.drain(), &decode, "pwfr.de == 1", fields), ["1 0 1 0 192.0.2.2"]);
}

#[test]
fn one_pe_takes_a_real_routers_packets_and_answers_its_lmi() {
    let mut duo = Duo::cabled();
    let acme = STATIC_ACME.replace("'ethernet'", "'frame-relay'").replace("ge1", "line0");
    let tables = format!(
        "{}{}t392 = 255\n[mpls]\n pop-labels = [18, 19]\n{}dlci = 102",
        Duo::PORTS,
        udp_port(0, "frame-relay"),
        duo.west.fill(&acme.replace("label = 100", "label = 22"))
    );
    duo.west.start(&tables);
    duo.west.up("acme");
    let (core, customer) = (Wire::open(&duo.east.namespace, "eth1"), Customer::of(&duo.west, 0));
    for packet in capture("pw/frame-relay-dlci-cw.pcap") {
        core.send(&[&bytes(TO_WEST), &packet[14..]].concat());
        assert_eq!(customer.receive(), [&[0x18, 0x61], &packet[26..]].concat());
    }
    core.send(&bytes(&format!("{TO_WEST} 000161ff 003f0000 03cc")));
    core.send(&bytes(&format!("{TO_WEST} 000161ff 00060000 03cc {}", "00".repeat(36))));
    assert_eq!(customer.receive(), bytes("1861 03cc"));

    let mut enquiries =
        captures("fr-lmi-ansi-autosense-inarp.pcap fr-lmi-q933a.pcapng fr-lmi-cisco.pcapng");
    enquiries.retain(|frame| is_lmi(frame) && frame[5] == 0x75);
    enquiries.extend(
        [
            "fcf1030900 75 010100 03020100",
            "0001030800 75 510100 53020100",
            "0001030800 75 95 010100 03020100",
        ]
        .map(bytes),
    );
    let answers: Vec<_> = enquiries.iter().map(|enquiry| customer.ask(enquiry)).collect();
    for (enquiry, answer) in enquiries.iter().zip(&answers) {
        let own_number = if enquiry[6] == 0x95 { 12 } else { 11 };
        assert_eq!(answer[..7], [&enquiry[..5], &[0x7d, enquiry[6]]].concat());
        assert_eq!(answer[own_number + 1], enquiry[own_number]);
    }
    let judge = |filter: &str, fields: &str| tshark(FRAME_RELAY, &answers, "", filter, fields);
    assert_eq!(judge("_ws.malformed", "frame.number"), [""; 0]);
    assert_eq!(
        judge("q933.message_type == 0x7d || lmi.msg_type == 0x7d", "fr.dlci").len(),
        answers.len()
    );
    let mut reported = judge("q933.dlci", "q933.dlci");
    reported.dedup();
    assert_eq!(reported, ["102"]);

    let stranger = duo.west.namespace.enter(|| UdpSocket::bind("127.0.0.1:0").unwrap());
    stranger.send_to(&bytes("1861 03cc"), "127.0.0.1:20000").unwrap();
    for bad in ["1961 03cc", "1871 03cc", "0001030800 75 95 0101"] {
        customer.send(&bytes(bad));
    }
    let drops =
        json!({"unknown_sender": 1, "bad_address": 1, "no_pseudowire": 1, "bad_line_message": 1});
    let port = duo.west.expect("ports line0", "drops", drops);
    assert_eq!(port["lmi"]["pvcs"], json!([{"dlci": 102, "state": "active"}]));
    duo.west.expect("pseudowires acme", "drops", json!({"bad_length": 1}));
    let page = duo.west.cli("show ports line0");
    assert!(page.contains("ansi, network side") && page.contains("DLCI 102 active"), "{page}");
}

/// A customer router that polls for full status while it is switched on.
struct Poller {
    customer: Customer,
    on: AtomicBool,
    active: AtomicBool,
}

impl Poller {
    fn run(&self, done: impl Fn() -> bool) {
        let (mut own, mut echo) = (0u8, 0);
        while !done() {
            if self.on.load(Relaxed) {
                own = own % 255 + 1;
                let enquiry = [bytes("0001030800 75 95 010100 0302"), vec![own, echo]].concat();
                let answer = self.customer.ask(&enquiry);
                echo = answer[12];
                self.active.store(answer[14..] == bytes("070306a082"), Relaxed);
            }
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    #[track_caller]
    fn sees_active(&self, active: bool) {
        until(|| self.active.load(Relaxed), |&seen| seen == active);
    }
}

#[test]
fn a_customer_that_stops_polling_makes_the_far_pvc_inactive_until_it_returns() {
    // The second pseudowire tells of faults by withdrawing its label.
    let tables = [(0, ""), (1, "status-tlv = false")].map(|(number, more)| {
        let port = udp_port(number, "frame-relay") + "t392 = 1\n n392 = 2";
        port + &pseudowire(number, "frame-relay") + "dlci = 100\n" + more
    });
    let mut duo = Duo::routed();
    start(&mut duo, [tables.concat(), tables.concat()]);
    let scenario = |number: u16| {
        let name = format!("pw{number}");
        let [west, east] = Customer::both(&duo, number).map(|customer| Poller {
            customer,
            on: true.into(),
            active: false.into(),
        });
        let story = || {
            duo.up(&name);
            east.sees_active(true);
            west.on.store(false, Relaxed);
            duo.west.down(&name, "LMI is down");
            east.sees_active(false);
            // With both ends down, neither may wait for the other.
            east.on.store(false, Relaxed);
            duo.east.down(&name, "LMI is down");
            west.on.store(true, Relaxed);
            duo.west.expect(&format!("ports line{number}"), "lmi/state", "up");
            west.sees_active(false);
            east.on.store(true, Relaxed);
            duo.up(&name);
            west.sees_active(true);
            east.sees_active(true);
        };
        std::thread::scope(|scope| {
            let story = std::sync::Arc::new(scope.spawn(story));
            for poller in [&west, &east] {
                let story = story.clone();
                scope.spawn(move || poller.run(|| story.is_finished()));
            }
        });
    };
    std::thread::scope(|scope| {
        scope.spawn(|| scenario(0));
        scenario(1);
    });
}

#[test]
fn the_user_side_learns_its_pvcs_from_a_switch() {
    let tables = |keys: &str| {
        udp_port(0, "frame-relay") + keys + &pseudowire(0, "frame-relay") + "dlci = 100"
    };
    let mut duo = Duo::routed();
    let switch = Customer::of(&duo.west, 0);
    start(&mut duo, [tables("lmi-side = 'user'\n t391 = 1\n n391 = 1"), tables("lmi = 'none'")]);
    for (status, expected) in [(0x80, "PVC is inactive"), (0x82, "")] {
        let answer = || {
            let enquiry = switch.receive_where(|frame| frame[6] == 0x51);
            let numbers = [enquiry[11], enquiry[11]];
            switch.send(
                &[&bytes("0001030800 7d 510100 5302")[..], &numbers, &[0x57, 3, 6, 0xa0, status]]
                    .concat(),
            );
            duo.west.show("pseudowires pw0")[0].take()
        };
        until(answer, |shown| match shown["reason"].as_str() {
            Some(reason) => !expected.is_empty() && reason.contains(expected),
            None => expected.is_empty(),
        });
        if status == 0x80 {
            duo.east.down("pw0", "attachment circuit receive fault");
        }
    }
}

#[test]
fn an_ethernet_host_is_pinged_from_ppp_hdlc_and_frame_relay() {
    let circuits = [("ppp", ""), ("hdlc", ""), ("frame-relay", "dlci = 100")];
    let (mut duo, mut west, mut east) = (Duo::routed(), String::new(), String::new());
    let hosts = [0, 1, 2].map(|_| Namespace::default());
    for ((number, (media, keys)), host) in (0..).zip(circuits).zip(&hosts) {
        link((&duo.east.namespace, &format!("host{number}")), (host, "eth0"));
        host.sh("ip address add 192.0.2.2/24 dev eth0");
        west += &(udp_port(number, media) + &pseudowire(number, "ip") + keys);
        east += &format!("[[port]]\n name = 'line{number}'\n interface = 'host{number}'");
        east += &pseudowire(number, "ip");
    }
    start(&mut duo, [west, east]);
    for (number, link_type, header, question, field, answer) in [
        (0, 50, "ff030021", "ff03c021 01070004", "ppp.code", "1"),
        (
            1,
            104,
            "0f000800",
            "8f008035 00000002 00000005 00000000 ffff 00000000 0000",
            "slarp.yoursequence",
            "5",
        ),
        (
            2,
            FRAME_RELAY,
            "184103cc",
            "1841 030080000000 0806 000f0800 0204 0008 0000 c0000201 0000 00000000",
            "arp.src.proto_ipv4",
            "192.0.2.2",
        ),
    ] {
        duo.up(&format!("pw{number}"));
        let (customer, header) = (Customer::of(&duo.west, number), bytes(header));
        let first = customer.ask(&bytes(question));
        customer.send(&[header.clone(), bytes(PING)].concat());
        let frames = [first, customer.receive_where(|frame| frame.starts_with(&header))];
        let seen =
            tshark(link_type, &frames, "", "!_ws.malformed", &format!("{field} icmp.type ip.src"));
        assert_eq!(seen, [answer, " 0 192.0.2.2"]);
    }
}

#[test]
fn raw_frames_cross_between_a_kernel_interface_and_a_device() {
    let tables = |bearer: &str| {
        format!("[[port]]\n name = 'line0'\n media = 'hdlc'\n {bearer}{}", pseudowire(0, "hdlc"))
    };
    let mut duo = Duo::routed();
    start(&mut duo, [tables("interface = 'ac0'"), tables("device = 'net_pcap0,iface=ac0'")]);
    duo.up("pw0");
    let mut frames = captures("chdlc-keepalive-cdp-icmp.pcap chdlc-isis-full-size.pcap");
    // The kernel takes the second for a tagged Ethernet frame.
    frames.extend(
        [format!("0f000800 {PING}"), format!("0f000800 {} 8100e00a {PING}", &PING[..16])]
            .map(|text| bytes(&text)),
    );
    let [west, east] = duo.each().map(Side::customer_wire);
    west.assert_carries(&east, &frames);
    east.assert_carries(&west, &frames);
}

/// The far end of a new terminal, which `path` then leads to.
fn plug_in(path: &Path) -> File {
    let master = pty::posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    pty::unlockpt(&master).unwrap();
    std::os::unix::fs::symlink(pty::ptsname_r(&master).unwrap(), path).unwrap();
    std::os::fd::OwnedFd::from(master).into()
}

fn read_exactly(mut terminal: &File, length: usize) -> Vec<u8> {
    let (mut stream, started) = (vec![0; length], Instant::now());
    for byte in stream.chunks_mut(1) {
        let mut sources = [PollFd::new(terminal.as_fd(), PollFlags::POLLIN)];
        while poll(&mut sources, PollTimeout::from(100u8)) != Ok(1) {
            assert!(started.elapsed() < PATIENCE, "nothing arrived");
        }
        terminal.read_exact(byte).unwrap();
    }
    stream
}

#[test]
fn a_tty_is_framed_and_is_a_fault_while_it_is_away() {
    let tty = |number: u16, keys: &str| {
        let port =
            format!("[[port]]\n name = 'line{number}'\n media = 'ppp'\n tty = 'tty{number}'");
        format!("{port}\n{keys}{}", pseudowire(number, "hdlc"))
    };
    let udp = |number| udp_port(number, "ppp") + &pseudowire(number, "hdlc");
    let mut duo = Duo::routed();
    start(&mut duo, [tty(0, "speed = 9600") + &tty(1, "fcs = 32"), udp(0) + &udp(1)]);
    for (number, frame, framed) in [
        (0, "ff03c02101010004", "7e ff 7d23 c021 7d21 7d21 7d20 7d24 d1b5 7e"),
        (1, "313233343536373839", "7e 313233343536373839 2639f4cb 7e"),
    ] {
        let (name, path) = (format!("pw{number}"), duo.west.path(&format!("tty{number}")));
        let (far, frame, framed) = (Customer::of(&duo.east, number), bytes(frame), bytes(framed));
        for round in 1..=2 {
            duo.west.down(&name, "its tty");
            duo.east.down(&name, "attachment circuit");
            let mut terminal = plug_in(&path);
            duo.up(&name);
            terminal.write_all(&bytes("7e ff03c02141414141 7e ff03 7d7e")).unwrap();
            terminal.write_all(&[0x41; 30_000]).unwrap();
            terminal.write_all(&framed).unwrap();
            assert_eq!(far.receive(), frame);
            far.send(&frame);
            assert_eq!(read_exactly(&terminal, framed.len()), framed);
            let drops = json!({"bad_fcs": round, "aborted_frame": round, "oversize": round});
            duo.west.expect(&format!("ports line{number}"), "drops", drops);
            let speed = termios::cfgetospeed(&termios::tcgetattr(&terminal).unwrap());
            assert_eq!(speed == termios::BaudRate::B9600, number == 0);
            // The path goes first, since another test may be given this terminal's number.
            std::fs::remove_file(&path).unwrap();
        }
    }
}
