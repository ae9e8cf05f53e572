//! Networks and choreographies as text.

mod choreography;
mod layout;
mod network;

pub(crate) use layout::procedure_name;
pub(crate) use network::remaining_code;
