//! The paper's two graphs: the abstract execution space, and a symbolic execution graph in it.

use std::fmt::Write;

use rustc_hash::FxHashMap;

use super::fairness::Marks;
use super::lookahead::Lookahead;
use super::multicom::MulticomFinder;
use super::seg::Seg;
use super::terms::{self, TermWriter};
use super::{Effort, race_steps, with_seg};
use crate::check::automaton::{Automaton, LinkId, PositionId};
use crate::check::machine::{Machine, Transition};
use crate::check::races::Round;
use crate::check::{Options, check};
use crate::choreography::{Term, TermId};
use crate::model::spelling::one_line;
use crate::network::Network;
use crate::text::print::remaining_code;
use crate::{NodeId, ProcessId};

/// A state of more processes and links than this counts as several against `max_states`.
const ENTRIES_PER_STATE: usize = 4;
/// This many edges count as one more state.
const EDGES_PER_STATE: usize = 32;

/// States of a network, and the abstract steps between them.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Graph {
    /// The first is the initial one.
    pub states: Vec<State>,
    /// In the order of their sources.
    pub edges: Vec<Edge>,
}

/// A vertex of a [`Graph`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct State {
    /// Where each process stands that has more to do.
    pub points: Vec<(ProcessId, NodeId)>,
    /// In an AES, the processes marked •, which have had their turn in this round of their loops.
    pub marked: Vec<ProcessId>,
    /// The sender and receiver of each link with messages in flight, and how many.
    pub in_flight: Vec<(ProcessId, ProcessId, usize)>,
    /// Whether this is a 𝟏.
    pub is_stuck: bool,
}

/// A step of a [`Graph`].
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Edge {
    /// The index of the state before.
    pub from: usize,
    /// The index of the state after.
    pub to: usize,
    /// The action in the notation of choreographies, or `None` where `to` is an independent part.
    pub action: Option<String>,
}

impl Graph {
    /// The annotated abstract execution space (AES): every order of the steps that extraction
    /// chooses from. There is none if it has more than `limit` states, or if there are races.
    ///
    /// [`extract`](super::extract) never builds this. It visits only the states that it chooses.
    pub fn aes(network: &Network, options: &Options, limit: usize) -> Option<Self> {
        if network.has_races() {
            return None;
        }
        let automaton = Automaton::new(network);
        let (lookahead, names) = (Lookahead::new(&automaton), terms::blank(network));
        let limit = most_states(&automaton, options, limit);
        let mut machine = Machine::new(&automaton, options.bound());
        let mut found = vec![(machine.snapshot(), Marks::default())];
        let mut numbers = FxHashMap::from_iter([(found[0].clone(), 0)]);
        let mut multicoms = MulticomFinder::new(&automaton, options.bound());
        let mut graph = Self::default();
        while let Some((state, marks)) = found.get(graph.states.len()).cloned() {
            machine.restore(state);
            let (from, actions) = (graph.states.len(), machine.moves());
            let is_stuck = actions.is_empty() && !machine.blames().is_empty();
            graph.states.push(describe(&machine, &marks, is_stuck));
            for action in actions {
                machine.restore(state);
                let writer = TermWriter { network, machine: &machine };
                let (term, moves) = writer.transition(action, &mut multicoms, names.entry);
                let mut looping = Vec::new();
                term.for_each_actor(|actor| looping.push(actor));
                looping.retain(|&actor| lookahead.recurs(machine.position(actor)));
                for branch in 0..machine.branch_count(action) {
                    machine.restore(state);
                    moves
                        .iter()
                        .for_each(|&action| _ = machine.apply(Transition { action, branch }));
                    let marks = marks.with(looping.iter().copied()).or_next_round(&mut machine);
                    let to =
                        *numbers.entry((machine.snapshot(), marks)).or_insert_with_key(|key| {
                            found.push(key.clone());
                            found.len() - 1
                        });
                    if found.len().max(graph.edges.len() / EDGES_PER_STATE) > limit {
                        return None;
                    }
                    graph.edges.push(Edge {
                        from,
                        to,
                        action: Some(names.spell_step(&term, branch as usize)),
                    });
                }
            }
        }
        Some(graph)
    }

    /// The symbolic execution graph (SEG) that [`extract`](super::extract) reads its choreography
    /// from. There is none if it has more than `limit` states.
    pub fn seg(network: &Network, options: &Options, limit: usize) -> Option<Self> {
        let analysis = check(network, options);
        let limit = most_states(&analysis.automaton, options, limit);
        if let Some(round) = analysis.races() {
            let fits = round.vertices.len() <= limit && !round.is_undecided();
            return fits.then(|| Self::of_races(network, &analysis.automaton, round));
        }
        with_seg(network, &analysis, options, Effort::Full, |seg| Self::of_seg(seg, limit))?.0
    }

    fn of_races(network: &Network, automaton: &Automaton, round: &Round) -> Self {
        let (mut graph, mut state) = (Self::default(), round.state.clone());
        let names = terms::blank(network);
        for (from, vertex) in round.vertices.iter().enumerate() {
            state.restore(vertex.state);
            let in_flight = |link| state.in_flight(link);
            graph.states.push(State::new(automaton, |process| state.position(process), in_flight));
            for edge in &round.edges[vertex.edges.clone()] {
                let deaths = round.deaths(edge);
                let steps =
                    race_steps::steps(network, automaton, &state, edge.action, deaths, names.entry);
                let steps = steps.iter().map(|(term, branch)| names.spell_step(term, *branch));
                let mut action = steps.collect::<Vec<_>>().join("; ");
                if action.is_empty() {
                    action = format!("{} is doomed", network.name(edge.action.process));
                }
                let action = Some(action);
                graph.edges.push(Edge { from, to: edge.to, action });
            }
            let rest = round.loop_at(from).map(|endless| endless.rest);
            graph.edges.extend(rest.map(|to| Edge { from, to, action: None }));
        }
        round.faults.iter().for_each(|&(vertex, _)| graph.states[vertex].is_stuck = true);
        graph
    }

