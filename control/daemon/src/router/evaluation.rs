//! From everything known about a pseudowire to its status for the peer, its entry for the
//! dataplane, and its state for the operator.

use std::time::SystemTime;

use spanwire_api::{
    dataplane::{FarEnd, PseudowireEntry, circuit_fault::Cause, pseudowire_entry},
    v1::{OperStatus, event::Change},
};
use spanwire_ldp::{
    Identity, Obstacle, Parameters, PseudowireHandle, PseudowireSpec, PseudowireView,
};
use spanwire_model::{
    AtmOptions, CellCount, Media, PseudowireStatus, PseudowireType, TypeOptions, VlanId,
    config::{Config, Port, Pseudowire, Signalling},
};
use tracing::{debug, info, warn};

use super::{
    Router,
    reason::Reason,
    resolution::TunnelFault,
    wires::{Progress, Wire},
};

/// What LDP is to signal. `None` for static labels.
pub(super) fn signalling_spec(wire: &Wire, config: &Config) -> Option<PseudowireSpec> {
    let pseudowire = &wire.config;
    let identity = match pseudowire.signalling()? {
        Signalling::Id(id) => Identity::numbered(id),
        Signalling::Generalized { group, source, target } => {
            Identity::generalized(group, source, target)
        }
        Signalling::Static { .. } => return None,
    };
    let port = config.port(pseudowire.port.as_str());
    let port_number = port.and_then(|(index, _)| u32::try_from(index + 1).ok());
    Some(PseudowireSpec {
        peer: pseudowire.peer,
        identity,
        kind: pseudowire.kind,
        group: pseudowire.group_id.or(port_number).unwrap_or(0),
        parameters: parameters(pseudowire, port.map(|(_, port)| port)),
        prefers_control_word: pseudowire.prefers_control_word(),
        status_tlv: pseudowire.status_tlv,
        ignore_mtu_mismatch: pseudowire.ignore_mtu_mismatch,
        passive: pseudowire.passive,
        enabled: wire.is_enabled(),
    })
}

fn parameters(pseudowire: &Pseudowire, port: Option<&Port>) -> Parameters {
    let long_address = pseudowire.dlci.is_some_and(|dlci| {
        dlci.get() > 1023 || port.is_some_and(|port| port.address_length == Some(4))
    });
    let common = Parameters {
        mtu: pseudowire.signalled_mtu(),
        description: pseudowire.description.as_ref().map(|text| text.as_bytes().into()),
        frame_relay_header_length: (long_address && pseudowire.kind != PseudowireType::Ip)
            .then_some(4),
        ..Parameters::default()
    };
    match pseudowire.type_options() {
        TypeOptions::Atm(atm) if pseudowire.kind.cell_size().is_some() => {
            Parameters { max_cells: Some(atm.receive_cells.get().into()), ..common }
        }
        TypeOptions::Tdm(tdm) => common.with_tdm(pseudowire.kind, tdm),
        _ => common,
    }
}

/// Stands for the part of the signalling that an entry does not otherwise show. It must be the
/// same in every release, or an upgrade would not be hitless. Never zero, which means static.
fn signalling_digest(pseudowire: &Pseudowire) -> u64 {
    let identity = match pseudowire.signalling() {
        Some(Signalling::Id(id)) => id.get().to_be_bytes().to_vec(),
        Some(Signalling::Generalized { group, source, target }) => [
            group.map(|group| group.encoded().1).unwrap_or_default(),
            source.encoded().1,
            target.encoded().1,
        ]
        .concat(),
        Some(Signalling::Static { .. }) | None => return 0,
    };
    let Parameters { mtu, max_cells, payload_bytes, bit_rate, .. } = parameters(pseudowire, None);
    let sizes = [mtu, max_cells, payload_bytes].map(|size| size.unwrap_or(0).to_be_bytes());
    let rest = [
        sizes.as_flattened(),
        &bit_rate.unwrap_or(0).to_be_bytes(),
        &[pseudowire.prefers_control_word().into()],
    ]
    .concat();
    let fnv = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
    identity.iter().chain(&rest).fold(0xcbf2_9ce4_8422_2325, fnv) | 1
}

