//! A peer's configuration, between its checked form and the API's.

use std::path::PathBuf;

use spanwire_model::config::{FieldError, Peer, Tunnel};

use crate::{
    fields::{maskable, number, optional_text, text},
    v1,
};

maskable!(v1::PeerConfig: tunnel, labels, port, next_hop_mac, password_file, legacy_status_codes, group_wildcards);

impl From<Tunnel> for v1::TunnelType {
    fn from(tunnel: Tunnel) -> Self {
        match tunnel {
            Tunnel::Ldp => Self::Ldp,
            Tunnel::Static => Self::Static,
            Tunnel::Gre => Self::Gre,
            Tunnel::Udp => Self::Udp,
        }
    }
}

impl From<v1::TunnelType> for Tunnel {
    fn from(tunnel: v1::TunnelType) -> Self {
        match tunnel {
            v1::TunnelType::Unspecified | v1::TunnelType::Ldp => Self::Ldp,
            v1::TunnelType::Static => Self::Static,
            v1::TunnelType::Gre => Self::Gre,
            v1::TunnelType::Udp => Self::Udp,
        }
    }
}

impl From<&Peer> for v1::PeerConfig {
    fn from(peer: &Peer) -> Self {
        Self {
            tunnel: v1::TunnelType::from(peer.tunnel).into(),
            labels: peer.labels.iter().map(|label| label.get()).collect(),
            port: peer.port.as_ref().map(ToString::to_string),
            next_hop_mac: peer.next_hop_mac.map(|mac| mac.to_string()),
            password_file: peer.password_file.as_ref().map(|path| path.display().to_string()),
            legacy_status_codes: peer.legacy_status_codes,
            group_wildcards: peer.group_wildcards,
        }
    }
}

impl From<&Peer> for v1::Peer {
    fn from(peer: &Peer) -> Self {
        Self { address: peer.address.to_string(), config: Some(peer.into()), ..Self::default() }
    }
}

impl TryFrom<&v1::Peer> for Peer {
    type Error = FieldError;

    /// Checks each value by itself. [`Peer::check`] does the rest.
    fn try_from(resource: &v1::Peer) -> Result<Self, FieldError> {
        let config = resource.config.clone().unwrap_or_default();
        let password_file: Option<PathBuf> = optional_text("password-file", &config.password_file)?;
        if password_file.as_ref().is_some_and(|path| {
            path.is_relative() || path.to_string_lossy().contains(char::is_control)
        }) {
            return Err(FieldError::new("password-file", "give a whole path, starting with \"/\""));
        }
        let labels =
            config.labels.iter().filter_map(|&label| number("labels", Some(label)).transpose());
        Ok(Self {
            address: text("address", &resource.address)?,
            tunnel: v1::TunnelType::try_from(config.tunnel)
                .map_err(|error| FieldError::new("tunnel", error))?
                .into(),
            labels: labels.collect::<Result<_, _>>()?,
            port: optional_text("port", &config.port)?,
            next_hop_mac: optional_text("next-hop-mac", &config.next_hop_mac)?,
            password_file,
            legacy_status_codes: config.legacy_status_codes,
            group_wildcards: config.group_wildcards,
        })
    }
}