    fn of_seg(mut seg: Seg, limit: usize) -> Option<Self> {
        let mut is_target = vec![false; seg.len()];
        let rests = seg
            .endless_loops
            .iter()
            .map(|each| each.rest)
            .filter(|&rest| *seg.choreography.term(rest) != Term::Stop);
        let targets = seg.choreography.terms().iter().flat_map(Term::successors);
        targets
            .chain(rests)
            .chain([seg.choreography.entry])
            .for_each(|id| is_target[id.index()] = true);
        let steps: Vec<TermId> = (0..seg.len())
            .filter(|&term| is_target[term] && seg.states[term].is_some())
            .map(TermId::new)
            .collect();
        if steps.len() > limit {
            return None;
        }
        let mut graph = Self::default();
        let mut is_left = vec![false; seg.endless_loops.len()];
        for (from, &id) in steps.iter().enumerate() {
            let term = seg.choreography.term(id);
            seg.machine.restore(seg.states[id.index()]?);
            graph.states.push(describe(
                &seg.machine,
                &Marks::default(),
                matches!(term, Term::Stuck(_)),
            ));
            let action = |index| {
                (!matches!(term, Term::Parallel(_)))
                    .then(|| seg.choreography.spell_step(term, index))
            };
            let mut targets: Vec<_> =
                term.successors().enumerate().map(|(index, to)| (to, action(index))).collect();
            if let Some(&each) = seg.endless_loop_of.get(&id)
                && !std::mem::replace(&mut is_left[each], true)
                && *seg.choreography.term(seg.endless_loops[each].rest) != Term::Stop
            {
                targets.push((seg.endless_loops[each].rest, None));
            }
            targets.reverse();
            while let Some((target, action)) = targets.pop() {
                let further = seg.choreography.term(target).successors();
                match steps.binary_search(&target) {
                    Ok(to) => graph.edges.push(Edge { from, to, action }),
                    Err(_) => targets.extend(further.map(|to| (to, action.clone()))),
                }
            }
        }
        Some(graph)
    }

    /// The graph in Graphviz's DOT language. `network` is the one that it was made from.
    pub fn to_dot(&self, network: &Network) -> String {
        let mut dot =
            "digraph {\n  node [shape=box, fontname=monospace];\n  edge [fontname=monospace];\n"
                .to_owned();
        for (number, state) in self.states.iter().enumerate() {
            let mut lines = Vec::new();
            for &(process, node) in &state.points {
                let mark = if state.marked.contains(&process) { " •" } else { "" };
                lines.push(format!(
                    "{}{mark} ▷ {}",
                    network.name(process),
                    remaining_code(network, node)
                ));
            }
            for &(from, to, count) in &state.in_flight {
                lines.push(format!(
                    "{} ~> {}: {count} in flight",
                    network.name(from),
                    network.name(to)
                ));
            }
            if state.is_stuck || lines.is_empty() {
                lines.push(if state.is_stuck { "𝟏" } else { "stop" }.to_owned());
            }
            let label: String = lines.iter().map(|line| escape(line) + "\\l").collect();
            let start = if number == 0 { ", penwidth=2" } else { "" };
            let stuck = if state.is_stuck { ", color=red" } else { "" };
            _ = writeln!(dot, "  s{number} [label=\"{label}\"{start}{stuck}];");
        }
        for Edge { from, to, action } in &self.edges {
            _ = match action {
                Some(action) => {
                    writeln!(dot, "  s{from} -> s{to} [label=\" {} \"];", escape(action))
                }
                None => writeln!(dot, "  s{from} -> s{to} [label=\" ||\", style=dashed];"),
            };
        }
        dot + "}\n"
    }
}

fn most_states(automaton: &Automaton, options: &Options, limit: usize) -> usize {
    limit.min(
        options.max_states
            / (1 + (automaton.entries.len() + automaton.links.len()) / ENTRIES_PER_STATE),
    )
}

impl State {
    /// A state with no marks that is no 𝟏.
    fn new(
        automaton: &Automaton,
        position: impl Fn(ProcessId) -> PositionId,
        in_flight: impl Fn(LinkId) -> usize,
    ) -> Self {
        let point = |process| Some((process, automaton.positions[position(process).index()].node?));
        let links = automaton.links.iter().enumerate();
        let queues = links.map(|(link, ends)| (ends.from, ends.to, in_flight(LinkId::new(link))));
        Self {
            points: (0..automaton.entries.len()).map(ProcessId::new).filter_map(point).collect(),
            marked: Vec::new(),
            in_flight: queues.filter(|queue| queue.2 > 0).collect(),
            is_stuck: false,
        }
    }
}

fn describe(machine: &Machine, marks: &Marks, is_stuck: bool) -> State {
    let automaton = machine.automaton;
    let processes = (0..automaton.entries.len()).map(ProcessId::new);
    let marked = processes.filter(|&process| marks.contains(process)).collect();
    let state =
        State::new(automaton, |process| machine.position(process), |link| machine.in_flight(link));
    State { marked, is_stuck, ..state }
}

/// Graphviz reads backslashes and HTML entities even between quotes.
fn escape(text: &str) -> String {
    one_line(text).replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;")
}
