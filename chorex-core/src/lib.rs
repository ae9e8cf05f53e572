//! Networks and choreographies: the deadlock check, extraction and projection behind chorex.

pub mod check;
mod ids;
pub mod network;
pub mod report;
pub mod symbols;

pub use check::{Options, check};
pub use ids::{ExprId, NodeId, ProcessId, Site, Symbol};
