//! Turns a template into a network: one copy for each member, with counted loops unrolled,
//! procedures inlined, and a state for each combination of followed values.

mod counters;
mod meetings;
mod members;
mod messages;
mod peers;
mod races;
mod values;

use rustc_hash::{FxHashMap, FxHashSet};

use super::evaluate::{Evaluator, Situation, Trace};
use super::followed::Followed;
use super::holders::Holders;
use super::idle::drop_idle_conditionals;
use super::memory::Memory;
use super::{
    Ending, Instruction, InstructionId, Model, OutlinedFamily, Question, Replicas, Template,
};
use crate::network::Behaviour;
use crate::{NodeId, ProcessId, Site};
use counters::Counter;
pub use counters::MAX_UNROLLED_ROUNDS;
use members::Acquaintance;
use messages::Direction;

/// The most nodes in an unrolled network.
pub const MAX_NODES: usize = 500_000;

/// How the front end words things.
pub trait Texts {
    /// The condition of a conditional.
    fn condition(&self, site: Site) -> &str;

    /// The condition that `question` stands for.
    fn question(&self, question: Question) -> String;

    /// The value that a send sends.
    fn sent(&self, site: Site) -> &str;

    /// A followed value.
    fn value(&self, value: super::Value) -> String;

    /// The [`tag`](crate::network::Node::tag) of a communication.
    fn tag(&self, site: Site) -> Option<&str>;
}

/// Why a template has no network.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum UnrollError {
    /// It passed [`MAX_NODES`] in this definition.
    TooLarge { definition: usize },
    /// In the process with this name, the index at `site` names no peer.
    BadIndex { site: Site, process: String, fault: IndexFault },
    /// At `site`, a member of a family of any size talks to such a `family`.
    JoinsAnySizes { site: Site, family: usize },
}

/// What is wrong with the `i` of `worker[i]`.
#[derive(Clone, Copy, Debug)]
pub enum IndexFault {
    /// The family has no member with this number.
    OutOfRange {
        /// The number.
        index: i128,
        /// How many members the family has.
        size: usize,
    },
    /// It is the process's own number.
    Itself,
    /// It has no value.
    Unknown,
}

/// Which of the networks of a template is wanted.
#[derive(Clone, Copy)]
pub(super) struct Plan<'a> {
    pub template: &'a Template,
    pub texts: &'a dyn Texts,
    pub followed: &'a Followed,
    /// See [`Model::sizes`].
    pub sizes: &'a [Option<usize>],
    /// Whether held members stay anonymous in families of known size too. Such a network only says
    /// what each process may do, and cannot be checked.
    pub is_anonymous: bool,
}

/// The network of `plan`, if it has at most `max_nodes` nodes.
pub(super) fn unroll(plan: Plan<'_>, max_nodes: usize) -> Result<Model, Vec<UnrollError>> {
    let (template, mut unroller) = (plan.template, Unroller::new(plan));
    let context = unroller.context(Context::default());
    for process in unroller.model.network.process_ids() {
        let entry = template.definitions[unroller.model.members[process.index()].0].entry;
        unroller.model.network.process_mut(process).entry =
            unroller.node(State { process, at: entry, context });
        while let Some((state, node)) = unroller.pending.pop() {
            unroller.fill(state, node);
            if unroller.model.network.nodes().len() + unroller.extra_size > max_nodes {
                let definition = unroller.definition(state);
                unroller.errors.push(UnrollError::TooLarge { definition });
                return Err(unroller.errors);
            }
        }
    }
    if !unroller.errors.is_empty() {
        return Err(unroller.errors);
    }
    drop_idle_conditionals(&mut unroller.model.network);
    Ok(unroller.model)
}

/// A state of one process. Each becomes a node.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct State {
    process: ProcessId,
    at: InstructionId,
    /// The index of its [`Context`].
    context: usize,
}

impl State {
    fn then(self, at: InstructionId) -> Self {
        Self { at, ..self }
    }
}

