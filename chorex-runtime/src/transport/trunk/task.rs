//! The task of one end of a trunk. It reads for all circuits, keeps time, and closes the trunk.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::task::coop::unconstrained;
use tokio::time::{Sleep, sleep};

use super::frame::{self, Frame, Number};
use super::slots::Stage;
use super::state::{End, State, Urgency};
use super::{Incoming, OnCall, TICK, Trunk};
use crate::error::ErrorKind;
use crate::run::clock::Instant;
use crate::transport::Cause;
use crate::transport::answer::{Answer, Delay};
use crate::transport::rendezvous::DELAY_NOTICE;

/// How long a trunk is kept without a circuit.
const IDLE: Duration = Duration::from_secs(5);
/// How long an end waits for its goodbye to be confirmed. Until then, the far end may come back
/// from an outage with a call or with a run that waits for its last frames.
const GOODBYE_TIMEOUT: Duration = Duration::from_secs(30);
/// The time between ticks while the far end does not answer.
const SLOW_TICK: Duration = Duration::from_millis(200);
/// How many reads the task does before others have a turn.
const ROUNDS: usize = 16;

pub(super) struct Task {
    trunk: Arc<Trunk>,
    on_call: Option<OnCall>,
    duties: Duties,
}

/// What the task does under the lock of the trunk.
struct Duties {
    calls: Vec<Incoming>,
    timer: Pin<Box<Sleep>>,
    alarm: Alarm,
    /// Whether the timer has the waker of the task, and need not be polled until it has passed.
    is_timer_watched: bool,
    /// Since when there has been no circuit, and the last call before that.
    idle: Option<(Instant, Number)>,
    /// When this end said goodbye.
    left_at: Option<Instant>,
    /// Whether the runs that are ready have had their turn to add to the next write.
    has_waited: bool,
}

/// What the timer is set for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Alarm {
    Tick,
    IdleTimeout,
    Nothing,
}

impl Task {
    pub(super) fn new(trunk: Arc<Trunk>, on_call: Option<OnCall>) -> Self {
        let duties = Duties {
            calls: Vec::new(),
            timer: Box::pin(sleep(TICK)),
            alarm: Alarm::Tick,
            is_timer_watched: false,
            idle: None,
            left_at: None,
            has_waited: false,
        };
        Self { trunk, on_call, duties }
    }
}

impl Duties {
    /// Returns whether the trunk has closed.
    fn work(&mut self, trunk: &Arc<Trunk>, state: &mut State, cx: &mut Context<'_>) -> bool {
        state.task.clone_from(cx.waker());
        state.is_lent = false;
        // A circuit that was reading may have found the end.
        let has_left = self.left_at.is_some();
        let has_ended = |state: &State| state.end.is_some() && !has_left;
        if has_ended(state) {
            return true;
        } else if let Err(cause) = self.read(trunk, state, cx) {
            state.finish(End::Lost(cause));
            return true;
        } else if has_ended(state) {
            return true;
        } else if state.is_retired && state.circuits.is_empty() {
            self.leave(state);
        }
        if state.is_send_due && !self.has_waited && state.circuits.len() > 1 {
            // A task that another wakes may run next. One that wakes itself goes to the back.
            self.has_waited = true;
            cx.waker().wake_by_ref();
        } else if state.is_send_due {
            self.has_waited = false;
            state.send_now();
        } else {
            state.wake_flushed();
        }
        self.keep_time(state, cx);
        self.is_of_no_use(state)
    }

    fn read(
        &mut self,
        trunk: &Arc<Trunk>,
        state: &mut State,
        cx: &mut Context<'_>,
    ) -> Result<(), Cause> {
        // A circuit that was reading leaves calls to the task.
        if !state.incoming.is_empty() {
            state.receive(trunk, Some(&mut self.calls))?;
        }
        for _ in 0..ROUNDS {
            let Poll::Ready(is_up) = state.poll_carrier(cx.waker())? else { return Ok(()) };
            state.receive(trunk, Some(&mut self.calls))?;
            if !is_up || state.end.is_some() {
                break;
            }
        }
        cx.waker().wake_by_ref();
        Ok(())
    }

    fn leave(&mut self, state: &mut State) {
        if state.end.is_none() {
            self.left_at = Some(Instant::now());
            state.finish(End::Orderly);
            state.say(0, &Frame::Goodbye, Urgency::Soon);
        }
    }

