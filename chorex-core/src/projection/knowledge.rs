//! Knowledge of choice: when a process can go on without knowing which way a choice went.

use crate::ProcessId;

/// What a process does first in one branch of a choice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum First<A> {
    /// It waits for a label from this process.
    Offer(ProcessId),
    /// Anything else, finishing included.
    Action(A),
}

/// How the branches are merged.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Merge {
    /// They start alike: do that, and merge what follows.
    Together,
    /// Offer all their labels, and merge what follows each.
    Offers(ProcessId),
}

/// The merge of the paper. `None` means that the process must be told of the choice.
pub(super) fn merge<A: PartialEq>(firsts: impl IntoIterator<Item = First<A>>) -> Option<Merge> {
    let mut firsts = firsts.into_iter();
    let Some(first) = firsts.next() else { return Some(Merge::Together) };
    firsts.all(|other| other == first).then_some(match first {
        First::Offer(from) => Merge::Offers(from),
        First::Action(_) => Merge::Together,
    })
}
