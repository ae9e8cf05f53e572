//! The future that `run`, `run_local` and `run_on` return, and its options.

use std::fmt;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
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
        options: Options,
    }
}

/// The run that `start` makes from the options that the caller sets before the first poll.
pub fn run<F: Future>(start: impl FnOnce(Options) -> F) -> Run<F> {
    let options = Options(Arc::new(AtomicU64::new(NO_DEADLINE)));
    Run { future: start(options.clone()), options }
}

impl<F> Run<F> {
    /// Fails the run with [`ErrorKind::Deadline`](crate::ErrorKind::Deadline) if it has not ended
    /// `limit` after it started. The error says where each process in this program was waiting.
    ///
    /// # Panics
    ///
    /// The run panics unless it is polled in a tokio runtime with timers enabled.
    pub fn deadline(self, limit: Duration) -> Self {
        self.options.0.store(limit.as_nanos().try_into().unwrap_or(NO_DEADLINE), Relaxed);
        self
    }
}

impl<F: Future> Future for Run<F> {
    type Output = F::Output;

    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        self.project().future.poll(cx)
    }
}

impl<F> fmt::Debug for Run<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Run").field("deadline", &self.options.deadline()).finish()
    }
}

/// Carries the settings of a [`Run`] into its future, which was made before they were set.
#[derive(Clone, Debug)]
pub struct Options(Arc<AtomicU64>);

/// In place of a count of nanoseconds. It also stands for any deadline beyond five centuries.
const NO_DEADLINE: u64 = u64::MAX;

impl Options {
    fn deadline(&self) -> Option<Duration> {
        Some(self.0.load(Relaxed)).filter(|&nanos| nanos != NO_DEADLINE).map(Duration::from_nanos)
    }

    pub(crate) fn start_deadline(self) -> Deadline {
        Deadline::start(self.deadline())
    }
}
