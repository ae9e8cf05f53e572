//! What has to be known of the whole source before any step is resolved: who takes part in each
//! `def`, which of them recurse, and which families have steps at one member.

use std::collections::{BTreeSet, HashSet};

use chorex_core::graph::CallGraph;
use proc_macro2::Span;
use syn::{GenericArgument, Ident, Type};

use super::recursion::{Edge, nestings};
use super::syntax::{
    Call, Condition, Def, Given, Interaction, LoopHead, Place, Statement, is_last, same,
};
use crate::parse::Module;
use crate::tokens::{Errors, name_of, text, types};

pub struct Survey {
    /// One for each `def`.
    pub outlines: Vec<Outline>,
    pub calls: CallGraph,
    /// The families of which some member receives, chooses or computes alone.
    pub singled_out: HashSet<String>,
    /// The first name in the path of each module that runs as a step.
    pub modules: HashSet<String>,
    /// The names of the procedures that nothing calls.
    pub uncalled: Vec<Span>,
}

/// A `def`, together with all that it calls.
pub struct Outline {
    /// The processes that take part under their own names, in the module's order.
    pub processes: Vec<String>,
    /// Whether it is the one of its recursion that runs as a module. A recursion has such a one if
    /// other steps follow any of its calls.
    pub nests: bool,
    /// Whether it is in such a recursion.
    pub is_in_nesting: bool,
    /// Whether, in the module of its recursion, a call of a procedure may be waiting for it to end.
    pub is_awaited: bool,
    /// Whether members of one family may send to each other in it.
    pub joins_members: bool,
    /// Whether it has a `return` with the results of the whole choreography.
    pub is_final: bool,
}

/// The `Name` of a turbofish's item, if it is no more than that.
pub fn plain_name(argument: &GenericArgument) -> Option<&Ident> {
    match argument {
        GenericArgument::Type(Type::Path(path)) => path.path.get_ident(),
        _ => None,
    }
}

pub fn survey(module: &Module, defs: &[Def], main: &[Statement], errors: &mut Errors) -> Survey {
    let mut walkers: Vec<Walker<'_>> =
        defs.iter().map(|def| Walker::of(module, defs, def)).collect();
    let mut top = Walker { defs, ..Walker::default() };
    top.block(main, true);
    let edges = || {
        let callers = walkers.iter().enumerate();
        callers.flat_map(|(caller, walker)| walker.calls.iter().map(move |&call| (caller, call)))
    };
    let calls = CallGraph::new(defs.len(), edges().map(|(caller, call)| (caller, call.callee)));
    let reached = |start: usize| {
        let is_reached = calls.reached_from(start);
        (0..defs.len()).filter(move |&other| other == start || is_reached[other])
    };
    let nestings = nestings(defs, &calls, &edges().collect::<Vec<_>>(), errors);
    let outline = |def: usize| {
        let named: BTreeSet<&String> = reached(def).flat_map(|of| &walkers[of].names).collect();
        let all = module.definitions.iter().map(|definition| &definition.name);
        let nesting = nestings.iter().find(|nesting| nesting.group.contains(&def));
        Outline {
            processes: all.filter(|name| named.contains(name)).cloned().collect(),
            nests: nesting.is_some_and(|nesting| nesting.head == def),
            is_in_nesting: nesting.is_some(),
            is_awaited: nesting.is_some_and(|nesting| nesting.awaited.contains(&def)),
            joins_members: reached(def).any(|of| walkers[of].joins_members),
            is_final: defs[def].results.is_empty()
                && reached(def).any(|of| defs[of].results.is_empty() && walkers[of].gives_results),
        }
    };
    let outlines = (0..defs.len()).map(outline).collect();
    let called: HashSet<usize> = top.calls.iter().flat_map(|call| reached(call.callee)).collect();
    let uncalled = (0..defs.len()).filter(|def| !called.contains(def));
    let uncalled = uncalled.map(|def| defs[def].name.span()).collect();
    walkers.push(top);
    let modules = walkers.iter().flat_map(|walker| walker.modules.clone()).collect();
    let singled_out = walkers.into_iter().flat_map(|walker| walker.singled_out).collect();
    Survey { outlines, calls, singled_out, modules, uncalled }
}

/// Reads one body.
#[derive(Default)]
struct Walker<'a> {
    defs: &'a [Def],
    has_results: bool,
    /// The roles, and the members that the loops around the step visit.
    aliases: Vec<String>,
    /// The other names that stand as places.
    names: BTreeSet<String>,
    singled_out: Vec<String>,
    modules: Vec<String>,
    calls: Vec<Edge>,
    gives_results: bool,
    joins_members: bool,
}

