//! The network that the check sees: the graph of each definition, once for each member, with
//! counted loops unrolled and procedures inlined.

use std::collections::{BTreeSet, HashMap, HashSet};

use chorex_core::network::{Behaviour, Network};
use chorex_core::{NodeId, ProcessId, Site, Symbol};

use crate::errors::Errors;
use crate::lanes::direction;
use crate::module::Module;
use crate::program::{Audience, CountedRange, Operation, PointId, Program, Step, Talk};
use crate::text;

/// A longer `for` is modelled as having an unknown length.
pub const MAX_UNROLLED_ROUNDS: i128 = 10_000;
const MAX_NODES: usize = 500_000;

pub struct Model {
    pub network: Network,
    /// The definition and the member number of each process.
    pub members: Vec<(usize, usize)>,
    /// The `for` loops over known ranges that were too long to unroll.
    pub too_long: BTreeSet<Site>,
}

impl Model {
    pub fn new(module: &Module, program: &Program, errors: &mut Errors) -> Option<Self> {
        let mut model =
            Self { network: Network::default(), members: Vec::new(), too_long: BTreeSet::new() };
        let mut firsts = Vec::new();
        for (index, definition) in module.definitions.iter().enumerate() {
            firsts.push(model.members.len());
            for member in 0..definition.members() {
                let process =
                    model.network.add_process(&definition.member_name(member), Site::new(0));
                model.network.process_mut(process).service = definition.is_service;
                model.members.push((index, member));
            }
        }
        let mut selected: HashMap<(usize, usize), BTreeSet<&str>> = HashMap::new();
        for (_, info, talk) in
            program.talks().filter(|(_, _, talk)| talk.operation == Operation::Select)
        {
            selected.entry((info.definition, talk.peer)).or_default().insert(&talk.labels[0].name);
        }
        let mut value_types: HashMap<(usize, usize), HashSet<String>> = HashMap::new();
        for (site, _, talk) in program.talks().filter(|(_, _, talk)| talk.carries_value()) {
            value_types
                .entry(direction(program, site))
                .or_default()
                .extend(talk.annotation.iter().map(text::full));
        }
        let mut builder = Builder {
            module,
            program,
            errors,
            firsts,
            selected,
            value_types,
            misaddressed: HashSet::new(),
            model,
            contexts: Vec::new(),
            context_ids: HashMap::new(),
            nodes: HashMap::new(),
            pending: Vec::new(),
            process: ProcessId::new(0),
        };
        for process in builder.model.network.process_ids() {
            builder.add_process(process)?;
        }
        let mut model = builder.model;
        drop_idle_conditionals(&mut model.network);
        errors.is_empty().then_some(model)
    }
}

/// Where one counted loop has got to. `None` stands for a loop that is too long to unroll.
type Counter = Option<Progress>;

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Progress {
    value: i128,
    step: i128,
    rounds_left: i128,
}

/// What a point needs besides itself to be a state of the process.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
struct Context {
    counters: Vec<Counter>,
    /// Where a `return` goes, in a procedure: a point and the index of its context.
    caller: Option<(PointId, usize)>,
}

impl Context {
    fn values(&self) -> Vec<Option<i128>> {
        self.counters.iter().map(|counter| counter.map(|progress| progress.value)).collect()
    }
}

struct Builder<'a> {
    module: &'a Module,
    program: &'a Program,
    errors: &'a mut Errors,
    /// The first process of each definition.
    firsts: Vec<usize>,
    /// The labels that one definition selects for another, which are what `_` in an offer means.
    selected: HashMap<(usize, usize), BTreeSet<&'a str>>,
    /// The types that are written for the values from one definition to another.
    value_types: HashMap<(usize, usize), HashSet<String>>,
    misaddressed: HashSet<Site>,
    model: Model,
    contexts: Vec<Context>,
    context_ids: HashMap<Context, usize>,
    nodes: HashMap<(PointId, usize), NodeId>,
    pending: Vec<(PointId, usize, NodeId)>,
    process: ProcessId,
}

