//! The timeouts, the size limits and the encoding of `run_on`.

use std::time::Duration;

use crate::error::{Error, ErrorKind};

/// Anything shorter would be within the jitter of tokio's timers.
const SHORTEST_SILENCE: Duration = Duration::from_millis(20);

/// How a process writes the values that it sends. It reads every encoding that it is built with.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Encoding {
    /// Compact and quick, for programs that define their types alike. A value that would be
    /// misread fails the run with [`ErrorKind::Encoding`].
    #[default]
    Postcard,
    /// Names each field and variant, so types may change between builds, and may use `flatten`,
    /// tagged and untagged enums and JSON values. A neighbour that is built without the feature
    /// `msgpack` is sent postcard.
    #[cfg(feature = "msgpack")]
    MessagePack,
}

/// Timeouts, size limits and the encoding for [`run_on`](crate::Process::run_on).
///
/// Processes need not agree on them: each tells its neighbours its own.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub struct Limits {
    pub(crate) connect_timeout: Duration,
    pub(crate) silence_timeout: Duration,
    pub(crate) max_message_bytes: u32,
    pub(crate) max_members: u32,
    pub(crate) fail_fast: bool,
    pub(crate) encoding: Encoding,
}

impl Limits {
    /// The defaults: 30 seconds to connect, 10 seconds of silence, messages of 64 MiB, and 100,000
    /// members of an open family.
    pub const fn new() -> Self {
        Self {
            connect_timeout: Duration::from_secs(30),
            silence_timeout: Duration::from_secs(10),
            max_message_bytes: 64 << 20,
            max_members: 100_000,
            fail_fast: false,
            encoding: Encoding::Postcard,
        }
    }

    /// How long to wait for all neighbours to be there.
    pub const fn connect_timeout(mut self, timeout: Duration) -> Self {
        self.connect_timeout = timeout;
        self
    }

    /// Whether to fail at once, instead of trying until the connect timeout, when nothing listens
    /// for a neighbour that this process calls. A server that is only busy is still waited for.
    pub const fn fail_fast(mut self, fail_fast: bool) -> Self {
        self.fail_fast = fail_fast;
        self
    }

    /// How long a neighbour may send nothing, not even a heartbeat. At least 20 ms.
    pub const fn silence_timeout(mut self, timeout: Duration) -> Self {
        self.silence_timeout = timeout;
        self
    }

    /// The longest encoded message. On each link the lower of the two ends' limits applies.
    pub const fn max_message_bytes(mut self, bytes: u32) -> Self {
        self.max_message_bytes = bytes;
        self
    }

    /// How many members of each open family this process has at a time. A further one fails with
    /// [`ErrorKind::Refused`]. A member counts until it has ended and its messages were taken.
    pub const fn max_members(mut self, members: u32) -> Self {
        self.max_members = members;
        self
    }

    /// How this process writes the values that it sends. The default is [`Encoding::Postcard`].
    pub const fn encoding(mut self, encoding: Encoding) -> Self {
        self.encoding = encoding;
        self
    }

    pub(crate) fn validate(&self) -> Result<(), Error> {
        if self.silence_timeout >= SHORTEST_SILENCE {
            return Ok(());
        }
        let timeout = self.silence_timeout;
        let message = format!("a silence timeout of {timeout:?} is under {SHORTEST_SILENCE:?}");
        Err(Error::new(ErrorKind::Config, message))
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self::new()
    }
}
