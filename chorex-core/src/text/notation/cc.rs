//! The `.cc` parser. Terms are numbered as they are read, so the continuation of an action is the
//! term with the next number.

use rustc_hash::FxHashMap;

use super::lexer::{Mark, Parsed, Parser, Span, Token};
use super::{Spans, well_formed};
use crate::choreography::{Choreography, Interaction, Message, Passage, Term, TermId};
use crate::symbols::{Expr, Precedence};
use crate::{ProcessId, Symbol};

/// A term whose parts are being read.
enum Open {
    Then(TermId),
    /// A part of a `||`, or a way of an `either`.
    Part(TermId),
}

struct Reader<'a> {
    parser: Parser<'a>,
    choreography: Choreography,
    processes: FxHashMap<Symbol, ProcessId>,
    names: Vec<Symbol>,
}

pub(super) fn parse(parser: Parser) -> Parsed<(Choreography, Spans)> {
    let mut reader = Reader {
        parser,
        choreography: Choreography::default(),
        processes: FxHashMap::default(),
        names: Vec::new(),
    };
    let mut mains = vec![reader.part()?];
    let bars = reader.parser.span;
    while reader.parser.eat(Mark::DoubleBar) {
        mains.push(reader.part()?);
    }
    if reader.parser.token != Token::End {
        return Err(reader.parser.unexpected("`||` or the end of the input"));
    }
    reader.choreography.entry = match mains[..] {
        [main] => main,
        _ => {
            reader.parser.last = bars;
            reader.add(Term::Parallel(mains), bars)?
        }
    };
    let Reader { parser, mut choreography, names, .. } = reader;
    well_formed::check(&parser, &choreography, &names)?;
    choreography.symbols = parser.symbols;
    for name in names {
        let name = choreography.symbols.text(name).to_owned();
        choreography.add_process(&name);
    }
    Ok((choreography, parser.spans))
}

