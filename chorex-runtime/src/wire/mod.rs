//! The links of one process whose peers are at the far ends of byte streams.
//!
//! From the process outwards: `ends` turns messages into bytes with `codec`, `flow` queues them
//! under credit, `peer` speaks the frames of `frame` over one connection through `framed`, `peers`
//! holds all of a process's peers, and `session` shares them with a task that sends heartbeats.
//! `driver::remote` polls the process and its session. In a protocol with races, `rest` and
//! `census` find out when services that listen to each other have nothing left to do.

mod census;
mod codec;
mod ends;
mod flow;
mod frame;
mod framed;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod peer;
mod peers;
mod rest;
mod session;

pub(crate) use codec::Buffer;
pub use codec::{Codec, Coded, Message, unknown_variant};
pub(crate) use ends::{Turn, WireReceiver, WireSender};
pub(crate) use flow::{Ending, Inbox, Outbox, Room};
#[cfg(feature = "tcp")]
pub(crate) use frame::printable;
#[cfg(fuzzing)]
pub use fuzz::feed_peer;
pub(crate) use peer::{Identity, Peer};
pub(crate) use rest::Rest;
pub(crate) use session::Session;
