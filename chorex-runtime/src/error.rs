//! Why a run failed.

use std::error::Error as StdError;
use std::fmt;
use std::sync::Arc;

use crate::protocol::{Operation, Site};

pub(crate) type BoxError = Box<dyn StdError + Send + Sync>;

/// The first cause of a failed run, or why a `#[may_fail]` process failed.
///
/// Its text names the process and the cause. When a process in this program failed by `?`,
/// [`source`](StdError::source) is that error, ready to downcast.
#[derive(Clone)]
pub struct Error(Box<Details>);

#[derive(Clone)]
struct Details {
    kind: ErrorKind,
    process: Option<String>,
    message: String,
    waiting: Vec<Waiting>,
    source: Option<Arc<dyn StdError + Send + Sync>>,
    /// Whether a peer in another program told of it.
    #[cfg(feature = "wire")]
    is_reported: bool,
}

/// The kinds of [`Error`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// A process returned an error with `?`.
    Failed,
    /// A process panicked.
    Panicked,
    /// The run passed its [deadline](crate::Run::deadline).
    Deadline,
    /// A process was dropped before it ended, as when its `run_on` future is dropped.
    Cancelled,
    /// A process did not follow the protocol, or its data was damaged, lost or reordered.
    Protocol,
    /// The run could not start as it was set up.
    Config,
    /// No connection to a peer was made in time.
    Unreachable,
    /// A peer turned the connection down, or could not prove who it is.
    Refused,
    /// A peer was built from another protocol, or speaks another version of the wire format.
    Mismatch,
    /// The connection to a peer closed or broke before the peer had finished.
    Disconnected,
    /// Nothing came from a peer for too long, not even a heartbeat.
    Silent,
    /// A message could not be serialised or deserialised, or would have been misread.
    Encoding,
    /// A message was over the size limit.
    TooLarge,
    /// Parts were nested too deeply, as by a module that runs itself without end.
    TooDeep,
}

/// A communication that a process was waiting on when its run failed.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Waiting {
    /// The process that was waiting, such as `gate` or `worker[2]`.
    pub process: String,
    /// The process that it was waiting for, or the family if any of its members would do.
    pub peer: String,
    /// What it was trying to do.
    pub operation: Operation,
    /// The source file of the communication.
    pub file: &'static str,
    /// Its line, counted from 1.
    pub line: u32,
    /// The part that it was in, or was about to start.
    pub part: Option<&'static str>,
}

impl Error {
    /// What kind of failure this is.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The process at fault, such as `gate` or `worker[2]`, if the failure has one.
    pub fn process(&self) -> Option<&str> {
        self.0.process.as_deref()
    }

    /// After a deadline, the communications that the processes in this program were waiting on.
    /// A race has an entry for each peer that it was waiting for.
    pub fn waiting(&self) -> &[Waiting] {
        &self.0.waiting
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            process: None,
            message: message.into(),
            waiting: Vec::new(),
            source: None,
            #[cfg(feature = "wire")]
            is_reported: false,
        }))
    }

    #[cfg(feature = "wire")]
    pub(crate) fn reported(mut self) -> Self {
        self.0.is_reported = true;
        self
    }

    #[cfg(feature = "wire")]
    pub(crate) fn is_reported(&self) -> bool {
        self.0.is_reported
    }

    /// An error that reads "process `name` `predicate`".
    pub(crate) fn blame(kind: ErrorKind, process: String, predicate: impl fmt::Display) -> Self {
        Self::new(kind, format!("process `{process}` {predicate}")).with_process(process)
    }

    pub(crate) fn with_process(mut self, process: String) -> Self {
        self.0.process = Some(process);
        self
    }

    pub(crate) fn with_source(mut self, source: impl Into<BoxError>) -> Self {
        self.0.source = Some(Arc::from(source.into()));
        self
    }

    pub(crate) fn with_waiting(mut self, waiting: Vec<Waiting>) -> Self {
        self.0.waiting = waiting;
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)
    }
}

impl fmt::Debug for Error {
    // `unwrap` and a failing `main` print this form, so it reads as text too.
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}: {self}", self.0.kind)
    }
}

impl StdError for Error {
    fn source(&self) -> Option<&(dyn StdError + 'static)> {
        self.0.source.as_deref().map(|source| source as _)
    }
}

impl Waiting {
    pub(crate) fn new(process: String, peer: String, site: &Site) -> Self {
        let &Site { operation, file, line } = site;
        Self { process, peer, operation, file, line, part: None }
    }
}

impl fmt::Display for Waiting {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { process, peer, operation, file, line, part } = self;
        let action = match operation {
            Operation::Send => "to send to",
            Operation::Receive => "to receive from",
            Operation::Select => "to send a label to",
            Operation::Offer => "for a label from",
            Operation::Race => "in a race for",
            Operation::Ended => "for the end of",
            Operation::Close => "to close its link from",
            Operation::Next => "for a member of",
            Operation::Meet => &format!("to start `{}` with", part.unwrap_or_default()),
        };
        write!(f, "`{process}` was waiting {action} `{peer}`")?;
        if let Some(part) = part.filter(|_| *operation != Operation::Meet) {
            write!(f, " in `{part}`")?;
        }
        write!(f, " at {file}:{line}")
    }
}
