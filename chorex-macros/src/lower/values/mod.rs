//! The values that the check can work out or follow.
//!
//! Every variable and every write of one goes into the graph, but the check ignores them until a
//! faulty run turns out to depend on them. Nothing here changes the user's code. If it misreads
//! that code, as when a macro writes a variable out of sight, the run's monitor fails the run.

mod bindings;
mod formulas;
mod patterns;
mod remembered;
mod variants;
mod writes;

pub use bindings::Shape;
pub use variants::Variants;
pub(super) use writes::only_reads;
