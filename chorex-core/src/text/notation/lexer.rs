//! Tokens, and the cursor over them that both parsers use.

use std::ops::Range;

use super::{Spans, SyntaxError};
use crate::model::spelling::{is_keyword, one_line, word_length};
use crate::symbols::Symbols;
use crate::{Site, Symbol};

/// Errors quote this many characters of a name at most.
const LONGEST_QUOTE: usize = 40;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Span {
    start: u32,
    end: u32,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }

    pub fn to(self, last: Self) -> Self {
        Self { start: self.start, end: last.end.max(self.start) }
    }
}

macro_rules! marks {
    ($($name:ident $spelling:literal)*) => {
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        pub(super) enum Mark { $($name),* }

        impl Mark {
            /// The first mark in the list that `text` starts with, and its length.
            fn at_start_of(text: &str) -> Option<(Self, usize)> {
                $(if text.starts_with($spelling) { return Some((Self::$name, $spelling.len())); })*
                None
            }

            fn spelling(self) -> &'static str {
                match self { $(Self::$name => $spelling),* }
            }
        }
    };
}

marks! {
    Semicolon ";" Introduce "<->" ReceiveArrow "<~" LessOrEqual "<=" Less "<" GreaterOrEqual ">="
    Greater ">" NotEqual "!=" Bang "!" Question "?" Plus "+" Ampersand "&" OpenBrace "{"
    CloseBrace "}" Colon ":" Comma "," Dot "." Arrow "->" SendArrow "~>" Minus "-" OpenBracket "["
    CloseBracket "]" OpenParen "(" CloseParen ")" DoubleBar "||" Bar "|" DoubleEqual "=="
    Equal "=" Star "*" Slash "/" Percent "%" Empty "»" One "𝟏" Zero "𝟎"
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Token<'a> {
    Word(&'a str),
    /// What stands between backticks, with inner ones still doubled.
    Quoted(&'a str),
    Digits(&'a str),
    Mark(Mark),
    /// A backtick that is never closed.
    OpenQuote,
    Junk(char),
    End,
}

pub(super) type Parsed<T> = Result<T, SyntaxError>;

pub(super) struct Parser<'a> {
    source: &'a str,
    pub token: Token<'a>,
    pub span: Span,
    /// The span of the token before.
    pub last: Span,
    pub symbols: Symbols,
    pub spans: Spans,
    pub max_size: usize,
}

impl<'a> Parser<'a> {
    pub fn new(source: &'a str, max_size: usize) -> Parsed<Self> {
        if u32::try_from(source.len()).is_err() {
            return Err(SyntaxError::new(source, 0..0, "the text is over 4 GB".to_owned()));
        }
        let (token, span) = scan(source, 0);
        Ok(Self {
            source,
            token,
            span,
            last: Span { start: 0, end: 0 },
            symbols: Symbols::default(),
            spans: Spans::default(),
            max_size: max_size.min(u32::MAX as usize / 2),
        })
    }

    pub fn advance(&mut self) {
        self.last = self.span;
        (self.token, self.span) = scan(self.source, self.span.end as usize);
    }

    /// The token after the current one.
    pub fn peek(&self) -> Token<'a> {
        scan(self.source, self.span.end as usize).0
    }

    pub fn is_at(&self, mark: Mark) -> bool {
        matches!(self.token, Token::Mark(found) if found == mark)
    }

    pub fn eat(&mut self, mark: Mark) -> bool {
        self.is_at(mark).then(|| self.advance()).is_some()
    }

    pub fn eat_keyword(&mut self, keyword: &str) -> bool {
        (self.token == Token::Word(keyword)).then(|| self.advance()).is_some()
    }

    pub fn expect(&mut self, mark: Mark) -> Parsed<()> {
        if self.eat(mark) {
            Ok(())
        } else {
            Err(self.unexpected(&format!("`{}`", mark.spelling())))
        }
    }

    pub fn expect_keyword(&mut self, keyword: &str) -> Parsed<()> {
        if self.eat_keyword(keyword) {
            Ok(())
        } else {
            Err(self.unexpected(&format!("`{keyword}`")))
        }
    }

    /// Reads a name. An error says that `what` was expected.
    pub fn name(&mut self, what: &str) -> Parsed<Symbol> {
        match self.token {
            Token::Word(word) if is_keyword(word) => Err(self
                .unexpected(what)
                .with_help(format!("`{word}` is a keyword: as a name, it goes between backticks"))),
            _ => self.word(what),
        }
    }

    /// A name in a place where no keyword has a meaning.
    pub fn word(&mut self, what: &str) -> Parsed<Symbol> {
        let symbol = match self.token {
            Token::Word(word) => self.symbols.intern(word),
            Token::Quoted(text) => self.symbols.intern(&text.replace("``", "`")),
            _ => return Err(self.unexpected(what)),
        };
        self.advance();
        Ok(symbol)
    }

    /// `: T`, if it is there.
    pub fn annotation(&mut self) -> Parsed<Option<Symbol>> {
        self.eat(Mark::Colon).then(|| self.type_name()).transpose()
    }

    pub fn type_name(&mut self) -> Parsed<Symbol> {
        let name = self.word("a type")?;
        if self.is_at(Mark::Less) {
            let help = "a type that is more than a name goes between backticks";
            return Err(self.unexpected("the end of the type").with_help(help));
        }
        Ok(name)
    }

    /// `def X {` or `main {`. Gives the name of a procedure, and its span.
    pub fn heading(&mut self) -> Parsed<Option<(Symbol, Span)>> {
        let name = if self.eat_keyword("def") {
            Some((self.name("the name of a procedure")?, self.last))
        } else if self.eat_keyword("main") {
            None
        } else {
            return Err(self.unexpected("`def` or `main`"));
        };
        self.refuse_parameters()?;
        self.expect(Mark::OpenBrace)?;
        Ok(name)
    }

    pub fn refuse_parameters(&self) -> Parsed<()> {
        if self.is_at(Mark::OpenParen) {
            Err(self.unsupported(self.span, "process parameters are"))
        } else {
            Ok(())
        }
    }

    pub fn unsupported(&self, span: Span, subject: &str) -> SyntaxError {
        self.error(span, format!("{subject} not supported"))
            .with_help("the processes are fixed, and each names its peers")
    }

    /// Whether a sequence ends here.
    pub fn is_at_closer(&self) -> bool {
        matches!(
            self.token,
            Token::Mark(Mark::CloseBrace | Mark::Comma | Mark::Bar)
                | Token::Word("else" | "continue" | "endif")
        )
    }

    /// Reads the `;` after an action. It is optional at the end of a sequence.
    pub fn end_action(&mut self) -> Parsed<()> {
        if self.is_at_closer() { Ok(()) } else { self.expect(Mark::Semicolon) }
    }

    /// A site for what runs from `start` to the last token.
    pub fn site(&mut self, start: Span) -> Parsed<Site> {
        if self.spans.0.len() >= self.max_size {
            return Err(self.too_large(start));
        }
        self.spans.0.push(start.to(self.last));
        Ok(Site::new(self.spans.0.len() - 1))
    }

    pub fn span_of(&self, site: Site) -> Span {
        self.spans.0[site.index()]
    }

    pub fn too_large(&self, span: Span) -> SyntaxError {
        let error =
            self.error(span, format!("the input passes the limit of {} actions", self.max_size));
        SyntaxError { is_too_large: true, ..error }
    }

    pub fn error(&self, span: Span, message: impl Into<String>) -> SyntaxError {
        SyntaxError::new(self.source, span.range(), message.into())
    }

    /// A name as an error quotes it.
    pub fn quote(&self, name: Symbol) -> String {
        quote(self.symbols.text(name))
    }

    pub fn unexpected(&self, expected: &str) -> SyntaxError {
        let found = match self.token {
            Token::Mark(Mark::Introduce) => {
                return self.unsupported(self.span, "introductions with `<->` are");
            }
            Token::OpenQuote => return self.error(self.span, "this backtick is never closed"),
            Token::Junk(c) if c.is_ascii_graphic() => format!("`{c}`"),
            Token::Junk(c) => format!("`{}` (U+{:04X})", c.escape_debug(), u32::from(c)),
            Token::End => {
                let end = Span { start: self.last.end, end: self.last.end };
                return self.error(end, format!("expected {expected}, found the end of the input"));
            }
            Token::Word(text) | Token::Quoted(text) | Token::Digits(text) => quote(text),
            Token::Mark(mark) => quote(mark.spelling()),
        };
        self.error(self.span, format!("expected {expected}, found {found}"))
    }
}

fn quote(text: &str) -> String {
    match text.char_indices().nth(LONGEST_QUOTE) {
        Some((end, _)) => format!("`{}...`", one_line(&text[..end])),
        None => format!("`{}`", one_line(text)),
    }
}

/// The first token at or after `offset`.
fn scan(source: &str, offset: usize) -> (Token<'_>, Span) {
    let mut rest = &source[offset..];
    loop {
        rest = rest.trim_start_matches(|c: char| c.is_whitespace() || c == '\u{FEFF}');
        if !rest.starts_with("//") {
            break;
        }
        rest = &rest[rest.find(['\n', '\r']).unwrap_or(rest.len())..];
    }
    let (token, length) = match (rest.chars().next(), word_length(rest)) {
        (None, _) => (Token::End, 0),
        (_, length @ 1..) => (Token::Word(&rest[..length]), length),
        (Some('0'..='9'), _) => {
            let length = rest.bytes().take_while(u8::is_ascii_digit).count();
            (Token::Digits(&rest[..length]), length)
        }
        (Some('`'), _) => match closing_backtick(rest) {
            Some(end) => (Token::Quoted(&rest[1..end]), end + 1),
            None => (Token::OpenQuote, 1),
        },
        (Some(c), _) => match Mark::at_start_of(rest) {
            Some((mark, length)) => (Token::Mark(mark), length),
            None => (Token::Junk(c), c.len_utf8()),
        },
    };
    let start = source.len() - rest.len();
    (token, Span { start: start as u32, end: (start + length) as u32 })
}

fn closing_backtick(text: &str) -> Option<usize> {
    let mut from = 1;
    loop {
        let found = from + text[from..].find('`')?;
        if !text[found + 1..].starts_with('`') {
            return Some(found);
        }
        from = found + 2;
    }
}
