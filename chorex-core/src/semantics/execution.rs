//! A running network or choreography, with its memory cells and queues.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::hash::{Hash, Hasher};
use std::sync::Arc;

use super::choreography::Remainder;
use super::events::{InFlight, LocalEvent, dequeue, events};
use super::network::SharedNetwork;
use super::value::Scope;
use super::{EvalError, Payload, Step, Transfer, Value};
use crate::check::Mode;
use crate::check::automaton::{Automaton, MessageKind, PositionId};
use crate::choreography::{Choreography, Message, Passage, Term};
use crate::network::Network;
use crate::symbols::{Precedence, Symbols};
use crate::text::print::{arm_start, remaining_code};
use crate::{ExprId, ProcessId};

/// A network or a choreography, part of the way through a run.
///
/// Every cell starts at 0. A conditional on a constant with no value can go either way. Two
/// executions of one system are equal when they are in the same state.
#[derive(Clone, Debug)]
pub struct Execution<'a> {
    program: Program<'a>,
    processes: Arc<BTreeMap<&'a str, ProcessId>>,
    constants: BTreeMap<String, Value>,
    cells: Vec<Value>,
    queues: InFlight<(MessageKind, Payload)>,
    /// The sender and the receiver of each link that is closed.
    closed: BTreeSet<(ProcessId, ProcessId)>,
    failed: Option<ProcessId>,
}

#[derive(Clone, Debug)]
enum Program<'a> {
    Network(Arc<SharedNetwork<'a>>, Mode, Vec<PositionId>),
    Choreography(&'a Choreography, Remainder),
}

/// How a run has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ending {
    /// Nothing is left to do.
    Finished,
    /// This process has failed.
    Failed(String),
    /// Something is left that can never happen. For a network, each process that has not
    /// finished, with the start of its remaining code.
    Stuck(Vec<(String, String)>),
}

/// The events that make up one step, in order.
type Events = Vec<(ProcessId, LocalEvent)>;

/// A step that is possible, and all that it changes.
pub(super) struct Outcome {
    pub step: Step,
    action: Events,
    /// The message of each event that has one.
    messages: Vec<Option<(MessageKind, Payload)>>,
    branch: usize,
}

impl<'a> Execution<'a> {
    /// The start of a network. In [`Mode::Async`] its queues have no bound.
    pub fn of_network(network: &'a Network, mode: Mode) -> Self {
        let behaviours = SharedNetwork::new(network);
        let positions = behaviours.automaton.entries.clone();
        let names = network.process_ids().map(|id| (network.name(id), id));
        Self::new(Program::Network(Arc::new(behaviours), mode, positions), names.collect())
    }

    /// The start of a choreography. A run stops at an `either`, which only a network can decide.
    pub fn of_choreography(choreography: &'a Choreography) -> Self {
        let names = choreography.process_ids().map(|id| (choreography.name(id), id));
        Self::new(
            Program::Choreography(choreography, Remainder::new(choreography)),
            names.collect(),
        )
    }

    fn new(program: Program<'a>, processes: BTreeMap<&'a str, ProcessId>) -> Self {
        Self {
            program,
            cells: vec![Value::Int(0); processes.len()],
            processes: Arc::new(processes),
            constants: BTreeMap::new(),
            queues: BTreeMap::new(),
            closed: BTreeSet::new(),
            failed: None,
        }
    }

    /// Sets the cell of the process `name`, or else the constant `name`. Tells whether there is
    /// either.
    pub fn set(&mut self, name: &str, value: Value) -> bool {
        if let Some(process) = self.processes.get(name) {
            self.cells[process.index()] = value;
            return true;
        }
        self.constants.insert(name.to_owned(), value);
        self.symbols().has_constant(name)
    }

    /// The value in the cell of the process `name`.
    pub fn cell(&self, name: &str) -> Option<&Value> {
        self.processes.get(name).map(|process| &self.cells[process.index()])
    }

    /// Every process with the value in its cell.
    pub fn cells(&self) -> impl Iterator<Item = (&'a str, &Value)> {
        self.cells
            .iter()
            .enumerate()
            .map(|(index, value)| (self.name(ProcessId::new(index)), value))
    }

    /// The messages in flight, each link's oldest first.
    pub fn in_flight(&self) -> impl Iterator<Item = Transfer> {
        self.queues.iter().flat_map(move |(&(from, to), queue)| {
            queue.iter().map(move |(_, payload)| self.transfer(from, to, payload))
        })
    }

