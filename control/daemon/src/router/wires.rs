//! The table of pseudowires.

use std::{collections::BTreeMap, ops::Bound, time::SystemTime};

use spanwire_api::dataplane::PseudowireEntry;
use spanwire_ldp::PseudowireHandle;
use spanwire_model::{Label, Name, config::Pseudowire};

use super::{Origin, reason::Reason};

/// How far a pseudowire's entry has got.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Progress {
    /// To be sent. An answer about an earlier form of it then counts for nothing.
    Waiting,
    InFlight,
    Confirmed,
    Refused(Box<str>),
}

/// One pseudowire: what is wanted, and what has come of it.
pub(super) struct Wire {
    pub(super) config: Pseudowire,
    pub(super) origin: Origin,
    /// Taken down by an operator's command, whatever its configuration says.
    pub(super) shut: bool,
    /// What the dataplane should hold. `None` while it has no such port.
    pub(super) entry: Option<PseudowireEntry>,
    pub(super) progress: Progress,
    pub(super) local_label: Option<Label>,
    /// Why it is down, if it is.
    pub(super) reason: Option<Reason>,
    pub(super) changed: SystemTime,
}

impl Wire {
    pub(super) fn is_enabled(&self) -> bool {
        self.config.enabled && !self.shut
    }
}

#[derive(Default)]
pub(super) struct Wires {
    /// By handle.
    table: Vec<Option<Wire>>,
    free: Vec<PseudowireHandle>,
    names: BTreeMap<Name, PseudowireHandle>,
    pub(super) labels: BTreeMap<Label, PseudowireHandle>,
}

impl Wires {
    pub(super) fn len(&self) -> usize {
        self.names.len()
    }

    pub(super) fn handle(&self, name: &str) -> Option<PseudowireHandle> {
        self.names.get(name).copied()
    }

    pub(super) fn get(&self, handle: PseudowireHandle) -> Option<&Wire> {
        self.table.get(handle.0 as usize)?.as_ref()
    }

    pub(super) fn get_mut(&mut self, handle: PseudowireHandle) -> Option<&mut Wire> {
        self.table.get_mut(handle.0 as usize)?.as_mut()
    }

    pub(super) fn named(&self, name: &str) -> Option<&Wire> {
        self.get(self.handle(name)?)
    }

    /// In order of name, from after `name` on.
    pub(super) fn after(&self, name: &str) -> impl Iterator<Item = (PseudowireHandle, &Wire)> {
        let later = self.names.range::<str, _>((Bound::Excluded(name), Bound::Unbounded));
        later.filter_map(|(_, &handle)| Some((handle, self.get(handle)?)))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = (PseudowireHandle, &Wire)> {
        (0..)
            .map(PseudowireHandle)
            .zip(&self.table)
            .filter_map(|(handle, wire)| Some((handle, wire.as_ref()?)))
    }

    pub(super) fn insert(&mut self, config: Pseudowire, origin: Origin) -> PseudowireHandle {
        let handle = self.free.pop().unwrap_or_else(|| {
            self.table.push(None);
            PseudowireHandle(u32::try_from(self.table.len() - 1).unwrap_or(u32::MAX))
        });
        self.names.insert(config.name.clone(), handle);
        let (reason, changed) = (Some(Reason::Installing), SystemTime::now());
        let wire = Wire {
            config,
            origin,
            shut: false,
            entry: None,
            progress: Progress::Waiting,
            local_label: None,
            reason,
            changed,
        };
        self.table[handle.0 as usize] = Some(wire);
        handle
    }

    pub(super) fn remove(&mut self, handle: PseudowireHandle) {
        self.set_local_label(handle, None);
        if let Some(wire) = self.table.get_mut(handle.0 as usize).and_then(Option::take) {
            self.names.remove(&wire.config.name);
            self.free.push(handle);
        }
    }

    pub(super) fn set_local_label(&mut self, handle: PseudowireHandle, label: Option<Label>) {
        let Some(wire) = self.get_mut(handle).filter(|wire| wire.local_label != label) else {
            return;
        };
        let before = std::mem::replace(&mut wire.local_label, label);
        // In a batch, another may have taken it already.
        if let Some(before) = before.filter(|before| self.labels.get(before) == Some(&handle)) {
            self.labels.remove(&before);
        }
        self.labels.extend(label.map(|label| (label, handle)));
    }
}
