//! Reachability, and which procedures call one another.

use super::Components;

/// What `start` leads to in one step or more.
pub fn reachable<Successors: IntoIterator<Item = usize>>(
    count: usize,
    start: usize,
    successors: impl Fn(usize) -> Successors,
) -> Vec<bool> {
    let mut reached = vec![false; count];
    let mut pending: Vec<usize> = successors(start).into_iter().collect();
    while let Some(next) = pending.pop() {
        if !std::mem::replace(&mut reached[next], true) {
            pending.extend(successors(next));
        }
    }
    reached
}

/// The calls among the procedures `0..count`.
#[derive(Clone, Debug)]
pub struct CallGraph {
    callees: Vec<Vec<usize>>,
    components: Components,
}

impl CallGraph {
    /// Each call is a pair of caller and callee.
    pub fn new(count: usize, calls: impl IntoIterator<Item = (usize, usize)>) -> Self {
        let mut callees = vec![Vec::new(); count];
        for (caller, callee) in calls {
            callees[caller].push(callee);
        }
        let components =
            Components::new(count, &|caller, index| callees[caller].get(index).copied());
        Self { callees, components }
    }

    /// For each procedure, whether `from` leads to it in one call or more.
    pub fn reached_from(&self, from: usize) -> Vec<bool> {
        reachable(self.callees.len(), from, |caller| self.callees[caller].iter().copied())
    }

    /// Whether `from` leads to `to` in one call or more. This may search the whole graph, so to
    /// ask about many targets, use [`Self::reached_from`].
    pub fn leads_to(&self, from: usize, to: usize) -> bool {
        let of = &self.components.of;
        self.is_recursive(from, to) || of[from] > of[to] && self.reached_from(from)[to]
    }

    /// Whether a call from `caller` to `callee` is on a cycle. Such a call must be a tail call,
    /// or the process would need a stack of unbounded depth.
    pub fn is_recursive(&self, caller: usize, callee: usize) -> bool {
        let component = self.components.of[caller];
        component == self.components.of[callee] && self.components.is_cyclic[component]
    }

    /// The procedures that are mutually recursive with `procedure`, itself included, in order.
    /// There are none if it never leads back to itself.
    pub fn group(&self, procedure: usize) -> Vec<usize> {
        if !self.is_recursive(procedure, procedure) {
            return Vec::new();
        }
        let mut group = self.components.members(self.components.of[procedure]).to_vec();
        group.sort_unstable();
        group
    }
}

#[test]
fn recursion_is_told_from_plain_calls() {
    let calls = CallGraph::new(5, [(0, 2), (2, 1), (1, 2), (1, 3), (4, 4)]);
    let groups = [0, 1, 2, 3, 4].map(|procedure| calls.group(procedure));
    assert_eq!(groups, [vec![], vec![1, 2], vec![1, 2], vec![], vec![4]]);
    assert!(calls.is_recursive(1, 2) && !calls.is_recursive(0, 2) && !calls.is_recursive(1, 3));
    let from_first = [0, 1, 2, 3, 4].map(|to| calls.leads_to(0, to));
    assert_eq!(from_first, [false, true, true, true, false]);
    assert!(calls.leads_to(1, 1) && !calls.leads_to(3, 1));
}
