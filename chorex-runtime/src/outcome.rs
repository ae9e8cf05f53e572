//! How the body of a process ends.

use std::any::Any;

use crate::error::{BoxError, Error, ErrorKind};
use crate::protocol::Protocol;

/// What the body of a process or a procedure returns.
pub type Outcome<T> = Result<Done<T>, Failure>;

/// A result that was returned where the check saw it. Only [`finish`] makes one, so a `return`
/// hidden in a macro does not compile.
#[derive(Debug)]
pub struct Done<T>(T);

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

/// Why a process ended early.
#[derive(Debug)]
pub struct Failure(Box<Cause>);

#[derive(Debug)]
enum Cause {
    Returned(BoxError),
    Panicked(Option<String>),
    Unexpected { site: u32 },
}

impl<E: Into<BoxError>> From<E> for Failure {
    fn from(error: E) -> Self {
        Self(Box::new(Cause::Returned(error.into())))
    }
}

/// The communication at `site` got a message that it has no use for.
#[cold]
pub fn unexpected(site: u32) -> Failure {
    Failure(Box::new(Cause::Unexpected { site }))
}

impl Failure {
    #[cold]
    pub(crate) fn panicked(payload: Box<dyn Any + Send>) -> Self {
        let message = match payload.downcast::<String>() {
            Ok(message) => Some(*message),
            Err(payload) => payload.downcast_ref::<&str>().map(|&message| message.to_owned()),
        };
        Self(Box::new(Cause::Panicked(message)))
    }

    pub(crate) fn into_error(self, protocol: &Protocol, process: String) -> Error {
        match *self.0 {
            Cause::Returned(source) => {
                Error::blame(ErrorKind::Failed, process, format_args!("failed: {source}"))
                    .with_source(source)
            }
            Cause::Panicked(Some(message)) => {
                Error::blame(ErrorKind::Panicked, process, format_args!("panicked: {message}"))
            }
            Cause::Panicked(None) => Error::blame(ErrorKind::Panicked, process, "panicked"),
            Cause::Unexpected { site } => {
                let site = protocol.site(site);
                let predicate = format_args!("got the wrong kind of message at {site}");
                Error::blame(ErrorKind::Protocol, process, predicate)
            }
        }
    }
}
