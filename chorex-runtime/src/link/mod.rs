//! Links: the typed FIFO queues between processes.

mod ends;
mod lane;
mod ring;

#[cfg(feature = "wire")]
pub(crate) use ends::Blocked;
pub(crate) use ends::Line;
pub use ends::{Receiver, Sender};
pub use lane::{Lane, Receivers, Senders};
