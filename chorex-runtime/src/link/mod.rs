//! Links: the typed FIFO queues between processes.

mod ends;
mod lane;
mod ring;

pub use ends::{Receiver, Sender};
pub use lane::{Lane, Receivers, Senders};
