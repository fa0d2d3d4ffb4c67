//! The Release and Request exchanges that wait for one peer (RFC 8077 sections 7.3 and 7.4.2).

use std::{
    collections::{BTreeMap, BTreeSet},
    time::{Duration, Instant},
};

use super::spec::PseudowireHandle;

/// How long each step may take.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Debug, Default)]
pub(super) struct Requests {
    /// When each gives up, and the message ID of its Label Request once that is sent.
    waiting: BTreeMap<PseudowireHandle, (Instant, Option<u32>)>,
    by_deadline: BTreeSet<(Instant, PseudowireHandle)>,
    by_id: BTreeMap<u32, PseudowireHandle>,
}

impl Requests {
    /// It waits for the answer to this request or, with `None`, for a release.
    pub(super) fn begin(&mut self, handle: PseudowireHandle, id: Option<u32>, now: Instant) {
        self.end(handle);
        self.waiting.insert(handle, (now + PATIENCE, id));
        self.by_deadline.insert((now + PATIENCE, handle));
        if let Some(id) = id {
            self.by_id.insert(id, handle);
        }
    }

    pub(super) fn end(&mut self, handle: PseudowireHandle) {
        let Some((deadline, id)) = self.waiting.remove(&handle) else { return };
        self.by_deadline.remove(&(deadline, handle));
        if let Some(id) = id {
            self.by_id.remove(&id);
        }
    }

    /// The message ID of its unanswered request.
    pub(super) fn of(&self, handle: PseudowireHandle) -> Option<u32> {
        self.waiting.get(&handle)?.1
    }

    pub(super) fn sender_of(&self, id: u32) -> Option<PseudowireHandle> {
        self.by_id.get(&id).copied()
    }

    pub(super) fn overdue(&self, now: Instant) -> Option<PseudowireHandle> {
        self.by_deadline.first().filter(|(deadline, _)| *deadline <= now).map(|&(_, handle)| handle)
    }
}
