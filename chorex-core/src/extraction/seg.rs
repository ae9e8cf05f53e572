//! The symbolic execution graph: one step from each state, or both branches of one conditional.

use rustc_hash::{FxHashMap, FxHashSet};

use super::fairness::Marks;
use super::futures::Futures;
use super::terms::{self, Narrator, actors};
use crate::check::Analysis;
use crate::check::automaton::{Automaton, LinkId, PositionId};
use crate::check::machine::{Machine, Move, Step};
use crate::check::standstill::Culprit;
use crate::check::store::Snapshot;
use crate::choreography::{Choreography, Leftover, Term, TermId};
use crate::graph::Components;
use crate::network::Network;
use crate::{ProcessId, Site};

/// How many of the possible moves to look through for one that happens only once.
const MOVES_LOOKED_AT: usize = 1024;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Schedule {
    /// The check's order, after whatever happens only once.
    Postponing,
    /// The paper's order: no process acts twice while another that could act has not.
    Fair,
}

/// A term that is yet to be found.
struct Task {
    term: TermId,
    state: Snapshot,
    marks: Marks,
    /// Whether the processes may have fallen into groups since that was last looked into.
    may_split: bool,
}

pub(crate) struct Seg<'a> {
    pub network: &'a Network,
    pub machine: Machine<'a>,
    pub choreography: Choreography,
    /// The state in which each term starts, unless it only ties other terms together.
    pub states: Vec<Option<Snapshot>>,
    futures: &'a Futures,
    schedule: Schedule,
    bound: usize,
    is_accepted: bool,
    /// The term of each state with no marks, by its snapshot, and those of the others.
    unmarked: Vec<Option<TermId>>,
    marked: FxHashMap<(Snapshot, Marks), TermId>,
    tasks: Vec<Task>,
    /// What is stuck at each 𝟏.
    culprits: FxHashMap<TermId, Vec<Culprit>>,
    pub(super) has_loop_with_choice: bool,
    pub(super) endless_loops: Vec<EndlessLoop>,
    pub(super) endless_loop_of: FxHashMap<TermId, usize>,
}

/// A loop that nothing leaves.
pub(super) struct EndlessLoop {
    /// The processes that act in it, in order.
    pub active: Vec<ProcessId>,
    /// What the other processes do.
    pub rest: TermId,
}

