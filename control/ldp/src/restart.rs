//! Graceful restart (RFC 3478), as the restarting router and as the helper.
//!
//! Both are the same state: labels from an earlier session are held, and used, until the new
//! session confirms them, says that it has sent everything, or takes too long.

use std::{collections::HashSet, net::Ipv4Addr, time::Duration};

use ipnet::Ipv4Net;
use spanwire_model::Label;
use tracing::info;

use crate::{
    Speaker,
    session::{Ending, Session},
    wire::{Fec, Restart},
};

impl Session {
    pub(crate) fn lacks_graceful_restart(&self) -> bool {
        self.is_operational() && self.restart.is_none()
    }
}

impl Speaker {
    /// Says that the dataplane went on forwarding while this process was away. Restore what it
    /// holds before the first [`take_actions`](Self::take_actions). False if graceful restart is off.
    pub fn begin_recovery(&mut self) -> bool {
        self.recovering_until = self.restart_time().map(|time| self.now + time);
        self.recovering_until.is_some()
    }

    /// Whether labels from before this router's restart may still be confirmed.
    pub fn is_recovering(&self) -> bool {
        self.recovering_until.is_some()
    }

    /// Whether the neighbour that has this address has yet to send its prefix labels again.
    pub fn awaits_labels_from(&self, next_hop: Ipv4Addr) -> bool {
        let sessions = self.neighbors.values().filter_map(|neighbor| neighbor.session.as_ref());
        let mut owners =
            sessions.filter(|session| session.advertised.addresses.contains(&next_hop));
        self.is_recovering() && !owners.any(|session| session.advertised.complete)
    }

    /// Whether the session with the peer at this address takes its labels with it when it ends.
    pub fn lacks_graceful_restart(&self, peer: Ipv4Addr) -> bool {
        let neighbor =
            self.targets.get(&peer).and_then(|target| self.neighbors.get(&target.lsr_id));
        let session = neighbor.and_then(|neighbor| neighbor.session.as_ref());
        session.is_some_and(Session::lacks_graceful_restart)
    }

    /// The addresses of all the neighbours whose sessions do so.
    pub fn next_hops_without_graceful_restart(&self) -> HashSet<Ipv4Addr> {
        let sessions = self.neighbors.values().filter_map(|neighbor| neighbor.session.as_ref());
        sessions
            .filter(|session| session.lacks_graceful_restart())
            .flat_map(|session| session.advertised.addresses.iter().copied())
            .collect()
    }

    /// Gives a transit prefix the label that it had. False if that label cannot be had.
    pub fn restore_prefix(&mut self, prefix: Ipv4Net, label: Label) -> bool {
        let restored = self.is_recovering()
            && !self.prefixes.labels.contains_key(&prefix)
            && self.labels.adopt(label);
        self.prefixes.labels.extend(restored.then_some((prefix, label)));
        restored
    }

    /// Lets a label from before the restart rest, because a peer may still be sending under it.
    pub fn quarantine_label(&mut self, label: Label) {
        if self.labels.adopt(label) {
            self.labels.abandon(label, None, self.now);
        }
    }

    /// The same for one that was static, and so may be configured again at once.
    pub fn quarantine_static_label(&mut self, label: Label) {
        self.labels.retire_static(label, self.now);
    }

    fn restart_time(&self) -> Option<Duration> {
        self.settings.restart_time.map(Duration::from)
    }

    /// What to tell a neighbour in our Initialization.
    pub(crate) fn restart_offer(&self, lsr_id: Ipv4Addr) -> Option<Restart> {
        let helping = self.neighbors.get(&lsr_id).is_some_and(|neighbor| neighbor.stale.is_some());
        let recovery = match self.recovering_until {
            _ if helping => self.restart_time()?,
            Some(until) => until.saturating_duration_since(self.now),
            None => Duration::ZERO,
        };
        Some(Restart { reconnect: self.restart_time()?, recovery })
    }

    /// An operational session has ended.
    ///
    /// Only a connection that closed without a word means a restart. A timer that expired means
    /// that the path has failed, and holding on would hide the fault.
    pub(crate) fn hold_or_forget(&mut self, lsr_id: Ipv4Addr, session: Session, ending: &Ending) {
        let asked = session
            .restart
            .filter(|_| matches!(ending, Ending::Lost(_)))
            .map(|restart| restart.reconnect);
        let time = asked.min(self.restart_time()).filter(|time| !time.is_zero());
        let until = time.map(|time| self.now + time);
        self.prefixes.changed = true;
        self.close_ledger(lsr_id, session.ledger, until);
        let Some(neighbor) = self.neighbors.get_mut(&lsr_id) else { return };
        let mut stale = neighbor.stale.take().unwrap_or((Default::default(), self.now)).0;
        if let (Some(until), Some(time)) = (until, time) {
            info!(neighbor = %lsr_id, "keeping its labels for {} s, in case it is restarting", time.as_secs());
            stale.merge(session.advertised);
            neighbor.stale = Some((stale, until));
        }
    }

    /// A session has become operational.
    pub(crate) fn resume_or_forget(&mut self, lsr_id: Ipv4Addr) {
        let Some(session) = self.session_with(lsr_id) else { return };
        let (theirs, remembers) = (session.restart, session.peer_keeps_old_labels());
        if let Some(restart) = theirs {
            self.labels.allow_for_restart(restart.reconnect + restart.recovery);
        }
        let kept = theirs.map(|restart| restart.recovery);
        let until = self.now + kept.min(self.restart_time()).unwrap_or_default();
        if let Some((_, deadline)) =
            self.neighbors.get_mut(&lsr_id).and_then(|neighbor| neighbor.stale.as_mut())
        {
            *deadline = until;
        }
        if let Some(address) = self.address_of(lsr_id) {
            self.target(address).hold_until.iter_mut().for_each(|deadline| *deadline = until);
        }
        self.run_restart_timers();
        if !remembers {
            self.labels.forgotten_by(lsr_id, self.now);
        }
    }

    pub(crate) fn on_end_of_lib(&mut self, lsr_id: Ipv4Addr, fecs: &[Fec]) {
        match (fecs, self.address_of(lsr_id), self.neighbors.get_mut(&lsr_id)) {
            ([Fec::ALL_IPV4_PREFIXES], _, Some(neighbor)) => {
                neighbor.stale = None;
                neighbor.session.iter_mut().for_each(|session| session.advertised.complete = true);
                self.prefixes.changed = true;
            }
            (&[Fec::AllPseudowires { family, kind }], Some(address), _) => {
                self.drop_held(address, Some((family, kind)))
            }
            _ => {}
        }
    }

    pub(crate) fn run_restart_timers(&mut self) {
        // RFC 5919 section 4.1: End-of-LIB may never come.
        const ASSUME_COMPLETE: Duration = Duration::from_secs(60);
        let now = self.now;
        self.prefixes.changed |= self.recovering_until.take_if(|until| *until <= now).is_some();
        for neighbor in self.neighbors.values_mut() {
            self.prefixes.changed |= neighbor.stale.take_if(|(_, until)| *until <= now).is_some();
            if let Some(session) =
                neighbor.operational().filter(|session| now >= session.since + ASSUME_COMPLETE)
            {
                self.prefixes.changed |= !std::mem::replace(&mut session.advertised.complete, true);
            }
        }
        let targets = self.targets.iter_mut();
        let expired = targets.filter_map(|(&address, target)| {
            target.hold_until.take_if(|until| *until <= now).map(|_| address)
        });
        for address in expired.collect::<Vec<_>>() {
            self.drop_held(address, None);
        }
    }
}
