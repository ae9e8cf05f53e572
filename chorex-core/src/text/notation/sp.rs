//! The `.sp` parser. It reads the text into a flat list of phrases, one for each action, call or
//! ending. `follow_ups` makes a graph of them.

use rustc_hash::{FxHashMap, FxHashSet};

use super::lexer::{Mark, Parsed, Parser, Span, Token};
use super::{Spans, follow_ups};
use crate::model::spelling::is_keyword;
use crate::network::Network;
use crate::symbols::Precedence;
use crate::{ExprId, Site, Symbol};

/// The first thing that a phrase does. What follows `then`, or an action that does not branch, is
/// the next phrase in the list.
pub(super) enum Head {
    Send {
        to: Symbol,
        expr: ExprId,
        ty: Option<Symbol>,
    },
    Receive {
        from: Symbol,
        ty: Option<Symbol>,
    },
    Select {
        to: Symbol,
        label: Symbol,
    },
    Offer {
        from: Symbol,
        arms: Vec<(Symbol, usize)>,
    },
    If {
        test: Condition,
        otherwise: usize,
    },
    /// The first phrase of each arm.
    Race(Vec<usize>),
    Ended(Symbol),
    Close(Symbol),
    Timeout,
    Event,
    Call(Symbol),
    Stop,
    /// Goes on with the nearest follow-up.
    Empty,
}

#[derive(Clone, Copy)]
pub(super) enum Condition {
    Local(ExprId),
    CompareWith(Symbol),
}

pub(super) struct Phrase {
    pub head: Head,
    pub site: Site,
    pub follow_up: Option<usize>,
}

/// One process as it is written.
pub(super) struct Definition {
    pub name: Symbol,
    pub site: Site,
    pub phrases: Vec<Phrase>,
    pub procedures: FxHashMap<Symbol, usize>,
    pub main: usize,
}

/// A phrase whose parts are being read.
enum Open {
    Then(usize),
    Else(usize),
    /// An offer, and its labels so far.
    Arm(usize, FxHashSet<Symbol>),
    Race(usize),
    /// The follow-up after this `continue`.
    Continue(Span),
}

pub(super) fn parse(mut parser: Parser) -> Parsed<(Network, Spans)> {
    let mut definitions = Vec::new();
    let mut names = FxHashSet::default();
    // Each peer in the order of first mention, for the error if it turns out not to exist.
    let mut mentions = Vec::new();
    loop {
        let start = parser.span;
        let name = parser.name("the name of a process")?;
        if !names.insert(name) {
            return Err(
                parser.error(start, format!("there is already a process {}", parser.quote(name)))
            );
        }
        let site = parser.site(start)?;
        let definition = Definition {
            name,
            site,
            phrases: Vec::new(),
            procedures: FxHashMap::default(),
            main: 0,
        };
        let reader = Reader {
            parser: &mut parser,
            definition,
            peers: FxHashSet::default(),
            mentions: &mut mentions,
        };
        definitions.push(reader.process()?);
        if parser.token == Token::End {
            break;
        }
        if !parser.eat(Mark::Bar) && !parser.eat(Mark::DoubleBar) {
            return Err(parser.unexpected("`|` or the end of the input"));
        }
    }
    if let Some(&(peer, span)) = mentions.iter().find(|(peer, _)| !names.contains(peer)) {
        return Err(parser.error(span, format!("there is no process {}", parser.quote(peer))));
    }
    follow_ups::build(parser, definitions)
}

fn is_name(token: Token) -> bool {
    matches!(token, Token::Quoted(_)) || matches!(token, Token::Word(word) if !is_keyword(word))
}

struct Reader<'a, 's> {
    parser: &'a mut Parser<'s>,
    definition: Definition,
    peers: FxHashSet<Symbol>,
    mentions: &'a mut Vec<(Symbol, Span)>,
}

impl Reader<'_, '_> {
    fn process(mut self) -> Parsed<Definition> {
        self.parser.expect(Mark::OpenBrace)?;
        loop {
            let heading = self.parser.heading()?;
            let start = self.definition.phrases.len();
            if let Some((name, span)) = heading
                && self.definition.procedures.insert(name, start).is_some()
            {
                let message = format!("there is already a procedure {}", self.parser.quote(name));
                return Err(self.parser.error(span, message));
            }
            self.body()?;
            self.parser.expect(Mark::CloseBrace)?;
            if heading.is_none() {
                self.definition.main = start;
                self.parser.expect(Mark::CloseBrace)?;
                return Ok(self.definition);
            }
        }
    }

    fn body(&mut self) -> Parsed<()> {
        let mut open = Vec::new();
        loop {
            while self.phrase(&mut open)? {}
            if !self.close(&mut open)? {
                return Ok(());
            }
        }
    }