impl<'a> Seg<'a> {
    /// Gives up after `budget` terms.
    pub(super) fn build(
        network: &'a Network,
        analysis: &'a Analysis,
        futures: &'a Futures,
        schedule: Schedule,
        bound: usize,
        budget: usize,
    ) -> Option<Self> {
        let mut seg = Self {
            network,
            machine: Machine::new(&analysis.automaton, bound),
            choreography: terms::blank(network),
            states: vec![None],
            futures,
            schedule,
            bound,
            is_accepted: analysis.is_accepted(),
            unmarked: Vec::new(),
            marked: FxHashMap::default(),
            tasks: Vec::new(),
            culprits: FxHashMap::default(),
            has_loop_with_choice: false,
            endless_loops: Vec::new(),
            endless_loop_of: FxHashMap::default(),
        };
        let entry = seg.arrive(Marks::default(), true);
        seg.choreography.entry = seg.after_failures(network.process_ids(), entry);
        let mut judged = 0;
        while !seg.tasks.is_empty() {
            while let Some(task) = seg.tasks.pop() {
                // The first term, `stop`, is there before any state is.
                if seg.len() - 1 > budget
                    || seg.machine.footprint() / 4 > budget + network.nodes().len()
                {
                    return None;
                }
                seg.expand(task);
            }
            let first = std::mem::replace(&mut judged, seg.len());
            seg.retire_endless_loops(first);
        }
        Some(seg)
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    fn add(&mut self, term: Term, state: Option<Snapshot>) -> TermId {
        self.states.push(state);
        self.choreography.add_term(term, Site::new(0))
    }

    /// The term of the machine's state.
    fn arrive(&mut self, marks: Marks, may_split: bool) -> TermId {
        let marks = marks.or_next_round(&mut self.machine);
        let state = self.machine.snapshot();
        let fresh = TermId::new(self.len());
        let term = if marks.is_empty() {
            self.unmarked.resize(self.unmarked.len().max(state.index() + 1), None);
            *self.unmarked[state.index()].get_or_insert(fresh)
        } else {
            *self.marked.entry((state, marks.clone())).or_insert(fresh)
        };
        if term == fresh {
            self.add(Term::Stop, Some(state));
            self.tasks.push(Task { term, state, marks, may_split });
        }
        term
    }

    fn after_failures(
        &mut self,
        movers: impl DoubleEndedIterator<Item = ProcessId>,
        mut next: TermId,
    ) -> TermId {
        for at in movers.rev() {
            if self.machine.position(at) == Automaton::FAIL {
                next = self.add(Term::Fail { at, next }, None);
            }
        }
        next
    }

    fn expand(&mut self, mut task: Task) {
        self.machine.restore(task.state);
        let Some(action) = self.choose(&task.marks) else { return self.end(task.term) };
        let happens_once = self.happens_once(action);
        if !happens_once
            && std::mem::take(&mut task.may_split)
            && let Some(groups) = self.futures.groups(&self.machine)
        {
            let parts = self.machine.separate(&groups).into_iter().map(|state| {
                self.machine.restore(state);
                self.arrive(Marks::default(), false)
            });
            *self.choreography.term_mut(task.term) = Term::Parallel(parts.collect());
            return;
        }

        let narrator = Narrator { network: self.network, machine: &self.machine };
        let mover = actors(&self.machine, action)[1];
        let site = narrator.node(self.machine.position(mover)).site;
        let (mut term, moves) = narrator.transition(action, self.bound, task.term);

        let mut left: Vec<(ProcessId, PositionId)> = Vec::new();
        term.for_each_actor(|process| left.push((process, self.machine.position(process))));
        if left.len() > 2 {
            left.sort_unstable();
            left.dedup();
        }
        let movers = || left.iter().map(|&(process, _)| process);
        let marks = match self.schedule {
            Schedule::Fair if !happens_once => task.marks.with(movers()),
            _ => Marks::default(),
        };
        let mut then = true;
        term.redirect(|_| {
            self.machine.restore(task.state);
            for &action in &moves {
                self.machine.apply(Step { action, then });
            }
            then = false;
            let may_split = task.may_split || self.futures.may_have_parted(&self.machine, &left);
            let next = self.arrive(marks.clone(), may_split);
            self.after_failures(movers(), next)
        });
        self.choreography.replace(task.term, term, site);
    }

    fn happens_once(&self, action: Move) -> bool {
        let recurs = |process| self.futures.recurs(self.machine.position(process));
        let [first, second] = actors(&self.machine, action);
        !(self.machine.branches(action) || recurs(first) && recurs(second))
    }

    /// What happens only once goes first, or it would be written inside or beside a loop.
    fn choose(&mut self, marks: &Marks) -> Option<Move> {
        let usual = self.machine.next_move()?;
        if self.happens_once(usual) {
            return Some(usual);
        }
        let send = self.machine.send_ahead().map(Move::SendAhead);
        let once = self
            .machine
            .receives()
            .take(MOVES_LOOKED_AT)
            .chain(send)
            .find(|&action| self.happens_once(action));
        if once.is_some() || marks.is_unserved(&self.machine, usual) {
            return once.or(Some(usual));
        }
        marks.first_unserved(&mut self.machine)
    }

    /// Judges a standstill.
    fn end(&mut self, term: TermId) {
        let jams = if self.is_accepted { Vec::new() } else { self.machine.jams() };
        if !jams.is_empty() {
            let behind =
                jams.iter().flat_map(|jam| &jam.behind).map(|&each| Culprit::Process(each));
            let culprits = jams.iter().flat_map(|jam| &jam.culprits).copied();
            self.stick(term, culprits.chain(behind).collect());
        }
    }

    fn stick(&mut self, term: TermId, culprits: Vec<Culprit>) {
        *self.choreography.term_mut(term) = Term::Stuck(Vec::new());
        self.culprits.insert(term, culprits);
    }

    /// The processes of a loop that nothing leaves never talk to the others again, so the others
    /// go on beside it. Looks at the terms from `first` on.
    fn retire_endless_loops(&mut self, first: usize) {
        let terms = &self.choreography.terms()[first..];
        let components = Components::new(terms.len(), &|term, index| {
            terms[term]
                .successor(index)
                .map(|next| next.index().checked_sub(first).unwrap_or(usize::MAX))
        });
        for component in 0..components.count() {
            if components.is_cyclic[component] {
                let members = components.members(component).iter();
                let members: Vec<TermId> =
                    members.map(|member| TermId::new(first + member)).collect();
                let is_choice =
                    |&member: &TermId| self.choreography.term(member).successor(1).is_some();
                self.has_loop_with_choice |= members.iter().any(is_choice);
                if components.is_bottom[component] {
                    self.retire(&members);
                }
            }
        }
    }

    fn retire(&mut self, members: &[TermId]) {
        let (mut active, mut read) = (Vec::new(), FxHashSet::default());
        for &member in members {
            let term = self.choreography.term(member);
            term.for_each_actor(|process| active.push(process));
            if let Term::Send { interaction, .. } = term {
                read.insert((interaction.from, interaction.to));
            }
        }
        active.sort_unstable();
        active.dedup();
        let state = self.states[members[0].index()];
        self.machine.restore(state.expect("a term on a cycle is a step"));
        let automaton = self.machine.automaton;
        let is_unread = |&&link: &&LinkId| {
            let ends = automaton.links[link.index()];
            self.machine.in_flight(link) > 0 && !read.contains(&(ends.from, ends.to))
        };
        let incoming = active.iter().flat_map(|process| &automaton.incoming[process.index()]);
        let unread: Vec<Culprit> =
            incoming.filter(is_unread).map(|&link| Culprit::Message(link)).collect();
        for &process in &active {
            self.machine.apply(Move::Retire(process).into());
        }
        let mut rest = self.arrive(Marks::default(), true);
        if !unread.is_empty() {
            let stuck = self.add(Term::Stop, state);
            self.stick(stuck, unread);
            rest = self.add(Term::Parallel(vec![rest, stuck]), None);
        }
        self.endless_loop_of
            .extend(members.iter().map(|&member| (member, self.endless_loops.len())));
        self.endless_loops.push(EndlessLoop { active, rest });
    }

    /// The choreography that the graph stands for.
    pub(super) fn finish(mut self) -> Choreography {
        self.fork_before_endless_loops();
        if !self.is_accepted {
            self.explain_stuck_terms();
        }
        self.flatten_forks();
        self.choreography
    }

    fn fork_before_endless_loops(&mut self) {
        let mut loop_of = std::mem::take(&mut self.endless_loop_of);
        loop_of.retain(|_, &mut each| {
            *self.choreography.term(self.endless_loops[each].rest) != Term::Stop
        });
        if loop_of.is_empty() {
            return;
        }
        let count = self.len();
        let mut forks = FxHashMap::default();
        let mut enter = |seg: &mut Self, from: Option<TermId>, to: TermId| match loop_of.get(&to) {
            Some(each) if from.and_then(|from| loop_of.get(&from)) != Some(each) => {
                let rest = seg.endless_loops[*each].rest;
                *forks.entry(to).or_insert_with(|| seg.add(Term::Parallel(vec![to, rest]), None))
            }
            _ => to,
        };
        for id in (0..count).map(TermId::new) {
            let mut term = std::mem::replace(self.choreography.term_mut(id), Term::Stop);
            term.redirect(|to| enter(self, Some(id), to));
            *self.choreography.term_mut(id) = term;
        }
        // What goes on beside one endless loop may be another.
        let mut id = count;
        while id < self.len() {
            if let Some(rest) = self.choreography.terms()[id].successor(1) {
                let rest = enter(self, None, rest);
                if let Term::Parallel(parts) = self.choreography.term_mut(TermId::new(id)) {
                    parts[1] = rest;
                }
            }
            id += 1;
        }
        self.choreography.entry = enter(self, None, self.choreography.entry);
    }

    /// Moves each 𝟏 up past the sends that only fill queues, and says what is left there.
    fn explain_stuck_terms(&mut self) {
        for id in (0..self.len()).rev().map(TermId::new) {
            if let Term::Send { interaction, next } = *self.choreography.term(id)
                && let Some(culprits) = self.culprits.get(&next)
            {
                let mut culprits = culprits.clone();
                if !culprits.contains(&Culprit::Process(interaction.from)) {
                    culprits.push(Culprit::Process(interaction.from));
                }
                self.stick(id, culprits);
            }
        }
        let automaton = self.machine.automaton;
        for id in self.choreography.reachable() {
            let (Some(culprits), Some(state)) =
                (self.culprits.remove(&id), self.states[id.index()])
            else {
                continue;
            };
            self.machine.restore(state);
            let (mut processes, mut unread) = (Vec::new(), Vec::new());
            for culprit in culprits {
                match culprit {
                    Culprit::Message(link) if self.machine.in_flight(link) > 0 => {
                        let ends = automaton.links[link.index()];
                        unread.push(Leftover::Unread { from: ends.from, to: ends.to });
                    }
                    Culprit::Message(link) => processes.push(automaton.links[link.index()].from),
                    Culprit::Process(process) => processes.push(process),
                }
            }
            processes.sort_unstable();
            processes.dedup();
            let left = processes.into_iter().filter_map(|process| {
                let node = automaton.positions[self.machine.position(process).index()].node?;
                Some(terms::left_at(self.network, &mut self.choreography, process, node))
            });
            *self.choreography.term_mut(id) = Term::Stuck(left.chain(unread).collect());
        }
    }

    /// `{ { A } || { B } } || { stop }` becomes `{ A } || { B }`.
    fn flatten_forks(&mut self) {
        let mut seen = vec![false; self.len()];
        let mut pending = vec![self.choreography.entry];
        while let Some(id) = pending.pop() {
            if std::mem::replace(&mut seen[id.index()], true) {
                continue;
            }
            if let Term::Parallel(_) = self.choreography.term(id) {
                let (mut flat, mut nested) = (Vec::new(), vec![id]);
                while let Some(part) = nested.pop() {
                    match self.choreography.term(part) {
                        Term::Parallel(parts) => nested.extend(parts.iter().rev()),
                        Term::Stop => {}
                        _ => flat.push(part),
                    }
                }
                *self.choreography.term_mut(id) = match flat[..] {
                    [] => Term::Stop,
                    [next] => Term::Call { name: None, next },
                    _ => Term::Parallel(flat),
                };
            }
            pending.extend(self.choreography.term(id).successors());
        }
    }
}
