use super::*;
use crate::{
    settings::Settings,
    tests::{EAST, WEST, bytes, settings},
};

const PEER: LsrId = LsrId::new(EAST);

fn host(number: u32) -> Ipv4Net {
    Ipv4Addr::from(0x0a00_0000 + number).into()
}

#[test]
fn prefixes_leave_the_labels_that_pseudowires_need() {
    let now = Instant::now();
    let label_range = [100, 199].map(Label::from_low_bits);
    let mut wanted: BTreeMap<_, _> = (0..500).map(|n| (host(n), PrefixRole::Transit)).collect();
    wanted.insert("9.0.0.0/8".parse().unwrap(), PrefixRole::Transit);
    for (pseudowires, taken, share) in [(0, 0, 75), (40, 0, 50), (100, 0, 0), (10, 70, 20)] {
        let mut pool = Labels::new(&Settings { label_range, ..settings(WEST) });
        for _ in 0..taken {
            let label = pool.allocate(now).unwrap();
            pool.free(label, now);
        }
        let mut prefixes = Prefixes::new(false);
        prefixes.set_prefixes(&wanted);
        prefixes.share_labels(&mut pool, pseudowires, usize::MAX, now);
        assert_eq!(prefixes.transit_labels().count(), share);
        assert!(prefixes.transit_labels().all(|(prefix, _)| prefix.prefix_len() == 32));

        prefixes.share_labels(&mut pool, 90, usize::MAX, now);
        assert_eq!(prefixes.transit_labels().count(), share.min(10), "they give labels back");
    }
}

#[test]
fn routes_that_come_and_go_do_not_use_up_the_labels() {
    let now = Instant::now();
    let label_range = [100, 199].map(Label::from_low_bits);
    let mut pool = Labels::new(&Settings { label_range, ..settings(WEST) });
    let mut prefixes = Prefixes::new(false);
    for number in 0..500 {
        prefixes.set_prefixes(&[(host(number), PrefixRole::Transit)].into());
        prefixes.share_labels(&mut pool, 0, usize::MAX, now);
        while prefixes.next_announcement(&mut pool, now).is_some() {}
    }
    assert_eq!(pool.count_free(100, now), 25);
}

#[test]
fn at_the_limit_the_labels_that_tunnels_use_are_kept_or_asked_for_again() {
    let (now, mut budget) = (Instant::now(), Budget::UNLIMITED);
    let (mut prefixes, mut outbox) = (Prefixes::new(false), Outbox::new(LsrId::new(WEST)));
    let (known, later, label) = (host(300_000), host(300_001), Label::constant::<99>());
    prefixes.add_tunnel(PeerAddress::new(known.addr()));
    prefixes.open(PEER, &mut outbox, now, now);
    for prefix in (0..250_000).map(host).chain([known, later]) {
        let message =
            Message { id: 9, body: label_message(Verb::Mapping, prefix, Some(label), None) };
        prefixes.on_message(PEER, &message, &mut outbox, &mut budget).unwrap();
    }
    assert_eq!([known, later].map(|prefix| prefixes.label_from(PEER, prefix)), [Some(label), None]);
    let release = "01000008 020001200a0493e1 0200000400000063 8300000a 0000000e 00000009 0400";
    assert_eq!(outbox.take()[10..], bytes(&format!("04030026 00000001 {release}")));

    prefixes.add_tunnel(PeerAddress::new(later.addr()));
    prefixes.work(PEER, &mut outbox, &mut budget);
    assert_eq!(outbox.take()[10..], bytes("04010010 00000002 01000008 020001200a0493e1"));
}