impl Reader<'_> {
    /// The id that the term after `skipped` more will get.
    fn upcoming(&self, skipped: usize) -> TermId {
        TermId::new(self.choreography.terms().len() + skipped)
    }

    fn add(&mut self, term: Term, start: Span) -> Parsed<TermId> {
        Ok(self.choreography.add_term(term, self.parser.site(start)?))
    }

    /// Reads some procedures and their `main`. Returns the first term of `main`.
    fn part(&mut self) -> Parsed<TermId> {
        let first = self.upcoming(0).index();
        let mut procedures = FxHashMap::default();
        let main = loop {
            let heading = self.parser.heading()?;
            let start = self.upcoming(0);
            if let Some((name, span)) = heading
                && procedures.insert(name, start).is_some()
            {
                let message = format!("there is already a procedure {}", self.parser.quote(name));
                return Err(self.parser.error(span, message));
            }
            self.body()?;
            self.parser.expect(Mark::CloseBrace)?;
            if heading.is_none() {
                break start;
            }
        };
        for id in (first..self.upcoming(0).index()).map(TermId::new) {
            let span = self.parser.span_of(self.choreography.site(id));
            if let Term::Call { name: Some(name), next } = self.choreography.term_mut(id) {
                let missing = || {
                    self.parser
                        .error(span, format!("there is no procedure {}", self.parser.quote(*name)))
                };
                *next = *procedures.get(name).ok_or_else(missing)?;
            }
        }
        Ok(main)
    }

    fn body(&mut self) -> Parsed<()> {
        let mut open = Vec::new();
        loop {
            let start = self.parser.span;
            let term = self.term()?;
            let id = self.add(term, start)?;
            match self.choreography.term(id) {
                Term::If { .. } | Term::Compare { .. } => {
                    self.parser.expect_keyword("then")?;
                    open.push(Open::Then(id));
                }
                Term::Parallel(_) | Term::Either(_) => open.push(Open::Part(id)),
                Term::Call { .. } | Term::Stop | Term::Stuck(_) => {
                    if self.parser.eat(Mark::Semicolon) && !self.parser.is_at_closer() {
                        let error = self
                            .parser
                            .error(self.parser.span, "nothing can follow a call or an ending");
                        return Err(error.with_help("only networks have follow-ups"));
                    }
                    if !self.close(&mut open)? {
                        return Ok(());
                    }
                }
                Term::Interact { .. }
                | Term::Multicom { .. }
                | Term::Send { .. }
                | Term::Receive { .. }
                | Term::ReceiveLabel { .. }
                | Term::Pass { .. }
                | Term::Fail { .. } => self.parser.end_action()?,
            }
        }
    }

    /// Closes the terms that end here. Tells whether another term must follow.
    fn close(&mut self, open: &mut Vec<Open>) -> Parsed<bool> {
        let next = self.upcoming(0);
        while let Some(innermost) = open.pop() {
            let (Open::Then(id) | Open::Part(id)) = innermost;
            let term = self.choreography.term_mut(id);
            if let Term::If { otherwise, .. } | Term::Compare { otherwise, .. } = term {
                self.parser.expect_keyword("else")?;
                *otherwise = next;
                return Ok(true);
            }
            let is_either = matches!(term, Term::Either(_));
            let (Term::Parallel(parts) | Term::Either(parts)) = term else {
                unreachable!("nothing else is left open")
            };
            self.parser.expect(Mark::CloseBrace)?;
            let divider = if is_either { Token::Word("or") } else { Token::Mark(Mark::DoubleBar) };
            if parts.len() == 1 || self.parser.token == divider {
                if is_either {
                    self.parser.expect_keyword("or")?;
                } else {
                    self.parser.expect(Mark::DoubleBar)?;
                }
                self.parser.expect(Mark::OpenBrace)?;
                parts.push(next);
                open.push(innermost);
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn term(&mut self) -> Parsed<Term> {
        let next = self.upcoming(1);
        let ending = match self.parser.token {
            _ if self.parser.is_at_closer() => return Ok(Term::Stop),
            Token::Word("stop") | Token::Digits("0") | Token::Mark(Mark::Zero) => Term::Stop,
            Token::Digits("1") | Token::Mark(Mark::One) => Term::Stuck(Vec::new()),
            Token::Mark(Mark::OpenBrace) => Term::Parallel(vec![next]),
            Token::Mark(Mark::OpenParen) => return self.multicom(next),
            Token::Word("either") if self.parser.peek() == Token::Mark(Mark::OpenBrace) => {
                self.parser.advance();
                Term::Either(vec![next])
            }
            Token::Word("if") => return self.conditional(next),
            Token::Word("fail")
                if self.parser.peek() != Token::Word("else")
                    && matches!(self.parser.peek(), Token::Word(_) | Token::Quoted(_)) =>
            {
                self.parser.advance();
                return Ok(Term::Fail { at: self.process()?, next });
            }
            _ => return self.action_or_call(next),
        };
        self.parser.advance();
        Ok(ending)
    }

    fn action_or_call(&mut self, next: TermId) -> Parsed<Term> {
        let name = self.parser.name("an interaction, a call or `stop`")?;
        match self.parser.token {
            Token::Mark(Mark::Dot | Mark::Arrow | Mark::SendArrow) => {
                let from = self.process_called(name);
                let (interaction, is_in_flight) = self.interaction(from)?;
                Ok(if is_in_flight {
                    Term::Send { interaction, next }
                } else {
                    Term::Interact { interaction, next }
                })
            }
            Token::Mark(Mark::ReceiveArrow) => {
                self.parser.advance();
                let to = self.process_called(name);
                let from = self.peer_of(to)?;
                Ok(if self.parser.is_at(Mark::OpenBracket) {
                    Term::ReceiveLabel { from, to, label: self.label()?, next }
                } else {
                    Term::Receive { from, to, ty: self.parser.annotation()?, next }
                })
            }
            Token::Mark(Mark::Colon) => {
                self.parser.advance();
                let at = self.process_called(name);
                Ok(Term::Pass { at, passage: self.passage(at)?, next })
            }
            Token::Word("spawns" | "spawn") => {
                Err(self.parser.unsupported(self.parser.span, "`spawn` is"))
            }
            _ => {
                self.parser.refuse_parameters()?;
                if self.parser.is_at_closer()
                    || matches!(self.parser.token, Token::Mark(Mark::Semicolon) | Token::End)
                {
                    Ok(Term::Call { name: Some(name), next })
                } else {
                    Err(self.parser.unexpected("`.`, `->`, `~>`, `<~` or the end of a call"))
                }
            }
        }
    }

    /// What follows `at:`.
    fn passage(&mut self, at: ProcessId) -> Parsed<Passage> {
        if self.parser.eat_keyword("timeout") {
            Ok(Passage::Timeout)
        } else if self.parser.eat_keyword("event") {
            Ok(Passage::Event)
        } else if self.parser.eat_keyword("ended") {
            Ok(Passage::Ended(self.peer_of(at)?))
        } else if self.parser.eat_keyword("close") {
            Ok(Passage::Close(self.peer_of(at)?))
        } else if self.parser.eat_keyword("peek") {
            Ok(Passage::Peek(self.peer_of(at)?))
        } else if self.parser.eat_keyword("loses") {
            Ok(Passage::Loses(self.peer_of(at)?))
        } else if self.parser.eat_keyword("mute") {
            Ok(Passage::Mute(self.peer_of(at)?))
        } else {
            let words = "`timeout`, `event`, `ended`, `close`, `peek`, `loses` or `mute`";
            Err(self.parser.unexpected(words))
        }
    }

    /// What follows the sender, and whether the arrow is `~>`.
    fn interaction(&mut self, from: ProcessId) -> Parsed<(Interaction, bool)> {
        let expr = self
            .parser
            .eat(Mark::Dot)
            .then(|| self.parser.expression(Precedence::Sum))
            .transpose()?;
        let is_in_flight = self.parser.eat(Mark::SendArrow);
        if !is_in_flight {
            self.parser.expect(Mark::Arrow)?;
        }
        let to = self.peer_of(from)?;
        let message = match expr {
            Some(expr) => Message::Value { expr, ty: self.parser.annotation()? },
            None => Message::Label(self.label()?),
        };
        Ok((Interaction { from, to, message }, is_in_flight))
    }

    fn label(&mut self) -> Parsed<Symbol> {
        let help = "a value is sent as `p.e->q`, and a label as `p->q[l]`";
        self.parser.expect(Mark::OpenBracket).map_err(|error| error.with_help(help))?;
        let label = self.parser.word("a label")?;
        self.parser.expect(Mark::CloseBracket)?;
        Ok(label)
    }

    fn multicom(&mut self, next: TermId) -> Parsed<Term> {
        self.parser.advance();
        let mut interactions = Vec::new();
        while interactions.is_empty() || self.parser.eat(Mark::Comma) {
            let (start, from) = (self.parser.span, self.process()?);
            let (interaction, false) = self.interaction(from)? else {
                let message = "a multicom is written with `->`: it receives all that it sends";
                return Err(self.parser.error(start.to(self.parser.last), message));
            };
            // Each one counts towards the size limit.
            self.parser.site(start)?;
            interactions.push(interaction);
        }
        self.parser.expect(Mark::CloseParen)?;
        Ok(match interactions[..] {
            [interaction] => Term::Interact { interaction, next },
            _ => Term::Multicom { interactions, next },
        })
    }

    fn conditional(&mut self, then: TermId) -> Parsed<Term> {
        self.parser.advance();
        let (at, otherwise) = (self.process()?, then);
        if self.parser.eat(Mark::Dot) {
            let condition = self.parser.expression(Precedence::Comparison)?;
            return Ok(Term::If { at, condition, then, otherwise });
        }
        if self.parser.eat(Mark::ReceiveArrow) {
            return Ok(Term::Compare { at, from: self.peer_of(at)?, sent: None, then, otherwise });
        }
        if !self.parser.eat(Mark::Equal) {
            return Err(self.parser.unexpected("`.`, `=` or `<~`"));
        }
        let from = self.peer_of(at)?;
        let sent = if self.parser.eat(Mark::Dot) {
            self.parser.expression(Precedence::Sum)?
        } else {
            self.parser.symbols.intern_expr(Expr::Cell)
        };
        Ok(Term::Compare { at, from, sent: Some(sent), then, otherwise })
    }

    fn process(&mut self) -> Parsed<ProcessId> {
        let name = self.parser.name("the name of a process")?;
        Ok(self.process_called(name))
    }

    fn process_called(&mut self, name: Symbol) -> ProcessId {
        *self.processes.entry(name).or_insert_with(|| {
            self.names.push(name);
            ProcessId::new(self.names.len() - 1)
        })
    }

    fn peer_of(&mut self, process: ProcessId) -> Parsed<ProcessId> {
        let peer = self.process()?;
        if peer == process {
            let name = self.parser.quote(self.names[peer.index()]);
            return Err(self
                .parser
                .error(self.parser.last, format!("{name} cannot communicate with itself")));
        }
        Ok(peer)
    }
}
