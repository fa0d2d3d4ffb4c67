//! From a service's two ends to its status for the peer, its entry for the dataplane, and its
//! state for the operator.

use spanwire_api::dataplane::PseudowireEntry;
use spanwire_ldp::{Obstacle, PseudowireView};
use spanwire_model::PseudowireStatus;

use super::{circuit, pseudowire};
use crate::{
    facts::Facts,
    installer::Progress,
    intent::{ServiceConfig, ServiceId},
    reason::Reason,
};

/// The faults that this end has found by itself.
pub(crate) fn local_status(id: ServiceId, facts: &Facts) -> Option<PseudowireStatus> {
    let config = &facts.intent.services().get(id)?.config;
    let Some(mut status) = circuit::status(config, &facts.dataplane) else {
        return Some(PseudowireStatus::NOT_FORWARDING);
    };
    if facts.tunnels.fault(config.peer).is_some() {
        status = status | PseudowireStatus::CORE_TRANSMIT_FAULT;
    }
    if matches!(facts.installer.progress(id), Progress::Refused(_))
        || facts.dataplane.ignored_key(config).is_some()
    {
        status = status | PseudowireStatus::NOT_FORWARDING;
    }
    Some(status)
}

/// `None` if the dataplane has no such port. `view` is `None` for static labels.
pub(super) fn entry(
    service: &ServiceConfig,
    view: Option<&PseudowireView<'_>>,
    label_rests: bool,
    facts: &Facts,
) -> Option<PseudowireEntry> {
    let (port, _) = facts.dataplane.port(&service.config.port)?;
    let mut entry = pseudowire::configured_entry(&service.config, port);
    if let Some(view) = view {
        entry = pseudowire::signalled_entry(&service.config, view, entry);
    }
    entry.forwarding &= service.is_enabled() && !label_rests;
    if facts.dataplane.ignored_key(&service.config).is_some() {
        // It still holds its circuit.
        entry.options = None;
        entry.forwarding = false;
    }
    entry.far_end = circuit::far_end(service, view.and_then(|view| view.obstacle), facts).into();
    Some(entry)
}

/// The cause that an operator should deal with first.
pub(super) fn reason(
    id: ServiceId,
    service: &ServiceConfig,
    was_up: bool,
    label_rests: bool,
    facts: &Facts,
) -> Option<Reason> {
    if !service.is_enabled() {
        return Some(Reason::Disabled);
    }
    if !facts.dataplane.is_attached() {
        return Some(Reason::NoDataplane);
    }
    if let Some(key) = facts.dataplane.ignored_key(&service.config) {
        return Some(Reason::DataplaneTooOld(key));
    }
    if let Some(fault) = circuit::fault(&service.config, &facts.dataplane) {
        return Some(fault);
    }
    if label_rests {
        return Some(Reason::LabelResting);
    }
    let peer = service.config.peer;
    let obstacle = facts.speaker.pseudowire(id.pseudowire()).and_then(|view| view.obstacle);
    match (obstacle, facts.tunnels.fault(peer), facts.installer.progress(id)) {
        (_, _, Progress::Refused(_)) => Some(Reason::Refused),
        (None | Some(Obstacle::RemoteFault(_) | Obstacle::NotAdvertised), Some(_), _) => {
            Some(Reason::NoTunnel)
        }
        (Some(obstacle), ..) => Some(Reason::Signalling(obstacle)),
        _ if !facts.installer.has_tunnel(peer) => Some(Reason::Installing),
        (None, None, Progress::Confirmed) => None,
        // It goes on forwarding while a changed entry is on its way.
        _ if was_up => None,
        _ => Some(Reason::Installing),
    }
}
