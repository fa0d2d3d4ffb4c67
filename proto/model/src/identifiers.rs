//! The identifiers of a FEC 129 pseudowire, as people write them and as LDP carries them.

use std::{
    fmt,
    hash::{Hash, Hasher},
    net::Ipv4Addr,
    num::NonZeroU8,
    str::FromStr,
};

use crate::{InvalidValue, Printable};

/// An attachment group identifier. Most are of type 1, and hold a route distinguisher (RFC 4364
/// section 4.2) or a VPLS ID (RFC 6074).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AttachmentGroup {
    kind: u8,
    length: NonZeroU8,
    /// Padded with zeros.
    value: [u8; Self::LONGEST],
}

impl AttachmentGroup {
    /// Every pseudowire has room for one. The only type that is assigned has 8 bytes.
    const LONGEST: usize = 16;

    /// The type and value that LDP carries.
    pub fn encoded(self) -> (u8, Vec<u8>) {
        (self.kind, self.value[..self.length.get().into()].to_vec())
    }

    fn new(kind: u8, bytes: &[u8]) -> Option<Self> {
        let mut value = [0; Self::LONGEST];
        value.get_mut(..bytes.len())?.copy_from_slice(bytes);
        Some(Self { kind, length: NonZeroU8::new(bytes.len().try_into().ok()?)?, value })
    }

    fn parse(text: &str) -> Option<Self> {
        let (kind, rest) = text.split_once(':').unwrap_or(("1", text));
        let Some(digits) = rest.strip_prefix("0x") else { return Self::parse_distinguisher(text) };
        let (pairs, []) = digits.as_bytes().as_chunks::<2>() else { return None };
        let mut bytes = Vec::new();
        for pair in pairs {
            let [high, low] = pair.map(|digit| char::from(digit).to_digit(16));
            bytes.push(u8::try_from(high? << 4 | low?).ok()?);
        }
        Self::new(kind.parse().ok()?, &bytes)
    }

    fn parse_distinguisher(text: &str) -> Option<Self> {
        let (owner, number) = text.split_once(':')?;
        let value = if let Ok(address) = owner.parse::<Ipv4Addr>() {
            1 << 48 | u64::from(address.to_bits()) << 16 | u64::from(number.parse::<u16>().ok()?)
        } else if let Ok(system) = owner.parse::<u16>() {
            u64::from(system) << 32 | u64::from(number.parse::<u32>().ok()?)
        } else {
            let system = owner.parse::<u32>().ok()?;
            2 << 48 | u64::from(system) << 16 | u64::from(number.parse::<u16>().ok()?)
        };
        Self::new(1, &value.to_be_bytes())
    }
}

impl FromStr for AttachmentGroup {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        Self::parse(text.trim()).ok_or_else(|| {
            InvalidValue(format!(
                "\"{}\" is not an attachment group identifier; allowed: AS:NUMBER or \
                 ADDRESS:NUMBER, such as \"65000:1\", or up to 16 bytes in hexadecimal, such as \
                 \"0x000afde800000001\", with TYPE: in front unless that is 1",
                Printable::new(text)
            ))
        })
    }
}

impl fmt::Display for AttachmentGroup {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (kind, value) = self.encoded();
        match (kind, &value[..]) {
            (1, &[0, 0, a, b, c, d, e, f]) => {
                let (system, number) =
                    (u16::from_be_bytes([a, b]), u32::from_be_bytes([c, d, e, f]));
                write!(formatter, "{system}:{number}")
            }
            (1, &[0, 1, a, b, c, d, e, f]) => {
                write!(formatter, "{}:{}", Ipv4Addr::new(a, b, c, d), u16::from_be_bytes([e, f]))
            }
            // A smaller system number would be read back in the first form.
            (1, &[0, 2, a, b, c, d, e, f]) if [a, b] != [0, 0] => {
                let (system, number) =
                    (u32::from_be_bytes([a, b, c, d]), u16::from_be_bytes([e, f]));
                write!(formatter, "{system}:{number}")
            }
            _ => {
                if kind != 1 {
                    write!(formatter, "{kind}:")?;
                }
                formatter.write_str("0x")?;
                for byte in value {
                    write!(formatter, "{byte:02x}")?;
                }
                Ok(())
            }
        }
    }
}

crate::serde_as_text!(AttachmentGroup);

/// An attachment individual identifier: one end of a pseudowire.
///
/// It keeps the form that it was written in, but compares by what LDP carries.
#[derive(Clone, Copy, Debug)]
pub enum AttachmentId {
    /// Type 1 (RFC 4446 section 3.4.1).
    Number(u32),
    /// Also type 1.
    Address(Ipv4Addr),
    /// Type 2 (RFC 5003), written `GLOBAL:PREFIX:CIRCUIT`.
    Global { global: u32, prefix: Ipv4Addr, circuit: u32 },
}

impl PartialEq for AttachmentId {
    fn eq(&self, other: &Self) -> bool {
        self.encoded() == other.encoded()
    }
}

