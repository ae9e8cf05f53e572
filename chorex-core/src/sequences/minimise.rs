//! Merges the states of a deterministic automaton that have the same sequences.

use std::collections::{BTreeMap, BTreeSet};

use super::Prefix;

/// One state for each class, numbered breadth-first from the start.
pub(super) fn minimise<Letter: Copy + Ord>(states: &[Prefix<Letter>]) -> Vec<Prefix<Letter>> {
    let classes = equivalence_classes(states);
    let mut numbers = vec![None; states.len() + 2];
    numbers[classes[0]] = Some(0);
    let (mut representatives, mut minimal) = (vec![0], Vec::new());
    while let Some(&state) = representatives.get(minimal.len()) {
        let edges = states[state].edges.iter().map(|&(letter, target)| {
            let number = numbers[classes[target]].get_or_insert_with(|| {
                representatives.push(target);
                representatives.len() - 1
            });
            (letter, *number)
        });
        minimal.push(Prefix { may_stop: states[state].may_stop, edges: edges.collect() });
    }
    minimal
}

/// Hopcroft's refinement. It starts from two classes, the states that may stop and the rest, and
/// splits a class whenever one letter takes only some of its states into another.
fn equivalence_classes<Letter: Copy + Ord>(states: &[Prefix<Letter>]) -> Vec<usize> {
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
            for &(_, source) in same_letter {
                touched.entry(class[source]).or_default().insert(source);
            }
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
