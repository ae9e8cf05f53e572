//! Helpers for Rust syntax that every pass shares, and the list of errors.
//!
//! Nothing here knows of processes.

pub mod attributes;
mod errors;
pub mod expressions;
pub mod grouping;
pub mod hygiene;
pub mod names;
pub mod patterns;
pub mod text;
pub mod types;
pub mod well_known;

pub use errors::{Errors, Extent};
pub use names::name_of;
