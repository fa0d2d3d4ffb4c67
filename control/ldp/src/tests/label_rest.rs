//! Labels across starts. A crash is a new speaker, which is given the last record that was taken.

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use proptest::prelude::*;

use super::{pseudowires::mapping, restarts::init, script::*, *};
use crate::labels::Labels;

const LONG_REST: Duration = Duration::from_secs(300);

fn range(first: u32, last: u32) -> Settings {
    Settings { label_range: [first, last].map(Label::from_low_bits), ..settings(WEST) }
}

/// The record of a speaker that gave label 16 to EAST.
fn left_behind() -> LabelRecord {
    let mut script = Script::new(range(16, 16));
    script.open(INIT);
    assert_heard(script.configure(spec(EAST, 100)), [&mapping(1, 16)]);
    script.speaker.take_label_record().unwrap()
}

#[test]
fn a_label_rests_until_its_peer_has_had_time_to_drop_it() {
    let mut script = Script::new(range(20, 30));
    script.speaker.recall_labels(left_behind());
    script.tick(LONG_REST - Duration::from_secs(1));
    assert!(script.speaker.is_label_signalled(Label::FIRST_UNRESERVED), "even out of the range");
    script.tick(Duration::from_secs(1));
    assert!(!script.speaker.is_label_signalled(Label::FIRST_UNRESERVED));
    assert_eq!(script.speaker.take_label_record().unwrap().spans, []);
    script.tick(LONG_REST);
    assert_eq!(script.speaker.take_label_record(), None);
}

#[test]
fn the_rest_is_short_once_the_peer_has_dropped_it() {
    for (recovering, seconds) in [(false, 30), (true, 300)] {
        let restart_time = Some(Seconds::constant::<120>());
        let mut script = Script::new(Settings { restart_time, ..range(16, 16) });
        script.speaker.recall_labels(left_behind());
        if recovering {
            script.speaker.begin_recovery();
        }
        script.configure(spec(EAST, 100));
        assert_heard(script.open(&init(0)), []);
        assert_heard(script.wait(seconds - 1), []);
        assert_eq!(script.view().obstacle, Some(Obstacle::LabelsExhausted));
        assert_heard(script.wait(1), [&mapping(1, 16)]);
    }
}

#[test]
fn a_prefix_label_is_recorded() {
    let prefixes = BTreeMap::from([("10.0.0.0/8".parse().unwrap(), PrefixRole::Transit)]);
    let mut record = LabelRecord::default();
    for label in [16, 17] {
        let mut speaker = Speaker::new(range(16, 17), Instant::now());
        speaker.recall_labels(record);
        speaker.set_prefixes(&prefixes);
        assert_eq!(speaker.transit_labels().next().unwrap().1.get(), label);
        record = speaker.take_label_record().unwrap();
    }
}

#[test]
fn without_a_record_labels_are_dealt_away_from_where_they_were() {
    let now = Instant::now();
    for (runs, users, free) in
        [(1, 1, 700), (9, 1, 400), (9, 120, 200), (9, 160, 0), (2, 400, 100), (0, 9, 800)]
    {
        let mut labels = Labels::new(&range(1000, 1799));
        labels.recall(labels.presume(runs, users, BTreeSet::from([EAST])), now);
        assert!(!labels.is_signalled(Label::constant::<1000>(), now), "it may be made static");
        assert_eq!(std::iter::from_fn(|| labels.allocate(now)).count(), free);
        assert_eq!(std::iter::from_fn(|| labels.allocate(now + LONG_REST)).count(), 800 - free);
    }
}

#[test]
fn many_labels_need_few_writes() {
    let (mut labels, now) = (Labels::new(&settings(WEST)), Instant::now());
    let mut writes = 0;
    for _ in 0..128_000 {
        labels.allocate(now).unwrap();
        writes += usize::from(labels.take_record(now).is_some());
    }
    assert_eq!(writes, 20, "15 as the reach doubles, and then one for each 16,384");
    let spans = labels.take_record(now + Duration::from_secs(10)).unwrap().spans;
    let runs: Vec<_> = spans.iter().map(|span| (span.first.get(), span.last.get())).collect();
    assert_eq!(runs, [(16, 128_015)]);
}

#[derive(Clone, Debug)]
enum Event {
    Deal(usize),
    Lose(usize),
    MakeStatic(u32),
    Wait(u64),
    /// With whether the dataplane outlived it, and where the range now begins.
    Crash(bool, u32),
}

fn event() -> impl Strategy<Value = Event> {
    prop_oneof![
        (1..60usize).prop_map(Event::Deal),
        (1..40usize).prop_map(Event::Lose),
        (16..300u32).prop_map(Event::MakeStatic),
        (1..200u64).prop_map(Event::Wait),
        (any::<bool>(), 16..60u32).prop_map(|(warm, first)| Event::Crash(warm, first)),
    ]
}

proptest! {
    #![proptest_config(seeded(200))]

    #[test]
    fn no_label_is_dealt_while_a_peer_may_send_under_it(
        events in prop::collection::vec(event(), 0..40)
    ) {
        let (mut labels, mut now) = (Labels::new(&range(16, 215)), Instant::now());
        let mut stored = LabelRecord::default();
        let (mut live, mut fixed): (Vec<Label>, Vec<Label>) = (Vec::new(), Vec::new());
        let mut heard_until: BTreeMap<Label, Instant> = BTreeMap::new();
        labels.note_neighbor(LsrId::new(EAST));
        for (run, event) in (1..).zip(events) {
            match event {
                Event::Deal(count) => {
                    for label in std::iter::from_fn(|| labels.allocate(now)).take(count) {
                        prop_assert!(!live.contains(&label) && !fixed.contains(&label));
                        prop_assert!(heard_until.get(&label).is_none_or(|&until| until <= now));
                        live.push(label);
                    }
                }
                Event::Lose(count) => {
                    for label in live.drain(..count.min(live.len())) {
                        labels.abandon(label, Some(LsrId::new(EAST)), now);
                        heard_until.insert(label, now + LONG_REST);
                    }
                }
                Event::MakeStatic(number) => {
                    let label = Label::from_low_bits(number);
                    let heard = heard_until.get(&label).is_some_and(|&until| until > now);
                    if !labels.is_signalled(label, now) && !fixed.contains(&label) {
                        prop_assert!(!heard && !live.contains(&label));
                        labels.reserve(label, now);
                        fixed.push(label);
                    }
                }
                Event::Wait(seconds) => now += Duration::from_secs(seconds),
                Event::Crash(warm, first) => {
                    labels = Labels::new(&Settings { run, ..range(first, first + 199) });
                    labels.recall(stored.clone(), now);
                    labels.note_neighbor(LsrId::new(EAST));
                    fixed.clear();
                    for label in std::mem::take(&mut live) {
                        heard_until.insert(label, now + LONG_REST);
                        if warm && labels.adopt(label) {
                            live.push(label);
                        }
                    }
                }
            }
            stored = labels.take_record(now).unwrap_or(stored);
        }
        // And none is lost for good.
        let later = now + LONG_REST;
        while labels.allocate(later).is_some() || labels.has_free(later) {}
        let static_in_range = fixed.iter().filter(|&&label| labels.is_in_range(label)).count();
        prop_assert_eq!(labels.live() + static_in_range, 200);
    }
}
