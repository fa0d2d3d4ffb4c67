//! Recording what a peer says of pseudowires.

use std::{net::Ipv4Addr, time::Duration};

use spanwire_model::{Label, PseudowireType};
use tracing::warn;

use super::{Exchange, Mapping, PseudowireHandle, reconcile::Occasion};
use crate::{
    Speaker,
    neighbor::Neighbor,
    session::Ending,
    wire::{Code, Family, Fec, LabelMessage, Message, PseudowireFec, PseudowireKey, Status, Verb},
};

/// A peer that first maps this long after we did had not been configured, and may have thrown our
/// mapping away.
const LATE_ANSWER: Duration = Duration::from_secs(2);

/// Whether a wildcard of any kind covers a pseudowire that was advertised with `group`.
fn covers(wildcard: &Fec, key: &PseudowireKey, group: Option<u32>) -> bool {
    match *wildcard {
        Fec::Wildcard => true,
        Fec::Group { family, group: named, .. } => {
            key.identity.family() == family && named.is_some() && named == group
        }
        Fec::AllPseudowires { family, kind } => {
            key.identity.family() == family && [PseudowireKey::ANY_KIND, key.kind].contains(&kind)
        }
        _ => false,
    }
}

impl Speaker {
    /// The pseudowire with this identity, whatever its type.
    fn with_identity(&self, lsr_id: Ipv4Addr, key: &PseudowireKey) -> Option<PseudowireHandle> {
        self.targets.get(&self.address_of(lsr_id)?)?.pseudowires.get(&key.identity).copied()
    }

    fn with_key(&self, lsr_id: Ipv4Addr, key: &PseudowireKey) -> Option<PseudowireHandle> {
        let open = key.identity.family() == Family::Fec129 && key.kind == PseudowireKey::ANY_KIND;
        let suits = |&handle: &_| {
            self.pseudowires
                .get(handle)
                .is_some_and(|ours| open || ours.spec.kind.code() == key.kind)
        };
        self.with_identity(lsr_id, key).filter(suits)
    }

    /// Our pseudowires that a wildcard about our own labels covers.
    fn covered_by(&self, lsr_id: Ipv4Addr, wildcard: &Fec) -> Vec<PseudowireHandle> {
        let Some(address) = self.address_of(lsr_id) else { return Vec::new() };
        let mut handles = match (wildcard, self.targets.get(&address)) {
            (Fec::Group { group, .. }, Some(target)) => {
                group.iter().flat_map(|&group| target.members(group)).collect()
            }
            _ => self.handles_of(address),
        };
        handles.retain(|&handle| {
            self.pseudowires
                .get(handle)
                .is_some_and(|ours| covers(wildcard, &ours.spec.key(), Some(ours.spec.group)))
        });
        handles
    }

    /// Our keys for the peer's mappings that `fec` names.
    fn named_by_peer(&mut self, lsr_id: Ipv4Addr, fec: &Fec) -> Vec<PseudowireKey> {
        let Some(session) = self.session_with(lsr_id) else { return Vec::new() };
        if let Fec::Pseudowire(fec) = fec {
            return vec![session.ledger.key_for(fec.key.reversed())];
        }
        if let Fec::Group { group, .. } = *fec {
            let members = group.into_iter().flat_map(|group| session.ledger.members(group));
            return members.filter(|key| covers(fec, key, group)).cloned().collect();
        }
        let covered = |key, mapping: &Option<Mapping>| {
            mapping.as_ref().is_some_and(|mapping| covers(fec, key, mapping.group))
        };
        session
            .ledger
            .bindings
            .iter()
            .filter(|(key, binding)| covered(key, &binding.mapping))
            .map(|(key, _)| key.clone())
            .collect()
    }

