//! What waits to be sent to the customer, and how much of it each asker may cause.

use std::collections::BTreeMap;

use spanwire_model::{Circuit, DropReason};

/// Each has its own share, so that a flood of one kind leaves the others their answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Asker {
    /// The port's own protocol: LMI, ILMI, SLARP, LCP and IPCP.
    Link,
    /// A protocol that PPP rejects.
    Stranger,
    /// OAM or Inverse ARP.
    Circuit(Circuit),
}

/// Frames or cells.
pub(crate) struct Outbox {
    frames: Vec<Vec<u8>>,
    /// How many of them are answers, to each asker and in all.
    shares: BTreeMap<Asker, usize>,
    answers: usize,
    /// The longest frame that the port sends.
    pub(crate) mtu: usize,
}

impl Outbox {
    const SHARE: usize = 64;
    /// Beyond this, only an asker that has no answer waiting gets one.
    const MOST_ANSWERS: usize = 1024;

    pub(crate) fn new(mtu: usize) -> Self {
        Self { frames: Vec::new(), shares: BTreeMap::new(), answers: 0, mtu }
    }

    pub(crate) fn push(&mut self, frame: Vec<u8>) {
        self.frames.push(frame);
    }

    /// Runs `work` and charges `asker` with what it sends, unless the asker has had its share.
    pub(crate) fn answer(
        &mut self,
        asker: Asker,
        work: impl FnOnce(&mut Self) -> Result<(), DropReason>,
    ) -> Result<(), DropReason> {
        if let Some(&waiting) = self.shares.get(&asker)
            && (waiting >= Self::SHARE || self.answers >= Self::MOST_ANSWERS)
        {
            return Err(DropReason::TransmitQueueFull);
        }
        let before = self.frames.len();
        let outcome = work(self);
        let added = self.frames.len() - before;
        if added > 0 {
            *self.shares.entry(asker).or_default() += added;
            self.answers += added;
        }
        outcome
    }

    pub(crate) fn reply(&mut self, asker: Asker, frame: Vec<u8>) -> Result<(), DropReason> {
        self.answer(asker, |outbox| {
            outbox.push(frame);
            Ok(())
        })
    }

    /// How many frames wait that nobody asked for.
    pub(crate) fn unprompted(&self) -> usize {
        self.frames.len() - self.answers
    }

    pub(crate) fn take(&mut self) -> Vec<Vec<u8>> {
        self.shares.clear();
        self.answers = 0;
        std::mem::take(&mut self.frames)
    }
}
