//! Keeping the dataplane in step: one batch in flight, and the next made of whatever has changed
//! since. An entry that changes ten times meanwhile is sent once.

use std::{
    collections::{BTreeSet, HashMap},
    net::Ipv4Addr,
};

use spanwire_api::{dataplane::*, v1};
use spanwire_ldp::PseudowireHandle;
use spanwire_model::{self as model, Label, Name, config};
use tokio::sync::mpsc;
use tracing::{error, info, warn};

use super::{
    Router,
    backlog::{Backlog, Step},
    resolution::{Path, TunnelFault},
    wires::Progress,
};
use crate::dataplane::Client;

/// The most entries of one kind in a batch, which keeps it well under gRPC's 4 MiB.
const BATCH: usize = 2048;

struct Attachment {
    client: Client,
    batches: mpsc::Sender<ProgramRequest>,
    report: Report,
    in_flight: Option<InFlight>,
    /// Entries from before this attachment have yet to be removed.
    unswept: bool,
    /// The last batch said that more follows.
    unfinished: bool,
    enabling: Enabling,
}

/// A port is enabled only once the dataplane has the entries that go with that. Until then its
/// frames would be carried as an earlier configuration says.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Enabling {
    Done,
    AfterThisChange,
    Due,
}

/// What a batch held, in its order.
#[derive(Default)]
struct InFlight {
    /// Each with whether it had a path.
    tunnels: Vec<(Ipv4Addr, bool)>,
    labels: Vec<Label>,
    /// `None` for a removal.
    pseudowires: Vec<Option<PseudowireHandle>>,
}

#[derive(Default)]
pub(super) struct Dataplane {
    attachment: Option<Attachment>,
    /// Why there is none.
    absence: String,
    pub(super) ports_outdated: bool,
    pub(super) tunnels_outdated: BTreeSet<Ipv4Addr>,
    pub(super) labels_outdated: BTreeSet<Label>,
    pub(super) backlog: Backlog,
    /// What the line protocols have found, by port and circuit.
    faults: HashMap<(u32, model::Circuit), circuit_fault::Cause>,
}

impl Dataplane {
    pub(super) fn client(&self) -> Option<&Client> {
        self.attachment.as_ref().map(|attachment| &attachment.client)
    }

    pub(super) fn absence(&self) -> &str {
        &self.absence
    }

    /// As the dataplane last reported them, and in its order.
    pub(super) fn ports(&self) -> &[v1::Port] {
        self.attachment.as_ref().map_or(&[], |attachment| &attachment.report.ports)
    }

    pub(super) fn port(&self, name: &Name) -> Option<(u32, &v1::Port)> {
        (0..).zip(self.ports()).find(|(_, port)| port.name == name.as_str())
    }

    pub(super) fn circuit_fault(
        &self,
        pseudowire: &config::Pseudowire,
    ) -> Option<circuit_fault::Cause> {
        let faults = Some(&self.faults).filter(|faults| !faults.is_empty())?;
        faults.get(&(self.port(&pseudowire.port)?.0, pseudowire.circuit())).copied()
    }

    pub(super) fn remove_pseudowire(&mut self, handle: PseudowireHandle, name: &Name) {
        self.backlog.cancel(handle);
        // A dataplane that attaches later is asked what it has.
        if self.attachment.is_some() {
            self.backlog.remove(name.clone());
        }
    }

    pub(super) fn has_batch_in_flight(&self) -> bool {
        self.attachment.as_ref().is_some_and(|attachment| attachment.in_flight.is_some())
    }

    fn has_unsent_entries(&self) -> bool {
        !self.tunnels_outdated.is_empty()
            || !self.labels_outdated.is_empty()
            || !self.backlog.is_empty()
    }
}

fn take_some<T: Ord>(set: &mut BTreeSet<T>, most: usize) -> Vec<T> {
    std::iter::from_fn(|| set.pop_first()).take(most).collect()
}

fn hops(paths: &[Path]) -> Vec<Hop> {
    paths.iter().map(|path| path.hop.clone()).collect()
}

impl Router {
    pub(super) fn attach(
        &mut self,
        client: Client,
        batches: mpsc::Sender<ProgramRequest>,
        report: Report,
    ) {
        info!("attached to the dataplane");
        self.start_afresh(
            Some(Attachment {
                client,
                batches,
                report,
                in_flight: None,
                unswept: true,
                unfinished: true,
                enabling: Enabling::Done,
            }),
            String::new(),
        );
        self.note_faults();
    }

