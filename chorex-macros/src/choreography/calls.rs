//! Procedures, their calls, and the results of a choreography.

use std::collections::HashSet;

use chorex_core::ProcessId;
use chorex_core::graph::CallGraph;
use chorex_core::projection::structured::{Action, Program, Statement as Global};
use quote::{ToTokens, quote};
use syn::{Ident, ReturnType, Type};

use super::resolve::Resolver;
use super::syntax::{PlacedExpr, Spread};
use crate::tokens::Extent;

#[derive(Default)]
pub struct Calls {
    /// The procedure being resolved. `None` is the choreography's own body.
    current: Option<usize>,
    sites: Vec<Call>,
    returns: Vec<Return>,
    /// The names that have been reported as unknown.
    pub unknown: HashSet<String>,
}

struct Call {
    caller: Option<usize>,
    callee: usize,
    is_tail: bool,
    name: Ident,
}

struct Return {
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
        Global::Block(body) => falls_through(body, left, failures),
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
    /// Starts on the body of a procedure, which sees only its parameters, or on the main one.
    pub(super) fn enter(&mut self, procedure: Option<usize>) {
        self.calls.current = procedure;
        self.variables.0.clear();
        let Some(index) = procedure else { return };
        let procedures = self.procedures;
        let name = &procedures[index].name;
        if procedures[..index].iter().any(|earlier| earlier.name == *name)
            || self.module.find(&name.to_string()).is_some()
        {
            self.errors.at(
                name.span(),
                format!("there is already a procedure or a process named `{name}`"),
            );
        }
        for (parameter, ty) in &procedures[index].parameters {
            if !matches!(parameter.spread, Spread::Plain) {
                self.errors.at(parameter.process.span(), "a parameter is written `p.x: T`");
            }
            self.declare(&parameter.process, &parameter.pattern, Some(ty));
        }
    }

    /// The process of a value that stays where it is.
    fn stationary(&mut self, value: &PlacedExpr) -> Option<usize> {
        let at = self.process(&value.process)?;
        if let Some(member) = &value.member {
            self.errors.on(
                member,
                format!("every member has its own value here: write just `{}.`", value.process),
            );
        }
        self.inspect(at, &value.expr);
        Some(at)
    }

