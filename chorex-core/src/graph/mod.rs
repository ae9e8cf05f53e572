//! Graph algorithms and the containers that they need, for this crate and the macros.
//!
//! Vertices are the numbers `0..count`. Nothing here recurses, so no input overflows the stack.
//!
//! The macros run this crate unoptimised. There, indexing a `Vec` costs several calls and indexing
//! a slice costs none, so the arrays of the inner loops, here and in the check, are boxed slices.

mod bitset;
mod calls;
mod components;
mod id_table;
mod tarjan;
mod union_find;

pub(crate) use bitset::{BitSet, ones};
pub use calls::{CallGraph, reachable};
pub use components::Components;
pub(crate) use id_table::IdTable;
pub(crate) use tarjan::Tarjan;
pub use union_find::UnionFind;
