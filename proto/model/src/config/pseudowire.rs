//! The `[[pseudowire]]` table.

use std::{net::Ipv4Addr, num::NonZeroU16, ops::Not};

use serde::{Deserialize, Serialize};

use super::{
    Config, FieldError, Role, Tunnel,
    error::{forbid, require},
    peer::check_remote,
    sections::check_unreserved,
};
use crate::{
    AttachmentGroup, AttachmentId, CellCount, CellTimeout, Dlci, Few, FrameRelayEncapsulation,
    JitterMilliseconds, Label, Mtu, Name, Oam, PayloadBytes, PseudowireId, PseudowireType, Signal,
    TypeOptions, Vci, VlanId, Vpi, keyword::keywords,
};

keywords! {
    /// Whether this end would like a control word. It is used when both ends would.
    #[derive(Default)]
    ControlWord, "control word preference" {
        #[default]
        Preferred = "preferred",
        NotPreferred = "not-preferred",
    }
}

/// How the two ends of a pseudowire come by their labels.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Signalling {
    /// FEC 128.
    Id(PseudowireId),
    /// FEC 129.
    Generalized {
        group: Option<AttachmentGroup>,
        source: AttachmentId,
        target: AttachmentId,
    },
    Static {
        local: Label,
        remote: Label,
    },
}

/// One `[[pseudowire]]` table.
#[derive(Clone, Debug, PartialEq, Deserialize, Serialize)]
#[serde(rename_all = "kebab-case", deny_unknown_fields)]
pub struct Pseudowire {
    pub name: Name,
    #[serde(rename = "type")]
    pub kind: PseudowireType,
    pub port: Name,
    pub vlan: Option<VlanId>,
    pub dlci: Option<Dlci>,
    pub vpi: Option<Vpi>,
    pub vci: Option<Vci>,
    pub peer: Ipv4Addr,
    pub id: Option<PseudowireId>,
    pub agi: Option<AttachmentGroup>,
    pub saii: Option<AttachmentId>,
    pub taii: Option<AttachmentId>,
    /// Wait for the peer's mapping before sending ours.
    #[serde(default, skip_serializing_if = "Not::not")]
    pub passive: bool,
    pub local_label: Option<Label>,
    pub remote_label: Option<Label>,
    pub mtu: Option<Mtu>,
    /// Signalled and compared in place of `mtu`, for peers that count headers.
    pub advertised_mtu: Option<NonZeroU16>,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub ignore_mtu_mismatch: bool,
    #[serde(default, skip_serializing_if = "is_preferred")]
    pub control_word: ControlWord,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub sequencing: bool,
    #[serde(default = "super::yes", skip_serializing_if = "Clone::clone")]
    pub status_tlv: bool,
    /// By default the port's place in the file, counted from 1.
    pub group_id: Option<u32>,
    pub description: Option<Box<str>>,
    #[serde(default = "super::yes", skip_serializing_if = "Clone::clone")]
    pub enabled: bool,
    pub local_customer_address: Option<Ipv4Addr>,
    pub remote_customer_address: Option<Ipv4Addr>,
    pub frame_relay_encapsulation: Option<FrameRelayEncapsulation>,
    pub max_cells: Option<CellCount>,
    pub cell_timeout_us: Option<CellTimeout>,
    pub oam: Option<Oam>,
    pub oam_loopback_seconds: Option<Few>,
    pub oam_loopback_misses: Option<Few>,
    pub signal: Option<Signal>,
    pub payload_bytes: Option<PayloadBytes>,
    pub jitter_buffer_ms: Option<JitterMilliseconds>,
    #[serde(default, skip_serializing_if = "Not::not")]
    pub suppress_payload: bool,
    pub ecc: Option<bool>,
}

fn is_preferred(preference: &ControlWord) -> bool {
    *preference == ControlWord::Preferred
}

impl Pseudowire {
    /// RFC 8077 section 6.4.
    const LONGEST_DESCRIPTION: usize = 80;

