//! Has rustc confirm that what the check took for a timer is one.

use std::future::Ready;
use std::ops::DerefMut;

use chorex_runtime::__private::Ticks;

/// Passes on the `outcome` of a timeout. The proof is a call of the user's `timeout`, which
/// compiles only if that gives what tokio's does.
#[inline]
pub fn as_from_timeout<L, E, F: Future<Output = Result<(), E>>>(
    outcome: Result<(), E>,
    _proof: impl FnOnce(L, Ready<()>) -> F,
) -> Result<(), E> {
    outcome
}

/// tokio's `Interval`, or a pointer to one. `Kind` keeps the two cases apart.
#[diagnostic::on_unimplemented(
    message = "the deadlock check counts on this arm to be ready at last, but `{Self}` is not \
               tokio's `Interval`",
    label = "this `tick` might never finish",
    note = "if it surely finishes, wrap it in `chorex::eventually(..)`",
    note = "if it may never finish, bind the future to a variable and race that"
)]
pub trait IsInterval<Kind> {}

#[diagnostic::do_not_recommend]
impl<T: Ticks> IsInterval<()> for T {}

#[diagnostic::do_not_recommend]
impl<T: DerefMut<Target: Ticks>> IsInterval<&()> for T {}

/// This is a method, so that it borrows its receiver as `tick` does.
pub trait MayBeInterval {
    /// The interval itself.
    #[inline]
    fn chorex_interval<Kind>(&mut self) -> &mut Self
    where
        Self: IsInterval<Kind>,
    {
        self
    }
}

impl<T> MayBeInterval for T {}
