//! What each process can do in a state, and whom it waits on.
//!
//! A process waits on a peer if a step of that peer could give it a move that it does not have now.

use std::ops::Range;

use super::failures::{Failures, Loss};
use super::state::{Fate, State};
use super::steps::{Arm, End, Step, Steps};
use crate::ProcessId;
use crate::check::automaton::{Automaton, LinkEnds, LinkId, MessageKind, PositionId};

/// `process` does the step or the arm `at`, and goes on at `next`.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Move {
    pub process: ProcessId,
    pub at: PositionId,
    pub next: PositionId,
    pub deed: Deed,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Deed {
    Decide {
        branch: u8,
    },
    /// A send into the queue.
    Put(LinkId),
    /// A send on a link that is closed or lost.
    Drop,
    /// A receive from the queue. A comparison then takes `branch`.
    Take {
        link: LinkId,
        branch: u8,
    },
    /// A receive straight from the sender's position `send`.
    Meet {
        link: LinkId,
        send: PositionId,
        branch: u8,
    },
    Close(LinkId),
    /// A peek at the sender's position `send`, which puts that message into the queue.
    Notice {
        link: LinkId,
        send: PositionId,
    },
    /// Any other peek, or seeing that the sender has returned.
    Look(LinkId),
    /// A timer or an `ended`.
    Pass,
    Event,
    /// A loss of the process, which stays where it is.
    Lose(Loss),
    /// A loss, and at once the `ended` arm that it makes ready.
    SeeLoss(Loss),
    /// The process becomes doomed. Which connections it loses is left for later.
    Doom,
    Die,
}

impl Move {
    /// A move that is no step of the process's own code.
    pub(super) fn in_place(state: &State, process: ProcessId, deed: Deed) -> Self {
        Self { process, at: state.position(process), next: state.position(process), deed }
    }

    /// Whether it may never happen.
    #[inline(always)]
    pub fn is_event(&self) -> bool {
        matches!(self.deed, Deed::Event | Deed::Lose(_) | Deed::SeeLoss(_) | Deed::Doom)
    }

    /// How to tell the failure that this move starts with, given its `deaths`: as a loss, or as
    /// the death of a process, if that is all that its peers can see.
    pub fn failure(
        &self,
        automaton: &Automaton,
        deaths: &[ProcessId],
    ) -> (Option<Loss>, Option<ProcessId>) {
        let (loss, process) = if let Deed::Lose(loss) | Deed::SeeLoss(loss) = self.deed {
            (Some(loss), loss.ends(automaton).0)
        } else if let Deed::Doom | Deed::Die = self.deed {
            (None, self.process)
        } else {
            return (None, None);
        };
        let acts_first = matches!(self.deed, Deed::SeeLoss(Loss::Connection(_)));
        if deaths.contains(&process) && !acts_first { (None, Some(process)) } else { (loss, None) }
    }

    /// Makes the move. The processes that die of it are added to `deaths`.
    pub(super) fn apply(&self, steps: &Steps, state: &mut State, deaths: &mut Vec<ProcessId>) {
        let automaton = steps.automaton;
        let sent = |at| automaton.action(at).as_send().expect("the move is a send");
        let failures = || steps.failures.as_ref().expect("the process may fail");
        state.move_to(self.process, self.next);
        match self.deed {
            Deed::Put(link) => state.push(link, sent(self.at).1),
            Deed::Take { link, .. } => state.pop(link),
            Deed::Meet { link, send, .. } => {
                state.move_to(automaton.links.as_slice()[link.index()].from, sent(send).2);
            }
            Deed::Notice { link, send } => {
                state.push(link, sent(send).1);
                state.move_to(automaton.links[link.index()].from, sent(send).2);
            }
            Deed::Close(link) => state.close(link),
            Deed::Lose(loss) | Deed::SeeLoss(loss) => failures().lose(state, loss),
            Deed::Doom => state.set_fate(self.process, Fate::Doomed),
            Deed::Die => {
                failures().kill(state, self.process);
                deaths.push(self.process);
            }
            Deed::Decide { .. } | Deed::Drop | Deed::Look(_) | Deed::Pass | Deed::Event => {}
        }
        if let Some(failures) = &steps.failures {
            failures.tidy(state, deaths);
        }
    }
}

/// The receiver of `link` cannot go on at `arm`.
#[derive(Clone, Copy)]
pub(super) struct Mismatch {
    pub link: LinkId,
    pub arm: PositionId,
    /// The send of the message, if that is still with its sender.
    pub send: Option<PositionId>,
}

/// One process in one state. The ranges are into the lists of [`Moves`].
#[derive(Clone, Default)]
pub(super) struct Prospect {
    pub moves: Range<usize>,
    pub waits: Range<usize>,
    /// The links on which it would send, if they were not full.
    pub full: Range<usize>,
    /// Whether one of its moves is no event.
    pub is_sure: bool,
    /// The link of a plain send that has room. Such a send is put off for as long as possible.
    pub put_off: Option<LinkId>,
}

