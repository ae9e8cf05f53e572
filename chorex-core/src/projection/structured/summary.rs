//! Summarises a statement for one process: how control can leave it, and whether the process acts
//! before each of those exits.

use std::collections::BTreeMap;

use super::Statement;
use super::projector::Projector;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Exit {
    /// On to the next statement.
    Fall,
    Break(usize),
    Continue(usize),
    Return,
    TailCall(usize),
}

#[derive(Clone, Debug, Default)]
pub(super) struct Summary {
    /// Each exit that can be reached, and whether the process acts on some way to it.
    pub exits: BTreeMap<Exit, bool>,
    /// Whether it acts anywhere, perhaps on no way out.
    pub acts: bool,
    /// Whether it brings variables into scope anywhere.
    pub declares: bool,
    /// Whether another process chooses anywhere.
    pub has_foreign_choice: bool,
    /// The procedures called anywhere.
    pub calls: Vec<usize>,
}

impl Summary {
    fn of(exit: Exit, acts: bool) -> Self {
        Self { exits: BTreeMap::from([(exit, acts)]), acts, ..Self::default() }
    }

    /// Adds the exits of `other`. `acted` says whether the process has acted before `other` starts.
    fn include(&mut self, other: Self, acted: bool) {
        other
            .exits
            .into_iter()
            .for_each(|(exit, acts)| *self.exits.entry(exit).or_default() |= acts || acted);
        self.acts |= other.acts || acted;
        self.declares |= other.declares;
        self.has_foreign_choice |= other.has_foreign_choice;
        self.calls.extend(other.calls);
    }

    pub fn acts_before(&self, exit: Exit) -> bool {
        self.exits.get(&exit) == Some(&true)
    }

    /// Of a loop's body: whether the process acts in a round that another round follows.
    pub fn acts_in_rounds(&self) -> bool {
        self.acts_before(Exit::Fall) || self.acts_before(Exit::Continue(0))
    }
}

impl Projector<'_> {
    pub(super) fn summarise(&self, block: &[Statement]) -> Summary {
        let mut summary = Summary::of(Exit::Fall, false);
        for statement in block {
            let Some(acted) = summary.exits.remove(&Exit::Fall) else { break };
            summary.include(self.summary(statement), acted);
        }
        summary
    }

    pub(super) fn summary(&self, statement: &Statement) -> Summary {
        match statement {
            Statement::Act(place, action) => Summary {
                declares: self.is_me(*place) && action.declares,
                ..Summary::of(Exit::Fall, self.is_me(*place))
            },
            Statement::SendLabel { .. } | Statement::ReceiveLabel { .. } => {
                Summary::of(Exit::Fall, self.written_selection(statement).is_some())
            }
            Statement::Block(body) => self.summarise(body),
            // Each member of the family acts here, if only to find out which one it is.
            Statement::Fork { member, body } => {
                let is_own = self.view.is(self.program, *member) != Some(false);
                let mut summary =
                    Summary { declares: is_own, has_foreign_choice: is_own, ..Summary::default() };
                summary.include(self.summarise(body), is_own);
                summary
            }
            Statement::Choice(choice) => {
                let is_own = self.is_me(choice.at);
                let mut summary =
                    Summary { declares: is_own, has_foreign_choice: !is_own, ..Summary::default() };
                for (branch, (_, body)) in choice.branches.iter().enumerate() {
                    summary.include(
                        self.summarise(body),
                        is_own || self.inserted(choice, branch).next().is_some(),
                    );
                }
                summary
            }
            Statement::Loop { count, body } => {
                let mut summary = self.summarise(body);
                let (acted, inner) = (summary.acts_in_rounds(), std::mem::take(&mut summary.exits));
                let exits = inner.into_iter().filter_map(|(exit, acts)| match exit {
                    Exit::Fall | Exit::Continue(0) => None,
                    Exit::Break(0) => Some((Exit::Fall, acts)),
                    Exit::Break(outer) => Some((Exit::Break(outer - 1), acts)),
                    Exit::Continue(outer) => Some((Exit::Continue(outer - 1), acts)),
                    Exit::Return | Exit::TailCall(_) => Some((exit, acts)),
                });
                let exits: Vec<(Exit, bool)> =
                    exits.chain(count.map(|_| (Exit::Fall, false))).collect();
                // A process that has to stay in a counted loop does its own counting there.
                let counts = count.is_some()
                    && (summary.acts || exits.iter().any(|exit| exit.0 != Exit::Fall));
                exits.into_iter().for_each(|(exit, acts)| {
                    summary.include(Summary::of(exit, acts), acted || counts)
                });
                summary
            }
            Statement::Break(level) => Summary::of(Exit::Break(*level), false),
            Statement::Continue(level) => Summary::of(Exit::Continue(*level), false),
            Statement::Return(results) => {
                Summary::of(Exit::Return, results.iter().any(|result| self.is_me(result.0)))
            }
            Statement::Call { procedure, arguments, is_tail } => {
                let own = self.own(arguments);
                let passes = own.is_some();
                let mut summary = match is_tail {
                    true => Summary::of(Exit::TailCall(*procedure), passes),
                    false => Summary::of(Exit::Fall, passes || self.takes_part[*procedure]),
                };
                summary.declares = own.is_some_and(|action| action.declares);
                summary.acts |= self.takes_part[*procedure];
                summary.calls.push(*procedure);
                summary
            }
        }
    }
}
