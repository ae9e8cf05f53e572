//! The results of families, and of processes that may fail.

use std::sync::Arc;

use super::process::Kind;
use crate::error::Error;
use crate::run::RunState;

/// The results of a family: an array if its size is fixed, and otherwise a `Vec`.
pub trait Results<T> {
    /// Collects one result for each member.
    fn of(results: impl Iterator<Item = T>) -> Self;
}

impl<T, const N: usize> Results<T> for [T; N] {
    fn of(mut results: impl Iterator<Item = T>) -> Self {
        std::array::from_fn(|_| results.next().expect("each member has a result"))
    }
}

impl<T> Results<T> for Vec<T> {
    fn of(results: impl Iterator<Item = T>) -> Self {
        results.collect()
    }
}

/// The results of a family that may fail, from what its members returned.
pub fn each_result<T, U, C: Results<U>>(returned: Vec<T>, result: impl FnMut(T) -> U) -> C {
    C::of(returned.into_iter().map(result))
}

/// Knows, after a run, why each process that may fail did so.
#[derive(Debug)]
pub struct Causes(pub(super) Arc<RunState>);

impl Causes {
    /// A function to call for each member of a definition in turn, with what it returned.
    pub fn results<K: Kind, T>(
        &self,
        definition: usize,
    ) -> impl FnMut(Option<T>) -> Result<K::Output<T>, Error> {
        let mut process = self.0.sizes.first_of(definition);
        move |returned| {
            let cause = self.0.cause(process);
            process = process.member(1);
            let output = || K::output(returned).expect("a process returns unless it fails");
            cause.map_or_else(|| Ok(output()), Err)
        }
    }
}