    pub(crate) fn on_pseudowire_message(
        &mut self,
        lsr_id: Ipv4Addr,
        message: &Message,
        verb: Verb,
        fec: &Fec,
        content: &LabelMessage,
    ) -> Result<(), Ending> {
        match (verb, fec, content.label) {
            (Verb::Mapping, _, Some(label)) if label.is_reserved() => {
                return Err(Ending::because(message.status(Code::MALFORMED_TLV)));
            }
            (Verb::Mapping, Fec::Pseudowire(fec), Some(label)) => {
                self.on_mapping(lsr_id, message, fec, label, content)
            }
            (Verb::Mapping, _, Some(label)) => {
                self.on_nameless_mapping(lsr_id, label, content.request_id)
            }
            (Verb::Withdraw, ..) => self.on_withdraw(lsr_id, fec, content.label),
            (Verb::Release, ..) => self.on_release(lsr_id, fec, content),
            (Verb::Request, ..) => self.on_request(lsr_id, message, fec),
            _ => {}
        }
        Ok(())
    }

    fn on_mapping(
        &mut self,
        lsr_id: Ipv4Addr,
        message: &Message,
        fec: &PseudowireFec,
        label: Label,
        content: &LabelMessage,
    ) {
        let (key, now) = (fec.key.reversed(), self.now);
        let (namesake, handle) = (self.with_identity(lsr_id, &key), self.with_key(lsr_id, &key));
        self.pseudowires.touched.extend(namesake);
        self.pseudowires.last_serial = self.pseudowires.last_serial.wrapping_add(1);
        let mut mapping = Mapping {
            label,
            // CEM has its header whatever the bit says, which RFC 4906 made part of the type.
            control_word: fec.control_word || key.kind == PseudowireType::Cem.code(),
            group: fec.group,
            status: content.pseudowire_status,
            parameters: fec.parameters.clone(),
            serial: self.pseudowires.last_serial,
            message_id: message.id,
            released: None,
        };
        let mut as_held = false;
        if let Some(ours) = handle.and_then(|handle| self.pseudowires.touch(handle)) {
            if let Some(held) = ours.held.take().filter(|held| held.label == label) {
                (mapping.serial, as_held) = (held.serial, true);
            }
            // A mapping with no control word may have crossed our request, so only the answer counts.
            let answers = |exchange: &mut Exchange| match *exchange {
                Exchange::AwaitMapping { request_id, renegotiating } => {
                    !renegotiating || fec.control_word || content.request_id == Some(request_id)
                }
                Exchange::AwaitRelease(_) => false,
            };
            ours.exchange.take_if(answers);
            if ours.spec.objection(&mapping).is_none() {
                ours.released = None;
                if let Some(advertised) =
                    ours.advertised.as_mut().filter(|advertised| !advertised.answered)
                {
                    advertised.answered = true;
                    advertised.sent.take_if(|sent| now >= *sent + LATE_ANSWER);
                }
            }
        }

        let Some(session) = self.session_with(lsr_id) else { return };
        let theirs = Fec::Pseudowire(fec.clone());
        if handle.is_none()
            && session.ledger.is_full()
            && !session.ledger.bindings.contains_key(&key)
        {
            return session.release(
                &theirs,
                Some(label),
                Some(message.status(Code::NO_LABEL_RESOURCES)),
            );
        }
        let resumed = session.restart.is_some_and(|restart| !restart.recovery.is_zero());
        let binding = session.ledger.bindings.entry(key.clone()).or_default();
        // A peer that kept its state may be echoing a choice that we made in an earlier session.
        binding.may_echo |= resumed && !as_held && !binding.heard;
        // One that wants the control word will give it up when it sees our mapping without.
        binding.may_echo |= fec.control_word && binding.offered_no_control_word;
        binding.heard = true;
        let before = binding.usable().map(|before| (before.label, before.serial));
        if let Some((_, serial)) = before.filter(|&(before, _)| before == label) {
            mapping.serial = serial;
        }
        (binding.withdrawn, binding.lacks_status) = (false, mapping.status.is_none());
        session.ledger.file_mapping(&key, mapping);
        if let Some((replaced, _)) = before.filter(|&(before, _)| before != label) {
            session.release(&theirs, Some(replaced), None);
        }
        // FEC 128 is kept until it is configured. FEC 129 is refused (section 6.2.3).
        if handle.is_none() && key.identity.family() == Family::Fec129 {
            session.release_mapping(
                &key,
                namesake.map_or(Code::UNKNOWN_TARGET, |_| Code::MISCONFIGURATION),
                false,
            );
        }
    }

