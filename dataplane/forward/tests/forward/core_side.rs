//! Tunnels, transit and the way to the kernel.

use proptest::prelude::*;
use spanwire_forward::*;
use spanwire_model::{DropReason::*, PseudowireType::Ethernet, *};

use crate::rig::*;

const FRAME: &str = "020000000022 020000000011 0800";
const IP_IN: &str = "020000000001 020000000002 0800";
const IP_OUT: &str = "020000000002 020000000001 0800";

fn rig() -> Rig {
    Rig::with(spec(Ethernet, Circuit::Port))
}

fn to_host(text: &str) -> Vec<Outcome> {
    vec![Outcome::Punted(Punt::Host, hex::encode(bytes(text)))]
}

#[test]
fn explicit_null_and_our_own_tunnel_labels_are_popped() {
    let mut rig = rig();
    rig.tables.set_label(label(18), LabelAction::Pop).unwrap();
    for above in ["000000fe", "000020fe", "000120fe", "000120fe 000000fe"] {
        let packet = format!("{IN} {above} 000641ff 00000000 {FRAME}");
        assert_eq!(rig.receive(CORE, &packet), sent(CUSTOMER, FRAME));
    }
    let endless = format!("{IN} {} 000641ff 00000000 {FRAME}", "000000fe".repeat(17));
    assert_eq!(rig.receive(CORE, &endless), dropped(BadLabelStack));
    assert_eq!(
        rig.receive(CORE, &format!("{IN} 000001ff {PING}")),
        to_host(&format!("{IP_IN} {PING}"))
    );
}

#[test]
fn a_core_port_in_a_vlan_tags_and_untags() {
    let mut rig = rig();
    let hop = NextHop { vlan: VlanId::new(10).ok(), ..hop(TAGGED_CORE) };
    rig.tables
        .set_tunnel(PEER, TunnelSpec { carrier: Carrier::Mpls, paths: vec![(hop, vec![])] })
        .unwrap();
    let urgent = "020000000022 020000000011 8100e001 0800";
    let expected = format!("020000000002 020000000001 8100e00a 8847 000c8fff 00000000 {urgent}");
    assert_eq!(rig.receive(CUSTOMER, urgent), sent(TAGGED_CORE, &expected));

    let arriving =
        |tag: &str| format!("020000000001 020000000002 {tag} 8847 000641ff 00000000 {FRAME}");
    assert_eq!(rig.receive(TAGGED_CORE, &arriving("8100000a")), sent(CUSTOMER, FRAME));
    assert_eq!(rig.receive(TAGGED_CORE, &arriving("8100000b")), dropped(NotForThisRouter));
    assert_eq!(rig.receive(TAGGED_CORE, &arriving("")), dropped(NotForThisRouter));
    assert_eq!(rig.receive(CORE, &arriving("8100000b")), sent(CUSTOMER, FRAME));

    let arp = |tag: &str| format!("ffffffffffff 020000000002 {tag} 0806 0001");
    assert_eq!(rig.receive(TAGGED_CORE, &arp("8100000a")), to_host(&arp("")));
    assert_eq!(rig.receive(CORE, &arp("")), [], "the kernel reads an interface itself");
    rig.forwarders[0].originate(TAGGED_CORE, Frame::new(&bytes(&arp(""))), &mut rig.output);
    assert_eq!(rig.output.outcomes, sent(TAGGED_CORE, &arp("8100c00a")));
}

#[test]
fn transit_swaps_and_pops_with_the_right_time_to_live() {
    let mut rig = rig();
    let onward =
        [Onward::Label(label(0x300)), Onward::Label(Label::IMPLICIT_NULL), Onward::Unlabelled];
    for (incoming, onward) in (0x21..).zip(onward) {
        let action = LabelAction::Transit(vec![(hop(OTHER_CORE), onward)]);
        rig.tables.set_label(label(incoming), action).unwrap();
    }
    let ping_with_9_hops = PING.replace("4001f6dc", "09012ddd");
    for (arriving, expected) in [
        (
            "00021a0a 000641ff 99".to_owned(),
            sent(OTHER_CORE, &format!("{OUT} 00300a09 000641ff 99")),
        ),
        ("0002200a 000641ff 99".to_owned(), sent(OTHER_CORE, &format!("{OUT} 00064109 99"))),
        ("0002200a 00064101 99".to_owned(), sent(OTHER_CORE, &format!("{OUT} 00064101 99"))),
        (format!("0002210a {PING}"), sent(OTHER_CORE, &format!("{IP_OUT} {ping_with_9_hops}"))),
        (format!("000231ff {PING}"), sent(OTHER_CORE, &format!("{IP_OUT} {PING}"))),
        ("000230ff 000641ff 99".to_owned(), dropped(NoTunnel)),
        ("00021001 000641ff 99".to_owned(), dropped(TtlExpired)),
    ] {
        assert_eq!(rig.receive(CORE, &format!("{IN} {arriving}")), expected, "{arriving}");
    }
    assert_eq!(rig.tables.transit_packets(label(0x22)), Some(3));
}

