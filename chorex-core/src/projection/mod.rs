//! EndPoint Projection: from a choreography to the processes that implement it.
//!
//! `knowledge` holds the rule for who must be told of a choice. `project` applies it to a CC graph.
//! `structured` applies it to code with blocks and scopes, which its result has to keep.

#[cfg(feature = "notation")]
mod graph;
mod knowledge;
#[doc(hidden)]
pub mod structured;

#[cfg(feature = "notation")]
pub use graph::{Conflict, Unprojectable, project};
