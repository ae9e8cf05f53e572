//! The links of one process whose peers are at the far ends of byte streams.
//!
//! From the process outwards: `ends` turns messages into bytes with `codec`, `flow` queues them
//! under credit in a `neighbour`, `peer` speaks the frames of `frame` over one connection through
//! `framed`, `peers` holds all of a process's peers, and `session` shares them with a task that
//! sends heartbeats, which `young` starts. `fault` is a failure on its way between programs, and
//! `door` hands the process the members that join an open family. `driver::remote` polls the
//! process and its session. In a protocol with races, `rest` and `census` find out when services
//! that listen to each other have nothing left to do. `tunnel` carries the connections of a part.

mod census;
mod codec;
mod door;
mod ends;
mod fault;
mod flow;
mod frame;
mod framed;
#[cfg(any(test, fuzzing))]
mod fuzz;
mod neighbour;
mod peer;
mod peers;
mod rest;
mod session;
mod tunnel;
mod young;

pub(crate) use codec::Buffer;
#[cfg(feature = "nats")]
pub(crate) use codec::append;
pub use codec::{Codec, Coded, Message, NoPayload, unknown_variant};
pub(crate) use door::{Door, WireEntrance};
pub(crate) use ends::{WireReceiver, WireSender};
pub(crate) use flow::Room;
#[cfg(any(feature = "tcp", feature = "nats"))]
pub(crate) use frame::printable;
#[cfg(fuzzing)]
pub use fuzz::feed_peers;
pub(crate) use neighbour::{Me, Name, Neighbour, Rooms, Upkeep};
pub(crate) use peer::Terms;
pub(crate) use peers::{Peers, Progress};
pub(crate) use rest::Rest;
pub(crate) use session::Session;
pub(crate) use tunnel::Tunnel;

pub(crate) const FNV_START: u64 = 0xcbf2_9ce4_8422_2325;

/// FNV-1a, for hashes on which programs from all compilers agree.
#[inline(always)]
pub(crate) fn fnv(start: u64, bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(start, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}
