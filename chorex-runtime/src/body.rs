//! The future of one process, with its panics caught.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;

use crate::board::Board;
use crate::outcome::{Done, Failure, Outcome};
use crate::protocol::ProcessId;
use crate::trace::Span;

pin_project! {
    #[derive(Debug)]
    pub(crate) struct Body<F> {
        #[pin]
        future: Option<F>,
        span: Span,
    }
}

impl<T, F: Future<Output = Outcome<T>>> Body<F> {
    pub(crate) fn new(future: F, board: &Board, process: ProcessId) -> Self {
        Self { future: Some(future), span: Span::new(board, process) }
    }

    /// Polls the process, and drops it as soon as it has ended. After that it stays pending.
    #[inline]
    pub(crate) fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<Result<T, Failure>> {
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
            .unwrap_or_else(|payload| Poll::Ready(Err(Failure::panicked(payload))))
    }
}
