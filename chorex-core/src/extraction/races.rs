//! The choreography of a network with races, read off the states of its check.
//!
//! A state with several moves becomes an `either`, unless they are the branches of a conditional.

use rustc_hash::FxHashMap;

use super::race_steps::{node_at, steps};
use super::{Effort, Order, terms};
use crate::check::automaton::{Automaton, PositionId};
use crate::check::races::{Culprit, Deed, Edge, Move, Round, State, with_short_links};
use crate::check::{Analysis, Options};
use crate::choreography::{Choreography, Leftover, Term, TermId};
use crate::network::{Behaviour, Network};
use crate::{ProcessId, Site};

/// The moves of a brief choreography, and of a rejected one: this many, and more for each node.
const BRIEF_MOVES: usize = 2_000;
const BRIEF_MOVES_PER_NODE: usize = 4;

pub(super) fn choreography(
    network: &Network,
    analysis: &Analysis,
    round: &Round,
    options: &Options,
    effort: Effort,
) -> Option<(Choreography, Order)> {
    let automaton = &analysis.automaton;
    let brief = options.max_states.min(BRIEF_MOVES + BRIEF_MOVES_PER_NODE * network.nodes().len());
    let short = with_short_links(network, automaton, round, brief);
    let round = short.as_ref().unwrap_or(round);
    let most =
        if effort == Effort::Full && analysis.is_accepted() { options.max_states } else { brief };
    let is_whole = round.is_complete && round.edges.len() <= most;
    let shown = if is_whole { vec![true; round.vertices.len()] } else { way_to_a_fault(round)? };
    let order = if is_whole && short.is_none() { Order::Racing } else { Order::Abridged };
    let mut choreography = terms::blank(network);
    let mut reserve =
        |is_shown: bool| is_shown.then(|| choreography.add_term(Term::Stop, Site::new(0)));
    let terms = shown.into_iter().map(&mut reserve).collect();
    let state = round.state.clone();
    let mut culprits = FxHashMap::<usize, Vec<Culprit>>::default();
    for (vertex, blame) in &round.faults {
        culprits.entry(*vertex).or_default().extend(&blame.culprits);
    }
    let writer = Writer {
        network,
        automaton,
        round,
        state,
        choreography,
        terms,
        culprits,
        forks: FxHashMap::default(),
    };
    Some((writer.write(), order))
}

/// For each vertex, whether it is on one shortest run to a fault.
fn way_to_a_fault(round: &Round) -> Option<Vec<bool>> {
    let mut is_faulty = vec![false; round.vertices.len()];
    round.faults.first()?;
    round.faults.iter().for_each(|fault| is_faulty[fault.0] = true);
    let (order, arrivals) = round.breadth_first();
    let nearest = order.into_iter().find(|&vertex| is_faulty[vertex]);
    let mut is_shown = vec![false; round.vertices.len()];
    std::iter::successors(nearest, |&vertex| Some(arrivals[vertex]?.0))
        .for_each(|vertex| is_shown[vertex] = true);
    Some(is_shown)
}

/// One way to go on from a state, and the send that it starts with, if any.
struct Way {
    term: TermId,
    send: Option<(ProcessId, PositionId)>,
}

struct Writer<'a> {
    network: &'a Network,
    automaton: &'a Automaton,
    round: &'a Round,
    state: State,
    choreography: Choreography,
    /// The term of each vertex that is shown.
    terms: Vec<Option<TermId>>,
    /// Who is at fault at each vertex that is stuck.
    culprits: FxHashMap<usize, Vec<Culprit>>,
    /// The `||` by which each vertex of an endless loop is entered from outside that loop.
    forks: FxHashMap<usize, TermId>,
}

