//! The `.cc` printer.

use std::fmt::{self, Display, Formatter};

use super::layout::{Layout, Piece, Printable, describe_conditional};
use crate::choreography::{Choreography, Interaction, Leftover, Message, Term, TermId};
use crate::model::spelling::one_line;
use crate::symbols::{Expr, Precedence, Symbols};
use crate::{ProcessId, Symbol};

/// A longer multicom gets a line for each interaction.
const WIDEST_MULTICOM: usize = 72;

impl Display for Choreography {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        Layout::new(self, self.entry.index()).write(self, 0, f)
    }
}

impl Interaction {
    /// As the notation spells it, with `->` or `~>` for `arrow`.
    pub(crate) fn spell(&self, symbols: &Symbols, [from, to]: [Symbol; 2], arrow: &str) -> String {
        let (from, to) = (symbols.name(from), symbols.name(to));
        match self.message {
            Message::Value { expr, ty } => {
                let expr = symbols.spell(expr, Precedence::Atom);
                format!("{from}.{expr}{arrow}{to}{}", annotation(symbols, ty))
            }
            Message::Label(label) => format!("{from}{arrow}{to}[{}]", symbols.label(label)),
        }
    }
}

/// `: T`, if there is a type.
pub(super) fn annotation(symbols: &Symbols, ty: Option<Symbol>) -> impl Display + '_ {
    fmt::from_fn(move |f| ty.map_or(Ok(()), |ty| write!(f, ": {}", symbols.name(ty))))
}

impl Choreography {
    fn spell_process(&self, process: ProcessId) -> impl Display + '_ {
        self.symbols.name(self.processes()[process.index()])
    }

    fn spell_interaction(&self, interaction: &Interaction, arrow: &str) -> String {
        let ends = [interaction.from, interaction.to].map(|end| self.processes()[end.index()]);
        interaction.spell(&self.symbols, ends, arrow)
    }

    /// The first action of `term` on one line: for a conditional, what stands after `if`.
    pub(crate) fn spell_action(&self, term: &Term) -> String {
        let (symbols, name) = (&self.symbols, |process| self.spell_process(process));
        match *term {
            Term::Interact { ref interaction, .. } => self.spell_interaction(interaction, "->"),
            Term::Multicom { ref interactions, .. } => {
                let each = interactions.iter().map(|each| self.spell_interaction(each, "->"));
                format!("({})", each.collect::<Vec<_>>().join(", "))
            }
            Term::Send { ref interaction, .. } => self.spell_interaction(interaction, "~>"),
            Term::Receive { from, to, ty, .. } => {
                format!("{}<~{}{}", name(to), name(from), annotation(symbols, ty))
            }
            Term::ReceiveLabel { from, to, label, .. } => {
                format!("{}<~{}[{}]", name(to), name(from), symbols.label(label))
            }
            Term::If { at, condition, .. } => {
                format!("{}.{}", name(at), symbols.spell(condition, Precedence::Atom))
            }
            Term::Compare { at, from, sent: None, .. } => format!("{} <~ {}", name(at), name(from)),
            Term::Compare { at, from, sent: Some(sent), .. } => match symbols.expr(sent) {
                Expr::Cell => format!("{} = {}", name(at), name(from)),
                Expr::Int(_) | Expr::Name(_) | Expr::Opaque(_) | Expr::Binary(..) => format!(
                    "{} = {}.{}",
                    name(at),
                    name(from),
                    symbols.spell(sent, Precedence::Atom)
                ),
            },
            Term::Fail { at, .. } => format!("fail {}", name(at)),
            Term::Pass { at, passage, .. } => format!("{}: {}", name(at), passage.spell(name)),
            Term::Stop => "stop".to_owned(),
            Term::Stuck(_) => "𝟏".to_owned(),
            Term::Call { .. } | Term::Parallel(_) | Term::Either(_) => String::new(),
        }
    }

    /// The first action of `term` as a step of a run: for a conditional, with the way that it goes.
    #[cfg(feature = "notation")]
    pub(crate) fn spell_step(&self, term: &Term, branch: usize) -> String {
        let branch = if branch == 0 { ": then" } else { ": else" };
        self.spell_action(term) + term.successor(1).map_or("", |_| branch)
    }

    /// The name of the procedure that each part calls, if every part is just a call.
    fn called_parts<'a>(&self, parts: &[TermId], layout: &'a Layout) -> Option<Vec<&'a str>> {
        let called = |mut part: TermId| loop {
            match (layout.name(part.index()), self.term(part)) {
                (None, &Term::Call { next, .. }) => part = next,
                (name, _) => return name,
            }
        };
        parts.iter().copied().map(called).collect()
    }

    /// One sentence on what is left at a 𝟏.
    pub(crate) fn explain(&self, leftover: &Leftover) -> String {
        one_line(&match *leftover {
            Leftover::Process { process, code, .. } => {
                format!("{} is stuck at {}", self.name(process), self.symbols.text(code))
            }
            Leftover::Unread { from, to } => {
                format!("{} never receives what {} has sent", self.name(to), self.name(from))
            }
        })
    }
}

