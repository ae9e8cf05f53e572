//! `iter()` and `as_ready()`: loops that visit each member once.

use std::collections::VecDeque;
use std::future::poll_fn;
use std::sync::Arc;
use std::task::{Context, Poll};

use super::roll::State;
use super::{Family, Member};
use crate::link::{Blocked, Standing};
use crate::run::Ending;

/// How far one loop over a family has got.
#[derive(Debug)]
pub struct Tour {
    /// The least index that may still be visited.
    first: usize,
    /// The index of the first member that had not joined when the loop started.
    end: usize,
    /// Shared with the [`ReadyTour`] of an `as_ready()`, which learns by it that the loop was left.
    token: Option<Arc<()>>,
}

/// Which members an `as_ready()` has yet to visit.
pub(super) struct ReadyTour {
    token: Arc<()>,
    /// By slot.
    marks: Vec<Mark>,
    queue: VecDeque<u32>,
    /// How many marks are [`Mark::Silent`], and how many [`Mark::LeftWaiting`].
    silent: usize,
    left_waiting: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Mark {
    Done,
    Queued,
    /// It was not ready, and its bell will ring when it is.
    Silent,
    LeftWaiting,
}

impl ReadyTour {
    pub(super) fn is_under_way(&self) -> bool {
        Arc::strong_count(&self.token) > 1
    }

    /// Queues a member that may have become ready, unless it was visited.
    pub(super) fn note(&mut self, slot: u32) {
        match self.marks.get(slot as usize) {
            Some(Mark::Silent) => self.silent -= 1,
            Some(Mark::LeftWaiting) => self.left_waiting -= 1,
            _ => return,
        }
        self.marks[slot as usize] = Mark::Queued;
        self.queue.push_back(slot);
    }

    fn mark(&mut self, slot: u32, mark: Mark) {
        self.marks[slot as usize] = mark;
        self.silent += usize::from(mark == Mark::Silent);
        self.left_waiting += usize::from(mark == Mark::LeftWaiting);
    }
}

impl<Out, In> Family<Out, In> {
    /// Starts a loop over the members that have joined so far.
    pub fn tour(&mut self) -> Tour {
        self.catch_up();
        let end = self.guests.as_ref().map_or(self.roll.slots(), |guests| guests.next_index());
        Tour { first: 0, end, token: None }
    }

    /// The slot of the member that comes next in order of index.
    pub(super) fn advance(&self, tour: &mut Tour) -> Option<u32> {
        let mut indices = tour.first..tour.end;
        let (index, slot) = match &self.guests {
            Some(guests) => guests.first_among(indices)?,
            None => {
                let index =
                    indices.find(|&index| self.roll.state(index as u32) != State::Vacant)?;
                (index, index as u32)
            }
        };
        tour.first = index + 1;
        Some(slot)
    }

    /// The next member of an `iter()`.
    pub fn visit(&mut self, tour: &mut Tour, _site: u32) -> impl Future<Output = Option<Member>> {
        poll_fn(move |cx| match self.streak.gives_way(cx) {
            true => Poll::Pending,
            false => Poll::Ready(self.advance(tour).map(|slot| self.member_in(slot))),
        })
    }

    /// The next member of an `as_ready()`.
    pub fn visit_ready(
        &mut self,
        tour: &mut Tour,
        site: u32,
    ) -> impl Future<Output = Option<Member>> {
        poll_fn(move |cx| self.poll_ready(tour, site, cx))
    }

    fn poll_ready(
        &mut self,
        tour: &mut Tour,
        site: u32,
        cx: &mut Context<'_>,
    ) -> Poll<Option<Member>> {
        if self.streak.gives_way(cx) {
            return Poll::Pending;
        }
        self.catch_up();
        let position = self.ready_tour(tour);
        while let Some(slot) = self.roll.tours[position].queue.pop_front() {
            // The slot may have gone to a member that joined later.
            let member = match self.roll.state(slot) {
                State::Vacant | State::Dismissed => None,
                _ => Some(self.member_in(slot)).filter(|member| member.index < tour.end),
            };
            let mark = match member.as_ref().map(|_| self.receivers[slot as usize].standing()) {
                Some(Standing::Silent) => Mark::Silent,
                Some(Standing::Ended(Ending::LeftWaiting)) => Mark::LeftWaiting,
                Some(Standing::Message | Standing::Ended(_)) | None => Mark::Done,
            };
            self.roll.tours[position].mark(slot, mark);
            if member.is_some() && mark == Mark::Done {
                return Poll::Ready(member);
            }
        }
        match self.roll.tours[position] {
            ReadyTour { silent: 0, left_waiting: 0, .. } => Poll::Ready(None),
            ReadyTour { silent: 0, .. } => self.wait(site, Blocked::ForEver),
            _ => self.wait(site, Blocked::ForNow),
        }
    }

    /// The position of the state of an `as_ready()`, which its first visit makes.
    fn ready_tour(&mut self, tour: &mut Tour) -> usize {
        let is_it = |token| self.roll.tours.iter().position(|it| Arc::ptr_eq(&it.token, token));
        if let Some(position) = tour.token.as_ref().and_then(is_it) {
            return position;
        }
        let queue: VecDeque<u32> = std::iter::from_fn(|| self.advance(tour)).collect();
        let mut marks = vec![Mark::Done; self.roll.slots()];
        queue.iter().for_each(|&slot| marks[slot as usize] = Mark::Queued);
        let token = tour.token.insert(Arc::new(())).clone();
        self.roll.tours.retain(ReadyTour::is_under_way);
        self.roll.tours.push(ReadyTour { token, marks, queue, silent: 0, left_waiting: 0 });
        self.roll.tours.len() - 1
    }
}
