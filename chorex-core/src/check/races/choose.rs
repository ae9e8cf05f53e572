//! Picks the moves to explore in a state: those of a set of processes that waits on no other.
//!
//! Nothing outside such a set can add a move to it or take one away. So every run can be reordered
//! to start with one of its moves, and the other moves can be left for later.

use super::losses;
use super::moves::{Deed, Mismatch, Move, Moves};
use super::state::State;
use crate::ProcessId;
use crate::check::automaton::LinkId;
use crate::graph::Tarjan;

/// What is explored from one state.
#[derive(Default)]
pub(super) struct Choice {
    pub members: Vec<ProcessId>,
    pub moves: Vec<Move>,
    /// The links that the choice relies on being full.
    pub full: Vec<LinkId>,
}

impl Choice {
    fn clear(&mut self) {
        self.members.clear();
        self.moves.clear();
        self.full.clear();
    }
}

/// Less is better: whether a choice pins links, the longest queue that it adds to, and its moves.
type Cost = (bool, usize, usize);

pub(super) struct Chooser<'a> {
    pub moves: Moves<'a>,
    pub choice: Choice,
    cost: Option<Cost>,
    candidate: Choice,
    /// The components of the graph of waits, and the path of the walk through it.
    tarjan: Tarjan,
    path: Vec<(usize, usize)>,
    /// The component of each process, named by one of its members.
    component: Box<[usize]>,
    /// Whether the process is in a set that has a choice, or waits on such a set.
    is_live: Box<[bool]>,
    is_member: Box<[bool]>,
}

impl<'a> Chooser<'a> {
    pub fn new(moves: Moves<'a>) -> Self {
        let processes = moves.of.len();
        Self {
            moves,
            choice: Choice::default(),
            cost: None,
            candidate: Choice::default(),
            tarjan: Tarjan::default(),
            path: Vec::new(),
            component: vec![0; processes].into(),
            is_live: vec![false; processes].into(),
            is_member: vec![false; processes].into(),
        }
    }

    /// Sets [`Self::choice`] for `state`.
    pub fn choose(&mut self, state: &State) -> Result<(), Mismatch> {
        self.choose_set(state)?;
        if let Some(failures) = self.moves.failures {
            losses::add(failures, &self.moves, state, &mut self.choice);
            self.moves.work +=
                self.choice.members.len() + failures.work() * self.choice.moves.len();
        }
        Ok(())
    }

    fn choose_set(&mut self, state: &State) -> Result<(), Mismatch> {
        self.moves.clear();
        self.choice.clear();
        let (processes, mut index) = (self.component.len(), 0);
        while index < processes {
            let process = ProcessId(index as u32);
            self.moves.look_at(state, process)?;
            let own = &self.moves.of[index];
            if own.is_sure
                && own.moves.end == own.moves.start + 1
                && own.waits.end == own.waits.start
            {
                let only = self.moves.moves.as_slice()[own.moves.start];
                if !matches!(only.deed, Deed::Put(_)) {
                    self.choice.members.push(process);
                    self.choice.moves.push(only);
                    return Ok(());
                }
            }
            index += 1;
        }
        self.cost = None;
        self.visit_components(state);
        if self.cost.is_none() {
            // Only events are left.
            self.candidate.clear();
            self.candidate.members.extend((0..processes).map(ProcessId::new));
            self.offer_members(state);
        }
        Ok(())
    }

    /// Considers each component of the graph of waits, after those that it waits on.
    fn visit_components(&mut self, state: &State) {
        let processes = self.component.len();
        let mut tarjan = std::mem::take(&mut self.tarjan);
        tarjan.reset(processes);
        self.moves.work += 3 * processes + 2 * self.moves.waits.len();
        for root in 0..processes {
            if !tarjan.has_entered(root) {
                tarjan.enter(root);
                self.path.push((root, self.moves.of[root].waits.start));
            }
            while let [.., (process, wait)] = self.path.as_mut_slice() {
                let process = *process;
                if *wait == self.moves.of[process].waits.end {
                    self.path.pop();
                    if let Some(component) = tarjan.leave(process) {
                        self.consider(state, component.members);
                    }
                    continue;
                }
                let peer = self.moves.waits.as_slice()[*wait].index();
                if tarjan.has_entered(peer) {
                    *wait += 1;
                    tarjan.edge(process, peer);
                } else {
                    tarjan.enter(peer);
                    self.path.push((peer, self.moves.of[peer].waits.start));
                }
            }
        }
        self.tarjan = tarjan;
    }