    /// FRR answers a Label Request with a mapping that has lost everything but its label, and it
    /// does not go back to its own control word preference.
    fn on_nameless_mapping(&mut self, lsr_id: Ipv4Addr, label: Label, request_id: Option<u32>) {
        let serial = self.pseudowires.last_serial.wrapping_add(1);
        self.pseudowires.last_serial = serial;
        let alone = self
            .address_of(lsr_id)
            .is_some_and(|address| self.target(address).pseudowires.len() == 1);
        let Some(session) =
            self.neighbors.get_mut(&lsr_id).and_then(|neighbor| neighbor.operational())
        else {
            return;
        };
        let handle = request_id.and_then(|id| session.ledger.requests.remove(&id));
        let Some(ours) = handle.and_then(|handle| self.pseudowires.touch(handle)) else {
            return warn!(neighbor = %lsr_id, "ignored a pseudowire mapping that names no pseudowire");
        };
        let Some(Exchange::AwaitMapping { renegotiating, .. }) = ours.exchange.take() else {
            return;
        };
        let binding = session.ledger.bindings.get_mut(&ours.spec.key());
        if let Some(mapping) = binding.and_then(|binding| binding.mapping.as_mut()) {
            (mapping.label, mapping.serial, mapping.released) = (label, serial, None);
        }
        if renegotiating && alone {
            warn!(neighbor = %lsr_id, "the peer cannot renegotiate the control word, so the session is restarted");
            self.reset_neighbor(lsr_id);
        } else if renegotiating {
            warn!(
                neighbor = %lsr_id,
                "the peer cannot renegotiate the control word, so it stays off; `spanwire clear neighbor` \
                 would turn it on, and interrupt the other pseudowires"
            );
        }
    }

    fn on_withdraw(&mut self, lsr_id: Ipv4Addr, fec: &Fec, label: Option<Label>) {
        // Some routers put a label in a group wildcard, where it means nothing.
        let named = |mapping: &Mapping| {
            matches!(fec, Fec::Group { .. }) || label.is_none_or(|label| label == mapping.label)
        };
        for key in self.named_by_peer(lsr_id, fec) {
            let (namesake, handle) =
                (self.with_identity(lsr_id, &key), self.with_key(lsr_id, &key));
            self.pseudowires.touched.extend(namesake);
            let Some(session) = self.neighbors.get_mut(&lsr_id).and_then(Neighbor::operational)
            else {
                return;
            };
            let taken = session.ledger.take_mapping_if(&key, named).is_some();
            if let Some(ours) = handle.and_then(|handle| self.pseudowires.touch(handle)) {
                ours.held.take_if(|held| named(held));
                // It may have been deleted there, and our mapping thrown away with it.
                ours.advertised.iter_mut().for_each(|advertised| advertised.answered &= !taken);
            }
            let Some(binding) = session.ledger.bindings.get_mut(&key) else { continue };
            binding.withdrawn |= taken;
            if handle.is_none() && !binding.is_needed() {
                session.ledger.bindings.remove(&key);
            }
        }
    }

