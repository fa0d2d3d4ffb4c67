//! A file's text, however it was saved, and the way back from a mistake to its line.

use std::{
    fs::File,
    io::Read,
    ops::Range,
    path::{Path, PathBuf},
};

use serde::{Deserialize, de::DeserializeOwned};
use toml::de::{DeTable, DeValue};

use super::{
    MOST_PEERS, MOST_PSEUDOWIRES, Peer, Pseudowire,
    error::{ConfigError, Fault},
    excerpt::{Excerpt, LIMITS},
    splitter::{Splitter, TooLarge},
};
use crate::keyword::closest;

const LARGEST_FILE: u64 = 128 << 20;

pub(super) struct Source {
    path: PathBuf,
    text: String,
}

impl Source {
    pub(super) fn read(path: &Path) -> Result<Self, ConfigError> {
        let mut bytes = Vec::new();
        File::open(path)
            .and_then(|file| file.take(LARGEST_FILE + 1).read_to_end(&mut bytes))
            .map_err(|error| ConfigError(format!("cannot read {}: {error}", path.display())))?;
        if bytes.len() as u64 > LARGEST_FILE {
            let limit = LARGEST_FILE >> 20;
            return Err(ConfigError(format!("{} is larger than {limit} MiB", path.display())));
        }
        Self::decode(path, bytes)
    }

    /// Takes UTF-8 and UTF-16, with or without a byte-order mark. A code page cannot be told
    /// from the bytes, so it is refused.
    pub(super) fn decode(path: &Path, bytes: Vec<u8>) -> Result<Self, ConfigError> {
        let decoded = match bytes[..] {
            [0xff, 0xfe, ..] | [1..=0x7f, 0, ..] => utf16(&bytes, u16::from_le_bytes),
            [0xfe, 0xff, ..] | [0, 1..=0x7f, ..] => utf16(&bytes, u16::from_be_bytes),
            _ => String::from_utf8(bytes).map_err(|error| {
                let readable = &error.as_bytes()[..error.utf8_error().valid_up_to()];
                String::from_utf8_lossy(readable).into_owned()
            }),
        };
        let mut text = decoded.map_err(|readable| {
            ConfigError(format!(
                "{}, line {}: the text is neither UTF-8 nor UTF-16; save the file as UTF-8",
                path.display(),
                1 + readable.matches('\n').count()
            ))
        })?;
        text.truncate(text.trim_end_matches('\u{1a}').len());
        text.drain(..text.len() - text.trim_start_matches('\u{feff}').len());
        if text.contains('\r') {
            text = text.replace("\r\n", "\n");
            text = text.replace('\r', "\n");
        }
        Ok(Self { path: path.to_owned(), text })
    }

    /// Only the keys above the first table.
    pub(super) fn head(mut self) -> Self {
        let lines = self.text.split_inclusive('\n');
        let head = lines.take_while(|line| !line.trim_start().starts_with('['));
        self.text.truncate(head.map(str::len).sum());
        self
    }

    pub(super) fn resolve(&self, path: &Path) -> PathBuf {
        let joined = self.path.parent().unwrap_or(Path::new("")).join(path);
        std::path::absolute(&joined).unwrap_or(joined)
    }

    /// The file with only the first of its peers and the first of its pseudowires.
    pub(super) fn deserialize<T: DeserializeOwned>(&self) -> Result<T, ConfigError> {
        let rest = Splitter::new(&self.text).into_rest();
        self.parse(&rest.map_err(|table| self.refuse(&table))?)
    }

    /// Adds those that [`deserialize`](Self::deserialize) leaves out.
    pub(super) fn append_services(
        &self,
        peers: &mut Vec<Peer>,
        pseudowires: &mut Vec<Pseudowire>,
    ) -> Result<(), ConfigError> {
        #[derive(Default, Deserialize)]
        #[serde(default, deny_unknown_fields)]
        struct Lists {
            peer: Vec<Peer>,
            pseudowire: Vec<Pseudowire>,
        }
        let mut splitter = Splitter::new(&self.text);
        while let Some(item) = splitter.next_item().map_err(|table| self.refuse(&table))? {
            let lists: Lists = self.parse(&item.excerpt)?;
            peers.extend(lists.peer);
            pseudowires.extend(lists.pseudowire);
            for (list, length, most) in [
                ("peer", peers.len(), MOST_PEERS),
                ("pseudowire", pseudowires.len(), MOST_PSEUDOWIRES),
            ] {
                if length > most {
                    let message = format!("a router has at most {most} {list}s");
                    return Err(self.error_in(Some(list), Some(most), "", &message));
                }
            }
        }
        Ok(())
    }

    fn parse<T: DeserializeOwned>(&self, excerpt: &Excerpt) -> Result<T, ConfigError> {
        toml::from_str(excerpt.text()).map_err(|error| self.mistake(excerpt, &error))
    }

