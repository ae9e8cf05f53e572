//! Networks and choreographies: the deadlock check, extraction and projection behind chorex.

mod ids;
pub mod network;
pub mod symbols;

pub use ids::{ExprId, NodeId, ProcessId, Site, Symbol};
