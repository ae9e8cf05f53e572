//! Fairness: the paper's ∘/• marks, and its test of a valid SEG.
//!
//! A loop is fair if it gives a turn to every process that can act. To build one, each process is
//! marked • when it acts, and only unmarked (∘) ones may be chosen. When none of those can act,
//! the round is over and the marks are cleared.

use std::mem::replace;

use super::seg::Seg;
use crate::ProcessId;
use crate::check::machine::{Machine, Move};
use crate::choreography::TermId;
use crate::graph::Components;

/// How many terms [`Seg::is_fair`] may visit: this many, and some more for each term.
const WORK: usize = 1 << 19;
const WORK_PER_TERM: usize = 16;

/// The processes marked •, which have acted in this round, in order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub(crate) struct Marks(Vec<ProcessId>);

impl Marks {
    /// Clears the marks if every process that can act has had its turn.
    pub fn or_next_round(self, machine: &mut Machine) -> Self {
        if self.0.is_empty() || self.first_unserved(machine).is_some() {
            self
        } else {
            Self::default()
        }
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn contains(&self, process: ProcessId) -> bool {
        self.0.binary_search(&process).is_ok()
    }

    pub fn with(&self, processes: impl Iterator<Item = ProcessId>) -> Self {
        let mut marked = self.0.clone();
        for process in processes {
            if let Err(index) = marked.binary_search(&process) {
                marked.insert(index, process);
            }
        }
        Self(marked)
    }

    /// Whether a process marked ∘ acts in `action`.
    pub fn is_unserved(&self, machine: &Machine, action: Move) -> bool {
        !machine.actors(action).into_iter().all(|process| self.contains(process))
    }

    /// The first move of a process marked ∘. With none, the round is over.
    pub fn first_unserved(&self, machine: &mut Machine) -> Option<Move> {
        machine.moves().into_iter().find(|&action| self.is_unserved(machine, action))
    }
}

impl Seg<'_> {
    /// Whether no loop can go all the way round without a move that is possible in it. If that
    /// takes too long to find out, the answer is no.
    ///
    /// A move stays possible until it is made. So it is enough to test the moves of the first state
    /// of each loop, then remove that state, and do the same for the loops that remain.
    pub(super) fn is_fair(&mut self) -> bool {
        if !self.has_loop_with_choice {
            return true;
        }
        let terms = self.choreography.terms();
        let mut work = 0;
        let mut visited_for = vec![(usize::MAX, ProcessId::new(0)); terms.len()];
        let mut member_of = vec![0; terms.len()];
        let mut regions = vec![(0..terms.len()).collect::<Vec<usize>>()];
        while let Some(region) = regions.pop() {
            (0..region.len()).for_each(|member| member_of[region[member]] = member);
            let as_member = |term: TermId| {
                let member = member_of[term.index()];
                if region.get(member) == Some(&term.index()) { member } else { usize::MAX }
            };
            let components = Components::new(region.len(), &|member, index| {
                terms[region[member]].successor(index).map(as_member)
            });
            for component in (0..components.count()).filter(|&each| components.is_cyclic[each]) {
                let mut members: Vec<usize> =
                    components.members(component).iter().map(|&member| region[member]).collect();
                members.sort_unstable();
                work += members.len();
                if work > WORK + WORK_PER_TERM * terms.len() {
                    return false;
                }
                // A loop without a choice is endless, and all its processes act in every round.
                if members.iter().all(|&term| terms[term].successor(1).is_none()) {
                    continue;
                }
                let head = members[0];
                // A process with no part in an endless loop is written beside it, with `||`.
                let endless = self.endless_loop_of.get(&TermId::new(head));
                let active = endless.map(|&each| &self.endless_loops[each].active);
                self.machine.restore(self.states[head].expect("a term on a cycle is a step"));
                for action in self.machine.moves() {
                    let [_, owner] = self.machine.actors(action);
                    work += 1;
                    if work > WORK + WORK_PER_TERM * terms.len() {
                        return false;
                    }
                    if active.is_some_and(|active| active.binary_search(&owner).is_err()) {
                        continue;
                    }
                    let mut pending = vec![head];
                    while let Some(term) = pending.pop() {
                        work += 1;
                        let mut acts = false;
                        terms[term].for_each_actor(|process| acts |= process == owner);
                        let mut index = 0;
                        while !acts
                            && let Some(next) = terms[term].successor(index).map(TermId::index)
                        {
                            index += 1;
                            if next == head || work > WORK + WORK_PER_TERM * terms.len() {
                                return false;
                            }
                            let is_new =
                                replace(&mut visited_for[next], (head, owner)) != (head, owner);
                            if is_new
                                && components.of.get(as_member(TermId::new(next)))
                                    == Some(&component)
                            {
                                pending.push(next);
                            }
                        }
                    }
                }
                members.remove(0);
                regions.push(members);
            }
        }
        true
    }
}
