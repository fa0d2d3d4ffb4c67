//! What a review has found that a change comes to, and how to take back what it holds.

use spanwire_model::{Label, Name, config::Config};

use super::{table::ServiceId, wanted::Intent};
use crate::change::{Change, Origin, ShutKind};

/// A change that has been checked, without what is already so. It holds its circuits, IDs and
/// labels, so it must go back to the router, to be committed or abandoned.
#[must_use]
pub struct Accepted {
    pub(super) origin: Origin,
    pub(super) change: Change,
    pub(super) settings: Option<Box<Config>>,
    /// The services on ports that change, which may have to be signalled differently.
    pub(super) on_changed_ports: Vec<ServiceId>,
    pub(super) lapsed_shutdowns: Vec<(ShutKind, Name)>,
    /// How many of the change's pseudowires have given up their old claims, and taken their new.
    pub(super) suspended: usize,
    pub(super) claimed: usize,
    /// The static labels that were free, and that LDP has been told to keep clear of.
    pub(super) reserved: Vec<Label>,
}

impl Accepted {
    pub(super) fn new(origin: Origin, settings: Option<Box<Config>>) -> Self {
        Self {
            origin,
            change: Change::default(),
            settings,
            on_changed_ports: Vec::new(),
            lapsed_shutdowns: Vec::new(),
            suspended: 0,
            claimed: 0,
            reserved: Vec::new(),
        }
    }

    pub fn change(&self) -> &Change {
        &self.change
    }

    /// The rest of the file, if the change is the file's.
    pub fn settings(&self) -> Option<&Config> {
        self.settings.as_deref()
    }

    /// What was shut down by command and now leaves the file. A namesake must not inherit that.
    pub fn lapsed_shutdowns(&self) -> &[(ShutKind, Name)] {
        &self.lapsed_shutdowns
    }

    pub(crate) fn take_reserved_label(&mut self) -> Option<Label> {
        self.reserved.pop()
    }

    /// Puts one pseudowire's claims back as they were. False if all are.
    pub(crate) fn undo_claim(&mut self, intent: &mut Intent) -> bool {
        if self.claimed > 0 {
            self.claimed -= 1;
            if let (_, Some(wanted)) = &self.change.pseudowires[self.claimed] {
                intent.unclaim(wanted);
            }
        } else if self.suspended > 0 {
            self.suspended -= 1;
            intent.restore_claims(&self.change.pseudowires[self.suspended].0);
        } else {
            return false;
        }
        true
    }
}
