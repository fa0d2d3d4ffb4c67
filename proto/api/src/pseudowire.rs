//! A pseudowire's configuration, between its checked form and the API's.

use spanwire_model::{
    PseudowireType,
    config::{ControlWord, FieldError, Pseudowire},
};

use crate::{
    fields::{maskable, number, optional_text, text},
    v1,
};

maskable!(v1::PseudowireConfig:
    r#type, port, vlan, peer, id, agi, saii, taii, passive, local_label, remote_label, mtu,
    advertised_mtu, ignore_mtu_mismatch, control_word, sequencing, status_tlv, group_id,
    description, enabled
);

impl v1::PseudowireType {
    /// The checked type for a number from the API.
    pub fn checked(number: i32) -> Option<PseudowireType> {
        PseudowireType::from_code(number.try_into().ok()?)
    }
}

impl From<ControlWord> for v1::ControlWordPreference {
    fn from(preference: ControlWord) -> Self {
        match preference {
            ControlWord::Preferred => Self::Preferred,
            ControlWord::NotPreferred => Self::NotPreferred,
        }
    }
}

impl From<&Pseudowire> for v1::PseudowireConfig {
    fn from(pseudowire: &Pseudowire) -> Self {
        Self {
            r#type: pseudowire.kind.code().into(),
            port: pseudowire.port.to_string(),
            vlan: pseudowire.vlan.map(Into::into),
            peer: pseudowire.peer.to_string(),
            id: pseudowire.id.map(Into::into),
            agi: pseudowire.agi.map(|group| group.to_string()),
            saii: pseudowire.saii.map(|end| end.to_string()),
            taii: pseudowire.taii.map(|end| end.to_string()),
            passive: pseudowire.passive,
            local_label: pseudowire.local_label.map(Into::into),
            remote_label: pseudowire.remote_label.map(Into::into),
            mtu: pseudowire.mtu.map(Into::into),
            advertised_mtu: pseudowire.advertised_mtu.map(|mtu| mtu.get().into()),
            ignore_mtu_mismatch: pseudowire.ignore_mtu_mismatch,
            control_word: v1::ControlWordPreference::from(pseudowire.control_word).into(),
            sequencing: pseudowire.sequencing,
            status_tlv: Some(pseudowire.status_tlv),
            group_id: pseudowire.group_id,
            description: pseudowire.description.as_deref().map(Into::into),
            enabled: Some(pseudowire.enabled),
        }
    }
}

impl TryFrom<&v1::Pseudowire> for Pseudowire {
    type Error = FieldError;

    /// Checks each value by itself. [`Pseudowire::check`] does the rest.
    fn try_from(resource: &v1::Pseudowire) -> Result<Self, FieldError> {
        let config = resource.config.clone().unwrap_or_default();
        let control_word = match config.control_word.try_into() {
            Ok(v1::ControlWordPreference::NotPreferred) => ControlWord::NotPreferred,
            Ok(_) => ControlWord::Preferred,
            Err(error) => return Err(FieldError::new("control-word", error)),
        };
        let advertised_mtu = config.advertised_mtu.map(|mtu| {
            u16::try_from(mtu)
                .and_then(TryInto::try_into)
                .map_err(|_| FieldError::new("advertised-mtu", "allowed: 1 to 65535"))
        });
        Ok(Self {
            name: text("name", &resource.name)?,
            kind: v1::PseudowireType::checked(config.r#type)
                .ok_or_else(|| FieldError::new("type", "give one of the pseudowire types"))?,
            port: text("port", &config.port)?,
            vlan: number("vlan", config.vlan)?,
            peer: text("peer", &config.peer)?,
            id: number("id", config.id)?,
            agi: optional_text("agi", &config.agi)?,
            saii: optional_text("saii", &config.saii)?,
            taii: optional_text("taii", &config.taii)?,
            passive: config.passive,
            local_label: number("local-label", config.local_label)?,
            remote_label: number("remote-label", config.remote_label)?,
            mtu: number("mtu", config.mtu)?,
            advertised_mtu: advertised_mtu.transpose()?,
            ignore_mtu_mismatch: config.ignore_mtu_mismatch,
            control_word,
            sequencing: config.sequencing,
            status_tlv: config.status_tlv.unwrap_or(true),
            group_id: config.group_id,
            description: config.description.map(Into::into),
            enabled: config.enabled.unwrap_or(true),
        })
    }
}

impl From<&Pseudowire> for v1::Pseudowire {
    fn from(pseudowire: &Pseudowire) -> Self {
        Self {
            name: pseudowire.name.to_string(),
            config: Some(pseudowire.into()),
            ..Self::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_type_has_its_number_and_its_name_in_the_api() {
        for kind in PseudowireType::ALL {
            let name =
                format!("PSEUDOWIRE_TYPE_{}", kind.as_str().to_uppercase().replace('-', "_"));
            let number = v1::PseudowireType::from_str_name(&name).map(i32::from);
            assert_eq!(number, Some(kind.code().into()), "{name}");
        }
    }
}
