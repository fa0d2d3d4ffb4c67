//! What the operator wants. A change is checked whole, then stored, and only then applied.

use std::{
    collections::{BTreeMap, HashSet},
    net::Ipv4Addr,
};

use ipnet::Ipv4Net;
use spanwire_api::v1::Changes;
use spanwire_model::{
    Name,
    config::{Config, FieldError, MOST_PEERS, Password, Peer, Pseudowire},
};
use tracing::info;

use super::Router;
use crate::{store, transport::Passwords};

/// Who a pseudowire or a peer belongs to. Neither may change the other's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Origin {
    File,
    Api,
}

/// Pseudowires and peers as they should be or, with `None`, that should not be.
#[derive(Default)]
pub(crate) struct Change {
    pub(crate) pseudowires: Vec<(Name, Option<Pseudowire>)>,
    pub(crate) peers: Vec<(Ipv4Addr, Option<Peer>)>,
}

/// What a change does.
#[derive(Debug, Default)]
pub(crate) struct Outcome {
    pub(crate) pseudowires: Changes,
    pub(crate) peers: Changes,
}

/// False if there is nothing to do.
fn note<T: PartialEq>(
    changes: &mut Changes,
    key: &impl ToString,
    before: Option<&T>,
    after: Option<&T>,
) -> bool {
    let list = match (before, after) {
        _ if before == after => return false,
        (None, _) => &mut changes.created,
        (_, None) => &mut changes.deleted,
        _ => &mut changes.updated,
    };
    list.push(key.to_string());
    true
}

/// What a refusal is about.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Subject {
    #[error("pseudowire {0}")]
    Pseudowire(Name),
    #[error("peer {0}")]
    Peer(Ipv4Addr),
    #[error("[{0}]")]
    Table(&'static str),
}

/// Why nothing was changed.
#[derive(Debug, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("{0}: {1}")]
    Invalid(Subject, FieldError),
    #[error("{0}: {1}")]
    Clash(Subject, FieldError),
    #[error("there is no {0}")]
    NotFound(String),
    #[error("{0}")]
    Precondition(String),
    #[error("{0}")]
    Exhausted(String),
    #[error("{0:#}")]
    Storage(anyhow::Error),
}

impl Router {
    /// The file and then the store, at start-up.
    pub(super) fn load(&mut self, config: Config) -> anyhow::Result<()> {
        self.reload(config)?;
        let stored = self.store.read()?;
        if !stored.pseudowires.is_empty() {
            store::note_provisioned(&self.config.run_dir);
        }
        let context = format!(
            "what was provisioned through the API, in {}, no longer fits the configuration file",
            self.store.path().display()
        );
        let (change, _, passwords) = self
            .check(stored, Origin::Api)
            .map_err(|refusal| anyhow::anyhow!("{context}: {refusal}"))?;
        self.commit(change, Origin::Api, passwords);
        self.restore_shutdowns()
    }

