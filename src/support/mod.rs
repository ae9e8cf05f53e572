//! The small functions that generated code wraps around users' expressions.

mod failures;
mod monitor;
mod numbers;
mod races;

use chorex_runtime::__private::{Receivers, Senders, broadcast, close};

pub use chorex_runtime::eventually;
pub use failures::{FailsTheRun, caught, fails_the_run, surely_err};
pub use monitor::{Monitor, monitored};
pub use numbers::{Number, as_checked, wide_enough, widen, wrap};
pub use races::{MayBeInterval, as_from_timeout};

/// The type of an expression that must not come back.
pub type Never = core::convert::Infallible;

/// Holds a message to the type that its user stated.
#[inline(always)]
pub fn typed<T>(value: T) -> T {
    value
}

/// Stands for a value in code that never runs.
#[track_caller]
pub fn unreached<T>(_operands: impl Sized) -> T {
    unreachable!("this code only gives a type to an expression")
}

/// Names the result of a function pointer.
pub trait Function {
    /// The result.
    type Result;
}

impl<T> Function for fn(&'static ()) -> T {
    type Result = T;
}

/// `Clone`, with an error that says why it is needed.
#[diagnostic::on_unimplemented(
    message = "each member of a family gets a copy of this message, so `{Self}` must be `Clone`",
    label = "this cannot be cloned",
    note = "derive `Clone` for it, share it in an `Arc`, or `scatter` a value for each member"
)]
pub trait CopiedForEachMember: Clone {}

#[diagnostic::do_not_recommend]
impl<T: Clone> CopiedForEachMember for T {}

/// Sends a clone of `value` to each member of a family.
#[inline]
pub fn send_to_each<M, T: CopiedForEachMember>(
    value: T,
    wrap: fn(T) -> M,
    senders: &mut Senders<M>,
    site: u32,
) -> impl Future<Output = ()> {
    broadcast(value, wrap, senders, site)
}

/// Closes the link from each member of a family.
pub fn close_each<M>(size: usize, receivers: &mut Receivers<M>, site: u32) {
    (0..size).for_each(|member| close(&mut receivers[member], site));
}