    /// `None` only for values that [`check`](Self::check) refuses.
    pub fn signalling(&self) -> Option<Signalling> {
        match (self.id, self.agi, self.saii, self.taii, self.local_label, self.remote_label) {
            (Some(id), None, None, None, None, None) => Some(Signalling::Id(id)),
            (None, group, Some(source), Some(target), None, None) => {
                Some(Signalling::Generalized { group, source, target })
            }
            (None, None, None, None, Some(local), Some(remote)) => {
                Some(Signalling::Static { local, remote })
            }
            _ => None,
        }
    }

    /// The largest payload that is forwarded.
    pub fn payload_mtu(&self) -> Mtu {
        self.mtu.unwrap_or(Mtu::DEFAULT)
    }

    /// The MTU that the peer is told, for the types that have one.
    pub fn signalled_mtu(&self) -> Option<u16> {
        let mtu = self.advertised_mtu.map_or(self.payload_mtu().get(), NonZeroU16::get);
        self.kind.has_mtu().then_some(mtu)
    }

    /// Whether its port has to take a whole payload in one frame. AAL5 comes in cells.
    pub fn needs_port_mtu(&self) -> bool {
        self.kind.has_mtu() && self.kind.media() != [crate::Media::Atm]
    }

    pub fn prefers_control_word(&self) -> bool {
        is_preferred(&self.control_word)
    }

    /// The core MTU that lets a full-size payload through.
    pub fn core_mtu_needed(
        &self,
        tunnel: Tunnel,
        tunnel_labels: usize,
        control_word: bool,
    ) -> usize {
        let carrier = match tunnel {
            Tunnel::Ldp | Tunnel::Static => 4 * tunnel_labels,
            Tunnel::Gre => 24,
            Tunnel::Udp => 28,
        };
        let payload = match (self.type_options(), self.kind.cell_size()) {
            // More cells are packed only where they fit, and a PDU is split to fit.
            (_, Some(cell)) => cell,
            _ if self.kind == PseudowireType::AtmAal5Pdu => 48,
            (TypeOptions::Tdm(options), _) => {
                usize::from(options.payload.get())
                    + if self.kind == PseudowireType::Cep { 4 } else { 0 }
            }
            _ => self.kind.carried_header() + usize::from(self.payload_mtu().get()),
        };
        carrier + 4 + 4 * usize::from(control_word) + payload
    }

    /// Checks the values against each other and against the router's ports.
    pub fn check(&self, config: &Config) -> Result<(), FieldError> {
        self.check_type_keys(config.port_in_role("port", self.port.as_str(), Role::Attachment)?)?;
        check_remote("peer", self.peer, config)?;
        self.check_signalling(config)?;
        if !self.prefers_control_word() {
            require(!self.kind.requires_control_word(), "control-word", || {
                format!("a pseudowire of type {} always has a control word", self.kind)
            })?;
            forbid(
                &[("sequencing", self.sequencing)],
                "needs the control word, which carries the numbers",
            )?;
        }
        let length = self.description.as_ref().map_or(0, |text| text.len());
        require(length <= Self::LONGEST_DESCRIPTION, "description", || {
            format!("the description has {length} bytes; allowed: {}", Self::LONGEST_DESCRIPTION)
        })
    }

    fn check_signalling(&self, config: &Config) -> Result<(), FieldError> {
        let signalling = self.signalling().ok_or_else(|| {
            let message = format!(
                "pseudowire \"{}\" needs exactly one of: `id`; `saii` and `taii`, with `agi` if \
                 wanted; `local-label` and `remote-label`",
                self.name
            );
            FieldError::new("id", message)
        })?;
        if !matches!(signalling, Signalling::Generalized { .. }) {
            forbid(&[("passive", self.passive)], "needs `saii` and `taii`")?;
        }
        let Signalling::Static { local, remote } = signalling else { return Ok(()) };
        check_unreserved("local-label", local)?;
        check_unreserved("remote-label", remote)?;
        require(!config.mpls.pop_labels.contains(&local), "local-label", || {
            format!("label {local} is already in `pop-labels`")
        })?;
        forbid(
            &[
                ("advertised-mtu", self.advertised_mtu.is_some()),
                ("ignore-mtu-mismatch", self.ignore_mtu_mismatch),
                ("status-tlv", !self.status_tlv),
                ("group-id", self.group_id.is_some()),
            ],
            "is for signalled pseudowires, and this one has static labels",
        )
    }
}
