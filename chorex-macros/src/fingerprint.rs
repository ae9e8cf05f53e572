//! A hash of a protocol, by which peers on different machines know that they agree.
//!
//! It covers the processes, the capacities, and for each process the set of its sequences of
//! messages. That set is hashed in its one minimal form, so local code leaves no trace in it.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use chorex_core::network::{Behaviour, Network};
use chorex_core::{NodeId, ProcessId};

use crate::lanes::Lanes;
use crate::model::Model;
use crate::module::Module;

/// Past this many states for each node, a process is hashed as far as it has been explored.
const STATES_PER_NODE: usize = 4;

/// FNV-1a, which is fixed for good, as the standard library's hashers are not.
struct Hash(u64);

impl Hash {
    fn text(&mut self, text: &str) {
        for byte in text.bytes().chain([0xff]) {
            self.0 = (self.0 ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3);
        }
    }

    fn number(&mut self, number: usize) {
        self.text(&number.to_string());
    }
}

/// The peer, whether it is a send, and the variant of the lane.
type Letter = (usize, bool, usize);

struct State {
    may_stop: bool,
    edges: Vec<(Letter, usize)>,
}

pub fn fingerprint(module: &Module, model: &Model, lanes: &Lanes) -> u64 {
    let mut hash = Hash(0xcbf2_9ce4_8422_2325);
    for definition in &module.definitions {
        hash.text(&definition.name);
        hash.number(definition.replicas.unwrap_or(0));
        hash.number(definition.is_service.into());
    }
    for lane in &lanes.lanes {
        lane.variants.iter().for_each(|variant| hash.text(&variant.signature));
        for (&(from, to), &capacity) in &lane.links {
            [lane.from, from, lane.to, to, capacity.max(1)]
                .into_iter()
                .for_each(|number| hash.number(number));
        }
    }
    let network = &model.network;
    let letter = |node: NodeId, label: Option<&str>| {
        let node = network.node(node);
        let variant = lanes.end(node.site, label).filter(|end| end.is_used)?.variant?;
        Some((node.behaviour.peer()?.index(), node.behaviour.is_outgoing(), variant))
    };
    for process in network.process_ids() {
        let states = determinise(network, process, letter);
        let classes = equivalence_classes(&states);
        let (mut numbers, mut order) = (HashMap::from([(classes[0], 0)]), vec![0]);
        let mut next = 0;
        while let Some(&state) = order.get(next) {
            next += 1;
            hash.text(if states[state].may_stop { "stop" } else { "go" });
            for &((peer, is_send, variant), target) in &states[state].edges {
                let number = *numbers.entry(classes[target]).or_insert_with(|| {
                    order.push(target);
                    order.len() - 1
                });
                [peer, is_send.into(), variant, number]
                    .into_iter()
                    .for_each(|number| hash.number(number));
            }
        }
    }
    hash.0
}

/// The subset construction, in which conditionals and jumps are silent.
fn determinise(
    network: &Network,
    process: ProcessId,
    letter: impl Fn(NodeId, Option<&str>) -> Option<Letter>,
) -> Vec<State> {
    let closure = |mut pending: Vec<NodeId>| {
        let (mut seen, mut steps) = (BTreeSet::new(), Vec::new());
        while let Some(node) = pending.pop() {
            match &network.node(node).behaviour {
                _ if !seen.insert(node) => {}
                silent @ (Behaviour::If { .. } | Behaviour::Jump { .. }) => {
                    pending.extend(silent.successors())
                }
                _ => steps.push(node),
            }
        }
        steps.sort_unstable();
        steps
    };
    let mut subsets = vec![closure(vec![network.process(process).entry])];
    let (mut numbers, mut states) = (HashMap::from([(subsets[0].clone(), 0)]), Vec::new());
    while states.len() < subsets.len() {
        let (mut moves, mut may_stop) = (BTreeMap::<Letter, Vec<NodeId>>::new(), false);
        let is_within_budget = states.len() < STATES_PER_NODE * network.nodes().len();
        for &node in subsets[states.len()].iter().filter(|_| is_within_budget) {
            let mut add = |label, next| {
                let letter = letter(node, Option::map(label, |label| network.symbols.text(label)));
                letter.into_iter().for_each(|letter| moves.entry(letter).or_default().push(next));
            };
            match &network.node(node).behaviour {
                Behaviour::Stop => may_stop = true,
                Behaviour::Select { label, next, .. } => add(Some(*label), *next),
                Behaviour::Offer { arms, .. } => {
                    arms.iter().for_each(|&(label, next)| add(Some(label), next))
                }
                other => other.successors().for_each(|next| add(None, next)),
            }
        }
        let edges = moves.into_iter().map(|(letter, targets)| {
            let number = numbers.entry(closure(targets)).or_insert_with_key(|subset| {
                subsets.push(subset.clone());
                subsets.len() - 1
            });
            (letter, *number)
        });
        states.push(State { may_stop, edges: edges.collect() });
    }
    states
}

/// Hopcroft's refinement: states are in one class if they have the same sequences.
fn equivalence_classes(states: &[State]) -> Vec<usize> {
    let mut sources = vec![Vec::new(); states.len()];
    let mut blocks = vec![BTreeSet::new(); 2];
    let mut class: Vec<usize> = states.iter().map(|state| state.may_stop.into()).collect();
    for (index, state) in states.iter().enumerate() {
        blocks[class[index]].insert(index);
        state.edges.iter().for_each(|&(letter, target)| sources[target].push((letter, index)));
    }
    let mut splitters = vec![0, 1];
    while let Some(splitter) = splitters.pop() {
        let mut entering: Vec<(Letter, usize)> =
            blocks[splitter].iter().flat_map(|&state| &sources[state]).copied().collect();
        entering.sort_unstable();
        for same_letter in entering.chunk_by(|left, right| left.0 == right.0) {
            let mut touched: BTreeMap<usize, BTreeSet<usize>> = BTreeMap::new();
            same_letter.iter().for_each(|&(_, source)| {
                _ = touched.entry(class[source]).or_default().insert(source)
            });
            for (block, mut part) in touched {
                if part.len() == blocks[block].len() {
                    continue;
                }
                part.iter().for_each(|state| _ = blocks[block].remove(state));
                if part.len() > blocks[block].len() {
                    std::mem::swap(&mut part, &mut blocks[block]);
                }
                part.iter().for_each(|&state| class[state] = blocks.len());
                splitters.push(blocks.len());
                blocks.push(part);
            }
        }
    }
    class
}
