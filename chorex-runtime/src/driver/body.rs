//! The future of one process, with its panics caught.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use crate::protocol::ProcessId;
use crate::run::panics::{Panic, catch_drop};
use crate::run::{Done, Failure, Outcome, RunState};
use crate::trace::Span;

/// Only a simulation decides when a process is polled. `pin_project` allows no `cfg` on a field.
#[cfg(feature = "simulation")]
type Turns = Option<std::sync::Arc<crate::simulation::Turns>>;
#[cfg(not(feature = "simulation"))]
type Turns = std::marker::PhantomData<()>;

pin_project! {
    #[derive(Debug)]
    pub(super) struct Body<F> {
        #[pin]
        future: Option<F>,
        span: Span,
        turns: Turns,
    }

    impl<F> PinnedDrop for Body<F> {
        fn drop(this: Pin<&mut Self>) {
            // The future is still there only if the run was dropped, so nobody can be told.
            let _ = this.stop();
        }
    }
}

impl<T, F: Future<Output = Outcome<T>>> Body<F> {
    pub(super) fn new(future: F, run: &RunState, process: ProcessId) -> Self {
        #[cfg(feature = "simulation")]
        let turns = run.actor(process).map(crate::simulation::Turns::new);
        #[cfg(not(feature = "simulation"))]
        let turns = Turns::default();
        Self { future: Some(future), span: Span::new(run, process), turns }
    }

    /// Polls the process, and drops it as soon as it has returned. After that it stays pending.
    #[inline]
    pub(super) fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T, Failure>> {
        #[cfg(feature = "simulation")]
        if let Some(turns) = self.turns.clone().filter(|_| self.future.is_some()) {
            let mut this = self;
            let outcome = std::task::ready!(turns.take(cx, |cx| this.as_mut().poll_future(cx)));
            // It is still there only if it was killed, which is then the first cause.
            let _ = this.stop();
            return Poll::Ready(outcome);
        }
        self.poll_future(cx)
    }

    #[inline]
    fn poll_future(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T, Failure>> {
        let this = self.project();
        let mut future = this.future;
        let step = AssertUnwindSafe(|| {
            let Some(running) = future.as_mut().as_pin_mut() else { return Poll::Pending };
            let outcome = std::task::ready!(running.poll(cx));
            future.set(None);
            Poll::Ready(outcome.map(Done::into_inner))
        });
        this.span
            .in_scope(|| catch_unwind(step))
            .unwrap_or_else(|payload| Poll::Ready(Err(Failure::unwound(Panic::caught(payload)))))
    }
}

impl<F> Body<F> {
    /// Drops the process where it is. Fails if one of its destructors panics.
    #[inline]
    pub(super) fn stop(self: Pin<&mut Self>) -> Result<(), Failure> {
        if self.future.is_none() { Ok(()) } else { self.drop_future() }
    }

    #[inline(never)]
    fn drop_future(self: Pin<&mut Self>) -> Result<(), Failure> {
        let mut this = self.project();
        let panic = this.span.in_scope(|| catch_drop(|| this.future.set(None)));
        panic.map_or(Ok(()), |panic| Err(Failure::panicked(panic)))
    }
}
