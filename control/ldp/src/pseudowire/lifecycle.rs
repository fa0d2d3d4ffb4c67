//! Pseudowires coming and going, and sessions coming and going beneath them.

use std::{
    net::Ipv4Addr,
    time::{Duration, Instant},
};

use spanwire_model::{Label, PseudowireStatus};

use super::{
    Advertisement, Exchange, Ledger, Mapping, Numbering, Pseudowire, PseudowireHandle,
    PseudowireSpec,
};
use crate::{
    Speaker,
    neighbor::Neighbor,
    wire::{Code, Family, Fec, Parameters, PseudowireKey},
};

/// How often a ledger is cleared of what has expired.
const SWEEP: Duration = Duration::from_secs(30);

/// What the dataplane held for a pseudowire when this process started.
#[derive(Clone, Debug)]
pub struct Restored {
    pub local_label: Label,
    pub remote_label: Label,
    pub control_word: bool,
    pub mapping_serial: u32,
    /// Those of the peer's parameters that forwarding depends on.
    pub parameters: Parameters,
    pub forwarding: bool,
}

impl Speaker {
    /// Signals a pseudowire, changes it or, with `None`, removes it.
    pub fn set_pseudowire(
        &mut self,
        handle: PseudowireHandle,
        spec: Option<PseudowireSpec>,
        status: PseudowireStatus,
    ) {
        let index = handle.0 as usize;
        if self.pseudowires.table.len() <= index {
            self.pseudowires.table.resize_with(index + 1, || None);
        }
        let mut kept = None;
        if let Some(mut old) = self.pseudowires.table[index].take() {
            self.target(old.spec.peer).groups.remove(&(old.spec.group, handle));
            if spec.as_ref().is_none_or(|spec| !old.spec.advertises_like(spec)) {
                self.retract(&mut old);
            }
            if spec
                .as_ref()
                .is_some_and(|spec| (spec.peer, spec.key()) == (old.spec.peer, old.spec.key()))
            {
                kept = Some(old);
            } else {
                self.forget_pseudowire(handle, &old);
            }
        }
        let Some(spec) = spec else { return };
        let target = self.target(spec.peer);
        target.pseudowires.insert(spec.identity.clone(), handle);
        target.groups.insert((spec.group, handle));
        self.pseudowires.table[index] = Some(match kept {
            Some(kept) => Pseudowire { spec, status, ..kept },
            None => Pseudowire {
                spec,
                status,
                advertised: None,
                released: None,
                invited: false,
                exchange: None,
                numbering: Numbering::InStep,
                held: None,
            },
        });
        self.pseudowires.touch(handle);
    }

    /// Tells the peer of this end's own faults. Never pass on the peer's: two routers that echo
    /// each other never recover.
    pub fn set_pseudowire_status(&mut self, handle: PseudowireHandle, status: PseudowireStatus) {
        if self.pseudowires.get(handle).is_some_and(|pseudowire| pseudowire.status != status) {
            self.pseudowires
                .touch(handle)
                .into_iter()
                .for_each(|pseudowire| pseudowire.status = status);
        }
    }

    /// Gives a pseudowire the labels that it had before this process started.
    pub fn restore_pseudowire(&mut self, handle: PseudowireHandle, restored: Restored) -> bool {
        self.pseudowires.last_serial = self.pseudowires.last_serial.max(restored.mapping_serial);
        let (Some(until), Some(pseudowire)) =
            (self.recovering_until, self.pseudowires.touch(handle))
        else {
            return false;
        };
        let spec = &pseudowire.spec;
        let possible = spec.enabled && (spec.prefers_control_word || !restored.control_word);
        if pseudowire.advertised.is_some() || !possible || !self.labels.adopt(restored.local_label)
        {
            return false;
        }
        let (label, control_word) = (restored.local_label, restored.control_word);
        pseudowire.advertised = Some(Advertisement {
            label,
            control_word,
            status: pseudowire.status,
            sent: None,
            answered: true,
        });
        pseudowire.invited = true;
        pseudowire.numbering = Numbering::InStep;
        pseudowire.held = Some(Box::new(Mapping {
            label: restored.remote_label,
            control_word,
            group: None,
            status: (!restored.forwarding).then_some(PseudowireStatus::NOT_FORWARDING),
            parameters: restored.parameters,
            serial: restored.mapping_serial,
            message_id: 0,
            released: None,
        }));
        let peer = pseudowire.spec.peer;
        self.target(peer).hold_until = Some(until);
        true
    }

