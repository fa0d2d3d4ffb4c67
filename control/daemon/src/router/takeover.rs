//! Adopting what an earlier control process left in the dataplane, so that traffic never stops.

use std::{collections::HashSet, net::Ipv4Addr};

use spanwire_api::dataplane::{
    Entries, Hop, LabelUpdate, PseudowireEntry, PseudowireUpdate, TunnelUpdate,
    pseudowire_entry::Options,
};
use spanwire_ldp::{Parameters, Restored};
use spanwire_model::Label;
use tracing::info;

use super::{
    Router,
    evaluation::configured_entry,
    resolution::{Path, Transit},
};

fn paths(hops: Vec<Hop>) -> Vec<Path> {
    hops.into_iter().map(|hop| Path { hop, next_hop: None }).collect()
}

impl Router {
    /// Static entries need no adopting: they come out the same, and so are left untouched.
    pub(super) fn take_over(&mut self, found: Vec<Entries>) {
        if found.is_empty() {
            return;
        }
        let (recovering, mut adopted) = (self.speaker.begin_recovery(), 0);
        // These peers forgot our labels, and took back their own, when the last process went.
        let mut ended = HashSet::new();
        for update in found.iter().flat_map(|entries| &entries.tunnels) {
            if update.entry.as_ref().is_some_and(|entry| entry.pseudowires_end_with_session) {
                ended.insert(update.peer);
            }
        }
        for entries in found {
            entries
                .tunnels
                .into_iter()
                .filter(|_| recovering)
                .for_each(|update| self.adopt_tunnel(update));
            entries.labels.into_iter().for_each(|update| self.adopt_transit(update));
            for PseudowireUpdate { name, entry } in entries.pseudowires {
                let Some((entry, label)) =
                    entry.and_then(|entry| Some((entry, Label::new(entry.local_label?).ok()?)))
                else {
                    continue;
                };
                if entry.forwarding {
                    self.keep_own_label(&name, label);
                }
                if !ended.contains(&entry.peer)
                    && self.adopt_pseudowire(&name, entry, label) == Some(true)
                {
                    adopted += 1;
                } else if entry.signalling_digest == 0 {
                    self.speaker.quarantine_static_label(label);
                } else {
                    self.speaker.quarantine_label(label);
                }
            }
        }
        info!(signalled_pseudowires = adopted, "took over from the last control process");
    }

    fn adopt_tunnel(&mut self, update: TunnelUpdate) {
        let entry = update.entry.filter(|entry| entry.signalled && !entry.hops.is_empty());
        if let Some((remote, entry)) = self.remotes.get_mut(&Ipv4Addr::from(update.peer)).zip(entry)
        {
            remote.tunnel.paths = Ok(paths(entry.hops));
            remote.tunnel.inherited = true;
        }
    }

    fn adopt_transit(&mut self, update: LabelUpdate) {
        let (Ok(label), Some(entry)) = (Label::new(update.label), update.entry) else { return };
        match entry.prefix.parse() {
            Ok(prefix) if self.speaker.restore_prefix(prefix, label) => {
                self.transit.insert(
                    label,
                    Transit { prefix: Some(prefix), paths: paths(entry.hops), inherited: true },
                );
                self.dataplane.labels_outdated.insert(label);
            }
            _ => self.speaker.quarantine_label(label),
        }
    }

    fn adopt_pseudowire(
        &mut self,
        name: &str,
        found: PseudowireEntry,
        local_label: Label,
    ) -> Option<bool> {
        let handle = self.wires.handle(name)?;
        let config = &self.wires.get(handle)?.config;
        let wanted = configured_entry(config, self.dataplane.port(&config.port)?.0);
        let essence = |entry: PseudowireEntry| {
            (entry.r#type, entry.port, entry.circuit, entry.peer, entry.signalling_digest)
        };
        let restored = Restored {
            local_label,
            remote_label: Label::new(found.remote_label?).ok()?,
            control_word: found.control_word,
            mapping_serial: found.mapping_serial,
            parameters: Parameters {
                requested_vlan: found.requested_vlan.and_then(|vlan| vlan.try_into().ok()),
                max_cells: if let Some(Options::Atm(atm)) = found.options {
                    atm.send_cells.try_into().ok()
                } else {
                    None
                },
                ..Parameters::default()
            },
            forwarding: found.forwarding,
        };
        Some(essence(found) == essence(wanted) && self.speaker.restore_pseudowire(handle, restored))
    }
}
