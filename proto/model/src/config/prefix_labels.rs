//! The key `prefix-labels` of the `[ldp]` table.

use std::fmt;

use ipnet::Ipv4Net;
use serde::de::{self, Deserialize, Deserializer, SeqAccess, Unexpected, Visitor};

/// Which prefixes LDP gives labels to.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PrefixLabels {
    All,
    HostRoutes,
    /// These, and the longer prefixes inside them.
    Within(Vec<Ipv4Net>),
}

impl PrefixLabels {
    pub fn includes(&self, prefix: Ipv4Net) -> bool {
        match self {
            Self::All => true,
            Self::HostRoutes => prefix.prefix_len() == 32,
            Self::Within(ranges) => ranges.iter().any(|range| range.contains(&prefix)),
        }
    }
}

impl<'de> Deserialize<'de> for PrefixLabels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(KeywordOrList)
    }
}

struct KeywordOrList;

impl<'de> Visitor<'de> for KeywordOrList {
    type Value = PrefixLabels;

    fn expecting(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.write_str(r#""all", "host-routes" or a list such as ["198.51.100.0/24"]"#)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<PrefixLabels, E> {
        match text.to_ascii_lowercase().as_str() {
            "all" => Ok(PrefixLabels::All),
            "host-routes" => Ok(PrefixLabels::HostRoutes),
            _ => Err(E::invalid_value(Unexpected::Str(text), &self)),
        }
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<PrefixLabels, A::Error> {
        let mut ranges = Vec::new();
        while let Some(text) = list.next_element::<String>()? {
            ranges.push(parse_prefix(&text).map_err(de::Error::custom)?);
        }
        Ok(PrefixLabels::Within(ranges))
    }
}

fn parse_prefix(text: &str) -> Result<Ipv4Net, String> {
    let Ok(prefix) = text.parse::<Ipv4Net>() else {
        return Err(format!("{text:?} is not an IPv4 prefix such as \"198.51.100.0/24\""));
    };
    if prefix != prefix.trunc() {
        return Err(format!("{prefix} has bits set beyond its length; write {}", prefix.trunc()));
    }
    Ok(prefix)
}
