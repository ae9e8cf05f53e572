//! Networks and choreographies as text.

mod choreography;
mod layout;
mod network;
pub(crate) mod spelling;

pub(crate) use layout::procedure_name;
pub(crate) use network::remaining_code;