    /// Restarts the numbers that we send, by Release and Request (RFC 8077 section 7.4.2). False
    /// if we hold no label of the peer's, or it has none to give.
    pub fn restart_sequencing(&mut self, handle: PseudowireHandle) -> bool {
        let Some(spec) = self.pseudowires.touch(handle).map(|pseudowire| pseudowire.spec.clone())
        else {
            return false;
        };
        let lsr_id = self.target(spec.peer).lsr_id;
        self.session_with(lsr_id).is_some_and(|session| {
            let key = session.ledger.key_for(spec.key());
            !session.peer_lacks_labels && session.release_mapping(&key, Code::SUCCESS, false)
        })
    }

    /// Says that the sequence numbers of both directions are gone, as after a dataplane's restart.
    /// Both are started again as soon as the peer can be told.
    pub fn forget_numbering(&mut self, handle: PseudowireHandle) {
        let Some(pseudowire) = self.pseudowires.touch(handle) else { return };
        pseudowire.numbering = Numbering::Lost;
        if pseudowire.held.is_some() {
            self.let_go(handle);
        }
    }

    /// The pseudowires whose view may have changed since the last call.
    pub fn take_changed_pseudowires(&mut self) -> impl Iterator<Item = PseudowireHandle> + use<> {
        self.reconcile_pseudowires();
        std::mem::take(&mut self.pseudowires.changed).into_iter()
    }

    /// Takes back what was advertised, because it is no longer true.
    fn retract(&mut self, pseudowire: &mut Pseudowire) {
        let lsr_id = self.target(pseudowire.spec.peer).lsr_id;
        (pseudowire.released, pseudowire.held) = (None, None);
        let Some(advertised) = pseudowire.advertised.take() else { return };
        match self.neighbors.get_mut(&lsr_id).and_then(Neighbor::operational) {
            Some(session) => session.withdraw(&pseudowire.spec, advertised, None, self.now),
            None => self.labels.abandon(advertised.label, Some(lsr_id), self.now),
        }
    }

    fn forget_pseudowire(&mut self, handle: PseudowireHandle, old: &Pseudowire) {
        self.pseudowires.starved.remove(&handle);
        self.pseudowires.deadlines.remove(&handle);
        let target = self.target(old.spec.peer);
        // In a batch, another may have taken the identity already.
        if target.pseudowires.get(&old.spec.identity) == Some(&handle) {
            target.pseudowires.remove(&old.spec.identity);
        }
        let lsr_id = target.lsr_id;
        let Some(session) = self.session_with(lsr_id) else { return };
        session.ledger.spent.remove(&handle);
        if session.ledger.binding(&old.spec.key()).is_some_and(|binding| !binding.is_needed()) {
            session.ledger.bindings.remove(&old.spec.key());
        }
    }

    pub(super) fn handles_of(&self, address: Ipv4Addr) -> Vec<PseudowireHandle> {
        self.targets
            .get(&address)
            .into_iter()
            .flat_map(|target| target.pseudowires.values().copied())
            .collect()
    }

    pub(crate) fn touch_pseudowires_of(&mut self, address: Ipv4Addr) {
        self.pseudowires.touched.extend(self.handles_of(address));
    }

    /// A session has become operational.
    pub(crate) fn advertise_pseudowires(&mut self, lsr_id: Ipv4Addr) {
        let Some(address) = self.address_of(lsr_id) else { return };
        self.touch_pseudowires_of(address);
        self.reconcile_pseudowires();
        // FRR complains of FEC 129, so it is mentioned only where it is used.
        let last =
            self.target(address).pseudowires.keys().next_back().map(|identity| identity.family());
        let Some(session) = self.session_with(lsr_id) else { return };
        for family in
            std::iter::once(Family::Fec128).chain(last.filter(|&family| family == Family::Fec129))
        {
            session
                .end_initial_labels(Fec::AllPseudowires { family, kind: PseudowireKey::ANY_KIND });
        }
    }

