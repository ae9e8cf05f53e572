//! One run's end of a trunk: a stream of bytes, and the answers to the call that opened it.

use std::io;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use super::Trunk;
use super::frame::{self, Frame, MAX_DATA, Number};
use super::slots::{Slot, Stage};
use super::state::{EARLY_WINDOW, End, KEPT_BYTES, State, Urgency, WINDOW};
use crate::error::ErrorKind;
use crate::identity::Identity;
use crate::transport::answer::Answer;
use crate::transport::conduit::without_budget;
use crate::transport::{Cause, Conduit, Then};

/// The circuits share about this much room in the trunk's queue. One that has used its share waits
/// until that has left, so they take turns, and a long message delays the others but little.
const QUEUE_ROOM: usize = 256 * 1024;
pub(super) const LEAST_SHARE: usize = 4096;
/// A lone circuit reads the carrier itself after this many frames. For fewer, taking that over and
/// giving it back would cost more than it saves.
const LONG_RUN: u8 = 8;

pub(crate) struct Circuit {
    trunk: Arc<Trunk>,
    number: Number,
    /// That of its slot.
    place: usize,
}

/// Why a call gets no further answer.
#[derive(Debug)]
pub(crate) enum Unanswered {
    /// The far end has not accepted it, and never will.
    NotTaken,
    /// It may have been accepted.
    Lost(Cause),
}

#[inline]
fn wait(waker: &mut Option<Waker>, cx: &Context<'_>) {
    match waker {
        Some(waker) => waker.clone_from(cx.waker()),
        None => *waker = Some(cx.waker().clone()),
    }
}

impl Circuit {
    pub(super) fn new(trunk: Arc<Trunk>, (number, place): (Number, usize)) -> Self {
        Self { trunk, number, place }
    }

    #[cfg(feature = "tcp")]
    pub(in crate::transport) fn trunk(&self) -> &Arc<Trunk> {
        &self.trunk
    }

    pub(in crate::transport) fn caller(&self) -> &str {
        &self.trunk.caller
    }

    pub(in crate::transport) fn identity(&self) -> Identity {
        self.trunk.identity.clone()
    }

    /// Notes that a direct call has not gone into a server's backlog, so its holder gives all
    /// answers.
    #[cfg(feature = "tcp")]
    pub(in crate::transport) fn hold(&self) {
        self.trunk.state().circuits[self.place].stage = Stage::Held;
    }

    /// Takes the call out of a server's backlog. Returns whether its caller still waits.
    pub(in crate::transport) fn reserve(&self) -> bool {
        let state = &mut *self.trunk.state();
        let slot = &mut state.circuits[self.place];
        slot.stage = Stage::Reserved;
        !slot.is_hung_up && state.end.is_none()
    }

    /// Returns whether the caller still waited for an answer.
    pub(in crate::transport) fn answer(&self, answer: Answer, urgency: Urgency) -> bool {
        let state = &mut *self.trunk.state();
        let slot = &mut state.circuits[self.place];
        if slot.is_hung_up || state.end.is_some() {
            // The caller may have taken its messages to another copy.
            slot.hang_up();
            return false;
        } else if matches!(answer, Answer::Accepted) {
            slot.stage = Stage::Open;
            slot.their_credit += WINDOW - EARLY_WINDOW;
            state.queued.pop_front_if(|(_, first)| *first == self.number);
        }
        state.say(self.number, &Frame::Answer(&frame::encode_answer(&answer)), urgency);
        true
    }

    /// The next answer at the caller. At the other end, it only tells when the caller has left.
    pub(in crate::transport) fn poll_answer(
        &self,
        cx: &Context<'_>,
    ) -> Poll<Result<Answer, Unanswered>> {
        let state = &mut *self.trunk.state();
        let slot = &mut state.circuits[self.place];
        Poll::Ready(match (slot.answer.take(), &state.end) {
            (Some(answer), _) => Ok(answer),
            (None, Some(End::Lost(cause))) if !slot.is_hung_up => {
                Err(Unanswered::Lost(cause.clone()))
            }
            (None, None) if !slot.is_hung_up => {
                wait(&mut slot.reader, cx);
                return Poll::Pending;
            }
            (None, _) => Err(Unanswered::NotTaken),
        })
    }

    /// Why nothing gets through. Before its hello, a run has no other way to tell.
    pub(in crate::transport) fn outage(&self) -> Option<Cause> {
        let state = &mut *self.trunk.state();
        let is_stalled = state.is_stalled() && state.circuits[self.place].heard == 0;
        let text = || "its call has had no answer".to_owned();
        let stall =
            || is_stalled.then(|| Cause { kind: ErrorKind::Silent, is_own: false, text: text() });
        state.carrier.as_ref()?.outage().or_else(stall)
    }

    /// Reads the carrier in the task of the run, which saves a hand-over for each message. The
    /// trunk's task takes over again at its next tick, in case the run is no longer being polled.
    #[inline]
    fn read_carrier(&self, state: &mut State, cx: &Context<'_>) {
        state.is_lent = true;
        let Poll::Ready(is_up) = without_budget(|| state.poll_carrier(cx.waker())) else { return };
        match is_up.and_then(|is_up| Ok(state.receive(&self.trunk, None)? && is_up)) {
            Ok(true) if !state.is_send_due && state.end.is_none() => {
                if state.circuits[self.place].incoming.is_empty() {
                    cx.waker().wake_by_ref();
                }
                return;
            }
            // The task has something to do.
            Ok(_) => state.circuits[self.place].heard = 1,
            Err(cause) => state.finish(End::Lost(cause)),
        }
        state.recall_carrier();
    }
}

