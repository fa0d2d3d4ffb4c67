//! A queue that is bounded in frames, with room of its own and room that it may borrow.

use std::sync::{
    Arc,
    atomic::{AtomicUsize, Ordering::Relaxed},
};

use crossbeam_queue::ArrayQueue;

/// The room that all queues borrow from, for bursts.
#[derive(Default)]
pub(crate) struct Spare {
    /// It may wrap for a moment, when a loan is repaid before it is noted.
    lent: AtomicUsize,
}

impl Spare {
    pub(crate) const FRAMES: usize = 4096;
}

/// In frames.
#[derive(Clone, Copy)]
pub(super) struct Limit {
    pub(super) own: usize,
    pub(super) most: usize,
}

impl Limit {
    /// For a queue that the port has no use for.
    pub(super) const NONE: Self = Self { own: 0, most: 0 };

    /// The most items, however few frames each holds.
    const ITEMS: usize = 512;
}

pub(crate) struct Queue<T> {
    /// Each with its number of frames.
    items: ArrayQueue<(T, usize)>,
    frames: AtomicUsize,
    limit: Limit,
    spare: Arc<Spare>,
}

impl<T> Queue<T> {
    pub(super) fn new(limit: Limit, spare: &Arc<Spare>) -> Self {
        let items = ArrayQueue::new(limit.most.clamp(1, Limit::ITEMS));
        Self { items, frames: AtomicUsize::new(0), limit, spare: spare.clone() }
    }

    /// How many more frames it is sure to take.
    pub(crate) fn room(&self) -> usize {
        self.limit.own.saturating_sub(self.frames.load(Relaxed))
    }

    #[inline]
    pub(crate) fn is_empty(&self) -> bool {
        self.items.is_empty()
    }

    /// Never waits. It gives `item` back if there is no room.
    pub(crate) fn push(&self, item: T, frames: usize) -> Result<(), T> {
        let held = self.frames.fetch_add(frames, Relaxed) + frames;
        let borrowed = self.beyond_own(held, frames);
        let may_borrow = borrowed == 0
            || self.spare.lent.fetch_add(borrowed, Relaxed).wrapping_add(borrowed) <= Spare::FRAMES;
        let outcome = if may_borrow && held <= self.limit.most {
            self.items.push((item, frames)).map_err(|(item, _)| item)
        } else {
            Err(item)
        };
        if outcome.is_err() {
            self.give_back(frames);
        }
        outcome
    }

    #[inline]
    pub(crate) fn pop(&self) -> Option<T> {
        let (item, frames) = self.items.pop()?;
        self.give_back(frames);
        Some(item)
    }

    fn give_back(&self, frames: usize) {
        let borrowed = self.beyond_own(self.frames.fetch_sub(frames, Relaxed), frames);
        if borrowed != 0 {
            self.spare.lent.fetch_sub(borrowed, Relaxed);
        }
    }

    /// How many of the last `frames` of those `held` are in borrowed room.
    fn beyond_own(&self, held: usize, frames: usize) -> usize {
        held.saturating_sub(self.limit.own).min(frames)
    }
}

impl<T> Drop for Queue<T> {
    fn drop(&mut self) {
        while self.pop().is_some() {}
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn flooded_queues_leave_every_other_its_own_room_and_give_back_what_they_borrowed() {
        let spare = Arc::default();
        let queue = || Queue::new(Limit { own: 256, most: 256 + 2048 }, &spare);
        let fill =
            |queue: &Queue<()>| (0..).take_while(|_| queue.push((), 64).is_ok()).count() * 64;
        let [first, second, third] = [queue(), queue(), queue()];
        assert_eq!([&first, &second, &third].map(fill), [2304, 2304, 256]);
        first.pop();
        assert_eq!(fill(&third), 64);
        drop((first, second, third));
        assert_eq!(spare.lent.load(Relaxed), 0);
    }
}
