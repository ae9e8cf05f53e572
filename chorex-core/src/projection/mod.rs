//! EndPoint Projection: from a choreography to the processes that implement it.
//!
//! One rule says who must be told of a choice. `project` applies it to a CC graph, and
//! `structured` to code with blocks and scopes, which it has to keep.

#[cfg(feature = "notation")]
mod graph;
mod knowledge;
#[doc(hidden)]
pub mod structured;

#[cfg(feature = "notation")]
pub use graph::{Conflict, Unprojectable, project};
