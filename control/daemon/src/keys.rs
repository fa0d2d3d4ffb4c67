//! LDP's TCP MD5 keys. A file is read when it is first named, and again only by a reload.

use std::{
    collections::BTreeMap,
    net::Ipv4Addr,
    path::{Path, PathBuf},
};

use ipnet::Ipv4Net;
use spanwire_model::config::{Config, FieldError, Password};
use spanwire_router::{Change, Refusal, Subject};
use tracing::warn;

use crate::transport::Passwords;

#[derive(Clone)]
struct PeerKey {
    file: PathBuf,
    /// The configuration file describes the peer, and not the API.
    in_file: bool,
    /// A peer whose key has never been read may have no session.
    password: Result<Password, FieldError>,
}

impl PeerKey {
    fn read(file: &Path, in_file: bool) -> Self {
        Self { file: file.to_owned(), in_file, password: Password::read(file) }
    }
}

#[derive(Clone, Default)]
pub(crate) struct Keys {
    default: Option<Password>,
    peers: BTreeMap<Ipv4Addr, PeerKey>,
}

impl Keys {
    /// The keys as they would be after a change. `settings` is the rest of the file, in a reload.
    /// It is refused if a key that it names itself cannot be read.
    pub(crate) fn after(
        &self,
        change: &Change,
        settings: Option<&Config>,
    ) -> Result<Self, Refusal> {
        let mut keys = self.clone();
        if let Some(settings) = settings {
            keys.read_default(settings)?;
        }
        let named = keys.follow(change, settings.is_some());
        for (&address, key) in &mut keys.peers {
            let mut unread = None;
            if named.contains(&address) {
                unread = key.password.clone().err();
            } else if settings.is_some() {
                match Password::read(&key.file) {
                    Ok(password) => key.password = Ok(password),
                    Err(error) if key.in_file => unread = Some(error),
                    Err(error) => warn!(peer = %address, "its key is left as it was: {error}"),
                }
            }
            if let Some(error) = unread {
                return Err(Refusal::Invalid(Subject::Peer(address), error));
            }
        }
        Ok(keys)
    }

    /// At start-up, a key that cannot be read keeps only its own peer from having a session.
    pub(crate) fn load(
        &mut self,
        change: &Change,
        settings: Option<&Config>,
    ) -> Result<(), Refusal> {
        if let Some(settings) = settings {
            self.read_default(settings)?;
        }
        for address in self.follow(change, settings.is_some()) {
            if let Some(Err(error)) = self.peers.get(&address).map(|key| &key.password) {
                warn!(peer = %address, "it can have no session until a reload reads its key: {error}");
            }
        }
        Ok(())
    }

    fn read_default(&mut self, settings: &Config) -> Result<(), Refusal> {
        let read = settings.ldp.password_file.as_deref().map(Password::read).transpose();
        self.default = read.map_err(|error| Refusal::Invalid(Subject::Table("ldp"), error))?;
        Ok(())
    }

    /// Reads the files that a change is the first to name, and returns their peers.
    fn follow(&mut self, change: &Change, in_file: bool) -> Vec<Ipv4Addr> {
        let mut named = Vec::new();
        for (address, peer) in &change.peers {
            let Some(file) = peer.as_ref().and_then(|peer| peer.password_file.as_ref()) else {
                self.peers.remove(address);
                continue;
            };
            if self.peers.get(address).is_none_or(|key| key.file != *file) {
                self.peers.insert(*address, PeerKey::read(file, in_file));
                named.push(*address);
            }
        }
        named
    }

    pub(crate) fn passwords(&self) -> Passwords {
        let mut passwords = Passwords::new();
        if let Some(password) = &self.default {
            passwords.insert(Ipv4Net::default(), password.clone());
        }
        for (&address, key) in &self.peers {
            if let Ok(password) = &key.password {
                passwords.insert(address.into(), password.clone());
            }
        }
        passwords
    }

    /// The peers that have no key and need one, and why.
    pub(crate) fn unreadable(&self) -> BTreeMap<Ipv4Addr, String> {
        let mut peers = BTreeMap::new();
        for (&address, key) in &self.peers {
            if let Err(error) = &key.password {
                peers.insert(address, error.to_string());
            }
        }
        peers
    }
}
