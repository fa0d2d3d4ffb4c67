//! Making an accepted change so, one pseudowire at a step. Nothing here can fail.

use std::vec;

use spanwire_model::{
    Label, Name,
    config::{Config, Pseudowire},
};

use super::{plan::Accepted, table::ServiceId, wanted::Intent};
use crate::change::Origin;

/// One step of a commit, for the other parts to follow.
pub(crate) enum Edit {
    /// Its configuration is about to be replaced. If it `moves`, to another peer or identity,
    /// another pseudowire may take the one that it had.
    Released {
        id: ServiceId,
        static_label: Option<Label>,
        moves: bool,
    },
    Deleted {
        id: ServiceId,
        name: Name,
        static_label: Option<Label>,
    },
    Configured {
        id: ServiceId,
        created: bool,
        static_label: Option<Label>,
    },
    PortChanged(ServiceId),
    Nothing,
}

pub(crate) struct Commit {
    origin: Origin,
    pseudowires: vec::IntoIter<(Name, Option<Pseudowire>)>,
    /// How many of them have given up what they had. All do before any takes anything.
    released: usize,
    on_changed_ports: Vec<ServiceId>,
}

impl Commit {
    /// Applies the settings and the peers. Returns the settings that were, if they are replaced.
    pub(crate) fn start(accepted: Accepted, intent: &mut Intent) -> (Self, Option<Config>) {
        let Accepted { origin, change, settings, on_changed_ports, .. } = accepted;
        let before = settings.map(|settings| intent.replace_settings(*settings));
        for (address, peer) in change.peers {
            intent.describe_peer(address, peer, origin);
        }
        let pseudowires = change.pseudowires.into_iter();
        (Self { origin, pseudowires, released: 0, on_changed_ports }, before)
    }

    /// `None` once the change is whole.
    pub(crate) fn step(&mut self, intent: &mut Intent) -> Option<Edit> {
        if let Some((name, wanted)) = self.pseudowires.as_slice().get(self.released) {
            self.released += 1;
            return Some(release(intent, name, wanted.as_ref()).unwrap_or(Edit::Nothing));
        }
        if let Some((_, wanted)) = self.pseudowires.next() {
            let Some(wanted) = wanted else { return Some(Edit::Nothing) };
            let static_label = wanted.local_label;
            let (id, created) = intent.set_service(wanted, self.origin);
            return Some(Edit::Configured { id, created, static_label });
        }
        if let Some(id) = self.on_changed_ports.pop() {
            return Some(Edit::PortChanged(id));
        }
        intent.forget_unused_peers();
        None
    }
}

fn release(intent: &mut Intent, name: &Name, wanted: Option<&Pseudowire>) -> Option<Edit> {
    let id = intent.services().id(name.as_str())?;
    let before = &intent.services().get(id)?.config;
    let static_label = before.local_label;
    let Some(wanted) = wanted else {
        let name = intent.remove_service(id)?.config.name;
        return Some(Edit::Deleted { id, name, static_label });
    };
    let moves = before.peer != wanted.peer || before.signalling() != wanted.signalling();
    Some(Edit::Released { id, static_label, moves })
}