#[test]
fn transit_spreads_pseudowires_but_splits_none() {
    let mut rig = rig();
    let hops = [CORE, OTHER_CORE].map(|port| (hop(port), Onward::Label(label(16))));
    rig.tables.set_label(label(0x21), LabelAction::Transit(hops.into())).unwrap();
    let mut port = |inner: u32, payload: &str| match rig
        .receive(CORE, &format!("{IN} 000210ff {inner:05x}1ff {payload}"))[..]
    {
        [Outcome::Sent(port, _)] => port,
        _ => panic!("not sent"),
    };
    assert!((16..48).all(|inner| port(inner, PING) == port(inner, FRAME)));
    assert!((12..=20).contains(&(16..48).filter(|&inner| port(inner, PING) == CORE).count()));
}

#[test]
fn ip_tunnels_are_sent_as_the_rfcs_draw_them_and_taken_from_their_peer_only() {
    let gre = "4500002e 00004000 ff2f f79c c0000201 c0000202 00008847";
    let udp = "45000032 00004000 ff11 f7b6 c0000201 c0000202 c0c8 19eb 001e 0000";
    for (carrier, header) in [(Carrier::Gre, gre), (Carrier::Udp, udp)] {
        let mut rig = rig();
        let reply = header.replace("c0000201 c0000202", "c0000202 c0000201");
        let arriving = |header: &str| format!("{IP_IN} {header} 000641ff 00000000 {FRAME} 0000");
        assert_eq!(rig.receive(CORE, &arriving(&reply)), dropped(UnknownTunnelSource));

        rig.tunnel(carrier, &[]);
        let expected = format!("{IP_OUT} {header} 000c81ff 00000000 {FRAME}");
        assert_eq!(rig.receive(CUSTOMER, FRAME), sent(CORE, &expected));
        assert_eq!(rig.receive(CORE, &arriving(&reply)), sent(CUSTOMER, FRAME));
        for (from, to, reason) in [
            ("c0000202", "c0000203", UnknownTunnelSource),
            ("00004000", "00002000", Fragment),
            ("00004000", "00014000", BadTunnelHeader),
            ("450000", "450001", Truncated),
        ] {
            assert_eq!(rig.receive(CORE, &arriving(&reply.replace(from, to))), dropped(reason));
        }
        let for_kernel = arriving(&reply).replace("000641ff 00", "000001ff 45");
        assert_eq!(rig.receive(CORE, &for_kernel), dropped(BadLabelStack));
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_packet_has_at_most_one_outcome(
        cases in prop::collection::vec((0..3usize, 0..60usize, 0..60usize, any::<u8>()), 200),
    ) {
        let mut rig = rig();
        rig.tunnel(Carrier::Udp, &[]);
        let transit = LabelAction::Transit(vec![(hop(OTHER_CORE), Onward::Label(Label::IMPLICIT_NULL))]);
        rig.tables.set_label(label(0x21), transit).unwrap();
        let tunnel = "45000032 00004000 ff11 f7b6 c0000202 c0000201 c0c8 19eb 001e 0000";
        let packets = [
            format!("{IN} 000000ff 000641ff 00000000 {FRAME} {PING}"),
            format!("{IN} 000211ff {PING} {PING}"),
            format!("{IP_IN} {tunnel} 000641ff 00000000 {FRAME}"),
        ];
        for (which, place, cut, byte) in cases {
            let mut packet = bytes(&packets[which]);
            packet[place] = byte;
            packet.truncate(packet.len() - cut);
            prop_assert!(rig.receive_on(0, CORE, &packet).len() <= 1);
            prop_assert_eq!(rig.receive_on(0, TAGGED_CORE, &packet).len(), 1);
        }
    }
}