impl Eq for AttachmentId {}

impl Hash for AttachmentId {
    fn hash<H: Hasher>(&self, state: &mut H) {
        self.encoded().hash(state);
    }
}

impl AttachmentId {
    /// The type and value that LDP carries.
    pub fn encoded(self) -> (u8, Vec<u8>) {
        match self {
            Self::Number(number) => (1, number.to_be_bytes().to_vec()),
            Self::Address(address) => (1, address.octets().to_vec()),
            Self::Global { global, prefix, circuit } => {
                (2, [global.to_be_bytes(), prefix.octets(), circuit.to_be_bytes()].concat())
            }
        }
    }

    fn parse(text: &str) -> Option<Self> {
        let number =
            |text: &str| text.parse().ok().or_else(|| text.parse().ok().map(Ipv4Addr::to_bits));
        match text.split(':').collect::<Vec<_>>()[..] {
            [single] => {
                single.parse().map(Self::Address).ok().or_else(|| number(single).map(Self::Number))
            }
            [global, prefix, circuit] => Some(Self::Global {
                global: global.parse().ok()?,
                prefix: number(prefix)?.into(),
                circuit: circuit.parse().ok()?,
            }),
            _ => None,
        }
    }
}

impl FromStr for AttachmentId {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        Self::parse(text.trim()).ok_or_else(|| {
            InvalidValue(format!(
                "\"{}\" is not an attachment identifier; allowed: a 32-bit number, an IPv4 \
                 address, or GLOBAL:PREFIX:CIRCUIT such as \"65000:192.0.2.1:7\"",
                Printable::new(text)
            ))
        })
    }
}

impl fmt::Display for AttachmentId {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Number(number) => write!(formatter, "{number}"),
            Self::Address(address) => write!(formatter, "{address}"),
            Self::Global { global, prefix, circuit } => {
                write!(formatter, "{global}:{prefix}:{circuit}")
            }
        }
    }
}

impl serde::Serialize for AttachmentId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for AttachmentId {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(serde::Deserialize)]
        #[serde(untagged, expecting = "an attachment identifier is a number or a string")]
        enum Written {
            Number(i64),
            Text(String),
        }
        let text = match Written::deserialize(deserializer)? {
            Written::Number(number) => number.to_string(),
            Written::Text(text) => text,
        };
        text.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn groups_are_route_distinguishers() {
        for (text, bytes) in [
            ("65000:1", [0, 0, 0xfd, 0xe8, 0, 0, 0, 1]),
            ("192.0.2.1:7", [0, 1, 192, 0, 2, 1, 0, 7]),
            ("70000:7", [0, 2, 0, 1, 0x11, 0x70, 0, 7]),
        ] {
            let group: AttachmentGroup = text.parse().unwrap();
            assert_eq!((group.encoded(), group.to_string()), ((1, bytes.to_vec()), text.into()));
        }
        assert!("70000:70000".parse::<AttachmentGroup>().is_err());
    }

    #[test]
    fn any_other_group_is_written_in_hexadecimal() {
        for (text, kind, bytes) in [
            ("0x000afde800000001", 1, &[0, 0x0a, 0xfd, 0xe8, 0, 0, 0, 1][..]),
            ("0x00020000fde80001", 1, &[0, 2, 0, 0, 0xfd, 0xe8, 0, 1]),
            ("7:0xc0ffee", 7, &[0xc0, 0xff, 0xee]),
        ] {
            let group: AttachmentGroup = text.parse().unwrap();
            assert_eq!((group.encoded(), group.to_string()), ((kind, bytes.to_vec()), text.into()));
        }
        let group: AttachmentGroup = "1:0x0000FDE800000001".parse().unwrap();
        assert_eq!(group.to_string(), "65000:1");
        for text in ["0x", "0x1", "0x+1", "0xé", "256:0x01", &format!("0x{}", "00".repeat(17))] {
            assert!(text.parse::<AttachmentGroup>().is_err(), "{text}");
        }
    }

    #[test]
    fn an_individual_identifier_keeps_its_form_but_compares_by_value() {
        let texts = ["192.0.2.1", "3221225985"];
        let [dotted, plain] = texts.map(|text| text.parse::<AttachmentId>().unwrap());
        assert_eq!([dotted, plain].map(|one| one.to_string()), texts);
        assert_eq!(std::collections::HashSet::from([dotted, plain]).len(), 1);
    }

    #[test]
    fn individual_identifiers_have_two_types() {
        let encoded = |text: &str| text.parse::<AttachmentId>().unwrap().encoded();
        assert_eq!(encoded("192.0.2.1"), (1, vec![192, 0, 2, 1]));
        assert_eq!(encoded("7"), (1, vec![0, 0, 0, 7]));
        assert_eq!(encoded("1:192.0.2.1:7"), (2, vec![0, 0, 0, 1, 192, 0, 2, 1, 0, 0, 0, 7]));
    }
}
