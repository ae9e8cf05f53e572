//! Results: `return`, the `let` of a call, and the check that every way out gives all that is due.

use std::collections::HashSet;

use chorex_core::ProcessId;
use chorex_core::graph::CallGraph;
use chorex_core::projection::structured::{Action, Program, Statement as Global};
use proc_macro2::TokenStream;
use quote::{ToTokens, quote};
use syn::{Ident, ReturnType, Type};

use super::calls::Player;
use super::places::Party;
use super::resolve::Resolver;
use super::syntax::{Binding, Call, PlacedExpr};
use crate::tokens::{Extent, names, text, types};

pub struct CallSite {
    /// `None` is the choreography's own body.
    pub caller: Option<usize>,
    pub callee: usize,
    pub is_tail: bool,
    pub name: Ident,
}

pub struct Return {
    within: Option<usize>,
    at: Extent,
    /// The processes that it gives a result.
    given: Vec<usize>,
}

pub fn has_result(signature: &syn::Signature) -> bool {
    match &signature.output {
        ReturnType::Type(_, ty) => !matches!(&**ty, Type::Tuple(unit) if unit.elems.is_empty()),
        ReturnType::Default => false,
    }
}

/// Whether control can run off the end of `block`. Notes in `left` each loop that it breaks.
pub fn falls_through(block: &[Global], left: &mut Vec<bool>, failures: &HashSet<usize>) -> bool {
    block.iter().all(|statement| match statement {
        Global::Act(_, action) => !failures.contains(&action.id),
        Global::Block(body) | Global::Fork { body, .. } => falls_through(body, left, failures),
        Global::Choice(choice) => {
            choice.branches.iter().filter(|(_, body)| falls_through(body, left, failures)).count()
                > 0
        }
        Global::Loop { count, body } => {
            left.push(count.is_some());
            falls_through(body, left, failures);
            left.pop() == Some(true)
        }
        Global::Break(level) => {
            let depth = left.len() - 1 - level;
            left[depth] = true;
            false
        }
        Global::Continue(_) | Global::Return(_) => false,
        Global::Call { is_tail, .. } => !is_tail,
        _ => true,
    })
}

