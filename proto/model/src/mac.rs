//! Ethernet addresses.

use std::{fmt, str::FromStr};

use crate::{InvalidValue, Printable};

/// An Ethernet address.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct MacAddress(pub [u8; 6]);

impl MacAddress {
    pub const BROADCAST: Self = Self([0xff; 6]);

    pub const fn is_multicast(self) -> bool {
        self.0[0] & 1 != 0
    }
}

impl FromStr for MacAddress {
    type Err = InvalidValue;

    /// Takes the forms that Linux, Windows and Cisco print.
    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let groups: Vec<&str> = text.trim().split([':', '-', '.']).collect();
        let digits = groups.concat();
        let even = [6, 3].contains(&groups.len())
            && groups.iter().all(|group| group.len() == 12 / groups.len())
            && digits.bytes().all(|digit| digit.is_ascii_hexdigit());
        match u64::from_str_radix(&digits, 16) {
            Ok(value) if even => {
                let [_, _, octets @ ..] = value.to_be_bytes();
                Ok(Self(octets))
            }
            _ => Err(InvalidValue(format!(
                "\"{}\" is not a MAC address; write it like 02:00:00:00:00:02",
                Printable::new(text)
            ))),
        }
    }
}

impl fmt::Display for MacAddress {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.0.map(|octet| format!("{octet:02x}")).join(":"))
    }
}

crate::serde_as_text!(MacAddress);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn reads_the_usual_forms_only() {
        for text in ["02:0a:00:00:00:FF", "02-0A-00-00-00-FF", "020a.0000.00ff"] {
            assert_eq!(text.parse(), Ok(MacAddress([2, 10, 0, 0, 0, 255])));
        }
        for text in ["", "02:0a:00:00:00", "2:a:0:0:0:ff", "+2:0a:00:00:00:ff", "02:0a:00:00:00:fg"]
        {
            assert!(text.parse::<MacAddress>().is_err(), "{text}");
        }
    }
}
