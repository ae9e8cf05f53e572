//! The subset construction, in which every step that has no peer is silent.

use std::collections::BTreeMap;

use rustc_hash::{FxHashMap, FxHashSet};

use super::{Granularity, Prefix};
use crate::network::{Behaviour, Network, Node};
use crate::{NodeId, ProcessId, Symbol};

/// Past this many states for each node, the states that are left get no edges.
const STATES_PER_NODE: usize = 4;

/// Gives the states, and whether they were within the budget.
pub(super) fn determinise<Letter: Ord, Letters: IntoIterator<Item = Letter>>(
    network: &Network,
    process: ProcessId,
    granularity: Granularity,
    letters: impl Fn(NodeId, Option<Symbol>) -> Letters,
) -> (Vec<Prefix<Letter>>, bool) {
    let next_steps = |network, nodes| next_steps(network, granularity, nodes);
    let budget = STATES_PER_NODE * network.nodes().len();
    let mut subsets = vec![next_steps(network, vec![network.process(process).entry])];
    let mut numbers = FxHashMap::from_iter([(subsets[0].clone(), 0)]);
    let mut states = Vec::new();
    while states.len() < subsets.len() {
        let (mut moves, mut may_stop) = (BTreeMap::<Letter, Vec<NodeId>>::new(), false);
        let is_within_budget = states.len() < budget;
        for &node in subsets[states.len()].iter().filter(|_| is_within_budget) {
            let mut add = |label, next: Option<NodeId>| {
                for letter in letters(node, label) {
                    moves.entry(letter).or_default().extend(next);
                }
            };
            match network.node(node).behaviour {
                Behaviour::Stop => may_stop = true,
                Behaviour::Send { next, .. }
                | Behaviour::Receive { next, .. }
                | Behaviour::Ended { next, .. }
                | Behaviour::EndedAs { next, .. }
                | Behaviour::Peek { next, .. }
                | Behaviour::Close { next, .. } => add(None, Some(next)),
                Behaviour::Select { label, next, .. } => add(Some(label), Some(next)),
                Behaviour::Offer { ref arms, .. } => {
                    arms.iter().for_each(|&(label, next)| add(Some(label), Some(next)))
                }
                Behaviour::Compare { then, otherwise, .. } => {
                    add(None, Some(then));
                    add(None, Some(otherwise));
                }
                // Its arms are in the same subset. The letter only says that it may wait here.
                Behaviour::Race { .. } => add(None, None),
                Behaviour::Fail
                | Behaviour::If { .. }
                | Behaviour::Jump { .. }
                | Behaviour::Timeout { .. }
                | Behaviour::Event { .. } => {}
            }
        }
        let edges = moves.into_iter().map(|(letter, targets)| {
            let number = numbers.entry(next_steps(network, targets)).or_insert_with_key(|subset| {
                subsets.push(subset.clone());
                subsets.len() - 1
            });
            (letter, *number)
        });
        states.push(Prefix { may_stop, edges: edges.collect() });
    }
    let is_complete = states.len() <= budget;
    (states, is_complete)
}

/// The communications and endings that `pending` leads to by silent steps alone, in order.
fn next_steps(
    network: &Network,
    granularity: Granularity,
    mut pending: Vec<NodeId>,
) -> Vec<NodeId> {
    // Most steps lead straight to the next communication.
    if let [only] = pending[..]
        && let Node { ref behaviour, is_midway: false, .. } = *network.node(only)
        && behaviour.peer().is_some()
    {
        return pending;
    }
    let (mut seen, mut steps) = (FxHashSet::default(), Vec::new());
    while let Some(node) = pending.pop() {
        if !seen.insert(node) {
            continue;
        }
        let Node { ref behaviour, is_midway, .. } = *network.node(node);
        match *behaviour {
            _ if is_midway && granularity == Granularity::WholeOperation => {
                pending.extend(behaviour.successors())
            }
            Behaviour::If { then, otherwise, .. } => pending.extend([then, otherwise]),
            Behaviour::Race { ref arms } => {
                steps.push(node);
                pending.extend(arms);
            }
            Behaviour::Jump { next, .. }
            | Behaviour::Timeout { next }
            | Behaviour::Event { next } => pending.push(next),
            Behaviour::Send { .. }
            | Behaviour::Ended { .. }
            | Behaviour::EndedAs { .. }
            | Behaviour::Peek { .. }
            | Behaviour::Close { .. }
            | Behaviour::Receive { .. }
            | Behaviour::Select { .. }
            | Behaviour::Offer { .. }
            | Behaviour::Compare { .. }
            | Behaviour::Stop
            | Behaviour::Fail => steps.push(node),
        }
    }
    steps.sort_unstable();
    steps
}
