//! Telling a peer of a whole group's fault in one message (RFC 8077 sections 6.3.2 and 6.5).

use std::{
    collections::{BTreeMap, BTreeSet},
    net::Ipv4Addr,
};

use spanwire_model::PseudowireStatus;

use super::{Pseudowire, PseudowireHandle};
use crate::{
    Speaker,
    neighbor::Neighbor,
    session::Session,
    wire::{Body, Fec, LabelMessage, Verb},
};

/// What a pseudowire has to tell its peer of its circuit.
#[derive(Clone, Copy, PartialEq, Eq)]
enum News {
    Status(PseudowireStatus),
    Withdrawal,
}

fn news(pseudowire: &Pseudowire, session: &Session) -> Option<News> {
    let ours =
        pseudowire.advertised.filter(|ours| ours.sent.is_some() && pseudowire.spec.enabled)?;
    let binding = session.ledger.bindings.get(&session.ledger.key_for(pseudowire.spec.key()));
    let status = pseudowire.status_to_send(binding);
    if pseudowire.uses_status(binding) {
        (status != ours.status).then_some(News::Status(status))
    } else {
        (!status.is_forwarding()).then_some(News::Withdrawal)
    }
}

impl Speaker {
    pub(super) fn report_whole_groups(&mut self, touched: &BTreeSet<PseudowireHandle>) {
        let with_news = |&handle: &PseudowireHandle| {
            let pseudowire = self.pseudowires.get(handle)?;
            let target = self
                .targets
                .get(&pseudowire.spec.peer)
                .filter(|target| target.options.is_some_and(|options| options.group_wildcards))?;
            news(pseudowire, self.neighbors.get(&target.lsr_id)?.session.as_ref()?)
                .map(|_| pseudowire.spec.peer)
        };
        for peer in touched.iter().filter_map(with_news).collect::<BTreeSet<_>>() {
            self.report_groups_to(peer);
        }
    }

    /// A wildcard reaches every member of the group, so one is sent only when all have the same news.
    fn report_groups_to(&mut self, peer: Ipv4Addr) {
        let (handles, lsr_id) = (self.handles_of(peer), self.target(peer).lsr_id);
        let Some(session) = self.neighbors.get_mut(&lsr_id).and_then(Neighbor::operational) else {
            return;
        };
        let mut groups: BTreeMap<u32, (Option<News>, Vec<PseudowireHandle>)> = BTreeMap::new();
        for handle in handles {
            let Some(member) =
                self.pseudowires.get(handle).filter(|member| member.advertised.is_some())
            else {
                continue;
            };
            let own = news(member, session);
            let (common, members) = groups.entry(member.spec.group).or_insert((own, Vec::new()));
            *common = own.filter(|_| own == *common);
            members.push(handle);
        }
        for (group, (common, members)) in groups {
            let Some(common) = common else { continue };
            // FRR matches the type as well as the group, so each type gets a message.
            let mut kinds = BTreeSet::new();
            for handle in members {
                let Some(Some(member)) = self.pseudowires.table.get_mut(handle.0 as usize) else {
                    continue;
                };
                kinds.insert((member.spec.identity.family(), member.spec.kind.code()));
                self.pseudowires.changed.insert(handle);
                match common {
                    News::Status(status) => {
                        member.advertised.iter_mut().for_each(|ours| ours.status = status)
                    }
                    News::Withdrawal => {
                        let withdrawn = member
                            .advertised
                            .take()
                            .map(|ours| ((member.spec.key(), ours.label), (group, self.now)));
                        session.ledger.withdrawn.extend(withdrawn);
                    }
                }
            }
            for (family, kind) in kinds {
                let fec = Fec::Group { family, kind, group: Some(group) };
                match common {
                    News::Status(status) => session.send_status(fec, status),
                    News::Withdrawal => {
                        session
                            .writer
                            .send(&Body::Label(Verb::Withdraw, LabelMessage::new(fec, None)));
                        session.ledger.group_withdrawals += 1;
                    }
                }
            }
        }
    }
}