    /// Makes the file's pseudowires, peers and settings those of `config`.
    pub(crate) fn reload(&mut self, mut config: Config) -> Result<Outcome, Refusal> {
        if let Some(what) = self.config.needs_restart_for(&config) {
            return Err(Refusal::Precondition(format!(
                "a change to {what} needs a restart of both daemons; nothing was changed"
            )));
        }
        if (&self.config.api, &self.config.metrics) != (&config.api, &config.metrics) {
            return Err(Refusal::Precondition(
                "a change to [api] or [metrics] needs a restart of spanwire-control; nothing was changed".into(),
            ));
        }
        let (pseudowires, peers) =
            (std::mem::take(&mut config.pseudowires), std::mem::take(&mut config.peers));
        let names: HashSet<&Name> = pseudowires.iter().map(|pseudowire| &pseudowire.name).collect();
        let gone = self
            .wires
            .iter()
            .filter(|(_, wire)| wire.origin == Origin::File && !names.contains(&wire.config.name));
        let mut change = Change {
            pseudowires: gone.map(|(_, wire)| (wire.config.name.clone(), None)).collect(),
            peers: Vec::new(),
        };
        change.pseudowires.extend(
            pseudowires.into_iter().map(|pseudowire| (pseudowire.name.clone(), Some(pseudowire))),
        );
        let ours =
            self.remotes.iter().filter(|(_, remote)| remote.settings.1 == Some(Origin::File));
        let mut all_peers: BTreeMap<_, _> = ours.map(|(&address, _)| (address, None)).collect();
        all_peers.extend(peers.into_iter().map(|peer| (peer.address, Some(peer))));
        change.peers.extend(all_peers);

        let added = |label: &&_| !self.config.mpls.pop_labels.contains(label);
        if let Some((label, user)) = config
            .mpls
            .pop_labels
            .iter()
            .filter(added)
            .find_map(|&label| Some((label, self.user_of(label)?)))
        {
            return Err(Refusal::Clash(
                Subject::Table("mpls"),
                FieldError::new("pop-labels", format!("label {label} is already used by {user}")),
            ));
        }
        let before = std::mem::replace(&mut self.config, config);
        let (change, outcome, passwords) = match self.check(change, Origin::File) {
            Ok(checked) => checked,
            Err(refusal) => {
                self.config = before;
                return Err(refusal);
            }
        };
        self.forget_shutdowns(&change);
        before
            .mpls
            .pop_labels
            .iter()
            .for_each(|&label| self.speaker.set_label_reserved(label, false));
        self.commit(change, Origin::File, passwords);
        self.config
            .mpls
            .pop_labels
            .iter()
            .for_each(|&label| self.speaker.set_label_reserved(label, true));
        self.dataplane.ports_outdated = true;
        self.advertising_outdated = true;
        let Changes { created, updated, deleted } = &outcome.pseudowires;
        info!(
            created = created.len(),
            updated = updated.len(),
            deleted = deleted.len(),
            "applied the file's pseudowires"
        );
        Ok(outcome)
    }

    /// A change through the API.
    pub(crate) fn apply(&mut self, change: Change, dry_run: bool) -> Result<Outcome, Refusal> {
        let (change, outcome, passwords) = self.check(change, Origin::Api)?;
        if !dry_run {
            self.store.write(&change).map_err(Refusal::Storage)?;
            if !outcome.pseudowires.created.is_empty() {
                store::note_provisioned(&self.config.run_dir);
            }
            self.commit(change, Origin::Api, passwords);
        }
        Ok(outcome)
    }

    /// Returns the change without what is already so. Nothing is altered.
    fn check(
        &mut self,
        change: Change,
        origin: Origin,
    ) -> Result<(Change, Outcome, Passwords), Refusal> {
        let foreign = |subject: Subject| {
            Refusal::Precondition(match origin {
                Origin::Api => format!(
                    "{subject} belongs to the configuration file; change it there and reload"
                ),
                Origin::File => format!(
                    "{subject} was made through the API; delete it there first, or take it out of the file"
                ),
            })
        };
        let (mut needed, mut outcome) = (Change::default(), Outcome::default());
        for (address, peer) in change.peers {
            let before = self
                .remotes
                .get(&address)
                .and_then(|remote| Some((&remote.settings.0, remote.settings.1?)));
            if before.is_some_and(|(_, owner)| owner != origin) {
                return Err(foreign(Subject::Peer(address)));
            }
            peer.iter()
                .try_for_each(|peer| peer.check(&self.config))
                .map_err(|error| Refusal::Invalid(Subject::Peer(address), error))?;
            if note(&mut outcome.peers, &address, before.map(|(peer, _)| peer), peer.as_ref()) {
                needed.peers.push((address, peer));
            }
        }
        let new_peers =
            needed.peers.iter().filter(|(address, _)| !self.remotes.contains_key(address)).count();
        if new_peers > 0 && self.remotes.len() + new_peers > MOST_PEERS {
            return Err(Refusal::Precondition(format!("a router has at most {MOST_PEERS} peers")));
        }
        for (name, pseudowire) in change.pseudowires {
            let before = self.wires.named(name.as_str());
            if before.is_some_and(|wire| wire.origin != origin) {
                return Err(foreign(Subject::Pseudowire(name.clone())));
            }
            pseudowire
                .iter()
                .try_for_each(|wanted| wanted.check(&self.config))
                .map_err(|error| Refusal::Invalid(Subject::Pseudowire(name.clone()), error))?;
            if note(
                &mut outcome.pseudowires,
                &name,
                before.map(|wire| &wire.config),
                pseudowire.as_ref(),
            ) {
                needed.pseudowires.push((name, pseudowire));
            }
        }
        self.check_claims(&needed)?;
        let passwords = self.read_passwords(&needed)?;
        Ok((needed, outcome, passwords))
    }

