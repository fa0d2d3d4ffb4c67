//! HDLC, PPP and Frame Relay pseudowires.

use spanwire_forward::*;
use spanwire_model::{DropReason::*, PseudowireType::*, *};

use crate::rig::*;

pub(crate) fn dlci(number: u32) -> Circuit {
    Circuit::Dlci(Dlci::new(number).unwrap())
}

/// The customer's `frame` becomes `packet` after the label, and the reverse.
#[track_caller]
pub(crate) fn assert_both_ways(rig: &mut Rig, frame: &str, packet: &str) {
    assert_eq!(rig.receive(CUSTOMER, frame), sent(CORE, &format!("{OUT} 000c81ff {packet}")));
    assert_eq!(rig.receive(CORE, &format!("{IN} 000641ff {packet}")), sent(CUSTOMER, frame));
}

#[test]
fn each_type_has_its_known_bytes() {
    for (kind, circuit, header, carried) in [
        (Hdlc, Circuit::Port, "0f000800", "00240001 0f000800"),
        (Ppp, Circuit::Port, "ff030021", "00220001 0021"),
        (FrameRelayPort, Circuit::Port, "1841 03cc", "00240001 1841 03cc"),
        (FrameRelay, dlci(100), "184b 03cc", "0a220001 03cc"),
        (FrameRelayMartini, dlci(100), "184b 03cc", "06220001 03cc"),
    ] {
        let mut rig = Rig::with(PseudowireSpec { sequencing: true, ..spec(kind, circuit) });
        assert_both_ways(&mut rig, &format!("{header} {PING}"), &format!("{carried} {PING}"));
    }
    for (kind, header, carried) in [
        (Hdlc, "0f000800", "0f000800"),
        (Ppp, "ff030021", "0021"),
        (FrameRelayPort, "184103cc", "184103cc"),
    ] {
        let mut rig =
            Rig::with(PseudowireSpec { control_word: false, ..spec(kind, Circuit::Port) });
        assert_both_ways(&mut rig, &format!("{header} {PING}"), &format!("{carried} {PING}"));
    }
}

#[test]
fn ppp_keeps_a_compressed_protocol_and_regains_its_address() {
    let mut rig = Rig::with(spec(Ppp, Circuit::Port));
    assert_eq!(
        rig.receive(CUSTOMER, "21 45"),
        sent(CORE, &format!("{OUT} 000c81ff 00060000 2145"))
    );
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 000641ff 00060000 2145")),
        sent(CUSTOMER, "ff03 2145")
    );
}

#[test]
fn each_frame_relay_flag_has_its_place_in_each_type() {
    // FECN, BECN, DE and C/R, on a payload in Cisco's encapsulation.
    for (address, standard, martini) in
        [("1849", "08", "04"), ("1845", "04", "08"), ("1843", "02", "02"), ("1a41", "01", "01")]
    {
        for (kind, flags) in [(FrameRelay, standard), (FrameRelayMartini, martini)] {
            let mut rig = Rig::with(spec(kind, dlci(100)));
            assert_both_ways(&mut rig, &format!("{address} 0800"), &format!("{flags}060000 0800"));
        }
    }
}

#[test]
fn four_byte_addresses_are_used_where_needed_or_asked_for() {
    let mut rig = Rig::with(spec(FrameRelay, dlci(0x7f_ffff)));
    assert_both_ways(&mut rig, "fcf8fefd 03cc", "08060000 03cc");
    let mut rig = Rig::customised(Media::FrameRelay, |port| port.long_addresses = true);
    rig.set(spec(FrameRelay, dlci(100)));
    assert_both_ways(&mut rig, "00000291 03cc", "00060000 03cc");
}

#[test]
fn every_size_comes_out_exact_across_a_core_that_pads() {
    for (kind, circuit, header, most) in [
        (Hdlc, Circuit::Port, "", 1504),
        (Ppp, Circuit::Port, "ff03", 1502),
        (FrameRelayPort, Circuit::Port, "1841", 1510),
        (FrameRelay, dlci(100), "1841", 1508),
        (FrameRelayMartini, dlci(100), "1841", 1508),
    ] {
        let mut rig = Rig::with(spec(kind, circuit));
        for size in (1..130).chain([most]) {
            let frame = format!("{header}{}", "a5".repeat(size));
            let [Outcome::Sent(CORE, packet)] = &rig.receive(CUSTOMER, &frame)[..] else {
                panic!("{kind} does not take {size} bytes");
            };
            let padded = format!("{IN} 000641ff {:0<84}", &packet[36..]);
            assert_eq!(rig.receive(CORE, &padded), sent(CUSTOMER, &frame), "{kind}");
        }
        let frame = format!("{header}{}", "a5".repeat(most + 1));
        assert_eq!(rig.receive(CUSTOMER, &frame), dropped(Oversize), "{kind}");
    }
}

#[test]
fn a_length_of_zero_is_taken_and_an_impossible_one_is_not() {
    let mut rig = Rig::with(spec(FrameRelay, dlci(100)));
    let mut from_core = |rest: &str| rig.receive(CORE, &format!("{IN} 000641ff {rest}"));
    assert_eq!(from_core("00000000 03cc"), sent(CUSTOMER, "1841 03cc"));
    for (rest, reason) in [
        ("00030000 03cc", BadLength),
        ("00070000 03cc", BadLength),
        ("00040000 03cc", Truncated),
        ("0000", Truncated),
        ("00400000 03cc", Fragment),
    ] {
        assert_eq!(from_core(rest), dropped(reason), "{rest}");
    }
}

#[test]
fn bad_addresses_and_unknown_dlcis_are_dropped_and_lmi_stays_here() {
    let mut rig = Rig::with(spec(FrameRelay, dlci(100)));
    for (frame, reason) in [
        ("18", Truncated),
        ("1841", Truncated),
        ("1941 03cc", BadAddress),
        ("18400000 03cc", BadAddress),
        ("1851 03cc", NoPseudowire),
    ] {
        assert_eq!(rig.receive(CUSTOMER, frame), dropped(reason), "{frame}");
    }
    for lmi in ["0001030800", "fcf1030900"] {
        assert_eq!(rig.receive(CUSTOMER, lmi), [Outcome::Punted(Punt::Line, lmi.into())]);
    }
}

#[test]
fn a_port_pseudowire_carries_lmi_but_not_another_pseudowires_dlci() {
    let mut rig = Rig::with(spec(FrameRelayPort, Circuit::Port));
    let other = PseudowireSpec { local_label: Some(label(101)), ..spec(FrameRelay, dlci(100)) };
    rig.tables.set_pseudowire(&name("other"), other).unwrap();
    assert_both_ways(&mut rig, "0001030800", "00090000 0001030800");
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 000641ff 00000000 184103cc")),
        dropped(ForeignCircuit)
    );
}