    /// Reads the head of a phrase. Tells whether another phrase must follow.
    fn phrase(&mut self, open: &mut Vec<Open>) -> Parsed<bool> {
        let (start, index) = (self.parser.span, self.definition.phrases.len());
        let race = match open.last() {
            Some(&Open::Race(race)) => Some(race),
            Some(_) | None => None,
        };
        let is_arm = race.is_some_and(|race| {
            let head = &self.definition.phrases[race].head;
            matches!(head, Head::Race(arms) if arms.last() == Some(&index))
        });
        let head = if is_arm { self.arm_head()? } else { self.head()? };
        let site = self.parser.site(start)?;
        let mut follow_up = None;
        let goes_on = match head {
            Head::Send { .. }
            | Head::Receive { .. }
            | Head::Select { .. }
            | Head::Ended(_)
            | Head::Close(_)
            | Head::Timeout
            | Head::Event => {
                self.parser.end_action()?;
                true
            }
            Head::If { .. } => {
                self.parser.expect_keyword("then")?;
                open.push(Open::Then(index));
                true
            }
            Head::Offer { .. } => true,
            Head::Race(_) => {
                self.parser.expect(Mark::OpenBrace)?;
                open.push(Open::Race(index));
                true
            }
            Head::Call(_) => {
                self.parser.refuse_parameters()?;
                follow_up = self.parser.eat(Mark::Semicolon).then_some(index + 1);
                follow_up.is_some()
            }
            Head::Stop => {
                self.parser.eat(Mark::Semicolon);
                false
            }
            Head::Empty => false,
        };
        let is_offer = matches!(head, Head::Offer { .. });
        self.definition.phrases.push(Phrase { head, site, follow_up });
        if is_offer {
            self.parser.expect(Mark::OpenBrace)?;
            open.push(self.arm(index, FxHashSet::default())?);
        }
        Ok(goes_on)
    }

    /// The head of an arm of a race. Only here are `timeout` and `event` no calls.
    fn arm_head(&mut self) -> Parsed<Head> {
        let is_peer = matches!(
            self.parser.peek(),
            Token::Mark(Mark::Bang | Mark::Question | Mark::Plus | Mark::Ampersand)
        );
        if !is_peer && self.parser.eat_keyword("timeout") {
            return Ok(Head::Timeout);
        }
        if !is_peer && self.parser.eat_keyword("event") {
            return Ok(Head::Event);
        }
        let is_ended = self.parser.token == Token::Word("ended") && is_name(self.parser.peek());
        if is_ended || is_peer && is_name(self.parser.token) {
            return self.head();
        }
        let help = "an arm starts with a send, a receive, a selection, an offer, \
                    `ended p`, `timeout` or `event`";
        Err(self.parser.unexpected("an arm of the race").with_help(help))
    }

    fn head(&mut self) -> Parsed<Head> {
        if self.parser.is_at_closer() || self.parser.eat(Mark::Empty) {
            return Ok(Head::Empty);
        }
        if self.parser.eat_keyword("stop") || self.parser.eat(Mark::Zero) {
            return Ok(Head::Stop);
        }
        if self.parser.eat_keyword("if") {
            return Ok(Head::If { test: self.test()?, otherwise: 0 });
        }
        if self.parser.token == Token::Digits("0") {
            self.parser.advance();
            return Ok(Head::Stop);
        }
        if self.parser.token == Token::Word("race")
            && self.parser.peek() == Token::Mark(Mark::OpenBrace)
        {
            self.parser.advance();
            return Ok(Head::Race(vec![self.definition.phrases.len() + 1]));
        }
        if let Token::Word(word @ ("ended" | "close")) = self.parser.token
            && is_name(self.parser.peek())
        {
            self.parser.advance();
            let peer = self.parser.name("the name of a process")?;
            self.mention(peer, self.parser.last)?;
            return Ok(if word == "ended" { Head::Ended(peer) } else { Head::Close(peer) });
        }
        let is_spawn = self.parser.token == Token::Word("spawn");
        let name = self.parser.name("an action, a call or `stop`")?;
        let span = self.parser.last;
        let head = if self.parser.eat(Mark::Bang) {
            self.parser.expect(Mark::Less)?;
            let expr = self.parser.expression(Precedence::Sum)?;
            let ty = self.parser.annotation()?;
            self.parser.expect(Mark::Greater)?;
            Head::Send { to: name, expr, ty }
        } else if self.parser.eat(Mark::Question) {
            let ty = self.parser.eat(Mark::Less).then(|| self.parser.type_name()).transpose()?;
            if ty.is_some() {
                self.parser.expect(Mark::Greater)?;
            }
            Head::Receive { from: name, ty }
        } else if self.parser.eat(Mark::Plus) {
            Head::Select { to: name, label: self.parser.word("a label")? }
        } else if self.parser.eat(Mark::Ampersand) {
            Head::Offer { from: name, arms: Vec::new() }
        } else if self.parser.is_at_closer()
            || matches!(
                self.parser.token,
                Token::Mark(Mark::Semicolon | Mark::OpenParen) | Token::End
            )
        {
            return Ok(Head::Call(name));
        } else if is_spawn {
            return Err(self.parser.unsupported(span, "`spawn` is"));
        } else {
            return Err(self.parser.unexpected("`!`, `?`, `+`, `&` or the end of a call"));
        };
        self.mention(name, span)?;
        Ok(head)
    }

