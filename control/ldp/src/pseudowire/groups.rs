//! Telling a peer of a whole group's fault in one message (RFC 8077 sections 6.3.2 and 6.5).

use std::collections::{BTreeMap, BTreeSet};

use super::{
    members::Members, session::Session, signalling::News, spec::PseudowireHandle, table::Table,
};
use crate::{
    budget::Budget,
    wire::{Body, Fec, LabelMessage, Verb},
};

/// Fewer pseudowires than this are told of one by one.
const SMALLEST_GROUP: usize = 3;

/// So are more, by a paced speaker: a wildcard changes all its members at one stroke.
const LARGEST_GROUP: usize = 4 * Budget::SLICE;

/// Sends wildcards for the groups of `touched` whose members all have the same news.
pub(super) fn report(
    touched: &BTreeSet<PseudowireHandle>,
    members: &Members,
    table: &mut Table,
    session: &mut Session<'_>,
    budget: &mut Budget,
) {
    let mut groups = BTreeMap::new();
    for pseudowire in touched.iter().filter_map(|&handle| table.get(handle)) {
        if let Some(news) = pseudowire.news(session.records) {
            groups.entry(pseudowire.spec().group).or_insert((news, 0)).1 += 1;
        }
    }
    let mut allowance = if budget.is_limited() { LARGEST_GROUP } else { usize::MAX };
    for (group, (news, count)) in groups {
        if count < SMALLEST_GROUP {
            continue;
        }
        let size = members.in_group(group).take(allowance.saturating_add(1)).count();
        let Some(left) = allowance.checked_sub(size) else { return };
        allowance = left;
        budget.spend(size);
        report_group(group, news, members, table, session);
    }
}

/// A wildcard reaches every member of the group, so one is sent only when all have the same news.
fn report_group(
    group: u32,
    news: News,
    members: &Members,
    table: &mut Table,
    session: &mut Session<'_>,
) {
    // FRR matches the type as well as the group, so each type gets a message.
    let mut kinds = BTreeSet::new();
    for member in members.in_group(group).filter_map(|handle| table.get(handle)) {
        if member.state().advertisement().is_none() {
            continue;
        }
        if member.news(session.records) != Some(news) {
            return;
        }
        kinds.insert((member.spec().identity.family(), member.spec().kind.code()));
    }
    for handle in members.in_group(group) {
        if let Some(member) = table.get_mut(handle) {
            member.on_group_report(news, session);
        }
    }
    for (family, kind) in kinds {
        let fec = Fec::Group { family, kind, group: Some(group) };
        match news {
            News::Status(status) => session.send_status(fec, status),
            News::Withdrawal => {
                session.outbox.send(&Body::Label(Verb::Withdraw, LabelMessage::new(fec, None)));
                session.records.withdrawals.on_wildcard_sent();
            }
        }
    }
}