    /// Tries the change on the claims, and takes it back.
    fn check_claims(&mut self, change: &Change) -> Result<(), Refusal> {
        let wanted = || change.pseudowires.iter().filter_map(|(_, pseudowire)| pseudowire.as_ref());
        for (pseudowire, label) in
            wanted().filter_map(|pseudowire| Some((pseudowire, pseudowire.local_label?)))
        {
            let is_static = self
                .wires
                .labels
                .get(&label)
                .and_then(|&handle| self.wires.get(handle)?.config.local_label)
                .is_some()
                && !self.wires.labels.get(&label).is_some_and(|user| self.resting.contains(user));
            let is_own = self
                .wires
                .named(pseudowire.name.as_str())
                .is_some_and(|wire| wire.local_label == Some(label));
            if let Some(user) = self.user_of(label).filter(|_| !is_static && !is_own) {
                let message = format!(
                    "LDP has given label {label} to {user}; choose one outside `label-range`"
                );
                return Err(Refusal::Clash(
                    Subject::Pseudowire(pseudowire.name.clone()),
                    FieldError::new("local-label", message),
                ));
            }
        }
        let existing = || {
            change
                .pseudowires
                .iter()
                .filter_map(|(name, _)| Some(&self.wires.named(name.as_str())?.config))
        };
        existing().for_each(|pseudowire| self.claims.remove(pseudowire));
        let clash = wanted().enumerate().find_map(|(index, pseudowire)| {
            Some((index, pseudowire, self.claims.add(pseudowire).err()?))
        });
        wanted()
            .take(clash.as_ref().map_or(usize::MAX, |(index, ..)| *index))
            .for_each(|pseudowire| self.claims.remove(pseudowire));
        existing().for_each(|pseudowire| drop(self.claims.add(pseudowire)));
        clash.map_or(Ok(()), |(_, pseudowire, error)| {
            Err(Refusal::Clash(Subject::Pseudowire(pseudowire.name.clone()), error))
        })
    }

    fn user_of(&self, label: spanwire_model::Label) -> Option<String> {
        let wire = self.wires.labels.get(&label).and_then(|&handle| self.wires.get(handle));
        let pseudowire = wire.map(|wire| format!("pseudowire \"{}\"", wire.config.name));
        pseudowire
            .or_else(|| self.transit.get(&label)?.prefix.map(|prefix| format!("prefix {prefix}")))
            .or_else(|| {
                self.speaker
                    .is_label_signalled(label)
                    .then(|| "a peer, which may still be sending under it".to_owned())
            })
    }

    /// The keys as they would be after the change. They are read anew, so a reload rotates them.
    fn read_passwords(&self, change: &Change) -> Result<Passwords, Refusal> {
        let mut files: BTreeMap<_, _> = self
            .remotes
            .iter()
            .map(|(&address, remote)| (address, remote.settings.0.password_file.as_ref()))
            .collect();
        files.extend(change.peers.iter().map(|(address, peer)| {
            (*address, peer.as_ref().and_then(|peer| peer.password_file.as_ref()))
        }));
        let peers = files
            .into_iter()
            .filter_map(|(address, file)| Some((Subject::Peer(address), address.into(), file?)));
        let default = self
            .config
            .ldp
            .password_file
            .iter()
            .map(|file| (Subject::Table("ldp"), Ipv4Net::default(), file));
        let read = |(subject, prefix, file): (Subject, Ipv4Net, &std::path::PathBuf)| {
            Ok((prefix, Password::read(file).map_err(|error| Refusal::Invalid(subject, error))?))
        };
        peers.chain(default).map(read).collect()
    }
}
