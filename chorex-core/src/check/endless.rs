//! Sets aside a loop that nothing leaves, for both the check and extraction.
//!
//! The processes that act in such a loop never again talk to the others: if one did, it would wait
//! for a process that does not move, and the loop would not come round. So they are *retired*, and
//! the search goes on with the rest. That way no process is ignored for ever, and the states of
//! independent loops are added up, not multiplied.

use rustc_hash::FxHashSet;

use super::automaton::LinkId;
use super::machine::{Machine, Move, Transition};
use crate::ProcessId;

/// What happens in an endless loop. The caller notes every step of it.
#[derive(Default)]
pub(crate) struct LoopActivity {
    actors: FxHashSet<ProcessId>,
    /// The sender and receiver of each link whose queue the loop uses.
    queues: FxHashSet<(ProcessId, ProcessId)>,
}

/// The processes of an endless loop.
pub(crate) struct Retirement {
    /// In order.
    pub active: Vec<ProcessId>,
    /// The links into them that hold a message which the loop never receives. Each is a fault.
    pub unread: Vec<LinkId>,
}

impl LoopActivity {
    pub fn note_actor(&mut self, process: ProcessId) {
        self.actors.insert(process);
    }

    /// Notes a send into a queue. The loop comes back to the same state, so it also reads there.
    pub fn note_queued(&mut self, from: ProcessId, to: ProcessId) {
        self.queues.insert((from, to));
    }

    /// `machine` must be in a state of the loop.
    pub fn finish(self, machine: &mut Machine) -> Retirement {
        let mut active: Vec<ProcessId> = self.actors.into_iter().collect();
        active.sort_unstable();
        let mut unread = Vec::new();
        for process in &active {
            let incoming = &machine.automaton.incoming[process.index()];
            machine.spend(1 + incoming.len());
            unread.extend(incoming.iter().filter(|&&link| {
                let ends = machine.links[link.index()];
                machine.in_flight(link) > 0 && !self.queues.contains(&(ends.from, ends.to))
            }));
        }
        Retirement { active, unread }
    }
}

impl Retirement {
    /// What leads from a state of the loop to the state in which the other processes go on.
    pub fn transitions(&self) -> impl Iterator<Item = Transition> + '_ {
        self.active.iter().map(|&process| Move::Retire(process).into())
    }
}
