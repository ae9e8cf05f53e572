//! Running one process, with its peers at the far ends of byte streams.
//!
//! From the process outwards: `ends` turns messages into bytes with `codec`, `flow` queues them
//! under credit, `peer` speaks the frames of `frame` over one connection through `framed`,
//! `session` keeps all of a process's peers together, and `alone` drives it all.

mod alone;
mod codec;
mod ends;
mod flow;
mod frame;
mod framed;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod peer;
mod session;

pub(crate) use alone::Settings;
pub use alone::{Bridge, Connect};
pub use codec::{Codec, Coded, Message, unknown_variant};
pub(crate) use ends::{WireReceiver, WireSender};
#[cfg(feature = "tcp")]
pub(crate) use frame::printable;
#[cfg(fuzzing)]
pub use fuzz::feed_peer;
