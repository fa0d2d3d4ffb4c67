//! What a router hears from its dataplane, and what it asks of its driver.

use std::collections::BTreeSet;

use spanwire_api::dataplane::{Entries, ProgramRequest, ProgramResponse, Report};
use spanwire_ldp::{Action, LabelRecord, LinkId};

pub enum DataplaneEvent {
    /// With what it holds. If this is the `first` news of it, that is an earlier control process's,
    /// and the router has not yet been settled.
    Attached {
        report: Report,
        found: Vec<Entries>,
        first: bool,
    },
    Report(Report),
    /// The answer to the one batch in flight.
    Programmed(ProgramResponse),
    /// The batch in flight had `[[port]]` tables that it would not take, and changed nothing.
    PortTablesRefused(String),
    Detached(String),
}

/// What the driver is to do.
#[derive(Default)]
pub struct Output {
    /// The links that run discovery, if they may have changed.
    pub links: Option<BTreeSet<LinkId>>,
    /// To be stored before the actions are carried out.
    pub label_record: Option<LabelRecord>,
    pub actions: Vec<Action>,
    pub batch: Option<ProgramRequest>,
}