    pub(super) fn call(
        &mut self,
        name: &Ident,
        values: &[PlacedExpr],
        is_tail: bool,
    ) -> Option<Global> {
        let procedures = self.procedures;
        let Some(callee) = procedures.iter().position(|procedure| procedure.name == *name) else {
            let message = format!(
                "there is no procedure named `{name}`\nhelp: declare it with `def {name}(..) {{ \
                 .. }}`, or call a Rust function at a process: `p.{{ {name}(..); }}`"
            );
            self.errors.at(name.span(), message);
            return None;
        };
        let parameters = &procedures[callee].parameters;
        if parameters.len() != values.len() {
            self.errors.at(
                name.span(),
                format!(
                    "`{name}` has {} parameters, and this call gives {}",
                    parameters.len(),
                    values.len()
                ),
            );
        }
        let mut by_process = vec![Vec::new(); self.module.definitions.len()];
        for ((parameter, _), value) in parameters.iter().zip(values) {
            let (Some(at), Some(home)) = (self.stationary(value), self.process(&parameter.process))
            else {
                continue;
            };
            if at != home {
                let (there, here) = (&value.process, &parameter.process);
                let message = format!(
                    "this argument is at `{there}`, but its parameter is at `{here}`\nhelp: send \
                     it first, with `{there}.(..) -> {here}.x: T;`"
                );
                self.errors.at(value.extent, message);
            }
            by_process[home].push(&value.expr);
        }
        let given = by_process.into_iter().enumerate().filter(|(_, exprs)| !exprs.is_empty());
        let arguments = given
            .map(|(at, exprs)| (ProcessId::new(at), self.action(at, quote!(#(#exprs),*), false)))
            .collect();
        self.calls.sites.push(Call {
            caller: self.calls.current,
            callee,
            is_tail,
            name: name.clone(),
        });
        Some(Global::Call { procedure: callee, arguments, is_tail })
    }

    /// Whether `block` so far ends with a call that nothing follows.
    pub(super) fn ends_in_tail_call(block: &[Global]) -> bool {
        matches!(block.last(), Some(Global::Call { is_tail: true, .. }))
    }

    pub(super) fn results(&mut self, at: Extent, values: &[PlacedExpr]) -> Global {
        let mut results: Vec<(ProcessId, Action)> = Vec::new();
        for value in values {
            let Some(process) = self.stationary(value) else { continue };
            let name = &value.process;
            if results.iter().any(|result| result.0.index() == process) {
                self.errors.at(
                    value.extent,
                    format!(
                        "`{name}` already has a result here\nhelp: return one tuple, `{name}.(a, \
                         b)`"
                    ),
                );
            } else if !has_result(&self.module.definitions[process].function.sig) {
                self.errors.at(
                    value.extent,
                    format!(
                        "`{name}` is declared without a result\nhelp: write `async fn {name}(..) \
                         -> T;`"
                    ),
                );
            }
            results.push((
                ProcessId::new(process),
                self.action(process, value.expr.to_token_stream(), false),
            ));
        }
        let given = results.iter().map(|result| result.0.index()).collect();
        self.calls.returns.push(Return { within: self.calls.current, at, given });
        Global::Return(results)
    }

    /// The graph of those calls between procedures that are `wanted`.
    fn call_graph(&self, wanted: fn(&Call) -> bool) -> CallGraph {
        let calls = self.calls.sites.iter().filter(|call| wanted(call));
        CallGraph::new(
            self.procedures.len(),
            calls.filter_map(|call| Some((call.caller?, call.callee))),
        )
    }

    /// Gives the procedures that end the whole choreography with its results.
    pub(super) fn check_calls_and_results(&mut self, program: &Program) -> Vec<bool> {
        let (count, calls) = (self.procedures.len(), &self.calls);
        let graph = self.call_graph(|_| true);
        let leads_to: Vec<Vec<bool>> = (0..count).map(|start| graph.reached_from(start)).collect();
        let gives_results = |procedure| {
            calls
                .returns
                .iter()
                .any(|exit| exit.within == Some(procedure) && !exit.given.is_empty())
        };
        let is_final: Vec<bool> = (0..count)
            .map(|start| {
                (0..count)
                    .any(|other| (other == start || leads_to[start][other]) && gives_results(other))
            })
            .collect();
        let is_called = |procedure: usize| {
            let mut from_main = calls.sites.iter().filter(|call| call.caller.is_none());
            from_main.any(|call| call.callee == procedure || leads_to[call.callee][procedure])
        };
        let uncalled = (0..count).filter(|&procedure| !is_called(procedure));
        self.unreached.extend(uncalled.map(|procedure| self.procedures[procedure].name.span()));
        for Call { caller, callee, name, .. } in calls.sites.iter().filter(|call| !call.is_tail) {
            let reason = match caller {
                Some(caller) if graph.is_recursive(*caller, *callee) => {
                    "is recursive, and the check cannot count unfinished calls"
                }
                _ if is_final[*callee] => "returns the results of the whole choreography",
                _ => continue,
            };
            let message = format!(
                "nothing may follow this call: `{name}` {reason}\nhelp: make it the last step, or \
                 put `return;` after it, and pass what is left to do as arguments"
            );
            self.errors.at(name.span(), message);
        }
        if self.errors.is_empty() {
            self.check_results(program, &is_final);
        }
        is_final
    }

    /// Whether a call of `procedure` can come to an end.
    fn may_return(&self, program: &Program, procedure: usize) -> bool {
        let reached = self.call_graph(|call| call.is_tail).reached_from(procedure);
        (0..reached.len()).filter(|&other| other == procedure || reached[other]).any(|other| {
            falls_through(&program.procedures[other], &mut Vec::new(), &self.failures)
                || self.calls.returns.iter().any(|exit| exit.within == Some(other))
        })
    }

    fn check_results(&mut self, program: &Program, is_final: &[bool]) {
        let definitions = self.module.definitions.iter().enumerate();
        let expecting: Vec<_> =
            definitions.filter(|(_, definition)| has_result(&definition.function.sig)).collect();
        let ends_all = |within: Option<usize>| within.is_none_or(|procedure| is_final[procedure]);
        for call in self
            .calls
            .sites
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
        for exit in self.calls.returns.iter().filter(|exit| ends_all(exit.within)) {
            if let Some((_, definition)) =
                expecting.iter().find(|(process, _)| !exit.given.contains(process))
            {
                let name = &definition.name;
                self.errors.at(
                    exit.at,
                    format!(
                        "this `return` gives `{name}` no result\nhelp: add `{name}.(..)` to it, \
                         after a comma"
                    ),
                );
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
                let values: Vec<String> = expecting
                    .iter()
                    .map(|(_, definition)| format!("{}.(..)", definition.name))
                    .collect();
                let whole = within.map_or_else(
                    || "the choreography".to_owned(),
                    |procedure| format!("`{}`", self.procedures[procedure].name),
                );
                let message = format!(
                    "{whole} can end without a result for `{}`\nhelp: end it with `return {};`",
                    first.name,
                    values.join(", ")
                );
                self.errors.on(&first.function.sig.output, message);
            }
        }
    }
}