    fn mistake(&self, excerpt: &Excerpt, error: &toml::de::Error) -> ConfigError {
        let span = excerpt.in_file(error.span().unwrap_or(0..0));
        let found = self.text.get(span.start..).and_then(|rest| rest.chars().next());
        let message = found.and_then(look_alike).unwrap_or_else(|| reword(error.message()));
        self.error_at(span, &message)
    }

    fn refuse(&self, table: &TooLarge) -> ConfigError {
        // A bracket that is left open makes one table of all that follows it. A mistake at the
        // very end comes only of the cut.
        let text = table.beginning.text();
        if let Err(error) = DeTable::parse(text)
            && error.span().is_some_and(|span| span.end < text.trim_end().len() / 2)
        {
            return self.mistake(&table.beginning, &error);
        }
        let message =
            format!("this table is too large, or a quote is left open; allowed: {LIMITS}");
        self.error_at(table.statement..table.statement, &message)
    }

    pub(super) fn explain(&self, fault: &Fault) -> ConfigError {
        self.error_in(fault.table, fault.index, fault.error.key, &fault.error.message)
    }

    pub(super) fn error_in(
        &self,
        table: Option<&str>,
        index: Option<usize>,
        key: &str,
        message: &str,
    ) -> ConfigError {
        self.error_at(self.locate(table, index, key).unwrap_or(0..0), message)
    }

    fn error_at(&self, span: Range<usize>, message: &str) -> ConfigError {
        ConfigError::at(&self.path.display().to_string(), &self.text, span, message)
    }

    /// The value at fault or, when its key is absent, the heading of its table.
    fn locate(&self, table: Option<&str>, index: Option<usize>, key: &str) -> Option<Range<usize>> {
        let mut splitter = Splitter::new(&self.text);
        let mut passed = 0;
        while let Some(item) = splitter.next_item().ok()? {
            if Some(item.list) == table {
                passed += 1;
                if Some(passed) == index {
                    return locate_in(&item.excerpt, table, Some(0), key);
                }
            }
        }
        locate_in(&splitter.into_rest().ok()?, table, index, key)
    }
}

fn locate_in(
    excerpt: &Excerpt,
    table: Option<&str>,
    index: Option<usize>,
    key: &str,
) -> Option<Range<usize>> {
    let root = DeTable::parse(excerpt.text()).ok()?;
    let Some(table) = table else {
        return Some(excerpt.in_file(root.get_ref().get(key)?.span()));
    };
    let mut place = root.get_ref().get(table)?;
    if let (Some(index), DeValue::Array(items)) = (index, place.get_ref()) {
        place = items.get(index)?;
    }
    Some(excerpt.in_file(place.get_ref().get(key).unwrap_or(place).span()))
}

/// The text, or as much of it as could be read.
fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<String, String> {
    let (units, odd) = bytes.as_chunks();
    let mut text = String::new();
    for character in char::decode_utf16(units.iter().copied().map(unit)) {
        match character {
            Ok(character) => text.push(character),
            Err(_) => return Err(text),
        }
    }
    if odd.is_empty() { Ok(text) } else { Err(text) }
}

/// What word processors and web pages put in place of spaces and quotes, and the eye passes over.
fn look_alike(found: char) -> Option<String> {
    let wanted = match found {
        '\u{2018}'..='\u{201f}' | '«' | '»' => "a straight quote (\")",
        _ if found.is_whitespace() && !found.is_ascii() => "an ordinary space",
        _ => return None,
    };
    Some(format!("this character is U+{:04X}; type {wanted} in its place", u32::from(found)))
}

/// Puts serde's messages in the file's own terms, and suggests a key for a misspelt one.
fn reword(message: &str) -> String {
    let unknown = message.strip_prefix("unknown field `");
    if let Some((key, allowed)) = unknown.and_then(|rest| rest.rsplit_once("`, expected ")) {
        let allowed: Vec<&str> = allowed.split('`').skip(1).step_by(2).collect();
        let hint = closest(key, allowed.iter().copied())
            .map(|word| format!(" (did you mean `{word}`?)"))
            .unwrap_or_default();
        return format!("unknown key `{key}`{hint}; allowed here: {}", allowed.join(", "));
    }
    message
        .replace("missing field", "missing key")
        .replace("invalid IPv4 address syntax", "not an IPv4 address; write it like \"192.0.2.1\"")
        .replace(
            "invalid socket address syntax",
            "write an address and a port, like \"127.0.0.1:9655\"",
        )
        .replace("expected a boolean", "expected true or false, without quotes")
        .replace("map, expected a sequence", "one table, expected [[double brackets]]")
        .replace("expected a sequence", "expected a list in [brackets]")
}
