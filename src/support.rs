//! The small functions that generated code wraps around users' expressions.

/// The type of an expression that must not come back.
pub type Never = core::convert::Infallible;

/// Holds a message to the type that its user stated.
#[inline(always)]
pub fn typed<T>(value: T) -> T {
    value
}

/// An integer or a truth value, as the macro computes with them.
#[inline]
pub fn widen<T: TryInto<i128>>(value: T) -> i128 {
    value.try_into().unwrap_or(i128::MAX)
}

/// Passes on a value that the macro worked out to be `expected`.
///
/// # Panics
///
/// If it is not, as when the user's arithmetic wraps. The run then fails, and cannot stick.
#[inline]
#[track_caller]
pub fn as_checked<T: TryInto<i128> + Copy>(value: T, expected: i128) -> T {
    let actual = widen(value);
    assert!(actual == expected, "the deadlock check took this for {expected}, but it is {actual}");
    value
}

/// Passes on the `Err(..)` of `Err(..)?`, which the check took for a failure.
///
/// # Panics
///
/// If `Err` meant something else there.
#[inline]
#[track_caller]
pub fn surely_err<T, E>(result: Result<T, E>) -> Result<T, E> {
    assert!(result.is_err(), "the deadlock check took this `Err(..)?` for a failure");
    result
}

/// Stands where the check has shown that no run gets.
#[track_caller]
pub fn unreached<T>(_operands: impl Sized) -> T {
    unreachable!("the deadlock check found no run that gets here")
}
