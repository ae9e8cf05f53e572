//! One fair run of an execution.

use std::collections::VecDeque;

use super::{EvalError, Execution, Step};
use crate::ProcessId;
use crate::check::Mode;

/// How many turns a sender waits for its receiver, while others move, before it uses the queue.
const TURNS_BEFORE_QUEUEING: usize = 16;

impl Execution<'_> {
    /// Runs until no step is possible, giving each step as it is taken.
    ///
    /// A choreography runs as it is written. In a network the processes take turns, and a message
    /// is queued only when its receiver is slow to come for it: otherwise its send and its receive
    /// are one [`Step::Interact`]. `toss` decides each conditional that can go either way, and
    /// each race that has several ready arms.
    pub fn run(
        &mut self,
        mut toss: impl FnMut() -> bool,
    ) -> impl Iterator<Item = Result<Step, EvalError>> {
        let mut round = VecDeque::<ProcessId>::new();
        let mut waited = vec![0; self.cells().count()];
        // How many rounds in a row have begun with no step since.
        let mut idle_rounds = 0;
        std::iter::from_fn(move || {
            loop {
                let Some(process) = round.pop_front() else {
                    idle_rounds += 1;
                    (idle_rounds <= 2).then(|| round.extend(self.turn_order()))?;
                    continue;
                };
                let waited = &mut waited[process.index()];
                *waited += 1;
                let may_queue = idle_rounds == 2 || *waited > TURNS_BEFORE_QUEUEING;
                let outcomes =
                    self.outcomes(process, Mode::Sync).and_then(|direct| match direct.is_empty() {
                        true => self.outcomes(process, self.mode()),
                        false => Ok(direct),
                    });
                let mut outcomes = match outcomes {
                    Ok(outcomes) => outcomes,
                    Err(error) => {
                        (idle_rounds, round) = (2, VecDeque::new());
                        return Some(Err(error));
                    }
                };
                // Each toss halves what is left.
                while outcomes.len() > 1 {
                    let later = outcomes.split_off(outcomes.len() / 2);
                    if !toss() {
                        outcomes = later;
                    }
                }
                let is_due = |step: &Step| {
                    may_queue || self.mode() == Mode::Sync || !matches!(step, Step::Send(_))
                };
                if let Some(outcome) = outcomes.pop().filter(|outcome| is_due(&outcome.step)) {
                    (idle_rounds, *waited) = (0, 0);
                    return Some(Ok(self.apply(outcome)));
                }
            }
        })
    }
}
