//! The `[[port]]` tables alone, as the control process gives them to the dataplane.

use serde::{Deserialize, Serialize};

use super::{ConfigError, MOST_PORTS, Port};

/// They travel as text, so that a dataplane refuses by name any key that it would have to ignore.
#[derive(Debug, Deserialize, PartialEq, Serialize)]
#[serde(deny_unknown_fields)]
pub struct PortTables {
    #[serde(rename = "port")]
    pub ports: Vec<Port>,
}

impl PortTables {
    pub fn to_toml(&self) -> Result<String, ConfigError> {
        toml::to_string(self).map_err(|error| ConfigError(error.to_string()))
    }

    /// Checks them as a file's are. Paths are taken as they stand.
    pub fn parse(text: &str) -> Result<Self, ConfigError> {
        let tables: Self = toml::from_str(text)
            .map_err(|error| ConfigError(crate::Printable::new(error.message()).to_string()))?;
        if tables.ports.len() > MOST_PORTS {
            return Err(ConfigError(format!("a router has at most {MOST_PORTS} ports")));
        }
        for (index, port) in tables.ports.iter().enumerate() {
            let refuse = |error| ConfigError(format!("port {}: {error}", port.name));
            port.check(&tables.ports[..index]).map_err(refuse)?;
        }
        Ok(tables)
    }
}
