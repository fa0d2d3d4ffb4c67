//! Numbered traffic on 1,000 pseudowires while others come and go, neighbours misbehave and the
//! daemons are killed at random. `scripts/soak` runs it.

#![allow(clippy::unwrap_used)]

mod neighbours;

use std::{
    hash::{BuildHasher, RandomState},
    process::ExitCode,
    thread::sleep,
    time::{Duration, Instant},
};

use neighbours::Neighbours;
use spanwire_tests::*;

const STEADY: u16 = 1000;
/// The pseudowires that come and go, in blocks.
const BLOCKS: u16 = 10;
const BLOCK: u16 = 20;
const FRAMES_PER_SECOND: u32 = 3000;

/// SplitMix64, so that a seed repeats the choices.
struct Dice(u64);

impl Dice {
    fn below(&mut self, limit: u16) -> u16 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        ((mixed ^ mixed >> 31) % u64::from(limit)).try_into().unwrap()
    }
}

fn block(index: u16) -> std::ops::RangeInclusive<u16> {
    STEADY + index * BLOCK + 1..=STEADY + (index + 1) * BLOCK
}

/// Starts making or deleting a block at one end.
fn churn(side: &Side, index: u16, wanted: bool) -> Process {
    let file = format!("block{index}.toml");
    std::fs::write(side.path(&file), side.fill(&Duo::on_vlans(block(index)))).unwrap();
    let names: Vec<_> = block(index).map(|vlan| format!("vlan{vlan}")).collect();
    let delete: Vec<_> =
        std::iter::once("delete").chain(names.iter().map(String::as_str)).collect();
    side.spawn("spanwire", &if wanted { vec!["apply", &file] } else { delete })
}

/// Kills a dataplane, and waits until the next one carries every steady pseudowire.
fn replace_dataplane(side: &mut Side, absence: Duration, traffic: &Traffic) {
    traffic.excusing(|| {
        side.dataplane = None;
        sleep(absence);
        side.start_dataplane();
        side.wait_for_dataplane();
        traffic.flows(1..=STEADY);
        // The frames of the first round may have crossed while labels were still being renewed.
        traffic.flows(1..=STEADY);
    });
}

/// West's control process is killed to the end, so it has no age to compare.
/// Without the packet buffers, whose pages become resident one by one as they are first used.
fn memory(duo: &Duo) -> [u64; 3] {
    [&duo.west.dataplane, &duo.east.dataplane, &duo.east.control]
        .map(|daemon| daemon.as_ref().unwrap().heap_memory() >> 10)
}

fn main() -> ExitCode {
    let numbers: Result<Vec<u64>, _> = std::env::args().skip(1).map(|text| text.parse()).collect();
    let (seconds, seed) = match numbers.as_deref() {
        Ok([]) => (600, None),
        Ok(&[seconds]) => (seconds, None),
        Ok(&[seconds, seed]) => (seconds, Some(seed)),
        _ => {
            eprintln!("usage: scripts/soak [SECONDS [SEED]]");
            return ExitCode::FAILURE;
        }
    };
    let (length, seed) =
        (Duration::from_secs(seconds), seed.unwrap_or(RandomState::new().hash_one(())));
    println!("{STEADY} pseudowires for {seconds} s, seed {seed}");
    let mut duo = Duo::routed();
    let neighbours = Neighbours::start(&duo);
    for side in [&mut duo.west, &mut duo.east] {
        let tables =
            format!("{}{}{}", Duo::PORTS, neighbours::tables(side), Duo::on_vlans(1..=STEADY));
        let tables = side.fill(&tables);
        side.start(&tables);
    }
    duo.all_up();
    let churned: Vec<_> = (0..BLOCKS).flat_map(block).collect();
    let traffic = Traffic::start(&duo, &Vec::from_iter(1..=STEADY), &churned, FRAMES_PER_SECOND);

    let (mut dice, started) = (Dice(seed), Instant::now());
    let (mut changes, mut kills, mut halfway, mut next_report) = (0, 0, None, Duration::ZERO);
    let mut outages = 0;
    while started.elapsed() < length {
        // Early on, so that the dataplanes are old enough halfway to have their memory compared.
        if outages == 0 || (dice.below(8) == 0 && started.elapsed() < length / 3) {
            let side = if dice.below(2) == 0 { &mut duo.west } else { &mut duo.east };
            replace_dataplane(side, Duration::from_millis(dice.below(1000).into()), &traffic);
            outages += 1;
        }
        let (index, wanted) = (dice.below(BLOCKS), dice.below(3) > 0);
        let mut commands = duo.each().map(|side| churn(side, index, wanted));
        // Often in the middle of the change.
        sleep(Duration::from_millis(dice.below(100).into()));
        let victims = [dice.below(8) == 0, dice.below(4) == 0 && started.elapsed() < length / 3];
        for (side, _) in
            [&mut duo.west, &mut duo.east].into_iter().zip(victims).filter(|(_, hit)| *hit)
        {
            side.control = None;
            kills += 1;
        }
        changes += commands.iter_mut().map(Process::wait).filter(|status| status.success()).count();
        sleep(Duration::from_millis(dice.below(1000).into()));
        for side in [&mut duo.west, &mut duo.east] {
            if side.control.is_none() {
                side.start_control();
            }
            side.wait_for_dataplane();
        }
        if started.elapsed() >= length / 2 {
            halfway.get_or_insert_with(|| memory(&duo));
        }
        if started.elapsed() >= next_report {
            next_report += Duration::from_secs(30);
            println!(
                "{:4} s: {} frames, {changes} changes, {kills} kills, {:?} KiB",
                started.elapsed().as_secs(),
                traffic.tally().sent,
                memory(&duo)
            );
        }
    }
    let (halfway, end) = (halfway.unwrap_or_else(|| memory(&duo)), memory(&duo));

    for index in 0..BLOCKS {
        duo.each().into_iter().for_each(|side| assert!(churn(side, index, true).wait().success()));
    }
    duo.all_up();
    traffic.flows(1..=STEADY + BLOCKS * BLOCK);
    let (tally, seen) = (traffic.finish(), neighbours.finish());
    println!(
        "{changes} changes of {BLOCK} pseudowires, {kills} kills of control processes, {outages} of dataplanes"
    );
    println!("{tally:?}\n{seen:?}");
    for ((name, before), after) in
        ["west dataplane", "east dataplane", "east control"].iter().zip(halfway).zip(end)
    {
        println!("{name}: {before} KiB halfway, {after} KiB at the end");
    }
    let flat = halfway.iter().zip(end).all(|(before, after)| after <= before + 2048);
    assert!(seen.intruded + seen.overheard == 0, "frames reached a foreign circuit");
    assert!(seen.carried > 0 && seen.flooded > 0, "the neighbours did not take part");
    assert!(tally.is_perfect(), "untouched pseudowires were disturbed");
    assert!(flat, "memory grew by more than 2 MiB");
    println!("passed");
    ExitCode::SUCCESS
}