/// Whether a circuit can no longer be written to. After its runtime has gone, it still can.
fn is_broken(slot: &Slot, end: &Option<End>, has_carrier: bool) -> bool {
    slot.is_hung_up || !has_carrier || matches!(end, Some(End::Orderly))
}

impl Conduit for Circuit {
    fn poll_receive(&mut self, cx: &mut Context<'_>, space: &mut [u8]) -> Poll<io::Result<usize>> {
        self.read(&mut self.trunk.state(), cx, space)
    }

    fn poll_send(
        &mut self,
        cx: &mut Context<'_>,
        bytes: &mut &[u8],
        then: Then,
    ) -> Poll<io::Result<()>> {
        let state = &mut *self.trunk.state();
        while !bytes.is_empty() {
            *bytes = &bytes[ready!(self.write(state, cx, bytes))?..];
        }
        match then {
            Then::Nothing => {}
            Then::Flush => state.send_soon(),
            Then::ShutDown => ready!(self.shut_down(state, cx)),
        }
        Poll::Ready(Ok(()))
    }

    fn find_outage(&mut self, _: &mut Context<'_>) -> Option<Cause> {
        self.outage()
    }
}

impl Circuit {
    #[inline]
    fn read(
        &self,
        state: &mut State,
        cx: &Context<'_>,
        space: &mut [u8],
    ) -> Poll<io::Result<usize>> {
        let is_alone = state.circuits.len() == 1;
        let slot = &state.circuits[self.place];
        if is_alone
            && slot.heard >= LONG_RUN
            && slot.incoming.is_empty()
            && state.is_ticking
            && state.end.is_none()
        {
            self.read_carrier(state, cx);
        }
        let slot = &mut state.circuits[self.place];
        if slot.incoming.is_empty() {
            return match &state.end {
                _ if slot.has_ended || slot.is_hung_up => Poll::Ready(Ok(0)),
                Some(End::Orderly) => Poll::Ready(Ok(0)),
                Some(End::Lost(cause)) => Poll::Ready(Err(cause.clone().into())),
                None => {
                    wait(&mut slot.reader, cx);
                    Poll::Pending
                }
            };
        }
        let count = slot.incoming.len().min(space.len());
        space[..count].copy_from_slice(&slot.incoming.front()[..count]);
        slot.incoming.advance(count);
        if slot.incoming.is_empty() && !is_alone {
            slot.incoming.shrink_to(KEPT_BYTES);
        }
        let room = WINDOW - slot.incoming.len() - slot.their_credit;
        if room >= WINDOW / 4 && slot.stage == Stage::Open {
            slot.their_credit += room;
            state.say(self.number, &Frame::Credit(room as u32), Urgency::Soon);
        }
        Poll::Ready(Ok(count))
    }

    #[inline]
    fn write(&self, state: &mut State, cx: &Context<'_>, data: &[u8]) -> Poll<io::Result<usize>> {
        let share = (QUEUE_ROOM >> state.circuits.len().ilog2()).max(LEAST_SHARE);
        let slot = &mut state.circuits[self.place];
        if slot.is_shut_down || is_broken(slot, &state.end, state.carrier.is_some()) {
            return Poll::Ready(Err(io::ErrorKind::BrokenPipe.into()));
        } else if slot.written_to <= state.taken {
            slot.unsent = 0;
        }
        let room = share.saturating_sub(slot.unsent);
        let count = data.len().min(room).min(slot.own_credit).min(MAX_DATA);
        if count == 0 {
            wait(&mut slot.writer, cx);
            if room == 0 {
                state.writing.add(slot.written_to, self.number);
            }
            state.send_soon();
            return Poll::Pending;
        }
        (slot.own_credit, slot.unsent) = (slot.own_credit - count, slot.unsent + count);
        state.queue(self.number, &Frame::Data(&data[..count]));
        state.circuits[self.place].written_to = state.total_queued();
        state.start_ticking();
        Poll::Ready(Ok(count))
    }

    #[inline]
    fn shut_down(&self, state: &mut State, cx: &Context<'_>) -> Poll<()> {
        let slot = &mut state.circuits[self.place];
        let written_to = slot.written_to;
        if is_broken(slot, &state.end, state.carrier.is_some()) {
            return Poll::Ready(());
        } else if !std::mem::replace(&mut slot.is_shut_down, true) {
            state.recall_carrier();
            state.say(self.number, &Frame::End, Urgency::Later);
        }
        if written_to > state.taken {
            state.send_soon();
        }
        if state.is_orphan || written_to <= state.taken && state.flushed(written_to) >= written_to {
            return Poll::Ready(());
        }
        wait(&mut state.circuits[self.place].writer, cx);
        state.flushing.add(written_to, self.number);
        Poll::Pending
    }
}

impl Drop for Circuit {
    fn drop(&mut self) {
        let state = &mut *self.trunk.state();
        let Slot { is_hung_up, is_shut_down, has_ended, .. } = state.circuits[self.place];
        let is_over = is_hung_up || is_shut_down && has_ended && !state.is_orphan;
        state.circuits.remove(self.number);
        state.recall_carrier();
        if !is_over && !matches!(state.end, Some(End::Orderly)) {
            // After an orderly end of its run, the far end waits for nothing.
            let is_awaited = !is_shut_down || state.is_orphan;
            let urgency = if is_awaited { Urgency::Soon } else { Urgency::Later };
            state.say(self.number, &Frame::HangUp, urgency);
        }
        if state.circuits.is_empty() {
            state.start_ticking();
            if state.is_retired {
                state.task.wake_by_ref();
            }
        }
        state.close_if_orphan();
    }
}
