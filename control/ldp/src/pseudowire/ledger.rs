//! What one session remembers of pseudowires, whether or not they are configured here.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use spanwire_model::{Label, PseudowireStatus, config::MOST_PSEUDOWIRES};

use crate::wire::{Code, Family, Fec, Parameters, PseudowireFec, PseudowireKey, Status, Verb};

/// A label from the peer, and what it said with it.
#[derive(Clone, Debug)]
pub(super) struct Mapping {
    pub(super) label: Label,
    pub(super) control_word: bool,
    pub(super) group: Option<u32>,
    /// `None` if it came without the PW Status TLV.
    pub(super) status: Option<PseudowireStatus>,
    pub(super) parameters: Parameters,
    /// Differs from that of every earlier mapping, but not of a repeat.
    pub(super) serial: u32,
    pub(super) message_id: u32,
    /// We gave the label back, for this reason. The rest is kept to explain that.
    pub(super) released: Option<Code>,
}

impl Mapping {
    /// The peer's FEC. `key` is our name for the pseudowire.
    pub(super) fn fec(&self, key: &PseudowireKey) -> Fec {
        let (control_word, group) = (self.control_word, self.group);
        Fec::Pseudowire(PseudowireFec {
            key: key.reversed(),
            control_word,
            group,
            parameters: Parameters::default(),
        })
    }

    pub(super) fn status_about(&self, code: Code) -> Status {
        Status::about(code, self.message_id, Verb::Mapping as u16)
    }
}

#[derive(Debug, Default)]
pub(super) struct Binding {
    pub(super) mapping: Option<Mapping>,
    /// The peer has sent a mapping in this session.
    pub(super) heard: bool,
    /// The peer had a label and took it away.
    pub(super) withdrawn: bool,
    /// Its last mapping had no PW Status TLV, so our faults are told by withdrawing.
    pub(super) lacks_status: bool,
    /// We have sent a mapping without the control word.
    pub(super) offered_no_control_word: bool,
    /// If the peer does without the control word, it may only be echoing us.
    pub(super) may_echo: bool,
}

impl Binding {
    /// Whether it is worth keeping once no pseudowire here refers to it.
    pub(super) fn is_needed(&self) -> bool {
        self.mapping.is_some() || self.offered_no_control_word
    }

    pub(super) fn usable(&self) -> Option<&Mapping> {
        self.mapping.as_ref().filter(|mapping| mapping.released.is_none())
    }
}

/// Keys are as this end names the pseudowire.
#[derive(Debug, Default)]
pub(crate) struct Ledger {
    pub(super) bindings: BTreeMap<PseudowireKey, Binding>,
    /// Our labels that await their release, each with its group and when it was withdrawn.
    pub(super) withdrawn: BTreeMap<(PseudowireKey, Label), (u32, Instant)>,
    /// How many of our group withdrawals await their release.
    pub(super) group_withdrawals: usize,
    /// Our Label Requests that await an answer, by message ID.
    pub(super) requests: BTreeMap<u32, super::PseudowireHandle>,
    pub(super) next_sweep: Option<Instant>,
}

impl Ledger {
    const MOST_BINDINGS: usize = MOST_PSEUDOWIRES;

    /// Some early routers never answer a withdrawal.
    pub(super) const RELEASE_PATIENCE: Duration = Duration::from_secs(300);

    pub(crate) fn mapping_count(&self) -> usize {
        self.bindings.values().filter_map(Binding::usable).count()
    }

    pub(super) fn is_full(&self) -> bool {
        self.bindings.len() >= Self::MOST_BINDINGS
    }

    /// The key under which the peer's mapping for our `key` is filed. With FEC 129 the peer may
    /// have left the type to us.
    pub(super) fn key_for(&self, key: PseudowireKey) -> PseudowireKey {
        if key.identity.family() == Family::Fec128 {
            return key;
        }
        let open = PseudowireKey { kind: PseudowireKey::ANY_KIND, ..key.clone() };
        let mapped = |key| self.bindings.get(key).is_some_and(|binding| binding.mapping.is_some());
        if !mapped(&key) && mapped(&open) { open } else { key }
    }

    /// A mapping with our identity but another type.
    pub(super) fn of_other_kind(&self, key: &PseudowireKey) -> Option<(u16, &Mapping)> {
        let mut others =
            self.bindings.range(key.any_kind()).filter(|(other, _)| other.kind != key.kind);
        others.find_map(|(other, binding)| Some((other.kind, binding.mapping.as_ref()?)))
    }
}
