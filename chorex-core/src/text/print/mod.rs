//! Networks and choreographies as text.

mod choreography;
mod layout;
mod network;

pub(crate) use layout::procedure_name;
#[cfg(feature = "notation")]
pub(crate) use network::arm_start;
pub(crate) use network::remaining_code;