    /// Every step that is possible now.
    ///
    /// # Errors
    ///
    /// If one of them needs arithmetic that has no result.
    pub fn steps(&self) -> Result<Vec<Step>, EvalError> {
        let mut steps = Vec::new();
        for process in (0..self.cells.len()).map(ProcessId::new) {
            let own = self
                .outcomes(process, self.mode())?
                .into_iter()
                .filter(|outcome| outcome.action[0].0 == process);
            steps.extend(own.map(|outcome| outcome.step));
        }
        Ok(steps)
    }

    /// Takes `step`, and tells whether it was possible.
    ///
    /// # Errors
    ///
    /// If it needs arithmetic that has no result.
    pub fn take(&mut self, step: &Step) -> Result<bool, EvalError> {
        let actor = match step {
            Step::Interact(Transfer { to: at, .. })
            | Step::Receive(Transfer { to: at, .. })
            | Step::Send(Transfer { from: at, .. })
            | Step::Decide { at, .. }
            | Step::Compare { at, .. }
            | Step::Win { at, .. }
            | Step::Pass { at, .. }
            | Step::Fail { at } => Some(at),
            Step::Multicom(transfers) => transfers.first().map(|first| &first.from),
        };
        let Some(&process) = actor.and_then(|name| self.processes.get(name.as_str())) else {
            return Ok(false);
        };
        let outcome =
            self.outcomes(process, self.mode())?.into_iter().find(|outcome| outcome.step == *step);
        Ok(outcome.map(|outcome| self.apply(outcome)).is_some())
    }

    /// How the run has ended, given that no step is possible.
    pub fn ending(&self) -> Ending {
        if let Some(process) = self.failed {
            return Ending::Failed(self.name(process).to_owned());
        }
        let mut left = Vec::new();
        let mut is_stuck = !self.queues.is_empty();
        match &self.program {
            Program::Choreography(choreography, remainder) => {
                is_stuck |= remainder.heads().any(|head| *choreography.term(head) != Term::Stop);
            }
            Program::Network(behaviours, _, positions) => {
                for (process, &position) in behaviours.network.process_ids().zip(positions) {
                    if position != Automaton::ENDLESS
                        && let Some(node) = behaviours.automaton.positions[position.index()].node
                    {
                        left.push((
                            self.name(process).to_owned(),
                            remaining_code(behaviours.network, node),
                        ));
                    }
                }
            }
        }
        if is_stuck || !left.is_empty() { Ending::Stuck(left) } else { Ending::Finished }
    }

    /// A choreography counts as synchronous, since it writes out each message that it queues.
    pub(super) fn mode(&self) -> Mode {
        match self.program {
            Program::Network(_, mode, _) => mode,
            Program::Choreography(..) => Mode::Sync,
        }
    }

    /// Every process of a network, or one from the first action of each part of a choreography.
    pub(super) fn turn_order(&self) -> Vec<ProcessId> {
        match &self.program {
            Program::Network(behaviours, ..) => behaviours.network.process_ids().collect(),
            Program::Choreography(choreography, remainder) => {
                let firsts =
                    remainder.heads().filter_map(|head| events(choreography.term(head)).pop());
                firsts.map(|(process, _)| process).collect()
            }
        }
    }