impl Resolver<'_> {
    /// Whether `procedure` declares results, which its `return` gives to its caller.
    fn declares_results(&self, procedure: Option<usize>) -> bool {
        procedure.is_some_and(|procedure| !self.instances[procedure].results.is_empty())
    }

    /// Whether a `return` here has to give `party` a result.
    fn expects_result(&self, party: &Party) -> bool {
        match self.current.filter(|_| self.declares_results(self.current)) {
            Some(procedure) => self.instances[procedure].results.contains(&Some(party.definition)),
            None => has_result(&self.module.definitions[party.definition].function.sig),
        }
    }

    /// A call as a step, with the `bindings` of its `let`.
    pub(super) fn bound_call(
        &mut self,
        call: &Call,
        bindings: &[Binding],
        is_last: bool,
        out: &mut Vec<Global>,
    ) {
        let declared = self.call_step(call, bindings, is_last, out);
        for Binding { place, pattern, ty } in bindings {
            let Some(party) = self.party(place) else { continue };
            let declared = declared.iter().flatten().find(|result| result.0 == party.id);
            let ty = ty.as_deref().or(declared.map(|result| &result.1));
            self.visitor(&party).declare(pattern, ty);
        }
    }

    /// Gives the types of the results, where they mean the same to the caller.
    fn call_step(
        &mut self,
        call: &Call,
        bindings: &[Binding],
        is_last: bool,
        out: &mut Vec<Global>,
    ) -> Option<Vec<(ProcessId, Type)>> {
        let call = match call {
            Call::Def(call) => call,
            Call::Run(run) => {
                let players = self.players_of_run(run)?;
                let name = text::full(&run.module);
                let bindings = self.bindings(&name, &players, bindings, |_| true)?;
                self.run_module(run, &players, bindings, out);
                return None;
            }
        };
        let cast = self.cast(call, bindings)?;
        let (def, name) = (&self.defs[cast.def], cast.name.to_string());
        let bindings = self.bindings(&name, &cast.players, bindings, |of| of.result.is_some())?;
        let results = cast.players.iter().filter_map(|of| Some((of.party.id, of.result.clone()?)));
        let results =
            results.filter(|of| types::mentioned(&def.generics, &of.1).is_empty()).collect();
        let is_tail = is_last && def.results.is_empty() && !self.declares_results(self.current);
        match self.needs_module(&cast, is_tail) {
            true => self.run_def(cast, bindings, out),
            false => out.extend(self.call(cast, bindings, is_tail)),
        }
        Some(results)
    }

    /// For each of `players`, the start of the `let` that binds its result.
    fn bindings(
        &mut self,
        callee: &str,
        players: &[Player],
        bindings: &[Binding],
        has_result: fn(&Player) -> bool,
    ) -> Option<Vec<Option<TokenStream>>> {
        let mut starts = vec![None; players.len()];
        for Binding { place, pattern, ty } in bindings {
            let party = self.party(place)?;
            let (name, ty) = (party.name(), ty.iter());
            let message = match players
                .iter()
                .position(|of| of.party.id == party.id && has_result(of))
            {
                Some(player) if starts[player].is_none() => {
                    starts[player] = Some(quote!(let #pattern #(: #ty)* =));
                    continue;
                }
                Some(_) => format!(
                    "`{name}` has just one result, and that is already bound\nhelp: take a tuple \
                     apart with `{name}.(a, b)`"
                ),
                None => match players.iter().find(|player| has_result(player)) {
                    Some(other) => format!(
                        "`{callee}` has no result at `{name}`\nhelp: bind the one at `{0}`, and \
                         then send it: `{0}.x -> {name}.x: T;`",
                        other.party.name()
                    ),
                    None => format!(
                        "`{callee}` has no results\nhelp: declare one, as in `def {callee}(..) -> \
                         {name}.T`"
                    ),
                },
            };
            self.errors.on(place, message);
            return None;
        }
        Some(starts)
    }

    /// `return name(..)`.
    pub(super) fn return_call(
        &mut self,
        at: Extent,
        call: &Call,
        out: &mut Vec<Global>,
    ) -> Option<()> {
        let result = names::local("result");
        let bound = |is_bound: bool| is_bound.then(|| quote!(let #result =));
        let givers: Vec<Party> = match call {
            Call::Run(run) => {
                let players = self.players_of_run(run)?;
                let expects = |player: &Player| self.expects_result(&player.party);
                let bindings = players.iter().map(|player| bound(expects(player))).collect();
                let givers =
                    players.iter().filter(|of| expects(of)).map(|of| of.party.clone()).collect();
                self.run_module(run, &players, bindings, out);
                givers
            }
            Call::Def(call) => {
                let cast = self.cast(call, &[])?;
                let givers = cast.players.iter().filter(|player| player.result.is_some());
                let givers: Vec<Party> = givers.map(|player| player.party.clone()).collect();
                let is_tail = givers.is_empty() != self.declares_results(self.current);
                let bindings = cast.players.iter().map(|of| bound(of.result.is_some())).collect();
                if self.needs_module(&cast, is_tail) {
                    self.run_def(cast, bindings, out);
                } else if is_tail {
                    let unbound = vec![None; cast.players.len()];
                    out.extend(self.call(cast, unbound, true));
                    if !givers.is_empty() {
                        self.note_return(at, &givers);
                    }
                    return Some(());
                } else {
                    out.extend(self.call(cast, bindings, false));
                }
                givers
            }
        };
        let values = givers.into_iter().map(|party| (party, result.to_token_stream()));
        out.push(self.returning(at, values.collect()));
        Some(())
    }

    /// `return p.e, q.e`.
    pub(super) fn results(&mut self, at: Extent, values: &[PlacedExpr]) -> Global {
        let mut results: Vec<(Party, TokenStream)> = Vec::new();
        for value in values {
            let Some(party) = self.party(&value.place) else { continue };
            self.inspect(&party, &value.expr);
            if results.iter().any(|result| result.0.id == party.id) {
                let name = party.name();
                let message = format!(
                    "`{name}` already has a result here\nhelp: return one tuple, `{name}.(a, b)`"
                );
                self.errors.at(value.extent, message);
            }
            results.push((party, value.expr.to_token_stream()));
        }
        self.returning(at, results)
    }

    pub(super) fn returning(&mut self, at: Extent, values: Vec<(Party, TokenStream)>) -> Global {
        let givers: Vec<Party> = values.iter().map(|value| value.0.clone()).collect();
        self.note_return(at, &givers);
        let result = |(party, value): (Party, TokenStream)| -> (ProcessId, Action) {
            (party.id, self.action(&party, value, false))
        };
        Global::Return(values.into_iter().map(result).collect())
    }

    fn note_return(&mut self, at: Extent, givers: &[Party]) {
        for party in givers {
            let name = party.name();
            let message = match self.current_def().filter(|_| self.declares_results(self.current)) {
                _ if party.is_one_member() => format!(
                    "every member of `{0}` returns a result of its own, and not just \
                     `{name}`\nhelp: write `{0}.(..)`, or send the value to a single process",
                    party.process
                ),
                _ if self.expects_result(party) => continue,
                Some(def) => format!(
                    "`{}` is declared without a result at `{name}`\nhelp: list it with the others, \
                     as in `-> ({name}.T, ..)`, or send the value to where the result is",
                    self.defs[def].name
                ),
                None => {
                    let for_def = self.current_def().map(|def| {
                        format!(
                            ", or for a result of this procedure `def {}(..) -> {name}.T`",
                            self.defs[def].name
                        )
                    });
                    format!(
                        "`{name}` is declared without a result\nhelp: write `async fn {}(..) -> \
                         T;`{}",
                        party.process,
                        for_def.unwrap_or_default()
                    )
                }
            };
            self.errors.on(&party.written, message);
        }
        let given = givers.iter().map(|party| party.definition).collect();
        self.returns.push(Return { within: self.current, at, given });
    }

    /// The graph of those calls between procedures that are `wanted`.
    fn call_graph(&self, wanted: fn(&CallSite) -> bool) -> CallGraph {
        let calls = self.calls.iter().filter(|call| wanted(call));
        let calls = calls.filter_map(|call| Some((call.caller?, call.callee)));
        CallGraph::new(self.instances.len(), calls)
    }

    /// The `def` of each procedure that the choreography's own body leads to.
    pub(super) fn called_defs(&self) -> Vec<usize> {
        let (graph, mut is_called) = (self.call_graph(|_| true), vec![false; self.instances.len()]);
        for call in self.calls.iter().filter(|call| call.caller.is_none()) {
            is_called[call.callee] = true;
            is_called
                .iter_mut()
                .zip(graph.reached_from(call.callee))
                .for_each(|(own, is)| *own |= is);
        }
        self.instances.iter().zip(is_called).filter(|of| of.1).map(|of| of.0.def).collect()
    }

    /// Gives the procedures that end the whole choreography with its results.
    pub(super) fn check_calls_and_results(&mut self, program: &Program) -> Vec<bool> {
        let (count, graph) = (self.instances.len(), self.call_graph(|_| true));
        let is_plain = |procedure| !self.declares_results(Some(procedure));
        let exits = self.returns.iter().filter(|exit| !exit.given.is_empty());
        let ending: Vec<usize> =
            exits.filter_map(|exit| exit.within).filter(|&of| is_plain(of)).collect();
        let is_final: Vec<bool> = (0..count)
            .map(|start| {
                let reached = graph.reached_from(start);
                is_plain(start) && ending.iter().any(|&other| other == start || reached[other])
            })
            .collect();
        for call in self.calls.iter().filter(|call| !call.is_tail && is_final[call.callee]) {
            self.errors.at(call.name.span(), ends_everything(&call.name));
        }
        if self.errors.is_empty() {
            self.check_results(program, &is_final);
            (0..count).for_each(|procedure| self.check_declared_results(program, procedure));
        }
        is_final
    }

    fn check_declared_results(&mut self, program: &Program, procedure: usize) {
        let instance = &self.instances[procedure];
        let def = &self.defs[instance.def];
        let Some((first, _)) = def.results.first() else { return };
        for exit in self.returns.iter().filter(|exit| exit.within == Some(procedure)) {
            let mut due = def.results.iter().zip(&instance.results);
            let missing = due.find(|(_, at)| at.is_some_and(|at| !exit.given.contains(&at)));
            if let Some(((name, _), _)) = missing {
                self.errors.at(exit.at, gives_no_result(name));
            }
        }
        if falls_through(&program.procedures[procedure], &mut Vec::new(), &self.failures) {
            let places = def.results.iter().map(|result| result.0.to_string());
            self.errors
                .at(first.span(), can_end_without(&format!("`{}`", def.name), places.collect()));
        }
    }

    /// Whether a call of `procedure` can come to an end.
    fn may_return(&self, program: &Program, procedure: usize) -> bool {
        let reached = self.call_graph(|call| call.is_tail).reached_from(procedure);
        (0..reached.len()).filter(|&other| other == procedure || reached[other]).any(|other| {
            falls_through(&program.procedures[other], &mut Vec::new(), &self.failures)
                || self.returns.iter().any(|exit| exit.within == Some(other))
        })
    }

    fn check_results(&mut self, program: &Program, is_final: &[bool]) {
        let definitions = self.module.definitions.iter().enumerate();
        let expecting: Vec<_> =
            definitions.filter(|(_, definition)| has_result(&definition.function.sig)).collect();
        let ends_all = |within: Option<usize>| within.is_none_or(|procedure| is_final[procedure]);
        for call in self
            .calls
            .iter()
            .filter(|call| call.is_tail && ends_all(call.caller) && !is_final[call.callee])
        {
            if let (Some((_, first)), true) =
                (expecting.first(), self.may_return(program, call.callee))
            {
                let message = format!(
                    "the choreography ends when this call does, without a result for `{0}`\nhelp: \
                     add `return {0}.(..);` after the call, or inside `{1}`",
                    first.name, call.name
                );
                self.errors.at(call.name.span(), message);
            }
        }
        for exit in self.returns.iter().filter(|exit| ends_all(exit.within)) {
            if let Some((_, definition)) =
                expecting.iter().find(|(process, _)| !exit.given.contains(process))
            {
                self.errors.at(exit.at, gives_no_result(&definition.name));
            }
        }
        let bodies =
            program.procedures.iter().enumerate().filter(|(procedure, _)| is_final[*procedure]);
        for (body, within) in
            bodies.map(|(procedure, body)| (body, Some(procedure))).chain([(&program.main, None)])
        {
            if let (Some((_, first)), true) =
                (expecting.first(), falls_through(body, &mut Vec::new(), &self.failures))
            {
                let places = expecting.iter().map(|(_, definition)| definition.name.clone());
                let whole = within.map_or_else(
                    || "the choreography".to_owned(),
                    |procedure| format!("`{}`", self.defs[self.instances[procedure].def].name),
                );
                let message = can_end_without(&whole, places.collect());
                self.errors.on(&first.function.sig.output, message);
            }
        }
    }
}

fn ends_everything(name: &Ident) -> String {
    format!(
        "nothing may follow this call: `{name}` returns the results of the whole choreography\n\
         help: make it the last step, or put `return;` after it; to get its results here, declare \
         them, as in `def {name}(..) -> p.T`"
    )
}

fn gives_no_result(name: &impl std::fmt::Display) -> String {
    format!("this `return` gives `{name}` no result\nhelp: add `{name}.(..)` to it, after a comma")
}

fn can_end_without(whole: &str, places: Vec<String>) -> String {
    format!(
        "{whole} can end without a result for `{}`\nhelp: end it with `return {}.(..);`",
        places[0],
        places.join(".(..), ")
    )
}
