//! How the body of a process ends.

use std::cell::Cell;
use std::fmt;
use std::sync::{Arc, Mutex, OnceLock};

use super::Moment;
use super::panics::Panic;
use crate::error::{BoxError, Error, ErrorKind};
use crate::lock::lock;
use crate::protocol::Protocol;

/// What the body of a process or a procedure returns.
pub type Outcome<T> = Result<Done<T>, Failure>;

/// A result that was returned where the check saw it. Only [`finish`] makes one, so a `return`
/// hidden in a macro does not compile.
pub struct Done<T>(T);

/// `#[instrument(ret)]` shows this, and the user knows only of the result.
impl<T: fmt::Debug> fmt::Debug for Done<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl<T> Done<T> {
    /// The result itself.
    #[inline]
    pub fn into_inner(self) -> T {
        self.0
    }
}

/// Ends a process or a procedure with `value`.
#[inline]
pub fn finish<T>(value: T) -> Outcome<T> {
    Ok(Done(value))
}

/// Why a process ended early, and when.
#[derive(Debug)]
pub struct Failure(Arc<Details>);

#[derive(Debug)]
struct Details {
    moment: Moment,
    /// Taken when it becomes an [`Error`].
    cause: Mutex<Option<Cause>>,
    /// Which role of which part the process was playing, as it goes into a sentence.
    role: OnceLock<String>,
}

#[derive(Debug)]
enum Cause {
    Returned(BoxError),
    Panicked(Option<String>),
    Unexpected {
        site: u32,
    },
    /// A part could not start, or failed by no code of the user's.
    Part(Error),
}

thread_local! {
    /// A second handle on the failure that a `?` on this thread is returning. If a destructor
    /// panics on the way out of the process, the returned handle is lost.
    static RETURNING: Cell<Option<Failure>> = const { Cell::new(None) };
}

fn replace_returning(failure: Option<Failure>) -> Option<Failure> {
    RETURNING.try_with(|returning| returning.replace(failure)).ok().flatten()
}

/// `?` calls this before the process drops its variables. The failure always ends the process
/// within the same poll, since no user's code can catch it.
impl<E: Into<BoxError>> From<E> for Failure {
    #[cold]
    fn from(error: E) -> Self {
        Self::returned(error.into())
    }
}

/// `#[instrument(err)]` shows this.
impl fmt::Display for Failure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &*lock(&self.0.cause) {
            Some(Cause::Returned(source)) => source.fmt(f),
            Some(Cause::Part(error)) => error.fmt(f),
            Some(Cause::Unexpected { .. }) => f.write_str("got the wrong kind of message"),
            Some(Cause::Panicked(_)) | None => f.write_str("failed"),
        }
    }
}

/// The communication at `site` got a message that it has no use for. This is a symptom.
#[cold]
pub fn unexpected(site: u32) -> Failure {
    Failure::new(Moment::now(), Cause::Unexpected { site })
}

impl Failure {
    fn new(moment: Moment, cause: Cause) -> Self {
        Self(Arc::new(Details { moment, cause: Mutex::new(Some(cause)), role: OnceLock::new() }))
    }

    #[cold]
    pub(crate) fn of_part(error: Error) -> Self {
        Self::new(Moment::now(), Cause::Part(error))
    }

    /// Notes in which role it happened. The innermost part gets to say so.
    pub(crate) fn in_role(self, role: impl FnOnce() -> String) -> Self {
        self.0.role.get_or_init(role);
        self
    }

    /// The same failure, with only the text of the user's error. A part is told this, while the
    /// failure itself goes on to the outer run.
    #[cold]
    pub(crate) fn copy(&self) -> Self {
        let cause = match &*lock(&self.0.cause) {
            Some(Cause::Returned(source)) => Cause::Returned(source.to_string().into()),
            Some(Cause::Panicked(message)) => Cause::Panicked(message.clone()),
            Some(Cause::Part(error)) => Cause::Part(error.clone()),
            Some(Cause::Unexpected { .. }) | None => Cause::Panicked(None),
        };
        Self::new(self.0.moment, cause)
    }

    fn returned(error: BoxError) -> Self {
        let failure = Self::new(Moment::now(), Cause::Returned(error));
        replace_returning(Some(Self(failure.0.clone())));
        failure
    }

    #[cold]
    pub(crate) fn panicked(panic: Panic) -> Self {
        Self::new(panic.began, Cause::Panicked(panic.message))
    }

    /// Why a poll of a process ended in `panic`: the error that it was returning, if there was one.
    #[cold]
    pub(crate) fn unwound(panic: Panic) -> Self {
        replace_returning(None).unwrap_or_else(|| Self::panicked(panic))
    }

    pub(super) fn moment(&self) -> Moment {
        self.0.moment
    }

    pub(crate) fn is_symptom(&self) -> bool {
        matches!(*lock(&self.0.cause), Some(Cause::Unexpected { .. }))
    }

    pub(super) fn into_error(self, protocol: &Protocol, process: String) -> Error {
        // The failure has arrived, so its second handle goes. That of another failure stays.
        let other = replace_returning(None).filter(|other| !Arc::ptr_eq(&other.0, &self.0));
        replace_returning(other);
        let role = self.0.role.get().map_or("", String::as_str);
        match lock(&self.0.cause).take().expect("only one handle on a failure is reported") {
            Cause::Returned(source) => {
                Error::blame(ErrorKind::Failed, process, format_args!("failed{role}: {source}"))
                    .with_source(source)
            }
            Cause::Panicked(Some(message)) => Error::blame(
                ErrorKind::Panicked,
                process,
                format_args!("panicked{role}: {message}"),
            ),
            Cause::Panicked(None) => {
                Error::blame(ErrorKind::Panicked, process, format_args!("panicked{role}"))
            }
            Cause::Part(error) => {
                Error::blame(error.kind(), process, format_args!("failed{role}: {error}"))
            }
            Cause::Unexpected { site } => {
                let site = protocol.site(site);
                let predicate = format_args!("got the wrong kind of message at {site}");
                Error::blame(ErrorKind::Protocol, process, predicate)
            }
        }
    }
}
