//! Sorting a peer's messages into those about one pseudowire, which take effect at once, and
//! wildcards, which become jobs.

use std::collections::VecDeque;

use spanwire_model::PseudowireStatus;

use super::{jobs::Job, ledger::GroupId, procedures::Procedures};
use crate::wire::{Code, Fec, LabelMessage, Message, Status, Verb};

/// What a message asks of its session.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Continue,
    Fatal(Status),
    /// The peer cannot renegotiate the control word, and only a new session would turn it on.
    CannotRenegotiate,
}

pub(super) fn on_label_message(
    peer: &mut Procedures<'_>,
    jobs: &mut VecDeque<Job>,
    message: &Message,
    verb: Verb,
    content: &LabelMessage,
) -> Verdict {
    let [fec] = &content.fecs[..] else { return Verdict::Continue };
    let code = content.status.map_or(Code::SUCCESS, |status| status.code.in_dialect(false));
    match (verb, fec, content.label) {
        (_, Fec::Prefix(_) | Fec::AllPrefixes(_), _) => {}
        (Verb::Mapping, _, Some(label)) if label.is_reserved() => {
            return Verdict::Fatal(message.status(Code::MALFORMED_TLV));
        }
        (Verb::Mapping, Fec::Pseudowire(fec), Some(label)) => {
            peer.on_mapping(message, fec, label, content);
        }
        (Verb::Mapping, _, Some(label)) => {
            if peer.on_nameless_mapping(label, content.request_id) {
                return Verdict::CannotRenegotiate;
            }
        }
        (Verb::Withdraw, Fec::Pseudowire(fec), label) => {
            let key = peer.session.records.ledger.key_for(fec.key.reversed());
            peer.on_withdraw(&key, label);
        }
        // Some routers put a label in a group wildcard, where it means nothing.
        (Verb::Withdraw, Fec::Group { .. }, _) => {
            jobs.push_back(Job::Withdraw(fec.clone(), None, None));
        }
        (Verb::Withdraw, _, label) => jobs.push_back(Job::Withdraw(fec.clone(), label, None)),
        (Verb::Release, Fec::Pseudowire(fec), label) => peer.on_release(&fec.key, label, code),
        (Verb::Release, _, label) => {
            let withdrawals = &mut peer.session.records.withdrawals;
            // A late answer to a withdrawal must not take the labels that have replaced it.
            let is_answer = matches!(fec, Fec::Group { .. }) && withdrawals.on_wildcard_release();
            let covered = |(key, group)| fec.covers(key, Some(group));
            match label {
                None => jobs.push_back(Job::ReleaseWithdrawn(fec.clone(), None)),
                Some(label) if withdrawals.get(label).is_some_and(covered) => {
                    peer.settle_withdrawal(label);
                }
                Some(_) => {}
            }
            if !is_answer {
                jobs.push_back(Job::ReleaseAdvertised(fec.clone(), label, code, None));
            }
            // Nothing is reconciled during a release, so a flood of them must leave room for it.
            jobs.push_back(Job::ReconcileTouched);
        }
        (Verb::Request, Fec::Pseudowire(fec), _) => peer.on_request(message, &fec.key),
        (Verb::Request, ..) => jobs.push_back(Job::request(message, fec.clone())),
        // Requests are answered at once, so none is ever left to abort (RFC 5036 section 3.5.9.1).
        (Verb::Abort | Verb::Mapping, ..) => {}
    }
    Verdict::Continue
}

/// Returns the group whose members all have a new status, if it is about one.
pub(super) fn on_status(
    peer: &mut Procedures<'_>,
    jobs: &mut VecDeque<Job>,
    fec: &Fec,
    status: PseudowireStatus,
) -> Option<GroupId> {
    let ledger = &mut peer.session.records.ledger;
    match *fec {
        Fec::Group { family, group, .. } => {
            let group = (family, group?);
            return ledger.set_group_status(group, status).then_some(group);
        }
        Fec::Pseudowire(ref fec) => {
            let key = ledger.key_for(fec.key.reversed());
            peer.on_status(&key, status);
        }
        Fec::Wildcard | Fec::AllPseudowires { .. } => {
            jobs.push_back(Job::Status(fec.clone(), status, None));
        }
        Fec::Prefix(_) | Fec::AllPrefixes(_) => {}
    }
    None
}
