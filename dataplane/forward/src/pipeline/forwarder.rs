//! One worker's way through a burst: every frame gets a verdict, and one place acts on it.

use std::{sync::Arc, time::Duration};

use spanwire_buffer::{Buffer, Burst};
use spanwire_model::{DropReason, Media, config::Role};

use super::{
    attachment, core_side,
    express::{self, Inward, Lane, Outward},
};
use crate::{
    encapsulation::{
        atm::{self, Assemblies, CellContext},
        context::Context,
        tdm,
    },
    entry::mark::Mark,
    output::{Output, Punt, Verdict},
    rcu::Epoch,
    spec::PortIndex,
    tables::{Lookup, PORTS, PortTable, WorkerTables},
};

/// One worker's forwarding engine. It takes no lock and makes no system call, and it allocates
/// only when a TDM pseudowire is made or changed, and once for an entry that meets a sixth kind of loss.
pub struct Forwarder<B> {
    tables: Arc<WorkerTables>,
    epoch: Epoch,
    assemblies: Assemblies<B>,
    /// By port.
    lines: Vec<tdm::Line>,
    /// The TDM ports that this worker owns.
    tdm_ports: Vec<PortIndex>,
    /// By port: the one that its assemblies and its line belong to.
    identities: Vec<Option<u64>>,
    /// As the tables counted them when they were last followed.
    port_changes: u64,
}

impl<B: Buffer> Forwarder<B> {
    /// The most buffers that it holds between bursts, for ATM.
    pub const MOST_HELD: usize = Assemblies::<B>::MOST;

    /// Make it on the worker's own thread, one for each set of tables.
    pub fn new(tables: Arc<WorkerTables>) -> Self {
        let mut forwarder = Self {
            tables,
            epoch: Epoch::pin(),
            assemblies: Assemblies::new(),
            lines: (0..PORTS).map(|_| tdm::Line::default()).collect(),
            tdm_ports: Vec::with_capacity(PORTS),
            identities: vec![None; PORTS],
            port_changes: 0,
        };
        forwarder.follow_ports();
        forwarder
    }

    /// Frees what was kept for ports that have gone, and finds this worker's TDM ports.
    #[cold]
    fn follow_ports(&mut self) {
        self.port_changes = self.tables.port_changes();
        self.tdm_ports.clear();
        for index in 0..=PortIndex::MAX {
            let port = self.tables.port(index).get(&self.epoch);
            let identity = port.map(|port| port.identity);
            let known = std::mem::replace(&mut self.identities[usize::from(index)], identity);
            let gone = known.is_some() && known != identity;
            let plays =
                port.is_some_and(|port| port.setup.media == Media::Tdm && port.owner.is_none());
            if gone {
                self.assemblies.remove_port(index);
            }
            if gone || !plays {
                self.lines[usize::from(index)] = tdm::Line::default();
            }
            if plays {
                self.tdm_ports.push(index);
            }
        }
    }

    /// Call this between bursts, with or without traffic: no replaced entry is freed until then.
    #[inline]
    pub fn rest(&mut self) {
        self.epoch.advance();
    }

    /// Whether [`run_timers`](Self::run_timers) has anything to look at.
    #[inline]
    pub fn has_timers(&self) -> bool {
        !self.tdm_ports.is_empty()
            || self.assemblies.next_deadline().is_some()
            || self.tables.ports_differ_from(self.port_changes)
    }

    /// Sends the cells that have waited long enough and plays TDM lines out. Returns the time by
    /// which it must be called again.
    pub fn run_timers<O: Output<Buffer = B>>(&mut self, output: &mut O) -> Option<Duration> {
        if self.tables.ports_differ_from(self.port_changes) {
            self.follow_ports();
        }
        let (lookup, now) = (Lookup { tables: &self.tables, epoch: &self.epoch }, output.now());
        atm::expire_assemblies(
            now,
            &mut CellContext { lookup, assemblies: &mut self.assemblies, output },
        );
        let run = |&port: &PortIndex| {
            self.lines[usize::from(port)].run(lookup.port(port).ok()?, now, lookup.epoch, output)
        };
        let next = self.tdm_ports.iter().filter_map(run).min();
        next.into_iter().chain(self.assemblies.next_deadline()).min()
    }