/// What an instruction needs besides itself to be a state.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Context {
    counters: Vec<Counter>,
    /// In a procedure: the call that a `return` goes back to, and the index of its context.
    caller: Option<(InstructionId, usize)>,
    memory: Memory,
    /// The index of its [`Acquaintance`].
    acquaintance: usize,
}

struct Unroller<'a> {
    template: &'a Template,
    texts: &'a dyn Texts,
    followed: &'a Followed,
    is_anonymous: bool,
    holders: Holders,
    /// The first process of each definition.
    firsts: Vec<usize>,
    /// What one definition sends to another.
    directions: FxHashMap<(usize, usize), Direction<'a>>,
    /// What counts towards the limit on nodes besides them, such as arms for followed values.
    extra_size: usize,
    errors: Vec<UnrollError>,
    /// The sites that have an error.
    refused: FxHashSet<Site>,
    model: Model,
    contexts: Vec<Context>,
    context_ids: FxHashMap<Context, usize>,
    /// The first knows of nobody.
    acquaintances: Vec<Acquaintance>,
    acquaintance_ids: FxHashMap<Acquaintance, usize>,
    nodes: FxHashMap<State, NodeId>,
    pending: Vec<(State, NodeId)>,
}

impl<'a> Unroller<'a> {
    fn new(Plan { template, texts, followed, sizes, is_anonymous }: Plan<'a>) -> Self {
        let (mut model, mut firsts) = (Model { sizes: sizes.to_vec(), ..Model::default() }, vec![]);
        for (index, (definition, size)) in template.definitions.iter().zip(sizes).enumerate() {
            firsts.push(model.members.len());
            for member in 0..size.unwrap_or(1) {
                let name = match definition.replicas.and(*size) {
                    Some(_) => &format!("{}[{member}]", definition.name),
                    None => &definition.name,
                };
                let process = model.network.add_process(name, Site::new(0));
                model.network.process_mut(process).service = definition.is_service;
                model.network.process_mut(process).may_fail = definition.may_fail;
                model.members.push((index, member));
                if let (Some(replicas), None) = (definition.replicas, size) {
                    let (least, is_open) = (replicas.least(), replicas == Replicas::Open);
                    model.families.push(OutlinedFamily { process, least, is_open });
                }
            }
        }
        Self {
            template,
            texts,
            followed,
            is_anonymous,
            holders: Holders::new(template),
            firsts,
            directions: messages::directions(template, followed),
            extra_size: 0,
            errors: Vec::new(),
            refused: FxHashSet::default(),
            model,
            contexts: Vec::new(),
            context_ids: FxHashMap::default(),
            acquaintances: vec![Acquaintance::default()],
            acquaintance_ids: FxHashMap::from_iter([(Acquaintance::default(), 0)]),
            nodes: FxHashMap::default(),
            pending: Vec::new(),
        }
    }

    fn definition(&self, state: State) -> usize {
        self.model.members[state.process.index()].0
    }

    fn context(&mut self, context: Context) -> usize {
        *self.context_ids.entry(context).or_insert_with_key(|context| {
            self.contexts.push(context.clone());
            self.contexts.len() - 1
        })
    }

    fn edited(&mut self, state: State, edit: impl FnOnce(&mut Context)) -> State {
        let mut context = self.contexts[state.context].clone();
        edit(&mut context);
        State { context: self.context(context), ..state }
    }

    fn evaluator<'e>(&'e self, state: State, counters: &'e [Option<i128>]) -> Evaluator<'e> {
        let ((definition, member), sizes) =
            (self.model.members[state.process.index()], &self.model.sizes);
        let (member, memory) =
            (sizes[definition].map(|_| member), &self.contexts[state.context].memory);
        Evaluator::new(Situation { member, sizes, counters, memory, followed: self.followed })
    }