/// The entry as far as the configuration alone decides it.
pub(super) fn configured_entry(config: &Pseudowire, port: u32) -> PseudowireEntry {
    PseudowireEntry {
        r#type: config.kind.code().into(),
        port,
        circuit: Some(config.circuit().into()),
        options: pseudowire_entry::Options::of(config.type_options()),
        peer: config.peer.into(),
        mtu: config.payload_mtu().into(),
        control_word: config.prefers_control_word(),
        sequencing: config.sequencing,
        local_label: config.local_label.map(Into::into),
        remote_label: config.remote_label.map(Into::into),
        forwarding: config.local_label.is_some(),
        signalling_digest: signalling_digest(config),
        ..PseudowireEntry::default()
    }
}

fn signalled_entry(
    config: &Pseudowire,
    view: &PseudowireView<'_>,
    configured: PseudowireEntry,
) -> PseudowireEntry {
    let requested = view
        .remote
        .as_ref()
        .and_then(|remote| VlanId::new(remote.parameters.requested_vlan? & 0x0fff).ok());
    PseudowireEntry {
        control_word: view.local.control_word,
        local_label: view.local.label.map(Into::into),
        remote_label: view.agreed.map(|(label, _)| label.get()),
        mapping_serial: view.agreed.map_or(0, |(_, serial)| serial),
        requested_vlan: requested
            .filter(|_| config.kind == PseudowireType::EthernetVlan)
            .map(Into::into),
        forwarding: view.obstacle.is_none(),
        options: match config.type_options() {
            TypeOptions::Atm(atm) => {
                // A peer that names no limit takes single cells (RFC 4717 section 14).
                let theirs = view
                    .remote
                    .as_ref()
                    .and_then(|remote| remote.parameters.max_cells)
                    .unwrap_or(1)
                    .max(1);
                let send_cells = CellCount::new(theirs)
                    .map_or(atm.send_cells, |theirs| theirs.min(atm.send_cells));
                pseudowire_entry::Options::of(TypeOptions::Atm(AtmOptions { send_cells, ..atm }))
            }
            _ => configured.options,
        },
        ..configured
    }
}

impl Router {
    pub(super) fn signal_statuses(&mut self) {
        for &handle in &self.outdated {
            if let Some(status) = self.wires.get(handle).map(|wire| self.local_status(wire)) {
                self.speaker.set_pseudowire_status(handle, status);
            }
        }
    }

    pub(super) fn evaluate(&mut self) {
        let mut outdated = std::mem::take(&mut self.outdated);
        outdated.extend(self.speaker.take_changed_pseudowires());
        for handle in outdated {
            self.update_entry(handle);
            self.update_state(handle);
        }
    }

    /// The faults that this end has found by itself.
    pub(super) fn local_status(&self, wire: &Wire) -> PseudowireStatus {
        let Some((_, port)) = self.dataplane.port(&wire.config.port) else {
            return PseudowireStatus::NOT_FORWARDING;
        };
        let circuit = match self.dataplane.circuit_fault(&wire.config) {
            Some(Cause::Rdi) => Some(PseudowireStatus::CIRCUIT_TRANSMIT_FAULT),
            cause => cause.map(|_| PseudowireStatus::CIRCUIT_RECEIVE_FAULT),
        };
        let faults = [
            // A TDM line's failure travels in each packet's header (RFC 6310 section 9).
            (
                port.oper_status() != OperStatus::Up && !wire.config.kind.is_tdm(),
                PseudowireStatus::CIRCUIT_DOWN,
            ),
            (circuit.is_some(), circuit.unwrap_or_default()),
            (self.tunnel_fault(wire).is_some(), PseudowireStatus::CORE_TRANSMIT_FAULT),
            (matches!(wire.progress, Progress::Refused(_)), PseudowireStatus::NOT_FORWARDING),
        ];
        faults
            .into_iter()
            .filter(|(found, _)| *found)
            .fold(PseudowireStatus::FORWARDING, |all, (_, fault)| all | fault)
    }

    pub(super) fn tunnel_fault(&self, wire: &Wire) -> Option<&TunnelFault> {
        self.remotes.get(&wire.config.peer)?.tunnel.paths.as_ref().err()
    }

    /// What the customer's line protocol is told. It never depends on that circuit's own faults.
    fn far_end(&self, wire: &Wire, view: Option<&PseudowireView<'_>>) -> FarEnd {
        let told = self
            .config
            .port(wire.config.port.as_str())
            .is_some_and(|(_, port)| [Media::FrameRelay, Media::Atm].contains(&port.media));
        let reverse =
            PseudowireStatus::CIRCUIT_TRANSMIT_FAULT | PseudowireStatus::CORE_RECEIVE_FAULT;
        match view.and_then(|view| view.obstacle) {
            // Left constant where nobody listens, so that a tunnel's fault rewrites no entry.
            _ if !told => FarEnd::Up,
            _ if !wire.is_enabled() || self.tunnel_fault(wire).is_some() => FarEnd::Down,
            None | Some(Obstacle::NotAdvertised) => FarEnd::Up,
            Some(Obstacle::RemoteFault(status)) if status | reverse == reverse => {
                FarEnd::NotReceiving
            }
            Some(_) => FarEnd::Down,
        }
    }

