//! From the facts about one pseudowire to the messages that it owes its peer.

use std::time::{Duration, Instant};

use spanwire_model::PseudowireStatus;

use super::{
    Advertisement, Exchange, Numbering, Pseudowire, PseudowireHandle, PseudowireSpec,
    ledger::Binding,
};
use crate::{
    Speaker,
    labels::Labels,
    neighbor::Neighbor,
    session::Session,
    wire::{
        Body, Code, Fec, LabelMessage, Notification, PseudowireFec, PseudowireKey, Status, Verb,
    },
};

/// How long each step of a Release and Request may take.
const EXCHANGE_PATIENCE: Duration = Duration::from_secs(5);

impl Pseudowire {
    /// Whether faults are told by the PW Status TLV, or else by withdrawing (section 6.3.3).
    pub(super) fn uses_status(&self, binding: Option<&Binding>) -> bool {
        self.spec.status_tlv && binding.is_none_or(|binding| !binding.lacks_status)
    }

    /// Our faults, and an MTU mismatch, which a peer that ignores MTUs would not notice.
    pub(super) fn status_to_send(&self, binding: Option<&Binding>) -> PseudowireStatus {
        let mismatch =
            binding.and_then(Binding::usable).and_then(|mapping| self.spec.mtu_mismatch(mapping));
        match mismatch {
            Some(_) if self.uses_status(binding) => self.status | PseudowireStatus::NOT_FORWARDING,
            _ => self.status,
        }
    }
}

impl Session {
    pub(super) fn withdraw(
        &mut self,
        spec: &PseudowireSpec,
        advertised: Advertisement,
        status: Option<Status>,
        now: Instant,
    ) {
        let message = LabelMessage::new(
            Fec::Pseudowire(spec.fec(advertised.control_word)),
            Some(advertised.label),
        );
        self.writer.send(&Body::Label(Verb::Withdraw, LabelMessage { status, ..message }));
        self.ledger.withdrawn.insert(advertised.label, spec.key(), spec.group, now);
    }

    /// Gives the peer's label back, if we hold one.
    pub(super) fn release_mapping(
        &mut self,
        key: &PseudowireKey,
        code: Code,
        legacy: bool,
    ) -> bool {
        let mapping =
            self.ledger.bindings.get_mut(key).and_then(|binding| binding.mapping.as_mut());
        let Some(mapping) = mapping.filter(|mapping| mapping.released.is_none()) else {
            return false;
        };
        mapping.released = Some(code);
        let status = (code != Code::SUCCESS).then(|| mapping.status_about(code.in_dialect(legacy)));
        let (fec, label) = (mapping.fec(key), mapping.label);
        self.release(&fec, Some(label), status);
        true
    }

    pub(super) fn send_status(&mut self, fec: Fec, status: PseudowireStatus) {
        let subject =
            LabelMessage { pseudowire_status: Some(status), ..LabelMessage::new(fec, None) };
        self.writer.send(&Body::Notification(Notification {
            subject,
            ..Notification::new(Code::PSEUDOWIRE_STATUS)
        }));
    }
}

/// Why a pseudowire is being reconciled.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Occasion {
    Change,
    /// A Label Request with this message ID, which must be answered.
    Request(u32),
    /// A wildcard request: answered only by those that have a mapping.
    WildcardRequest(u32),
}

/// One pseudowire and its session.
struct Work<'a> {
    handle: PseudowireHandle,
    pseudowire: &'a mut Pseudowire,
    session: &'a mut Session,
    labels: &'a mut Labels,
    /// Where the peer's mapping is filed.
    key: PseudowireKey,
    legacy: bool,
    now: Instant,
}

impl Speaker {
    pub(crate) fn reconcile_pseudowires(&mut self) {
        let touched = std::mem::take(&mut self.pseudowires.touched);
        self.report_whole_groups(&touched);
        for handle in touched {
            self.reconcile(handle, Occasion::Change);
        }
    }

    pub(super) fn reconcile(&mut self, handle: PseudowireHandle, occasion: Occasion) {
        let all = &mut self.pseudowires;
        let Some(Some(pseudowire)) = all.table.get_mut(handle.0 as usize) else { return };
        all.changed.insert(handle);
        all.starved.remove(&handle);
        let Some(target) = self.targets.get(&pseudowire.spec.peer) else { return };
        let Some(session) = self.neighbors.get_mut(&target.lsr_id).and_then(Neighbor::operational)
        else {
            return;
        };
        let legacy = target.options.is_some_and(|options| options.legacy_status_codes);
        let (key, before) = (session.ledger.key_for(pseudowire.spec.key()), pseudowire.exchange);
        let mut work = Work {
            handle,
            pseudowire,
            session,
            labels: &mut self.labels,
            key,
            legacy,
            now: self.now,
        };
        if work.pseudowire.spec.enabled {
            work.judge_mapping();
            work.renumber();
            work.renegotiate();
            work.request_again();
        }
        if !work.advertise(occasion) {
            all.starved.insert(handle);
        }
        match work.pseudowire.exchange {
            None => drop(all.deadlines.remove(&handle)),
            exchange if exchange != before => {
                all.deadlines.insert(handle, self.now + EXCHANGE_PATIENCE);
            }
            Some(_) => {}
        }
    }

