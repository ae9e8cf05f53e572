//! Asks the arms of a race whether they are ready, and notes what the others wait for.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use tokio::task::coop::has_budget_remaining;
use tokio::time::error::Elapsed;

use super::{Limit, Racer, Timer};
use crate::error::Error;
use crate::family::Family;
use crate::link::{Blocked, Endpoint, Receiver, Sender};
use crate::protocol::ProcessId;
use crate::run::clock::give_way;
use crate::run::{Awaited, PeerList, RunState};
use crate::trace::{self, LocalArm};

/// The process that races, and the peers that may still make an arm of this round ready.
#[derive(Debug, Default)]
pub(super) struct Waits {
    /// Known from the first link that was not ready.
    owner: Option<(Arc<RunState>, ProcessId)>,
    peers: PeerList,
}

/// One round over the arms of a race. An arm that is not ready will wake the process when it is.
pub struct Poller<'a, 'w> {
    racer: &'a mut Racer,
    cx: &'a mut Context<'w>,
    site: u32,
    awaited: Awaited,
    /// A peer that will never make its arm ready.
    gone: Option<ProcessId>,
    is_out_of_budget: bool,
}

impl<'a, 'w> Poller<'a, 'w> {
    #[inline]
    pub(super) fn new(racer: &'a mut Racer, site: u32, cx: &'a mut Context<'w>) -> Self {
        racer.waits.peers.clear();
        Self { racer, cx, site, awaited: Awaited::default(), gone: None, is_out_of_budget: false }
    }

    /// Ready when a message is there. It never is if the peer has ended and left none.
    #[inline]
    pub fn message<M>(&mut self, receiver: &mut Receiver<M>) -> Poll<()> {
        let found = receiver.find_message();
        self.link(found, &receiver.endpoint)
    }

    /// As [`message`](Self::message), from a peer that may fail. If that is in another program, a
    /// message for which `is_expected` is false is its failure.
    #[inline]
    pub fn expected<M>(
        &mut self,
        receiver: &mut Receiver<M>,
        is_expected: fn(&M) -> bool,
    ) -> Poll<()> {
        let mut found = receiver.find_message();
        if found.is_ok() && receiver.reject_unless(is_expected) {
            // An `ended` arm may have had its turn, so go round again, and do not rest.
            self.awaited.timer = true;
            self.cx.waker().wake_by_ref();
            found = Err(Blocked::Yielding);
        }
        self.link(found, &receiver.endpoint)
    }

    /// Ready when the link has room, or its receiver has closed it.
    #[inline]
    pub fn room<M>(&mut self, sender: &mut Sender<M>) -> Poll<()> {
        let found = sender.find_room();
        self.awaited.room |= found.is_err();
        self.link(found, &sender.endpoint)
    }

    /// Ready when the peer has returned or failed, and all that it sent was taken.
    pub fn ended<M>(&mut self, receiver: &mut Receiver<M>) -> Poll<Result<(), Error>> {
        let found = receiver.find_end();
        self.link(found, &receiver.endpoint)
    }

    /// Ready when `next()` would not wait for a peer, with whether it would yield a member.
    #[inline]
    pub fn next<Out, In>(&mut self, family: &mut Family<Out, In>) -> Poll<bool> {
        let found = family.find_next().map(|ready| ready.is_some());
        self.link(found, &family.endpoint)
    }

    /// Polls a future that is surely ready at last.
    #[inline]
    pub fn timer<F: Timer + ?Sized>(&mut self, timer: Pin<&mut F>) -> Poll<F::Output> {
        let poll = self.local(LocalArm::Timer, |this| timer.poll(this.cx));
        self.awaited.timer |= poll.is_pending();
        poll
    }

    /// Polls a future that may never be ready.
    #[inline]
    pub fn event<F: Future + ?Sized>(&mut self, event: Pin<&mut F>) -> Poll<F::Output> {
        let poll = match &self.racer.waits.owner {
            Some((run, _)) if run.holds_events() => Poll::Pending,
            _ => self.local(LocalArm::Event, |this| event.poll(this.cx)),
        };
        self.awaited.event |= poll.is_pending();
        poll
    }

    /// Ready when `limit` has passed. A race has at most one such arm.
    #[inline]
    pub fn deadline(&mut self, limit: &mut Limit) -> Poll<Elapsed> {
        let poll = self.local(LocalArm::Timeout, |this| this.racer.timer.poll(limit, this.cx));
        self.awaited.timer |= poll.is_pending();
        poll
    }

    /// Polls a local arm. Without budget tokio's futures are never ready, and a link would win out
    /// of turn.
    #[inline]
    fn local<T>(&mut self, arm: LocalArm, poll: impl FnOnce(&mut Self) -> Poll<T>) -> Poll<T> {
        if has_budget_remaining() {
            let polled = poll(self);
            if polled.is_ready() {
                trace::winning(arm, self.site);
            }
            return polled;
        }
        self.is_out_of_budget = true;
        give_way(self.cx);
        Poll::Pending
    }

    #[inline]
    pub(super) fn is_out_of_budget(&self) -> bool {
        self.is_out_of_budget
    }

    #[inline]
    fn link<T>(&mut self, found: Result<T, Blocked>, endpoint: &Endpoint) -> Poll<T> {
        let blocked = match found {
            Ok(value) => return Poll::Ready(value),
            Err(blocked) => blocked,
        };
        let Waits { owner, peers } = &mut self.racer.waits;
        owner.get_or_insert_with(|| (endpoint.run.clone(), endpoint.owner));
        match blocked {
            Blocked::ForNow | Blocked::Yielding => peers.push(endpoint.peer),
            Blocked::ForEver => self.gone = Some(endpoint.peer),
        }
        Poll::Pending
    }

    /// Records that no arm of the race was ready.
    pub(super) fn wait(self) {
        let site = self.site;
        self.racer.streak.end();
        let Waits { owner: Some((run, process)), peers } = &self.racer.waits else { return };
        match (&peers[..], self.gone) {
            ([], None) => {}
            ([], Some(gone)) if !self.awaited.is_local() => run.wait_for_ever(*process, site, gone),
            ([], Some(gone)) => run.set_racing(*process, site, &[gone], self.awaited),
            (peers, _) => run.set_racing(*process, site, peers, self.awaited),
        }
    }
}
