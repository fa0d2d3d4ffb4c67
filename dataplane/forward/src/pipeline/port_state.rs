//! What a worker keeps between bursts for the ATM and TDM ports that it owns.

use std::time::Duration;

use spanwire_buffer::Buffer;
use spanwire_model::Media;

use crate::{
    encapsulation::{
        atm::{self, Assemblies, CellContext},
        tdm::Line,
    },
    output::Output,
    spec::PortIndex,
    tables::{Lookup, PORTS, PortTable, WorkerTables},
};

pub(super) struct PortState<B> {
    assemblies: Assemblies<B>,
    /// By port.
    lines: Vec<Line>,
    tdm_ports: Vec<PortIndex>,
    /// By port: whose its assemblies and its line are.
    identities: Vec<Option<u64>>,
    /// As the tables counted them when they were last followed.
    port_changes: u64,
}

impl<B: Buffer> PortState<B> {
    pub(super) fn new(lookup: Lookup<'_>) -> Self {
        let mut state = Self {
            assemblies: Assemblies::new(),
            lines: (0..PORTS).map(|_| Line::default()).collect(),
            tdm_ports: Vec::with_capacity(PORTS),
            identities: vec![None; PORTS],
            port_changes: 0,
        };
        state.follow_ports(lookup);
        state
    }

    /// By port.
    #[inline]
    pub(super) fn lines(&mut self) -> &mut [Line] {
        &mut self.lines
    }

    /// Both parts, with nothing left in them from an earlier port in the same slot.
    #[inline]
    pub(super) fn for_port(&mut self, port: &PortTable) -> (&mut Assemblies<B>, &mut Line) {
        self.assign(port.index, Some(port.identity));
        (&mut self.assemblies, &mut self.lines[usize::from(port.index)])
    }

    #[inline]
    pub(super) fn has_timers(&self, tables: &WorkerTables) -> bool {
        !self.tdm_ports.is_empty()
            || self.assemblies.next_deadline().is_some()
            || tables.ports_differ_from(self.port_changes)
    }

    pub(super) fn run_timers(
        &mut self,
        lookup: Lookup<'_>,
        output: &mut impl Output<Buffer = B>,
    ) -> Option<Duration> {
        if lookup.tables.ports_differ_from(self.port_changes) {
            self.follow_ports(lookup);
        }
        let now = output.now();
        let assemblies = &mut self.assemblies;
        atm::expire_assemblies(now, &mut CellContext { lookup, assemblies, output });
        let mut next = self.assemblies.next_deadline();
        for &index in &self.tdm_ports {
            if let Ok(port) = lookup.port(index)
                && let Some(due) =
                    self.lines[usize::from(index)].run(port, now, lookup.epoch, output)
            {
                next = Some(next.map_or(due, |next| next.min(due)));
            }
        }
        next
    }

    #[cold]
    fn follow_ports(&mut self, lookup: Lookup<'_>) {
        self.port_changes = lookup.tables.port_changes();
        self.tdm_ports.clear();
        for index in 0..=PortIndex::MAX {
            let port = lookup.port(index).ok();
            self.assign(index, port.map(|port| port.identity));
            if port.is_some_and(|port| port.setup.media == Media::Tdm && port.owner.is_none()) {
                self.tdm_ports.push(index);
            } else {
                self.lines[usize::from(index)] = Line::default();
            }
        }
    }

    /// Frees what was kept for a slot's port, if that has gone.
    #[inline]
    fn assign(&mut self, index: PortIndex, identity: Option<u64>) {
        let known = std::mem::replace(&mut self.identities[usize::from(index)], identity);
        if known.is_some() && known != identity {
            self.assemblies.remove_port(index);
            self.lines[usize::from(index)] = Line::default();
        }
    }
}
