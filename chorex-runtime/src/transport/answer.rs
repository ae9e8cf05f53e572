//! What the end that is called says to a call.

use serde::{Deserialize, Serialize};

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Answer {
    /// The connection now belongs to the run.
    Accepted,
    /// Both ends have called, and the other call is the one to keep.
    CallingBack,
    Refused(String),
    /// Another answer may follow, unless the caller has other addresses and the run is not here.
    NotYet(Delay),
    /// The TCP connection is a trunk from here on, and the call has to be repeated on it.
    Kept,
    /// The TCP connection goes on with a trunk, of which this many bytes had arrived.
    Resumed(u64),
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Delay {
    /// The run is here, and is not ready for this call.
    Taken,
    /// The server has not accepted the run.
    Busy,
    NoRun,
    /// The process has never listened here. This one has.
    OtherProcess(String),
}

impl Delay {
    /// Why there is no connection with `peer` yet.
    pub(super) fn explain(&self, peer: &str) -> String {
        match self {
            Self::Taken => "it has the run, but has not taken the call".to_owned(),
            Self::Busy => "its server is busy, and has not accepted the run".to_owned(),
            Self::NoRun => "it listens, but has no such run or server".to_owned(),
            Self::OtherProcess(name) => {
                format!("`{}` listens there, and not `{peer}`", crate::wire::printable(name))
            }
        }
    }
}
