//! Mistakes in a configuration, and how they are shown.

use std::{fmt, ops::Range};

use unicode_width::UnicodeWidthStr;

use crate::Printable;

/// A value that cannot be used, and the key that holds it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct FieldError {
    /// As written in the file, such as `local-label`.
    pub key: &'static str,
    pub message: String,
}

impl FieldError {
    pub fn new(key: &'static str, message: impl fmt::Display) -> Self {
        Self { key, message: message.to_string() }
    }
}

pub(super) fn require(
    holds: bool,
    key: &'static str,
    message: impl FnOnce() -> String,
) -> Result<(), FieldError> {
    if holds { Ok(()) } else { Err(FieldError { key, message: message() }) }
}

/// Refuses the first of `keys` that is set, because it would have no effect.
pub(super) fn forbid(keys: &[(&'static str, bool)], why: &str) -> Result<(), FieldError> {
    match keys.iter().find(|(_, set)| *set) {
        Some((key, _)) => Err(FieldError::new(key, format!("`{key}` {why}"))),
        None => Ok(()),
    }
}

/// A [`FieldError`] and the table of the file that it is in.
pub(super) struct Fault {
    pub(super) table: Option<&'static str>,
    pub(super) index: Option<usize>,
    pub(super) error: FieldError,
}

impl Fault {
    pub(super) fn top(error: FieldError) -> Self {
        Self { table: None, index: None, error }
    }

    pub(super) fn table(table: &'static str) -> impl Fn(FieldError) -> Self {
        move |error| Self { table: Some(table), index: None, error }
    }

    pub(super) fn item(table: &'static str, index: usize) -> impl Fn(FieldError) -> Self {
        move |error| Self { table: Some(table), index: Some(index), error }
    }
}

/// A file that cannot be used. It displays as the cause, with the line at fault beneath.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(super) String);

impl ConfigError {
    /// Points at `span` of `text`.
    pub(super) fn at(file: &str, text: &str, span: Range<usize>, message: &str) -> Self {
        // Enough for any honest message or line, and little enough for a gRPC status.
        const LONGEST: usize = 600;
        let shown = |text: &str| {
            let start: String = text.chars().take(LONGEST).collect();
            Printable::new(&start.replace('\t', " ")).to_string()
        };
        let (before, after) = text.split_at_checked(span.start).unwrap_or((text, ""));
        let number = 1 + before.matches('\n').count();
        let headline = format!("{file}, line {number}: {}", shown(message));
        let lead = shown(before.rsplit('\n').next().unwrap_or_default());
        let rest = after.split('\n').next().unwrap_or_default();
        let marked = shown(rest.get(..span.len()).unwrap_or(rest));
        let line = format!("{lead}{}", shown(rest));
        if line.is_empty() || line.len() > LONGEST {
            return Self(headline);
        }
        let (indent, carets) = (" ".repeat(lead.width()), "^".repeat(marked.width().max(1)));
        Self(format!("{headline}\n{number:6} | {line}\n       | {indent}{carets}"))
    }
}
