//! The instructions that test, write and pass on followed values.
//!
//! A test of a followed value that is not known yet goes both ways, and each way remembers its
//! answer. After `if wanted`, one state has `wanted` true and the other has it false, so a second
//! `if wanted` is decided in both.

use super::{Context, State, Unroller};
use crate::network::Behaviour;
use crate::template::memory::{Knowledge, Memory, is_among};
use crate::template::{
    Cell, Formula, Index, Instruction, InstructionId, Location, Part, Question, Test, Type, Value,
    VariableId,
};
use crate::{NodeId, Site};

/// A longer array is not followed.
const MAX_ELEMENTS: i128 = 256;

pub(super) fn whole(variable: VariableId) -> Cell {
    Cell { variable, index: Index::Whole }
}

impl Unroller<'_> {
    /// The state again, with each answer to `question`: yes first.
    fn answers(&mut self, state: State, question: Question) -> [State; 2] {
        let domain = &self.template.variable(question.cell.variable).domain;
        [true, false].map(|answer| {
            self.edited(state, |context| context.memory.learn(question, answer, domain))
        })
    }

    fn note_question(&mut self, node: NodeId, question: Question) {
        let is_expression = !self.template.variable(question.cell.variable).sources.is_empty();
        self.model.tests.insert(node, if is_expression { Test::Remembered } else { Test::Learnt });
    }

    /// A conditional at `node` that answers `question`, and then tries the same instruction again.
    pub(super) fn ask(&mut self, state: State, node: NodeId, question: Question) -> Behaviour {
        self.note_question(node, question);
        let answers = self.answers(state, question);
        self.either(&self.texts.question(question), answers)
    }

    pub(super) fn branch(
        &mut self,
        state: State,
        node: NodeId,
        site: Site,
        test: &Formula,
        [then, otherwise]: [InstructionId; 2],
    ) -> Behaviour {
        let decide = |this: &mut Self, state| {
            this.evaluate(state, test.is_basic(), |evaluator| evaluator.truth(test))
        };
        let (outcome, trace) = decide(self, state);
        if let Some(outcome) = outcome {
            if !trace.readings.is_empty() {
                self.model.tests.insert(node, Test::Decided { outcome, readings: trace.readings });
            }
            return self.jump(state.then(if outcome { then } else { otherwise }));
        }
        let mut sides = [state; 2];
        if let Some(question) = trace.question {
            // If the answer is the outcome, reports can speak of the user's own condition.
            let [yes, no] = self.answers(state, question);
            sides = match (decide(self, yes).0, decide(self, no).0) {
                (Some(true), Some(false)) => [yes, no],
                (Some(false), Some(true)) => [no, yes],
                _ => return self.ask(state, node, question),
            };
            self.note_question(node, question);
        }
        if trace.saw_too_large {
            self.model.tests.insert(node, Test::PastBound);
        }
        self.either(self.texts.condition(site), [sides[0].then(then), sides[1].then(otherwise)])
    }

    /// What is known of a value that is stored, passed or sent. An error is a question to ask
    /// first, so that the copy and the original will agree.
    pub(super) fn knowledge(
        &mut self,
        state: State,
        formula: &Formula,
    ) -> Result<Option<Knowledge>, Question> {
        let mut source = None;
        let (value, trace) = self.evaluate(state, false, |evaluator| {
            if let Part::Read(location) = formula.part() {
                source = evaluator.cell(location);
            }
            match formula.ty() {
                Type::Bool => evaluator.truth(formula).map(|truth| Value::Number(truth.into())),
                Type::Integer(_) | Type::Other => evaluator.value(formula),
            }
        });
        let is_computed = !formula.is_fixed() && source.is_none();
        match (value, trace.question.or_else(|| self.next_possibility(state, source?))) {
            (Some(Value::Number(number)), _)
                if is_computed && number.saturating_abs() > self.followed.bound =>
            {
                Ok(Some(Knowledge::TooLarge))
            }
            (Some(value), _) => Ok(Some(Knowledge::Is(value))),
            (None, Some(question)) => Err(question),
            (None, None) => Ok(trace.saw_too_large.then_some(Knowledge::TooLarge)),
        }
    }

    /// Whether `cell` holds the first of its possible values that has not been ruled out.
    fn next_possibility(&self, state: State, cell: Cell) -> Option<Question> {
        let variable = self.template.variable(cell.variable);
        let excluded = match self.contexts[state.context].memory.get(cell) {
            Some(Knowledge::IsNot(excluded)) => &excluded[..],
            _ => &[],
        };
        if variable.ty == Type::Bool {
            return Some(Question { cell, value: Value::Number(1), is_truth: true });
        }
        let value = *variable.domain.iter().find(|&&value| !is_among(value, excluded))?;
        Some(Question { cell, value, is_truth: false })
    }

    /// The state in which `variable` has been given a new value as a whole.
    pub(super) fn written(
        &mut self,
        state: State,
        variable: VariableId,
        knowledge: Option<Knowledge>,
    ) -> State {
        let (followed, spoilt) = (self.followed, self.followed.spoilt_by(variable));
        if spoilt == 0 {
            return state;
        }
        self.edited(state, |context| {
            context.memory.retain(|cell| followed.bit(cell.variable) & spoilt == 0);
            context.memory.set(whole(variable), knowledge);
        })
    }

    pub(super) fn assign(
        &mut self,
        state: State,
        node: NodeId,
        location: &Location,
        value: &Formula,
        next: InstructionId,
    ) -> Behaviour {
        let (followed, variable) = (self.followed, location.variable);
        let is_read = followed.bit(variable) & followed.live_at(next) != 0;
        let knowledge = match is_read.then(|| self.knowledge(state, value)).transpose() {
            Ok(knowledge) => knowledge.flatten(),
            Err(question) => return self.ask(state, node, question),
        };
        let after = match self.evaluate(state, false, |evaluator| evaluator.cell(location)).0 {
            Some(element @ Cell { index: Index::At(_), .. }) => {
                let spoilt = followed.spoilt_by(variable) & !followed.bit(variable);
                self.edited(state, |context| {
                    context.memory.retain(|cell| followed.bit(cell.variable) & spoilt == 0);
                    context.memory.set(element, knowledge);
                })
            }
            // With an unknown index, any element may have changed.
            _ => self.written(state, variable, knowledge.filter(|_| location.indices.is_empty())),
        };
        self.jump(after.then(next))
    }

    pub(super) fn fill_array(
        &mut self,
        state: State,
        variable: VariableId,
        length: &Formula,
        value: &Formula,
    ) -> Behaviour {
        let length = self.evaluate(state, false, |evaluator| evaluator.number(length)).0;
        let value = self.knowledge(state, value).ok().flatten();
        let mut after = self.written(state, variable, None);
        if let Some(length @ 0..=MAX_ELEMENTS) = length {
            after = self.edited(after, |context| {
                let cell = |index| Cell { variable, index };
                context.memory.set(cell(Index::Length), Some(Knowledge::Is(Value::Number(length))));
                for index in 0..length as u128 {
                    context.memory.set(cell(Index::At(index)), value.clone());
                }
            });
        }
        self.jump(after)
    }

    pub(super) fn call(
        &mut self,
        state: State,
        node: NodeId,
        procedure: usize,
        arguments: &[Formula],
        is_tail: bool,
    ) -> Behaviour {
        let (callee, followed) = (&self.template.procedures[procedure], self.followed);
        let mut memory = Memory::default();
        for (&parameter, argument) in callee.parameters.iter().zip(arguments) {
            if followed.bit(parameter) & followed.live_at(callee.entry) != 0 {
                match self.knowledge(state, argument) {
                    Ok(knowledge) => memory.set(whole(parameter), knowledge),
                    Err(question) => return self.ask(state, node, question),
                }
            }
        }
        let caller = match is_tail {
            true => self.contexts[state.context].caller,
            false => Some((state.at, state.context)),
        };
        let acquaintance = self.contexts[state.context].acquaintance;
        let context = self.context(Context { counters: Vec::new(), caller, memory, acquaintance });
        self.jump(State { at: callee.entry, context, ..state })
    }

    pub(super) fn return_from(&mut self, state: State, result: Option<VariableId>) -> Behaviour {
        let Context { caller, memory, .. } = &self.contexts[state.context];
        let Some((call, context)) = *caller else { return Behaviour::Stop };
        let Instruction::Call { into, next, .. } = *self.template.get(call) else {
            unreachable!("only a call is recorded as a caller")
        };
        let knowledge = result.and_then(|result| memory.get(whole(result)).cloned());
        let after = self.written(State { at: next, context, ..state }, into, knowledge);
        let after = self.back_from(state, after);
        self.jump(after)
    }
}
