//! The futures that the check counts on: rustc proves that an arm taken for a timer is one.

use std::ops::DerefMut;
use std::pin::Pin;
use std::task::{Context, Poll};

use pin_project_lite::pin_project;
use tokio::time::{Interval, Sleep};

/// A future that is surely ready at last.
#[diagnostic::on_unimplemented(
    message = "this arm was checked as a timer, but `{Self}` is not one",
    label = "not tokio's `sleep` or `sleep_until`",
    note = "if this future surely finishes, wrap it in `chorex::eventually(..)`",
    note = "if it may never finish, bind it to a variable and race that"
)]
pub trait Timer: Future + Sealed {}

/// Keeps other crates from adding timers, since they cannot name it.
pub trait Sealed {}

impl Sealed for Sleep {}
impl Timer for Sleep {}

impl<F> Sealed for Eventually<F> {}
impl<F: Future> Timer for Eventually<F> {}

impl<F: ?Sized> Sealed for &mut F {}
#[diagnostic::do_not_recommend]
impl<F: Timer + Unpin + ?Sized> Timer for &mut F {}

impl<P> Sealed for Pin<P> {}
#[diagnostic::do_not_recommend]
impl<P: DerefMut<Target: Timer>> Timer for Pin<P> {}

/// Promises the check that `future` finishes, so that a `select!` may count on its arm.
///
/// An arm with any other local future is an *event*, which may never be ready, and so never gets
/// its process out of a deadlock. If the promise is false, the run can wait for ever.
///
/// ```
/// # use chorex_runtime as chorex;
/// # #[tokio::main(flavor = "current_thread")]
/// # async fn main() {
/// assert_eq!(chorex::eventually(async { 6 * 7 }).await, 42);
/// # }
/// ```
pub fn eventually<F: IntoFuture>(future: F) -> Eventually<F::IntoFuture> {
    Eventually { future: future.into_future() }
}

pin_project! {
    /// The future of [`eventually`]. It does just what the future in it does.
    #[derive(Debug)]
    #[must_use = "a future does nothing until it is awaited"]
    pub struct Eventually<F> {
        #[pin]
        future: F,
    }
}

impl<F: Future> Future for Eventually<F> {
    type Output = F::Output;

    #[inline]
    fn poll(self: Pin<&mut Self>, cx: &mut Context<'_>) -> Poll<F::Output> {
        self.project().future.poll(cx)
    }
}

/// tokio's `Interval`, and nothing else. Its `tick` is surely ready at last.
pub trait Ticks: Sealed {}

impl Sealed for Interval {}
impl Ticks for Interval {}
