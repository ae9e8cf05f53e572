//! Links: the typed FIFO queues between processes.

mod ends;
mod lane;
mod ports;
mod ring;

#[cfg(feature = "wire")]
pub(crate) use ends::Blocked;
pub(crate) use ends::Endpoint;
pub use ends::{Receiver, Sender};
pub use lane::Lane;
pub use ports::{Port, Receivers, Senders};
