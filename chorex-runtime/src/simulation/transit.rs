//! When the messages of one link arrive, and when word of its sender's end does.
//!
//! This holds only counts, so that a timer can own it whatever the type of the messages.

use std::sync::{Arc, Mutex};

use super::actor::{Actor, End};
use super::dice::Dice;
use crate::bell::Bell;
use crate::lock::lock;
use crate::run::clock::Instant;

#[derive(Debug)]
pub(super) struct Transit {
    pub(super) from: Arc<Actor>,
    pub(super) to: Arc<Actor>,
    /// Messages that are still on their way count towards it.
    capacity: usize,
    state: Mutex<State>,
}

#[derive(Debug, Default)]
struct State {
    /// How many messages will arrive or have.
    sent: usize,
    arrived: usize,
    taken: usize,
    last_arrival: Option<Instant>,
    /// The link was closed or cut, so further messages are dropped.
    is_dead: bool,
    /// Word of the end was sent, or never will be.
    is_finished: bool,
    end: Option<End>,
    bell: Option<Bell>,
}

impl Transit {
    pub(super) fn new(from: Arc<Actor>, to: Arc<Actor>, capacity: usize) -> Arc<Self> {
        let transit = Arc::new(Self { from, to, capacity, state: Mutex::default() });
        for end in [&transit.from, &transit.to] {
            end.state().transits.push(Arc::downgrade(&transit));
        }
        // A member can join an open family after one of its hosts has ended.
        let end = transit.from.state().end.clone();
        end.into_iter().for_each(|end| transit.finish(end));
        transit
    }

    pub(super) fn is_from(&self, actor: &Arc<Actor>) -> bool {
        Arc::ptr_eq(&self.from, actor)
    }

    pub(super) fn other_than(&self, end: &Arc<Actor>) -> &Arc<Actor> {
        if self.is_from(end) { &self.to } else { &self.from }
    }

    pub(super) fn is_dead(&self) -> bool {
        lock(&self.state).is_dead
    }

    pub(super) fn has_room(&self) -> bool {
        let state = lock(&self.state);
        state.is_dead || state.sent - state.taken < self.capacity
    }

    pub(super) fn has_message(&self) -> bool {
        let state = lock(&self.state);
        state.taken < state.arrived
    }

    pub(super) fn end(&self) -> Option<End> {
        lock(&self.state).end.clone()
    }

    pub(super) fn watch(&self, bell: Bell) {
        lock(&self.state).bell = Some(bell);
    }

    pub(super) fn send(self: &Arc<Self>) {
        lock(&self.state).sent += 1;
        self.deliver(None);
    }

    pub(super) fn take(&self) {
        let was_full = !self.has_room();
        lock(&self.state).taken += 1;
        if was_full {
            self.from.wake();
        }
    }

    /// Tells the receiver, after all messages, how the sender has ended.
    pub(super) fn finish(self: &Arc<Self>, end: End) {
        if !std::mem::replace(&mut lock(&self.state).is_finished, true) {
            self.deliver(Some(end));
        }
    }

    /// The receiver will never hear of the sender's end.
    pub(super) fn fall_silent(&self) {
        lock(&self.state).is_finished = true;
    }

    /// Has all that was sent so far arrive after a delay, and then `end`. Nothing overtakes.
    fn deliver(self: &Arc<Self>, end: Option<End>) {
        let due = Instant::now() + self.to.world.roll(Dice::delay);
        let (count, at) = {
            let mut state = lock(&self.state);
            let at = state.last_arrival.map_or(due, |last| last.max(due));
            (state.sent, *state.last_arrival.insert(at))
        };
        let transit = self.clone();
        self.to.expect(at, move || {
            let mut state = lock(&transit.state);
            state.arrived = state.arrived.max(count.min(state.sent));
            state.end = state.end.take().or(end);
            state.bell.iter().for_each(Bell::ring);
        });
    }

    /// Loses some of the last messages that are on their way, and all later ones.
    pub(super) fn cut(&self) {
        let on_their_way = {
            let state = lock(&self.state);
            state.sent - state.arrived
        };
        let lost = self.to.world.roll(|dice| dice.up_to(on_their_way));
        lock(&self.state).sent -= lost;
        self.close();
    }

    /// Drops all later messages.
    pub(super) fn close(&self) {
        lock(&self.state).is_dead = true;
        self.from.wake();
    }
}
