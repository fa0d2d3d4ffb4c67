//! The customer's end of a service: its faults, and what its line protocol is told.

use spanwire_api::{
    dataplane::{FarEnd, circuit_fault::Cause},
    v1::OperStatus,
};
use spanwire_ldp::Obstacle;
use spanwire_model::{Media, PseudowireStatus, config::Pseudowire};

use crate::{dataplane::Dataplane, facts::Facts, intent::ServiceConfig, reason::Reason};

/// What the peer is told of it. `None` if the dataplane has no such port.
pub(super) fn status(config: &Pseudowire, dataplane: &Dataplane) -> Option<PseudowireStatus> {
    let (_, port) = dataplane.port(&config.port)?;
    let line = match dataplane.circuit_fault(config) {
        Some(Cause::Rdi) => PseudowireStatus::CIRCUIT_TRANSMIT_FAULT,
        Some(_) => PseudowireStatus::CIRCUIT_RECEIVE_FAULT,
        None => PseudowireStatus::FORWARDING,
    };
    // A TDM line's failure travels in each packet's header (RFC 6310 section 9).
    if port.oper_status() != OperStatus::Up && !config.kind.is_tdm() {
        return Some(line | PseudowireStatus::CIRCUIT_DOWN);
    }
    Some(line)
}

pub(super) fn fault(config: &Pseudowire, dataplane: &Dataplane) -> Option<Reason> {
    match dataplane.port(&config.port) {
        Some((_, port)) if port.oper_status() == OperStatus::Up => {
            dataplane.circuit_fault(config).map(Reason::Circuit)
        }
        _ => Some(Reason::PortDown),
    }
}

/// What the customer's line protocol is told. It never depends on that circuit's own faults.
pub(super) fn far_end(
    service: &ServiceConfig,
    obstacle: Option<Obstacle>,
    facts: &Facts,
) -> FarEnd {
    let port = facts.intent.port(service.config.port.as_str());
    // Left constant where nobody listens, so that a tunnel's fault rewrites no entry.
    if !port.is_some_and(|port| matches!(port.media, Media::FrameRelay | Media::Atm)) {
        return FarEnd::Up;
    }
    if !service.is_enabled() || facts.tunnels.fault(service.config.peer).is_some() {
        return FarEnd::Down;
    }
    let reverse = PseudowireStatus::CIRCUIT_TRANSMIT_FAULT | PseudowireStatus::CORE_RECEIVE_FAULT;
    match obstacle {
        None | Some(Obstacle::NotAdvertised) => FarEnd::Up,
        Some(Obstacle::RemoteFault(status)) if status | reverse == reverse => FarEnd::NotReceiving,
        Some(_) => FarEnd::Down,
    }
}
