//! What is left of a choreography once some of its actions have been done, in any order.
//!
//! The paper swaps an independent action to the front. Here the action stays where it is, and is
//! noted as done until those before it are. If `r.b->s` goes first in `p.a->q; r.b->s; C`, the head
//! stays at `p.a->q`, and `r` and `s` are each one event ahead. After `p.a->q` it moves to `C`.

use std::collections::BTreeMap;

use rustc_hash::FxHashSet;

use super::events::{Ahead, Frontier, frontier};
use crate::ProcessId;
use crate::choreography::{Choreography, Term, TermId};

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Remainder {
    /// The first action that is not done, for each running part of a `||`, or for the whole. A part
    /// is named by its first term.
    heads: BTreeMap<TermId, TermId>,
    /// The part that each process acts in.
    part_of: Vec<Option<TermId>>,
    ahead: Ahead,
}

impl Remainder {
    pub fn new(choreography: &Choreography) -> Self {
        let entry = choreography.entry;
        let mut remainder = Self {
            heads: BTreeMap::from([(entry, entry)]),
            part_of: vec![Some(entry); choreography.processes().len()],
            ahead: Ahead::new(),
        };
        remainder.catch_up(choreography, entry);
        remainder
    }

    /// The first action of each part that is not done, or its ending.
    pub fn heads(&self) -> impl Iterator<Item = TermId> + '_ {
        self.heads.values().copied()
    }

    /// The action that is written first in the part of `process`, if nothing is out of order.
    pub fn in_order(&self, process: ProcessId) -> Option<TermId> {
        self.heads.get(&self.part_of[process.index()]?).copied().filter(|_| self.ahead.is_empty())
    }

    /// How many integers it holds.
    pub fn size(&self) -> usize {
        self.part_of.len() + self.ahead.values().map(|done| done.len()).sum::<usize>()
    }

    pub fn frontier(&self, choreography: &Choreography, process: ProcessId) -> Frontier {
        let head = self.part_of[process.index()].and_then(|part| self.heads.get(&part));
        frontier(choreography, head.copied().as_slice(), process, &self.ahead)
    }

    /// Does the next event of each of these processes, which are in one part. For a choice, the
    /// way that it goes is given.
    pub fn advance(
        &mut self,
        choreography: &Choreography,
        events: impl Iterator<Item = (ProcessId, Option<usize>)>,
    ) {
        let mut part = None;
        for (process, branch) in events {
            self.ahead.entry(process).or_default().push_back(branch);
            part = self.part_of[process.index()];
        }
        self.catch_up(choreography, part.expect("a process with an event is in a part"));
    }

    /// Moves the head of `part` past the actions that are done.
    fn catch_up(&mut self, choreography: &Choreography, part: TermId) {
        let mut pending = vec![part];
        while let Some(part) = pending.pop() {
            let mut head = self.heads[&part];
            while let Some(next) = self.pass(choreography.term(head)) {
                head = next;
            }
            self.heads.insert(part, head);
            if let Term::Parallel(parts) = choreography.term(head) {
                self.heads.remove(&part);
                self.part_of.iter_mut().for_each(|each| *each = each.filter(|&each| each != part));
                for &part in parts {
                    self.begin(choreography, part);
                    pending.push(part);
                }
            }
        }
    }

    /// What follows `term`, if its first action is done.
    fn pass(&mut self, term: &Term) -> Option<TermId> {
        if let Term::Parallel(_) | Term::Either(_) | Term::Stop | Term::Stuck(_) = term {
            return None;
        }
        let mut actors = Vec::new();
        term.for_each_actor(|actor| actors.push(actor));
        let done = |actor| self.ahead.get(actor).map_or(0, |done| done.len());
        let mut sorted = actors.clone();
        sorted.sort_unstable();
        if sorted.chunk_by(PartialEq::eq).any(|events| done(&events[0]) < events.len()) {
            return None;
        }
        let mut branch = None;
        for actor in actors {
            let done = self.ahead.get_mut(&actor)?;
            branch = done.pop_front()?;
            if done.is_empty() {
                self.ahead.remove(&actor);
            }
        }
        term.successor(branch.unwrap_or(0))
    }

    fn begin(&mut self, choreography: &Choreography, part: TermId) {
        self.heads.insert(part, part);
        let (mut seen, mut pending) = (FxHashSet::default(), vec![part]);
        while let Some(id) = pending.pop() {
            if seen.insert(id) {
                choreography
                    .term(id)
                    .for_each_actor(|actor| self.part_of[actor.index()] = Some(part));
                pending.extend(choreography.term(id).successors());
            }
        }
    }
}
