//! Numbered frames between the two customers, in both directions, on many VLANs.

use std::{
    collections::BTreeMap,
    ops::RangeInclusive,
    sync::{
        Arc, Mutex,
        atomic::{AtomicBool, AtomicU32, Ordering::Relaxed},
    },
    thread::{self, JoinHandle},
    time::{Duration, Instant},
};

use crate::{Duo, Wire, until};

const MACS: [u8; 12] = [2, 0, 0, 0, 0, 0x22, 2, 0, 0, 0, 0, 0x11];
const ETHERTYPE: [u8; 2] = [0x88, 0xb5];

static RUNS: AtomicU32 = AtomicU32::new(0);

/// What became of the frames. Only misdelivery is counted on VLANs that a test disturbs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub sent: u64,
    pub lost: u64,
    pub repeated_or_reordered: u64,
    pub misdelivered: u64,
}

impl Tally {
    pub fn is_perfect(self) -> bool {
        self == Self { sent: self.sent, ..Self::default() }
    }
}

/// One direction. Numbers run across all VLANs.
#[derive(Default)]
struct Direction {
    tally: Tally,
    last_sent: u64,
    /// The latest to arrive, on each VLAN and on any.
    latest: BTreeMap<u16, u64>,
    highest: u64,
    /// While a dataplane is away, every VLAN counts as disturbed.
    excused: bool,
}

pub struct Traffic {
    directions: [Arc<Mutex<Direction>>; 2],
    stop: Arc<AtomicBool>,
    threads: Vec<JoinHandle<()>>,
}

impl Traffic {
    /// Sends `rate` frames a second each way, on the VLANs in turn.
    pub fn start(duo: &Duo, steady: &[u16], disturbed: &[u16], rate: u32) -> Self {
        let mut traffic =
            Self { directions: Default::default(), stop: Arc::default(), threads: Vec::new() };
        for (state, (from, to)) in
            traffic.directions.iter().zip([(&duo.west, &duo.east), (&duo.east, &duo.west)])
        {
            let vlans = steady
                .iter()
                .map(|&vlan| (vlan, true))
                .chain(disturbed.iter().map(|&vlan| (vlan, false)));
            let pump = Pump {
                from: from.customer_wire(),
                to: to.customer_wire(),
                run: RUNS.fetch_add(1, Relaxed).to_be_bytes(),
                vlans: vlans.collect(),
                state: state.clone(),
                stop: traffic.stop.clone(),
            };
            traffic.threads.push(thread::spawn(move || pump.run(rate)));
        }
        traffic
    }

    /// Waits until frames that are sent from now on have crossed each of these VLANs both ways.
    #[track_caller]
    pub fn flows(&self, vlans: RangeInclusive<u16>) {
        for direction in &self.directions {
            let mark = direction.lock().unwrap().last_sent;
            let silent = || {
                let latest = &direction.lock().unwrap().latest;
                vlans.clone().find(|vlan| latest.get(vlan).is_none_or(|&number| number <= mark))
            };
            until(silent, Option::is_none);
        }
    }

    /// Frames that are sent during `outage` may be lost, but still not misdelivered.
    pub fn excusing(&self, outage: impl FnOnce()) {
        let excuse = |excused| {
            for direction in &self.directions {
                direction.lock().unwrap().excused = excused;
            }
        };
        excuse(true);
        let started = Instant::now();
        while self.tally().lost > 0 && started.elapsed() < Pump::STRAGGLERS {
            thread::sleep(Pump::ROUND);
        }
        outage();
        excuse(false);
    }

    /// So far. Frames that are on their way count as lost.
    pub fn tally(&self) -> Tally {
        let [west, east] =
            self.directions.each_ref().map(|direction| direction.lock().unwrap().tally);
        Tally {
            sent: west.sent + east.sent,
            lost: west.lost + east.lost,
            repeated_or_reordered: west.repeated_or_reordered + east.repeated_or_reordered,
            misdelivered: west.misdelivered + east.misdelivered,
        }
    }

    pub fn finish(mut self) -> Tally {
        self.stop.store(true, Relaxed);
        self.threads.drain(..).for_each(|thread| thread.join().unwrap());
        self.tally()
    }

    #[track_caller]
    pub fn assert_perfect(self) {
        let tally = self.finish();
        assert!(tally.is_perfect(), "{tally:?}");
    }
}

impl Drop for Traffic {
    fn drop(&mut self) {
        self.stop.store(true, Relaxed);
    }
}

struct Pump {
    from: Wire,
    to: Wire,
    /// Ends every frame, so that stragglers from earlier traffic are not counted.
    run: [u8; 4],
    /// Each with whether it is steady.
    vlans: BTreeMap<u16, bool>,
    state: Arc<Mutex<Direction>>,
    stop: Arc<AtomicBool>,
}

impl Pump {
    const ROUND: Duration = Duration::from_millis(10);
    /// Fewer than a receive ring holds, so that a worker that waits for a busy processor loses none.
    const MOST_ON_THE_WAY: u64 = 400;
    const STRAGGLERS: Duration = Duration::from_secs(10);

    fn run(self, rate: u32) {
        let (mut turns, mut last_batch) = (self.vlans.iter().cycle(), Instant::now());
        while !self.stop.load(Relaxed) {
            thread::sleep(Self::ROUND);
            let mut state = self.state.lock().unwrap();
            self.receive(&mut state);
            let waiting = !state.excused && state.last_sent - state.highest > Self::MOST_ON_THE_WAY;
            if waiting && last_batch.elapsed() < 20 * Self::ROUND {
                continue;
            }
            last_batch = Instant::now();
            for (&vlan, &steady) in turns.by_ref().take(rate.div_ceil(100) as usize) {
                let steady = steady && !state.excused;
                state.last_sent += 1;
                state.tally.sent += u64::from(steady);
                state.tally.lost += u64::from(steady);
                let (vlan, number) = (vlan.to_be_bytes(), state.last_sent.to_be_bytes());
                self.from.send(
                    &[
                        &MACS[..],
                        &[0x81, 0],
                        &vlan,
                        &ETHERTYPE,
                        &vlan,
                        &number,
                        &[u8::from(steady)],
                        &[0; 35],
                        &self.run,
                    ]
                    .concat(),
                );
            }
        }
        let stopped = Instant::now();
        while self.state.lock().unwrap().tally.lost > 0 && stopped.elapsed() < Self::STRAGGLERS {
            thread::sleep(Self::ROUND);
            self.receive(&mut self.state.lock().unwrap());
        }
    }

    fn receive(&self, state: &mut Direction) {
        for frame in self
            .to
            .drain()
            .iter()
            .filter(|frame| frame.starts_with(&MACS) && frame.ends_with(&self.run))
        {
            let word = |at: usize| u16::from_be_bytes([frame[at], frame[at + 1]]);
            let (vlan, number) = (word(14), u64::from_be_bytes(frame[20..28].try_into().unwrap()));
            if word(12) != 0x8100 || frame[16..18] != ETHERTYPE || word(18) != vlan {
                state.tally.misdelivered += 1;
                continue;
            }
            let (steady, latest) = (u64::from(frame[28]), state.latest.entry(vlan).or_default());
            if number > *latest {
                *latest = number;
                state.tally.lost -= steady;
            } else {
                state.tally.repeated_or_reordered += steady;
            }
            state.highest = state.highest.max(number);
        }
    }
}
