//! Parts of a file joined into a TOML document of their own, and the way back to the file.

use std::ops::Range;

use toml_parser::lexer::{Token, TokenKind};

/// What [`Excerpt::is_too_large`] allows, in an operator's terms.
pub(super) const LIMITS: &str = "50,000 keys, or a million values in lists, of up to 64 KiB each";

/// The parser takes up to 100 bytes for a token, and over 1,000 for one that may start a table.
const MOST_TOKENS: usize = 3_500_000;
const TOKENS_PER_KEY: usize = 64;
const LONGEST_VALUE: usize = 64 << 10;

#[derive(Default)]
pub(super) struct Excerpt {
    text: String,
    /// Where each unbroken run starts, in `text` and in the file.
    runs: Vec<(usize, usize)>,
    /// Where the last run ends in the file.
    end: Option<usize>,
    tokens: usize,
}

impl Excerpt {
    pub(super) fn text(&self) -> &str {
        &self.text
    }

    pub(super) fn push(&mut self, file: &str, token: Token) {
        let (start, end) = (token.span().start(), token.span().end());
        if self.end != Some(start) {
            self.runs.push((self.text.len(), start));
        }
        self.end = Some(end);
        self.tokens += match token.kind() {
            // Each dot nests a table, and the parser's own limit on depth counts each key apart.
            TokenKind::Dot => 64 * TOKENS_PER_KEY,
            TokenKind::Equals | TokenKind::LeftSquareBracket | TokenKind::LeftCurlyBracket => {
                TOKENS_PER_KEY
            }
            TokenKind::Comment | TokenKind::Whitespace => 1,
            _ if end - start > LONGEST_VALUE => MOST_TOKENS,
            _ => 1,
        };
        if !self.is_too_large() {
            self.text.push_str(&file[start..end]);
        }
    }

    /// Adds text that the file does not have at this place.
    pub(super) fn supply(&mut self, text: &str) {
        self.text.push_str(text);
    }

    /// If so, the text stops short.
    pub(super) fn is_too_large(&self) -> bool {
        self.tokens >= MOST_TOKENS
    }

    /// Where a span of the text lies in the file.
    pub(super) fn in_file(&self, span: Range<usize>) -> Range<usize> {
        // The parser's name for the document as a whole.
        if span == (0..0) {
            return span;
        }
        let run = self.runs.iter().rfind(|(in_text, _)| *in_text <= span.start);
        let start = match run.or(self.runs.first()) {
            Some((in_text, in_file)) => in_file + span.start.saturating_sub(*in_text),
            None => 0,
        };
        start..start + span.len()
    }
}
