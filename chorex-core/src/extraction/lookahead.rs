//! What lies ahead of each position: loops, choices, and the peers that it may still talk to.
//!
//! Extraction uses this to see when the processes have fallen into groups that never talk to each
//! other again. It joins such groups with `||`, and so does not interleave their steps.

use crate::ProcessId;
use crate::check::automaton::{Automaton, LinkId, PositionId};
use crate::check::machine::{Machine, Status};
use crate::graph::{Components, UnionFind, ones};

/// The most memory for sets of peers, in words. Past it, only endless loops are split off.
const MOST_WORDS: usize = 1 << 22;

pub(crate) struct Lookahead {
    /// Of the graph of positions. All positions of a component have the same things ahead.
    components: Components,
    /// For each component, whether a conditional or a loop lies ahead.
    has_choice_or_loop: Vec<bool>,
    /// For each component, where its set of peers starts in `words`.
    peers: Vec<usize>,
    /// Bit sets of processes, one after another. The first is empty.
    words: Vec<u64>,
    /// The words in one set, or 0 if peers are not tracked.
    width: usize,
}

impl Lookahead {
    pub fn new(automaton: &Automaton) -> Self {
        let positions = automaton.positions.as_slice();
        let action = |position: usize| &positions[position].action;
        let successor = |at, index| action(at).successor(index).map(PositionId::index);
        let components = Components::new(automaton.positions.len(), &successor);
        let mut width = automaton.entries.len().div_ceil(64);
        let (mut has_choice_or_loop, mut peers) = (Vec::<bool>::new(), Vec::<usize>::new());
        let mut words = vec![0; width];
        for component in 0..components.count() {
            let mut is_branching = components.is_cyclic[component];
            // Most positions have the peers of their successor, and share its set.
            let (mut set, own) = (0, words.len());
            let copy = |words: &mut Vec<u64>, set: &mut usize| {
                if *set != own {
                    words.extend_from_within(*set..*set + width);
                    *set = own;
                }
            };
            for &position in components.members(component) {
                let action = action(position);
                is_branching |= !action.branches().is_empty();
                let mut index = 0;
                while let Some(next) = successor(position, index) {
                    index += 1;
                    let Some(&theirs) = peers.get(components.of[next]) else { continue };
                    is_branching |= has_choice_or_loop[components.of[next]];
                    if set == 0 {
                        set = theirs;
                    } else if set != theirs
                        && (0..width).any(|i| words[theirs + i] & !words[set + i] != 0)
                    {
                        copy(&mut words, &mut set);
                        (0..width).for_each(|i| words[set + i] |= words[theirs + i]);
                    }
                }
                for peer in automaton.peers(action) {
                    let (word, bit) = (peer.index() / 64, 1 << (peer.index() % 64));
                    if width > 0 && words[set + word] & bit == 0 {
                        copy(&mut words, &mut set);
                        words[set + word] |= bit;
                    }
                }
            }
            has_choice_or_loop.push(is_branching);
            peers.push(set);
            if words.len() > MOST_WORDS {
                width = 0;
            }
        }
        Self { components, has_choice_or_loop, peers, words, width }
    }

    /// Whether a process can come back to `position`.
    pub fn recurs(&self, position: PositionId) -> bool {
        self.components.is_cyclic[self.components.of[position.index()]]
    }

    fn peers(&self, position: PositionId) -> &[u64] {
        let start = self.peers[self.components.of[position.index()]];
        &self.words[start..start + self.width]
    }

    /// Whether the step that took processes from the positions in `left` may have cut the network
    /// in two. That needs two unfinished processes that have each lost a peer or been lost as one.
    pub fn may_have_parted(&self, machine: &Machine, left: &[(ProcessId, PositionId)]) -> bool {
        let mut first = None;
        let mut is_second = |process: ProcessId| {
            machine.status(process) != Status::Out && *first.get_or_insert(process) != process
        };
        left.iter().any(|&(process, position)| {
            let (before, after) = (self.peers(position), self.peers(machine.position(process)));
            if std::ptr::eq(before, after) || before == after {
                return false;
            }
            let lost: Vec<u64> = before.iter().zip(after).map(|(had, has)| had & !has).collect();
            is_second(process) || ones(&lost).any(|peer| is_second(ProcessId::new(peer)))
        })
    }

    /// The groups that never talk to each other again, if at least two have loops or choices.
    /// All processes that have neither make one group, the last.
    pub fn groups(&self, machine: &mut Machine) -> Option<Vec<Vec<ProcessId>>> {
        if self.width == 0 {
            return None;
        }
        let count = machine.automaton.entries.len();
        let live: Vec<bool> = (0..count)
            .map(|process| machine.status(ProcessId::new(process)) != Status::Out)
            .collect();
        let is_live = |process: usize| live[process];
        let (mut sets, mut work) = (UnionFind::new(count), 4 * count);
        for process in (0..count).filter(|&process| is_live(process)) {
            for peer in ones(self.peers(machine.position(ProcessId::new(process)))) {
                work += 1;
                if is_live(peer) {
                    sets.join(process, peer);
                }
            }
        }
        machine.spend(work + count * self.width / 2);
        let position = |process: usize| machine.position(ProcessId::new(process));
        let mut group_of = vec![None; count];
        let mut groups = Vec::new();
        for process in 0..count {
            if self.has_choice_or_loop[self.components.of[position(process).index()]] {
                group_of[sets.root(process)].get_or_insert_with(|| {
                    groups.push(Vec::new());
                    groups.len() - 1
                });
            }
        }
        if groups.len() < 2 {
            return None;
        }
        let mut rest = Vec::new();
        for process in 0..count {
            let is_unread = |&link: &LinkId| machine.in_flight(link) > 0;
            if let Some(group) = group_of[sets.root(process)] {
                groups[group].push(ProcessId::new(process));
            } else if is_live(process) || machine.automaton.incoming[process].iter().any(is_unread)
            {
                rest.push(ProcessId::new(process));
            }
        }
        groups.extend((!rest.is_empty()).then_some(rest));
        Some(groups)
    }
}
