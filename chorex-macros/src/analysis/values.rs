//! What a rejection says about values: those that the check followed, and those that it guessed.

use std::collections::HashSet;

use chorex_core::check::{Event, Fault, Point};
use chorex_core::network::Behaviour;
use chorex_core::template::{
    COUNTER_BOUND, Cell, Decision, Index, Model, Question, Test, Type, Value,
};
use chorex_core::{NodeId, Site};

use crate::lower::program::{Program, SiteKind, UnknownNumber};
use crate::tokens::text;

/// How many of each process's last decisions, and how many guesses, are shown.
const SHOWN_DECISIONS: usize = 2;
const SHOWN_GUESSES: usize = 4;

pub fn value_text(program: &Program, value: Value, ty: Type) -> String {
    match (value, ty) {
        (Value::Number(truth), Type::Bool) => (truth != 0).to_string(),
        (Value::Number(number), _) => number.to_string(),
        (Value::Variant { .. }, _) => {
            let last = program.variants.path(value).and_then(|path| path.segments.last());
            last.map(text::full).unwrap_or_default()
        }
    }
}

fn cell_text(program: &Program, cell: Cell) -> Option<String> {
    let variable = program.template.variable(cell.variable);
    let name = Some(&variable.name).filter(|name| !name.is_empty())?;
    Some(match cell.index {
        Index::At(index) if variable.sources.is_empty() => format!("{name}[{index}]"),
        Index::Length => format!("{name}.len()"),
        Index::Whole | Index::At(_) => name.clone(),
    })
}

pub fn question_text(program: &Program, question: Question) -> String {
    let cell = cell_text(program, question.cell).unwrap_or_else(|| "the value".to_owned());
    let value = value_text(program, question.value, Type::Other);
    match question.value {
        _ if question.is_truth => cell,
        Value::Number(_) => format!("{cell} == {value}"),
        Value::Variant { .. } => format!("matches!({cell}, {value})"),
    }
}

pub struct Values<'a> {
    pub program: &'a Program,
    pub model: &'a Model,
    pub fault: &'a Fault,
}

impl<'a> Values<'a> {
    fn site(&self, node: NodeId) -> Site {
        self.model.network.node(node).site
    }

    fn quote(&self, node: NodeId) -> String {
        let info = self.program.site(self.site(node));
        let keyword = if matches!(info.kind, SiteKind::Round(_)) { "for " } else { "" };
        format!("`{keyword}{}` (line {})", info.text, info.extent.line())
    }

