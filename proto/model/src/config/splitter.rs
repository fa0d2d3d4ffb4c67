//! Cuts a file into small TOML documents, since parsing takes 30 times a document's size.
//!
//! Each peer and each pseudowire is one, and all that is left is another. The first of each list
//! stays with what is left, so that the parser still sees a list that is defined twice.

use std::borrow::Cow;

use toml_parser::lexer::{Lexer, Token, TokenKind};

use super::excerpt::Excerpt;

/// The top-level keys whose lists may be long.
const LISTS: [&str; 2] = ["peer", "pseudowire"];

/// A peer or a pseudowire, as a document whose list holds only that one.
pub(super) struct Item {
    pub(super) list: &'static str,
    pub(super) excerpt: Excerpt,
}

/// A table that would take too much memory to parse.
pub(super) struct TooLarge {
    /// As much of it as can be parsed.
    pub(super) beginning: Excerpt,
    /// Where in the file the key or heading is that went past the limit.
    pub(super) statement: usize,
}

/// What the tokens so far of a statement, which is a heading or a key with its value, amount to.
#[derive(Clone, Copy, PartialEq)]
enum Statement {
    Empty,
    Heading,
    Key,
    /// `pseudowire = [{ ... }, { ... }]`, which only the top of the file can have.
    InlineList(&'static str),
}

pub(super) struct Splitter<'a> {
    file: &'a str,
    tokens: Lexer<'a>,
    rest: Excerpt,
    item: Option<Item>,
    /// The lists whose first table has been seen.
    begun: Vec<&'static str>,
    statement: Statement,
    statement_start: usize,
    /// How many brackets and braces are open in a value.
    depth: usize,
    at_line_start: bool,
    past_first_heading: bool,
}

impl<'a> Splitter<'a> {
    pub(super) fn new(file: &'a str) -> Self {
        Self {
            file,
            tokens: lex(file),
            rest: Excerpt::default(),
            item: None,
            begun: Vec::new(),
            statement: Statement::Empty,
            statement_start: 0,
            depth: 0,
            at_line_start: true,
            past_first_heading: false,
        }
    }

    /// All that is not an item.
    pub(super) fn into_rest(mut self) -> Result<Excerpt, TooLarge> {
        while self.next_item()?.is_some() {}
        Ok(self.rest)
    }

    pub(super) fn next_item(&mut self) -> Result<Option<Item>, TooLarge> {
        while let Some(token) = self.tokens.next() {
            if self.at_line_start && self.is_filler(token) {
                continue;
            }
            self.at_line_start = token.kind() == TokenKind::Newline;
            let finished = self.take(token);
            if self.excerpt().is_too_large() {
                let beginning = std::mem::take(self.excerpt());
                return Err(TooLarge { beginning, statement: self.statement_start });
            }
            if finished.is_some() {
                return Ok(finished);
            }
        }
        Ok(self.item.take())
    }

    /// Blank lines and lines of comment are left out, so that there may be any number of them.
    fn is_filler(&self, token: Token) -> bool {
        match token.kind() {
            TokenKind::Whitespace | TokenKind::Newline | TokenKind::Eof => true,
            TokenKind::Comment => {
                let comment = &self.file[token.span().start()..token.span().end()];
                !comment.bytes().any(|byte| byte.is_ascii_control() && byte != b'\t')
            }
            _ => false,
        }
    }

    fn excerpt(&mut self) -> &mut Excerpt {
        match &mut self.item {
            Some(item) => &mut item.excerpt,
            None => &mut self.rest,
        }
    }

    /// Puts a token where it belongs, and returns the item that it ends.
    fn take(&mut self, token: Token) -> Option<Item> {
        use TokenKind::*;
        let file = self.file;
        let mut finished = None;
        if self.statement == Statement::Empty {
            finished = self.begin_statement(token);
        }
        match (self.statement, token.kind(), self.depth) {
            (_, Newline, 0) => self.statement = Statement::Empty,
            (Statement::Heading, ..) => {}
            (Statement::InlineList(list), Comma, 1) => {
                self.excerpt().push(file, token);
                let finished = self.end_inline_item();
                let mut excerpt = Excerpt::default();
                excerpt.supply(list);
                excerpt.supply(" = [");
                self.item = Some(Item { list, excerpt });
                return finished;
            }
            (Statement::InlineList(_), RightSquareBracket, 1) => {
                finished = self.end_inline_item();
                self.statement = Statement::Key;
                self.depth = 0;
            }
            (_, LeftSquareBracket | LeftCurlyBracket, _) => self.depth += 1,
            (_, RightSquareBracket | RightCurlyBracket, 1..) => self.depth -= 1,
            _ => {}
        }
        self.excerpt().push(file, token);
        finished
    }

    fn end_inline_item(&mut self) -> Option<Item> {
        let mut item = self.item.take()?;
        item.excerpt.supply("]");
        Some(item)
    }

    fn begin_statement(&mut self, first: Token) -> Option<Item> {
        use TokenKind::*;
        self.statement_start = first.span().start();
        let text = &self.file[self.statement_start..];
        if first.kind() != LeftSquareBracket {
            self.statement = Statement::Key;
            if !self.past_first_heading
                && let Some(list) = list_between(text, &[], &[Equals, LeftSquareBracket])
            {
                self.statement = Statement::InlineList(list);
            }
            return None;
        }
        self.statement = Statement::Heading;
        self.past_first_heading = true;
        // `[pseudowire.x]` is a part of the pseudowire above it.
        let parent = list_between(text, &[LeftSquareBracket], &[Dot]);
        if self.item.as_ref().is_some_and(|item| Some(item.list) == parent) {
            return None;
        }
        let finished = self.item.take();
        if let Some(list) = list_between(text, &[LeftSquareBracket; 2], &[RightSquareBracket]) {
            if self.begun.contains(&list) {
                self.item = Some(Item { list, excerpt: Excerpt::default() });
            } else {
                self.begun.push(list);
            }
        }
        finished
    }
}

fn lex(text: &str) -> Lexer<'_> {
    toml_parser::Source::new(text).lex()
}

/// The list whose key, bare or quoted, `text` starts with, if it stands between those tokens.
fn list_between(text: &str, before: &[TokenKind], after: &[TokenKind]) -> Option<&'static str> {
    let mut tokens = lex(text).filter(|token| token.kind() != TokenKind::Whitespace);
    for &kind in before {
        tokens.next().filter(|token| token.kind() == kind)?;
    }
    let key = tokens.next()?;
    for &kind in after {
        tokens.next().filter(|token| token.kind() == kind)?;
    }
    // A key that is wrongly written is reported when its excerpt is parsed.
    let mut name = Cow::Borrowed("");
    toml_parser::Source::new(text).get(key)?.decode_key(&mut name, &mut ());
    LISTS.into_iter().find(|list| *list == name)
}
