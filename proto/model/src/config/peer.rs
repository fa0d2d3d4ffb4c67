//! The `[[peer]]` table.

use std::{net::Ipv4Addr, path::PathBuf};

use serde::{Deserialize, Serialize};

use super::{
    Config, FieldError, Role, check_unicast,
    error::{forbid, require},
};
use crate::{Label, MacAddress, Name, keyword::keywords};

keywords! {
    /// How packets reach a remote PE.
    #[derive(Default)]
    Tunnel, "tunnel" {
        #[default]
        Ldp = "ldp",
        Static = "static",
        Gre = "gre",
        Udp = "udp",
    }
}

/// One `[[peer]]` table: what differs from the defaults for one remote PE.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Peer {
    pub address: Ipv4Addr,
    #[serde(default)]
    pub tunnel: Tunnel,
    /// A static tunnel's labels, outermost first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub labels: Vec<Label>,
    /// With `next_hop_mac`, replaces the route and ARP lookup.
    pub port: Option<Name>,
    pub next_hop_mac: Option<MacAddress>,
    pub password_file: Option<PathBuf>,
    /// Send the C-bit status codes of RFC 4906 instead of today's.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub legacy_status_codes: bool,
    /// Report a port's failure in one message for its whole group.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub group_wildcards: bool,
}

impl Peer {
    /// The deepest static tunnel.
    pub const MOST_LABELS: usize = 8;

    /// What a peer gets when no table describes it.
    pub fn with_defaults(address: Ipv4Addr) -> Self {
        Self {
            address,
            tunnel: Tunnel::default(),
            labels: Vec::new(),
            port: None,
            next_hop_mac: None,
            password_file: None,
            legacy_status_codes: false,
            group_wildcards: false,
        }
    }

    /// Checks the values against each other and against the router's ports.
    pub fn check(&self, config: &Config) -> Result<(), FieldError> {
        check_remote("address", self.address, config)?;
        if self.tunnel != Tunnel::Static {
            forbid(&[("labels", !self.labels.is_empty())], "needs `tunnel = \"static\"`")?;
        }
        require(self.labels.len() <= Self::MOST_LABELS, "labels", || {
            format!("a tunnel has at most {} labels", Self::MOST_LABELS)
        })?;
        for &label in &self.labels {
            require(!label.is_reserved() || label == Label::EXPLICIT_NULL, "labels", || {
                format!(
                    "label {label} is reserved; allowed: 0 (explicit null) and 16 to {}; \
                     for no label, write `labels = []`",
                    Label::MAX
                )
            })?;
        }
        match (&self.port, self.next_hop_mac) {
            (None, None) => Ok(()),
            (Some(port), Some(mac)) => {
                config.port_in_role("port", port.as_str(), Role::Core)?;
                require(!mac.is_multicast(), "next-hop-mac", || {
                    format!("{mac} is a group address, not a next hop")
                })
            }
            (Some(_), None) => Err(FieldError::new("port", "`port` needs `next-hop-mac` too")),
            (None, Some(_)) => {
                Err(FieldError::new("next-hop-mac", "`next-hop-mac` needs `port` too"))
            }
        }
    }
}

pub(super) fn check_remote(
    key: &'static str,
    address: Ipv4Addr,
    config: &Config,
) -> Result<(), FieldError> {
    check_unicast(key, address)?;
    require(address != config.router_id, key, || {
        format!("{address} is this router's own `router-id`; a peer is another router")
    })
}
