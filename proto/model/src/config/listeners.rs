//! The `[api]` and `[metrics]` tables. Without them the control process opens no TCP port but
//! LDP's.

use std::{
    net::{Ipv4Addr, SocketAddr},
    path::PathBuf,
};

use serde::Deserialize;

use super::{FieldError, error::require};

/// The `[api]` table: the public API on TCP, with mutual TLS.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Api {
    pub listen: SocketAddr,
    pub certificate_file: PathBuf,
    pub key_file: PathBuf,
    /// The authorities whose clients may connect.
    pub client_ca_file: PathBuf,
    /// A client whose certificate has one of these DNS names may do anything. Others only read.
    #[serde(default)]
    pub administrators: Vec<String>,
}

impl Api {
    pub(super) fn files(&mut self) -> [&mut PathBuf; 3] {
        [&mut self.certificate_file, &mut self.key_file, &mut self.client_ca_file]
    }

    pub(super) fn check(&self) -> Result<(), FieldError> {
        let in_name = |byte: u8| byte.is_ascii_alphanumeric() || b".-_".contains(&byte);
        self.administrators.iter().try_for_each(|name| {
            require(!name.is_empty() && name.bytes().all(in_name), "administrators", || {
                format!("\"{name}\" is not a DNS name, such as \"noc.example.net\"")
            })
        })?;
        check_port(self.listen)
    }
}

/// The `[metrics]` table: the Prometheus endpoint.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, rename_all = "kebab-case", deny_unknown_fields)]
pub struct Metrics {
    pub listen: SocketAddr,
    /// Whether each pseudowire has series of its own.
    pub per_pseudowire: bool,
}

impl Default for Metrics {
    fn default() -> Self {
        Self { listen: (Ipv4Addr::LOCALHOST, 9655).into(), per_pseudowire: true }
    }
}

impl Metrics {
    pub(super) fn check(&self) -> Result<(), FieldError> {
        check_port(self.listen)
    }
}

fn check_port(address: SocketAddr) -> Result<(), FieldError> {
    require(address.port() != 0, "listen", || "give a port from 1 to 65535".to_owned())
}
