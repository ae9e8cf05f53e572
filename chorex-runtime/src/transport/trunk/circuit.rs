//! One run's end of a trunk: a stream of bytes, and the answers to the call that opened it.

use std::io;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};

use super::frame::{Frame, MAX_DATA};
use super::state::{Circuits, EARLY_WINDOW, End, Slot, Stage, State, Urgency, WINDOW};
use super::{Manner, Trunk};
use crate::error::ErrorKind;
use crate::identity::Identity;
use crate::run::clock::Instant;
use crate::transport::Cause;
use crate::transport::answer::Answer;

/// The circuits share this much room in the trunk's queue. One that has used its share waits until
/// that has left, so they take turns, and a long message delays the others but little.
const QUEUE_ROOM: usize = 256 * 1024;
pub(super) const LEAST_SHARE: usize = 4096;
/// A buffer that has grown beyond this is freed once it is empty, unless it is the only one.
const KEPT_BYTES: usize = 16 * 1024;

pub(crate) struct Circuit {
    trunk: Arc<Trunk>,
    number: u64,
}

/// Why a call gets no further answer.
#[derive(Debug)]
pub(crate) enum Unanswered {
    /// The far end has not accepted it, and never will.
    NotTaken,
    /// It may have been accepted.
    Lost(Cause),
}

fn wait(waker: &mut Option<Waker>, cx: &Context<'_>) {
    waker.get_or_insert_with(|| cx.waker().clone()).clone_from(cx.waker());
}

impl Circuit {
    pub(super) fn new(trunk: Arc<Trunk>, number: u64) -> Self {
        Self { trunk, number }
    }

    pub(in crate::transport) fn trunk(&self) -> &Arc<Trunk> {
        &self.trunk
    }

    pub(in crate::transport) fn caller(&self) -> &str {
        &self.trunk.caller
    }

    pub(in crate::transport) fn identity(&self) -> Identity {
        self.trunk.identity.clone()
    }

    fn slot<'a>(&self, circuits: &'a mut Circuits) -> &'a mut Slot {
        circuits.get_mut(&self.number).expect("a slot lasts as long as its circuit")
    }

    /// Notes that the call goes into a server's backlog.
    pub(in crate::transport) fn enqueue(&self, manner: Manner) {
        let mut state = self.trunk.state();
        let must_leave = manner.has_others || manner.is_early;
        self.slot(&mut state.circuits).stage = Stage::Queued { must_leave };
        state.queued.push_back((Instant::now(), self.number));
        state.start_ticking();
    }

    /// Takes the call out of a server's backlog. Returns whether its caller still waits.
    pub(in crate::transport) fn reserve(&self) -> bool {
        let state = &mut *self.trunk.state();
        let slot = self.slot(&mut state.circuits);
        slot.stage = Stage::Reserved;
        !slot.is_hung_up && state.end.is_none()
    }

    /// Returns whether the caller still waited for an answer.
    pub(in crate::transport) fn answer(&self, answer: Answer, urgency: Urgency) -> bool {
        let state = &mut *self.trunk.state();
        let slot = self.slot(&mut state.circuits);
        if slot.is_hung_up || state.end.is_some() {
            // The caller may have taken its messages to another copy.
            slot.hang_up();
            return false;
        } else if answer == Answer::Accepted {
            slot.stage = Stage::Open;
            slot.their_credit += WINDOW - EARLY_WINDOW;
            state.queued.pop_front_if(|(_, first)| *first == self.number);
        }
        state.say(&Frame::Answer { circuit: self.number, answer }, urgency);
        true
    }

    /// The next answer at the caller. At the other end, it only tells when the caller has left.
    pub(in crate::transport) fn poll_answer(
        &self,
        cx: &Context<'_>,
    ) -> Poll<Result<Answer, Unanswered>> {
        let state = &mut *self.trunk.state();
        let slot = self.slot(&mut state.circuits);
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
        let is_stalled = state.is_stalled() && !self.slot(&mut state.circuits).has_heard;
        let text = || "its call has had no answer".to_owned();
        let stall =
            || is_stalled.then(|| Cause { kind: ErrorKind::Silent, is_own: false, text: text() });
        state.carrier.as_ref()?.outage().or_else(stall)
    }
}

