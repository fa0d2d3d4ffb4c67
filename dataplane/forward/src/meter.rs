//! Counters that one worker writes and any thread reads.

use std::{
    collections::BTreeMap,
    sync::atomic::{AtomicU64, Ordering::Relaxed},
};

use spanwire_model::DropReason;

/// A count with a single writer, so that adding to it needs no locked instruction.
#[derive(Debug, Default)]
pub struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, amount: usize) {
        self.0.store(self.get().wrapping_add(amount as u64), Relaxed);
    }

    #[inline]
    pub fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// What one worker forwarded with one entry.
#[derive(Debug, Default)]
pub(crate) struct Meter {
    pub(crate) packets: Counter,
    pub(crate) bytes: Counter,
}

impl Meter {
    #[inline]
    pub(crate) fn count(&self, bytes: usize) {
        self.packets.add(1);
        self.bytes.add(bytes);
    }
}

/// What one worker dropped with one entry. Few reasons can arise in one direction of one
/// pseudowire, so each takes a place when first seen and keeps its name in the top byte. Beyond
/// that many, only the port counts them.
#[derive(Debug, Default)]
pub(crate) struct EntryDrops([AtomicU64; 7]);

impl EntryDrops {
    const COUNT_BITS: u32 = 56;

    pub(crate) fn count(&self, reason: DropReason) {
        let name = reason as u64 + 1;
        for place in &self.0 {
            let value = place.load(Relaxed);
            if value == 0 || value >> Self::COUNT_BITS == name {
                return place.store((value | name << Self::COUNT_BITS) + 1, Relaxed);
            }
        }
    }

    pub(crate) fn add_to(&self, totals: &mut BTreeMap<DropReason, u64>) {
        for value in self.0.iter().map(|place| place.load(Relaxed)) {
            let name = usize::from(value.to_be_bytes()[0]);
            if let Some(&reason) = name.checked_sub(1).and_then(|index| DropReason::ALL.get(index))
            {
                let total = totals.entry(reason).or_default();
                *total = total.wrapping_add(value & ((1 << Self::COUNT_BITS) - 1));
            }
        }
    }
}

/// A pseudowire's counts over all workers. Bytes are the customer's, without our headers.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct PseudowireCounters {
    /// Sent into the core.
    pub tx_packets: u64,
    pub tx_bytes: u64,
    /// Received from the core and passed to the customer.
    pub rx_packets: u64,
    pub rx_bytes: u64,
    /// Numbered packets that were delivered although sequencing is off here.
    pub unchecked_sequence_numbers: u64,
    pub drops: BTreeMap<DropReason, u64>,
}
