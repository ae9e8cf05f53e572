//! The selections that projection inserts, and one process's half of any selection.

use rustc_hash::FxHashMap;

use super::local::{Code, Step};
use super::members::View;
use super::{Choice, Hopeless, Insertion, Program};
use crate::{ProcessId, Symbol};

#[derive(Clone, Default)]
pub(super) struct Insertions {
    pub all: Vec<Insertion>,
    pub hopeless: Option<Hopeless>,
    /// Indices into `all`, for each branch of each choice.
    at: FxHashMap<(usize, usize), Vec<usize>>,
    /// For each name, the tests that have used it. Equal tests share labels, so that two equal
    /// branches of an outer choice stay equal.
    users: FxHashMap<String, Vec<(Symbol, usize)>>,
}

impl Insertions {
    /// A copy in which nothing has gone wrong yet.
    pub fn for_trial(&self) -> Self {
        Self { hopeless: None, ..self.clone() }
    }

    /// Those at the start of a branch, in order.
    pub fn in_branch(
        &self,
        choice: &Choice,
        branch: usize,
    ) -> impl DoubleEndedIterator<Item = Selection<'_>> {
        self.at.get(&(choice.test.id, branch)).into_iter().flatten().map(|&index| {
            let Insertion { from, to, ref label, .. } = self.all[index];
            Selection { from, to, label, ends: Ends::Both }
        })
    }

    /// Tells whether the selection is new.
    pub fn add(&mut self, choice: &Choice, branch: usize, from: ProcessId, to: ProcessId) -> bool {
        let here = self.at.entry((choice.test.id, branch)).or_default();
        if here.iter().any(|&known| (self.all[known].from, self.all[known].to) == (from, to)) {
            return false;
        }
        let (name, user) = (&choice.branches[branch].0, (choice.test.key, branch));
        let users = self.users.entry(name.clone()).or_default();
        if !users.contains(&user) {
            users.push(user);
        }
        let label = match users.iter().position(|known| *known == user) {
            Some(0) | None => name.clone(),
            Some(earlier) => format!("{name}_{}", earlier + 1),
        };
        // The chooser speaks first: another process can only pass on what it has been told.
        here.insert(if from == choice.at { 0 } else { here.len() }, self.all.len());
        self.all.push(Insertion { choice: choice.test.id, branch, from, to, label });
        true
    }
}

/// Which ends of a selection a statement stands for.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ends {
    Sending,
    Receiving,
    Both,
}

pub(super) struct Selection<'a> {
    pub from: ProcessId,
    pub to: ProcessId,
    pub label: &'a str,
    pub ends: Ends,
}

impl Selection<'_> {
    /// What the process of `view` does for it.
    pub fn step(&self, program: &Program, view: &View) -> Option<Step> {
        let Self { from, to, label, ends } = *self;
        let fork = |member: ProcessId| {
            let sides =
                [true, false].map(|is_that| self.step(program, &view.with(member, is_that)));
            let test = program.member(member)?.test.filter(|_| sides != [None, None])?;
            Some(Step::Choose { test, branches: sides.map(Code::from_iter).into() })
        };
        match (view.is(program, from), view.is(program, to)) {
            (None, _) => fork(from),
            (_, None) => fork(to),
            // A member need not tell itself. One that tells its family tells the others.
            (Some(true), Some(true)) if to != view.process => None,
            (Some(true), _) => {
                (ends != Ends::Receiving).then(|| Step::Select { to, label: label.to_owned() })
            }
            (_, Some(true)) => (ends != Ends::Sending)
                .then(|| Step::Offer { from, arms: vec![(label.to_owned(), Code::new())] }),
            _ => None,
        }
    }
}
