//! Turns a template into a network: one copy for each member, with counted loops unrolled and
//! procedures inlined.

use std::collections::BTreeSet;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use super::idle::drop_idle_conditionals;
use super::{Audience, CountedRange, Instruction, InstructionId, Peers, Template};
use crate::network::{Behaviour, Network};
use crate::{NodeId, ProcessId, Site};

/// A longer `for` is modelled as having an unknown length.
pub const MAX_UNROLLED_ROUNDS: i128 = 10_000;
/// The most nodes in an unrolled network.
pub const MAX_NODES: usize = 500_000;

/// What the front end knows of its sites.
pub trait SiteTexts {
    /// The condition of a conditional.
    fn condition(&self, site: Site) -> &str;

    /// The value that a send sends.
    fn value(&self, site: Site) -> &str;

    /// The [`tag`](crate::network::Node::tag) of a communication.
    fn tag(&self, site: Site) -> Option<&str>;
}

/// A network, and how it relates to its template.
#[derive(Clone, Debug, Default)]
pub struct Model {
    /// The network.
    pub network: Network,
    /// The definition and the member number of each process.
    pub members: Vec<(usize, usize)>,
    /// The `for` loops over known ranges that were too long to unroll.
    pub too_long: BTreeSet<Site>,
}

/// Why a template has no network.
#[derive(Clone, Debug)]
#[allow(missing_docs, reason = "each variant's line explains its fields")]
pub enum UnrollError {
    /// It passed [`MAX_NODES`] in this definition.
    TooLarge { definition: usize },
    /// In the process with this name, the index at `site` names no peer.
    BadIndex { site: Site, process: String, fault: IndexFault },
}

/// What is wrong with the `i` of `worker[i]`.
#[derive(Clone, Copy, Debug)]
pub enum IndexFault {
    /// The family has no member with this number.
    OutOfRange(i128),
    /// It is the process's own number.
    Itself,
    /// It has no value.
    Unknown,
}

/// The network that `template` stands for.
pub fn unroll(template: &Template, texts: &dyn SiteTexts) -> Result<Model, Vec<UnrollError>> {
    let mut unroller = Unroller::new(template, texts);
    for process in unroller.model.network.process_ids() {
        if !unroller.add_process(process) {
            break;
        }
    }
    if !unroller.errors.is_empty() {
        return Err(unroller.errors);
    }
    drop_idle_conditionals(&mut unroller.model.network);
    Ok(unroller.model)
}

/// Where one counted loop has got to. `None` stands for a loop that is too long to unroll.
type Counter = Option<Progress>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Progress {
    value: i128,
    step: i128,
    rounds_left: i128,
}

/// What an instruction needs besides itself to be a state of the process.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Context {
    counters: Vec<Counter>,
    /// Where a `return` goes, in a procedure: an instruction and the index of its context.
    caller: Option<(InstructionId, usize)>,
}

impl Context {
    fn values(&self) -> Vec<Option<i128>> {
        self.counters.iter().map(|counter| counter.map(|progress| progress.value)).collect()
    }
}

struct Unroller<'a> {
    template: &'a Template,
    texts: &'a dyn SiteTexts,
    /// The first process of each definition.
    firsts: Vec<usize>,
    /// The labels that one definition selects for another, which are what `_` in an offer means.
    selected: FxHashMap<(usize, usize), BTreeSet<&'a str>>,
    errors: Vec<UnrollError>,
    bad_indices: FxHashSet<Site>,
    model: Model,
    contexts: Vec<Context>,
    context_ids: FxHashMap<Context, usize>,
    nodes: FxHashMap<(InstructionId, usize), NodeId>,
    pending: Vec<(InstructionId, usize, NodeId)>,
    process: ProcessId,
}

impl<'a> Unroller<'a> {
    fn new(template: &'a Template, texts: &'a dyn SiteTexts) -> Self {
        let (mut model, mut firsts) = (Model::default(), Vec::new());
        for (index, definition) in template.definitions.iter().enumerate() {
            firsts.push(model.members.len());
            for member in 0..definition.members() {
                let name = definition.member_name(member);
                let process = model.network.add_process(&name, Site::new(0));
                model.network.process_mut(process).service = definition.is_service;
                model.members.push((index, member));
            }
        }
        let mut selected: FxHashMap<_, BTreeSet<&str>> = FxHashMap::default();
        for slot in &template.slots {
            if let Instruction::Select { to, label, .. } = &slot.instruction {
                selected.entry((slot.definition, to.definition)).or_default().insert(label);
            }
        }
        Self {
            template,
            texts,
            firsts,
            selected,
            errors: Vec::new(),
            bad_indices: FxHashSet::default(),
            model,
            contexts: Vec::new(),
            context_ids: FxHashMap::default(),
            nodes: FxHashMap::default(),
            pending: Vec::new(),
            process: ProcessId::new(0),
        }
    }

