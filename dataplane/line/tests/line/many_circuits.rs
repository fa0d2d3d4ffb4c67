//! Pacing for thousands of circuits, and bounds under floods.

use std::{collections::BTreeMap, time::Duration};

use spanwire_forward::cell::{Header, seal_oam};
use spanwire_line::FarEnd;
use spanwire_model::{DropReason::*, *};

use crate::{oam::channel, rig::*};

const CHANNELS: u16 = 4000;
const TICK: Duration = Duration::from_millis(50);

fn with_channels(keys: &str, options: AtmOptions, far_ends: &[FarEnd]) -> Rig {
    let mut rig = Rig::new("atm", keys);
    for &far_end in far_ends {
        for vci in 32..32 + CHANNELS {
            rig.set(channel(vci), TypeOptions::Atm(options), far_end);
        }
    }
    rig
}

fn emulation() -> AtmOptions {
    AtmOptions { oam: Oam::Emulate, ..Default::default() }
}

fn tick(rig: &mut Rig) -> Vec<Vec<u8>> {
    rig.now += TICK;
    rig.line.advance(rig.now);
    rig.line.take_output()
}

fn loopback_request(vci: u16) -> Vec<u8> {
    let mut payload = [0x6a; 48];
    payload[..2].copy_from_slice(&[0x18, 1]);
    seal_oam(&mut payload);
    [&Header(Header::of(channel(vci)).0 | Header::END_TO_END_F5).encode()[..], &payload].concat()
}

#[test]
fn each_circuit_gets_its_cell_every_second_and_no_tick_has_them_all() {
    let every_second = Few::new(1u8).ok().zip(Few::new(10u8).ok());
    for (options, far_ends, function) in [
        (AtmOptions::default(), &[FarEnd::Up, FarEnd::Down][..], 0x10),
        (emulation(), &[FarEnd::Up, FarEnd::NotReceiving], 0x11),
        (AtmOptions { loopback: every_second, ..emulation() }, &[FarEnd::Up], 0x18),
    ] {
        let mut rig = with_channels("", options, far_ends);
        let mut ticks = BTreeMap::<_, Vec<u32>>::new();
        for number in 1..=80 {
            let cells = tick(&mut rig);
            assert!(cells.len() <= 250, "{} at once", cells.len());
            for cell in cells {
                assert_eq!(cell[5], function);
                ticks.entry(cell[..4].to_vec()).or_default().push(number);
            }
        }
        assert_eq!(ticks.len(), usize::from(CHANNELS));
        for seen in ticks.values() {
            let gaps = seen.windows(2).map(|pair| pair[1] - pair[0]);
            assert!(seen[0] <= 16 && seen.len() >= 4, "{seen:?}");
            assert!(gaps.into_iter().all(|gap| (18..=22).contains(&gap)), "{seen:?}");
        }
    }
}

#[test]
fn traps_are_spread_out_and_every_circuit_gets_one() {
    let mut rig = with_channels("ilmi = true", AtmOptions::default(), &[FarEnd::Up]);
    let mut traps = 0;
    for _ in 0..130 {
        let cells = tick(&mut rig);
        assert!(cells.len() <= 256, "{} at once", cells.len());
        let messages = cells.split_inclusive(|cell| cell[3] & 2 != 0);
        traps += messages.filter(|cells| cells[0][5..20].contains(&0xa4)).count();
    }
    assert_eq!(traps, usize::from(CHANNELS));
}

#[test]
fn alarms_wait_for_a_port_that_takes_none() {
    let mut rig = with_channels("", AtmOptions::default(), &[FarEnd::Up, FarEnd::Down]);
    assert_eq!(rig.wait(600).len(), usize::from(CHANNELS));
    assert!(!tick(&mut rig).is_empty());
}

#[test]
fn a_flood_of_loopbacks_leaves_other_circuits_their_answers() {
    let mut rig = with_channels("", emulation(), &[FarEnd::Up]);
    let mut ask = |vci| rig.line.receive(Duration::ZERO, &loopback_request(vci));
    let answered = (32..64).flat_map(|vci| [vci; 100]).filter(|&vci| ask(vci).is_ok()).count();
    assert_eq!((answered, ask(32), ask(99)), (1024 + 16, Err(TransmitQueueFull), Ok(())));
    assert_eq!(
        (rig.output().len(), rig.line.receive(rig.now, &loopback_request(32))),
        (1041, Ok(()))
    );
}

#[test]
fn a_flood_of_inverse_arp_leaves_lmi_its_answers() {
    let mut rig = Rig::new("frame-relay", "");
    rig.set(dlci(100), customers(None, None), FarEnd::Up);
    let request = bytes("1841 0300800000000806 000f08000204 0008 0000 c0000201 1841 00000000");
    let answered = (0..1000).filter(|_| rig.line.receive(rig.now, &request).is_ok()).count();
    let enquiry = bytes("0001030800 75 95 010100 03020100");
    let polls = (0..1000).filter(|_| rig.line.receive(rig.now, &enquiry).is_ok()).count();
    assert_eq!((answered, polls, rig.output().len()), (64, 64, 128));
}

#[test]
fn ppp_rejects_within_the_mtu_and_still_answers_echoes_under_a_flood() {
    let mut rig = Rig::new("ppp", "");
    rig.line.set_mtu(100);
    rig.set(Circuit::Port, customers(None, None), FarEnd::Up);
    let ours = rig.hear("ff03c021 01010004").unwrap().remove(0);
    rig.answers(&ours.replacen("c02101", "c02102", 1), &[]);
    let stranger = bytes(&format!("ff030207 {}", "00".repeat(96)));
    let refusals = (0..1000).filter(|_| rig.line.receive(rig.now, &stranger) == Err(NotIp)).count();
    let sent = rig.hear("ff03c021 09070008 00000000").unwrap();
    assert_eq!((refusals, sent.len(), sent[0].len() / 2), (64, 65, 100));
    assert!(sent[64].starts_with("ff03c0210a07"));
}
