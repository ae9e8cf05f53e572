//! Adds to a choice the losses that cannot be left for later.
//!
//! A loss may come at any time, so trying each in each state would multiply the states. One that
//! neither gives a member of the chosen set a move nor takes one away can come after the chosen
//! move just as well. What is still left at the end of a run, `search` tries there.

use super::choose::Choice;
use super::failures::{Failures, Loss};
use super::moves::{Deed, Move, Moves};
use super::state::{Fate, State};
use super::steps::{Arm, End};
use crate::ProcessId;
use crate::check::automaton::{Automaton, LinkId};

pub(super) fn add(failures: &Failures, moves: &Moves, state: &State, choice: &mut Choice) {
    let (chosen, losses) = (choice.moves.len(), Losses { failures, moves, state });
    for &member in &choice.members {
        for arm in moves.step(state, member).arms() {
            losses.before_an_end(member, arm, &mut choice.moves);
        }
        for &link in &moves.full[moves.of[member.index()].full.clone()] {
            // Either loss frees the sender. One that then dies has no use for that.
            losses.alone(Loss::Connection(link), &mut choice.moves);
            if losses.is_survived(Loss::Outgoing(link)) {
                losses.alone(Loss::Outgoing(link), &mut choice.moves);
            }
        }
    }
    for index in 0..chosen {
        let deed = choice.moves[index].deed;
        let Some(link) = relied_on(state, deed) else { continue };
        // A move of the receiver needs no loss beside one that the receiver sees. A move of the
        // sender does: it can go on after the loss, and give the receiver another arm to take.
        let (loss, is_receivers) = (Loss::Outgoing(link), !matches!(deed, Deed::Put(_)));
        let is_tried = |each: &Move| {
            matches!(each.deed, Deed::Lose(other) if other == loss)
                || is_receivers && matches!(each.deed, Deed::SeeLoss(other) if other == loss)
        };
        if !choice.moves[chosen..].iter().any(is_tried) {
            losses.alone(loss, &mut choice.moves);
        }
    }
}

/// The link whose sender must still be heard for `deed` to happen.
fn relied_on(state: &State, deed: Deed) -> Option<LinkId> {
    match deed {
        Deed::Put(link) | Deed::Meet { link, .. } | Deed::Notice { link, .. } => Some(link),
        Deed::Look(link) => (state.in_flight(link) == 0).then_some(link),
        Deed::Decide { .. }
        | Deed::Drop
        | Deed::Take { .. }
        | Deed::Close(_)
        | Deed::Pass
        | Deed::Event
        | Deed::Lose(_)
        | Deed::SeeLoss(_)
        | Deed::Doom
        | Deed::Die => None,
    }
}

struct Losses<'a> {
    failures: &'a Failures<'a>,
    moves: &'a Moves<'a>,
    state: &'a State,
}

impl Losses<'_> {
    /// Whether some other peer can still hear the process that has `loss`.
    fn is_survived(&self, loss: Loss) -> bool {
        let silenced = match loss {
            Loss::Outgoing(link) => Some(link),
            Loss::Connection(link) => self.failures.opposite[link.index()],
        };
        let (process, _) = loss.ends(self.moves.automaton);
        self.failures.audience(self.state, process, silenced).next().is_some()
    }

    /// Whether `loss` can happen, and is not just the death that is among the moves already.
    fn is_new(&self, loss: Loss) -> bool {
        match self.state.fate(loss.ends(self.moves.automaton).0) {
            Fate::Safe => false,
            Fate::Fallible => true,
            Fate::Doomed => self.is_survived(loss),
        }
    }

    fn alone(&self, loss: Loss, chosen: &mut Vec<Move>) {
        if self.is_new(loss) {
            let (process, _) = loss.ends(self.moves.automaton);
            chosen.push(Move::in_place(self.state, process, Deed::Lose(loss)));
        }
    }

    /// The losses that make `arm` ready. Each is one move with the arm: until the arm is taken,
    /// the loss can wait.
    fn before_an_end(&self, process: ProcessId, arm: &Arm, chosen: &mut Vec<Move>) {
        let Arm::Ended { link, end: end @ (End::Any | End::Failed), at, next } = *arm else {
            return;
        };
        let (state, sender) = (self.state, self.moves.links[link.index()].from);
        let is_empty = state.in_flight(link) == 0;
        let is_over =
            state.is_silent(link) || end == End::Any && state.position(sender) == Automaton::STOP;
        if state.is_closed(link) || is_empty && is_over {
            return;
        }
        let mut see = |loss| chosen.push(Move { process, at, next, deed: Deed::SeeLoss(loss) });
        if is_empty && self.is_new(Loss::Outgoing(link)) {
            see(Loss::Outgoing(link));
        }
        if self.is_new(Loss::Connection(link)) && self.is_survived(Loss::Connection(link)) {
            see(Loss::Connection(link));
        }
    }
}
