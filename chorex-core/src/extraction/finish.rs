//! Turns a complete SEG into its choreography: adds the `||` around endless loops, and says what is
//! stuck at each 𝟏.

use rustc_hash::FxHashMap;

use super::seg::Seg;
use super::terms;
use crate::check::standstill::Culprit;
use crate::choreography::{Choreography, Leftover, Term, TermId};

impl Seg<'_> {
    /// The choreography that the graph stands for.
    pub(super) fn finish(mut self) -> Choreography {
        self.fork_before_endless_loops();
        if !self.is_accepted {
            self.explain_stuck_terms();
        }
        self.flatten_forks();
        self.choreography
    }

    /// Turns each entry into an endless loop `L` into `{ L } || { what the others do }`.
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

    /// Drops the sends into queues that lead straight to a 𝟏, and lists what is stuck at each 𝟏.
    fn explain_stuck_terms(&mut self) {
        let mut entries = vec![0u32; self.len()];
        let targets = self.choreography.terms().iter().flat_map(Term::successors);
        targets.chain([self.choreography.entry]).for_each(|id| entries[id.index()] += 1);
        for id in (0..self.len()).rev().map(TermId::new) {
            if let Term::Send { interaction, next } = *self.choreography.term(id)
                && let Some(culprits) = self.culprits.get(&next)
            {
                // Once a send is dropped, the 𝟏 after it is out of reach, unless another term leads
                // there too. So its list can move here, which saves a copy for each send.
                let mut culprits = match entries[next.index()] {
                    1 => self.culprits.remove(&next).unwrap_or_default(),
                    _ => culprits.clone(),
                };
                culprits.push(Culprit::Process(interaction.from));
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
                    let term = self.choreography.term(part);
                    if let Term::Parallel(parts) = term {
                        nested.extend(parts.iter().rev());
                    } else if *term != Term::Stop {
                        flat.push(part);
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
