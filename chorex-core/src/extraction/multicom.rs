//! Multicoms: interactions that must all be sent before any of them can be received.
//!
//! In `p { q!<a>; q? } | q { p!<b>; p? }` neither message can be delivered before the other is
//! sent, so the two are one step: `(p.a->q, q.b->p)`.
//!
//! The search lists the sends that each process makes before its next receive, and matches each
//! with the receive that takes it. A send *needs* the sends that must happen before it can be
//! received. A multicom is a set of sends that all need each other, and need nothing else.
//!
//! The paper's algorithm collects a set of actions, and so takes two equal sends for one. Here
//! sends are told apart by their order in their process.

use std::collections::VecDeque;

use crate::ProcessId;
use crate::check::automaton::{Action, Automaton, LinkId, MessageKind, PositionId};
use crate::check::machine::Machine;
use crate::graph::Components;

/// How many sends the searches may list: at the start, for each position of the automaton, and
/// for each search. See [`MulticomFinder::credit`].
const STARTING_CREDIT: usize = 1 << 18;
const CREDIT_PER_POSITION: usize = 2;
const CREDIT_PER_SEARCH: usize = 4;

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
    message: MessageKind,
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

/// The sends that a process makes before it does anything else.
#[derive(Clone, Copy)]
struct LeadingSends {
    /// Where the process is after them.
    end: PositionId,
    last: Option<usize>,
}

/// Finds multicoms in the states of one automaton. Its arrays are reused between searches.
pub(crate) struct MulticomFinder {
    /// The most messages that a link may hold.
    bound: usize,
    /// How many more sends may be listed. Those that become part of a multicom are given back, so
    /// one of any size is found, and searches that are in vain cannot take quadratic time. Without
    /// credit, messages are written with `~>` and `<~`, which is longer but just as right.
    credit: usize,
    /// How many sends have been listed in all.
    pub listed: usize,
    sends: Vec<Send>,
    /// For each process that this search has listed the sends of.
    leading: Box<[Option<LeadingSends>]>,
    /// Those processes.
    visited: Vec<ProcessId>,
    /// For each link, its sends that have no receive yet.
    unmatched: Box<[VecDeque<usize>]>,
    /// Processes whose receives have yet to be matched.
    pending: Vec<ProcessId>,
}

/// Sorts `members` so that each process both sends and receives from left to right.
fn in_order(sends: &[Send], members: &[usize]) -> Option<Vec<Exchange>> {
    let mut member_of = vec![0; sends.len()];
    members.iter().enumerate().for_each(|(member, &send)| member_of[send] = member);
    let order = Components::new(members.len(), &|member, index| {
        let send = &sends[members[member]];
        nth_present(&[send.after_send, send.reception?.after_receive], index)
            .map(|send| member_of[send])
    });
    let sorted = (0..order.count()).map(|rank| sends[members[order.members(rank)[0]]].exchange);
    (order.count() == members.len()).then(|| sorted.collect())
}

/// The item at `index` among those that are there.
fn nth_present(mut items: &[Option<usize>], mut index: usize) -> Option<usize> {
    while let [first, rest @ ..] = items {
        match first {
            Some(_) if index == 0 => return *first,
            Some(_) => index -= 1,
            None => {}
        }
        items = rest;
    }
    None
}

impl MulticomFinder {
    pub fn new(automaton: &Automaton, bound: usize) -> Self {
        Self {
            bound,
            credit: STARTING_CREDIT + CREDIT_PER_POSITION * automaton.positions.len(),
            listed: 0,
            sends: Vec::new(),
            leading: vec![None; automaton.entries.len()].into(),
            visited: Vec::new(),
            unmatched: vec![VecDeque::new(); automaton.links.len()].into(),
            pending: Vec::new(),
        }
    }

