//! The network side's reports: which PVCs the customer is told of in answer to each enquiry.
//!
//! A full report that outgrows a frame goes in segments, each of which the customer asks for
//! (FRF.1.2). Equipment that does not know of segments gets the PVCs that fit one frame.

use std::collections::BTreeSet;

use spanwire_model::{Circuit, Dlci, config::Lmi};

use super::message::{Pvc, Report};
use crate::{FarEnd, Service, Services};

/// A PVC is active when all beyond it is (RFC 6310 section 8.3).
pub(super) fn is_active(service: &Service) -> bool {
    service.far_end == FarEnd::Up
}

/// A report that the next enquiry should acknowledge.
struct Sent {
    new: Vec<u32>,
    /// Where the next segment starts.
    next: Option<Dlci>,
}

#[derive(Default)]
pub(super) struct Reporter {
    /// The PVCs that the customer has yet to acknowledge as new.
    fresh: BTreeSet<u32>,
    has_reported: bool,
    /// What the customer was told is out of date, or did not all reach it.
    owed: bool,
    sent: Option<Sent>,
    /// Whether the customer has ever asked for a next segment, and how often it has failed to.
    follows_segments: bool,
    ignored_segments: u8,
}

impl Reporter {
    /// The first may only have been lost.
    const SEGMENTS_TRIED: u8 = 2;

    pub(super) fn on_service(
        &mut self,
        dlci: u32,
        before: Option<Service>,
        after: Option<Service>,
    ) {
        // What was there before the first report is not new to a customer whose PE restarted.
        if !self.has_reported {
            return;
        }
        self.owed |= before.as_ref().map(is_active) != after.as_ref().map(is_active);
        if before.is_none() {
            self.fresh.insert(dlci);
        } else if after.is_none() {
            self.fresh.remove(&dlci);
            if let Some(sent) = &mut self.sent {
                sent.new.retain(|&new| new != dlci);
            }
        }
    }

    /// What is heard next may be other equipment.
    pub(super) fn forget_customer(&mut self) {
        self.follows_segments = false;
        self.ignored_segments = 0;
    }

    /// `acknowledged` says that the enquiry echoes our last message, and `room` is in bytes.
    pub(super) fn answer(
        &mut self,
        asked: Report,
        acknowledged: bool,
        dialect: Lmi,
        room: usize,
        services: &Services,
    ) -> (Report, Vec<Pvc>) {
        let resume = self.settle(asked, acknowledged);
        // A change is told at the next poll, rather than at the next that asks for everything.
        if asked == Report::LinkOnly && !self.owed {
            return (Report::LinkOnly, Vec::new());
        }
        if resume.is_none() {
            self.owed = false;
        }
        self.has_reported = true;
        let (pvcs, next) = self.segment(resume.unwrap_or(Dlci::MIN), dialect, room, services);
        let may_segment = self.follows_segments || self.ignored_segments < Self::SEGMENTS_TRIED;
        let next = next.filter(|_| may_segment);
        let new = pvcs.iter().filter(|pvc| pvc.new).map(|pvc| pvc.dlci).collect();
        self.sent = Some(Sent { new, next });
        (if next.is_some() { Report::Continued } else { Report::Full }, pvcs)
    }

    /// Learns what became of the last report, and returns where it goes on, if it does.
    fn settle(&mut self, asked: Report, acknowledged: bool) -> Option<Dlci> {
        let follows = asked == Report::Continued;
        self.follows_segments |= follows;
        let sent = self.sent.take()?;
        let is_ignored = sent.next.is_some() && !follows;
        if is_ignored {
            self.ignored_segments = self.ignored_segments.saturating_add(1);
        }
        if is_ignored || !acknowledged {
            self.owed = true;
            return None;
        }
        for dlci in sent.new {
            self.fresh.remove(&dlci);
        }
        sent.next
    }

    /// The PVCs from `first` on that fit, and the first that does not.
    fn segment(
        &self,
        first: Dlci,
        dialect: Lmi,
        mut room: usize,
        services: &Services,
    ) -> (Vec<Pvc>, Option<Dlci>) {
        let mut pvcs = Vec::new();
        for (circuit, service) in services.range(Circuit::Dlci(first)..) {
            let &Circuit::Dlci(dlci) = circuit else { break };
            let new = self.fresh.contains(&dlci.get());
            let pvc = Pvc { dlci: dlci.get(), new, active: is_active(service) };
            // If the dialect cannot express this one, nor can it any higher.
            let Some(size) = pvc.size(dialect) else { break };
            if size > room {
                return (pvcs, Some(dlci));
            }
            room -= size;
            pvcs.push(pvc);
        }
        (pvcs, None)
    }
}
