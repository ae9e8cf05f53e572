//! When and how a process that may fail does so.
//!
//! It is killed, or it loses its link with one neighbour. After such a loss it is *doomed*, as it
//! is across machines: it may still talk to the others for a while, and then surely stops.

use std::sync::Arc;

use super::actor::Actor;
use super::dice::{Chance, Dice};
use super::history::Deed;
use crate::error::{Error, ErrorKind};
use crate::run::clock::Instant;
use crate::run::{Ending, Failure};

#[derive(Clone, Debug, Default)]
pub(super) enum Fate {
    #[default]
    Safe,
    FailsAfter {
        steps: u32,
    },
    Doomed(Error),
    /// It stops as soon as it is polled, or as soon as its poll is over.
    Dying(Error),
}

impl Fate {
    pub(super) fn new(dice: &mut Dice) -> Self {
        dice.lifetime().map_or(Self::Safe, |steps| Self::FailsAfter { steps })
    }
}

/// The moments at which a process can fail.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Step {
    /// It is about to run, to send or to return.
    Acting,
    /// It has begun to wait, and time will pass before it runs again.
    Waiting,
}

/// These are only for a process that is not a role.
impl Actor {
    pub(super) fn meet_fate(self: &Arc<Self>, step: Step) {
        let is_due = match &mut self.state().fate {
            Fate::FailsAfter { steps } => std::mem::replace(steps, steps.saturating_sub(1)) == 0,
            _ => false,
        };
        let Some(run) = self.run.upgrade().filter(|_| is_due) else { return };
        self.state().fate = Fate::Safe;
        if run.has_ended(self.id) || run.is_stopped() || !self.world.spend_failure() {
            return;
        }
        let neighbour = self.neighbour_to_lose();
        let cause = match &neighbour {
            None => Error::new(ErrorKind::Disconnected, "the simulation killed it"),
            Some(neighbour) => {
                let cause = Error::new(ErrorKind::Silent, "the simulation cut one of its links");
                let seen =
                    Error::blame(cause.kind(), run.name(self.id), format!("failed: {cause}"));
                self.lose(neighbour, &seen);
                cause
            }
        };
        self.state().fate = Fate::Doomed(cause);
        if neighbour.is_none() && step == Step::Acting {
            self.hasten_death();
        } else {
            let (actor, at) = (self.clone(), Instant::now() + self.world.roll(Dice::delay));
            self.expect(at, move || _ = actor.hasten_death());
        }
    }

    /// In a part a process is only ever killed, since its links there are not its own.
    fn neighbour_to_lose(self: &Arc<Self>) -> Option<Arc<Self>> {
        let transits = self.transits();
        let last = transits.len().checked_sub(1).filter(|_| self.state().depth == 0)?;
        let chosen =
            self.world.roll(|dice| dice.comes_up(Chance::HALF).then(|| dice.up_to(last)))?;
        Some(transits[chosen].other_than(self).clone())
    }

    fn lose(self: &Arc<Self>, neighbour: &Arc<Self>, cause: &Error) {
        self.record(Deed::LostLink(neighbour.participant), None);
        let is_mutual = self.world.roll(|dice| dice.comes_up(Chance::HALF));
        for transit in
            self.transits().iter().filter(|it| Arc::ptr_eq(it.other_than(self), neighbour))
        {
            if transit.is_from(self) {
                transit.cut();
                transit.finish((Ending::Failed, Some(cause.clone())));
            } else if is_mutual {
                transit.cut();
                transit.fall_silent();
            }
        }
    }

    /// Makes a doomed process stop. Returns whether it will.
    pub(crate) fn hasten_death(&self) -> bool {
        let fate = &mut self.state().fate;
        if let Fate::Doomed(cause) = fate {
            *fate = Fate::Dying(cause.clone());
        }
        matches!(fate, Fate::Dying(_))
    }

    pub(super) fn is_dying(&self) -> bool {
        matches!(self.state().fate, Fate::Dying(_))
    }

    /// How the process fails, if it is dying.
    pub(super) fn death(&self) -> Result<(), Failure> {
        match &self.state().fate {
            Fate::Dying(cause) => Err(Failure::of_part(cause.clone())),
            _ => Ok(()),
        }
    }
}