impl Builder<'_> {
    fn add_process(&mut self, process: ProcessId) -> Option<()> {
        (self.process, self.nodes) = (process, HashMap::new());
        let (definition, _) = self.model.members[process.index()];
        let outermost = self.context(Context::default());
        self.model.network.process_mut(process).entry =
            self.node(self.program.entries[definition], outermost);
        while let Some((point, context, node)) = self.pending.pop() {
            self.fill(point, context, node);
            if self.model.network.nodes().len() > MAX_NODES {
                let message = format!(
                    "the network has more than {MAX_NODES} steps once its loops are unrolled and its procedures inlined\n\
                     help: use a stream (`send_all` and `recv_all`) or a loop that selects `More` and `Done` \
                     in place of a long `for` over a range"
                );
                self.errors
                    .at(self.module.definitions[definition].function.sig.ident.span(), message);
                return None;
            }
        }
        Some(())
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
    fn node(&mut self, mut point: PointId, mut context: usize) -> NodeId {
        while let Step::Goto(next) = self.program.points[point.0].step {
            point = next;
        }
        let depth = self.program.points[point.0].counters;
        if self.contexts[context].counters.len() > depth {
            context = self.edited(context, |counters| counters.truncate(depth));
        }
        *self.nodes.entry((point, context)).or_insert_with(|| {
            let node = self.model.network.add_node(Behaviour::Fail, Site::new(0));
            self.pending.push((point, context, node));
            node
        })
    }

    fn jump(&mut self, point: PointId, context: usize) -> Behaviour {
        Behaviour::Jump { name: None, next: self.node(point, context) }
    }

    fn fill(&mut self, point: PointId, context: usize, node: NodeId) {
        let program = self.program;
        let (site, behaviour) = match program.points[point.0].step {
            Step::Goto(next) | Step::Head(next) => (None, self.jump(next, context)),
            Step::Talk { site, next } => (Some(site), self.talk(site, next, context)),
            Step::Offer { site, ref arms, others } => {
                (Some(site), self.offer(site, arms, others, context))
            }
            Step::Branch { site, ref known, then, otherwise } => {
                let value = known
                    .as_ref()
                    .and_then(|known| known.value(self.member(), &self.contexts[context].values()));
                (
                    Some(site),
                    self.branch(site, value.map(|value| value != 0), (then, otherwise), context),
                )
            }
            Step::Count { ref range, round } => {
                let counter = self.counter(range, context);
                let context = self.edited(context, |counters| counters.push(counter));
                (None, self.jump(round, context))
            }
            Step::Round { site, body, exit } => {
                let counter = self.contexts[context].counters.last().copied().flatten();
                if counter.is_none() {
                    self.model.too_long.insert(site);
                }
                (
                    Some(site),
                    self.branch(
                        site,
                        counter.map(|progress| progress.rounds_left > 0),
                        (body, exit),
                        context,
                    ),
                )
            }
            Step::Advance(round) => {
                let context = self.edited(context, |counters| {
                    if let Some(Some(progress)) = counters.last_mut() {
                        progress.value = progress.value.wrapping_add(progress.step);
                        progress.rounds_left -= 1;
                    }
                });
                (None, self.jump(round, context))
            }
            Step::Call { procedure, is_tail, next } => {
                let caller =
                    if is_tail { self.contexts[context].caller } else { Some((next, context)) };
                let context = self.context(Context { counters: Vec::new(), caller });
                (None, self.jump(program.procedures[procedure].entry, context))
            }
            Step::Return(site) => match self.contexts[context].caller {
                Some((next, context)) => (Some(site), self.jump(next, context)),
                None => (Some(site), Behaviour::Stop),
            },
            Step::Fail => (None, Behaviour::Fail),
        };
        let site = site.unwrap_or(program.ends[self.model.members[self.process.index()].0]);
        self.set(node, behaviour, site);
    }

    fn set(&mut self, node: NodeId, behaviour: Behaviour, site: Site) {
        let tag = behaviour.peer().and_then(|_| self.tag(site));
        let node = self.model.network.node_mut(node);
        (node.behaviour, node.site, node.tag) = (behaviour, site, tag);
    }

    /// Keeps the check from taking two communications as one when their types may differ.
    fn tag(&mut self, site: Site) -> Option<Symbol> {
        let talk = self.program.talk(site);
        if talk.carries_value() && self.value_types[&direction(self.program, site)].len() <= 1 {
            return None;
        }
        let owners = talk.labels.iter().filter_map(|label| label.owner.as_ref());
        let types: Vec<String> = talk.annotation.iter().chain(owners).map(text::full).collect();
        let is_plain =
            !talk.labels.is_empty() && talk.labels.iter().all(|label| !label.needs_value);
        let tag = match (
            types.is_empty(),
            talk.annotation.as_ref().is_some_and(crate::types::has_gaps),
        ) {
            (true, _) if is_plain => return None,
            (false, false) => types.join(" | "),
            _ => format!("site {}", site.index()),
        };
        Some(self.model.network.symbols.intern(&tag))
    }

    fn branch(
        &mut self,
        site: Site,
        outcome: Option<bool>,
        (then, otherwise): (PointId, PointId),
        context: usize,
    ) -> Behaviour {
        match outcome {
            Some(outcome) => self.jump(if outcome { then } else { otherwise }, context),
            None => Behaviour::If {
                condition: self.model.network.symbols.opaque(&self.program.site(site).text),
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
    fn peers(&mut self, site: Site, talk: &Talk, context: usize) -> std::ops::Range<usize> {
        let (first, family) = (self.firsts[talk.peer], &self.module.definitions[talk.peer]);
        let Audience::Member(index) = &talk.audience else {
            return first..first + family.members();
        };
        let (me, size) = (self.model.network.name(self.process), family.members());
        let problem = match index.value(self.member(), &self.contexts[context].values()) {
            Some(member) if !(0..size as i128).contains(&member) => {
                format!(
                    "in `{me}` this index is {member}, but the members of `{}` are numbered 0 to {}",
                    family.name,
                    size - 1
                )
            }
            Some(member) if first + member as usize == self.process.index() => format!(
                "in `{me}` this is `{me}` itself, and a process cannot communicate with itself\n\
                 help: leave this member out with a condition on `{}.index()`",
                family.name
            ),
            Some(member) => return first + member as usize..first + member as usize + 1,
            None => format!(
                "in `{me}` this index cannot be worked out: it divides by zero, overflows, or comes from a \
                 loop of more than {MAX_UNROLLED_ROUNDS} rounds"
            ),
        };
        if self.misaddressed.insert(site) {
            self.errors.at(self.program.site(site).extent, problem);
        }
        0..0
    }

    fn talk(&mut self, site: Site, next: PointId, context: usize) -> Behaviour {
        let talk = self.program.talk(site);
        let (mut next, mut first) = (self.node(next, context), None);
        for peer in self.peers(site, talk, context).rev().map(ProcessId::new) {
            if let Some(later) = first.take() {
                next = self.model.network.add_node(Behaviour::Fail, site);
                self.set(next, later, site);
                self.model.network.node_mut(next).is_midway = true;
            }
            let symbols = &mut self.model.network.symbols;
            first = Some(match talk.operation {
                Operation::Send => {
                    let member = self.model.members[peer.index()].1;
                    let expr = match talk.audience {
                        Audience::Scattered => {
                            symbols.opaque(&format!("{}[{member}]", talk.value_text))
                        }
                        _ => symbols.opaque(&talk.value_text),
                    };
                    Behaviour::Send { to: peer, expr, ty: None, next }
                }
                Operation::Select => Behaviour::Select {
                    to: peer,
                    label: symbols.intern(&talk.labels[0].name),
                    next,
                },
                _ => Behaviour::Receive { from: peer, ty: None, next },
            });
        }
        first.unwrap_or(Behaviour::Fail)
    }

    fn offer(
        &mut self,
        site: Site,
        named: &[(String, PointId)],
        others: Option<PointId>,
        context: usize,
    ) -> Behaviour {
        let talk = self.program.talk(site);
        let Some(from) = self.peers(site, talk, context).next().map(ProcessId::new) else {
            return Behaviour::Fail;
        };
        let mut arms: Vec<(&str, PointId)> =
            named.iter().map(|(label, point)| (label.as_str(), *point)).collect();
        if let Some(others) = others {
            let selected = self
                .selected
                .get(&(talk.peer, self.program.site(site).definition))
                .into_iter()
                .flatten();
            arms.extend(
                selected
                    .filter(|&&label| named.iter().all(|arm| arm.0 != label))
                    .map(|&label| (label, others)),
            );
        }
        if arms.is_empty() {
            arms.extend(others.map(|others| ("_", others)));
        }
        let arms = arms.into_iter().map(|(label, point)| {
            (self.model.network.symbols.intern(label), self.node(point, context))
        });
        Behaviour::Offer { from, arms: arms.collect() }
    }
}

/// Removes each conditional that has only one way on: the other is the same, fails the run, or
/// comes straight back, which local code is assumed not to do for ever.
fn drop_idle_conditionals(network: &mut Network) {
    let count = network.nodes().len();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for node in (0..count).rev().map(NodeId::new) {
            let Behaviour::If { then, otherwise, .. } = network.node(node).behaviour else {
                continue;
            };
            let (then, otherwise) = (land(network, then), land(network, otherwise));
            let behaviour = |node: NodeId| &network.node(node).behaviour;
            let next = match (behaviour(then), behaviour(otherwise)) {
                (Behaviour::Fail, _) => otherwise,
                (_, Behaviour::Fail) | (Behaviour::Stop, Behaviour::Stop) => then,
                _ if then == node || then == otherwise => otherwise,
                _ if otherwise == node => then,
                _ => continue,
            };
            network.node_mut(node).behaviour = Behaviour::Jump { name: None, next };
            changed = true;
        }
    }
}

/// Follows jumps to a step, or into a cycle of jumps, and shortens them on the way.
fn land(network: &mut Network, start: NodeId) -> NodeId {
    let (mut at, mut passed) = (start, HashSet::new());
    while let Behaviour::Jump { next, .. } = network.node(at).behaviour
        && passed.insert(at)
    {
        at = next;
    }
    passed.into_iter().for_each(|jump| network.node_mut(jump).behaviour.redirect(|_| at));
    at
}
