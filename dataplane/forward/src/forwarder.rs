//! One worker's way through a burst: every frame gets a verdict, and one place acts on it.

use std::{sync::Arc, time::Duration};

use spanwire_model::{DropReason, Label, Media, config::Role};

use crate::{
    Buffer, PortIndex, WorkerIndex, WorkerTables, attachment, core_side,
    entry::{Common, LabelEntry},
    slot::Epoch,
    tables::PortTable,
};

/// Why a frame leaves the fast path.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Punt {
    /// An Ethernet frame for this router's kernel.
    Host,
}

/// Where a worker's results go.
pub trait Output {
    type Buffer: Buffer;

    fn transmit(&mut self, port: PortIndex, frame: Self::Buffer);

    /// `worker` must forward the frame as if it had received it on `port`.
    fn hand_over(&mut self, worker: WorkerIndex, port: PortIndex, frame: Self::Buffer);

    /// `port` is where the frame arrived.
    fn punt(&mut self, port: PortIndex, why: Punt, frame: Self::Buffer);

    fn discard(&mut self, frame: Self::Buffer);

    /// The time since any fixed moment.
    fn now(&self) -> Duration;
}

#[derive(Clone, Copy)]
pub(crate) enum Verdict {
    Transmit(PortIndex),
    HandOver(WorkerIndex),
    Punt(Punt),
    /// Nothing was lost, and the buffer is no longer needed.
    Done,
}

impl Verdict {
    #[inline]
    pub(crate) fn of_closed(entry: &Common) -> Result<Self, DropReason> {
        entry.owner.map(Self::HandOver).ok_or(DropReason::PseudowireDown)
    }
}

/// A worker's tables, for the length of one burst.
#[derive(Clone, Copy)]
pub(crate) struct Lookup<'a> {
    pub(crate) tables: &'a WorkerTables,
    pub(crate) epoch: &'a Epoch,
}

impl<'a> Lookup<'a> {
    #[inline]
    pub(crate) fn label(self, label: Label) -> Result<&'a LabelEntry, DropReason> {
        self.tables.label(label).get(self.epoch).ok_or(DropReason::UnknownLabel)
    }

    #[inline]
    pub(crate) fn port(self, port: PortIndex) -> Result<&'a PortTable, DropReason> {
        self.tables.ports.get(usize::from(port)).ok_or(DropReason::PortDown)
    }
}

/// One worker's forwarding engine. It takes no lock, allocates nothing and makes no system call.
pub struct Forwarder {
    tables: Arc<WorkerTables>,
    epoch: Epoch,
}

impl Forwarder {
    /// Make it on the worker's own thread, one for each set of tables.
    pub fn new(tables: Arc<WorkerTables>) -> Self {
        Self { tables, epoch: Epoch::pin() }
    }

    /// Call this between bursts, with or without traffic: no replaced entry is freed until then.
    #[inline]
    pub fn rest(&mut self) {
        self.epoch.advance();
    }

    /// Forwards the frames that arrived on `port`.
    pub fn forward<O: Output>(
        &mut self,
        port: PortIndex,
        frames: impl Iterator<Item = O::Buffer>,
        output: &mut O,
    ) {
        let lookup = Lookup { tables: &self.tables, epoch: &self.epoch };
        let Ok(table) = lookup.port(port) else { return };
        match (table.setup.role, table.setup.media) {
            (Role::Core, _) => each(port, table, frames, output, |frame, output| {
                core_side::from_core(table, frame, lookup, output)
            }),
            (Role::Attachment, Media::Ethernet) => each(port, table, frames, output, |frame, _| {
                attachment::from_ethernet(table, frame, lookup)
            }),
        }
    }

    /// Sends a frame that this router's kernel or line protocols made for `port`.
    pub fn originate<O: Output>(&self, port: PortIndex, mut frame: O::Buffer, output: &mut O) {
        let Some(table) = self.tables.ports.get(usize::from(port)) else { return };
        let tagged = core_side::tag_from_twin(table, &mut frame);
        act(tagged.map(|()| Verdict::Transmit(port)), port, table, frame, output);
    }
}

#[inline(never)]
fn each<O: Output>(
    port: PortIndex,
    table: &PortTable,
    frames: impl Iterator<Item = O::Buffer>,
    output: &mut O,
    mut judge: impl FnMut(&mut O::Buffer, &mut O) -> Result<Verdict, DropReason>,
) {
    for mut frame in frames {
        match judge(&mut frame, output) {
            Ok(Verdict::Transmit(to)) => output.transmit(to, frame),
            other => act(other, port, table, frame, output),
        }
    }
}

#[inline(never)]
fn act<O: Output>(
    verdict: Result<Verdict, DropReason>,
    port: PortIndex,
    table: &PortTable,
    mut frame: O::Buffer,
    output: &mut O,
) {
    let verdict = match verdict {
        Ok(Verdict::Punt(Punt::Host)) => core_side::untag_for_twin(table, &mut frame).and(verdict),
        other => other,
    };
    match verdict {
        Ok(Verdict::Transmit(to)) => output.transmit(to, frame),
        Ok(Verdict::HandOver(worker)) => output.hand_over(worker, port, frame),
        Ok(Verdict::Punt(why)) => output.punt(port, why, frame),
        Ok(Verdict::Done) => output.discard(frame),
        Err(reason) => {
            table.drops[reason as usize].add(1);
            output.discard(frame);
        }
    }
}