    /// The first multicom on the way to delivering the send of `sender`. It cannot be split, and
    /// is in an order that agrees with every process. There is none if it would overfill a link.
    pub fn find(&mut self, machine: &Machine, sender: ProcessId) -> Option<Vec<Exchange>> {
        self.credit += CREDIT_PER_SEARCH;
        let found = self.search(machine, sender);
        self.credit -= self.sends.len() - found.as_ref().map_or(0, Vec::len);
        self.listed += self.sends.len();
        while let Some(send) = self.sends.pop() {
            self.unmatched[send.exchange.link.index()].clear();
        }
        while let Some(process) = self.visited.pop() {
            self.leading[process.index()] = None;
        }
        self.pending.clear();
        found
    }

    fn search(&mut self, machine: &Machine, sender: ProcessId) -> Option<Vec<Exchange>> {
        self.list_sends(machine, sender)?;
        while let Some(receiver) = self.pending.pop() {
            self.match_receives(machine, receiver)?;
        }
        let sends = self.sends.as_slice();
        let needs = |send: usize, index: usize| {
            let Send { after_send, reception, .. } = sends[send];
            let Reception { after_receive, behind_send } = reception?;
            nth_present(&[after_send, after_receive, behind_send], index)
        };
        // Send 0 is that of `sender`, and it needs the components up to its own. Component 0 needs
        // no other, so it is the multicom that can happen first.
        let components = Components::new(sends.len(), &needs);
        let mut needed = (0..=components.of[0]).flat_map(|component| components.members(component));
        if needed.any(|&send| sends[send].reception.is_none()) {
            return None;
        }
        let mut members = components.members(0).to_vec();
        let mut links: Vec<usize> =
            members.iter().map(|&send| sends[send].exchange.link.index()).collect();
        if links.len() > self.bound {
            links.sort_unstable();
            if links.chunk_by(PartialEq::eq).any(|same| same.len() > self.bound) {
                return None;
            }
        }
        let ends = machine.automaton.links.as_slice();
        members.sort_unstable_by_key(|&send| ends[sends[send].exchange.link.index()].from.0);
        in_order(sends, &members)
    }

    /// Lists the leading sends of `process`, unless that is done. Fails if one is behind a message
    /// in flight, if they never end, or if the credit runs out.
    fn list_sends(&mut self, machine: &Machine, process: ProcessId) -> Option<()> {
        if self.leading[process.index()].is_some() {
            return Some(());
        }
        let (mut at, mut last) = (machine.position(process), None);
        // Brent's test for a cycle: compare with the position at the last power of two.
        let (mut landmark, mut count) = (at, 0usize);
        while let Some((link, message, next)) = machine.automaton.action(at).as_send() {
            if self.sends.len() == self.credit || machine.in_flight(link) > 0 || next == landmark {
                return None;
            }
            let exchange = Exchange { link, send: at, receive: at };
            self.unmatched[link.index()].push_back(self.sends.len());
            let after_send = last.replace(self.sends.len());
            self.sends.push(Send { exchange, message, after_send, reception: None });
            (at, count) = (next, count + 1);
            if count.is_power_of_two() {
                landmark = at;
            }
        }
        self.leading[process.index()] = Some(LeadingSends { end: at, last });
        self.visited.push(process);
        self.pending.push(process);
        Some(())
    }

    /// Matches the receives that follow the leading sends of `process`, for as long as each takes a
    /// leading send of another process.
    fn match_receives(&mut self, machine: &Machine, process: ProcessId) -> Option<()> {
        let automaton = machine.automaton;
        let LeadingSends { end: mut at, last: behind_send } = self.leading[process.index()]?;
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
            && let Some(send) = self.unmatched[link.index()].pop_front()
            && let Some(next) = action.after(self.sends[send].message, 0)
        {
            self.sends[send].exchange.receive = at;
            self.sends[send].reception =
                Some(Reception { after_receive: last.replace(send), behind_send });
            at = next;
        }
        Some(())
    }
}
