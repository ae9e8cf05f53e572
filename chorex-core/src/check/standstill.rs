//! Who is at fault in a state where nothing can move.

use super::automaton::{Action, LinkId, Message};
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

/// One fault, as far as a single state shows it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Jam {
    pub kind: FaultKind,
    pub culprits: Vec<Culprit>,
    /// The processes that are stuck only because the culprits are.
    pub behind: Vec<ProcessId>,
}

impl Jam {
    pub fn unread(link: LinkId) -> Self {
        Self::new(FaultKind::NeverReceived, vec![Culprit::Message(link)])
    }

    fn new(kind: FaultKind, culprits: Vec<Culprit>) -> Self {
        Self { kind, culprits, behind: Vec::new() }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Fate {
    Unknown,
    /// On the chain of waits that is being followed.
    Pending,
    Finished,
    /// Endless, or a service that is left waiting.
    Silent,
    /// Ended by a failure, its own or that of a process that it waits for.
    Aborted,
    /// Part of, or behind, the jam with this index.
    Stuck(usize),
}

impl Machine<'_> {
    /// The faults of a state with no move. None means that the network has ended well.
    pub fn jams(&self) -> Vec<Jam> {
        let processes = || (0..self.automaton.entries.len()).map(ProcessId::new);
        let mut jams = Vec::new();
        let mut fates: Vec<Fate> =
            processes().map(|process| self.own_fate(process, &mut jams)).collect();
        if !self.agenda.all_out() {
            processes().for_each(|process| self.follow_waits(process, &mut fates, &mut jams));
        }
        for (index, ends) in self.automaton.links.iter().enumerate() {
            let link = LinkId::new(index);
            let is_deaf = matches!(fates[ends.to.index()], Fate::Finished | Fate::Silent);
            if is_deaf && self.in_flight(link) > 0 && self.status(ends.from) != Status::Sends(link)
            {
                jams.push(Jam::unread(link));
            }
        }
        jams
    }

    fn own_fate(&self, process: ProcessId, jams: &mut Vec<Jam>) -> Fate {
        match (self.action(process), self.status(process)) {
            (Action::Stop, _) => Fate::Finished,
            (Action::Endless, _) => Fate::Silent,
            (Action::Fail, _) => Fate::Aborted,
            (action, Status::Refuses(link)) => {
                let kind = match (action, self.next_message(link)) {
                    (Action::Offer { .. }, Some(Message::Label(_))) => FaultKind::LabelNotOffered,
                    (Action::Offer { .. }, _) => FaultKind::ValueMeetsOffer,
                    (_, Some(Message::Label(_))) => FaultKind::LabelMeetsReceive,
                    _ => FaultKind::WrongType,
                };
                jams.push(Jam::new(kind, vec![Culprit::Message(link), Culprit::Process(process)]));
                Fate::Stuck(jams.len() - 1)
            }
            _ => Fate::Unknown,
        }
    }

    /// Settles the fate of `start` and of everyone that it waits for.
    fn follow_waits(&self, start: ProcessId, fates: &mut [Fate], jams: &mut Vec<Jam>) {
        let (mut chain, mut at) = (Vec::new(), start);
        while fates[at.index()] == Fate::Unknown {
            fates[at.index()] = Fate::Pending;
            chain.push(at);
            at = self.waits_for(at).expect("at a standstill, whoever is not out is waiting");
        }
        if let Some(first) = chain.iter().position(|&member| member == at) {
            let cycle = chain.split_off(first);
            cycle.iter().for_each(|member| fates[member.index()] = Fate::Stuck(jams.len()));
            jams.push(self.cycle_jam(cycle));
        }
        let mut fate = fates[at.index()];
        while let Some(process) = chain.pop() {
            fate = self.fate_behind(process, fate, jams);
            fates[process.index()] = fate;
        }
    }

    /// The fate of `process`, given that of the one that it waits for.
    fn fate_behind(&self, process: ProcessId, peer: Fate, jams: &mut Vec<Jam>) -> Fate {
        let jam = match (peer, self.status(process)) {
            (Fate::Aborted, _) => return peer,
            (Fate::Stuck(jam), _) => {
                jams[jam].behind.push(process);
                return peer;
            }
            (_, Status::Sends(link)) => Jam::unread(link),
            _ if self.may_be_left_waiting(process) => return Fate::Silent,
            (Fate::Finished, _) => {
                Jam::new(FaultKind::PeerFinished, vec![Culprit::Process(process)])
            }
            _ => Jam::new(FaultKind::Starved, vec![Culprit::Process(process)]),
        };
        jams.push(jam);
        Fate::Stuck(jams.len() - 1)
    }

    fn may_be_left_waiting(&self, process: ProcessId) -> bool {
        self.automaton.services[process.index()]
            && !self.automaton.positions[self.position(process).index()].is_midway
    }

    fn cycle_jam(&self, mut cycle: Vec<ProcessId>) -> Jam {
        let first = (0..cycle.len()).min_by_key(|&index| cycle[index]).unwrap_or(0);
        cycle.rotate_left(first);
        let mut overflow = Jam::new(FaultKind::Overflow, Vec::new());
        for &member in &cycle {
            match self.status(member) {
                Status::Sends(link) if self.bound > 0 => {
                    overflow.culprits.push(Culprit::Message(link))
                }
                _ => overflow.behind.push(member),
            }
        }
        if overflow.culprits.is_empty() {
            Jam::new(FaultKind::Cycle, cycle.into_iter().map(Culprit::Process).collect())
        } else {
            overflow
        }
    }
}