    /// Tells whether the network is still within its limit.
    fn add_process(&mut self, process: ProcessId) -> bool {
        (self.process, self.nodes) = (process, FxHashMap::default());
        let definition = self.definition();
        let outermost = self.context(Context::default());
        self.model.network.process_mut(process).entry =
            self.node(self.template.definitions[definition].entry, outermost);
        while let Some((at, context, node)) = self.pending.pop() {
            self.fill(at, context, node);
            if self.model.network.nodes().len() > MAX_NODES {
                self.errors.push(UnrollError::TooLarge { definition });
                return false;
            }
        }
        true
    }

    fn definition(&self) -> usize {
        self.model.members[self.process.index()].0
    }

    fn member(&self) -> usize {
        self.model.members[self.process.index()].1
    }

    fn context(&mut self, context: Context) -> usize {
        *self.context_ids.entry(context).or_insert_with_key(|context| {
            self.contexts.push(context.clone());
            self.contexts.len() - 1
        })
    }

    fn edited(&mut self, context: usize, edit: impl FnOnce(&mut Vec<Counter>)) -> usize {
        let mut context = self.contexts[context].clone();
        edit(&mut context.counters);
        self.context(context)
    }

    /// The node for a state, which is filled in later if it is new.
    fn node(&mut self, mut at: InstructionId, mut context: usize) -> NodeId {
        while let Instruction::Goto(next) = *self.template.get(at) {
            at = next;
        }
        let depth = self.template.slots[at.index()].loop_depth;
        if self.contexts[context].counters.len() > depth {
            context = self.edited(context, |counters| counters.truncate(depth));
        }
        *self.nodes.entry((at, context)).or_insert_with(|| {
            let node = self.model.network.add_node(Behaviour::Fail, Site::new(0));
            self.pending.push((at, context, node));
            node
        })
    }

    fn jump(&mut self, to: InstructionId, context: usize) -> Behaviour {
        Behaviour::Jump { name: None, next: self.node(to, context) }
    }

    fn fill(&mut self, at: InstructionId, context: usize, node: NodeId) {
        let (template, texts) = (self.template, self.texts);
        let end = template.definitions[self.definition()].end;
        let (site, behaviour) = match *template.get(at) {
            Instruction::Goto(next) | Instruction::LoopHead(next) => {
                (end, self.jump(next, context))
            }
            Instruction::Send { site, ref to, next } => {
                let is_scattered = matches!(to.audience, Audience::Scattered);
                let send = |model: &mut Model, to: ProcessId, next| {
                    let (value, member) = (texts.value(site), model.members[to.index()].1);
                    let expr = match is_scattered {
                        true => model.network.symbols.opaque(&format!("{value}[{member}]")),
                        false => model.network.symbols.opaque(value),
                    };
                    Behaviour::Send { to, expr, ty: None, next }
                };
                (site, self.with_each(site, to, (next, context), send))
            }
            Instruction::Select { site, ref to, ref label, next } => {
                let label = self.model.network.symbols.intern(label);
                let select = |_: &mut Model, to, next| Behaviour::Select { to, label, next };
                (site, self.with_each(site, to, (next, context), select))
            }
            Instruction::Receive { site, ref from, next } => {
                let receive =
                    |_: &mut Model, from, next| Behaviour::Receive { from, ty: None, next };
                (site, self.with_each(site, from, (next, context), receive))
            }
            Instruction::Offer { site, ref from, ref arms, others } => {
                (site, self.offer(site, from, arms, others, context))
            }
            Instruction::Branch { site, ref test, then, otherwise } => {
                let value = (test.as_ref())
                    .and_then(|test| test.value(self.member(), &self.contexts[context].values()));
                (site, self.branch(site, value.map(|value| value != 0), [then, otherwise], context))
            }
            Instruction::Count { ref range, round } => {
                let counter = self.counter(range, context);
                let context = self.edited(context, |counters| counters.push(counter));
                (end, self.jump(round, context))
            }
            Instruction::Round { site, body, exit } => {
                let counter = self.contexts[context].counters.last().copied().flatten();
                if counter.is_none() {
                    self.model.too_long.insert(site);
                }
                let goes_on = counter.map(|progress| progress.rounds_left > 0);
                (site, self.branch(site, goes_on, [body, exit], context))
            }
            Instruction::Advance(round) => {
                let context = self.edited(context, |counters| {
                    if let Some(Some(progress)) = counters.last_mut() {
                        progress.value = progress.value.wrapping_add(progress.step);
                        progress.rounds_left -= 1;
                    }
                });
                (end, self.jump(round, context))
            }
            Instruction::Call { procedure, is_tail, next } => {
                let caller =
                    if is_tail { self.contexts[context].caller } else { Some((next, context)) };
                let context = self.context(Context { counters: Vec::new(), caller });
                (end, self.jump(template.procedures[procedure], context))
            }
            Instruction::Return(site) => match self.contexts[context].caller {
                Some((next, context)) => (site, self.jump(next, context)),
                None => (site, Behaviour::Stop),
            },
            Instruction::Fail => (end, Behaviour::Fail),
        };
        self.set(node, behaviour, site);
    }

