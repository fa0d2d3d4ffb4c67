//! TCP MD5 keys, which are kept in files of their own.

use std::{fs::File, io::Read, path::Path};

use super::FieldError;

/// A key. It has no `Debug` or `Display`, so it cannot end up in a log.
#[derive(Clone, PartialEq, Eq)]
pub struct Password(Vec<u8>);

impl Password {
    /// What the kernel allows.
    pub const LONGEST: usize = 80;

    /// Reads the one line of a `password-file`.
    pub fn read(path: &Path) -> Result<Self, FieldError> {
        let refuse =
            |why: String| FieldError::new("password-file", format!("{}: {why}", path.display()));
        let mut bytes = Vec::new();
        // Opening a pipe would wait for ever.
        let read = match path.metadata() {
            Ok(found) if !found.is_file() => return Err(refuse("not a regular file".into())),
            found => found.and_then(|_| File::open(path)?.take(4096).read_to_end(&mut bytes)),
        };
        read.map_err(|error| refuse(format!("cannot read the key: {error}")))?;
        let mut key = bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes);
        while let [rest @ .., b'\n' | b'\r'] = key {
            key = rest;
        }
        if !(1..=Self::LONGEST).contains(&key.len()) || key.iter().any(u8::is_ascii_control) {
            return Err(refuse(format!(
                "the key must be one line of 1 to {} bytes, in UTF-8",
                Self::LONGEST
            )));
        }
        Ok(Self(key.to_vec()))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }
}
