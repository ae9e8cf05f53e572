//! Links, runs and transports for the code that chorex generates.
//!
//! Depend on `chorex`, which re-exports everything here.
#![cfg_attr(docsrs, feature(doc_cfg), doc(auto_cfg(hide(feature = "wire"))))]

mod bell;
mod driver;
mod error;
mod family;
mod identity;
mod link;
mod lock;
mod operations;
mod protocol;
mod race;
mod run;
#[cfg(feature = "simulation")]
pub mod simulation;
mod sizes;
mod table;
mod trace;
#[cfg(feature = "wire")]
#[cfg_attr(docsrs, doc(cfg(any(feature = "tcp", feature = "nats"))))]
pub mod transport;
mod wake_list;
#[cfg(feature = "wire")]
mod wire;

pub use driver::{Process, Run};
pub use error::{Error, ErrorKind, Waiting};
pub use identity::Identity;
pub use protocol::Operation;
pub use race::{Eventually, eventually};

/// What generated code calls. It may change in any release.
#[doc(hidden)]
pub mod __private {
    pub use futures_core::Stream;

    #[cfg(feature = "wire")]
    pub use crate::driver::{Bridge, Connect, HasSizes, Remote, WireCodec, WirePart, WireTicket};
    pub use crate::driver::{
        Casting, Entry, HasRole, Objection, Part, PartRun, Player, Ticket, comes, give_up_on,
        why_gone,
    };
    pub use crate::driver::{Local, Plain, Role, Service, Spawned, each_result, process, run};
    pub use crate::family::{Family, Member, Tour};
    pub use crate::link::{Describe, Entrance, Lane, Receiver, Receivers, Sender, Senders};
    pub use crate::operations::{
        announce, broadcast, close, ended, gather, is_closed, next, offer, recv, scatter, send,
        stall, try_room,
    };
    pub use crate::protocol::{
        Definition, LaneSpec, LinkSpec, Operation, PartSpec, Protocol, Replicas, Site,
    };
    pub use crate::race::{Limit, Poller, Racer, Ticks, Timer, race};
    pub use crate::run::{Done, Failure, Outcome, Seat, finish, unexpected};
    #[cfg(feature = "simulation")]
    pub use crate::simulation::__private as simulation;
    pub use crate::sizes::{Sizes, members};
    #[cfg(all(feature = "tcp", fuzzing))]
    pub use crate::transport::tcp::fuzz::feed_trunks;
    #[cfg(all(feature = "wire", fuzzing))]
    pub use crate::wire::feed_peers;
    #[cfg(feature = "wire")]
    pub use crate::wire::{Codec, Coded, Message, NoPayload, unknown_variant};
    pub use crate::{
        __describe_lane as describe_lane, __if_simulation as if_simulation, __if_wire as if_wire,
    };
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

/// Keeps its items only when simulation is compiled in.
#[cfg(feature = "simulation")]
#[doc(hidden)]
#[macro_export]
macro_rules! __if_simulation {
    ($($items:tt)*) => { $($items)* };
}

/// Keeps its items only when simulation is compiled in.
#[cfg(not(feature = "simulation"))]
#[doc(hidden)]
#[macro_export]
macro_rules! __if_simulation {
    ($($items:tt)*) => {};
}