impl<'a> Walker<'a> {
    fn of(module: &Module, defs: &'a [Def], def: &Def) -> Self {
        let (aliases, has_results) =
            (def.roles.iter().map(name_of).collect(), !def.results.is_empty());
        let mut walker = Self { defs, aliases, has_results, ..Self::default() };
        def.parameters.iter().for_each(|(parameter, _)| walker.name(&parameter.place.name));
        def.results.iter().for_each(|(name, _)| walker.name(name));
        walker.block(&def.body, true);
        // A family may also be named in local code, for its size.
        let (words, text) = (types::words(&def.text), text::full(&def.text));
        let families = module.definitions.iter().filter(|family| family.replicas.is_some());
        let measured = families
            .map(|family| &family.name)
            .filter(|name| words.contains(*name) && text.contains(&format!("{name}.len()")));
        walker.names.extend(measured.cloned());
        walker
    }

    fn name(&mut self, name: &Ident) {
        self.names.extend(Some(name_of(name)).filter(|name| !self.aliases.contains(name)));
    }

    fn place(&mut self, place: &Place) {
        self.name(&place.name);
        self.joins_members |= place.index.is_some();
        self.singled_out.extend(place.index.is_some().then(|| name_of(&place.name)));
    }

    fn block(&mut self, block: &[Statement], is_tail: bool) {
        for (index, statement) in block.iter().enumerate() {
            self.statement(statement, is_last(block, index, is_tail));
        }
    }

    fn condition(&mut self, condition: &Condition) {
        match condition {
            Condition::Local(_, value) => self.place(&value.place),
            Condition::Compare(own, _, other) => {
                self.place(&own.place);
                self.name(&other.place.name);
            }
        }
    }

    fn interaction(&mut self, interaction: &Interaction) {
        match interaction {
            Interaction::Value { value, receivers, .. } => {
                self.name(&value.place.name);
                self.joins_members |=
                    receivers.iter().any(|to| same(&to.place.name, &value.place.name));
                receivers.iter().for_each(|receiver| self.place(&receiver.place));
            }
            Interaction::Selection { from, to, .. } => {
                to.iter().chain([from]).for_each(|place| self.place(place))
            }
        }
    }

    fn statement(&mut self, statement: &Statement, is_tail: bool) {
        match statement {
            Statement::Interactions(all) => all.iter().for_each(|one| self.interaction(one)),
            Statement::Local(place, _) => self.place(place),
            Statement::Block(body) => self.block(body, is_tail),
            Statement::If(condition, then, otherwise) => {
                self.condition(condition);
                self.block(then, is_tail);
                self.block(otherwise, is_tail);
            }
            Statement::Match(scrutinee, arms) => {
                self.place(&scrutinee.place);
                arms.iter().for_each(|arm| self.block(&arm.body, is_tail));
            }
            Statement::Loop(_, head, body) => {
                let outer = self.aliases.len();
                match head {
                    LoopHead::Forever | LoopHead::Count(..) => {}
                    LoopHead::While(condition) => self.condition(condition),
                    LoopHead::For(_, items) => self.place(&items.place),
                    LoopHead::Visit { member, family } => {
                        self.name(family);
                        self.aliases.push(name_of(member));
                    }
                }
                self.block(body, false);
                self.aliases.truncate(outer);
            }
            Statement::Break(..) | Statement::Continue(..) => {}
            Statement::Call(_, call) => self.call(call, is_tail && !self.has_results, false),
            Statement::ReturnCall(_, call) => self.call(call, !self.has_results, true),
            Statement::Return(_, values) => {
                values.iter().for_each(|value| self.name(&value.place.name));
                self.gives_results |= !values.is_empty();
            }
        }
    }

    /// `is_tail` is for a callee with no results.
    fn call(&mut self, call: &Call, is_tail: bool, is_returned: bool) {
        let call = match call {
            Call::Def(call) => call,
            Call::Run(run) => {
                self.gives_results |= is_returned;
                let mut path = run.module.segments.iter().map(|segment| name_of(&segment.ident));
                self.modules.extend(path.find(|name| name != "self"));
                return run.players.iter().for_each(|player| self.place(&player.place));
            }
        };
        let Some(callee) = self.defs.iter().position(|def| def.name == call.name) else { return };
        for given in call.turbofish.iter().take(self.defs[callee].roles.len()) {
            match given {
                Given::Member(place) => self.place(place),
                Given::Other(other) => plain_name(other).into_iter().for_each(|of| self.name(of)),
            }
        }
        call.arguments.iter().for_each(|argument| self.place(&argument.place));
        let has_results = !self.defs[callee].results.is_empty();
        self.gives_results |= is_returned && has_results;
        let is_tail = if has_results { is_returned && self.has_results } else { is_tail };
        self.calls.push(Edge { callee, is_tail });
    }
}
