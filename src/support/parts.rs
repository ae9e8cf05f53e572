//! The types by which a `run_with` names the lanes of its part.

/// Stands for a type argument of a role that its `run_with` does not state.
#[derive(Debug)]
pub enum TypeMissingInRunWith {}

/// Lets a type alias have parameters that it has no use for.
pub trait Ignored<T> {
    /// `T`.
    type Instead;
}

impl<Unused, T> Ignored<T> for Unused {
    type Instead = T;
}
