//! Reads the `.sp` and `.cc` notations. [`Display`](std::fmt::Display) writes them.
//!
//! ```
//! use chorex_core::network::Network;
//!
//! let network: Network = "p { main { q!<1>; stop } } | q { main { p?; stop } }".parse()?;
//! assert_eq!(network.processes().len(), 2);
//!
//! let error = "p { main { z!<1>; stop } }".parse::<Network>().unwrap_err();
//! assert_eq!(error.to_string(), "1:12: there is no process `z`");
//! # Ok::<(), chorex_core::notation::SyntaxError>(())
//! ```

#[allow(clippy::wildcard_enum_match_arm, reason = "most tokens are errors in any one place")]
mod cc;
mod decode;
#[allow(clippy::wildcard_enum_match_arm, reason = "most tokens are errors in any one place")]
mod expression;
mod follow_ups;
#[allow(clippy::wildcard_enum_match_arm, reason = "most tokens are errors in any one place")]
mod lexer;
mod sp;
mod well_formed;

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use crate::Site;
use crate::choreography::Choreography;
use crate::network::Network;
pub use decode::decode;
use lexer::{Mark, Parser, Span, Token};

/// The size past which [`FromStr`] refuses a text, in actions, calls and endings.
pub const DEFAULT_MAX_SIZE: usize = 2_500_000;

/// Why a text is refused.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SyntaxError {
    /// The cause, as one sentence.
    pub message: String,
    /// What to write in its place, where that is known.
    pub help: Option<String>,
    /// The bytes at fault.
    pub span: Range<usize>,
    /// The line where they start, from 1.
    pub line: usize,
    /// The column where they start, in characters from 1.
    pub column: usize,
    /// Whether the text is only too large, so that a higher limit may let it through.
    pub is_too_large: bool,
}

impl SyntaxError {
    fn new(source: &str, span: Range<usize>, message: String) -> Self {
        let (line, column) = line_and_column(source, span.start);
        Self { message, help: None, span, line, column, is_too_large: false }
    }

    fn with_help(self, help: impl Into<String>) -> Self {
        Self { help: Some(help.into()), ..self }
    }
}

impl fmt::Display for SyntaxError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{}:{}: {}", self.line, self.column, self.message)
    }
}

impl std::error::Error for SyntaxError {}

fn line_and_column(source: &str, offset: usize) -> (usize, usize) {
    let before = &source[..offset];
    let line_start = before.rfind('\n').map_or(0, |newline| newline + 1);
    (before.matches('\n').count() + 1, before[line_start..].chars().count() + 1)
}

/// Where each [`Site`] of a parsed text is.
#[derive(Clone, Debug, Default)]
pub struct Spans(Vec<Span>);

impl Spans {
    /// The bytes of `site`, if it comes from this text.
    pub fn get(&self, site: Site) -> Option<Range<usize>> {
        self.0.get(site.index()).map(|span| span.range())
    }
}

/// Which of the two notations a text is in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Notation {
    /// `.sp`.
    Network,
    /// `.cc`.
    Choreography,
}

impl Notation {
    /// Judges by the first tokens: `def` or `main` starts a choreography, and `p {` a network.
    pub fn of(source: &str) -> Option<Self> {
        let parser = Parser::new(source, 0).ok()?;
        match (parser.token, parser.peek()) {
            (Token::Word("def" | "main"), _) => Some(Self::Choreography),
            (Token::Word(_) | Token::Quoted(_), Token::Mark(Mark::OpenBrace)) => {
                Some(Self::Network)
            }
            _ => None,
        }
    }
}

/// Reads a network in the `.sp` notation.
///
/// # Errors
///
/// If the text is ill formed, or has more than `max_size` actions, calls and endings once its
/// follow-ups are written out.
pub fn parse_network(source: &str, max_size: usize) -> Result<(Network, Spans), SyntaxError> {
    sp::parse(Parser::new(source, max_size)?)
}

/// Reads a choreography in the `.cc` notation.
///
/// # Errors
///
/// If the text is ill formed, or has more than `max_size` actions, calls and endings.
pub fn parse_choreography(
    source: &str,
    max_size: usize,
) -> Result<(Choreography, Spans), SyntaxError> {
    cc::parse(Parser::new(source, max_size)?)
}

impl FromStr for Network {
    type Err = SyntaxError;

    fn from_str(source: &str) -> Result<Self, SyntaxError> {
        Ok(parse_network(source, DEFAULT_MAX_SIZE)?.0)
    }
}

impl FromStr for Choreography {
    type Err = SyntaxError;

    fn from_str(source: &str) -> Result<Self, SyntaxError> {
        Ok(parse_choreography(source, DEFAULT_MAX_SIZE)?.0)
    }
}
