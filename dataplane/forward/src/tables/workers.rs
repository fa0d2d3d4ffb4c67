//! The slots that all workers have whatever the ports are, as the writer sets them.

use std::{net::Ipv4Addr, sync::Arc};

use spanwire_model::Label;

use super::{
    copies::Copies,
    worker::{PortTable, WorkerTables},
};
use crate::{
    entry::label::LabelEntry,
    rcu::DeferQueue,
    spec::{PortIndex, WorkerIndex},
    wire::ip_tunnel::Sources,
};

pub(super) struct Workers {
    tables: Vec<Arc<WorkerTables>>,
    defer_queue: DeferQueue,
}

impl Workers {
    /// They know only the explicit null labels.
    pub(super) fn new(address: Ipv4Addr, count: usize) -> Self {
        let tables = (0..count).map(|_| Arc::new(WorkerTables::new(address))).collect();
        let mut workers = Self { tables, defer_queue: DeferQueue::default() };
        let pop = workers.indices().map(|_| LabelEntry::Pop).collect();
        workers.link_label(Label::EXPLICIT_NULL, &pop);
        workers.link_label(Label::IPV6_EXPLICIT_NULL, &pop);
        workers
    }

    pub(super) fn tables(&self) -> &[Arc<WorkerTables>] {
        &self.tables
    }

    pub(super) fn indices(&self) -> impl Iterator<Item = WorkerIndex> + use<> {
        (0..=WorkerIndex::MAX).take(self.tables.len())
    }

    /// For whatever else is unlinked from under the workers.
    pub(super) fn defer_queue(&mut self) -> &mut DeferQueue {
        &mut self.defer_queue
    }

    pub(super) fn has_label(&self, label: Label, entries: &Copies<LabelEntry>) -> bool {
        entries.is_linked(self.tables.iter().map(|tables| tables.label(label)))
    }

    pub(super) fn link_label(&mut self, label: Label, entries: &Copies<LabelEntry>) {
        entries.link(self.tables.iter().map(|tables| tables.label(label)), &mut self.defer_queue);
    }

    pub(super) fn unlink_label(&mut self, label: Label, entries: &Copies<LabelEntry>) {
        entries.unlink(self.tables.iter().map(|tables| tables.label(label)), &mut self.defer_queue);
    }

    pub(super) fn set_port(&mut self, index: PortIndex, port: Option<&Copies<PortTable>>) {
        let mut copies = port.into_iter().flat_map(Copies::iter);
        for tables in &self.tables {
            tables.port(index).set(copies.next().cloned(), &mut self.defer_queue);
            tables.note_port_change();
        }
    }

    pub(super) fn set_sources(&mut self, sources: Sources) {
        let sources = Arc::new(sources);
        for tables in &self.tables {
            tables.sources.set(Some(sources.clone()), &mut self.defer_queue);
        }
    }
}
