//! The small functions that generated code wraps around users' expressions.

mod failures;
mod families;
mod monitor;
mod numbers;
mod parts;
mod races;

pub use std::vec::Vec;

pub use chorex_runtime::eventually;
pub use failures::{FailsTheRun, caught, fails_the_run, surely_err};
pub use families::{
    CopiedForEachMember, close_each, gather_family, scatter_family, send_to_each, send_to_family,
};
pub use monitor::{Monitor, monitored};
pub use numbers::{Number, as_checked, wide_enough, widen, wrap};
pub use parts::{Ignored, TypeMissingInRunWith};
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
