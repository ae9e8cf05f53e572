//! Walks one choreography, the leader, as it is written and down every branch. At each event, the
//! other system, the follower, must be able to do the same.

use std::collections::VecDeque;

use rustc_hash::{FxHashMap, FxHashSet};

use super::follower::Follower;
use crate::check::automaton::MessageKind;
use crate::choreography::{Choreography, Interaction, Message, Term, TermId};
use crate::semantics::events::{InFlight, LocalEvent, dequeue, events};
use crate::{ExprId, ProcessId, Symbol};

/// A unit of work is about one term looked at, or 32 bytes kept.
pub(super) const WORK_PER_STATE: usize = 8;
const INTEGERS_PER_UNIT: usize = 8;
/// What it costs to keep a state, whatever its size.
const UNITS_PER_COPY: usize = 4;

pub(super) enum Walk {
    /// The follower can do all that the leader does. If that has a 𝟏, this is a way to it.
    Followed {
        run_to_stuck: Option<Vec<String>>,
    },
    /// After `run`, only the leader can take `step`.
    Refused {
        run: Vec<String>,
        step: String,
    },
    OutOfStates,
}

#[derive(Clone, PartialEq, Eq, Hash)]
struct State<S> {
    term: TermId,
    follower: S,
    /// In the follower's own ids and symbols.
    queues: InFlight<MessageKind>,
}

/// An action that has been walked, with the branch that it took.
struct Walked {
    before: Option<usize>,
    term: TermId,
    branch: usize,
}

struct Walker<'a, F> {
    leader: &'a Choreography,
    follower: &'a F,
    /// The follower's id of each of the leader's processes.
    follower_ids: Vec<Option<ProcessId>>,
    walked: Vec<Walked>,
    work: usize,
    budget: usize,
}

pub(super) fn walk<F: Follower>(leader: &Choreography, follower: &F, budget: usize) -> Walk {
    let names = follower.names().into_iter().map(|name| follower.symbols().text(name));
    let ids: FxHashMap<&str, ProcessId> = names.zip((0..).map(ProcessId::new)).collect();
    let follower_ids =
        leader.process_ids().map(|process| ids.get(leader.name(process)).copied()).collect();
    let mut walker = Walker { leader, follower, follower_ids, walked: Vec::new(), work: 0, budget };

    let mut entries = vec![0u8; leader.terms().len()];
    for id in leader.terms().iter().flat_map(Term::successors).chain([leader.entry]) {
        entries[id.index()] = entries[id.index()].saturating_add(1);
    }
    let start = State { term: leader.entry, follower: follower.start(), queues: InFlight::new() };
    let (mut seen, mut pending) = (FxHashSet::default(), VecDeque::from([(start, None)]));
    let mut stuck_after = None;
    while let Some((mut state, before)) = pending.pop_front() {
        let (id, term) = (state.term, leader.term(state.term));
        let is_join = entries[id.index()] > 1 && term.successor(0).is_some();
        let copies = usize::from(is_join) + term.successors().skip(1).count();
        let queued = || {
            state
                .queues
                .values()
                .map(|queue| 2 * queue.len() + 4 * INTEGERS_PER_UNIT)
                .sum::<usize>()
        };
        walker.work += 1
            + (0..copies)
                .map(|_| UNITS_PER_COPY + (F::size(&state.follower) + queued()) / INTEGERS_PER_UNIT)
                .sum::<usize>();
        if walker.work > budget {
            return Walk::OutOfStates;
        }
        if is_join && !seen.insert(state.clone()) {
            continue;
        }
        if let Term::Stuck(_) = term {
            stuck_after.get_or_insert(before);
        }
        let mut successors = term.successors().enumerate().peekable();
        while let Some((index, next)) = successors.next() {
            let spare = successors.peek().map(|_| state.clone());
            let here = match walker.follow(&mut state, index, before) {
                Ok(here) => here,
                Err(refused) => return refused,
            };
            pending.push_back((State { term: next, ..state }, here));
            let Some(spare) = spare else { break };
            state = spare;
        }
    }
    Walk::Followed { run_to_stuck: stuck_after.map(|last| walker.run(last)) }
}

