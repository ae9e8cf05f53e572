//! Links: the typed FIFO queues between processes.

mod describe;
mod ends;
mod entrance;
mod lane;
mod ports;
mod readiness;
mod ring;

pub use describe::Describe;
pub(crate) use ends::{Blocked, Endpoint};
pub use ends::{Receiver, Sender};
pub use entrance::Entrance;
pub use lane::Lane;
pub use ports::{Port, Receivers, Senders};
pub(crate) use readiness::Standing;
