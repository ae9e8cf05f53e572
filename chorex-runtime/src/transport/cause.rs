//! Failures whose cause a built-in transport knows better than an `io::ErrorKind` can say.

use std::{fmt, io};

use crate::error::{Error, ErrorKind};

/// Travels inside an [`io::Error`], so that it passes through transports that wrap another.
#[derive(Clone, Debug)]
pub(crate) struct Cause {
    pub(crate) kind: ErrorKind,
    /// Whether the fault lies with this program, and not with the peer or the way to it.
    pub(super) is_own: bool,
    pub(super) text: String,
}

impl Cause {
    pub(crate) fn of(error: &io::Error) -> Option<&Self> {
        error.get_ref()?.downcast_ref()
    }

    /// The error of `process`, which has lost `peer` or could not reach it.
    pub(crate) fn blame(&self, process: &str, peer: &str) -> Error {
        let (culprit, other) = if self.is_own { (process, peer) } else { (peer, process) };
        let predicate = format_args!("is cut off from `{other}`: {self}");
        Error::blame(self.kind, culprit.to_owned(), predicate)
    }
}

impl From<Cause> for io::Error {
    fn from(cause: Cause) -> Self {
        let kind = match cause.kind {
            ErrorKind::Protocol => io::ErrorKind::InvalidData,
            ErrorKind::Refused => io::ErrorKind::PermissionDenied,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, cause)
    }
}

impl fmt::Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)
    }
}

impl std::error::Error for Cause {}