impl<F: Follower> Walker<'_, F> {
    /// Has the follower do the first action of the state's term. Returns its index in `walked`.
    fn follow(
        &mut self,
        state: &mut State<F::State>,
        branch: usize,
        before: Option<usize>,
    ) -> Result<Option<usize>, Walk> {
        let events = events(self.leader.term(state.term));
        for (index, &(process, event)) in events.iter().enumerate() {
            if self.work > self.budget {
                return Err(Walk::OutOfStates);
            }
            if self.copy(state, process, event, branch).is_none() {
                let mut run = self.run(before);
                run.extend(
                    events[..index]
                        .iter()
                        .map(|&(process, event)| self.spell_event(process, event, branch)),
                );
                return Err(Walk::Refused { run, step: self.spell_event(process, event, branch) });
            }
        }
        if events.is_empty() {
            return Ok(before);
        }
        self.walked.push(Walked { before, term: state.term, branch });
        Ok(Some(self.walked.len() - 1))
    }

    /// Has the follower do one event of the leader. `None` if it cannot.
    fn copy(
        &mut self,
        state: &mut State<F::State>,
        process: ProcessId,
        event: LocalEvent,
        branch: usize,
    ) -> Option<()> {
        let own_id = self.follower_ids[process.index()]?;
        let own = self.follower.events(&state.follower, own_id, &mut self.work);
        let first = *own.first().filter(|_| own.iter().all(|&own| self.agree(event, own)))?;
        let message = first.source().and_then(|from| dequeue(&mut state.queues, (from, own_id)));
        if let LocalEvent::Send { to, message } = first {
            state.queues.entry((own_id, to)).or_default().push_back(message.kind());
        }
        // Where only the other end of a message states its type, that counts.
        if let (LocalEvent::Receive { ty, .. }, Some(MessageKind::Value(sent))) = (event, message) {
            self.types_agree(ty, sent).then_some(())?;
        }
        self.follower
            .advance(&mut state.follower, own_id, message, event.is_choice().then_some(branch))
            .then_some(())
    }

    fn agree(&self, led: LocalEvent, own: LocalEvent) -> bool {
        let is_same = |led: ProcessId, own| self.follower_ids[led.index()] == Some(own);
        match led {
            LocalEvent::Send { to, message } => {
                matches!(own, LocalEvent::Send { to: own_to, message: own }
                    if is_same(to, own_to) && self.same_message(message, own))
            }
            LocalEvent::Receive { from, ty } => {
                matches!(own, LocalEvent::Receive { from: own, ty: own_ty }
                    if is_same(from, own) && self.types_agree(ty, own_ty))
            }
            // The label was compared when it was sent.
            LocalEvent::Offer { from, .. } => {
                matches!(own, LocalEvent::Offer { from: own, .. } if is_same(from, own))
            }
            LocalEvent::Compare { from } => {
                matches!(own, LocalEvent::Compare { from: own } if is_same(from, own))
            }
            LocalEvent::Decide(led) => {
                matches!(own, LocalEvent::Decide(own) if self.same_expr(led, own))
            }
            LocalEvent::Fail => own == LocalEvent::Fail,
            LocalEvent::Race | LocalEvent::Pass(_) => unreachable!("races are not compared"),
        }
    }

    fn same_message(&self, led: Message, own: Message) -> bool {
        match led {
            Message::Label(led) => matches!(own, Message::Label(own) if self.same_name(led, own)),
            Message::Value { expr, ty } => matches!(own, Message::Value { expr: own, ty: own_ty }
                if self.same_expr(expr, own) && self.types_agree(ty, own_ty)),
        }
    }

    fn same_name(&self, led: Symbol, own: Symbol) -> bool {
        self.leader.symbols.text(led) == self.follower.symbols().text(own)
    }

    fn same_expr(&self, led: ExprId, own: ExprId) -> bool {
        self.leader.symbols.expr_text(led) == self.follower.symbols().expr_text(own)
    }

    fn types_agree(&self, led: Option<Symbol>, own: Option<Symbol>) -> bool {
        led.zip(own).is_none_or(|(led, own)| self.same_name(led, own))
    }

    fn run(&self, last: Option<usize>) -> Vec<String> {
        let walked = std::iter::successors(last, |&index| self.walked[index].before)
            .map(|index| &self.walked[index]);
        let mut run: Vec<String> = walked
            .map(|step| self.leader.spell_step(self.leader.term(step.term), step.branch))
            .collect();
        run.reverse();
        run
    }

    fn spell_event(&self, at: ProcessId, event: LocalEvent, branch: usize) -> String {
        let (next, to) = (self.leader.entry, at);
        let term = match event {
            LocalEvent::Send { to, message } => {
                Term::Send { interaction: Interaction { from: at, to, message }, next }
            }
            LocalEvent::Receive { from, ty } => Term::Receive { from, to, ty, next },
            LocalEvent::Offer { from, label: Some(label) } => {
                Term::ReceiveLabel { from, to, label, next }
            }
            LocalEvent::Offer { from, label: None } => Term::Receive { from, to, ty: None, next },
            LocalEvent::Decide(condition) => {
                Term::If { at, condition, then: next, otherwise: next }
            }
            LocalEvent::Compare { from } => {
                Term::Compare { at, from, sent: None, then: next, otherwise: next }
            }
            LocalEvent::Race | LocalEvent::Pass(_) => unreachable!("races are not compared"),
            LocalEvent::Fail => Term::Fail { at, next },
        };
        self.leader.spell_step(&term, branch)
    }
}
