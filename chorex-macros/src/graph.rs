//! Small graphs of calls.

/// What `start` leads to in one step or more.
pub fn reachable(
    count: usize,
    start: usize,
    successors: impl Fn(usize) -> Vec<usize>,
) -> Vec<bool> {
    let (mut reached, mut pending) = (vec![false; count], successors(start));
    while let Some(next) = pending.pop() {
        if !std::mem::replace(&mut reached[next], true) {
            pending.extend(successors(next));
        }
    }
    reached
}
