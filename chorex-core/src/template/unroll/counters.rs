//! Counted loops: `for` loops over a range whose ends are known.

use super::{State, Unroller};
use crate::Site;
use crate::network::Behaviour;
use crate::template::evaluate::Evaluator;
use crate::template::{Adaptor, CountedRange, Instruction, InstructionId};

/// A longer `for` is modelled as having an unknown length.
pub const MAX_UNROLLED_ROUNDS: i128 = 10_000;

/// After this many silent steps there is a node all the same, so that the limit on nodes bounds
/// the work.
const MAX_SKIPPED_STEPS: usize = 8;

/// Where one counted loop has got to.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(super) enum Counter {
    At {
        value: i128,
        step: i128,
        rounds_left: i128,
    },
    TooLong,
    /// Its range has no value in this model.
    Unknown,
}

impl Counter {
    pub fn value(&self) -> Option<i128> {
        match *self {
            Self::At { value, .. } => Some(value),
            Self::TooLong | Self::Unknown => None,
        }
    }

    pub fn advance(&mut self) {
        if let Self::At { value, step, rounds_left } = self {
            *value = value.wrapping_add(*step);
            *rounds_left -= 1;
        }
    }

    fn start(range: &CountedRange, evaluator: &mut Evaluator<'_>) -> Option<Self> {
        let (mut value, mut step) = (evaluator.number(&range.start)?, 1_i128);
        let end = evaluator.number(&range.end)?.checked_add(range.is_inclusive.into())?;
        let mut rounds = end.checked_sub(value)?.max(0);
        for adaptor in &range.adaptors {
            let mut count = |formula| evaluator.number(formula).filter(|&count| count >= 0);
            let mut skipped = 0;
            match adaptor {
                Adaptor::Rev => {
                    value = value.checked_add(step.checked_mul(rounds - 1)?)?;
                    step = -step;
                }
                Adaptor::StepBy(stride) => {
                    let stride = count(stride).filter(|&stride| stride > 0)?;
                    rounds = rounds.checked_add(stride - 1)? / stride;
                    step = step.checked_mul(stride)?;
                }
                Adaptor::Skip(first) => skipped = count(first)?.min(rounds),
                Adaptor::Take(most) => rounds = rounds.min(count(most)?),
            }
            (value, rounds) = (value.checked_add(step.checked_mul(skipped)?)?, rounds - skipped);
        }
        let is_short = rounds <= MAX_UNROLLED_ROUNDS;
        Some(if is_short { Self::At { value, step, rounds_left: rounds } } else { Self::TooLong })
    }
}

impl Unroller<'_> {
    /// Moves `state` past the steps of counted loops, and the conditionals on their counters. A
    /// node for each would make a loop over a family several times larger than its messages.
    pub(super) fn skip_counting(&mut self, state: State) -> State {
        let (mut at, mut counters) = (state.at, None::<Vec<Counter>>);
        for _ in 0..MAX_SKIPPED_STEPS {
            at = self.skip_silent(at);
            let slot = &self.template.slots[at.index()];
            let is_counting = match &slot.instruction {
                Instruction::Advance(_) | Instruction::Round { .. } => true,
                Instruction::Branch { test, .. } => slot.loop_depth > 0 && test.is_basic(),
                _ => false,
            };
            if !is_counting {
                break;
            }
            let own = &self.contexts[state.context].counters;
            let counters = counters.get_or_insert_with(|| own.clone());
            counters.truncate(slot.loop_depth);
            at = match (&slot.instruction, counters.last_mut()) {
                (&Instruction::Advance(round), Some(counter @ Counter::At { .. })) => {
                    counter.advance();
                    round
                }
                (
                    &Instruction::Round { body, exit, .. },
                    Some(&mut Counter::At { rounds_left, .. }),
                ) => {
                    if rounds_left > 0 {
                        body
                    } else {
                        exit
                    }
                }
                (&Instruction::Branch { ref test, then, otherwise, .. }, _) => {
                    let counters: Vec<_> = counters.iter().map(Counter::value).collect();
                    let mut evaluator = self.evaluator(state, &counters);
                    match evaluator.truth(test).filter(|_| evaluator.trace.assumptions.is_empty()) {
                        Some(true) => then,
                        Some(false) => otherwise,
                        None => break,
                    }
                }
                _ => break,
            };
        }
        let state = state.then(self.skip_silent(at));
        match counters {
            Some(counters) => self.edited(state, |context| context.counters = counters),
            None => state,
        }
    }

    pub(super) fn counter(&mut self, state: State, range: &CountedRange) -> Counter {
        let start = |evaluator: &mut Evaluator<'_>| Counter::start(range, evaluator);
        self.evaluate(state, range.is_basic(), start).0.unwrap_or(Counter::Unknown)
    }

    pub(super) fn round(
        &mut self,
        state: State,
        site: Site,
        [body, exit]: [InstructionId; 2],
    ) -> Behaviour {
        match self.contexts[state.context].counters.last() {
            Some(&Counter::At { rounds_left, .. }) => {
                return self.jump(state.then(if rounds_left > 0 { body } else { exit }));
            }
            Some(Counter::TooLong) => _ = self.model.too_long.insert(site),
            Some(Counter::Unknown) | None => {}
        }
        self.either(self.texts.condition(site), [state.then(body), state.then(exit)])
    }
}
