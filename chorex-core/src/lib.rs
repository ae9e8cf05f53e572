//! Networks and choreographies: the deadlock check, extraction and projection behind chorex.

pub mod check;
pub mod choreography;
mod ids;
pub mod network;
pub mod report;
mod print;
pub mod symbols;

pub use check::{Options, check};
pub use ids::{ExprId, NodeId, ProcessId, Site, Symbol};
