//! Noticing that a dataplane lacks the sequence numbers that a peer has got to.

use spanwire_api::dataplane::Entries;

use super::Router;

impl Router {
    /// At start-up. A pseudowire that is then taken over has its numbers after all.
    pub(super) fn doubt_numbering(&mut self) {
        for (handle, wire) in self.wires.iter() {
            if wire.config.sequencing {
                self.speaker.forget_numbering(handle);
            }
        }
    }

    /// On attaching again. A dataplane that still has a pseudowire's label has its numbers too.
    pub(super) fn check_numbering(&mut self, found: &[Entries]) {
        let mut lost = std::mem::take(&mut self.numbered);
        for update in found.iter().flat_map(|entries| &entries.pseudowires) {
            if update.entry.is_some_and(|entry| entry.local_label.is_some())
                && let Some(handle) = self.wires.handle(&update.name)
                && lost.remove(&handle)
            {
                self.numbered.insert(handle);
            }
        }
        for handle in lost {
            self.speaker.forget_numbering(handle);
        }
    }
}
