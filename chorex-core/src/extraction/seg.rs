//! Builds the symbolic execution graph (SEG): from each state one step, or every branch of one
//! conditional. Each state becomes a term, so the graph is the choreography.

use rustc_hash::FxHashMap;

use super::fairness::Marks;
use super::lookahead::Lookahead;
use super::multicom::MulticomFinder;
use super::terms::{self, TermWriter};
use crate::check::Analysis;
use crate::check::automaton::{Automaton, PositionId};
use crate::check::endless::LoopActivity;
use crate::check::machine::{Machine, Move, Transition};
use crate::check::standstill::Culprit;
use crate::check::store::Snapshot;
use crate::choreography::{Choreography, Term, TermId};
use crate::graph::Components;
use crate::network::Network;
use crate::{ProcessId, Site};

/// How many of the possible moves to look through for one that happens only once.
const MOVES_LOOKED_AT: usize = 1024;

/// What it costs to write one step, to list one send for a multicom, and to describe one stuck
/// process, in the units of [`Machine::work`].
const WORK_PER_TERM: usize = 12;
const WORK_PER_LISTED_SEND: usize = 3;
const WORK_PER_CULPRIT: usize = 40;

/// When to give up building.
#[derive(Clone, Copy)]
pub(super) struct Budget {
    pub terms: usize,
    /// As [`Machine::work`].
    pub work: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Schedule {
    /// The check's order, except that a step which is in no loop goes first.
    Postponing,
    /// The paper's order: no process acts twice while another that could act has not.
    Fair,
}

/// A state whose term is still a placeholder.
struct Task {
    term: TermId,
    state: Snapshot,
    marks: Marks,
    /// Whether the processes may have split into independent groups since the last test for that.
    may_split: bool,
}

pub(crate) struct Seg<'a> {
    pub network: &'a Network,
    pub machine: Machine<'a>,
    pub choreography: Choreography,
    /// The state in which each term starts, unless it only ties other terms together.
    pub states: Vec<Option<Snapshot>>,
    lookahead: &'a Lookahead,
    schedule: Schedule,
    multicoms: MulticomFinder,
    pub(super) is_accepted: bool,
    /// The term of each state without marks, indexed by its snapshot.
    unmarked: Vec<Option<TermId>>,
    /// The term of each state with marks.
    marked: FxHashMap<(Snapshot, Marks), TermId>,
    tasks: Vec<Task>,
    /// What is stuck at each 𝟏.
    pub(super) culprits: FxHashMap<TermId, Vec<Culprit>>,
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
    /// `None` if that takes more than `budget`.
    pub(super) fn build(
        network: &'a Network,
        analysis: &'a Analysis,
        lookahead: &'a Lookahead,
        schedule: Schedule,
        bound: usize,
        budget: Budget,
    ) -> Option<Self> {
        let mut seg = Self {
            network,
            machine: Machine::new(&analysis.automaton, bound),
            choreography: terms::blank(network),
            states: vec![None],
            lookahead,
            schedule,
            multicoms: MulticomFinder::new(&analysis.automaton, bound),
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
                if seg.len() - 1 > budget.terms
                    || seg.machine.footprint() / 4 > budget.terms + network.nodes().len()
                    || seg.machine.work() + WORK_PER_LISTED_SEND * seg.multicoms.listed
                        > budget.work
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

    pub(super) fn add(&mut self, term: Term, state: Option<Snapshot>) -> TermId {
        self.states.push(state);
        self.choreography.add_term(term, Site::new(0))
    }

    /// The term of the machine's current state. A new one is queued to be expanded.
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

    /// Puts a `fail` before `next` for each of `movers` that has just failed.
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

    /// Chooses the step from the state of `task`, and writes its term.
    fn expand(&mut self, mut task: Task) {
        self.machine.spend(WORK_PER_TERM + task.marks.len() / 4);
        self.machine.restore(task.state);
        let Some(action) = self.choose(&task.marks) else { return self.end(task.term) };
        let happens_once = self.happens_once(action);
        if !happens_once
            && std::mem::take(&mut task.may_split)
            && let Some(groups) = self.lookahead.groups(&mut self.machine)
        {
            let parts = self.machine.separate(&groups).into_iter().map(|state| {
                self.machine.restore(state);
                self.arrive(Marks::default(), false)
            });
            *self.choreography.term_mut(task.term) = Term::Parallel(parts.collect());
            return;
        }

        let writer = TermWriter { network: self.network, machine: &self.machine };
        let mover = self.machine.actors(action)[1];
        let site = writer.node(self.machine.position(mover)).site;
        let (mut term, moves) = writer.transition(action, &mut self.multicoms, task.term);

        let mut movers = Vec::new();
        term.for_each_actor(|process| movers.push(process.0));
        if movers.len() > 2 {
            movers.sort_unstable();
            movers.dedup();
        }
        // Each process that acts, and the position that it leaves.
        let left: Vec<(ProcessId, PositionId)> = (movers.into_iter().map(ProcessId))
            .map(|process| (process, self.machine.position(process)))
            .collect();
        let movers = || left.iter().map(|&(process, _)| process);
        let marks = match self.schedule {
            Schedule::Fair if !happens_once => task.marks.with(movers()),
            Schedule::Fair | Schedule::Postponing => Marks::default(),
        };
        let mut branch = 0;
        term.redirect(|_| {
            self.machine.restore(task.state);
            for &action in &moves {
                self.machine.apply(Transition { action, branch });
            }
            branch += 1;
            let may_split = task.may_split || self.lookahead.may_have_parted(&self.machine, &left);
            let next = self.arrive(marks.clone(), may_split);
            self.after_failures(movers(), next)
        });
        self.choreography.replace(task.term, term, site);
    }

    /// Whether `action` is no conditional, and a process that takes it never comes back to it.
    fn happens_once(&self, action: Move) -> bool {
        let recurs = |process| self.lookahead.recurs(self.machine.position(process));
        let [first, second] = self.machine.actors(action);
        !(self.machine.branch_count(action) > 1 || recurs(first) && recurs(second))
    }

    /// The move to write next. One that happens only once goes first, or it would be written inside
    /// or beside a loop.
    fn choose(&mut self, marks: &Marks) -> Option<Move> {
        let usual = self.machine.next_move()?;
        if self.happens_once(usual) {
            return Some(usual);
        }
        let send = self.machine.send_ahead().map(Move::SendAhead);
        let mut looked_at = 0;
        let once = self.machine.receives().take(MOVES_LOOKED_AT).chain(send).find(|&action| {
            looked_at += 1;
            self.happens_once(action)
        });
        self.machine.spend(looked_at);
        if once.is_some() || marks.is_unserved(&self.machine, usual) {
            return once.or(Some(usual));
        }
        marks.first_unserved(&mut self.machine)
    }

    /// Makes `term`, which is a standstill, a 𝟏 if it has a fault. Otherwise it stays `stop`.
    fn end(&mut self, term: TermId) {
        let blames = if self.is_accepted { Vec::new() } else { self.machine.blames() };
        if !blames.is_empty() {
            let behind =
                blames.iter().flat_map(|blame| &blame.behind).map(|&each| Culprit::Process(each));
            let culprits = blames.iter().flat_map(|blame| &blame.culprits).copied();
            self.stick(term, culprits.chain(behind).collect());
        }
    }

    pub(super) fn stick(&mut self, term: TermId, culprits: Vec<Culprit>) {
        self.machine.spend(WORK_PER_CULPRIT * culprits.len());
        *self.choreography.term_mut(term) = Term::Stuck(Vec::new());
        self.culprits.insert(term, culprits);
    }

    /// Sets aside each loop that nothing leaves, among the terms from `first` on.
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
        let mut activity = LoopActivity::default();
        for &member in members {
            let term = self.choreography.term(member);
            term.for_each_actor(|process| activity.note_actor(process));
            if let Term::Send { interaction, .. } = term {
                activity.note_queued(interaction.from, interaction.to);
            }
        }
        let state = self.states[members[0].index()];
        self.machine.restore(state.expect("a term on a cycle is a step"));
        let retirement = activity.finish(&mut self.machine);
        retirement.transitions().for_each(|transition| _ = self.machine.apply(transition));
        let unread: Vec<Culprit> = retirement.unread.into_iter().map(Culprit::Message).collect();
        let mut rest = self.arrive(Marks::default(), true);
        if !unread.is_empty() {
            let stuck = self.add(Term::Stop, state);
            self.stick(stuck, unread);
            rest = self.add(Term::Parallel(vec![rest, stuck]), None);
        }
        self.endless_loop_of
            .extend(members.iter().map(|&member| (member, self.endless_loops.len())));
        self.endless_loops.push(EndlessLoop { active: retirement.active, rest });
    }
}
