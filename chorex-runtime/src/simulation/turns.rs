//! When a process is polled.
//!
//! tokio and `run_local` poll in a fixed order. A process changes that order by passing up a turn,
//! which puts it at the back of the queue.

use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use super::actor::Actor;
use super::dice::{Chance, Dice};
use super::fate::Step;
use super::history::Deed;
use crate::run::Failure;
use crate::run::clock::Instant;
use crate::run::panics::drop_quietly;

/// The paused clock moves only when nobody has work. So a process that has done this much work at
/// one instant waits for a millisecond, or it could keep every timer and message from coming.
const MOST_WORK_AT_ONCE: u32 = 200;
/// What a turn counts for in which no message moved. One that moved some counts for 1.
const WORK_OF_AN_IDLE_TURN: u32 = 10;

#[derive(Debug, Default)]
pub(super) struct Pace {
    laziness: Option<Chance>,
    paused_until: Option<Instant>,
    /// The instant of the last turn, and the work that was done at it.
    work: Option<(Instant, u32)>,
    pub(super) has_moved_message: bool,
}

impl Pace {
    pub(super) fn new(dice: &mut Dice) -> Self {
        Self { laziness: Some(dice.laziness()), ..Self::default() }
    }

    /// Counts a turn. Returns whether it is one too many.
    fn is_overworked(&mut self, now: Instant) -> bool {
        let done = self.work.filter(|&(at, _)| at == now).map_or(0, |(_, done)| done);
        let more =
            if std::mem::take(&mut self.has_moved_message) { 1 } else { WORK_OF_AN_IDLE_TURN };
        self.work = Some((now, done + more));
        done >= MOST_WORK_AT_ONCE
    }
}

/// Decides when the body of one process or role is polled, and when it is stopped.
#[derive(Debug)]
pub(crate) struct Turns(Arc<Actor>);

impl Turns {
    pub(crate) fn new(actor: Arc<Actor>) -> Arc<Self> {
        if let Some(player) = &actor.player {
            player.state().depth += 1;
            // The links of the part would still work, where those of its player do not.
            if !player.hasten_death() {
                actor.record(Deed::EnteredPart(actor.protocol.name), None);
            }
        } else {
            actor.take_a_break();
        }
        Arc::new(Self(actor))
    }

    /// Calls `poll` if it is the process's turn. After an error the body must be dropped.
    pub(crate) fn take<T>(
        &self,
        cx: &mut Context<'_>,
        poll: impl FnOnce(&mut Context<'_>) -> Poll<Result<T, Failure>>,
    ) -> Poll<Result<T, Failure>> {
        let (actor, process) = (&self.0, self.0.outermost());
        let is_role = actor.player.is_some();
        if !is_role && !actor.starts_turn(cx) {
            return Poll::Pending;
        }
        // In a part, the role fails first and takes its player with it, as after a `?`.
        if is_role || actor.state().depth == 0 {
            process.death()?;
        }
        let polled = actor.world.while_polling(actor, || poll(cx));
        match &polled {
            Poll::Ready(Err(failure)) if !failure.is_symptom() => return polled,
            Poll::Ready(_) if is_role => return polled,
            Poll::Pending if is_role => {}
            Poll::Pending => actor.meet_fate(Step::Waiting),
            Poll::Ready(_) => {
                actor.meet_fate(Step::Acting);
                actor.hasten_death();
            }
        }
        let Err(death) = process.death() else { return polled };
        drop_quietly(polled);
        Poll::Ready(Err(death))
    }
}

impl Drop for Turns {
    fn drop(&mut self) {
        self.0.player.iter().for_each(|player| player.state().depth -= 1);
    }
}

/// These are only for a process that is not a role.
impl Actor {
    fn starts_turn(self: &Arc<Self>, cx: &Context<'_>) -> bool {
        let now = Instant::now();
        self.state().waker = Some(cx.waker().clone());
        let is_paused = self.state().pace.paused_until.is_some_and(|until| until > now);
        if is_paused || self.passes(cx) || !self.world.spend_step() {
            return false;
        }
        if self.state().pace.is_overworked(now) {
            return !self.pause(Duration::from_millis(1));
        }
        self.meet_fate(Step::Acting);
        true
    }

    /// Whether the process lets the others go first. It is then polled again.
    fn passes(&self, cx: &Context<'_>) -> bool {
        let laziness = self.state().pace.laziness;
        let passes = laziness.is_some_and(|chance| self.world.roll(|dice| dice.comes_up(chance)));
        if passes {
            cx.waker().wake_by_ref();
        }
        passes
    }

    /// Whether a send has to wait. The poll of a process that is dying is over at its next send.
    pub(super) fn hesitates(self: &Arc<Self>, cx: &Context<'_>) -> bool {
        self.meet_fate(Step::Acting);
        self.is_dying() || !self.world.spend_step() || self.passes(cx)
    }

    /// Pauses for as long as a message might take. Returns whether that is any time at all.
    pub(crate) fn take_a_break(self: &Arc<Self>) -> bool {
        self.pause(self.world.roll(Dice::delay))
    }

    fn pause(self: &Arc<Self>, length: Duration) -> bool {
        if !length.is_zero() {
            let until = Instant::now() + length;
            self.state().pace.paused_until = Some(until);
            self.expect(until, || ());
        }
        !length.is_zero()
    }
}
