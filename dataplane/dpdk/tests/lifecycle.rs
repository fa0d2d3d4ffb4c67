//! Real devices are reset under a running worker, and closed and opened again.
//!
//! DPDK must start before any other thread, so this has no test harness.

#![allow(clippy::unwrap_used)]

use std::{
    path::Path,
    sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst},
    thread,
};

use arrayvec::ArrayVec;
use spanwire_dpdk::{Device, Eal, EalOptions, Mbuf, Pool, Setup};

const BUFFERS: u32 = 1024;

fn main() {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let cores = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:")).unwrap();
    let eal = Eal::init(&EalOptions {
        main_core: cores.trim().split([',', '-']).next().unwrap().parse().unwrap(),
        hugepages: false,
        megabytes: 64,
        pci_devices: Vec::new(),
        run_dir: Path::new(env!("CARGO_TARGET_TMPDIR")),
    })
    .unwrap();
    let pool = Pool::new(&eal, BUFFERS, 2048, None).unwrap();
    a_worker_is_kept_out_during_a_reset_and_goes_on_after_it(&eal, pool);
    what_is_closed_or_fails_to_start_can_be_opened_again(&eal, pool);
    assert_eq!(pool.available(), BUFFERS);
}

fn setup() -> Setup {
    let mut setup = Setup::default();
    setup.rx_queues = 1;
    setup.tx_queues = 1;
    setup.descriptors = 64;
    setup.mtu = 1500;
    setup
}

fn start(device: &mut Device, pool: Pool) {
    device.configure(&setup(), pool).unwrap();
    device.start().unwrap();
}

fn a_worker_is_kept_out_during_a_reset_and_goes_on_after_it(eal: &Eal, pool: Pool) {
    let mut device = Device::open(eal, "net_null0").unwrap();
    start(&mut device, pool);
    let (mut receivers, mut transmitters) = device.take_queues();
    assert!(device.take_queues().0.is_empty(), "a queue has one owner");
    let (rounds, frames, done) = (AtomicUsize::new(0), AtomicUsize::new(0), AtomicBool::new(false));
    let frames_in_two_rounds = || {
        let (round, before) = (rounds.load(SeqCst), frames.load(SeqCst));
        while rounds.load(SeqCst) < round + 2 {
            thread::yield_now();
        }
        frames.load(SeqCst) - before
    };
    let mut seen = Vec::new();
    thread::scope(|scope| {
        scope.spawn(|| {
            let mut burst: ArrayVec<Mbuf, 32> = ArrayVec::new();
            while !done.load(SeqCst) {
                receivers[0].receive(&mut burst);
                frames.fetch_add(burst.len(), SeqCst);
                transmitters[0].transmit(&mut burst);
                burst.clear();
                rounds.fetch_add(1, SeqCst);
                thread::yield_now();
            }
        });
        for _ in 0..10 {
            // It fails while the worker has lost its core inside the driver.
            while device.reset().is_err() {}
            frames_in_two_rounds();
            let stopped = frames_in_two_rounds();
            start(&mut device, pool);
            seen.push((stopped, frames_in_two_rounds() > 0));
        }
        done.store(true, SeqCst);
    });
    assert_eq!(seen, [(0, true); 10]);
}

/// More often than DPDK has port numbers.
fn what_is_closed_or_fails_to_start_can_be_opened_again(eal: &Eal, pool: Pool) {
    let open = |name| Device::open(eal, name).unwrap();
    for _ in 0..40 {
        let mut too_large = setup();
        too_large.rx_queues = 999;
        assert!(open("net_ring0").configure(&too_large, pool).is_err());

        let mut device = open("net_null0");
        start(&mut device, pool);
        let queues = device.take_queues();
        drop(device);
        assert!(Device::open(eal, "net_null0").is_err(), "its queues keep it open");
        drop(queues);

        let mut bond = Device::bond(vec![open("net_null0"), open("net_null1")]).unwrap();
        start(&mut bond, pool);
        bond.reset().unwrap();
        start(&mut bond, pool);
    }
}
