//! `?`, `bail!` and `ensure!` inside a process.

use std::task::Poll;

type BoxError = Box<dyn std::error::Error + Send + Sync>;

/// What `?` can be used on in a process.
#[diagnostic::on_unimplemented(
    message = "`?` in a process fails the whole run, so it needs a `Result` with an error to \
               report, and not `{Self}`",
    label = "this has no error that the run could report",
    note = "on an `Option`, write `.ok_or(\"what is missing\")?`, or use `let .. else` to go on",
    note = "the error must convert into `Box<dyn Error + Send + Sync>`, as most do"
)]
pub trait FailsTheRun {
    /// What `?` gives if the run goes on.
    type Value;

    /// The value, or the error in the form that a run reports.
    fn into_result(self) -> Result<Self::Value, BoxError>;
}

#[diagnostic::do_not_recommend]
impl<T, E: Into<BoxError>> FailsTheRun for Result<T, E> {
    type Value = T;

    #[inline]
    fn into_result(self) -> Result<T, BoxError> {
        self.map_err(Into::into)
    }
}

#[diagnostic::do_not_recommend]
impl<T, E: Into<BoxError>> FailsTheRun for Poll<Result<T, E>> {
    type Value = Poll<T>;

    fn into_result(self) -> Result<Poll<T>, BoxError> {
        Ok(self.map_err(Into::into)?)
    }
}

#[diagnostic::do_not_recommend]
impl<T, E: Into<BoxError>> FailsTheRun for Poll<Option<Result<T, E>>> {
    type Value = Poll<Option<T>>;

    fn into_result(self) -> Result<Poll<Option<T>>, BoxError> {
        Ok(self.map_err(Into::into)?)
    }
}

/// The operand of a `?`. A call of the method itself would have rustc report a wrong type twice.
#[inline]
pub fn fails_the_run<T>(operand: impl FailsTheRun<Value = T>) -> Result<T, BoxError> {
    operand.into_result()
}

/// Passes on the `Err(..)` of `Err(..)?`, which the check took for a failure. The proof is a
/// `match` that compiles only if `Err` means what it usually does.
#[inline]
pub fn surely_err<T, E>(result: Result<T, E>, _proof: impl Fn(&Result<T, E>)) -> Result<T, E> {
    result
}

/// What a `bail!` or an `ensure!` returns as its error. `Kind` keeps the two cases apart.
pub trait Bailed<Kind> {
    /// The error in the form that a run reports.
    fn into_error(self) -> BoxError;
}

impl<E: Into<BoxError>> Bailed<BoxError> for E {
    fn into_error(self) -> BoxError {
        self.into()
    }
}

/// Before edition 2024, this is the type of the error if a macro of that name never returns one.
impl Bailed<()> for () {
    fn into_error(self) -> BoxError {
        "a macro returned `Err(())`".into()
    }
}

/// The outcome of a `bail!` or an `ensure!`.
#[inline]
pub fn caught<T, Kind>(outcome: Result<T, impl Bailed<Kind>>) -> Result<T, BoxError> {
    outcome.map_err(Bailed::into_error)
}