    fn symbols(&self) -> &'a Symbols {
        match &self.program {
            Program::Network(behaviours, ..) => &behaviours.network.symbols,
            Program::Choreography(choreography, _) => &choreography.symbols,
        }
    }

    fn name(&self, process: ProcessId) -> &'a str {
        match &self.program {
            Program::Network(behaviours, ..) => behaviours.network.name(process),
            Program::Choreography(choreography, _) => choreography.name(process),
        }
    }

    fn transfer(&self, from: ProcessId, to: ProcessId, payload: &Payload) -> Transfer {
        Transfer {
            from: self.name(from).to_owned(),
            to: self.name(to).to_owned(),
            payload: payload.clone(),
        }
    }

    fn evaluate(&self, process: ProcessId, expr: ExprId) -> Result<Value, EvalError> {
        let (symbols, cell) = (self.symbols(), &self.cells[process.index()]);
        Scope { symbols, constants: &self.constants, process: self.name(process), cell }
            .evaluate(expr)
    }

    /// The events of the next step of `process`, if every other process in that step is ready too.
    fn action(&self, process: ProcessId, mode: Mode) -> Option<Events> {
        match &self.program {
            Program::Network(behaviours, _, positions) => {
                let event = |process: ProcessId| {
                    Some((process, behaviours.event(positions[process.index()])?))
                };
                let (from, to) = match event(process)?.1 {
                    _ if mode == Mode::Async => return Some(vec![event(process)?]),
                    LocalEvent::Decide(_)
                    | LocalEvent::Fail
                    | LocalEvent::Race
                    | LocalEvent::Pass(_) => return Some(vec![event(process)?]),
                    LocalEvent::Send { to, .. } if self.closed.contains(&(process, to)) => {
                        return Some(vec![event(process)?]);
                    }
                    LocalEvent::Send { to, .. } => (process, to),
                    LocalEvent::Receive { from, .. }
                    | LocalEvent::Offer { from, .. }
                    | LocalEvent::Compare { from } => (from, process),
                };
                let action = vec![event(from)?, event(to)?];
                let meet = matches!(action[0].1, LocalEvent::Send { to: peer, .. } if peer == to)
                    && action[1].1.source() == Some(from);
                meet.then_some(action)
            }
            Program::Choreography(choreography, remainder) => {
                let first = remainder.in_order(process).map(|term| events(choreography.term(term)));
                if let Some(first) =
                    first.filter(|first| first.iter().any(|event| event.0 == process))
                {
                    return Some(first);
                }
                if choreography.has_races() {
                    return None;
                }
                // An action can be swapped out of a conditional only if both branches have it.
                let next = |process| {
                    let frontier = remainder.frontier(choreography, process);
                    let mut actions =
                        frontier.places.iter().map(|place| events(choreography.term(place.term)));
                    actions
                        .next()
                        .filter(|first| !frontier.may_end && actions.all(|other| other == *first))
                };
                let action = next(process)?;
                let is_there = |&(actor, _): &(ProcessId, LocalEvent)| {
                    actor == process || next(actor).as_ref() == Some(&action)
                };
                action.iter().all(is_there).then_some(action)
            }
        }
    }

    /// One outcome, or both branches of a conditional that can go either way, or none.
    pub(super) fn outcomes(
        &self,
        process: ProcessId,
        mode: Mode,
    ) -> Result<Vec<Outcome>, EvalError> {
        let Some(action) = self.action(process, mode).filter(|_| self.failed.is_none()) else {
            return Ok(Vec::new());
        };
        let sends =
            action.iter().filter(|event| matches!(event.1, LocalEvent::Send { .. })).count();
        let (mut messages, mut transfers) =
            (Vec::<Option<(MessageKind, Payload)>>::new(), Vec::new());
        for (index, &(actor, event)) in action.iter().enumerate() {
            messages.push(match (event, event.source()) {
                (LocalEvent::Send { to, message }, _) => {
                    let payload = match message {
                        Message::Value { expr, .. } => Payload::Value(self.evaluate(actor, expr)?),
                        Message::Label(label) => {
                            Payload::Label(self.symbols().text(label).to_owned())
                        }
                    };
                    transfers.push(self.transfer(actor, to, &payload));
                    Some((message.kind(), payload))
                }
                (_, Some(from)) => {
                    let queued = self.queues.get(&(from, actor)).and_then(VecDeque::front);
                    let message = match queued {
                        None if sends > 0 => messages[index - sends].clone(),
                        _ => queued.filter(|_| sends == 0).cloned(),
                    };
                    let Some(message) = message.filter(|message| self.accepts(actor, message.0))
                    else {
                        return Ok(Vec::new());
                    };
                    transfers.extend((sends == 0).then(|| self.transfer(from, actor, &message.1)));
                    Some(message)
                }
                _ => None,
            });
        }
        let (actor, last) = action[action.len() - 1];
        let at = self.name(actor).to_owned();
        let steps = match last {
            LocalEvent::Decide(condition) => {
                let text = self.symbols().spell(condition, Precedence::Atom).to_string();
                let decide = |&then: &bool| {
                    (
                        Step::Decide { at: at.clone(), condition: text.clone(), then },
                        usize::from(!then),
                    )
                };
                self.evaluate(actor, condition)?.branches().iter().map(decide).collect()
            }
            LocalEvent::Compare { from } => {
                let sent = &messages[messages.len() - 1];
                let cell = &self.cells[actor.index()];
                let then = matches!(sent, Some((_, Payload::Value(value))) if value == cell);
                vec![(
                    Step::Compare { at, from: self.name(from).to_owned(), then },
                    usize::from(!then),
                )]
            }
            LocalEvent::Race => self.ready_arms(actor),
            LocalEvent::Pass(passage) if !self.may_pass(actor, passage) => Vec::new(),
            LocalEvent::Pass(passage) => {
                vec![(Step::Pass { at, what: passage.spell(|peer| self.name(peer)) }, 0)]
            }
            LocalEvent::Fail => vec![(Step::Fail { at }, 0)],
            LocalEvent::Send { .. } => vec![(Step::Send(transfers.remove(0)), 0)],
            LocalEvent::Receive { .. } | LocalEvent::Offer { .. } => match sends {
                0 => vec![(Step::Receive(transfers.remove(0)), 0)],
                1 => vec![(Step::Interact(transfers.remove(0)), 0)],
                _ => vec![(Step::Multicom(transfers), 0)],
            },
        };
        let outcome = |(step, branch)| Outcome {
            step,
            action: action.clone(),
            messages: messages.clone(),
            branch,
        };
        Ok(steps.into_iter().map(outcome).collect())
    }

    /// A step for each arm that is ready at the race of `process`. An arm that is ready stays so,
    /// which lets its own step come later.
    fn ready_arms(&self, process: ProcessId) -> Vec<(Step, usize)> {
        let Program::Network(behaviours, mode, positions) = &self.program else {
            return Vec::new();
        };
        let next_from = |from: ProcessId| {
            let queued = self.queues.get(&(from, process)).and_then(VecDeque::front);
            queued.map(|message| message.0).or_else(|| {
                let LocalEvent::Send { to, message } = behaviours.event(positions[from.index()])?
                else {
                    return None;
                };
                (to == process && !self.closed.contains(&(from, to))).then(|| message.kind())
            })
        };
        let arms = behaviours.automaton.action(positions[process.index()]).branches();
        let ready = arms.iter().enumerate().filter_map(|(index, &arm)| {
            let event = behaviours.event(arm)?;
            let is_ready = match (event, event.source()) {
                (_, Some(from)) => behaviours.after(arm, next_from(from), 0).is_some(),
                (LocalEvent::Pass(passage), _) => self.may_pass(process, passage),
                _ => *mode == Mode::Async,
            };
            let node = behaviours.automaton.positions[arm.index()].node.filter(|_| is_ready)?;
            let (at, start) = (self.name(process).to_owned(), arm_start(behaviours.network, node));
            Some((Step::Win { at, arm: index + 1, start }, index))
        });
        ready.collect()
    }

    fn may_pass(&self, process: ProcessId, passage: Passage) -> bool {
        let (Passage::Ended(peer), Program::Network(_, _, positions)) = (passage, &self.program)
        else {
            return true;
        };
        positions[peer.index()] == Automaton::STOP
            && !self.queues.contains_key(&(peer, process))
            && !self.closed.contains(&(peer, process))
    }

    fn accepts(&self, process: ProcessId, message: MessageKind) -> bool {
        match &self.program {
            Program::Network(behaviours, _, positions) => {
                behaviours.after(positions[process.index()], Some(message), 0).is_some()
            }
            Program::Choreography(..) => true,
        }
    }

    pub(super) fn apply(&mut self, Outcome { step, action, messages, branch }: Outcome) -> Step {
        match &mut self.program {
            Program::Network(behaviours, _, positions) => {
                for (&(actor, _), message) in action.iter().zip(&messages) {
                    let (position, kind) =
                        (&mut positions[actor.index()], message.as_ref().map(|message| message.0));
                    *position =
                        behaviours.after(*position, kind, branch).expect("the step is possible");
                }
            }
            Program::Choreography(choreography, remainder) => {
                let events = action
                    .iter()
                    .map(|&(actor, event)| (actor, event.is_choice().then_some(branch)));
                remainder.advance(choreography, events);
            }
        }
        for ((actor, event), message) in action.into_iter().zip(messages) {
            if let Some(from) = event.source() {
                dequeue(&mut self.queues, (from, actor));
            }
            match event {
                LocalEvent::Send { to, .. } if self.closed.contains(&(actor, to)) => {}
                LocalEvent::Pass(Passage::Close(from)) => {
                    self.queues.remove(&(from, actor));
                    self.closed.insert((from, actor));
                }
                LocalEvent::Send { to, .. } => {
                    self.queues.entry((actor, to)).or_default().extend(message);
                }
                LocalEvent::Receive { .. } => {
                    if let Some((_, Payload::Value(value))) = message {
                        self.cells[actor.index()] = value;
                    }
                }
                LocalEvent::Fail => self.failed = Some(actor),
                LocalEvent::Offer { .. }
                | LocalEvent::Decide(_)
                | LocalEvent::Compare { .. }
                | LocalEvent::Race
                | LocalEvent::Pass(_) => {}
            }
        }
        step
    }

    fn state(&self) -> impl Eq + Hash {
        let program = match &self.program {
            Program::Network(_, _, positions) => Ok(positions),
            Program::Choreography(_, remainder) => Err(remainder),
        };
        (program, &self.cells, &self.queues, &self.closed, &self.constants, self.failed)
    }
}

impl PartialEq for Execution<'_> {
    fn eq(&self, other: &Self) -> bool {
        self.state() == other.state()
    }
}

impl Eq for Execution<'_> {}

impl Hash for Execution<'_> {
    fn hash<H: Hasher>(&self, hasher: &mut H) {
        self.state().hash(hasher);
    }
}
