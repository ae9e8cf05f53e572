//! Finds who is at fault in a standstill: a state in which nothing can move.
//!
//! Each waiting process waits for one other, so the waits form chains. What a chain ends in decides
//! the fault. If `a` waits for `b`, and `b` for `c`, which has finished, then `b` is the culprit
//! and `a` is stuck behind it. If `c` waits for `a` instead, all three are culprits of a cycle.

use super::automaton::{Action, LinkId, MessageKind};
use super::fault::FaultKind;
use super::machine::{Machine, Status};
use crate::ProcessId;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Culprit {
    /// This process, where it stands.
    Process(ProcessId),
    /// The sender of the next message on this link, where it sent that message.
    Message(LinkId),
}

/// A fault as one state shows it. `replay` adds the nodes and the run, and makes it a `Fault`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Blame {
    pub kind: FaultKind,
    pub culprits: Vec<Culprit>,
    /// The processes that are stuck only because the culprits are.
    pub behind: Vec<ProcessId>,
}

impl Blame {
    pub fn unread(link: LinkId) -> Self {
        Self::new(FaultKind::NeverReceived, vec![Culprit::Message(link)])
    }

    fn new(kind: FaultKind, culprits: Vec<Culprit>) -> Self {
        Self { kind, culprits, behind: Vec::new() }
    }
}

/// What becomes of a process in a standstill.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Outlook {
    Unknown,
    /// On the chain of waits that is being followed.
    Pending,
    Finished,
    /// Not at fault, but never communicates again: it is endless, or a service left waiting.
    Silent,
    /// Ended by a failure, its own or that of a process that it waits for.
    Aborted,
    /// A culprit of the fault with this index, or stuck behind one.
    Stuck(usize),
}

impl Machine<'_> {
    /// The faults of a state with no move. There are none if the network has ended well.
    pub fn blames(&mut self) -> Vec<Blame> {
        self.spend(2 * self.automaton.entries.len() + self.links.len() / 2);
        let processes = || (0..self.automaton.entries.len()).map(ProcessId::new);
        let mut blames = Vec::new();
        let mut outlooks: Vec<Outlook> =
            processes().map(|process| self.own_outlook(process, &mut blames)).collect();
        if !self.index.all_out() {
            processes().for_each(|process| self.follow_waits(process, &mut outlooks, &mut blames));
        }
        for (index, ends) in self.automaton.links.iter().enumerate() {
            let link = LinkId::new(index);
            let never_receives =
                matches!(outlooks[ends.to.index()], Outlook::Finished | Outlook::Silent);
            if never_receives
                && self.in_flight(link) > 0
                && self.status(ends.from) != Status::Sends(link)
            {
                blames.push(Blame::unread(link));
            }
        }
        blames
    }

    fn own_outlook(&self, process: ProcessId, blames: &mut Vec<Blame>) -> Outlook {
        let (on_label, on_value) = match self.action(process) {
            Action::Stop => return Outlook::Finished,
            Action::Endless => return Outlook::Silent,
            Action::Fail => return Outlook::Aborted,
            Action::Send { .. } | Action::Choose { .. } => return Outlook::Unknown,
            Action::Offer { .. } => (FaultKind::LabelNotOffered, FaultKind::ValueMeetsOffer),
            Action::Receive { .. } | Action::Compare { .. } => {
                (FaultKind::LabelMeetsReceive, FaultKind::WrongType)
            }
        };
        let Status::Refuses(link) = self.status(process) else { return Outlook::Unknown };
        let is_label = matches!(self.next_message(link), Some(MessageKind::Label(_)));
        let kind = if is_label { on_label } else { on_value };
        blames.push(Blame::new(kind, vec![Culprit::Message(link), Culprit::Process(process)]));
        Outlook::Stuck(blames.len() - 1)
    }

    /// Settles the outlook of `start` and of everyone that it waits for.
    fn follow_waits(&self, start: ProcessId, outlooks: &mut [Outlook], blames: &mut Vec<Blame>) {
        let (mut chain, mut at) = (Vec::new(), start);
        while outlooks[at.index()] == Outlook::Unknown {
            outlooks[at.index()] = Outlook::Pending;
            chain.push(at);
            at = self.waits_for(at).expect("at a standstill, whoever is not out is waiting");
        }
        if let Some(first) = chain.iter().position(|&member| member == at) {
            let cycle = chain.split_off(first);
            cycle.iter().for_each(|member| outlooks[member.index()] = Outlook::Stuck(blames.len()));
            blames.push(self.cycle_blame(cycle));
        }
        let mut outlook = outlooks[at.index()];
        while let Some(process) = chain.pop() {
            outlook = self.outlook_behind(process, outlook, blames);
            outlooks[process.index()] = outlook;
        }
    }

    /// The outlook of `process`, given that of the one that it waits for.
    fn outlook_behind(
        &self,
        process: ProcessId,
        peer: Outlook,
        blames: &mut Vec<Blame>,
    ) -> Outlook {
        let blame = match (peer, self.status(process)) {
            (Outlook::Aborted, _) => return peer,
            (Outlook::Stuck(blame), _) => {
                blames[blame].behind.push(process);
                return peer;
            }
            (_, Status::Sends(link)) => Blame::unread(link),
            _ if self.may_be_left_waiting(process) => return Outlook::Silent,
            (Outlook::Finished, _) => {
                Blame::new(FaultKind::PeerFinished, vec![Culprit::Process(process)])
            }
            _ => Blame::new(FaultKind::Starved, vec![Culprit::Process(process)]),
        };
        blames.push(blame);
        Outlook::Stuck(blames.len() - 1)
    }

    fn may_be_left_waiting(&self, process: ProcessId) -> bool {
        self.automaton.services[process.index()]
            && !self.automaton.positions[self.position(process).index()].is_midway
    }

    /// A cycle of waits is an overflow if links buffer and a member is at a send: its link is full.
    fn cycle_blame(&self, mut cycle: Vec<ProcessId>) -> Blame {
        let first = (0..cycle.len()).min_by_key(|&index| cycle[index]).unwrap_or(0);
        cycle.rotate_left(first);
        let mut overflow = Blame::new(FaultKind::Overflow, Vec::new());
        for &member in &cycle {
            if let Status::Sends(link) = self.status(member)
                && self.bound > 0
            {
                overflow.culprits.push(Culprit::Message(link));
            } else {
                overflow.behind.push(member);
            }
        }
        if overflow.culprits.is_empty() {
            Blame::new(FaultKind::Cycle, cycle.into_iter().map(Culprit::Process).collect())
        } else {
            overflow
        }
    }
}
