//! What each process can do in a state, and whom it waits on.
//!
//! A process waits on a peer if a step of that peer could give it a move that it does not have now.

use std::ops::Range;

use super::state::State;
use super::steps::{Arm, Step, Steps};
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
    /// A send on a closed link.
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
    /// A timer or an `ended`.
    Pass,
    Event,
}

impl Move {
    #[inline(always)]
    pub fn is_event(&self) -> bool {
        matches!(self.deed, Deed::Event)
    }

    pub(super) fn apply(&self, automaton: &Automaton, state: &mut State) {
        let sent = |at| automaton.action(at).as_send().expect("the move is a send");
        state.move_to(self.process, self.next);
        match self.deed {
            Deed::Put(link) => state.push(link, sent(self.at).1),
            Deed::Take { link, .. } => state.pop(link),
            Deed::Meet { link, send, .. } => {
                state.move_to(automaton.links.as_slice()[link.index()].from, sent(send).2);
            }
            Deed::Close(link) => state.close(link),
            Deed::Decide { .. } | Deed::Drop | Deed::Pass | Deed::Event => {}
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
    automaton: &'a Automaton,
    steps: &'a [Step],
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
            Step::Send { link, ref sends } if state.is_closed(link) => {
                sends.iter().for_each(|&at| self.moves.push(self.send(process, at, Deed::Drop)));
            }
            Step::Send { link, .. } => {
                self.waits.push(self.links[link.index()].to);
                if state.in_flight(link) < self.bounds[link.index()] {
                    put_off = Some(link);
                } else {
                    self.full.push(link);
                }
            }
            Step::Wait(ref arms) => {
                let mut arms = &**arms;
                self.work += arms.len();
                while let [arm, rest @ ..] = arms {
                    self.arm(state, process, arm)?;
                    events += matches!(arm, Arm::Event { .. }) as usize;
                    arms = rest;
                }
            }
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
            Arm::Send { link, at } if state.is_closed(link) => {
                self.moves.push(self.send(process, at, Deed::Drop));
            }
            Arm::Send { link, at } if state.in_flight(link) < self.bounds[link.index()] => {
                self.moves.push(self.send(process, at, Deed::Put(link)));
            }
            Arm::Send { link, .. } => {
                self.waits.push(self.links[link.index()].to);
                self.full.push(link);
            }
            Arm::Ended { link, at, .. } if state.is_closed(link) => {
                return Err(Mismatch { link, arm: at, send: None });
            }
            Arm::Ended { link, at, next } => {
                let sender = self.links[link.index()].from;
                // Behind a message, only this process itself can bring the end any nearer.
                if state.in_flight(link) == 0 && self.offered(state, link).is_empty() {
                    if state.position(sender).0 == Automaton::STOP.0 {
                        self.moves.push(Move { process, at, next, deed: Deed::Pass });
                    } else {
                        self.waits.push(sender);
                    }
                }
            }
            Arm::Listen { link, ref arms } if state.is_closed(link) => {
                return Err(Mismatch { link, arm: arms[0], send: None });
            }
            Arm::Listen { link, ref arms } => {
                if let Some(message) = state.oldest(link) {
                    return self.receive(link, arms, message, None);
                }
                let mut offered = self.offered(state, link);
                if offered.is_empty() {
                    self.waits.push(self.links[link.index()].from);
                }
                while let [send, rest @ ..] = offered {
                    let sent = self.automaton.action(*send).as_send().expect("it is a send");
                    self.receive(link, arms, sent.1, Some(*send))?;
                    offered = rest;
                }
            }
        }
        Ok(())
    }

    /// The plain sends on `link` that its sender is at.
    #[inline(always)]
    pub fn offered(&self, state: &State, link: LinkId) -> &'a [PositionId] {
        match self.step(state, self.links[link.index()].from) {
            Step::Send { link: sending, sends } if sending.0 == link.0 => sends,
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