    /// Runs `work` on an evaluator for `state`, unless the formulas are not basic and only basic
    /// ones count. Notes what the model then rests on.
    fn evaluate<T>(
        &mut self,
        state: State,
        is_basic: bool,
        work: impl FnOnce(&mut Evaluator<'_>) -> Option<T>,
    ) -> (Option<T>, Trace) {
        if !is_basic && !self.followed.is_extended {
            return (None, Trace::default());
        }
        let counters = self.contexts[state.context].counters.iter();
        let counters: Vec<Option<i128>> = counters.map(Counter::value).collect();
        let mut evaluator = self.evaluator(state, &counters);
        let (result, trace) = (work(&mut evaluator), evaluator.trace);
        for &(assumption, value) in trace.assumptions.iter().filter(|_| result.is_some()) {
            let greatest = self.model.assumptions.entry(assumption).or_insert(value);
            *greatest = value.max(*greatest);
        }
        if !is_basic && (result.is_some() || trace.question.is_some()) {
            self.model.monitored.insert(self.definition(state));
        }
        (result, trace)
    }

    /// The first instruction from `at` on that makes a difference to this model.
    fn skip_silent(&self, mut at: InstructionId) -> InstructionId {
        let matters =
            |written, next| self.followed.spoilt_by(written) & self.followed.live_at(next) != 0;
        loop {
            at = match *self.template.get(at) {
                Instruction::Goto(next) => next,
                Instruction::Assign { ref location, next, .. }
                    if !matters(location.variable, next) =>
                {
                    next
                }
                Instruction::Fill { array, next, .. } if !matters(array, next) => next,
                Instruction::Local { ref writes, ref fails_on, inside, after } => {
                    if writes.iter().any(|&written| matters(written, after))
                        || fails_on.iter().any(|&tested| self.followed.has(tested))
                    {
                        inside
                    } else {
                        after
                    }
                }
                _ => return at,
            };
        }
    }

    /// The node for a state, which is filled in later if it is new.
    fn node(&mut self, mut state: State) -> NodeId {
        let followed = self.followed;
        state = self.skip_counting(state);
        let live = followed.live_at(state.at);
        let is_live = |cell: super::Cell| followed.bit(cell.variable) & live != 0;
        let depth = self.template.slots[state.at.index()].loop_depth;
        let context = &self.contexts[state.context];
        if context.counters.len() > depth || !context.memory.cells().all(is_live) {
            state = self.edited(state, |context| {
                context.counters.truncate(depth);
                context.memory.retain(is_live);
            });
        }
        state = self.forget_members(state);
        *self.nodes.entry(state).or_insert_with(|| {
            let node = self.model.network.add_node(Behaviour::Fail, Site::new(0));
            self.pending.push((state, node));
            node
        })
    }

    fn jump(&mut self, to: State) -> Behaviour {
        Behaviour::Jump { name: None, next: self.node(to) }
    }

    fn fill(&mut self, state: State, node: NodeId) {
        let end = self.template.definitions[self.definition(state)].end;
        let (site, behaviour) = match *self.template.get(state.at) {
            Instruction::Goto(next)
            | Instruction::LoopHead(next)
            | Instruction::Local { inside: next, .. } => (end, self.jump(state.then(next))),
            Instruction::Send { site, to: ref peers, next, .. }
            | Instruction::Receive { site, from: ref peers, next, .. }
                if let Some(step) = self.template.meetings.get(&site) =>
            {
                let is_send = matches!(self.template.get(state.at), Instruction::Send { .. });
                (site, self.meet(state, (site, step), (peers, is_send), next))
            }
            Instruction::Send { site, ref to, ref value, next } => {
                (site, self.send(state, node, site, to, (None, value), next))
            }
            Instruction::Select { site, ref to, ref label, ref value, next } => {
                (site, self.send(state, node, site, to, (Some(label), value), next))
            }
            Instruction::Receive { site, ref from, into, next } => {
                (site, self.receive(state, node, site, from, into, next))
            }
            Instruction::Offer { site, ref from, into, ref arms, others } => {
                (site, self.offer(state, node, site, from, into, (arms, others)))
            }
            Instruction::Ended { site, ref peer, ending, next } => {
                let ended = |_: &mut Model, peer, next| match ending {
                    Ending::Any => Behaviour::Ended { peer, next },
                    _ => Behaviour::EndedAs { peer, has_failed: ending == Ending::Failed, next },
                };
                (site, self.with_each(state, next, site, peer, ended))
            }
            Instruction::Close { site, ref peers, next } => {
                let close = |_: &mut Model, peer, next| Behaviour::Close { peer, next };
                let state = self.dismiss_closed(state, site, peers);
                (site, self.with_each(state, next, site, peers, close))
            }
            Instruction::Next { .. } => unreachable!("its race makes the nodes of a `next`"),
            Instruction::Tour { site, holder, next } => {
                (site, self.tour(state.then(next), node, holder))
            }
            Instruction::Visit { site, holder, order, body, exit } => {
                (site, self.visit(state, site, holder, order, [body, exit]))
            }
            Instruction::Pick { site, holder, next } => {
                (site, self.pick(state.then(next), node, site, holder))
            }
            Instruction::Race { site, ref arms, otherwise } => {
                self.race(state, node, site, arms, otherwise)
            }
            Instruction::Timeout { site, next } => {
                (site, Behaviour::Timeout { next: self.node(state.then(next)) })
            }
            Instruction::Event { site, next } => {
                (site, Behaviour::Event { next: self.node(state.then(next)) })
            }
            Instruction::Branch { site, ref test, then, otherwise } => {
                (site, self.branch(state, node, site, test, [then, otherwise]))
            }
            Instruction::Assign { site, ref location, ref value, next } => {
                (site, self.assign(state, node, location, value, next))
            }
            Instruction::Fill { array, ref length, ref value, next } => {
                (end, self.fill_array(state.then(next), array, length, value))
            }
            Instruction::Count { ref range, round } => {
                let counter = self.counter(state, range);
                let state = self.edited(state, |context| context.counters.push(counter));
                (end, self.jump(state.then(round)))
            }
            Instruction::Round { site, body, exit } => {
                (site, self.round(state, site, [body, exit]))
            }
            Instruction::Advance(round) => {
                let state = self.edited(state, |context| {
                    context.counters.last_mut().into_iter().for_each(Counter::advance);
                });
                (end, self.jump(state.then(round)))
            }
            Instruction::Call { site, procedure, ref arguments, is_tail, .. } => {
                (site, self.call(state, node, procedure, arguments, is_tail))
            }
            Instruction::Return { site, result } => (site, self.return_from(state, result)),
            Instruction::Fail => (end, Behaviour::Fail),
        };
        if behaviour.peer().is_some() {
            self.note_family_step(state, node);
        }
        self.set(node, behaviour, site);
    }

    fn set(&mut self, node: NodeId, behaviour: Behaviour, site: Site) {
        let tag = behaviour.peer().and_then(|_| self.texts.tag(site));
        let tag = tag.map(|tag| self.model.network.symbols.intern(tag));
        let value = self.plain_value(&behaviour, site);
        let node = self.model.network.node_mut(node);
        (node.behaviour, node.site, node.tag, node.value) = (behaviour, site, tag, value);
    }

    fn new_node(&mut self, behaviour: Behaviour, site: Site) -> NodeId {
        self.model.network.add_node(behaviour, site)
    }

    /// A conditional between two nodes, which reports quote as the text of `site`.
    fn conditional(&mut self, site: Site, [then, otherwise]: [NodeId; 2]) -> NodeId {
        let condition = self.model.network.symbols.opaque(self.texts.condition(site));
        self.new_node(Behaviour::If { condition, then, otherwise }, site)
    }

    /// A conditional that can go either way.
    fn either(&mut self, condition: &str, [then, otherwise]: [State; 2]) -> Behaviour {
        Behaviour::If {
            condition: self.model.network.symbols.opaque(condition),
            then: self.node(then),
            otherwise: self.node(otherwise),
        }
    }
}
