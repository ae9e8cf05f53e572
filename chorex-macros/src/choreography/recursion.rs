//! Finds the recursions that have steps after a call, and the `def` of each that becomes a module.
//!
//! A module may run itself, but two modules cannot run each other. So one `def`, the *head*, is the
//! module, and the others are procedures in it. Those may only recurse by tail calls, so every
//! cycle with another call on it has to pass through the head.

use chorex_core::graph::CallGraph;

use super::syntax::Def;
use crate::tokens::Errors;

#[derive(Clone, Copy)]
pub struct Edge {
    pub callee: usize,
    pub is_tail: bool,
}

pub struct Nesting {
    /// The `def`s that call each other.
    pub group: Vec<usize>,
    pub head: usize,
    /// Those that the head gets to by a call that is not a tail call, and without passing itself.
    pub awaited: Vec<usize>,
}

/// `edges` has each call of `calls`, with its caller.
pub fn nestings(
    defs: &[Def],
    calls: &CallGraph,
    edges: &[(usize, Edge)],
    errors: &mut Errors,
) -> Vec<Nesting> {
    let mut found = Vec::new();
    for first in (0..defs.len()).filter(|&def| calls.group(def).first() == Some(&def)) {
        let group = calls.group(first);
        let inner =
            || edges.iter().filter(|of| group.contains(&of.0) && group.contains(&of.1.callee));
        let waiting = || inner().filter(|of| !of.1.is_tail);
        if waiting().next().is_none() {
            continue;
        }
        let without = |head: usize| {
            let others = inner().filter(|of| of.1.callee != head);
            CallGraph::new(defs.len(), others.map(|of| (of.0, of.1.callee)))
        };
        let head = group.iter().copied().find(|&head| {
            let rest = without(head);
            waiting().all(|of| of.1.callee == head || !rest.is_recursive(of.0, of.1.callee))
        });
        let Some(head) = head else {
            let names: Vec<String> =
                group.iter().map(|&def| format!("`{}`", defs[def].name)).collect();
            let message = format!(
                "{} call each other with steps left to do, and none of them is on every such \
                 cycle of calls\nhelp: merge them into one `def`, or turn the recursion of all but \
                 one into a loop",
                names.join(" and ")
            );
            errors.at(defs[first].name.span(), message);
            continue;
        };
        let (rest, mut awaited) = (without(head), Vec::new());
        for callee in waiting().map(|of| of.1.callee).filter(|&callee| callee != head) {
            let is_reached = rest.reached_from(callee);
            awaited.extend(group.iter().filter(|&&def| def == callee || is_reached[def]));
        }
        found.push(Nesting { group, head, awaited });
    }
    found
}
