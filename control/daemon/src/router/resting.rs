//! The labels of earlier processes, and the static pseudowires that have to wait for one.

use anyhow::Result;
use spanwire_ldp::PseudowireHandle;
use spanwire_model::Label;

use super::Router;

impl Router {
    /// At start-up, after the configuration is loaded. A static label that would be refused later
    /// only waits, since refusing to start would leave every other pseudowire down as well.
    pub(super) fn recall_labels(&mut self) -> Result<()> {
        let record = self.journal.read(&self.store, || self.speaker.presume_labels())?;
        self.speaker.recall_labels(record);
        for (handle, wire) in self.wires.iter() {
            let label = wire.config.local_label;
            if label.is_some_and(|label| self.speaker.was_label_signalled_earlier(label)) {
                self.resting.insert(handle);
            }
        }
        Ok(())
    }

    pub(super) fn label_rests(&self, handle: PseudowireHandle) -> bool {
        self.resting.contains(&handle)
            && self
                .wires
                .get(handle)
                .and_then(|wire| wire.config.local_label)
                .is_some_and(|label| self.speaker.was_label_signalled_earlier(label))
    }

    /// The dataplane was found delivering `label` to this pseudowire, so it is nobody else's.
    pub(super) fn keep_own_label(&mut self, name: &str, label: Label) {
        if let Some(handle) = self.wires.handle(name)
            && self.wires.get(handle).is_some_and(|wire| wire.config.local_label == Some(label))
        {
            self.resting.remove(&handle);
        }
    }

    pub(super) fn wake_static_labels(&mut self) {
        let woken: Vec<PseudowireHandle> =
            self.resting.iter().copied().filter(|&handle| !self.label_rests(handle)).collect();
        for handle in woken {
            self.resting.remove(&handle);
            self.outdated.insert(handle);
        }
    }
}