    /// An operational session has ended. Its labels stay in use until `hold_until`, if given.
    pub(crate) fn close_ledger(
        &mut self,
        lsr_id: Ipv4Addr,
        mut ledger: Ledger,
        hold_until: Option<Instant>,
    ) {
        for label in ledger.withdrawn.labels() {
            self.labels.abandon(label, Some(lsr_id), self.now);
        }
        let Some(address) = self.address_of(lsr_id) else { return };
        for handle in self.handles_of(address) {
            self.pseudowires.deadlines.remove(&handle);
            let Some(pseudowire) = self.pseudowires.touch(handle) else { continue };
            (pseudowire.released, pseudowire.exchange) = (None, None);
            pseudowire.advertised.iter_mut().for_each(|advertised| advertised.sent = None);
            let mapping = ledger
                .bindings
                .remove(&ledger.key_for(pseudowire.spec.key()))
                .and_then(|binding| binding.mapping);
            pseudowire.held = mapping
                .filter(|mapping| mapping.released.is_none())
                .map(Box::new)
                .or(pseudowire.held.take());
            // Only a pseudowire that both ends had agreed on is worth holding.
            let agreed = pseudowire.advertised.zip(pseudowire.held.as_ref());
            if hold_until.is_none()
                || agreed.is_none_or(|(ours, theirs)| ours.control_word != theirs.control_word)
            {
                self.let_go(handle);
            }
        }
        self.target(address).hold_until = hold_until;
    }

    /// Stops holding a peer's labels from an earlier session: all, or those of a family and type.
    pub(crate) fn drop_held(&mut self, address: Ipv4Addr, only: Option<(Family, u16)>) {
        let meant = |spec: &PseudowireSpec, (family, kind)| {
            spec.identity.family() == family
                && [PseudowireKey::ANY_KIND, spec.kind.code()].contains(&kind)
        };
        for handle in self.handles_of(address) {
            let held = self.pseudowires.get(handle).filter(|pseudowire| pseudowire.held.is_some());
            if held.is_some_and(|pseudowire| only.is_none_or(|only| meant(&pseudowire.spec, only)))
            {
                self.let_go(handle);
            }
        }
    }

    fn let_go(&mut self, handle: PseudowireHandle) {
        let Some(pseudowire) = self.pseudowires.touch(handle) else { return };
        pseudowire.held = None;
        if let Some(advertised) =
            pseudowire.advertised.take_if(|advertised| advertised.sent.is_none())
        {
            let neighbor = self.targets.get(&pseudowire.spec.peer).map(|target| target.lsr_id);
            self.labels.abandon(advertised.label, neighbor, self.now);
        }
        pseudowire.invited &= pseudowire.advertised.is_some();
    }

    pub(crate) fn run_pseudowire_timers(&mut self) {
        let now = self.now;
        if self.labels.has_free(now) {
            let starved = std::mem::take(&mut self.pseudowires.starved);
            self.pseudowires.touched.extend(starved);
        }
        let overdue = self.pseudowires.deadlines.iter().filter(|(_, deadline)| **deadline <= now);
        for handle in overdue.map(|(&handle, _)| handle).collect::<Vec<_>>() {
            self.give_up_exchange(handle);
        }
        let due = self.neighbors.iter_mut().filter_map(|(&lsr_id, neighbor)| {
            neighbor
                .operational()?
                .ledger
                .next_sweep
                .is_none_or(|sweep| sweep <= now)
                .then_some(lsr_id)
        });
        for lsr_id in due.collect::<Vec<_>>() {
            self.sweep_ledger(lsr_id);
        }
    }

    fn sweep_ledger(&mut self, lsr_id: Ipv4Addr) {
        let target = self.address_of(lsr_id).and_then(|address| self.targets.get(&address));
        let Some(session) = self.neighbors.get_mut(&lsr_id).and_then(Neighbor::operational) else {
            return;
        };
        let (ledger, all) = (&mut session.ledger, &mut self.pseudowires);
        ledger.next_sweep = Some(self.now + SWEEP);
        ledger
            .withdrawn
            .expire(self.now)
            .into_iter()
            .for_each(|label| self.labels.free(label, self.now));
        ledger.spent.clear();
        ledger.requests.retain(|&request, &mut handle| {
            let exchange = all.get(handle).and_then(|waiting| waiting.exchange);
            matches!(exchange, Some(Exchange::AwaitMapping { request_id, .. }) if request_id == request)
        });
        ledger.forget_unused(|key| {
            let ours = target.and_then(|target| all.get(*target.pseudowires.get(&key.identity)?));
            ours.is_some_and(|ours| {
                [ours.spec.kind.code(), PseudowireKey::ANY_KIND].contains(&key.kind)
            })
        });
    }
}
