//! Networks and choreographies: the deadlock check, extraction and projection behind chorex.

pub mod check;
pub mod choreography;
mod components;
mod diagram;
pub mod extraction;
mod ids;
pub mod network;
pub mod report;
#[cfg(feature = "notation")]
pub mod notation;
mod print;
pub mod symbols;

pub use check::{Options, check};
pub use diagram::sequence_diagram;
pub use extraction::{Extraction, extract};
pub use ids::{ExprId, NodeId, ProcessId, Site, Symbol};