    /// What the dataplane holds and should not goes first, like any other removal.
    pub(super) fn remove_unwanted(&mut self, found: &[Entries]) {
        for update in found.iter().flat_map(|entries| &entries.pseudowires) {
            let wire = self.wires.named(&update.name);
            if wire.is_none_or(|wire| self.dataplane.port(&wire.config.port).is_none())
                && let Ok(name) = update.name.parse()
            {
                self.dataplane.backlog.remove(name);
            }
        }
    }

    pub(super) fn detach(&mut self, why: String) {
        match self.dataplane.attachment {
            Some(_) => warn!("lost the dataplane: {why}"),
            None => info!("waiting for the dataplane: {why}"),
        }
        self.start_afresh(None, why);
    }

    /// Forgets what the dataplane was thought to hold.
    fn start_afresh(&mut self, attachment: Option<Attachment>, absence: String) {
        self.dataplane = Dataplane {
            attachment,
            absence,
            ports_outdated: true,
            tunnels_outdated: self.remotes.keys().copied().collect(),
            labels_outdated: self.transit.keys().copied().collect(),
            ..Dataplane::default()
        };
        self.remotes.values_mut().for_each(|remote| remote.tunnel.installed = false);
        self.outdated.extend(self.wires.iter().map(|(handle, _)| handle));
        for &handle in &self.outdated {
            self.wires
                .get_mut(handle)
                .into_iter()
                .for_each(|wire| (wire.entry, wire.progress) = (None, Progress::Waiting));
        }
        self.resolution_outdated = true;
    }

    pub(super) fn on_report(&mut self, report: Report) {
        let Some(attachment) = &mut self.dataplane.attachment else { return };
        let before = std::mem::replace(&mut attachment.report, report);
        let pairs = attachment.report.ports.iter().zip(&before.ports);
        let flipped: Vec<&str> = pairs
            .filter(|(now, before)| now.oper_status != before.oper_status)
            .map(|(port, _)| port.name.as_str())
            .collect();
        if !flipped.is_empty() {
            let affected =
                self.wires.iter().filter(|(_, wire)| flipped.contains(&wire.config.port.as_str()));
            self.outdated.extend(affected.map(|(handle, _)| handle));
            self.resolution_outdated = true;
        }
        self.note_faults();
    }

    fn note_faults(&mut self) {
        let Some(Attachment { report, .. }) = &self.dataplane.attachment else { return };
        let checked = |fault: &CircuitFault| {
            Some(((fault.port, Circuit::checked(fault.circuit).ok()?), fault.cause()))
        };
        let before = std::mem::replace(
            &mut self.dataplane.faults,
            report.faults.iter().filter_map(checked).collect(),
        );
        let faults = &self.dataplane.faults;
        for &(port, circuit) in faults
            .keys()
            .chain(before.keys())
            .filter(|place| faults.get(place) != before.get(place))
        {
            let port =
                report.ports.get(port as usize).and_then(|port| self.config.port(&port.name));
            let name = port.and_then(|(_, port)| self.claims.user_of(&port.name, circuit));
            self.outdated.extend(name.and_then(|name| self.wires.handle(name.as_str())));
        }
    }

    /// Call it only once every pseudowire has been evaluated: the backlog is then all that is owed.
    pub(super) fn send_batch(&mut self) {
        let Some(Attachment { in_flight: None, mut enabling, .. }) = self.dataplane.attachment
        else {
            return;
        };
        let mut ports = Vec::new();
        if std::mem::take(&mut self.dataplane.ports_outdated) {
            ports = self.port_updates();
            ports.retain(|update| !update.enabled);
            enabling = Enabling::AfterThisChange;
        } else if enabling == Enabling::Due {
            ports = self.port_updates();
            enabling = Enabling::Done;
        }
        let (mut entries, mut in_flight) = (Entries::default(), InFlight::default());
        self.add_tunnels(&mut entries, &mut in_flight);
        if self.dataplane.tunnels_outdated.is_empty() {
            self.add_pseudowires(&mut entries, &mut in_flight);
        }
        let more_follows = self.dataplane.has_unsent_entries();
        if enabling == Enabling::AfterThisChange && !more_follows {
            enabling = Enabling::Due;
        }
        let Some(attachment) = &mut self.dataplane.attachment else { return };
        attachment.enabling = enabling;
        let empty = ports.is_empty() && entries == Entries::default();
        if empty && !attachment.unfinished && enabling == Enabling::Done {
            return;
        }
        // The channel has room, or it is closed and we are about to hear that.
        let _ = attachment.batches.try_send(ProgramRequest {
            session: 0,
            ports,
            entries: Some(entries),
            remove_stale: attachment.unswept && !more_follows,
            more_follows,
            port_tables: None,
        });
        attachment.in_flight = Some(in_flight);
        attachment.unswept &= more_follows;
        attachment.unfinished = more_follows;
    }

