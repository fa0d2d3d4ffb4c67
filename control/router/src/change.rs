//! A change to what is configured, and the answers that it can get.

use std::{collections::HashSet, net::Ipv4Addr};

use spanwire_api::v1::{self, Changes};
use spanwire_model::{
    Name, Printable,
    config::{Config, FieldError, Peer, Pseudowire},
};

/// Who a pseudowire or a peer belongs to. Neither may change the other's.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Origin {
    File,
    Api,
}

impl From<Origin> for v1::Origin {
    fn from(origin: Origin) -> Self {
        match origin {
            Origin::File => Self::File,
            Origin::Api => Self::Api,
        }
    }
}

/// Pseudowires and peers as they should be or, with `None`, that should not be. None is named twice.
#[derive(Clone, Debug, Default)]
pub struct Change {
    pub pseudowires: Vec<(Name, Option<Pseudowire>)>,
    pub peers: Vec<(Ipv4Addr, Option<Peer>)>,
}

/// A change, and where it comes from.
pub struct Proposal {
    pub(crate) change: Change,
    pub(crate) source: Source,
}

pub(crate) enum Source {
    /// With the names of its pseudowires. Those that it no longer has are deleted.
    File {
        settings: Box<Config>,
        names: HashSet<Name>,
    },
    Api {
        dry_run: bool,
    },
    Store,
}

impl Proposal {
    /// Makes the file's ports, pseudowires, peers and settings those of `config`. Building this
    /// takes time in proportion to the file.
    pub fn file(mut config: Config) -> Self {
        let mut change = Change::default();
        let mut names = HashSet::with_capacity(config.pseudowires.len());
        for pseudowire in std::mem::take(&mut config.pseudowires) {
            names.insert(pseudowire.name.clone());
            change.pseudowires.push((pseudowire.name.clone(), Some(pseudowire)));
        }
        for peer in std::mem::take(&mut config.peers) {
            change.peers.push((peer.address, Some(peer)));
        }
        Self { change, source: Source::File { settings: Box::new(config), names } }
    }

    /// A dry run leaves no trace, and must be abandoned once it is accepted.
    pub fn api(change: Change, dry_run: bool) -> Self {
        Self { change, source: Source::Api { dry_run } }
    }

    /// What an earlier process accepted through the API.
    pub fn stored(change: Change) -> Self {
        Self { change, source: Source::Store }
    }
}

/// What a change does.
#[derive(Debug, Default)]
pub struct Outcome {
    pub pseudowires: Changes,
    pub peers: Changes,
    pub ports: Changes,
}

/// What can be shut down by command.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ShutKind {
    Port,
    Pseudowire,
}

/// What a refusal is about.
#[derive(Debug, thiserror::Error)]
pub enum Subject {
    #[error("pseudowire {0}")]
    Pseudowire(Name),
    #[error("peer {0}")]
    Peer(Ipv4Addr),
    #[error("[{0}]")]
    Table(&'static str),
}

/// Why nothing was changed.
#[derive(Debug, thiserror::Error)]
pub enum Refusal {
    #[error("{0}: {1}")]
    Invalid(Subject, FieldError),
    #[error("{0}: {1}")]
    Clash(Subject, FieldError),
    #[error("there is no {0}")]
    NotFound(String),
    #[error("{0}")]
    Precondition(String),
}

impl Refusal {
    /// `name` may be any text.
    pub fn missing(what: &str, name: &str) -> Self {
        let name: String = name.chars().take(80).collect();
        Self::NotFound(format!("{what} \"{}\"", Printable::new(&name)))
    }
}
