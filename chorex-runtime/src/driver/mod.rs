//! The three ways to run processes: `spawned` for `run`, `local` for `run_local`, and `remote` for
//! `run_on`. `part` runs a module inside a process of any of them.
//!
//! A driver makes the run state and the links, polls each process through a `Body` when the
//! scheduler says so, and drops every process before it takes the result.

mod body;
mod future;
mod gate;
mod local;
mod part;
mod process;
#[cfg(feature = "wire")]
mod remote;
mod results;
mod spawned;

pub use future::{Run, run};
pub use local::Local;
pub use part::{
    Casting, Entry, HasRole, Objection, Part, PartRun, Player, Ticket, comes, give_up_on, why_gone,
};
#[cfg(feature = "wire")]
pub use part::{WireCodec, WirePart, WireTicket};
pub use process::{Plain, Process, Role, Service, process};
#[cfg(feature = "wire")]
pub use remote::{Bridge, Connect, HasSizes, Remote};
pub use results::each_result;
pub use spawned::Spawned;
