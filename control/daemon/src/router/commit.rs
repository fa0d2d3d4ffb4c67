//! Applying a change that has been checked. Nothing here can fail.

use std::{collections::BTreeSet, net::Ipv4Addr};

use spanwire_api::v1::event::Change as Happened;
use spanwire_ldp::{PeerOptions, PseudowireHandle};
use spanwire_model::{
    Name, PseudowireStatus,
    config::{Peer, Pseudowire, Tunnel},
};

use super::{Change, Origin, Remote, Router, evaluation::signalling_spec};
use crate::transport::Passwords;

impl Router {
    pub(super) fn commit(&mut self, change: Change, origin: Origin, passwords: Passwords) {
        let mut affected: BTreeSet<_> = change.peers.iter().map(|(address, _)| *address).collect();
        self.resolution_outdated |= !affected.is_empty();
        for (address, peer) in change.peers {
            self.remote(address).settings =
                peer.map_or((Peer::with_defaults(address), None), |peer| (peer, Some(origin)));
            self.watchers.note_peer_settings(address);
        }
        // Everything is given up before anything is taken, so that two may swap.
        for (name, wanted) in &change.pseudowires {
            affected.extend(self.release_wire(name, wanted.is_none()));
        }
        for pseudowire in change.pseudowires.into_iter().filter_map(|(_, pseudowire)| pseudowire) {
            affected.insert(pseudowire.peer);
            self.claim_wire(pseudowire, origin);
        }
        affected.into_iter().for_each(|address| self.review_remote(address));
        self.change_passwords(passwords);
    }

    fn remote(&mut self, address: Ipv4Addr) -> &mut Remote {
        self.remotes.entry(address).or_insert_with(|| {
            self.resolution_outdated = true;
            Remote {
                settings: (Peer::with_defaults(address), None),
                wires: BTreeSet::new(),
                tunnel: Default::default(),
            }
        })
    }

    /// Gives up what a pseudowire claims, and returns its peer.
    fn release_wire(&mut self, name: &Name, for_good: bool) -> Option<Ipv4Addr> {
        let handle = self.wires.handle(name.as_str())?;
        let config = &self.wires.get(handle)?.config;
        let peer = config.peer;
        self.claims.remove(config);
        config
            .local_label
            .into_iter()
            .for_each(|label| self.speaker.set_label_reserved(label, false));
        self.remote(peer).wires.remove(&handle);
        if for_good {
            self.announce_pseudowire(handle, Happened::Deleted);
            self.baselines.forget_pseudowire(name);
            self.speaker.set_pseudowire(handle, None, PseudowireStatus::FORWARDING);
            self.wires.remove(handle);
            self.numbered.remove(&handle);
            self.resting.remove(&handle);
            self.dataplane.remove_pseudowire(handle, name);
        }
        Some(peer)
    }

    fn claim_wire(&mut self, mut config: Pseudowire, origin: Origin) {
        // Thousands may share a port, and so one copy of its name.
        if let Some((_, port)) = self.config.port(config.port.as_str()) {
            config.port = port.name.clone();
        }
        // `check_claims` has seen it succeed.
        let _ = self.claims.add(&config);
        let (peer, label) = (config.peer, config.local_label);
        let (handle, happened) = match self.wires.handle(config.name.as_str()) {
            Some(handle) => {
                self.wires
                    .get_mut(handle)
                    .into_iter()
                    .zip([config])
                    .for_each(|(wire, config)| wire.config = config);
                (handle, Happened::Updated)
            }
            None => (self.wires.insert(config, origin), Happened::Created),
        };
        self.announce_pseudowire(handle, happened);
        label.into_iter().for_each(|label| self.speaker.set_label_reserved(label, true));
        self.remote(peer).wires.insert(handle);
        self.signal(handle);
    }

    pub(super) fn signal(&mut self, handle: PseudowireHandle) {
        let spec = self.wires.get(handle).and_then(|wire| signalling_spec(wire, &self.config));
        // The real status follows before anything is sent.
        self.speaker.set_pseudowire(handle, spec, PseudowireStatus::NOT_FORWARDING);
        self.outdated.insert(handle);
    }

    /// Tells LDP about a peer, or forgets one that nothing refers to.
    fn review_remote(&mut self, address: Ipv4Addr) {
        let Remote { settings: (peer, origin), wires, .. } = self.remote(address);
        let options = (origin.is_some() || !wires.is_empty()).then_some(PeerOptions {
            seek: peer.tunnel == Tunnel::Ldp,
            authenticated: peer.password_file.is_some(),
            legacy_status_codes: peer.legacy_status_codes,
            group_wildcards: peer.group_wildcards,
        });
        if options.is_none() {
            self.remotes.remove(&address);
            self.dataplane.tunnels_outdated.insert(address);
        }
        self.speaker.set_peer(address, options);
    }

    /// A session whose key has changed starts again.
    fn change_passwords(&mut self, passwords: Passwords) {
        let neighbors = self.speaker.neighbor_addresses();
        let before: Vec<_> = neighbors
            .iter()
            .map(|&(_, transport)| self.transport.password_for(transport).cloned())
            .collect();
        self.transport.set_passwords(passwords);
        for ((lsr_id, transport), before) in neighbors.into_iter().zip(before) {
            if self.transport.password_for(transport) != before.as_ref() {
                self.speaker.reset_neighbor(lsr_id);
            }
        }
    }
}
