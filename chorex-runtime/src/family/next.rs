//! `next()`: whichever member is ready, in turn.

use std::future::poll_fn;
use std::task::{Context, Poll};

use super::roll::State;
use super::{Family, Member};
use crate::link::{Blocked, Standing};
use crate::run::Ending;
use crate::trace;

/// Why the member at the front of the queue is ready.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Ready {
    Message(u32),
    Failure(u32),
}

impl<Out, In> Family<Out, In> {
    /// A member that has a message waiting, or one that has failed, once. `None` when no member
    /// ever will be ready again.
    #[inline]
    #[allow(clippy::should_implement_trait)]
    pub fn next(&mut self, site: u32) -> impl Future<Output = Option<Member>> {
        poll_fn(move |cx| self.poll_next(site, cx))
    }

    #[inline]
    fn poll_next(&mut self, site: u32, cx: &mut Context<'_>) -> Poll<Option<Member>> {
        if self.streak.gives_way(cx) {
            return Poll::Pending;
        }
        match self.find_next() {
            Ok(Some(Ready::Message(slot))) => {
                trace::communication(&self.receivers[slot as usize].endpoint, site);
                self.roll.requeue_first();
                Poll::Ready(Some(self.member_in(slot)))
            }
            Ok(Some(Ready::Failure(slot))) => Poll::Ready(Some(self.take_failed(slot, site))),
            Ok(None) => Poll::Ready(None),
            Err(blocked) => self.wait(site, blocked),
        }
    }

    /// Records that the process waits at `site` for any member.
    pub(super) fn wait<T>(&mut self, site: u32, blocked: Blocked) -> Poll<T> {
        self.streak.end();
        self.endpoint.wait(site, blocked);
        Poll::Pending
    }

    #[cold]
    fn take_failed(&mut self, slot: u32, site: u32) -> Member {
        trace::communication(&self.receivers[slot as usize].endpoint, site);
        let member = self.member_in(slot);
        self.roll.dismiss(slot);
        self.free_if_gone(slot);
        member
    }

    /// Brings a ready member to the front of the queue, where it stays until `next()` yields it.
    #[inline]
    pub(crate) fn find_next(&mut self) -> Result<Option<Ready>, Blocked> {
        self.catch_up();
        match self.roll.first() {
            // A closed link has nothing at hand, so the member is not dismissed.
            Some(slot) if self.receivers[slot as usize].has_message_at_hand() => {
                Ok(Some(Ready::Message(slot)))
            }
            _ => self.search_queue(),
        }
    }

    #[inline(never)]
    fn search_queue(&mut self) -> Result<Option<Ready>, Blocked> {
        while let Some(slot) = self.roll.first() {
            if self.roll.state(slot) == State::Expected {
                let receiver = &mut self.receivers[slot as usize];
                match receiver.standing() {
                    Standing::Message => {
                        receiver.announce();
                        return Ok(Some(Ready::Message(slot)));
                    }
                    Standing::Ended(Ending::Failed) if receiver.was_yielded_for_failure() => {
                        self.roll.dismiss(slot);
                        self.free_if_gone(slot);
                    }
                    Standing::Ended(Ending::Failed) => return Ok(Some(Ready::Failure(slot))),
                    Standing::Ended(Ending::Returned) => {
                        self.roll.set_state(slot, State::Returned);
                        self.free_if_gone(slot);
                    }
                    Standing::Ended(Ending::LeftWaiting) => {
                        self.roll.set_state(slot, State::LeftWaiting);
                    }
                    Standing::Silent => {}
                }
            }
            self.roll.unqueue_first();
        }
        let expects_guests = self.guests.as_ref().is_some_and(|guests| guests.expects_more());
        if expects_guests || self.roll.has_any(State::Expected) {
            Err(Blocked::ForNow)
        } else if self.roll.has_any(State::LeftWaiting) {
            Err(Blocked::ForEver)
        } else {
            Ok(None)
        }
    }
}

/// For stand-ins, which name members by index.
#[cfg(feature = "simulation")]
impl<Out, In> Family<Out, In> {
    /// Whether the member with this index has yet to join an open family.
    pub(crate) fn awaits(&mut self, index: usize) -> bool {
        self.catch_up();
        self.guests.as_ref().is_some_and(|it| it.expects_more() && it.next_index() <= index)
    }

    /// The index of a member that has a message waiting.
    pub(crate) fn find_speaker(&mut self, site: u32) -> Result<usize, Blocked> {
        loop {
            match self.find_next()?.ok_or(Blocked::ForEver)? {
                Ready::Message(slot) => return Ok(self.member_in(slot).index()),
                Ready::Failure(slot) => _ = self.take_failed(slot, site),
            }
        }
    }
}