/// Whether a circuit can no longer be written to. After its runtime has gone, it still can.
fn is_broken(slot: &Slot, end: &Option<End>, has_carrier: bool) -> bool {
    slot.is_hung_up || !has_carrier || matches!(end, Some(End::Orderly))
}

impl AsyncRead for Circuit {
    fn poll_read(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let state = &mut *self.trunk.state();
        let is_alone = state.circuits.len() == 1;
        let slot = self.slot(&mut state.circuits);
        if slot.incoming.is_empty() {
            return match &state.end {
                _ if slot.has_ended || slot.is_hung_up => Poll::Ready(Ok(())),
                Some(End::Orderly) => Poll::Ready(Ok(())),
                Some(End::Lost(cause)) => Poll::Ready(Err(cause.clone().into())),
                None => {
                    wait(&mut slot.reader, cx);
                    Poll::Pending
                }
            };
        }
        let first = slot.incoming.as_slices().0;
        let count = first.len().min(buffer.remaining());
        buffer.put_slice(&first[..count]);
        slot.incoming.drain(..count);
        if slot.incoming.is_empty() && !is_alone {
            slot.incoming.shrink_to(KEPT_BYTES);
        }
        let room = WINDOW - slot.incoming.len() - slot.their_credit;
        if room >= WINDOW / 4 && slot.stage == Stage::Open {
            slot.their_credit += room;
            state.say(&Frame::Credit { circuit: self.number, bytes: room as u32 }, Urgency::Soon);
        }
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Circuit {
    /// Writing no bytes fails during an outage. That is how a silent peer gets its explanation.
    fn poll_write(
        self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        data: &[u8],
    ) -> Poll<io::Result<usize>> {
        if data.is_empty() {
            return Poll::Ready(self.outage().map_or(Ok(0), |cause| Err(cause.into())));
        }
        let state = &mut *self.trunk.state();
        let share = (QUEUE_ROOM / state.circuits.len()).max(LEAST_SHARE);
        let slot = self.slot(&mut state.circuits);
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
                state.writing.insert((slot.written_to, self.number));
            }
            state.send_soon();
            return Poll::Pending;
        }
        (slot.own_credit, slot.unsent) = (slot.own_credit - count, slot.unsent + count);
        state.queue(&Frame::Data { circuit: self.number }, &data[..count]);
        self.slot(&mut state.circuits).written_to = state.total_queued();
        state.start_ticking();
        Poll::Ready(Ok(count))
    }

    fn poll_flush(self: Pin<&mut Self>, _: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.trunk.state().send_soon();
        Poll::Ready(Ok(()))
    }

    /// Waits until the data has left the program, since that may exit next.
    fn poll_shutdown(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<io::Result<()>> {
        let state: &mut State = &mut self.trunk.state();
        let slot = self.slot(&mut state.circuits);
        let written_to = slot.written_to;
        if is_broken(slot, &state.end, state.carrier.is_some()) {
            return Poll::Ready(Ok(()));
        } else if !std::mem::replace(&mut slot.is_shut_down, true) {
            state.say(&Frame::End { circuit: self.number }, Urgency::Later);
        }
        if written_to > state.taken {
            state.send_soon();
        }
        if state.is_orphan || written_to <= state.taken && state.flushed(written_to) >= written_to {
            return Poll::Ready(Ok(()));
        }
        wait(&mut self.slot(&mut state.circuits).writer, cx);
        state.flushing.insert((written_to, self.number));
        Poll::Pending
    }
}

impl Drop for Circuit {
    fn drop(&mut self) {
        let state = &mut *self.trunk.state();
        let Some(slot) = state.circuits.remove(&self.number) else { return };
        if !slot.is_hung_up && !matches!(state.end, Some(End::Orderly)) {
            // After an orderly end of its run, the far end waits for nothing.
            let is_awaited = !slot.is_shut_down || state.is_orphan;
            let urgency = if is_awaited { Urgency::Soon } else { Urgency::Later };
            state.say(&Frame::HangUp { circuit: self.number }, urgency);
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
