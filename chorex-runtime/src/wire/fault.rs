//! Failures as they travel between programs, and the wording of those that a connection shows.

use std::fmt::Display;
use std::io;

use super::ends::too_large;
use super::flow::Breach;
use super::frame::{self, Frame, MAX_FRAME, Malformed, VERSION, printable};
use super::neighbour::{Me, Neighbour};
use crate::error::{Error, ErrorKind};
use crate::transport::Cause;

/// A failure, with the text about it that is sent to peers.
#[derive(Debug)]
pub(super) struct Fault {
    pub(super) error: Error,
    pub(super) culprit: String,
    message: String,
    /// Whether it came in an `Abort`, whose sender has stopped.
    pub(super) is_reported: bool,
}

impl Fault {
    /// A failure that this process detected itself.
    pub(super) fn seen(error: Error, me: &Me) -> Self {
        let (culprit, message) = match error.process() {
            Some(culprit) => (culprit.to_owned(), printable(&error.to_string())),
            None => gave_up(&error, me),
        };
        Self { error, culprit, message, is_reported: false }
    }

    pub(super) fn reported(kind: u8, culprit: &str, message: &str, reporter: &Neighbour) -> Self {
        let (culprit, message) = (printable(culprit), printable(message));
        let text = match reporter.name.to_string() {
            reporter if reporter == culprit => message.clone(),
            reporter => format!("{message} (reported by `{reporter}`)"),
        };
        let error = Error::new(frame::numbered_kind(kind), text).with_process(culprit.clone());
        Self { error: error.reported(), culprit, message, is_reported: true }
    }

    /// Has peers told that the failure is this process's own. One that may fail does so when it
    /// loses a connection, since the far end may be well.
    pub(super) fn take_blame(&mut self, me: &Me) {
        if self.culprit != me.name.to_string() {
            (self.culprit, self.message) = gave_up(&self.error, me);
        }
    }

    pub(super) fn as_abort(&self) -> Frame<'_> {
        let kind = frame::kind_number(self.error.kind());
        Frame::Abort { kind, culprit: &self.culprit, message: &self.message }
    }
}

fn gave_up(error: &Error, Me { name, .. }: &Me) -> (String, String) {
    (name.to_string(), printable(&format!("process `{name}` gave up: {error}")))
}

impl Neighbour {
    pub(super) fn fault(&self, kind: ErrorKind, predicate: impl Display) -> Fault {
        Fault::seen(self.blame(kind, predicate), &self.me)
    }

    pub(super) fn violation(&self, what: impl Display) -> Fault {
        let predicate = format_args!("sent bad data to `{}`: {what}", self.me.name);
        self.fault(ErrorKind::Protocol, predicate)
    }

    pub(super) fn broken(&self, error: io::Error) -> Fault {
        let me = &self.me.name;
        if let Some(known) = error.get_ref().and_then(|inner| inner.downcast_ref::<Error>()) {
            // An early call has found out that the peer cannot be reached.
            return Fault::seen(known.clone(), &self.me);
        } else if let Some(cause) = Cause::of(&error) {
            let blamed = cause.blame(&me.to_string(), &self.name.to_string());
            return Fault::seen(blamed.with_source(error), &self.me);
        }
        let mut fault = match error.kind() {
            io::ErrorKind::InvalidData => self.violation(&error),
            io::ErrorKind::UnexpectedEof => self.fault(
                ErrorKind::Disconnected,
                format_args!("is gone: its connection to `{me}` closed"),
            ),
            _ => self.fault(
                ErrorKind::Disconnected,
                format_args!("is gone: its connection to `{me}` broke: {error}"),
            ),
        };
        fault.error = fault.error.with_source(error);
        fault
    }

    /// `outage` is what the transport knows of the reason.
    pub(super) fn silent(&self, outage: Option<Cause>) -> Fault {
        let (me, limit) = (&self.me.name, self.me.limits.silence_timeout);
        if let Some(cause) = outage.as_ref().filter(|cause| cause.kind != ErrorKind::Silent) {
            let predicate = format_args!("has been cut off from `{me}` for {limit:?}: {cause}");
            return self.fault(cause.kind, predicate);
        }
        let why = outage.map(|why| format!(", as {why}")).unwrap_or_default();
        let predicate = format_args!("went silent: `{me}` heard nothing for {limit:?}{why}");
        self.fault(ErrorKind::Silent, predicate)
    }

    pub(super) fn breach(&self, breach: Breach) -> Fault {
        match breach {
            Breach::NoCredit => self.violation("it sent a message without credit"),
            Breach::TooLarge { length, limit } => self.fault(
                ErrorKind::TooLarge,
                format_args!("began a message to `{}`: {}", self.me.name, too_large(length, limit)),
            ),
        }
    }

    pub(super) fn malformed(&self, malformed: Malformed) -> Fault {
        match malformed {
            Malformed::NotChorex => self.violation("it does not speak chorex's wire format"),
            Malformed::Version(version) => self.fault(
                ErrorKind::Mismatch,
                format_args!(
                    "speaks version {version} of the wire format, but `{}` speaks {VERSION}",
                    self.me.name
                ),
            ),
            Malformed::Oversized(length) => {
                self.violation(format_args!("a frame of {length} bytes is over {MAX_FRAME}"))
            }
            Malformed::Garbled => self.violation("a frame is garbled"),
            Malformed::OutOfSequence { expected, found } => self.violation(format_args!(
                "frame {found} came in place of {expected}, so one was lost, repeated or reordered"
            )),
        }
    }
}