    fn set(&mut self, node: NodeId, behaviour: Behaviour, site: Site) {
        let tag = behaviour.peer().and_then(|_| self.texts.tag(site));
        let tag = tag.map(|tag| self.model.network.symbols.intern(tag));
        let node = self.model.network.node_mut(node);
        (node.behaviour, node.site, node.tag) = (behaviour, site, tag);
    }

    fn branch(
        &mut self,
        site: Site,
        outcome: Option<bool>,
        [then, otherwise]: [InstructionId; 2],
        context: usize,
    ) -> Behaviour {
        match outcome {
            Some(outcome) => self.jump(if outcome { then } else { otherwise }, context),
            None => Behaviour::If {
                condition: self.model.network.symbols.opaque(self.texts.condition(site)),
                then: self.node(then, context),
                otherwise: self.node(otherwise, context),
            },
        }
    }

    fn counter(&self, range: &CountedRange, context: usize) -> Counter {
        let values = self.contexts[context].values();
        let first = range.start.value(self.member(), &values)?;
        let last =
            range.end.value(self.member(), &values)?.checked_sub((!range.is_inclusive).into())?;
        let rounds_left = last.checked_sub(first)?.checked_add(1)?.max(0);
        let (value, step) = if range.is_reversed { (last, -1) } else { (first, 1) };
        (rounds_left <= MAX_UNROLLED_ROUNDS).then_some(Progress { value, step, rounds_left })
    }

    /// The processes that a communication is with. None, after an error.
    fn processes(&mut self, site: Site, peers: &Peers, context: usize) -> Range<usize> {
        let first = self.firsts[peers.definition];
        let size = self.template.definitions[peers.definition].members();
        let Audience::Member(index) = &peers.audience else { return first..first + size };
        let fault = match index.value(self.member(), &self.contexts[context].values()) {
            Some(member) if !(0..size as i128).contains(&member) => IndexFault::OutOfRange(member),
            Some(member) if first + member as usize == self.process.index() => IndexFault::Itself,
            Some(member) => return first + member as usize..first + member as usize + 1,
            None => IndexFault::Unknown,
        };
        if self.bad_indices.insert(site) {
            let process = self.model.network.name(self.process).to_owned();
            self.errors.push(UnrollError::BadIndex { site, process, fault });
        }
        0..0
    }

    /// The first of a chain of steps, one with each of `peers`.
    fn with_each(
        &mut self,
        site: Site,
        peers: &Peers,
        (next, context): (InstructionId, usize),
        step: impl Fn(&mut Model, ProcessId, NodeId) -> Behaviour,
    ) -> Behaviour {
        let (mut next, mut first) = (self.node(next, context), None);
        for peer in self.processes(site, peers, context).rev().map(ProcessId::new) {
            if let Some(later) = first.take() {
                next = self.model.network.add_node(Behaviour::Fail, site);
                self.set(next, later, site);
                self.model.network.node_mut(next).is_midway = true;
            }
            first = Some(step(&mut self.model, peer, next));
        }
        first.unwrap_or(Behaviour::Fail)
    }

    fn offer(
        &mut self,
        site: Site,
        peers: &Peers,
        named: &[(String, InstructionId)],
        others: Option<InstructionId>,
        context: usize,
    ) -> Behaviour {
        let Some(from) = self.processes(site, peers, context).next().map(ProcessId::new) else {
            return Behaviour::Fail;
        };
        let mut arms: Vec<(&str, InstructionId)> =
            named.iter().map(|(label, start)| (label.as_str(), *start)).collect();
        if let Some(others) = others {
            let selected = self.selected.get(&(peers.definition, self.definition()));
            let unnamed = (selected.into_iter().flatten())
                .filter(|&&label| named.iter().all(|arm| arm.0 != label));
            arms.extend(unnamed.map(|&label| (label, others)));
        }
        if arms.is_empty() {
            arms.extend(others.map(|others| ("_", others)));
        }
        let arms = arms.into_iter().map(|(label, start)| {
            (self.model.network.symbols.intern(label), self.node(start, context))
        });
        Behaviour::Offer { from, arms: arms.collect() }
    }
}