    fn test(&mut self) -> Parsed<Condition> {
        if self.parser.is_at(Mark::Star) && self.parser.peek() == Token::Mark(Mark::Equal) {
            self.parser.advance();
            self.parser.advance();
            let peer = self.parser.name("the name of a process")?;
            self.mention(peer, self.parser.last)?;
            return Ok(Condition::CompareWith(peer));
        }
        let condition = self.parser.expression(Precedence::Comparison)?;
        if self.parser.is_at(Mark::Equal) {
            let help =
                "`==` compares two values, and `* = q` compares the cell with a value from q";
            return Err(self.parser.unexpected("`then`").with_help(help));
        }
        Ok(Condition::Local(condition))
    }

    fn mention(&mut self, peer: Symbol, span: Span) -> Parsed<()> {
        if peer == self.definition.name {
            let message = format!("{} cannot communicate with itself", self.parser.quote(peer));
            return Err(self.parser.error(span, message));
        }
        if self.peers.insert(peer) {
            self.mentions.push((peer, span));
        }
        Ok(())
    }

    /// Reads `label:`.
    fn arm(&mut self, offer: usize, mut labels: FxHashSet<Symbol>) -> Parsed<Open> {
        let label = self.parser.word("a label")?;
        if !labels.insert(label) {
            let message = format!("this offer already has the label {}", self.parser.quote(label));
            return Err(self.parser.error(self.parser.last, message));
        }
        self.parser.expect(Mark::Colon)?;
        let next = self.definition.phrases.len();
        if let Head::Offer { arms, .. } = &mut self.definition.phrases[offer].head {
            arms.push((label, next));
        }
        Ok(Open::Arm(offer, labels))
    }

    /// Closes the phrases that end here. Tells whether another phrase must follow.
    fn close(&mut self, open: &mut Vec<Open>) -> Parsed<bool> {
        let next = self.definition.phrases.len();
        // A `continue` that an enclosing `if` could also claim.
        let mut contested = None;
        while let Some(innermost) = open.pop() {
            match innermost {
                Open::Then(index) => {
                    self.parser.expect_keyword("else")?;
                    if let Head::If { otherwise, .. } = &mut self.definition.phrases[index].head {
                        *otherwise = next;
                    }
                    open.push(Open::Else(index));
                    return Ok(true);
                }
                Open::Else(index) if self.parser.eat_keyword("continue") => {
                    self.definition.phrases[index].follow_up = Some(next);
                    open.push(Open::Continue(self.parser.last));
                    return Ok(true);
                }
                Open::Else(_) if self.parser.eat_keyword("endif") => {}
                Open::Else(_) if let Some(span) = contested => {
                    let help = "put `endif` before it for the outer `if`, \
                                or after its follow-up for the inner one";
                    let error = self
                        .parser
                        .error(span, "this `continue` could belong to either of two `if`s");
                    return Err(error.with_help(help));
                }
                Open::Else(_) => {}
                Open::Continue(span) => contested = Some(span),
                Open::Race(index) => {
                    if self.parser.eat(Mark::Bar) {
                        if let Head::Race(arms) = &mut self.definition.phrases[index].head {
                            arms.push(next);
                        }
                        open.push(innermost);
                        return Ok(true);
                    }
                    if !self.parser.eat(Mark::CloseBrace) {
                        return Err(self.parser.unexpected("`|` or `}`"));
                    }
                    contested = None;
                    if self.parser.eat(Mark::Semicolon) {
                        self.definition.phrases[index].follow_up = Some(next);
                        return Ok(true);
                    }
                }
                Open::Arm(index, labels) => {
                    if self.parser.eat(Mark::Comma) && !self.parser.is_at(Mark::CloseBrace) {
                        open.push(self.arm(index, labels)?);
                        return Ok(true);
                    }
                    if !self.parser.eat(Mark::CloseBrace) {
                        return Err(self.parser.unexpected("`,` or `}`"));
                    }
                    contested = None;
                    if self.parser.eat(Mark::Semicolon) {
                        self.definition.phrases[index].follow_up = Some(next);
                        return Ok(true);
                    }
                }
            }
        }
        Ok(false)
    }
}
