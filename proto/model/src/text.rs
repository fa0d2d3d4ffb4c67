//! Text from users and peers, which must stay text wherever it is shown.

use std::{
    borrow::Borrow,
    fmt::{self, Write},
    str::FromStr,
    sync::Arc,
};

use crate::InvalidValue;

/// The name of a port or a pseudowire: one word, in any script. Cheap to clone.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Name(Arc<str>);

impl Name {
    const MOST_CHARACTERS: usize = 64;

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl FromStr for Name {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let usable = (1..=Self::MOST_CHARACTERS).contains(&text.chars().count())
            && !text.starts_with('-')
            && !text.chars().any(|character| character.is_whitespace() || is_unsafe(character));
        if usable {
            return Ok(Self(text.into()));
        }
        let shown: String = text.chars().take(Self::MOST_CHARACTERS + 8).collect();
        Err(InvalidValue(format!(
            "\"{}\" is not a usable name; allowed: 1 to {} characters, with no spaces or control \
             characters, not starting with \"-\"",
            Printable::new(&shown),
            Self::MOST_CHARACTERS
        )))
    }
}

impl fmt::Display for Name {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.0)
    }
}

impl Borrow<str> for Name {
    fn borrow(&self) -> &str {
        &self.0
    }
}

crate::serde_as_text!(Name);

/// Control characters, and the invisible ones that reorder or break a line.
fn is_unsafe(character: char) -> bool {
    character.is_control()
        || matches!(character, '\u{61c}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{feff}')
        || matches!(character, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}')
}

/// Shows any bytes harmlessly: what is not plain UTF-8 text appears as an escape.
pub struct Printable<'a>(&'a [u8]);

impl<'a> Printable<'a> {
    pub fn new(text: &'a (impl AsRef<[u8]> + ?Sized)) -> Self {
        Self(text.as_ref())
    }
}

impl fmt::Display for Printable<'_> {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for chunk in self.0.utf8_chunks() {
            for character in chunk.valid().chars() {
                if is_unsafe(character) {
                    write!(formatter, "{}", character.escape_default())?;
                } else {
                    formatter.write_char(character)?;
                }
            }
            for byte in chunk.invalid() {
                write!(formatter, "\\x{byte:02x}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn escapes_what_a_terminal_would_obey() {
        let shown = Printable::new(b"Z\xc3\xbcrich\x1b[2J\n\xff\xe2\x80\xae").to_string();
        assert_eq!(shown, r"Zürich\u{1b}[2J\n\xff\u{202e}");
    }

    #[test]
    fn names_are_single_words() {
        assert!("東京-1".parse::<Name>().is_ok());
        for text in ["", "a b", "a\u{1b}", "-x", &"x".repeat(65)] {
            assert!(text.parse::<Name>().is_err(), "{text}");
        }
    }
}