    fn consider(&mut self, state: &State, members: &[usize]) {
        for &member in members {
            (self.component[member], self.is_live[member]) = (members[0], false);
        }
        let (mut waits_on_live, mut is_sure, mut put_off) = (false, false, None);
        for &member in members {
            let own = &self.moves.of[member];
            let mut wait = own.waits.start;
            while wait < own.waits.end {
                waits_on_live |= self.is_live[self.moves.waits.as_slice()[wait].index()];
                wait += 1;
            }
            is_sure |= own.is_sure;
            if members.len() > 1
                && let Some(link) = own.put_off
            {
                let rank = (state.in_flight(link), link);
                put_off = Some(put_off.map_or(rank, |best| rank.min(best)));
            }
        }
        if waits_on_live {
            // The set below is smaller, and moves first.
        } else if let Some((_, link)) = put_off {
            self.offer_send(state, link);
        } else if is_sure {
            self.offer_closure(state, members[0]);
        } else {
            return;
        }
        for &member in members {
            self.is_live[member] = true;
        }
    }

    /// Offers the plain send on `link`, whose receiver cannot come for it first.
    fn offer_send(&mut self, state: &State, link: LinkId) {
        let sender = self.moves.links[link.index()].from;
        self.candidate.clear();
        self.candidate.members.push(sender);
        for &send in self.moves.offered(state, link) {
            self.candidate.moves.push(self.moves.send(sender, send, Deed::Put(link)));
        }
        self.keep_if_cheaper(state);
    }

    /// Offers every move of `start` and of all that it waits on, directly or not.
    fn offer_closure(&mut self, state: &State, start: usize) {
        self.candidate.clear();
        self.candidate.members.push(ProcessId::new(start));
        self.is_member[start] = true;
        let mut done = 0;
        while done < self.candidate.members.len() {
            let own = &self.moves.of[self.candidate.members.as_slice()[done].index()];
            let mut wait = own.waits.start;
            self.moves.work += 2 + own.waits.end - wait;
            while wait < own.waits.end {
                let peer = self.moves.waits.as_slice()[wait];
                if !self.is_member[peer.index()] {
                    self.is_member[peer.index()] = true;
                    self.candidate.members.push(peer);
                }
                wait += 1;
            }
            done += 1;
        }
        self.offer_members(state);
    }

    fn offer_members(&mut self, state: &State) {
        for member in &self.candidate.members {
            self.is_member[member.index()] = false;
            let own = &self.moves.of[member.index()];
            if own.moves.start < own.moves.end {
                self.candidate.moves.extend_from_slice(&self.moves.moves[own.moves.clone()]);
            }
            let mut index = own.full.start;
            while index < own.full.end {
                // Off a cycle, a full link is never read again, which is a fault at any capacity.
                let link = self.moves.full.as_slice()[index];
                let receiver = self.moves.links[link.index()].to;
                if self.component[receiver.index()] == self.component[member.index()] {
                    self.candidate.full.push(link);
                }
                index += 1;
            }
        }
        self.keep_if_cheaper(state);
    }

    fn keep_if_cheaper(&mut self, state: &State) {
        let mut crowding = 0;
        for each in &self.candidate.moves {
            if let Deed::Put(link) = each.deed {
                crowding = state.in_flight(link).max(crowding);
            }
        }
        let cost = (!self.candidate.full.is_empty(), crowding, self.candidate.moves.len());
        self.moves.work += 4 + self.candidate.members.len() + self.candidate.moves.len() / 2;
        if self.cost.is_none_or(|best| cost < best) {
            self.cost = Some(cost);
            std::mem::swap(&mut self.choice, &mut self.candidate);
        }
    }
}