    fn update_entry(&mut self, handle: PseudowireHandle) {
        let Some(wire @ Wire { config, .. }) = self.wires.get(handle) else { return };
        let view = self.speaker.pseudowire(handle);
        let entry =
            self.dataplane.port(&config.port).map(|(port, _)| configured_entry(config, port));
        let entry = entry
            .map(|entry| view.as_ref().map_or(entry, |view| signalled_entry(config, view, entry)));
        let entry = entry.map(|entry| PseudowireEntry {
            forwarding: entry.forwarding && wire.is_enabled() && !self.label_rests(handle),
            far_end: self.far_end(wire, view.as_ref()).into(),
            ..entry
        });
        if !config.sequencing || view.is_none() {
            self.numbered.remove(&handle);
        } else if entry.is_some_and(|entry| entry.control_word && entry.remote_label.is_some()) {
            self.numbered.insert(handle);
        }
        let label = view.map_or(config.local_label, |view| view.local.label);
        self.wires.set_local_label(handle, label);
        if let Some(wire) = self.wires.get_mut(handle).filter(|wire| wire.entry != entry) {
            wire.entry = entry;
            // Otherwise the new status would change the entry, and the entry the status, for ever.
            if !matches!(wire.progress, Progress::Refused(_)) {
                wire.progress = Progress::Waiting;
            }
            self.dataplane.backlog.update(handle, entry.map(|_| wire.config.circuit()));
        }
    }

    /// The cause that an operator should deal with first.
    fn reason(&self, handle: PseudowireHandle, wire: &Wire) -> Option<Reason> {
        let obstacle = self.speaker.pseudowire(handle).and_then(|view| view.obstacle);
        let port = self.dataplane.port(&wire.config.port).map(|(_, port)| port.oper_status());
        let installed =
            self.remotes.get(&wire.config.peer).is_some_and(|remote| remote.tunnel.installed);
        let circuit = self.dataplane.circuit_fault(&wire.config).map(Reason::Circuit);
        match (obstacle, self.tunnel_fault(wire), &wire.progress) {
            _ if !wire.is_enabled() => Some(Reason::Disabled),
            _ if self.dataplane.client().is_none() => Some(Reason::NoDataplane),
            _ if port != Some(OperStatus::Up) => Some(Reason::PortDown),
            _ if circuit.is_some() => circuit,
            _ if self.label_rests(handle) => Some(Reason::LabelResting),
            (_, _, Progress::Refused(_)) => Some(Reason::Refused),
            (None | Some(Obstacle::RemoteFault(_) | Obstacle::NotAdvertised), Some(_), _) => {
                Some(Reason::NoTunnel)
            }
            (Some(obstacle), ..) => Some(Reason::Signalling(obstacle)),
            (None, None, Progress::Confirmed) if installed => None,
            // It goes on forwarding while a changed entry is on its way.
            (None, None, _) if wire.reason.is_none() && installed => None,
            (None, None, _) => Some(Reason::Installing),
        }
    }

    fn update_state(&mut self, handle: PseudowireHandle) {
        let Some(wire) = self.wires.get(handle) else { return };
        let (before, reason) = (wire.reason, self.reason(handle, wire));
        if before != reason {
            let router = &*self;
            match reason.map(|reason| move || router.explain(wire, reason).0) {
                None => info!(pseudowire = %wire.config.name, "pseudowire is up"),
                Some(text) if before.is_none() => {
                    warn!(pseudowire = %wire.config.name, "pseudowire is down: {}", Lazily(text))
                }
                Some(text) => {
                    debug!(pseudowire = %wire.config.name, "pseudowire is still down: {}", Lazily(text))
                }
            }
            self.wires
                .get_mut(handle)
                .into_iter()
                .for_each(|wire| (wire.reason, wire.changed) = (reason, SystemTime::now()));
            self.announce_pseudowire(handle, Change::State);
        }
    }
}

/// Text that is put together only if the log really shows it.
struct Lazily<F>(F);

impl<F: Fn() -> String> std::fmt::Display for Lazily<F> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.write_str(&self.0())
    }
}