/// The prospects of the processes that have been looked at in the current state.
pub(super) struct Moves<'a> {
    pub automaton: &'a Automaton,
    steps: &'a [Step],
    pub failures: Option<&'a Failures<'a>>,
    pub links: &'a [LinkEnds],
    /// The capacity of each link.
    pub bounds: Box<[usize]>,
    pub of: Box<[Prospect]>,
    pub moves: Vec<Move>,
    pub waits: Vec<ProcessId>,
    pub full: Vec<LinkId>,
    /// As `Machine::work`.
    pub work: usize,
}

impl<'a> Moves<'a> {
    pub fn new(steps: &'a Steps, bounds: Box<[usize]>) -> Self {
        let automaton = steps.automaton;
        Self {
            automaton,
            steps: &steps.at,
            failures: steps.failures.as_ref(),
            links: &automaton.links,
            bounds,
            of: vec![Prospect::default(); automaton.entries.len()].into(),
            moves: Vec::new(),
            waits: Vec::new(),
            full: Vec::new(),
            work: 0,
        }
    }

    pub fn clear(&mut self) {
        self.moves.clear();
        self.waits.clear();
        self.full.clear();
    }

    #[inline(always)]
    pub fn step(&self, state: &State, process: ProcessId) -> &'a Step {
        &self.steps[state.position(process).index()]
    }

    /// Works out the prospect of `process`.
    pub fn look_at(&mut self, state: &State, process: ProcessId) -> Result<(), Mismatch> {
        let (moves, waits, full) = (self.moves.len(), self.waits.len(), self.full.len());
        let (at, mut events, mut put_off) = (state.position(process), 0, None);
        match *self.step(state, process) {
            Step::Out => {}
            Step::Choose([then, otherwise]) => {
                self.moves.push(Move { process, at, next: then, deed: Deed::Decide { branch: 0 } });
                let deed = Deed::Decide { branch: 1 };
                self.moves.push(Move { process, at, next: otherwise, deed });
            }
            Step::Close { link, next } => {
                self.moves.push(Move { process, at, next, deed: Deed::Close(link) });
            }
            Step::Send { link, ref sends } if state.drops(link) => {
                sends.iter().for_each(|&at| self.moves.push(self.send(process, at, Deed::Drop)));
            }
            Step::Send { link, ref sends }
                if self.is_eager(state, link) && self.has_room(state, link) =>
            {
                for &at in sends {
                    self.moves.push(self.send(process, at, Deed::Put(link)));
                }
            }
            Step::Send { link, .. } => {
                self.waits.push(self.links[link.index()].to);
                if self.has_room(state, link) {
                    put_off = Some(link);
                } else {
                    self.full.push(link);
                }
            }
            Step::Wait(ref arms) => {
                let mut arms = &**arms;
                self.work += arms.len();
                while let [arm, rest @ ..] = arms {
                    // A doomed process owes nothing: an arm that cannot go on is just not ready.
                    if let Err(mismatch) = self.arm(state, process, arm)
                        && !state.is_doomed(process)
                    {
                        return Err(mismatch);
                    }
                    events += matches!(arm, Arm::Event { .. }) as usize;
                    arms = rest;
                }
            }
        }
        if let Some(failures) = self.failures {
            self.add_death(failures, state, process);
        }
        let count = self.moves.len() - moves;
        self.work += 1 + count;
        self.of[process.index()] = Prospect {
            moves: moves..moves + count,
            waits: waits..self.waits.len(),
            full: full..self.full.len(),
            is_sure: count > events,
            put_off,
        };
        Ok(())
    }

    /// Adds the death of `process`, if it is doomed or at its own failure.
    fn add_death(&mut self, failures: &Failures, state: &State, process: ProcessId) {
        let (fate, at) = (state.fate(process), state.position(process));
        if matches!(fate, Fate::Doomed) || at == Automaton::FAIL && fate == Fate::Fallible {
            self.moves.push(Move::in_place(state, process, Deed::Die));
            if at == Automaton::STOP {
                // Until it dies, they can see that it has returned.
                self.waits.extend(failures.audience(state, process, None));
            }
        }
    }

    #[inline(always)]
    fn has_room(&self, state: &State, link: LinkId) -> bool {
        state.in_flight(link) < self.bounds[link.index()]
    }

    /// Whether a plain send on `link` must not be put off, because its sender may die first.
    #[inline(always)]
    fn is_eager(&self, state: &State, link: LinkId) -> bool {
        state.is_doomed(self.links[link.index()].from) && self.bounds[link.index()] > 0
    }

    /// The move that makes the send `at`.
    pub fn send(&self, process: ProcessId, at: PositionId, deed: Deed) -> Move {
        let (.., next) = self.automaton.action(at).as_send().expect("it is a send");
        Move { process, at, next, deed }
    }

    fn arm(&mut self, state: &State, process: ProcessId, arm: &Arm) -> Result<(), Mismatch> {
        match *arm {
            Arm::Timeout { at, next } => {
                self.moves.push(Move { process, at, next, deed: Deed::Pass });
            }
            Arm::Event { at, next } => {
                self.moves.push(Move { process, at, next, deed: Deed::Event });
            }
            Arm::Send { link, at } if state.drops(link) => {
                self.moves.push(self.send(process, at, Deed::Drop));
            }
            Arm::Send { link, at } if self.has_room(state, link) => {
                self.moves.push(self.send(process, at, Deed::Put(link)));
            }
            Arm::Send { link, .. } => {
                self.waits.push(self.links[link.index()].to);
                self.full.push(link);
            }
            Arm::Ended { link, at, .. } | Arm::Peek { link, at, .. } if state.is_closed(link) => {
                return Err(Mismatch { link, arm: at, send: None });
            }
            // Behind a message, only this process itself can bring the end any nearer.
            Arm::Ended { link, .. } if state.in_flight(link) > 0 => {}
            Arm::Ended { link, end, at, next } if state.is_silent(link) => {
                if end != End::Returned {
                    self.moves.push(Move { process, at, next, deed: Deed::Pass });
                }
            }
            Arm::Ended { link, end, at, next } => {
                let sender = self.links[link.index()].from;
                let has_returned = state.position(sender).0 == Automaton::STOP.0;
                let deed = match end {
                    End::Any if has_returned => Some(Deed::Pass),
                    End::Returned if has_returned => Some(Deed::Look(link)),
                    End::Any | End::Returned | End::Failed => None,
                };
                if let Some(deed) = deed {
                    self.moves.push(Move { process, at, next, deed });
                }
                if deed.is_none() || state.is_doomed(sender) {
                    self.await_sender(state, link);
                }
            }
            Arm::Peek { link, at, next } if state.in_flight(link) > 0 => {
                self.moves.push(Move { process, at, next, deed: Deed::Look(link) });
            }
            Arm::Peek { link, at, next } => {
                let offered = self.await_sender(state, link);
                if self.has_room(state, link) {
                    let notice =
                        |&send| Move { process, at, next, deed: Deed::Notice { link, send } };
                    self.moves.extend(offered.iter().map(notice));
                } else if !offered.is_empty() {
                    self.moves.push(Move { process, at, next, deed: Deed::Look(link) });
                }
            }
            Arm::Listen { link, ref arms } if state.is_closed(link) => {
                return Err(Mismatch { link, arm: arms[0], send: None });
            }
            Arm::Listen { link, ref arms } => {
                if let Some(message) = state.oldest(link) {
                    return self.receive(link, arms, message, None);
                }
                let (mut offered, mut outcome) = (self.await_sender(state, link), Ok(()));
                while let [send, rest @ ..] = offered {
                    let sent = self.automaton.action(*send).as_send().expect("it is a send");
                    // A doomed process goes on with the sends that it can take.
                    if let Err(mismatch) = self.receive(link, arms, sent.1, Some(*send)) {
                        outcome = outcome.and(Err(mismatch));
                    }
                    offered = rest;
                }
                return outcome;
            }
        }
        Ok(())
    }

    /// Waits on the sender of the empty `link`, if it can change what is [`offered`](Self::offered)
    /// there, and returns that.
    #[inline(always)]
    fn await_sender(&mut self, state: &State, link: LinkId) -> &'a [PositionId] {
        let (sender, offered) = (self.links[link.index()].from, self.offered(state, link));
        if (offered.is_empty() || state.is_doomed(sender)) && !state.is_silent(link) {
            self.waits.push(sender);
        }
        offered
    }

    /// The plain sends on `link` that its sender is at, and puts off.
    #[inline(always)]
    pub fn offered(&self, state: &State, link: LinkId) -> &'a [PositionId] {
        match self.step(state, self.links[link.index()].from) {
            Step::Send { link: sending, sends }
                if sending.0 == link.0 && !state.is_silent(link) && !self.is_eager(state, link) =>
            {
                sends
            }
            Step::Send { .. }
            | Step::Out
            | Step::Choose(_)
            | Step::Close { .. }
            | Step::Wait(_) => &[],
        }
    }

    /// Adds a move for each way in which one of `arms` takes `message`.
    fn receive(
        &mut self,
        link: LinkId,
        arms: &[PositionId],
        message: MessageKind,
        send: Option<PositionId>,
    ) -> Result<(), Mismatch> {
        let (process, before) = (self.links[link.index()].to, self.moves.len());
        self.work += arms.len();
        let mut left = arms;
        while let [at, rest @ ..] = left {
            let (action, mut branch) = (self.automaton.action(*at), 0);
            while (branch == 0 || (branch as usize) < action.branches().len())
                && let Some(next) = action.after(message, branch as usize)
            {
                let deed = match send {
                    Some(send) => Deed::Meet { link, send, branch },
                    None => Deed::Take { link, branch },
                };
                self.moves.push(Move { process, at: *at, next, deed });
                branch += 1;
            }
            left = rest;
        }
        if self.moves.len() > before { Ok(()) } else { Err(Mismatch { link, arm: arms[0], send }) }
    }
}
