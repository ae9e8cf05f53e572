//! What a process knows of each member of a family, and which members have news.
//!
//! A member that may be ready is in the queue, or its bell has rung. It leaves the queue only when
//! its link is found empty, which parks the link, so that the next message rings the bell.

use std::collections::VecDeque;
use std::sync::Arc;

use super::tour::ReadyTour;
use crate::bell::{Bell, Board};
use crate::protocol::ProcessId;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) enum State {
    /// The slot has no member, or is that of the process itself.
    #[default]
    Vacant,
    /// The member may still send or end.
    Expected,
    /// It is a service that will never do either.
    LeftWaiting,
    /// It has returned, and has no message left.
    Returned,
    /// It was closed, or `next()` has yielded it for its failure.
    Dismissed,
}

#[derive(Clone, Copy, Debug, Default)]
struct Slot {
    state: State,
    is_queued: bool,
}

pub(super) struct Roll {
    slots: Vec<Slot>,
    /// How many slots are in each state but [`State::Vacant`].
    counts: [usize; 5],
    /// The members that may be ready, in the order in which `next()` will look at them.
    queue: VecDeque<u32>,
    board: Arc<Board>,
    /// A buffer for [`Board::take_news`].
    news: Vec<u32>,
    /// The `as_ready()` loops that are under way. Each has its own queue.
    pub(super) tours: Vec<ReadyTour>,
}

impl Roll {
    pub(super) fn new(watcher: ProcessId) -> Self {
        let (slots, counts, queue, news, tours) = Default::default();
        Self { slots, counts, queue, board: Board::new(watcher), news, tours }
    }

    pub(super) fn slots(&self) -> usize {
        self.slots.len()
    }

    pub(super) fn bell(&self, slot: u32) -> Bell {
        self.board.bell(slot)
    }

    #[inline]
    pub(super) fn state(&self, slot: u32) -> State {
        self.slots.get(slot as usize).map_or(State::Vacant, |slot| slot.state)
    }

    #[inline]
    pub(super) fn has_any(&self, state: State) -> bool {
        self.counts[state as usize] > 0
    }

    pub(super) fn set_state(&mut self, slot: u32, state: State) {
        let old = std::mem::replace(&mut self.slots[slot as usize].state, state);
        self.counts[old as usize] -= usize::from(old != State::Vacant);
        self.counts[state as usize] += usize::from(state != State::Vacant);
    }

    pub(super) fn add(&mut self, slot: u32) {
        self.slots.resize(self.slots.len().max(slot as usize + 1), Slot::default());
        self.set_state(slot, State::Expected);
        self.note(slot);
    }

    pub(super) fn dismiss(&mut self, slot: u32) {
        self.set_state(slot, State::Dismissed);
        // A loop may be waiting for it.
        self.note(slot);
    }

    /// Has `next()` and each loop look at a member again.
    #[inline]
    pub(super) fn note(&mut self, slot: u32) {
        if !std::mem::replace(&mut self.slots[slot as usize].is_queued, true) {
            self.queue.push_back(slot);
        }
        self.tours.iter_mut().for_each(|tour| tour.note(slot));
    }

    #[inline]
    pub(super) fn has_news(&self) -> bool {
        self.board.has_news()
    }

    /// Notes each member whose bell has rung, and visits it.
    pub(super) fn read_news(&mut self, mut visit: impl FnMut(u32)) {
        self.tours.retain(ReadyTour::is_under_way);
        let mut news = std::mem::take(&mut self.news);
        self.board.take_news(&mut news);
        for slot in news.drain(..) {
            self.note(slot);
            visit(slot);
        }
        self.news = news;
    }

    #[inline]
    pub(super) fn first(&self) -> Option<u32> {
        self.queue.front().copied()
    }

    /// Moves the first member to the back of the queue, so that each of the others has its turn.
    #[inline]
    pub(super) fn requeue_first(&mut self) {
        if let Some(slot) = self.queue.pop_front() {
            self.queue.push_back(slot);
        }
    }

    #[inline]
    pub(super) fn unqueue_first(&mut self) {
        if let Some(slot) = self.queue.pop_front() {
            self.slots[slot as usize].is_queued = false;
        }
    }
}

impl Drop for Roll {
    fn drop(&mut self) {
        self.board.abandon();
    }
}
