//! The two ends of a simulated link.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::task::Context;

use super::actor::Actor;
use super::history::Deed;
use super::transit::Transit;
use crate::bell::Bell;
use crate::error::Error;
use crate::link::{Blocked, Describe, Endpoint};
use crate::lock::lock;
use crate::protocol::LinkSpec;
use crate::run::Ending;
use crate::run::clock::Streak;

struct Letter<M> {
    message: M,
    text: Arc<str>,
    /// The number of the event that sent it, if it is in the history.
    sent: Option<u64>,
}

type Letters<M> = Arc<Mutex<VecDeque<Letter<M>>>>;

pub(crate) struct SimulatedSender<M> {
    transit: Arc<Transit>,
    letters: Letters<M>,
    describe: fn(&M) -> String,
    /// The message in hand has waited once for other processes.
    has_hesitated: bool,
    /// Counts dropped messages, which no full link would ever stop.
    streak: Streak,
}

pub(crate) struct SimulatedReceiver<M> {
    transit: Arc<Transit>,
    letters: Letters<M>,
}

/// A link that holds what `spec` asks for, or perhaps `usual` messages if it is not pinned.
pub(crate) fn link<M: Describe>(
    [from, to]: [Arc<Actor>; 2],
    spec: &LinkSpec,
    usual: usize,
) -> (SimulatedSender<M>, SimulatedReceiver<M>) {
    let usual = if spec.is_pinned { 0 } else { usual };
    let capacity = to.world.roll(|dice| dice.capacity(spec.capacity.max(1), usual));
    let (transit, letters) = (Transit::new(from, to, capacity), Letters::default());
    let receiver = SimulatedReceiver { transit: transit.clone(), letters: letters.clone() };
    let (has_hesitated, streak) = Default::default();
    (SimulatedSender { transit, letters, describe: M::describe, has_hesitated, streak }, receiver)
}

impl<M> SimulatedSender<M> {
    pub(crate) fn is_closed(&self, endpoint: &Endpoint) -> bool {
        self.transit.is_dead() || endpoint.run.has_failed(endpoint.peer)
    }

    pub(crate) fn find_room(&self, endpoint: &Endpoint) -> Result<(), Blocked> {
        endpoint.attempt(|| self.transit.has_room() || self.is_closed(endpoint))
    }

    pub(crate) fn try_send(
        &mut self,
        message: &mut Option<M>,
        endpoint: &Endpoint,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Result<(), Blocked> {
        let (from, to) = (&self.transit.from, self.transit.to.participant);
        self.find_room(endpoint)?;
        let is_new = !std::mem::replace(&mut self.has_hesitated, true);
        if is_new && from.outermost().hesitates(cx) {
            return Err(Blocked::Yielding);
        }
        let is_dropped = self.is_closed(endpoint);
        if is_dropped && self.streak.gives_way(cx) {
            return Err(Blocked::Yielding);
        }
        self.has_hesitated = false;
        let Some(message) = message.take() else { return Ok(()) };
        let text = Arc::<str>::from((self.describe)(&message));
        let sent = from.record(Deed::Sent { to, text: text.clone() }, Some(site));
        if !is_dropped {
            from.outermost().state().pace.has_moved_message = true;
            lock(&self.letters).push_back(Letter { message, text, sent });
            self.transit.send();
        }
        Ok(())
    }
}

impl<M> SimulatedReceiver<M> {
    pub(crate) fn find_message(&self) -> Result<(), Blocked> {
        match (self.transit.has_message(), self.ending()) {
            (true, _) => Ok(()),
            (false, None) => Err(Blocked::ForNow),
            (false, Some(_)) => Err(Blocked::ForEver),
        }
    }

    pub(crate) fn try_receive(&self, site: u32) -> Result<M, Blocked> {
        self.find_message()?;
        let letter = lock(&self.letters).pop_front();
        let Letter { message, text, sent } = letter.expect("a message arrives after it is sent");
        let (from, to) = (self.transit.from.participant, &self.transit.to);
        if let Some(sent) = sent {
            to.record(Deed::Received { from, text, sent }, Some(site));
        }
        to.outermost().state().pace.has_moved_message = true;
        self.transit.take();
        Ok(message)
    }

    /// How the sender has ended, once word of that has arrived.
    pub(crate) fn ending(&self) -> Option<Ending> {
        self.transit.end().map(|(ending, _)| ending)
    }

    pub(crate) fn failure(&self) -> Option<Error> {
        self.transit.end()?.1
    }

    pub(crate) fn watch(&self, bell: Bell) {
        self.transit.watch(bell);
    }

    /// Gives the messages that were sent to `discard`, and drops all later ones.
    pub(crate) fn close(self, discard: impl Fn(M)) {
        self.transit.close();
        let letters = std::mem::take(&mut *lock(&self.letters));
        letters.into_iter().for_each(|letter| discard(letter.message));
    }
}
