//! Multicoms: interactions that must all be sent before any of them can be received.
//!
//! The paper's algorithm collects a set of actions, and so takes two equal sends for one. Here a
//! send is known by its place in its process, and is matched with the receive that really takes it.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use crate::ProcessId;
use crate::check::automaton::{Action, LinkId, Message, PositionId};
use crate::check::machine::Machine;
use crate::graph::Components;

/// How many sends to look through for one multicom.
const MOST_SENDS: usize = 8192;

/// One interaction of a multicom.
#[derive(Clone, Copy)]
pub(crate) struct Exchange {
    pub link: LinkId,
    pub send: PositionId,
    pub receive: PositionId,
}

/// A send that its process reaches without receiving anything.
struct Send {
    exchange: Exchange,
    message: Message,
    /// The send before it in the same process.
    after_send: Option<usize>,
    /// `None` while no receive is known to take it.
    reception: Option<Reception>,
}

#[derive(Clone, Copy)]
struct Reception {
    /// What the receiver takes just before.
    after_receive: Option<usize>,
    /// The last send that the receiver must get past first.
    behind_send: Option<usize>,
}

#[derive(Default)]
struct Search {
    sends: Vec<Send>,
    /// For each process that has been looked at, where its sends end, and the last of them.
    ends: FxHashMap<ProcessId, (PositionId, Option<usize>)>,
    unmatched: FxHashMap<LinkId, VecDeque<usize>>,
    /// Processes whose receives have yet to be matched.
    pending: Vec<ProcessId>,
}

/// The first multicom in normal form on the way to delivering the send of `sender`, in an order
/// that agrees with every process. There is none if it needs more than `bound` messages on a link.
pub(crate) fn find(machine: &Machine, sender: ProcessId, bound: usize) -> Option<Vec<Exchange>> {
    let mut search = Search::default();
    search.list_sends(machine, sender)?;
    while let Some(receiver) = search.pending.pop() {
        search.match_receives(machine, receiver)?;
    }
    let sends = &search.sends;
    let needs = |send: usize, index: usize| {
        let Send { after_send, reception, .. } = sends[send];
        [after_send, reception?.after_receive, reception?.behind_send]
            .into_iter()
            .flatten()
            .nth(index)
    };
    // The components up to that of the first send are all that it needs. The first of them needs
    // nothing else, and no part of it can do without the rest.
    let components = Components::new(sends.len(), &needs);
    let mut needed = (0..=components.of[0]).flat_map(|component| components.members(component));
    if needed.any(|&send| sends[send].reception.is_none()) {
        return None;
    }
    let mut members = components.members(0).to_vec();
    members.sort_unstable_by_key(|&send| {
        machine.automaton.links[sends[send].exchange.link.index()].from
    });
    let mut counts = FxHashMap::<LinkId, usize>::default();
    for &send in &members {
        *counts.entry(sends[send].exchange.link).or_default() += 1;
    }
    if counts.iter().any(|(&link, &count)| count > bound || machine.in_flight(link) > 0) {
        return None;
    }
    in_order(sends, &members)
}

/// Sorts `members` so that each process both sends and receives from left to right.
fn in_order(sends: &[Send], members: &[usize]) -> Option<Vec<Exchange>> {
    let place: FxHashMap<usize, usize> = members.iter().copied().zip(0..).collect();
    let order = Components::new(members.len(), &|member, index| {
        let send = &sends[members[member]];
        let earlier = [send.after_send, send.reception?.after_receive];
        earlier.into_iter().flatten().nth(index).map(|send| place[&send])
    });
    let sorted = (0..order.count()).map(|rank| sends[members[order.members(rank)[0]]].exchange);
    (order.count() == members.len()).then(|| sorted.collect())
}

impl Search {
    fn list_sends(&mut self, machine: &Machine, process: ProcessId) -> Option<()> {
        if self.ends.contains_key(&process) {
            return Some(());
        }
        let (mut at, mut last) = (machine.position(process), None);
        while let Action::Send { link, message, next } = *machine.automaton.action(at) {
            if self.sends.len() == MOST_SENDS || machine.in_flight(link) > 0 {
                return None;
            }
            let exchange = Exchange { link, send: at, receive: at };
            self.unmatched.entry(link).or_default().push_back(self.sends.len());
            let after_send = last.replace(self.sends.len());
            self.sends.push(Send { exchange, message, after_send, reception: None });
            at = next;
        }
        self.ends.insert(process, (at, last));
        self.pending.push(process);
        Some(())
    }

    /// Follows the receives of `process` for as long as leading sends feed them.
    fn match_receives(&mut self, machine: &Machine, process: ProcessId) -> Option<()> {
        let automaton = machine.automaton;
        let (mut at, behind_send) = self.ends[&process];
        let mut send = behind_send;
        while let Some(own) = send {
            send = self.sends[own].after_send;
            let receiver = automaton.links[self.sends[own].exchange.link.index()].to;
            self.list_sends(machine, receiver)?;
        }
        let mut last = None;
        while let action @ &(Action::Receive { link, .. } | Action::Offer { link, .. }) =
            automaton.action(at)
            && machine.in_flight(link) == 0
            && self.list_sends(machine, automaton.links[link.index()].from).is_some()
            && let Some(send) = self.unmatched.get_mut(&link).and_then(VecDeque::pop_front)
            && let Some(next) = action.after(self.sends[send].message, true)
        {
            self.sends[send].exchange.receive = at;
            self.sends[send].reception =
                Some(Reception { after_receive: last.replace(send), behind_send });
            at = next;
        }
        Some(())
    }
}
