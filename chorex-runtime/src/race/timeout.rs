//! The time limit of `timeout(..)` round a communication.
//!
//! Most such limits never pass. So all those of a process share one timer, which is left running
//! when a message wins, and is set again only if it would ring too late or has rung too early.

use std::future::{Pending, pending};
use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use tokio::time::error::Elapsed;
use tokio::time::{Instant, Timeout, timeout_at};

/// When a communication times out.
#[derive(Debug)]
pub struct Limit(When);

#[derive(Clone, Copy, Debug)]
enum When {
    /// The clock is first read when the communication has to wait.
    After(Duration),
    At(Instant),
    Never,
}

/// A longer limit never passes. Much longer ones would overflow the clock, here or in tokio.
const LONGEST: Duration = Duration::from_secs(100 * 365 * 24 * 60 * 60);

impl Limit {
    /// The limit of `timeout`.
    #[inline]
    pub fn after(duration: Duration) -> Self {
        Self(When::After(duration))
    }

    /// The limit of `timeout_at`.
    #[inline]
    pub fn at(deadline: Instant) -> Self {
        Self(When::At(deadline))
    }

    fn deadline(&mut self) -> Option<Instant> {
        let deadline = match self.0 {
            When::After(duration) if duration <= LONGEST => Instant::now().checked_add(duration),
            When::At(deadline) => Some(deadline),
            When::After(_) | When::Never => None,
        };
        self.0 = deadline.map_or(When::Never, When::At);
        deadline
    }
}

/// Only a `Timeout` can make an [`Elapsed`].
type Alarm = Pin<Box<Timeout<Pending<()>>>>;

/// The timer of a process and when it rings, from its first timeout that has to wait.
#[derive(Debug, Default)]
pub(super) struct SharedTimer(Option<(Instant, Alarm)>);

impl SharedTimer {
    pub(super) fn poll(&mut self, limit: &mut Limit, cx: &mut Context<'_>) -> Poll<Elapsed> {
        let Some(deadline) = limit.deadline() else { return Poll::Pending };
        let new_alarm = || timeout_at(deadline, pending());
        let (rings_at, alarm) = self.0.get_or_insert_with(|| (deadline, Box::pin(new_alarm())));
        if *rings_at < deadline {
            let _early = ready!(alarm.as_mut().poll(cx));
        }
        if *rings_at != deadline {
            *rings_at = deadline;
            alarm.set(new_alarm());
        }
        alarm.as_mut().poll(cx).map(|outcome| outcome.expect_err("`pending` is never ready"))
    }
}
