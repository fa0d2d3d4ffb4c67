//! Work in a session that grows with the number of pseudowires, done a step at a time. The peer's
//! next message waits for it, so messages take effect in the order that they came.

use spanwire_model::{Label, PseudowireStatus};

use super::{members::Position, procedures::Procedures, signalling::Occasion};
use crate::{
    budget::Budget,
    wire::{Code, Family, Fec, Message, PseudowireKey, Status},
};

/// Each holds the place where its last step left off.
#[derive(Debug)]
pub(super) enum Job {
    /// The peer has dropped what earlier sessions taught it, so the labels lost with them rest less.
    ShortenRests,
    ReconcileAll(Option<Position>),
    ReconcileTouched,
    EndInitialLabels,
    /// Wildcards about the peer's labels.
    Withdraw(Fec, Option<Label>, Option<PseudowireKey>),
    Status(Fec, PseudowireStatus, Option<PseudowireKey>),
    /// Wildcards about ours: those that we withdrew, and those that we advertise.
    ReleaseWithdrawn(Fec, Option<Label>),
    ReleaseAdvertised(Fec, Option<Label>, Code, Option<Position>),
    /// The status is the answer if nothing is found.
    Request {
        wildcard: Fec,
        unmatched: Option<Status>,
        id: u32,
        last: Option<Position>,
    },
    GiveUpOverdue,
    ExpireWithdrawals(Option<Label>),
    ForgetUnused(Option<PseudowireKey>),
}

impl Job {
    pub(super) fn request(message: &Message, wildcard: Fec) -> Self {
        let unmatched = Some(message.status(Code::NO_ROUTE));
        Self::Request { wildcard, unmatched, id: message.id, last: None }
    }

    /// Whether a label that was advertised while this runs would wrongly be taken as released.
    pub(super) fn is_release(&self) -> bool {
        matches!(self, Self::ReleaseWithdrawn(..) | Self::ReleaseAdvertised(..))
    }

    /// `None` once nothing is left.
    pub(super) fn step(&mut self, peer: &mut Procedures<'_>, budget: &mut Budget) -> Option<()> {
        let session = &mut peer.session;
        match self {
            Self::ShortenRests => {
                session.labels.shorten_one_rest(session.neighbor, session.now).then_some(())?;
            }
            Self::ReconcileAll(last) => {
                let (.., handle) = *last.insert(peer.members.next(None, *last)?);
                peer.reconcile(handle, Occasion::Change);
            }
            Self::ReconcileTouched => {
                peer.touched.first()?;
                peer.reconcile_touched(budget);
            }
            Self::EndInitialLabels => {
                let all = |family| Fec::AllPseudowires { family, kind: PseudowireKey::ANY_KIND };
                if peer.members.has_address() {
                    session.outbox.end_initial_labels(all(Family::Fec128));
                }
                // FRR complains of FEC 129, so it is mentioned only where it is used.
                if peer.members.uses_fec_129() {
                    session.outbox.end_initial_labels(all(Family::Fec129));
                }
                return None;
            }
            Self::Withdraw(wildcard, label, last) => {
                if let (key, true) = next_mapping(peer, wildcard, last)? {
                    peer.on_withdraw(key, *label);
                }
            }
            Self::Status(wildcard, status, last) => {
                if let (key, true) = next_mapping(peer, wildcard, last)? {
                    peer.on_status(key, *status);
                }
            }
            Self::ReleaseWithdrawn(wildcard, last) => {
                let withdrawals = &session.records.withdrawals;
                let label = *last.insert(withdrawals.next_label(wildcard.group(), *last)?);
                let (key, group) = withdrawals.get(label)?;
                if wildcard.covers(key, Some(group)) {
                    peer.settle_withdrawal(label);
                }
            }
            Self::ReleaseAdvertised(wildcard, label, code, last) => {
                let (.., handle) = *last.insert(peer.members.next(wildcard.group(), *last)?);
                if peer.is_covered(handle, wildcard) {
                    peer.release(handle, *label, *code);
                }
            }
            Self::Request { wildcard, unmatched, id, last } => {
                let Some(next @ (.., handle)) = peer.members.next(wildcard.group(), *last) else {
                    if matches!(wildcard, Fec::AllPseudowires { .. }) {
                        session.outbox.send_end_of_lib(wildcard.clone());
                    } else if let Some(status) = *unmatched {
                        session.outbox.advise(status);
                    }
                    return None;
                };
                *last = Some(next);
                if peer.is_covered(handle, wildcard) {
                    *unmatched = None;
                    peer.answer(handle, Occasion::WildcardRequest(*id));
                }
            }
            Self::GiveUpOverdue => {
                let handle = session.records.requests.overdue(session.now)?;
                peer.give_up(handle);
            }
            Self::ExpireWithdrawals(last) => {
                let withdrawals = &mut session.records.withdrawals;
                let Some(label) = withdrawals.next_label(None, *last) else {
                    withdrawals.expire_wildcards();
                    return None;
                };
                *last = Some(label);
                if withdrawals.is_overdue(label, session.now) {
                    peer.settle_withdrawal(label);
                }
            }
            Self::ForgetUnused(last) => {
                let key = last.insert(session.records.ledger.next_key(None, last.as_ref())?);
                forget_if_unused(peer, key);
            }
        }
        Some(())
    }
}

/// Moves on to the next binding that a wildcard could cover, and says whether it covers its mapping.
fn next_mapping<'a>(
    peer: &Procedures<'_>,
    wildcard: &Fec,
    last: &'a mut Option<PseudowireKey>,
) -> Option<(&'a PseudowireKey, bool)> {
    let ledger = &peer.session.records.ledger;
    let group = if let Fec::Group { family, group, .. } = *wildcard {
        Some((family, group?))
    } else {
        None
    };
    let key = last.insert(ledger.next_key(group, last.as_ref())?);
    let covered = ledger.mapping(key).is_some_and(|theirs| wildcard.covers(key, theirs.group));
    Some((key, covered))
}

/// Drops what is remembered of a pseudowire that neither end has any longer. A mapping that we
/// refused tells us to ask for it once it is configured, so it goes only to make room.
fn forget_if_unused(peer: &mut Procedures<'_>, key: &PseudowireKey) {
    let records = &peer.session.records;
    let dispensable = |released: bool| released && records.ledger.is_full();
    if records.ledger.mapping(key).is_none_or(|theirs| dispensable(theirs.released))
        && peer.with_key(key).is_none()
        && records.withdrawals.of(key).next().is_none()
    {
        peer.session.records.ledger.remove(key);
    }
}
