//! Pointers that workers read without waiting while one writer replaces them.
//!
//! The writer unlinks an entry into a [`DeferQueue`], which frees it once every reader has moved
//! to a later epoch.

#![allow(unsafe_code)]

use std::{
    alloc::{self, Layout},
    marker::PhantomData,
    ptr,
    sync::{
        Arc,
        atomic::{AtomicPtr, Ordering},
    },
};

use crossbeam_epoch::Guard;

/// A reader's hold on whatever it has looked up.
///
/// It pins once and only repins afterwards. Pinning anew now and then runs the collector, which
/// would make a worker call `free`.
pub(crate) struct Epoch(Guard);

impl Epoch {
    pub(crate) fn pin() -> Self {
        Self(crossbeam_epoch::pin())
    }

    /// Lets go of every entry looked up so far.
    #[inline]
    pub(crate) fn advance(&mut self) {
        self.0.repin();
    }
}

/// Entries that are unlinked but may still be in a reader's hands.
#[derive(Default)]
pub(crate) struct DeferQueue(Vec<Arc<dyn Send + Sync>>);

impl DeferQueue {
    /// Passes on what has gathered, and frees what readers have let go of.
    pub(crate) fn collect(&mut self) {
        let guard = crossbeam_epoch::pin();
        if !self.0.is_empty() {
            let unlinked = std::mem::take(&mut self.0);
            guard.defer(move || drop(unlinked));
        }
        guard.flush();
    }
}

impl Drop for DeferQueue {
    fn drop(&mut self) {
        self.collect();
    }
}

/// Empty, or one reference to an entry.
#[repr(transparent)]
pub(crate) struct Slot<T>(AtomicPtr<T>, PhantomData<Arc<T>>);

impl<T> Default for Slot<T> {
    fn default() -> Self {
        Self(AtomicPtr::default(), PhantomData)
    }
}

impl<T: Send + Sync + 'static> Slot<T> {
    /// `count` empty slots, which take no memory until they are first set.
    pub(crate) fn array<const COUNT: usize>() -> Box<[Self; COUNT]> {
        const { assert!(COUNT > 0) };
        let layout = Layout::new::<[Self; COUNT]>();
        // SAFETY: the layout is the array's own and not empty, and a slot is a transparent
        // pointer for which zero means empty.
        unsafe {
            let memory = alloc::alloc_zeroed(layout);
            if memory.is_null() {
                alloc::handle_alloc_error(layout);
            }
            Box::from_raw(memory.cast())
        }
    }

    #[inline]
    pub(crate) fn get<'a>(&'a self, _: &'a Epoch) -> Option<&'a T> {
        // SAFETY: the slot's reference keeps the entry alive. If the entry is unlinked, that
        // reference goes to a defer queue, which keeps it until the borrowed epoch has advanced.
        unsafe { self.0.load(Ordering::Acquire).as_ref() }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.load(Ordering::Relaxed).is_null()
    }

    pub(crate) fn holds(&self, entry: &Arc<T>) -> bool {
        ptr::eq(self.0.load(Ordering::Relaxed), Arc::as_ptr(entry))
    }

    pub(crate) fn set(&self, entry: Option<Arc<T>>, defer_queue: &mut DeferQueue) {
        let new = entry.map_or(ptr::null(), Arc::into_raw);
        let old = self.0.swap(new.cast_mut(), Ordering::AcqRel);
        if !old.is_null() {
            // SAFETY: `old` came from `Arc::into_raw`, and the swap gave its reference to us.
            defer_queue.0.push(unsafe { Arc::from_raw(old) });
        }
    }
}

impl<T> Drop for Slot<T> {
    fn drop(&mut self) {
        let entry = *self.0.get_mut();
        if !entry.is_null() {
            // SAFETY: `entry` came from `Arc::into_raw`. Readers borrow the slot, so none is left.
            drop(unsafe { Arc::from_raw(entry) });
        }
    }
}

/// Starts to bring an entry's first cache line in.
#[inline(always)]
pub(crate) fn prefetched<T>(entry: &T) -> &T {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has SSE, and a prefetch of any address is harmless.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(ptr::from_ref(entry).cast());
    }
    entry
}