    fn is_of_no_use(&self, state: &mut State) -> bool {
        let Some(carrier) = &state.carrier else { return true };
        if let Some(left_at) = self.left_at {
            let is_done = state.unsent() == 0 && carrier.is_delivered();
            return is_done || left_at.elapsed() > GOODBYE_TIMEOUT;
        }
        // If no call has reached the far end, each can go to another copy.
        let is_unused = |from: u64| {
            let is_lost = |stage| matches!(stage, Stage::Calling(start) if start >= from);
            !state.is_callee && state.circuits.iter().all(|slot| is_lost(slot.stage))
        };
        let has_calls = !state.circuits.is_empty();
        let is_unused = carrier.undelivered_from().is_some_and(|from| has_calls && is_unused(from));
        if is_unused {
            state.finish(End::Orderly);
        }
        is_unused
    }

    fn keep_time(&mut self, state: &mut State, cx: &mut Context<'_>) {
        loop {
            if state.is_ticking && self.alarm != Alarm::Tick {
                state.ticked_at = Instant::now();
                let delay = if state.is_stalled() { SLOW_TICK } else { TICK };
                self.set_alarm(Alarm::Tick, state.ticked_at + delay);
            }
            if self.alarm == Alarm::Nothing || self.is_timer_watched && !self.timer.is_elapsed() {
                return;
            } else if Pin::new(&mut unconstrained(&mut self.timer)).poll(cx).is_pending() {
                return self.is_timer_watched = true;
            }
            self.tick(state, cx);
        }
    }

    fn set_alarm(&mut self, alarm: Alarm, at: Instant) {
        (self.alarm, self.is_timer_watched) = (alarm, false);
        self.timer.as_mut().reset(at);
    }

    fn tick(&mut self, state: &mut State, cx: &mut Context<'_>) {
        let now = Instant::now();
        (state.ticked_at, self.alarm) = (now, Alarm::Nothing);
        tell_of_delays(state, now);
        state.retire_if_old(now);
        let idle = self.idle.filter(|&(_, last)| last == state.last).unwrap_or((now, state.last));
        self.idle = state.circuits.is_empty().then_some(idle);
        if self.idle.is_some_and(|(since, _)| now >= since + IDLE) {
            self.leave(state);
        }
        state.send_now();
        let Some(carrier) = &mut state.carrier else { return };
        carrier.tick(cx);
        let is_delivered = carrier.is_delivered();
        let is_pending = !is_delivered || carrier.owes_confirmation();
        state.quiet_ticks = if is_delivered { 0 } else { state.quiet_ticks.saturating_add(1) };
        state.is_ticking =
            is_pending || state.unsent() > 0 || !state.queued.is_empty() || self.left_at.is_some();
        if !state.is_ticking || state.circuits.is_empty() && state.quiet_ticks > 1 {
            state.shrink();
        }
        if let (false, Some((since, _))) = (state.is_ticking, self.idle) {
            self.set_alarm(Alarm::IdleTimeout, since + IDLE);
        }
    }
}

/// Says why calls in a server's backlog have no answer yet.
fn tell_of_delays(state: &mut State, now: Instant) {
    while let Some((_, circuit)) =
        state.queued.pop_front_if(|(since, _)| now >= *since + DELAY_NOTICE)
    {
        let slot = state.circuits.find(circuit).filter(|slot| !slot.is_hung_up);
        let (delay, must_leave) = match slot.map(|slot| slot.stage) {
            Some(Stage::Queued { must_leave }) => (Delay::Busy, must_leave),
            Some(Stage::Reserved) => (Delay::Taken, false),
            _ => continue,
        };
        state.queue(circuit, &Frame::Answer(&frame::encode_answer(&Answer::NotYet(delay))));
        if must_leave {
            state.withdraw(circuit);
        }
    }
}

impl Future for Task {
    type Output = ();

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<()> {
        let Self { trunk, on_call, duties } = self.get_mut();
        let mut state = trunk.state();
        let has_closed = duties.work(trunk, &mut state, cx);
        let carrier = state.carrier.take_if(|_| has_closed);
        drop(state);
        // The far end may wait to hear that its goodbye has arrived.
        if let Some(mut carrier) = carrier {
            carrier.tick(cx);
        }
        if let Some(on_call) = on_call {
            duties.calls.drain(..).for_each(&**on_call);
        }
        if has_closed { Poll::Ready(()) } else { Poll::Pending }
    }
}

/// If the runtime shuts down, the runs that it drops can still write their aborts. The last circuit
/// to go then says goodbye.
impl Drop for Task {
    fn drop(&mut self) {
        let mut state = self.trunk.state();
        state.task = std::task::Waker::noop().clone();
        if state.end.is_none() {
            let text = "the runtime that served its connection has shut down".to_owned();
            state.finish(End::Lost(Cause { kind: ErrorKind::Cancelled, is_own: true, text }));
        }
        state.is_orphan = true;
        state.send_now();
        state.close_if_orphan();
    }
}
