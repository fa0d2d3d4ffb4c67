//! A TDM pseudowire's settings and counts, which its worker shares with the service thread.

use std::{
    sync::atomic::{AtomicU8, AtomicU64, Ordering::Relaxed},
    time::Duration,
};

use spanwire_model::{PseudowireType, TdmLine, TdmOptions};

use super::meter::Counter;

/// In the order of their bits.
const ALARMS: [&str; 5] = [
    "line_silent",
    "remote_line_failed",
    "packet_sync_lost",
    "packet_sync_failure",
    "remote_packet_sync_lost",
];

#[derive(Debug)]
pub(crate) struct Shared {
    pub(crate) line: TdmLine,
    pub(crate) options: TdmOptions,
    pub(crate) lost: Counter,
    pub(crate) late: Counter,
    pub(crate) reordered: Counter,
    pub(crate) underruns: Counter,
    pub(crate) overruns: Counter,
    depth: AtomicU64,
    drift: AtomicU64,
    alarms: AtomicU8,
}

/// The state of a TDM pseudowire's play-out.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PlayOut {
    pub depth: Duration,
    pub capacity: Duration,
    pub lost: u64,
    pub late: u64,
    pub reordered: u64,
    pub underruns: u64,
    pub overruns: u64,
    /// How much faster than ours the sender's clock runs.
    pub clock_offset_ppm: f64,
    pub alarms: Vec<&'static str>,
}

impl Shared {
    pub(crate) fn new(kind: PseudowireType, options: TdmOptions) -> Self {
        Self {
            line: TdmLine(kind, options.signal),
            options,
            lost: Counter::default(),
            late: Counter::default(),
            reordered: Counter::default(),
            underruns: Counter::default(),
            overruns: Counter::default(),
            depth: AtomicU64::new(0),
            drift: AtomicU64::new(0),
            alarms: AtomicU8::new(0),
        }
    }

    pub(crate) fn is_for(&self, kind: PseudowireType, options: TdmOptions) -> bool {
        (self.line.0, self.options) == (kind, options)
    }

    /// How many packets the jitter buffer holds.
    pub(crate) fn packets(&self) -> u32 {
        let bytes = u64::from(self.line.bytes_per_second())
            * u64::from(self.options.jitter_buffer.get())
            / 1000;
        let packets =
            u32::try_from(bytes / u64::from(self.options.payload.get())).unwrap_or(u32::MAX);
        packets.clamp(2, self.line.most_buffered_packets())
    }

    pub(crate) fn publish(&self, depth: u64, drift: f64, alarms: [bool; ALARMS.len()]) {
        self.depth.store(depth, Relaxed);
        self.drift.store(drift.to_bits(), Relaxed);
        self.alarms.store(
            alarms.iter().rev().fold(0, |bits, &raised| bits << 1 | u8::from(raised)),
            Relaxed,
        );
    }

    pub(crate) fn read(&self) -> PlayOut {
        let packet = self.line.packet_time(self.options.payload);
        let alarms = self.alarms.load(Relaxed);
        PlayOut {
            depth: packet * self.depth.load(Relaxed).try_into().unwrap_or(0),
            capacity: packet * self.packets(),
            lost: self.lost.get(),
            late: self.late.get(),
            reordered: self.reordered.get(),
            underruns: self.underruns.get(),
            overruns: self.overruns.get(),
            clock_offset_ppm: f64::from_bits(self.drift.load(Relaxed)) * 1e6,
            alarms: (0..)
                .zip(ALARMS)
                .filter(|(bit, _)| alarms >> bit & 1 != 0)
                .map(|(_, name)| name)
                .collect(),
        }
    }
}
