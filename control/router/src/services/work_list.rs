//! The services that wait to be evaluated, each once and in turn.

use std::collections::VecDeque;

use crate::intent::ServiceId;

#[derive(Default)]
pub(super) struct WorkList {
    queue: VecDeque<ServiceId>,
    /// By service.
    queued: Vec<bool>,
    /// How many at the front were there at the last fence.
    before_fence: usize,
}

impl WorkList {
    pub(super) fn push(&mut self, id: ServiceId) {
        if self.queued.len() <= id.index() {
            self.queued.resize(id.index() + 1, false);
        }
        if !std::mem::replace(&mut self.queued[id.index()], true) {
            self.queue.push_back(id);
        }
    }

    pub(super) fn pop(&mut self) -> Option<ServiceId> {
        let id = self.queue.pop_front()?;
        self.queued[id.index()] = false;
        self.before_fence = self.before_fence.saturating_sub(1);
        if self.queue.is_empty() {
            self.queue.shrink_to(crate::SLICE);
        }
        Some(id)
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = ServiceId> {
        self.queue.iter().copied()
    }

    pub(super) fn is_empty(&self) -> bool {
        self.queue.is_empty()
    }

    /// Marks the end of what waits now. Unlike the end of the queue, it is sure to be reached.
    pub(super) fn fence(&mut self) {
        self.before_fence = self.queue.len();
    }

    pub(super) fn is_past_fence(&self) -> bool {
        self.before_fence == 0
    }
}
