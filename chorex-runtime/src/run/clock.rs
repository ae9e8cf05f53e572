//! All that a run knows of time: its deadline, its timers, and the length of a turn.
//!
//! The drivers and the wire get time from nowhere else, so another clock only has to be put in
//! here. Deadlines and timers follow tokio's clock, which tests can pause. Turns share out a real
//! thread, so they follow the system's. A user's `timeout` is tokio's own, and is in `race`.

use std::pin::{Pin, pin};
use std::task::{Context, Poll};
use std::time::Duration;

use tokio::time::Sleep;
#[cfg(feature = "wire")]
pub(crate) use tokio::time::timeout_at;
pub(crate) use tokio::time::{Instant, sleep, timeout};

/// A task whose processes are never blocked gives way to other tasks after this long.
pub(crate) const TURN: Duration = Duration::from_micros(500);

/// Measures a turn.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stopwatch(std::time::Instant);

impl Stopwatch {
    #[inline]
    pub(crate) fn start() -> Self {
        Self(std::time::Instant::now())
    }

    #[inline]
    pub(crate) fn elapsed(self) -> Duration {
        self.0.elapsed()
    }
}

/// Has the task polled again after its runtime has served timers and sockets. After a plain
/// wake-up, tokio would get to those only once in 61 polls.
pub(crate) fn give_way(cx: &mut Context<'_>) {
    if pin!(tokio::task::yield_now()).poll(cx).is_ready() {
        cx.waker().wake_by_ref();
    }
}

/// Counts steps that did not have to wait, and that no full or empty link would ever stop.
///
/// Tokio's budget cannot do this job, since `run_local` also works on other executors.
#[derive(Debug, Default)]
pub(crate) struct Streak(u16);

impl Streak {
    const LONGEST: u16 = 512;

    /// Counts a step. If this returns true, the caller must return `Pending`, and is polled again.
    #[inline]
    pub(crate) fn gives_way(&mut self, cx: &mut Context<'_>) -> bool {
        self.0 += 1;
        let is_over = self.0 == Self::LONGEST;
        if is_over {
            self.end();
            give_way(cx);
        }
        is_over
    }

    #[inline]
    pub(crate) fn end(&mut self) {
        self.0 = 0;
    }
}

/// When a run must have ended.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Due {
    limit: Duration,
    at: Instant,
}

impl Due {
    /// The limit, if it has passed. This reads the clock, because a timer does not fire while
    /// busy tasks hold up its runtime.
    pub(crate) fn passed(self) -> Option<Duration> {
        (Instant::now() > self.at).then_some(self.limit)
    }
}

/// A timer for a time limit, if there is one.
#[derive(Debug)]
pub(crate) struct Deadline(Option<(Due, Pin<Box<Sleep>>)>);

impl Deadline {
    #[inline]
    pub(crate) fn start(limit: Option<Duration>) -> Self {
        limit.map_or(Self(None), Self::after)
    }

    fn after(limit: Duration) -> Self {
        let timer = Box::pin(sleep(limit));
        Self(Some((Due { limit, at: timer.deadline() }, timer)))
    }

    pub(crate) fn due(&self) -> Option<Due> {
        self.0.as_ref().map(|(due, _)| *due)
    }

    /// Yields the limit once it has passed.
    #[inline]
    pub(crate) fn poll(&mut self, cx: &mut Context<'_>) -> Poll<Duration> {
        if self.0.is_some() { self.poll_timer(cx) } else { Poll::Pending }
    }

    fn poll_timer(&mut self, cx: &mut Context<'_>) -> Poll<Duration> {
        let Some((due, timer)) = &mut self.0 else { return Poll::Pending };
        if let Some(limit) = due.passed() {
            return Poll::Ready(limit);
        }
        // A busy process in the same task could otherwise use up tokio's budget on every poll.
        Pin::new(&mut tokio::task::coop::unconstrained(timer)).poll(cx).map(|()| due.limit)
    }
}