    /// The peer has not done its part in time, or has refused to.
    pub(super) fn give_up_exchange(&mut self, handle: PseudowireHandle) {
        self.pseudowires.deadlines.remove(&handle);
        let Some(pseudowire) = self.pseudowires.touch(handle) else { return };
        let (exchange, spec) = (pseudowire.exchange.take(), pseudowire.spec.clone());
        // It had asked for this pseudowire once. Mapping afresh asks it again.
        pseudowire.invited = true;
        let lsr_id = self.target(spec.peer).lsr_id;
        let Some(Session { ledger, peer_lacks_labels, .. }) = self.session_with(lsr_id) else {
            return;
        };
        match exchange {
            // A peer that lacks labels is asked again when it has some.
            Some(Exchange::AwaitMapping { .. }) if !*peer_lacks_labels => {
                ledger.take_mapping_if(&ledger.key_for(spec.key()), |mapping| {
                    mapping.released.is_some()
                });
            }
            // Some routers never release. The request goes ahead without.
            Some(Exchange::AwaitRelease(_)) => {
                self.pseudowires
                    .touch(handle)
                    .into_iter()
                    .for_each(|ours| ours.exchange = Some(Exchange::AwaitRelease(None)));
            }
            _ => {}
        }
    }
}

impl Work<'_> {
    fn binding(&self) -> Option<&Binding> {
        self.session.ledger.binding(&self.key)
    }

    /// Refuses a mapping that this pseudowire cannot work with.
    fn judge_mapping(&mut self) {
        let Some(mapping) = self.binding().and_then(Binding::usable) else { return };
        match self.pseudowire.spec.objection(mapping) {
            Some((_, code)) => drop(self.session.release_mapping(&self.key, code, self.legacy)),
            None => self.pseudowire.invited = true,
        }
    }

    /// Section 7.4.2: a Release and a Request start our numbers again. Only a new label of ours
    /// makes the peer start its own.
    fn renumber(&mut self) {
        let mapped = self.binding().and_then(Binding::usable).is_some();
        let stale = match self.pseudowire.numbering {
            Numbering::InStep => return,
            Numbering::Lost => {
                // Without a spare label it would be down for longer than the dataplane takes to
                // follow the peer's numbers by itself.
                if self.labels.has_free(self.now) {
                    self.withdraw(None);
                }
                true
            }
            Numbering::AwaitMapping => {
                self.session.restart.is_some_and(|restart| !restart.recovery.is_zero())
            }
        };
        self.pseudowire.numbering =
            if mapped { Numbering::InStep } else { Numbering::AwaitMapping };
        if mapped && stale && !self.session.peer_lacks_labels {
            self.session.release_mapping(&self.key, Code::SUCCESS, self.legacy);
        }
    }

    /// Section 7.3: once both ends are without the control word, wanting it has no effect by itself.
    fn renegotiate(&mut self) {
        let Some(binding) = self.session.ledger.bindings.get_mut(&self.key) else { return };
        let refused = binding.usable().map(|mapping| !mapping.control_word);
        match (self.pseudowire.exchange, refused) {
            // What the peer sent before it saw our withdrawal still echoes our old choice.
            (Some(Exchange::AwaitRelease(_)), Some(true)) => {
                self.session.release_mapping(&self.key, Code::SUCCESS, self.legacy);
            }
            (None, Some(true))
                if self.pseudowire.spec.prefers_control_word
                    && binding.may_echo
                    && !self.session.peer_lacks_labels =>
            {
                binding.may_echo = false;
                self.session.release_mapping(&self.key, Code::SUCCESS, self.legacy);
                self.withdraw_for_peer(None);
                let latest =
                    self.session.ledger.withdrawn.of(&self.pseudowire.spec.key()).next_back();
                self.pseudowire.exchange = Some(Exchange::AwaitRelease(latest));
            }
            _ => {}
        }
        if let Some(Exchange::AwaitRelease(label)) = self.pseudowire.exchange
            && label.is_none_or(|label| self.session.ledger.withdrawn.get(label).is_none())
        {
            self.request(true);
        }
    }

    /// A label that we gave back is not offered again unasked, so we ask once we can use it.
    fn request_again(&mut self) {
        let released = self
            .binding()
            .and_then(|binding| binding.mapping.as_ref())
            .filter(|mapping| mapping.released.is_some());
        if self.pseudowire.exchange.is_none()
            && released.is_some_and(|mapping| self.pseudowire.spec.objection(mapping).is_none())
        {
            self.request(false);
        }
    }

    fn request(&mut self, renegotiating: bool) {
        // RFC 5036 section 3.5.8.1.
        if self.session.peer_lacks_labels {
            self.pseudowire.exchange = None;
            return;
        }
        let spec = &self.pseudowire.spec;
        let group = self.binding().and_then(|binding| binding.mapping.as_ref()?.group);
        let fec = PseudowireFec {
            key: spec.key().reversed(),
            group,
            ..spec.fec(spec.prefers_control_word)
        };
        let request_id = self
            .session
            .writer
            .send(&Body::Label(Verb::Request, LabelMessage::new(Fec::Pseudowire(fec), None)));
        self.session.ledger.requests.insert(request_id, self.handle);
        self.pseudowire.exchange = Some(Exchange::AwaitMapping { request_id, renegotiating });
    }

    fn withdraw(&mut self, status: Option<Status>) {
        if let Some(advertised) = self.pseudowire.advertised.take() {
            self.session.withdraw(&self.pseudowire.spec, advertised, status, self.now);
        }
    }

    fn withdraw_for_peer(&mut self, status: Option<Status>) {
        self.session.ledger.spend_label(self.handle);
        self.withdraw(status);
    }

    /// Brings our own label into line. False if it needs one and none is free.
    fn advertise(&mut self, occasion: Occasion) -> bool {
        let request_id = match occasion {
            Occasion::Change => None,
            Occasion::Request(id) | Occasion::WildcardRequest(id) => Some(id),
        };
        let (pseudowire, binding) = (&*self.pseudowire, self.binding());
        let (spec, uses_status, status) =
            (&pseudowire.spec, pseudowire.uses_status(binding), pseudowire.status_to_send(binding));
        let theirs = binding.and_then(Binding::usable).or(pseudowire.held.as_deref());
        // Section 7.2. A type that needs the control word has refused any mapping without it.
        let control_word =
            spec.prefers_control_word && theirs.is_none_or(|mapping| mapping.control_word);
        let wrong_c_bit =
            theirs.map(|mapping| mapping.status_about(Code::WRONG_C_BIT.in_dialect(self.legacy)));
        let possible = spec.enabled && (uses_status || status.is_forwarding());
        let waiting = matches!(
            pseudowire.exchange,
            Some(Exchange::AwaitRelease(_) | Exchange::AwaitMapping { renegotiating: true, .. })
        );
        let welcome = pseudowire.released.is_none()
            && (pseudowire.invited || !spec.passive)
            && (!waiting || request_id.is_some());

        match pseudowire.advertised {
            Some(_) if !possible => self.withdraw(None),
            Some(ours) if ours.control_word && !control_word => self.withdraw_for_peer(wrong_c_bit),
            // Asked afresh, we return to our own preference (section 7.3).
            Some(ours) if !ours.control_word && control_word && request_id.is_some() => {
                self.withdraw_for_peer(None)
            }
            _ => {}
        }
        let allowed = self.session.ledger.may_have_label(self.handle);
        if self.pseudowire.advertised.is_none() && possible && welcome && allowed {
            let fresh =
                |label| Advertisement { label, control_word, status, sent: None, answered: false };
            self.pseudowire.advertised = self.labels.allocate(self.now).map(fresh);
        }
        let starved = self.pseudowire.advertised.is_none() && possible && welcome;
        match (self.pseudowire.advertised, occasion) {
            (Some(ours), _) if ours.sent.is_none() || request_id.is_some() => {
                self.send_mapping(ours, status, request_id)
            }
            (Some(ours), _) if uses_status && ours.status != status => {
                self.session.send_status(self.pseudowire.own_fec(ours.control_word), status);
                self.pseudowire.advertised = Some(Advertisement { status, ..ours });
            }
            (None, Occasion::Request(id)) => {
                let code = if starved { Code::NO_LABEL_RESOURCES } else { Code::NO_ROUTE };
                self.session.advise(Status::about(code, id, Verb::Request as u16));
            }
            _ => {}
        }
        !starved
    }

    fn send_mapping(
        &mut self,
        ours: Advertisement,
        status: PseudowireStatus,
        request_id: Option<u32>,
    ) {
        let spec = &self.pseudowire.spec;
        let fec =
            PseudowireFec { parameters: spec.parameters.clone(), ..spec.fec(ours.control_word) };
        let pseudowire_status = spec.status_tlv.then_some(status);
        let message = LabelMessage {
            request_id,
            pseudowire_status,
            ..LabelMessage::new(Fec::Pseudowire(fec), Some(ours.label))
        };
        self.session.writer.send(&Body::Label(Verb::Mapping, message));
        if !ours.control_word {
            let binding = self.session.ledger.bindings.entry(self.key.clone()).or_default();
            binding.offered_no_control_word = true;
            binding.may_echo |= !spec.prefers_control_word;
        }
        let answered =
            ours.answered || self.binding().is_some_and(|binding| binding.usable().is_some());
        self.pseudowire.advertised =
            Some(Advertisement { status, sent: Some(self.now), answered, ..ours });
    }
}
