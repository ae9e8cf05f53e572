//! The future that `run`, `run_local` and `run_on` return, and its options.

use std::cell::Cell;
use std::fmt;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use pin_project_lite::pin_project;

use crate::run::clock::Deadline;

pin_project! {
    /// A run of a network, or of one of its processes. It starts when it is first polled.
    ///
    /// # Cancel safety
    ///
    /// Dropping it stops each of its processes at its next `.await`, and leaves no task behind.
    #[must_use = "a run does nothing until it is awaited"]
    pub struct Run<F> {
        #[pin]
        future: F,
        limit: Option<Duration>,
    }
}

/// The run that `start` makes from the options that the caller sets before the first poll.
pub fn run<F: Future>(start: impl FnOnce(Options) -> F) -> Run<F> {
    Run { future: start(Options(())), limit: None }
}

impl<F> Run<F> {
    /// Fails the run with [`ErrorKind::Deadline`](crate::ErrorKind::Deadline) if it has not ended
    /// `limit` after it started. The error says where each process in this program was waiting.
    ///
    /// # Panics
    ///
    /// The run panics unless it is polled in a tokio runtime with timers enabled.
    pub fn deadline(mut self, limit: Duration) -> Self {
        self.limit = Some(limit).filter(|&limit| limit < NEVER);
        self
    }
}

impl<F: Future> Future for Run<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        let this = self.project();
        let outer = LIMIT.replace(*this.limit);
        let polled = this.future.poll(cx);
        LIMIT.set(outer);
        polled
    }
}

impl<F> fmt::Debug for Run<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("deadline", &self.limit).finish()
    }
}

/// A longer limit than these five centuries could overflow the clock, and counts as none.
const NEVER: Duration = Duration::from_nanos(u64::MAX);

thread_local! {
    /// The time limit of the run that is being polled. Its future was made before the limit was
    /// set, and sharing memory with it would cost each run an allocation.
    static LIMIT: Cell<Option<Duration>> = const { Cell::new(None) };
}

/// Gives the future of a [`Run`] its settings, while that is being polled.
#[derive(Debug)]
pub struct Options(());

impl Options {
    #[inline]
    pub(crate) fn start_deadline(self) -> Deadline {
        Deadline::start(LIMIT.get())
    }
}
