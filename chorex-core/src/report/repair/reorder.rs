//! Makes a network safe under `sync` by moving receives ahead of sends.
//!
//! This is for a network that is safe with buffering. Its faults are cycles in which some process
//! sends to one that is busy with something else. That one's receive is moved up to where it
//! stands, the network is checked again, and so on until it is accepted.
//!
//! Unlike a small edit, a move changes one process and not its whole family. A ring in which every
//! member sends first needs just that: one member must receive first.

use rustc_hash::FxHashSet;

use super::Repairer;
use crate::check::{Fault, FaultKind, Mode, Point, Verdict};
use crate::network::{Behaviour, Network};
use crate::report::wording::Wording;
use crate::{NodeId, ProcessId, Site};

/// The share of the budget for this search.
const WORK: usize = 3_000_000;
/// How many moves the advice spells out.
const MOVES_SHOWN: usize = 6;

/// In `process`, the receive from `sender` at one site goes before the communication at another.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Hoist {
    process: ProcessId,
    sender: ProcessId,
    receive: Site,
    before: Site,
    /// The peer at `before`, which tells the steps of one operation on a family apart.
    before_peer: Option<ProcessId>,
}

/// A straight run of communications, and the receives after it that are to go first.
struct Stretch {
    passed: Vec<NodeId>,
    /// Receives from one sender that are copies of one piece of source, or else one offer.
    moved: Vec<NodeId>,
}

impl Repairer<'_> {
    pub(super) fn reorder(&mut self) -> Option<String> {
        if self.wording.options.mode != Mode::Sync {
            return None;
        }
        let share = self.trials.share(WORK);
        let (mut network, mut faults) = (self.wording.network.clone(), self.faults.to_vec());
        let (mut made, mut advice) = (FxHashSet::default(), Vec::new());
        while self.trials.allows(share) {
            let mut edited = network.clone();
            let wording = Wording { network: &network, ..*self.wording };
            let (past_jumps, known) = (network.past_jumps(), advice.len());
            let mut changed = FxHashSet::default();
            for fault in &faults {
                let Some((hoist, stretch)) = wording.hoist_for(fault, &past_jumps) else {
                    continue;
                };
                if changed.insert(hoist.process) && made.insert(hoist) {
                    advice.push(wording.hoist_advice(hoist, &stretch));
                    wording.hoist_everywhere(hoist, &past_jumps, &mut edited);
                }
            }
            if advice.len() == known {
                return None;
            }
            match self.trials.check(&edited, self.wording.options)?.verdict {
                Verdict::Accepted => return Some(summary(advice)),
                Verdict::Rejected(next) => (network, faults) = (edited, next),
                Verdict::Undecided(_) => return None,
            }
        }
        None
    }
}

fn summary(mut moves: Vec<String>) -> String {
    let more = moves.split_off(moves.len().min(MOVES_SHOWN)).len();
    let rest = match more {
        0 => String::new(),
        _ => format!(",\nand go on likewise where the next errors point: {more} more moves do it"),
    };
    moves.join(",\nand ") + &rest
}

