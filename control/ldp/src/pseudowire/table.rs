//! Every signalled pseudowire, by handle, and which of them the driver should read again.

use std::collections::BTreeSet;

use super::{signalling::Pseudowire, spec::PseudowireHandle};

#[derive(Debug, Default)]
pub(super) struct Table {
    slots: Vec<Option<Pseudowire>>,
    count: usize,
    changed: BTreeSet<PseudowireHandle>,
    /// Those for which no label was free.
    starved: BTreeSet<PseudowireHandle>,
    last_serial: u32,
}

impl Table {
    pub(super) fn count(&self) -> usize {
        self.count
    }

    pub(super) fn get(&self, handle: PseudowireHandle) -> Option<&Pseudowire> {
        self.slots.get(handle.0 as usize)?.as_ref()
    }

    pub(super) fn get_mut(&mut self, handle: PseudowireHandle) -> Option<&mut Pseudowire> {
        self.slots.get_mut(handle.0 as usize)?.as_mut()
    }

    /// The slot is empty.
    pub(super) fn insert(&mut self, handle: PseudowireHandle, pseudowire: Pseudowire) {
        let index = handle.0 as usize;
        if self.slots.len() <= index {
            self.slots.resize_with(index + 1, || None);
        }
        self.slots[index] = Some(pseudowire);
        self.count += 1;
    }

    pub(super) fn remove(&mut self, handle: PseudowireHandle) {
        if self.slots.get_mut(handle.0 as usize).and_then(Option::take).is_some() {
            self.count -= 1;
        }
        self.starved.remove(&handle);
    }

    pub(super) fn note_changed(&mut self, handle: PseudowireHandle) {
        self.changed.insert(handle);
    }

    pub(super) fn take_changed(&mut self) -> BTreeSet<PseudowireHandle> {
        std::mem::take(&mut self.changed)
    }

    pub(super) fn note_starved(&mut self, handle: PseudowireHandle) {
        self.starved.insert(handle);
    }

    pub(super) fn starved_count(&self) -> usize {
        self.starved.len()
    }

    pub(super) fn next_starved(&mut self) -> Option<PseudowireHandle> {
        self.starved.pop_first()
    }

    /// A serial for a new mapping.
    pub(super) fn next_serial(&mut self) -> u32 {
        self.last_serial = self.last_serial.wrapping_add(1);
        self.last_serial
    }

    /// Keeps new serials clear of one that an earlier process gave.
    pub(super) fn pass_serial(&mut self, serial: u32) {
        self.last_serial = self.last_serial.max(serial);
    }
}