    /// The ends of ranges that the fault depends on, and that the macro could not work out. A loop
    /// that tells its peer of each round does not need them.
    pub fn unknown_ends(&self) -> Vec<&'a UnknownNumber> {
        let mut sites: Vec<Site> = (self.model.guesses(self.fault))
            .filter(|at| !self.tells_of_rounds(at.node))
            .map(|at| self.site(at.node))
            .collect();
        sites.sort_unstable();
        sites.dedup();
        let ends = sites.into_iter().filter_map(|site| match &self.program.site(site).kind {
            SiteKind::Round(unknown) => unknown.as_deref(),
            _ => None,
        });
        ends.collect()
    }

    fn tells_of_rounds(&self, round: NodeId) -> bool {
        let network = &self.model.network;
        let steps =
            std::iter::successors(Some(round), |&at| network.node(at).behaviour.successor(0));
        let mut steps = steps.take(network.nodes().len()).map(|at| network.node(at));
        steps.find(|step| step.behaviour.peer().is_some()).is_some_and(|first| {
            matches!(first.behaviour, Behaviour::Select { .. })
                && !self.program.communication(first.site).carries_value()
        })
    }

    /// The conditionals on the way to the fault that could have gone either way.
    fn branches(&self) -> impl Iterator<Item = Point> {
        self.fault.run.iter().filter_map(|event| match *event {
            Event::Branch { at, .. } => Some(at),
            _ => None,
        })
    }

    /// Lines such as "in `client`, `in_flight > 1` (line 20) is false: `in_flight` is 1".
    pub fn decisions(&self) -> Vec<String> {
        let decisions = self.model.decisions(self.fault);
        let mut shown: Vec<(&Decision<'_>, String)> = Vec::new();
        let told: HashSet<_> = self.branches().map(|at| (at.process, self.site(at.node))).collect();
        for decision in decisions.iter().rev() {
            let later = || shown.iter().filter(|other| other.0.at.process == decision.at.process);
            let is_repeat =
                later().any(|other| self.site(other.0.at.node) == self.site(decision.at.node));
            // A guard that was guessed is then decided by that same guess.
            let is_told = told.contains(&(decision.at.process, self.site(decision.at.node)));
            if later().count() < SHOWN_DECISIONS && !is_repeat && !is_told {
                shown.extend(self.decision(decision).map(|line| (decision, line)));
            }
        }
        shown.truncate(2 * SHOWN_DECISIONS);
        shown.into_iter().rev().map(|(_, line)| line).collect()
    }

    fn decision(&self, Decision { at, outcome, readings }: &Decision<'_>) -> Option<String> {
        // The story already says who won a timeout's race.
        let outcomes = &self.program.template.outcomes;
        readings.iter().find(|reading| !outcomes.contains(&reading.0.variable))?;
        let mut values: Vec<String> = Vec::new();
        for &(cell, value) in readings.iter().filter(|reading| reading.0.index != Index::Length) {
            let ty = self.program.template.variable(cell.variable).ty;
            let name = cell_text(self.program, cell).map(|name| format!("`{name}`"));
            let name = name.unwrap_or_else(|| "the value".to_owned());
            let line = format!("{name} is {}", value_text(self.program, value, ty));
            if !values.contains(&line) {
                values.push(line);
            }
        }
        let outcome = match (&self.program.site(self.site(at.node)).kind, outcome) {
            (SiteKind::Round(_) | SiteKind::Copy, _) => return None,
            (SiteKind::Pattern, true) => "matches",
            (SiteKind::Pattern, false) => "does not match",
            (_, true) => "is true",
            (_, false) => "is false",
        };
        values.truncate(SHOWN_GUESSES);
        let (process, condition) = (self.model.network.name(at.process), self.quote(at.node));
        Some(format!("in `{process}`, {condition} {outcome}: {}", values.join(", ")))
    }

    /// Says which conditions on the way to the fault went their way for no known reason.
    pub fn guesses(&self) -> Vec<String> {
        let (mut guessed, mut past_bound): (Vec<String>, Vec<String>) = (Vec::new(), Vec::new());
        let (chosen, branches): (Vec<_>, Vec<_>) =
            self.branches().partition(|at| self.program.site(self.site(at.node)).is_get());
        let chosen = chosen.first().map(|at| {
            format!(
                "the check does not follow the index in {}; to be sure of which member it is, \
                 keep the one that `next` or `iter` has bound",
                self.quote(at.node)
            )
        });
        for at in branches {
            let list =
                match (self.model.tests.get(&at.node), &self.program.site(self.site(at.node)).kind)
                {
                    (Some(Test::PastBound), _) => &mut past_bound,
                    // The value of a send is not known, so each is tried.
                    (_, SiteKind::Communication(_)) => &mut guessed,
                    (Some(Test::Learnt), _) => continue,
                    (_, SiteKind::Test | SiteKind::Pattern) => &mut guessed,
                    _ => continue,
                };
            let quoted = self.quote(at.node);
            if !list.contains(&quoted) && list.len() < SHOWN_GUESSES {
                list.push(quoted);
            }
        }
        let guessed = (!guessed.is_empty()).then(|| {
            format!(
                "the check guessed {}, as it does not follow those values; if they rule this run \
                 out, `select` the decision as a label",
                guessed.join(" and ")
            )
        });
        let past_bound = (!past_bound.is_empty()).then(|| {
            format!(
                "the check guessed {}, as it follows the values of a counter only up to \
                 {COUNTER_BOUND}",
                past_bound.join(" and ")
            )
        });
        guessed.into_iter().chain(past_bound).chain(chosen).collect()
    }
}