    /// Forwards the frames that arrived on `port`, and leaves none.
    pub fn forward<O: Output<Buffer = B>>(
        &mut self,
        port: PortIndex,
        frames: &mut Burst<B>,
        output: &mut O,
    ) {
        if self.tables.ports_differ_from(self.port_changes) {
            self.follow_ports();
        }
        let lookup = Lookup { tables: &self.tables, epoch: &self.epoch };
        let Ok(port) = lookup.port(port) else { return frames.clear() };
        if self.identities[usize::from(port.index)] != Some(port.identity) {
            // The slot shows a new port a moment before the count of changes does.
            let index = port.index;
            self.follow_ports();
            return self.forward(index, frames, output);
        }
        let context = Context { lookup, lines: &mut self.lines, output };
        match (port.setup.role, port.setup.media, port.owner) {
            (Role::Core, ..) if port.setup.vlan.is_some() => {
                each(port, frames.drain(..), context, |frame, context| {
                    core_side::from_core(port, frame, context)
                })
            }
            (Role::Core, ..) => {
                each_express::<Outward, O>(port, frames, context, core_side::from_core)
            }
            (_, Media::Ethernet, _) => each_express::<Inward<express::Ethernet>, O>(
                port,
                frames,
                context,
                |port, frame, context| attachment::from_ethernet(port, frame, context),
            ),
            (_, Media::Hdlc | Media::Ppp, _) => each_express::<Inward<express::Serial>, O>(
                port,
                frames,
                context,
                |port, frame, context| attachment::from_serial(port, frame, context),
            ),
            (_, Media::FrameRelay, _) => each_express::<Inward<express::FrameRelay>, O>(
                port,
                frames,
                context,
                |port, frame, context| attachment::from_frame_relay(port, frame, context),
            ),
            // A buffer may hold cells of many circuits, so one worker has them all.
            (_, Media::Atm | Media::Tdm, Some(owner)) => {
                each(port, frames.drain(..), context, |_, _| Ok(Verdict::HandOver(owner)))
            }
            (_, Media::Atm, None) => {
                let now = context.output.now();
                each(port, frames.drain(..), context, |frame, context| {
                    let mut context = CellContext {
                        lookup,
                        assemblies: &mut self.assemblies,
                        output: &mut *context.output,
                    };
                    atm::receive_cells(port, frame, now, &mut context)
                });
            }
            (_, Media::Tdm, None) => {
                let now = context.output.now();
                each(port, frames.drain(..), context, |frame, context| {
                    context.lines[usize::from(port.index)].receive(
                        port,
                        frame.data(),
                        now,
                        lookup.epoch,
                        context.output,
                    )
                });
            }
        }
    }

    /// Sends a frame that this router's kernel or line protocols made for `port`.
    pub fn originate<O: Output<Buffer = B>>(&self, port: PortIndex, mut frame: B, output: &mut O) {
        let Some(table) = self.tables.port(port).get(&self.epoch) else { return };
        frame.set_mark(Mark::NONE.0);
        let tagged = core_side::tag_from_twin(table, &mut frame);
        act(tagged.map(|()| Verdict::Transmit(port)), table, frame, output);
    }
}

#[inline(never)]
fn each<'a, O: Output>(
    port: &PortTable,
    frames: impl Iterator<Item = O::Buffer>,
    mut context: Context<'a, O>,
    mut judge: impl FnMut(&mut O::Buffer, &mut Context<'a, O>) -> Result<Verdict, DropReason>,
) {
    for mut frame in frames {
        frame.set_mark(Mark::NONE.0);
        match judge(&mut frame, &mut context) {
            Ok(Verdict::Transmit(to)) => context.output.transmit(to, frame),
            other => act(other, port, frame, context.output),
        }
    }
}

/// Tells the compiler which branch to lay out of the way.
#[cold]
fn unusual() {}

/// The general path is kept out of line, so that the loop has all the registers.
#[inline(never)]
fn each_express<'a, L: Lane<'a>, O: Output>(
    port: &'a PortTable,
    frames: &mut Burst<O::Buffer>,
    Context { lookup, lines, output }: Context<'a, O>,
    judge: impl Fn(&PortTable, &mut O::Buffer, &mut Context<'_, O>) -> Result<Verdict, DropReason>,
) {
    express::forward_alike::<L, O>(port, frames, lookup, output);
    for mut frame in frames.drain(..) {
        match express::forward_one::<L>(port, &mut frame, lookup) {
            Some(to) => output.transmit(to, frame),
            None => {
                unusual();
                each(
                    port,
                    std::iter::once(frame),
                    Context { lookup, lines, output },
                    |frame, context| judge(port, frame, context),
                );
            }
        }
    }
}

#[inline(never)]
fn act<O: Output>(
    verdict: Result<Verdict, DropReason>,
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
        Ok(Verdict::HandOver(worker)) => output.hand_over(worker, table.index, frame),
        Ok(Verdict::Punt(why)) => output.punt(table.index, why, frame),
        Ok(Verdict::Done) => output.discard(frame),
        Err(reason) => {
            table.count_drop(reason);
            output.discard(frame);
        }
    }
}
