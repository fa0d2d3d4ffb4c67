//! A file of `[[peer]]` and `[[pseudowire]]` tables alone, as `spanwire apply` reads it.

use std::path::Path;

use serde::{Deserialize, Serialize};

use super::{ConfigError, Peer, Pseudowire, source::Source};

/// Peers and pseudowires, each value checked by itself. Only a router can check the rest.
#[derive(Default, Deserialize, Serialize)]
#[serde(deny_unknown_fields)]
pub struct Services {
    #[serde(default, rename = "peer", skip_serializing_if = "Vec::is_empty")]
    pub peers: Vec<Peer>,
    #[serde(default, rename = "pseudowire", skip_serializing_if = "Vec::is_empty")]
    pub pseudowires: Vec<Pseudowire>,
    #[serde(skip)]
    source: Option<Source>,
}

impl Services {
    /// Relative paths in the file are taken from its own folder.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let source = Source::read(path)?;
        let mut services: Self = source.deserialize()?;
        source.append_services(&mut services.peers, &mut services.pseudowires)?;
        for file in services.peers.iter_mut().filter_map(|peer| peer.password_file.as_mut()) {
            *file = source.resolve(file);
        }
        Ok(Self { source: Some(source), ..services })
    }

    /// Shows a router's complaint about one key of the `index`th `table` at its line.
    pub fn explain(&self, table: &str, index: usize, key: &str, message: &str) -> ConfigError {
        match &self.source {
            Some(source) => source.error_in(Some(table), Some(index), key, message),
            None => ConfigError(message.to_owned()),
        }
    }

    /// The text that [`load`](Self::load) reads back.
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        toml::to_string(self).map_err(|error| ConfigError(error.to_string()))
    }
}
