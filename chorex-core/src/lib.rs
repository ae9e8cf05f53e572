//! Networks and choreographies: the deadlock check, extraction and projection behind chorex.

pub mod check;
pub mod choreography;
mod diagram;
#[cfg(feature = "notation")]
pub mod equivalence;
pub mod extraction;
#[doc(hidden)]
pub mod graph;
mod ids;
pub mod network;
#[cfg(feature = "notation")]
pub mod notation;
mod print;
pub mod projection;
pub mod report;
#[cfg(feature = "notation")]
pub mod semantics;
#[doc(hidden)]
pub mod sequences;
pub mod symbols;
#[doc(hidden)]
pub mod template;

pub use check::{Options, check};
pub use diagram::sequence_diagram;
pub use extraction::{Extraction, extract};
pub use ids::{ExprId, NodeId, ProcessId, Site, Symbol};
