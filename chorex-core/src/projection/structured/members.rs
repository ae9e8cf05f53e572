//! Steps at one member of a family.
//!
//! All members run one body. So round the steps of one member, the family's code forks on "am I
//! that member?", and each side is projected as a process of its own would be. What the whole
//! family does inside a fork is written on both sides, so forks are kept small.

use super::{Action, Program, Statement};
use crate::ProcessId;

/// The most ways in which a family's code may be forked at one place.
pub const MAX_VIEWS: usize = 64;

/// One member of a family, as the source names it. Two of them may turn out to be one process.
#[derive(Clone, Debug)]
pub struct Member {
    /// Its family.
    pub family: ProcessId,
    /// The test "am I this member?". `None` in a loop of which each member runs only its own round.
    pub test: Option<Action>,
    /// How many loops a place must be inside for the test to have a meaning there.
    pub loops: usize,
    /// The members that it is known not to be.
    pub apart_from: Vec<ProcessId>,
}

/// What the process that is projected knows about which member it is.
#[derive(Clone, Debug)]
pub(super) struct View {
    pub process: ProcessId,
    /// For each fork around the current statement, its member and whether the process is that.
    pub forks: Vec<(ProcessId, bool)>,
}

impl View {
    /// Whether the process is `place`, or one of the family `place`. `None` if only a test tells.
    pub fn is(&self, program: &Program, place: ProcessId) -> Option<bool> {
        let Some(member) = program.member(place) else { return Some(place == self.process) };
        let is_ruled_out = |fork: &(ProcessId, bool)| fork.1 && member.apart_from.contains(&fork.0);
        if member.family != self.process || self.forks.iter().any(is_ruled_out) {
            return Some(false);
        }
        let known = self.forks.iter().find(|fork| fork.0 == place).map(|fork| fork.1);
        known.or(member.test.is_none().then_some(true))
    }

    pub fn with(&self, member: ProcessId, is_that: bool) -> Self {
        let mut inner = self.clone();
        inner.forks.push((member, is_that));
        inner
    }

    /// The fewest processes that a label can be sent to, so that it gets to this one.
    pub fn address(&self) -> ProcessId {
        self.forks.iter().rfind(|fork| fork.1).map_or(self.process, |fork| fork.0)
    }
}

/// Puts a [`Statement::Fork`] round the steps of each member. The error is a member that would fork
/// its family's code in more than [`MAX_VIEWS`] ways.
pub fn fork_on_members(program: &mut Program) -> Result<(), ProcessId> {
    if program.members.is_empty() {
        return Ok(());
    }
    let (mut main, mut procedures) =
        (std::mem::take(&mut program.main), std::mem::take(&mut program.procedures));
    let mut forker = Forker { program, open: Vec::new(), loops: 0 };
    procedures.iter_mut().chain([&mut main]).try_for_each(|body| forker.block(body))?;
    (program.main, program.procedures) = (main, procedures);
    Ok(())
}

struct Forker<'a> {
    program: &'a Program,
    /// The members whose forks are around the current statement.
    open: Vec<ProcessId>,
    loops: usize,
}

impl Forker<'_> {
    fn block(&mut self, block: &mut Vec<Statement>) -> Result<(), ProcessId> {
        let mut index = 0;
        while index < block.len() {
            if let Some(member) = self.needed_for(&block[index]) {
                // A member's variables last until the end of their block.
                let declares = matches!(&block[index], Statement::Act(_, own) if own.declares);
                let end = if declares { block.len() } else { index + 1 };
                let body = block.drain(index..end).collect();
                block.insert(index, Statement::Fork { member, body });
            }
            self.inside(&mut block[index])?;
            index += 1;
        }
        Ok(())
    }

    fn inside(&mut self, statement: &mut Statement) -> Result<(), ProcessId> {
        match statement {
            Statement::Fork { member, body } => {
                self.open.push(*member);
                let family = self.program.member(*member).map_or(*member, |of| of.family);
                if self.views(&View { process: family, forks: Vec::new() }) > MAX_VIEWS {
                    return Err(*member);
                }
                self.block(body)?;
                self.open.pop();
            }
            Statement::Loop { body, .. } => {
                self.loops += 1;
                self.block(body)?;
                self.loops -= 1;
            }
            Statement::Block(body) => self.block(body)?,
            Statement::Choice(choice) => {
                choice.branches.iter_mut().try_for_each(|(_, body)| self.block(body))?
            }
            Statement::Act(..)
            | Statement::SendLabel { .. }
            | Statement::ReceiveLabel { .. }
            | Statement::Break(_)
            | Statement::Continue(_)
            | Statement::Call { .. }
            | Statement::Return(_) => {}
        }
        Ok(())
    }

    /// In how many ways the open forks split `view` further.
    fn views(&self, view: &View) -> usize {
        match self.open.iter().find(|&&member| view.is(self.program, member).is_none()) {
            Some(&member) => {
                self.views(&view.with(member, true)) + self.views(&view.with(member, false))
            }
            None => 1,
        }
    }

    /// The family of `place`, if that is a member whose fork could start here.
    fn family_to_fork(&self, place: ProcessId) -> Option<ProcessId> {
        let member = self.program.member(place)?;
        (member.test.is_some() && member.loops <= self.loops).then_some(member.family)
    }

    /// A member whose fork has to start at `statement`.
    fn needed_for(&self, statement: &Statement) -> Option<ProcessId> {
        let is_new =
            |place: &ProcessId| self.family_to_fork(*place).is_some() && !self.open.contains(place);
        let actor = match statement {
            Statement::Act(place, _) => return Some(*place).filter(is_new),
            Statement::Choice(choice) => Some(choice.at),
            // The test of a `for` cannot be parted from its loop.
            Statement::Loop { count: None, body } => match body.first() {
                Some(Statement::Choice(choice)) => Some(choice.at),
                _ => None,
            },
            Statement::SendLabel { .. }
            | Statement::ReceiveLabel { .. }
            | Statement::Block(_)
            | Statement::Fork { .. }
            | Statement::Loop { .. }
            | Statement::Break(_)
            | Statement::Continue(_)
            | Statement::Call { .. }
            | Statement::Return(_) => return None,
        };
        // If only some members act in a choice, a fork round it spares the others from being told.
        let mut places = Vec::new();
        statement.places(&mut places);
        let acts_as_a_whole = |family: Option<ProcessId>| {
            places.iter().any(|&place| {
                let own = self.program.member(place).map_or(place, |member| member.family);
                Some(own) == family && self.family_to_fork(place).is_none()
            })
        };
        let mut inner = places.iter().copied().filter(is_new);
        actor
            .filter(is_new)
            .or_else(|| inner.find(|&member| !acts_as_a_whole(self.family_to_fork(member))))
    }
}

impl Statement {
    /// Adds each process or member that acts in this.
    fn places(&self, places: &mut Vec<ProcessId>) {
        match self {
            Self::Act(place, _)
            | Self::SendLabel { from: place, .. }
            | Self::ReceiveLabel { to: place, .. } => places.push(*place),
            Self::Choice(choice) => {
                places.push(choice.at);
                let steps = choice.branches.iter().flat_map(|(_, body)| body);
                steps.for_each(|step| step.places(places));
            }
            Self::Block(body) | Self::Loop { body, .. } | Self::Fork { body, .. } => {
                body.iter().for_each(|step| step.places(places));
            }
            Self::Call { arguments: actions, .. } | Self::Return(actions) => {
                places.extend(actions.iter().map(|action| action.0));
            }
            Self::Break(_) | Self::Continue(_) => {}
        }
    }
}
