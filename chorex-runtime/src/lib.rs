//! Links, runs and transports for the code that chorex generates.
//!
//! Depend on `chorex`, which re-exports everything here.

mod board;
mod body;
mod error;
mod link;
mod local;
mod operations;
mod outcome;
mod process;
mod protocol;
mod run;
mod spawned;
mod trace;
#[cfg(feature = "wire")]
pub mod transport;
mod turn;
#[cfg(feature = "wire")]
mod wire;

pub use error::{Error, ErrorKind, Waiting};
pub use process::Process;
pub use protocol::Operation;
pub use run::Run;

/// What generated code calls. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use futures_core::Stream;

    pub use crate::__if_wire as if_wire;
    pub use crate::link::{Lane, Receiver, Receivers, Sender, Senders};
    pub use crate::local::Local;
    pub use crate::operations::{broadcast, gather, next, offer, recv, scatter, send};
    pub use crate::outcome::{Done, Failure, Outcome, finish, unexpected};
    pub use crate::process::{Plain, Role, Service, process};
    pub use crate::protocol::{Definition, LaneSpec, LinkSpec, Operation, Protocol, Site};
    pub use crate::run::run;
    pub use crate::spawned::Spawned;
    #[cfg(all(feature = "wire", fuzzing))]
    pub use crate::wire::feed_peer;
    #[cfg(feature = "wire")]
    pub use crate::wire::{Bridge, Codec, Coded, Connect, Message, unknown_variant};
}

/// Keeps its items only when a transport is compiled in.
#[cfg(feature = "wire")]
#[doc(hidden)]
#[macro_export]
macro_rules! __if_wire {
    ($($items:tt)*) => { $($items)* };
}

/// Keeps its items only when a transport is compiled in.
#[cfg(not(feature = "wire"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __if_wire {
    ($($items:tt)*) => {};
}
