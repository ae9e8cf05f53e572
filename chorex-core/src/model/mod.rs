//! The data that every other part works on: networks, choreographies, and their names and ids.

pub mod choreography;
pub(crate) mod ids;
pub mod network;
pub(crate) mod spelling;
pub mod symbols;
