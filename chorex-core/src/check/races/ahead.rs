//! Which links a process may still use, from each of its positions.

use super::state::State;
use super::steps::Step;
use crate::ProcessId;
use crate::check::automaton::{Automaton, LinkId, PositionId};
use crate::graph::Components;

/// One end of a link: its process, and the link's number among those of that process.
type LinkEnd = (ProcessId, usize);

pub(super) struct Ahead {
    senders: Box<[LinkEnd]>,
    receivers: Box<[LinkEnd]>,
    /// The component of each position, in the graph of its process.
    component: Box<[usize]>,
    /// For each component, a bit for each link that it or a later one sends or waits on.
    named: Box<[Vec<u64>]>,
}

impl Ahead {
    pub fn new(automaton: &Automaton, steps: &[Step]) -> Self {
        let mut counts = vec![0; automaton.entries.len()];
        let mut number = |process: ProcessId| {
            counts[process.index()] += 1;
            (process, counts[process.index()] - 1)
        };
        let senders: Box<[_]> = automaton.links.iter().map(|ends| number(ends.from)).collect();
        let receivers: Box<[_]> = automaton.links.iter().map(|ends| number(ends.to)).collect();
        let successor = |position: usize, index: usize| {
            Some(automaton.action(PositionId::new(position)).successor(index)?.index())
        };
        let components = Components::new(steps.len(), &successor);
        let mut named: Vec<Vec<u64>> = Vec::with_capacity(components.count());
        for component in 0..components.count() {
            let mut words = Vec::new();
            let mut add = |index: usize, word: u64| {
                words.resize(words.len().max(index + 1), 0);
                words[index] |= word;
            };
            for &position in components.members(component) {
                for (link, sends) in steps[position].links() {
                    let (_, bit) = if sends { &senders } else { &receivers }[link.index()];
                    add(bit / 64, 1 << (bit % 64));
                }
                // Its own component is not in `named` yet, and all that it leads to are.
                let later = (0..).map_while(|index| successor(position, index));
                for theirs in later.filter_map(|next| named.get(components.of[next])) {
                    theirs.iter().enumerate().for_each(|(index, &word)| add(index, word));
                }
            }
            named.push(words);
        }
        Self { senders, receivers, component: components.of.into(), named: named.into() }
    }

    /// Whether the sender of `link` may send on it again.
    pub fn may_write(&self, state: &State, link: LinkId) -> bool {
        self.is_named(state, self.senders[link.index()])
    }

    /// Whether the receiver of `link` may wait on it again, for a message or for its end.
    pub fn may_read(&self, state: &State, link: LinkId) -> bool {
        self.is_named(state, self.receivers[link.index()])
    }

    fn is_named(&self, state: &State, (process, bit): LinkEnd) -> bool {
        let words = self.named[self.component[state.position(process).index()]].as_slice();
        bit / 64 < words.len() && words[bit / 64] & 1 << (bit % 64) != 0
    }
}