    fn port_updates(&self) -> Vec<PortUpdate> {
        let update = |port: &config::Port| {
            Some(PortUpdate {
                port: self.dataplane.port(&port.name)?.0,
                enabled: self.is_enabled(port),
            })
        };
        self.config.ports.iter().filter_map(update).collect()
    }

    fn add_tunnels(&mut self, entries: &mut Entries, in_flight: &mut InFlight) {
        for address in take_some(&mut self.dataplane.tunnels_outdated, BATCH) {
            let entry = self.remotes.get(&address).map(|remote| {
                let kind = remote.settings.0.tunnel;
                let carrier = match kind {
                    config::Tunnel::Ldp | config::Tunnel::Static => Carrier::Mpls,
                    config::Tunnel::Gre => Carrier::Gre,
                    config::Tunnel::Udp => Carrier::Udp,
                };
                let hops = hops(remote.tunnel.paths.as_deref().unwrap_or_default());
                TunnelEntry {
                    carrier: carrier.into(),
                    hops,
                    signalled: kind == config::Tunnel::Ldp,
                    pseudowires_end_with_session: remote.tunnel.pseudowires_end_with_session,
                }
            });
            in_flight
                .tunnels
                .push((address, entry.as_ref().is_some_and(|entry| !entry.hops.is_empty())));
            entries.tunnels.push(TunnelUpdate { peer: address.into(), entry });
        }
        in_flight.labels = take_some(&mut self.dataplane.labels_outdated, BATCH);
        entries.labels.extend(in_flight.labels.iter().map(|label| LabelUpdate {
            label: label.get(),
            entry: self.transit.get(label).map(|transit| LabelEntry {
                pop: transit.prefix.is_none(),
                hops: hops(&transit.paths),
                prefix: transit.prefix.map(|prefix| prefix.to_string()).unwrap_or_default(),
            }),
        }));
    }

    fn add_pseudowires(&mut self, entries: &mut Entries, in_flight: &mut InFlight) {
        while entries.pseudowires.len() < BATCH
            && let Some(step) = self.dataplane.backlog.pop()
        {
            let handle = match step {
                Step::Update(handle) => handle,
                Step::Remove(name) => {
                    entries
                        .pseudowires
                        .push(PseudowireUpdate { name: name.to_string(), entry: None });
                    in_flight.pseudowires.push(None);
                    continue;
                }
            };
            let Some(wire) = self.wires.get_mut(handle) else { continue };
            if wire.progress == Progress::Waiting {
                wire.progress = Progress::InFlight;
            }
            entries
                .pseudowires
                .push(PseudowireUpdate { name: wire.config.name.to_string(), entry: wire.entry });
            in_flight.pseudowires.push(Some(handle));
        }
    }

    pub(super) fn on_programmed(&mut self, response: &ProgramResponse) {
        let Some(in_flight) =
            self.dataplane.attachment.as_mut().and_then(|attachment| attachment.in_flight.take())
        else {
            return;
        };
        for (index, (address, had_path)) in (0..).zip(in_flight.tunnels) {
            let Some(remote) = self.remotes.get_mut(&address) else { continue };
            let refusal = response.refused_tunnels.get(&index);
            if let Some(why) = refusal {
                remote.tunnel.paths = Err(TunnelFault::Refused(why.clone()));
            }
            let installed = had_path && remote.tunnel.paths.is_ok();
            if std::mem::replace(&mut remote.tunnel.installed, installed) != installed
                || refusal.is_some()
            {
                self.outdated.extend(&remote.wires);
            }
        }
        for (index, why) in &response.refused_labels {
            error!(label = ?in_flight.labels.get(*index as usize), "the dataplane refused a label: {why}");
        }
        for (index, handle) in (0..).zip(in_flight.pseudowires) {
            // One that has changed since, or was deleted and its handle used again, is waiting.
            let Some((handle, wire)) =
                handle.and_then(|handle| Some((handle, self.wires.get_mut(handle)?)))
            else {
                continue;
            };
            if wire.progress != Progress::Waiting && !self.dataplane.backlog.contains(handle) {
                let refusal = response.refused_pseudowires.get(&index);
                wire.progress = refusal
                    .map_or(Progress::Confirmed, |why| Progress::Refused(why.as_str().into()));
                self.outdated.insert(handle);
            }
        }
    }
}