    fn on_release(&mut self, lsr_id: Ipv4Addr, fec: &Fec, content: &LabelMessage) {
        let Some(session) = self.session_with(lsr_id) else { return };
        let withdrawn = &mut session.ledger.withdrawn;
        let named = |label: Label| content.label.is_none_or(|named| named == label);
        let mut answered: Vec<_> = match (fec, content.label) {
            (_, Some(label)) => vec![label],
            // Each withdrawal gets a release of its own, and in order.
            (Fec::Pseudowire(fec), None) => withdrawn.of(&fec.key).take(1).collect(),
            (Fec::Group { group, .. }, None) => {
                group.iter().flat_map(|&group| withdrawn.of_group(group)).collect()
            }
            (_, None) => withdrawn.labels().collect(),
        };
        answered.retain(|&label| {
            withdrawn.get(label).is_some_and(|(key, group)| match fec {
                Fec::Pseudowire(fec) => fec.key == *key,
                _ => covers(fec, key, Some(group)),
            })
        });
        // A late answer to a withdrawal must not take the label that has replaced it.
        let is_answer = match fec {
            Fec::Group { .. } => {
                withdrawn.wildcards.checked_sub(1).map(|left| withdrawn.wildcards = left).is_some()
            }
            Fec::Pseudowire(_) => !answered.is_empty(),
            _ => false,
        };
        let answered: Vec<_> = answered
            .into_iter()
            .filter_map(|label| Some((withdrawn.remove(label)?, label)))
            .collect();
        for (key, label) in answered {
            self.labels.free(label, self.now);
            self.pseudowires.touched.extend(self.with_key(lsr_id, &key));
        }
        let handles = match fec {
            _ if is_answer => return,
            Fec::Pseudowire(fec) => self.with_key(lsr_id, &fec.key).into_iter().collect(),
            _ => self.covered_by(lsr_id, fec),
        };
        for handle in handles {
            if let Some(ours) = self.pseudowires.touch(handle)
                && let Some(advertised) =
                    ours.advertised.take_if(|advertised| named(advertised.label))
            {
                ours.released = Some(
                    content.status.map_or(Code::SUCCESS, |status| status.code.in_dialect(false)),
                );
                self.labels.free(advertised.label, self.now);
                self.session_with(lsr_id)
                    .into_iter()
                    .for_each(|session| session.ledger.spend_label(handle));
            }
        }
    }

    fn on_request(&mut self, lsr_id: Ipv4Addr, message: &Message, fec: &Fec) {
        let (handles, occasion) = match fec {
            // The RFC does not say which way round a request names the ends.
            Fec::Pseudowire(fec) => {
                let handle = self
                    .with_key(lsr_id, &fec.key)
                    .or_else(|| self.with_key(lsr_id, &fec.key.reversed()));
                (Vec::from_iter(handle), Occasion::Request(message.id))
            }
            _ => (self.covered_by(lsr_id, fec), Occasion::WildcardRequest(message.id)),
        };
        for &handle in &handles {
            if let Some(ours) = self.pseudowires.touch(handle) {
                ours.released = None;
                ours.invited |= occasion == Occasion::Request(message.id);
            }
            self.reconcile(handle, occasion);
        }
        match (self.session_with(lsr_id), fec) {
            (Some(session), Fec::AllPseudowires { .. }) => session.send_end_of_lib(fec.clone()),
            (Some(session), _) if handles.is_empty() => {
                session.advise(message.status(Code::NO_ROUTE))
            }
            _ => {}
        }
    }

    pub(crate) fn on_pseudowire_status(&mut self, lsr_id: Ipv4Addr, content: &LabelMessage) {
        let ([fec], Some(status)) = (&content.fecs[..], content.pseudowire_status) else { return };
        for key in self.named_by_peer(lsr_id, fec) {
            self.pseudowires.touched.extend(self.with_key(lsr_id, &key));
            let binding =
                self.session_with(lsr_id).and_then(|session| session.ledger.bindings.get_mut(&key));
            if let Some(mapping) = binding.and_then(|binding| binding.mapping.as_mut()) {
                mapping.status = Some(status);
            }
        }
    }

    /// The requests that waited for this can go ahead.
    pub(crate) fn on_labels_available(&mut self, lsr_id: Ipv4Addr) {
        if self
            .session_with(lsr_id)
            .is_some_and(|session| std::mem::take(&mut session.peer_lacks_labels))
            && let Some(address) = self.address_of(lsr_id)
        {
            self.touch_pseudowires_of(address);
        }
    }

    /// A notification may be the answer to one of our requests.
    pub(crate) fn on_request_refused(&mut self, lsr_id: Ipv4Addr, status: Status) {
        let Some(session) = self.session_with(lsr_id) else { return };
        session.peer_lacks_labels |= status.code == Code::NO_LABEL_RESOURCES;
        let Some(handle) = session.ledger.requests.remove(&status.message_id) else { return };
        let exchange = self.pseudowires.get(handle).and_then(|ours| ours.exchange);
        if matches!(exchange, Some(Exchange::AwaitMapping { request_id, .. }) if request_id == status.message_id)
        {
            self.give_up_exchange(handle);
        }
    }
}
