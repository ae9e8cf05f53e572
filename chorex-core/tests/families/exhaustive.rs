//! Reads the guarantee off the full state space of a run.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::run::{End, Run, State};

#[derive(Debug, PartialEq, Eq)]
pub enum Finding {
    Safe {
        /// Each send that is made, and each receive that takes it.
        messages: FxHashSet<(End, Option<End>)>,
        states: usize,
        /// Whether more room would have let some send go on, at this size or an earlier one.
        was_held_up: bool,
    },
    Unsafe(&'static str),
    TooLarge,
}

pub fn search(run: &Run, start: State, most_states: usize) -> Finding {
    let mut key = Vec::new();
    start.pack(&mut key);
    let mut ids = FxHashMap::from_iter([(Box::<[u64]>::from(&key[..]), 0)]);
    let mut states = vec![start];
    // For each state, what can be achieved from it without events, and what leads to it that way.
    let (mut possible, mut parents) = (Vec::<u64>::new(), vec![Vec::new()]);
    let (mut moves, mut messages) = (Vec::new(), FxHashSet::default());
    while let Some(state) = states.get(possible.len()) {
        if states.len() > most_states {
            return Finding::TooLarge;
        } else if run.has_failed(state) {
            possible.push(u64::MAX);
            continue;
        } else if let Err(fault) = run.moves(state, &mut moves) {
            return Finding::Unsafe(fault);
        }
        let mut achieved = 0;
        for step in moves.drain(..) {
            if let Some(message) = step.message {
                messages.insert(message);
            }
            step.to.pack(&mut key);
            let target = ids.get(&key[..]).copied().unwrap_or_else(|| {
                ids.insert(key[..].into(), states.len());
                states.push(step.to);
                parents.push(Vec::new());
                states.len() - 1
            });
            if !step.is_event {
                achieved |= step.achieves;
                parents[target].push(possible.len());
            }
        }
        possible.push(achieved);
    }
    let mut pending: Vec<usize> = (0..states.len()).collect();
    while let Some(state) = pending.pop() {
        for &parent in &parents[state] {
            if possible[state] & !possible[parent] != 0 {
                possible[parent] |= possible[state];
                pending.push(parent);
            }
        }
    }
    match states.iter().zip(possible).all(|(state, possible)| run.is_fine(state, possible)) {
        true => {
            Finding::Safe { messages, states: states.len(), was_held_up: run.was_held_up.get() }
        }
        false => Finding::Unsafe("a process or a message waits for ever"),
    }
}
