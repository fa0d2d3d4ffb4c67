//! Giving up the labels of a session that has ended, a step at a time.

use std::time::Instant;

use super::{
    members::{Members, Position},
    session::Records,
    signalling::Pseudowire,
    table::Table,
};
use crate::{address::LsrId, labels::Labels, wire::Fec};

/// A session that has ended, until all its pseudowires know.
#[derive(Debug)]
pub(super) struct Closing {
    records: Box<Records>,
    /// Until when its labels stay in use, if they do.
    hold_until: Option<Instant>,
    last: Option<Position>,
    /// Every member has been told, and only the records are left.
    told: bool,
}

impl Closing {
    pub(super) fn new(records: Box<Records>, hold_until: Option<Instant>) -> Self {
        Self { records, hold_until, last: None, told: false }
    }

    pub(super) fn hold_until(&self) -> Option<Instant> {
        self.hold_until
    }

    /// The records, if their labels stay in use.
    pub(super) fn kept(&self) -> Option<&Records> {
        (self.hold_until.is_some() && !self.told).then_some(&*self.records)
    }

    /// Tells one pseudowire. Telling it again does no harm, so one may be told out of turn.
    pub(super) fn tell(
        &self,
        ours: &mut Pseudowire,
        peer: LsrId,
        labels: &mut Labels,
        now: Instant,
    ) {
        if !self.told && !ours.on_session_lost(self.kept(), now) {
            ours.let_go(peer, labels, now);
        }
    }

    /// False once nothing is left.
    pub(super) fn step(
        &mut self,
        members: &Members,
        table: &mut Table,
        labels: &mut Labels,
        now: Instant,
    ) -> bool {
        if !self.told
            && let Some(next @ (.., handle)) = members.next(None, self.last)
        {
            self.last = Some(next);
            if let Some(ours) = table.get_mut(handle) {
                self.tell(ours, members.lsr_id(), labels, now);
            }
            table.note_changed(handle);
            return true;
        }
        self.told = true;
        let Some(label) = self.records.withdrawals.next_label(None, None) else {
            return self.records.ledger.discard_one();
        };
        self.records.withdrawals.remove(label);
        labels.abandon(label, Some(members.lsr_id()), now);
        true
    }
}

/// The end of a graceful restart, for the pseudowires that a wildcard covers.
#[derive(Debug)]
pub(super) struct HoldEnd {
    wildcard: Fec,
    last: Option<Position>,
}

impl HoldEnd {
    pub(super) fn new(wildcard: Fec) -> Self {
        Self { wildcard, last: None }
    }

    /// Returns the member that it has visited, and whether that let go. `None` once none is left.
    pub(super) fn step(
        &mut self,
        members: &Members,
        table: &mut Table,
        labels: &mut Labels,
        now: Instant,
    ) -> Option<(Position, bool)> {
        let next @ (.., handle) = *self.last.insert(members.next(None, self.last)?);
        let ours = table.get_mut(handle)?;
        let meant = ours.is_held() && self.wildcard.covers(&ours.spec().key(), None);
        if meant {
            ours.let_go(members.lsr_id(), labels, now);
        }
        Some((next, meant))
    }
}
