//! What lies ahead of each position: loops, choices, and the peers that it may still talk to.

use crate::ProcessId;
use crate::check::automaton::{Action, Automaton, LinkId, PositionId};
use crate::check::machine::{Machine, Status};
use crate::graph::Components;
use crate::graph::ones;

/// Peers are tracked in this many words at most. Past that, groups are only found by retiring.
const MOST_WORDS: usize = 1 << 22;

pub(crate) struct Futures {
    components: Components,
    /// For each component, whether a conditional or a loop lies ahead.
    is_winding: Vec<bool>,
    /// For each component, where its set of peers starts in `words`.
    peers: Vec<usize>,
    words: Vec<u64>,
    /// The words in one set, or 0 if peers are not tracked.
    width: usize,
}

impl Futures {
    pub fn new(automaton: &Automaton) -> Self {
        let action = |position: usize| &automaton.positions[position].action;
        let components =
            Components::new(automaton.positions.len(), &|at, index| successor(action(at), index));
        let mut width = automaton.entries.len().div_ceil(64);
        let (mut is_winding, mut peers) = (Vec::<bool>::new(), Vec::<usize>::new());
        let mut words = vec![0; width];
        for component in 0..components.count() {
            let mut winds = components.is_cyclic[component];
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
                winds |= matches!(action, Action::If { .. } | Action::Compare { .. });
                let mut index = 0;
                while let Some(next) = successor(action, index) {
                    index += 1;
                    let Some(&theirs) = peers.get(components.of[next]) else { continue };
                    winds |= is_winding[components.of[next]];
                    if set == 0 {
                        set = theirs;
                    } else if set != theirs
                        && (0..width).any(|i| words[theirs + i] & !words[set + i] != 0)
                    {
                        copy(&mut words, &mut set);
                        (0..width).for_each(|i| words[set + i] |= words[theirs + i]);
                    }
                }
                if width > 0
                    && let Some(peer) = peer(automaton, action).map(ProcessId::index)
                    && words[set + peer / 64] & (1 << (peer % 64)) == 0
                {
                    copy(&mut words, &mut set);
                    words[set + peer / 64] |= 1 << (peer % 64);
                }
            }
            is_winding.push(winds);
            peers.push(set);
            if words.len() > MOST_WORDS {
                width = 0;
            }
        }
        Self { components, is_winding, peers, words, width }
    }

    /// Whether a process can come back to `position`.
    pub fn recurs(&self, position: PositionId) -> bool {
        self.components.is_cyclic[self.components.of[position.index()]]
    }

    fn peers(&self, position: PositionId) -> &[u64] {
        let start = self.peers[self.components.of[position.index()]];
        &self.words[start..start + self.width]
    }

    /// Whether the processes that have just left these positions may have cut the network in two.
    /// For that, two that have not finished must each have lost a connection.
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
    pub fn groups(&self, machine: &Machine) -> Option<Vec<Vec<ProcessId>>> {
        if self.width == 0 {
            return None;
        }
        let count = machine.automaton.entries.len();
        let is_live = |process: usize| machine.status(ProcessId::new(process)) != Status::Out;
        let position = |process: usize| machine.position(ProcessId::new(process));
        let mut parents: Vec<usize> = (0..count).collect();
        for process in (0..count).filter(|&process| is_live(process)) {
            for peer in ones(self.peers(position(process))).filter(|&peer| is_live(peer)) {
                let roots = [process, peer].map(|member| root(&mut parents, member));
                parents[roots[0].max(roots[1])] = roots[0].min(roots[1]);
            }
        }
        let mut group_of = vec![None; count];
        let mut groups = Vec::new();
        for process in 0..count {
            if self.is_winding[self.components.of[position(process).index()]] {
                group_of[root(&mut parents, process)].get_or_insert_with(|| {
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
            if let Some(group) = group_of[root(&mut parents, process)] {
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

fn root(parents: &mut [usize], mut member: usize) -> usize {
    while parents[member] != member {
        parents[member] = parents[parents[member]];
        member = parents[member];
    }
    member
}

fn peer(automaton: &Automaton, action: &Action) -> Option<ProcessId> {
    match *action {
        Action::Send { link, .. } => Some(automaton.links[link.index()].to),
        _ => action.incoming().map(|link| automaton.links[link.index()].from),
    }
}

fn successor(action: &Action, index: usize) -> Option<usize> {
    match (action, index) {
        (Action::Offer { arms, .. }, _) => arms.get(index).map(|arm| arm.1.index()),
        (Action::Send { next, .. } | Action::Receive { next, .. }, 0)
        | (Action::If { then: next, .. } | Action::Compare { then: next, .. }, 0)
        | (Action::If { otherwise: next, .. } | Action::Compare { otherwise: next, .. }, 1) => {
            Some(next.index())
        }
        _ => None,
    }
}