impl Printable for Choreography {
    fn successor(&self, point: usize, index: usize) -> Option<usize> {
        self.terms()[point].successor(index).map(TermId::index)
    }

    fn is_call(&self, point: usize) -> bool {
        matches!(self.terms()[point], Term::Call { .. })
    }

    fn called(&self, point: usize) -> Option<&str> {
        let Term::Call { name, .. } = self.terms()[point] else { return None };
        name.map(|name| self.symbols.text(name))
    }

    fn describe(&self, point: usize, layout: &Layout, pieces: &mut Vec<Piece>) {
        let term = &self.terms()[point];
        let line = |text: &str| Piece::Line(0, text.to_owned());
        match term {
            Term::If { .. } | Term::Compare { .. } => {
                let test = |point: usize| {
                    let term = &self.terms()[point];
                    matches!(term, Term::If { .. } | Term::Compare { .. })
                        .then(|| self.spell_action(term))
                };
                describe_conditional(self, point, &test, layout, pieces);
            }
            Term::Parallel(parts) if let Some(calls) = self.called_parts(parts, layout) => {
                for (index, call) in calls.into_iter().enumerate() {
                    pieces.extend((index > 0).then_some(Piece::Suffix(" ||")));
                    pieces.push(Piece::Line(0, format!("{{ {call} }}")));
                }
            }
            Term::Parallel(parts) => {
                for (index, part) in parts.iter().enumerate() {
                    pieces.push(line(if index == 0 { "{" } else { "} || {" }));
                    pieces.push(Piece::Point(1, part.index()));
                }
                pieces.push(line("}"));
            }
            Term::Either(ways) => {
                for (index, way) in ways.iter().enumerate() {
                    pieces.push(line(if index == 0 { "either {" } else { "} or {" }));
                    pieces.push(Piece::Point(1, way.index()));
                }
                pieces.push(line("}"));
            }
            Term::Stop => pieces.push(line("stop")),
            Term::Stuck(leftovers) => {
                let comments = leftovers.iter().map(|each| format!("// {}", self.explain(each)));
                pieces.extend(comments.map(|comment| Piece::Line(0, comment)));
                pieces.push(line("𝟏"));
            }
            Term::Interact { .. }
            | Term::Multicom { .. }
            | Term::Send { .. }
            | Term::Receive { .. }
            | Term::ReceiveLabel { .. }
            | Term::Call { .. }
            | Term::Pass { .. }
            | Term::Fail { .. } => {
                match (term, self.spell_action(term)) {
                    (Term::Multicom { interactions, .. }, text) if text.len() > WIDEST_MULTICOM => {
                        for (index, each) in interactions.iter().enumerate() {
                            pieces.push(if index == 0 { line("(") } else { Piece::Suffix(",") });
                            pieces.push(Piece::Line(1, self.spell_interaction(each, "->")));
                        }
                        pieces.push(line(")"));
                    }
                    (_, text) => pieces.push(Piece::Line(0, text)),
                }
                pieces.push(Piece::Suffix(";"));
                pieces.extend(term.successor(0).map(|next| Piece::Point(0, next.index())));
            }
        }
    }
}
