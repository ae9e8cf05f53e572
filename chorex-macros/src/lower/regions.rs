//! Finds out what a stretch of code does, while it is lowered.
//!
//! Most of a process is *local* code, which neither communicates nor jumps out of itself. The check
//! passes over it, unless it writes a variable that is followed.

use std::collections::HashSet;

use chorex_core::template::{Instruction, InstructionId};

use super::Lowerer;
use super::program::Hole;

/// What an operand does that its neighbours could notice.
#[derive(Clone, Copy)]
pub struct Effects {
    /// It communicates, returns, never ends or jumps out.
    acts: bool,
    /// It surely fails the run.
    fails: bool,
}

impl Effects {
    /// Whether it matters which of two operands runs first.
    pub fn clashes_with(self, other: Self) -> bool {
        self.acts && (other.acts || other.fails) || self.fails && other.acts
    }
}

impl Lowerer<'_> {
    /// Runs `lower`, and tells whether that code communicates, returns, never ends or jumps out.
    pub(super) fn has_effect(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let (effects, depth) = (self.body.effects, self.body.targets.len());
        let earlier_jump = std::mem::replace(&mut self.body.outermost_jump, usize::MAX);
        lower(self);
        let matters = self.body.effects > effects || self.body.outermost_jump < depth;
        self.body.outermost_jump = self.body.outermost_jump.min(earlier_jump);
        matters
    }

    pub(super) fn order_matters(&mut self, lower: impl FnOnce(&mut Self)) -> Effects {
        let entry = self.body.cursor;
        let acts = self.has_effect(lower);
        Effects { acts, fails: !acts && !self.leads_to_cursor(entry) }
    }

    /// As [`Self::has_effect`], and marks code with no effect as local.
    pub(super) fn unless_local(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let (entry, inside) = (self.body.cursor, self.blank());
        let (first_hole, first_write) = (self.program.holes.len(), self.body.writes.len());
        let first_failure_test = self.program.template.fails_on.len();
        let first_own = self.program.template.variables.len();
        self.emit(Instruction::Goto(inside), inside);
        let matters = self.has_effect(lower);
        if matters {
            return true;
        }
        let mut writes = self.body.writes.split_off(first_write);
        writes.retain(|variable| variable.index() < first_own);
        writes.sort_unstable();
        writes.dedup();
        self.body.writes.extend(&writes);
        let after = self.blank();
        self.emit(Instruction::Goto(after), after);
        let fails_on = self.program.template.fails_on[first_failure_test..].to_vec();
        self.program.template.set(entry, Instruction::Local { writes, fails_on, inside, after });
        for hole in &mut self.program.holes[first_hole..] {
            if let Hole::Decided { expected, .. } = hole {
                *expected = None;
            }
        }
        false
    }

    /// As [`Self::unless_local`], but a conditional whose branches all panic stays a failure.
    pub(super) fn branching(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let mut fails = false;
        let matters = self.unless_local(|this| {
            fails = this.order_matters(|this| this.noting_failures(lower)).fails
        });
        if fails {
            self.leave(Instruction::Fail);
        }
        matters
    }

    /// Runs `lower` for a conditional. If a branch of it fails the run, notes what it tests.
    pub(super) fn noting_failures(&mut self, lower: impl FnOnce(&mut Self)) {
        let (failures, first_test) = (self.body.failures, self.body.tested.len());
        lower(self);
        if self.body.failures > failures {
            self.program.template.fails_on.extend(self.body.tested.drain(first_test..));
        }
    }

    /// Whether control may get from `start` to the cursor.
    fn leads_to_cursor(&self, start: InstructionId) -> bool {
        let (mut pending, mut seen) = (vec![start], HashSet::new());
        while let Some(at) = pending.pop() {
            match self.program.template.get(at) {
                _ if at == self.body.cursor => return true,
                _ if !seen.insert(at) => {}
                Instruction::Local { after, .. } => pending.push(*after),
                instruction => pending.extend(instruction.successors()),
            }
        }
        false
    }
}
