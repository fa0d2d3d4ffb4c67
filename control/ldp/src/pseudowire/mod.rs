//! Pseudowire signalling (RFC 8077), written once for every type.
//!
//! Messages and configuration only record facts. `reconcile` then compares what one pseudowire
//! should advertise with what it has advertised, and sends the difference. No outcome depends on
//! the order in which the facts arrived.

mod groups;
mod ledger;
mod lifecycle;
mod mismatch;
mod receive;
mod reconcile;
mod view;
mod withdrawals;

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
    time::Instant,
};

pub(crate) use ledger::Ledger;
use ledger::Mapping;
pub use lifecycle::Restored;
pub use mismatch::Mismatch;
use spanwire_model::{Label, PseudowireStatus, PseudowireType};
pub use view::{End, Obstacle, PseudowireView};

use crate::wire::{Code, Fec, Identity, Parameters, PseudowireFec, PseudowireKey};

/// The driver's name for a pseudowire. Small numbers keep the table small.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PseudowireHandle(pub u32);

/// What to signal for one pseudowire. No two may have the same peer and identity.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PseudowireSpec {
    pub peer: Ipv4Addr,
    pub identity: Identity,
    pub kind: PseudowireType,
    pub group: u32,
    pub parameters: Parameters,
    pub prefers_control_word: bool,
    pub status_tlv: bool,
    pub ignore_mtu_mismatch: bool,
    /// Wait for the peer's mapping before sending ours.
    pub passive: bool,
    /// A pseudowire that is not enabled advertises nothing, but keeps its session.
    pub enabled: bool,
}

impl PseudowireSpec {
    fn key(&self) -> PseudowireKey {
        PseudowireKey { identity: self.identity.clone(), kind: self.kind.code() }
    }

    /// Our own FEC, as it stands in every message but a mapping.
    fn fec(&self, control_word: bool) -> PseudowireFec {
        PseudowireFec {
            key: self.key(),
            control_word,
            group: Some(self.group),
            parameters: Parameters::default(),
        }
    }

    /// Whether a mapping sent for `self` still says what `other` would.
    fn advertises_like(&self, other: &Self) -> bool {
        let said = |spec: &'_ Self| {
            (spec.peer, spec.key(), spec.group, spec.prefers_control_word, spec.status_tlv)
        };
        said(self) == said(other) && self.parameters == other.parameters
    }

    /// Both MTUs, if they keep the pseudowire down. A peer that sends none cannot disagree.
    fn mtu_mismatch(&self, mapping: &Mapping) -> Option<(u16, u16)> {
        let both = self.parameters.mtu.zip(mapping.parameters.mtu);
        both.filter(|(local, remote)| local != remote && !self.ignore_mtu_mismatch)
    }
}

/// Our label, and what was said with it.
#[derive(Clone, Copy, Debug)]
struct Advertisement {
    label: Label,
    control_word: bool,
    /// The last status that the peer was told.
    status: PseudowireStatus,
    /// `None` while it is only held from an earlier session.
    sent: Option<Instant>,
    /// Whether the peer has shown that it has this pseudowire since then.
    answered: bool,
}

/// A Release and Request in progress (RFC 8077 sections 7.3 and 7.4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Exchange {
    /// For the release of our withdrawn label, if there is one to wait for.
    AwaitRelease(Option<Label>),
    /// For the answer to our request. While `renegotiating`, our own mapping waits for it.
    AwaitMapping { request_id: u32, renegotiating: bool },
}

/// Whether the two ends' sequence numbers are in step.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Numbering {
    InStep,
    /// Ours are gone, in both directions.
    Lost,
    /// Our label is new. The peer's next mapping may yet be one that it kept, with its numbers.
    AwaitMapping,
}

#[derive(Debug)]
struct Pseudowire {
    spec: PseudowireSpec,
    /// Our own faults.
    status: PseudowireStatus,
    advertised: Option<Advertisement>,
    /// The peer gave our label back, for this reason. We wait for a sign that it wants one.
    released: Option<Code>,
    /// The peer has asked for this pseudowire, so a passive end answers.
    invited: bool,
    exchange: Option<Exchange>,
    numbering: Numbering,
    /// The peer's mapping from an earlier session, during a graceful restart.
    held: Option<Box<Mapping>>,
}

impl Pseudowire {
    fn own_fec(&self, control_word: bool) -> Fec {
        Fec::Pseudowire(self.spec.fec(control_word))
    }
}

/// Every signalled pseudowire, and the work that waits.
#[derive(Debug, Default)]
pub(crate) struct Pseudowires {
    /// By handle.
    table: Vec<Option<Pseudowire>>,
    /// Those to reconcile, and those whose view the driver should read again.
    touched: BTreeSet<PseudowireHandle>,
    changed: BTreeSet<PseudowireHandle>,
    /// Those for which no label was free.
    starved: BTreeSet<PseudowireHandle>,
    /// When each exchange is given up.
    deadlines: BTreeMap<PseudowireHandle, Instant>,
    last_serial: u32,
}

impl Pseudowires {
    fn get(&self, handle: PseudowireHandle) -> Option<&Pseudowire> {
        self.table.get(handle.0 as usize)?.as_ref()
    }

    /// For a change, which is then reconciled.
    fn touch(&mut self, handle: PseudowireHandle) -> Option<&mut Pseudowire> {
        let pseudowire = self.table.get_mut(handle.0 as usize)?.as_mut()?;
        self.touched.insert(handle);
        Some(pseudowire)
    }
}