impl Writer<'_> {
    fn write(mut self) -> Choreography {
        let round = self.round;
        // A loop can stand beside the rest only if not even an event leads out of it.
        let mut is_apart = vec![true; round.loops.len()];
        for (vertex, term) in round.vertices.iter().zip(&self.terms) {
            if let Some(endless) = vertex.endless {
                let mut edges = round.edges[vertex.edges.clone()].iter();
                is_apart[endless] &= term.is_some()
                    && edges.all(|edge| round.vertices[edge.to].endless == vertex.endless);
            }
        }
        let rests: Vec<Option<TermId>> = (round.loops.iter())
            .map(|endless| self.terms[endless.rest].filter(|_| self.has_more(endless.rest)))
            .collect();
        let beside = |vertex: usize| {
            round.vertices[vertex].endless.filter(|&each| is_apart[each] && rests[each].is_some())
        };
        for vertex in 0..round.vertices.len() {
            if let (Some(_), Some(own)) = (beside(vertex), self.terms[vertex]) {
                let fork = self.add(Term::Parallel(vec![own]));
                self.forks.insert(vertex, fork);
            }
        }
        for (index, vertex) in round.vertices.iter().enumerate() {
            let Some(own) = self.terms[index] else { continue };
            self.state.restore(vertex.state);
            let rest = vertex.endless.filter(|&each| rests[each].is_some());
            let rest = rest.and_then(|each| self.entry(None, round.loops[each].rest));
            if let (Some(&fork), Some(rest)) = (self.forks.get(&index), rest) {
                *self.choreography.term_mut(fork) = Term::Parallel(vec![own, rest]);
            }
            let term = match self.culprits.get(&index).cloned() {
                Some(culprits) => self.stuck(&culprits),
                None => {
                    let is_a_way = beside(index).is_none() && round.loop_at(index).is_some();
                    self.choice(index, rest.filter(|_| is_a_way))
                }
            };
            *self.choreography.term_mut(own) = term;
        }
        self.choreography.entry = self.entry(None, 0).expect("the start is shown");
        self.choreography
    }

    /// Whether there is anything to write for `vertex`.
    fn has_more(&self, vertex: usize) -> bool {
        !self.round.vertices[vertex].edges.is_empty() || self.culprits.contains_key(&vertex)
    }

    fn add(&mut self, term: Term) -> TermId {
        self.choreography.add_term(term, Site::new(0))
    }

    /// The term by which `to` is entered from the endless loop `from`, or from none.
    fn entry(&self, from: Option<usize>, to: usize) -> Option<TermId> {
        let fork = self.forks.get(&to).filter(|_| self.round.vertices[to].endless != from);
        fork.copied().or(self.terms[to])
    }

    fn stuck(&mut self, culprits: &[Culprit]) -> Term {
        let mut left = Vec::new();
        for &culprit in culprits {
            let leftover = match culprit {
                Culprit::Queued(link) => {
                    let ends = self.automaton.links[link.index()];
                    Leftover::Unread { from: ends.from, to: ends.to }
                }
                Culprit::Process(process, _) => {
                    let position = &self.automaton.positions[self.state.position(process).index()];
                    let Some(node) = position.node else { continue };
                    terms::left_at(self.network, &mut self.choreography, process, node)
                }
            };
            if left.last() != Some(&leftover) {
                left.push(leftover);
            }
        }
        Term::Stuck(left)
    }

    /// The term of the current state, which is that of `vertex`. `rest` is one more way to go on.
    fn choice(&mut self, vertex: usize, rest: Option<TermId>) -> Term {
        let mut by_sender = FxHashMap::<ProcessId, FxHashMap<PositionId, Vec<TermId>>>::default();
        let ways = self.ways(vertex);
        for way in &ways {
            if let Some((sender, send)) = way.send {
                by_sender.entry(sender).or_default().entry(send).or_default().push(way.term);
            }
        }
        let mut terms = Vec::new();
        for Way { term, send } in ways {
            match send {
                None => terms.push(term),
                Some((sender, _)) => {
                    let Some(sends) = by_sender.remove(&sender) else { continue };
                    terms.extend(self.unfused(sender, self.state.position(sender), &sends));
                }
            }
        }
        terms.extend(rest);
        if rest.is_none() && self.is_ending_or_failure(vertex) {
            let ending = self.ending();
            terms.insert(0, self.add(ending));
        }
        match terms[..] {
            [] => self.ending(),
            [next] => Term::Call { name: None, next },
            _ => Term::Either(terms),
        }
    }

    /// Whether only a failure leads on from `vertex`, so that the run may as well end there.
    fn is_ending_or_failure(&self, vertex: usize) -> bool {
        let edges = &self.round.edges[self.round.vertices[vertex].edges.clone()];
        !edges.is_empty()
            && edges
                .iter()
                .all(|edge| edge.action.is_event() && !matches!(edge.action.deed, Deed::Event))
    }

    /// If `edge` is a peek whose message is taken at once: the receive that does both, and the
    /// edge that it ends with.
    fn as_one_receive(&self, from: usize, edge: &Edge) -> Option<(Move, Edge)> {
        let round = self.round;
        let (Deed::Notice { link, .. } | Deed::Look(link)) = edge.action.deed else { return None };
        let [take] = round.edges[round.vertices[edge.to].edges.clone()] else { return None };
        let is_plain = matches!(take.action.deed, Deed::Take { link: read, .. } if read == link)
            && round.deaths(edge).is_empty()
            && self.terms[take.to].is_some()
            && round.vertices[edge.to].endless == round.vertices[from].endless
            && round.loop_at(edge.to).is_none()
            && !self.culprits.contains_key(&edge.to);
        let deed = if let Deed::Notice { send, .. } = edge.action.deed {
            Deed::Meet { link, send, branch: 0 }
        } else {
            take.action.deed
        };
        is_plain.then_some((Move { deed, ..take.action }, take))
    }

    fn ways(&mut self, index: usize) -> Vec<Way> {
        let (round, mut ways) = (self.round, Vec::<Way>::new());
        let vertex = &round.vertices[index];
        // The first branch of the latest conditional, if that is shown.
        let mut open = None;
        for edge in &round.edges[vertex.edges.clone()] {
            let (action, edge) = self.as_one_receive(index, edge).unwrap_or((edge.action, *edge));
            let Some(mut next) = self.entry(vertex.endless, edge.to) else {
                open = None;
                continue;
            };
            let deaths = round.deaths(&edge);
            let mut steps = steps(self.network, self.automaton, &self.state, action, deaths, next);
            while steps.len() > 1
                && let Some((mut last, _)) = steps.pop()
            {
                last.redirect(|_| next);
                next = self.add(last);
            }
            let (mut term, branch) = steps.pop().unwrap_or((Term::Call { name: None, next }, 0));
            term.redirect(|_| next);
            if let (1, Some(id)) = (branch, open.take())
                && let Term::If { otherwise, .. } | Term::Compare { otherwise, .. } =
                    self.choreography.term_mut(id)
            {
                *otherwise = next;
                continue;
            }
            let term = self.add(term);
            open = Some(term);
            let send = match action.deed {
                Deed::Meet { link, send, .. } | Deed::Notice { link, send } => {
                    Some((self.automaton.links[link.index()].from, send))
                }
                Deed::Put(_) | Deed::Drop => Some((action.process, action.at)),
                Deed::Decide { .. }
                | Deed::Take { .. }
                | Deed::Close(_)
                | Deed::Pass
                | Deed::Look(_)
                | Deed::Event
                | Deed::Lose(_)
                | Deed::SeeLoss(_)
                | Deed::Doom
                | Deed::Die => None,
            };
            let is_fused = |&(sender, _): &(ProcessId, PositionId)| {
                let node = node_at(self.network, self.automaton, self.state.position(sender));
                matches!(node.behaviour, Behaviour::If { .. })
            };
            ways.push(Way { term, send: send.filter(is_fused) });
        }
        ways
    }

    /// Puts back the conditionals of `sender` from `at` on, above the terms of its `sends`. The
    /// check fuses only small trees, which bounds the recursion.
    fn unfused(
        &mut self,
        sender: ProcessId,
        at: PositionId,
        sends: &FxHashMap<PositionId, Vec<TermId>>,
    ) -> Option<TermId> {
        let Behaviour::If { condition, .. } = node_at(self.network, self.automaton, at).behaviour
        else {
            return match sends.get(&at)?[..] {
                [only] => Some(only),
                ref several => Some(self.add(Term::Either(several.to_vec()))),
            };
        };
        let branches = self.automaton.action(at).branches();
        match [0, 1].map(|index| self.unfused(sender, branches[index], sends)) {
            [Some(then), Some(otherwise)] => {
                Some(self.add(Term::If { at: sender, condition, then, otherwise }))
            }
            [then, otherwise] => then.or(otherwise),
        }
    }

    /// `stop`, after the failure of each process that fails.
    fn ending(&mut self) -> Term {
        let mut term = Term::Stop;
        for at in self.network.process_ids().rev() {
            if self.state.position(at) == Automaton::FAIL {
                term = Term::Fail { at, next: self.add(term) };
            }
        }
        term
    }
}
