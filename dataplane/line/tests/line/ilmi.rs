//! ILMI. The messages are encoded here by hand, and not by the codec under test.

use proptest::prelude::*;
use spanwire_forward::cell::{Header, open_pdu, pdu_length, seal_pdu};
use spanwire_line::{FarEnd, Fault};
use spanwire_model::{DropReason, TypeOptions};

use crate::{oam::channel, rig::*};

const ATM_FORUM: &str = "2b060104018261";
const NULL: &str = "0500";

fn element(tag: u8, content: &str) -> String {
    let content = content.replace(' ', "");
    match content.len() / 2 {
        length @ ..128 => format!("{tag:02x}{length:02x}{content}"),
        length => format!("{tag:02x}81{length:02x}{content}"),
    }
}

/// A column of the row for channel 1/`vci`.
fn binding(column: u8, vci: u8, value: &str) -> String {
    element(
        0x30,
        &(element(6, &format!("{ATM_FORUM} 02050101 {column:02x} 0001{vci:02x}")) + value),
    )
}

fn message(tag: u8, head: &str, bindings: &str) -> String {
    let pdu = element(tag, &format!("{head}{}", element(0x30, bindings)));
    element(0x30, &format!("020100 0404494c4d49 {pdu}"))
}

fn get(binding: &str) -> String {
    message(0xa0, "020101 020100 020100", binding)
}

fn response(binding: &str) -> String {
    message(0xa2, "020101 020100 020100", binding)
}

fn no_such_name(binding: &str) -> String {
    message(0xa2, "020101 020102 020101", binding)
}

/// That channel 1/100 has this status.
fn trap(status: u8) -> String {
    let row = [(1, 0), (3, 100), (2, 1), (4, status)];
    let row = row.map(|(column, value)| binding(column, 100, &format!("0201{value:02x}")));
    message(0xa4, &format!("0607{ATM_FORUM} 400400000000 020106 020102 430100"), &row.concat())
}

fn tell(rig: &mut Rig, message: &[u8]) -> Result<Vec<String>, DropReason> {
    let mut pdu = message.to_vec();
    pdu.resize(pdu_length(message.len()), 0);
    seal_pdu(&mut pdu, message.len(), 0).unwrap();
    for (number, part) in (1..).zip(pdu.chunks(48)) {
        let header = Header(if number * 48 == pdu.len() { 0x102 } else { 0x100 });
        rig.line.receive(rig.now, &[&header.encode(), part].concat())?;
    }
    Ok(messages(rig.output()))
}

fn messages(cells: Vec<String>) -> Vec<String> {
    let message = |cells: &[String]| {
        let pdu: Vec<_> = cells.iter().flat_map(|cell| bytes(&cell[10..])).collect();
        hex::encode(&pdu[..open_pdu(&pdu, true).unwrap().0])
    };
    assert!(cells.iter().all(|cell| cell.starts_with("0000010")));
    cells.split_inclusive(|cell| cell.starts_with("00000102")).map(message).collect()
}

fn with_channel() -> Rig {
    let mut rig = Rig::new("atm", "ilmi = true");
    rig.set(channel(100), TypeOptions::None, FarEnd::Up);
    assert_eq!(messages(rig.output()), [trap(2)]);
    rig
}

#[test]
fn a_pseudowire_that_goes_down_is_trapped_and_leaves_the_table() {
    let (mut rig, asked) = (with_channel(), binding(4, 100, NULL));
    assert_eq!(
        tell(&mut rig, &bytes(&get(&asked))),
        Ok(vec![response(&binding(4, 100, "020102"))])
    );
    rig.set(channel(100), TypeOptions::None, FarEnd::Down);
    assert_eq!(messages(rig.output()), [trap(3)]);
    assert_eq!(tell(&mut rig, &bytes(&get(&asked))), Ok(vec![no_such_name(&asked)]));
}

#[test]
fn the_table_is_walked_by_columns_and_cannot_be_set() {
    let mut rig = with_channel();
    rig.set(channel(101), TypeOptions::None, FarEnd::Down);
    rig.set(channel(102), TypeOptions::None, FarEnd::Up);
    rig.output();
    for ((column, vci), next) in
        [((3, 100), binding(3, 102, "020166")), ((3, 102), binding(4, 100, "020102"))]
    {
        let request = message(0xa1, "020101 020100 020100", &binding(column, vci, NULL));
        assert_eq!(tell(&mut rig, &bytes(&request)), Ok(vec![response(&next)]));
    }
    let value = binding(4, 100, "020103");
    let set = message(0xa3, "020101 020100 020100", &value);
    assert_eq!(tell(&mut rig, &bytes(&set)), Ok(vec![no_such_name(&value)]));
}

#[test]
fn the_switch_deletes_and_restores_a_channel_by_trap_or_when_polled() {
    let (mut rig, asked) = (with_channel(), binding(4, 100, NULL));
    assert_eq!(messages(rig.wait(50)), [get(&asked)]);
    for (told, deleted) in [
        (no_such_name(&asked), true),
        (response(&binding(4, 100, "020102")), false),
        (trap(3), true),
        (trap(4), false),
    ] {
        assert_eq!(tell(&mut rig, &bytes(&told)), Ok(vec![]));
        assert_eq!(rig.faults(), [(channel(100), Fault::DeletedByIlmi)][..deleted.into()]);
    }
}

#[test]
fn a_switch_that_repeats_our_own_report_is_not_at_fault() {
    let mut rig = with_channel();
    rig.set(channel(100), TypeOptions::None, FarEnd::Down);
    tell(&mut rig, &bytes(&trap(3))).unwrap();
    assert_eq!(rig.faults(), []);
    tell(&mut rig, &bytes(&trap(5))).unwrap();
    assert_eq!(rig.faults(), [(channel(100), Fault::DeletedByIlmi)]);
}

#[test]
fn another_community_and_an_endless_message_are_refused() {
    let mut rig = with_channel();
    let foreign = trap(3).replace("494c4d49", "494c4d4a");
    assert_eq!(tell(&mut rig, &bytes(&foreign)), Err(DropReason::BadLineMessage));
    assert_eq!(tell(&mut rig, &[0x30; 60_000]), Err(DropReason::BadAal5Length));
    assert_eq!(rig.faults(), []);
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_refused_message_changes_nothing(
        noise in prop::collection::vec(
            damaged(&[&trap(3), &get(&binding(4, 100, NULL)), &message(0xa1, "020101 020100 020100", &binding(1, 1, NULL))]),
            12,
        ),
    ) {
        let mut rig = with_channel();
        for message in noise {
            let before = rig.faults();
            if tell(&mut rig, &message).is_err() {
                prop_assert_eq!((rig.faults(), rig.output()), (before, vec![]));
            }
        }
    }
}