impl Wording<'_> {
    /// A move that lets one send of the cycle meet its receive. The last process that can make such
    /// a move does, so that in a family the lower index always sends first.
    fn hoist_for(&self, fault: &Fault, past_jumps: &[Option<NodeId>]) -> Option<(Hoist, Stretch)> {
        if fault.kind != FaultKind::Cycle {
            return None;
        }
        let next_on_cycle = fault.culprits.iter().cycle().skip(1);
        let mut waits: Vec<(&Point, &Point)> = fault.culprits.iter().zip(next_on_cycle).collect();
        waits.retain(|(sender, _)| self.behaviour(sender.node).is_outgoing());
        waits.sort_by_key(|(_, receiver)| std::cmp::Reverse(receiver.process));
        waits.into_iter().find_map(|(sender, receiver)| {
            let stretch = self.stretch(receiver.node, sender.process, past_jumps)?;
            let hoist = Hoist {
                process: receiver.process,
                sender: sender.process,
                receive: self.site(stretch.moved[0]),
                before: self.site(receiver.node),
                before_peer: self.behaviour(receiver.node).peer(),
            };
            Some((hoist, stretch))
        })
    }

    /// The communications from `start` up to the first receive from `sender`, if that receive may
    /// go before them.
    fn stretch(
        &self,
        start: NodeId,
        sender: ProcessId,
        past_jumps: &[Option<NodeId>],
    ) -> Option<Stretch> {
        let next = |node| past_jumps[self.behaviour(node).only_next()?.index()];
        let is_from_sender = |node| {
            matches!(*self.behaviour(node),
                Behaviour::Receive { from, .. } | Behaviour::Offer { from, .. } if from == sender)
        };
        let (mut passed, mut at, mut seen) = (Vec::new(), start, FxHashSet::default());
        while !is_from_sender(at) {
            seen.insert(at).then(|| passed.push(at))?;
            at = next(at)?;
        }
        let site = self.site(at);
        let may_pass = |&node: &NodeId| {
            self.dialect.has_variables() && self.behaviour(node).is_outgoing()
                || self.site(node) == site
                || self.source.may_swap(self.site(node), site)
        };
        let is_editable = |node| self.source.is_editable(self.site(node));
        if passed.is_empty() || !is_editable(start) || !is_editable(at) {
            return None;
        }
        let copies = std::iter::successors(Some(at), |&node| next(node)).take_while(|&node| {
            self.site(node) == site && is_from_sender(node) && seen.insert(node)
        });
        passed.iter().all(may_pass).then(|| Stretch { moved: copies.collect(), passed })
    }

    /// Makes the move in `edited`, at each copy of its source in the process.
    fn hoist_everywhere(&self, hoist: Hoist, past_jumps: &[Option<NodeId>], edited: &mut Network) {
        let mut seen = FxHashSet::default();
        let mut pending = vec![self.network.process(hoist.process).entry];
        while let Some(node) = pending.pop() {
            if !seen.insert(node) {
                continue;
            }
            let mut last = node;
            if self.site(node) == hoist.before
                && self.behaviour(node).peer() == hoist.before_peer
                && let Some(stretch) = self.stretch(node, hoist.sender, past_jumps)
                && self.site(stretch.moved[0]) == hoist.receive
            {
                last = stretch.moved[stretch.moved.len() - 1];
                let mut swapped = self.behaviour(last).clone();
                swapped.redirect(|next| self.copy_run(&stretch.passed, next, edited));
                let swapped = edited.add_node(swapped, hoist.receive);
                let next =
                    self.copy_run(&stretch.moved[..stretch.moved.len() - 1], swapped, edited);
                edited.node_mut(node).behaviour = Behaviour::Jump { name: None, next };
            }
            pending.extend(self.behaviour(last).successors());
        }
    }

    /// Adds a copy of the straight run `nodes` to `edited`, which goes on at `next`.
    fn copy_run(&self, nodes: &[NodeId], next: NodeId, edited: &mut Network) -> NodeId {
        nodes.iter().rev().fold(next, |next, &node| {
            let mut behaviour = self.behaviour(node).clone();
            behaviour.redirect(|_| next);
            let copy = edited.add_node(behaviour, self.site(node));
            edited.node_mut(copy).is_midway = self.network.node(node).is_midway;
            copy
        })
    }

    fn hoist_advice(&self, hoist: Hoist, stretch: &Stretch) -> String {
        let (receive, first) = (stretch.moved[0], stretch.passed[0]);
        // One piece of source may talk to several members of a family, so the member is named.
        let step = |node: NodeId| {
            let behaviour = self.behaviour(node);
            if behaviour.peers().iter().all(|&peer| self.source.family(peer).is_none()) {
                return self.operation(node);
            }
            let direction = if behaviour.is_outgoing() { "to" } else { "from" };
            format!("{} {direction} {}", self.operation(node), self.peer(node))
        };
        let only = if self.source.family(hoist.process).is_some() { " only" } else { "" };
        let who = format!("in {}{only}", self.name(hoist.process));
        if let Behaviour::Offer { .. } = self.behaviour(receive) {
            let count = match stretch.passed.len() {
                1 => "",
                _ => " and the communications after it",
            };
            let (first, offer) = (step(first), step(receive));
            return format!("{who}, move {first}{count} to the start of each arm of {offer}");
        }
        let rounds = match stretch.moved.len() {
            1 => String::new(),
            count => format!("all {count} rounds of "),
        };
        format!("{who}, move {rounds}{} before {}", step(receive), step(first))
    }
}
