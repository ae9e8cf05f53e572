//! Why a message could not be written or read, and where in its value.

use std::fmt::{self, Display};

use super::nesting::{MAX_DEPTH, MAX_EMPTY_ITEMS, MAX_STACK_BYTES};
use crate::wire::frame::printable;

/// How many of the innermost fields an error names.
const SHOWN_FIELDS: usize = 8;
const USE_MESSAGE_PACK: &str =
    "use `Encoding::MessagePack`, with the feature `msgpack` in both programs";

/// Why a message could not be encoded or decoded. It is boxed, to keep results small.
#[derive(Debug)]
pub struct CodecError(Box<Details>);

#[derive(Debug)]
struct Details {
    cause: Cause,
    /// The fields that the cause is in, from the inside out.
    fields: Vec<String>,
    payload_type: Option<&'static str>,
}

#[derive(Debug)]
pub(super) enum Cause {
    Postcard(postcard::Error),
    /// The type's own reason.
    Refused(String),
    /// The lane has no such variant.
    UnknownMessage(u32),
    Garbled,
    /// This many bytes followed the payload.
    LeftOver(usize),
    NeedsDescription,
    UnknownLength,
    SkippedField,
    TooDeep,
    TooManyEmptyItems,
    /// The two ends disagree on what comes next, and reading on may have failed.
    Differs {
        written: String,
        read: String,
        failure: Option<CodecError>,
    },
    /// They disagree, and the sender's notes do not show where.
    DiffersSomewhere,
    NeverRead,
    #[cfg(not(feature = "msgpack"))]
    NoMessagePack,
}

impl From<Cause> for CodecError {
    #[cold]
    fn from(cause: Cause) -> Self {
        Self(Box::new(Details { cause, fields: Vec::new(), payload_type: None }))
    }
}

impl CodecError {
    pub(super) fn cause(&self) -> &Cause {
        &self.0.cause
    }

    /// Adds the field that the error is in. Outer fields are added later.
    #[cold]
    pub(super) fn inside(mut self, field: &str) -> Self {
        if !field.is_empty() && self.0.fields.len() < SHOWN_FIELDS {
            self.0.fields.push(printable(field));
        }
        self
    }

    #[cold]
    pub(super) fn of_type(mut self, name: &'static str) -> Self {
        self.0.payload_type = Some(name);
        self
    }

    #[cold]
    pub(super) fn refused(reason: impl Display) -> Self {
        // The reason may quote the peer's bytes.
        Cause::Refused(printable(&reason.to_string())).into()
    }
}

impl Display for CodecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { cause, fields, payload_type } = &*self.0;
        let path = fields.iter().rev().map(String::as_str).collect::<Vec<_>>().join(".");
        match (&*path, payload_type) {
            ("", None) => {}
            ("", Some(name)) => write!(f, "in `{name}`, ")?,
            (_, None) => write!(f, "in the field `{path}`, ")?,
            (_, Some(name)) => write!(f, "in the field `{path}` of `{name}`, ")?,
        }
        cause.fmt(f)
    }
}

impl Display for Cause {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const WHY: &str = "the two builds define the type differently, or serde skips a part of it";
        match self {
            Self::Postcard(postcard::Error::DeserializeUnexpectedEnd) => {
                f.write_str("the message ends too early")
            }
            Self::Postcard(error) => error.fmt(f),
            Self::Refused(reason) => f.write_str(reason),
            Self::UnknownMessage(variant) => write!(f, "the link has no message number {variant}"),
            Self::Garbled => f.write_str("its first bytes are garbled"),
            Self::LeftOver(1) => f.write_str("1 byte was left over"),
            Self::LeftOver(bytes) => write!(f, "{bytes} bytes were left over"),
            Self::NeedsDescription => write!(
                f,
                "the type needs a self-describing format (as `flatten`, tagged and `untagged` \
                 enums and JSON values do), and postcard is not one: {USE_MESSAGE_PACK}"
            ),
            Self::UnknownLength => write!(
                f,
                "a list or a map does not state its length, as with `flatten`, and postcard needs \
                 that: {USE_MESSAGE_PACK}"
            ),
            Self::SkippedField => write!(
                f,
                "`skip_serializing_if` leaves the field out, and postcard has no way to say so: \
                 remove the attribute, or {USE_MESSAGE_PACK}"
            ),
            Self::TooDeep => write!(
                f,
                "the value is nested too deeply: the limits are {MAX_DEPTH} levels, and {} KiB of \
                 stack",
                MAX_STACK_BYTES / 1024
            ),
            Self::TooManyEmptyItems => {
                write!(f, "there are more than {MAX_EMPTY_ITEMS} items that take no bytes")
            }
            Self::Differs { written, read, failure } => {
                write!(f, "the sender wrote {written} where the receiver reads {read}")?;
                failure.iter().try_for_each(|failure| write!(f, " (and then, {failure})"))?;
                write!(f, ": {WHY}")
            }
            Self::DiffersSomewhere => {
                write!(
                    f,
                    "the sender wrote other fields or variants than the receiver reads: {WHY}"
                )
            }
            Self::NeverRead => f.write_str(
                "the type writes this field and reads another in its place, as with \
                 `skip_deserializing`",
            ),
            #[cfg(not(feature = "msgpack"))]
            Self::NoMessagePack => f.write_str(
                "the sender wrote MessagePack, and the receiver lacks chorex's feature `msgpack`",
            ),
        }
    }
}

impl std::error::Error for CodecError {}

impl serde::de::Error for CodecError {
    fn custom<T: Display>(reason: T) -> Self {
        Self::refused(reason)
    }
}

impl serde::ser::Error for CodecError {
    fn custom<T: Display>(reason: T) -> Self {
        Self::refused(reason)
    }
}
