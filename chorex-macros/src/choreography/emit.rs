//! Writes the projection on one process as the body that `network!` would be given.

use std::cell::RefCell;
use std::collections::VecDeque;

use chorex_core::ProcessId;
use chorex_core::projection::structured::{Action, Code, Local, Step};
use proc_macro2::{Ident, Span, TokenStream};
use quote::quote;
use syn::{Lifetime, Signature};

use super::Mark;
use super::calls::has_result;
use super::resolve::{Form, Piece, Resolved};
use crate::names;

pub fn body(
    resolved: &Resolved<'_>,
    process: usize,
    signature: &Signature,
    local: &Local,
) -> TokenStream {
    let emitter = |is_final: bool| Emitter {
        loops: RefCell::default(),
        resolved,
        gives_result: is_final && has_result(signature),
    };
    let procedures = local.procedures.iter().map(|(&index, code)| {
        let procedure = &resolved.procedures[index];
        let own = procedure
            .parameters
            .iter()
            .filter(|(parameter, _)| parameter.process == resolved.processes[process]);
        let parameters: Vec<TokenStream> = own
            .map(|(parameter, ty)| (&parameter.pattern, ty))
            .map(|(pattern, ty)| quote!(#pattern: #ty))
            .collect();
        let output = resolved.is_final[index].then_some(&signature.output);
        let signature = quote!((#(#parameters),*) #output);
        let generics = crate::types::needed(&procedure.generics, &signature);
        let (attrs, name, mark, body) = (
            &procedure.attrs,
            &procedure.name,
            Mark::Procedure,
            emitter(resolved.is_final[index]).code(code),
        );
        quote!(#(#attrs)* #mark async fn #name #generics #signature { #body })
    });
    let main = emitter(true).code(&local.main);
    let unreached = resolved.unreached.iter().filter(|_| process == 0);
    let warnings = unreached.map(|&span| crate::generate::warning(span, "UNREACHED_STEP"));
    quote!(#(#warnings)* #(#procedures)* #main)
}

struct Emitter<'a> {
    /// The depths of the loops around the step being written. One may stand twice.
    loops: RefCell<Vec<usize>>,
    resolved: &'a Resolved<'a>,
    gives_result: bool,
}

impl Emitter<'_> {
    fn code(&self, code: &Code) -> TokenStream {
        let mut written = VecDeque::new();
        for step in code.iter().rev() {
            written.push_front(self.step(step));
            // An item is seen in all of its block, and the steps before it must not see it.
            if matches!(step, Step::Act(action) if self.resolved.with_items.contains(&action.id)) {
                let rest = written.iter();
                written = VecDeque::from([quote!({ #(#rest)* })]);
            }
        }
        written.into_iter().collect()
    }

    fn piece(&self, action: Action) -> &TokenStream {
        match &self.resolved.pieces[action.id] {
            Piece::Code(code) => code,
            _ => unreachable!("only a choice has a test, and only a loop a count"),
        }
    }

    fn name(&self, process: ProcessId) -> &Ident {
        &self.resolved.processes[process.index()]
    }

    fn step(&self, step: &Step) -> TokenStream {
        let label = |label: &str| Ident::new(label, Span::call_site());
        match step {
            Step::Act(action) => self.piece(*action).clone(),
            Step::Select { to, label: name } => {
                let (to, label) = (self.name(*to), label(name));
                quote!(#to.select(#label);)
            }
            Step::Offer { from, arms } => {
                let (from, labels, bodies) = (
                    self.name(*from),
                    arms.iter().map(|arm| label(&arm.0)),
                    arms.iter().map(|arm| self.code(&arm.1)),
                );
                quote!(match #from.offer() { #(#labels => { #bodies })* })
            }
            Step::Choose { test, branches } => {
                let branches: Vec<TokenStream> =
                    branches.iter().map(|branch| self.code(branch)).collect();
                match &self.resolved.test(test.id).form {
                    Form::If(test) => {
                        let (then, otherwise) = (&branches[0], &branches[1]);
                        quote!(if #test { #then } else { #otherwise })
                    }
                    Form::Match(scrutinee, patterns) => {
                        quote!(match #scrutinee { #(#patterns => { #branches })* })
                    }
                    Form::For(_) => unreachable!("the test of a `for` is written with its loop"),
                }
            }
            Step::Scope(body) => {
                let body = self.code(body);
                quote!({ #body })
            }
            Step::Once { depth, body } => self.inside(*depth, |leave, _| {
                let body = self.code(body);
                quote!(#leave: { #body })
            }),
            Step::Loop { depth, count, body } => {
                self.inside(*depth, |leave, repeat| self.repetition(leave, repeat, *count, body))
            }
            Step::Break(depth) => {
                let leave = self.labels(*depth).0;
                quote!(break #leave;)
            }
            Step::Continue(depth) => {
                let repeat = self.labels(*depth).1;
                quote!(continue #repeat;)
            }
            Step::Call { procedure, arguments, is_tail } => {
                let (name, arguments) = (
                    &self.resolved.procedures[*procedure].name,
                    arguments.map(|arguments| self.piece(arguments)),
                );
                let call = quote!(#name(#arguments).await);
                match (is_tail, self.gives_result && !self.resolved.is_final[*procedure]) {
                    (false, _) => quote!(#call;),
                    (true, false) => quote!(return #call;),
                    (true, true) => {
                        [quote!(#call;), self.step(&Step::Return(None))].into_iter().collect()
                    }
                }
            }
            Step::Return(Some(result)) => {
                let result = self.piece(*result);
                quote!(return #result;)
            }
            // The others go on for ever, so the result is never needed.
            Step::Return(None) if self.gives_result => {
                quote!(return ::core::future::pending().await;)
            }
            Step::Return(None) => quote!(return;),
        }
    }

    /// The labels for `break` and for `continue`, which only a `for` needs to tell apart.
    fn labels(&self, depth: usize) -> (Lifetime, Lifetime) {
        let nesting = self.loops.borrow().iter().rposition(|&open| open == depth).unwrap_or(0);
        (names::label(&format!("leave{nesting}")), names::label(&format!("repeat{nesting}")))
    }

    fn inside(
        &self,
        depth: usize,
        write: impl FnOnce(Lifetime, Lifetime) -> TokenStream,
    ) -> TokenStream {
        self.loops.borrow_mut().push(depth);
        let (leave, repeat) = self.labels(depth);
        let written = write(leave, repeat);
        self.loops.borrow_mut().pop();
        written
    }

    fn repetition(
        &self,
        leave: Lifetime,
        repeat: Lifetime,
        count: Option<Action>,
        body: &Code,
    ) -> TokenStream {
        if let Some(Step::Choose { test, branches }) = body.front()
            && let Form::For(head) = &self.resolved.test(test.id).form
        {
            let (mark, round, end) = (Mark::Told, self.code(&branches[0]), self.code(&branches[1]));
            return quote!(#leave: { #mark #repeat: for #head { #round } #end });
        }
        let body = self.code(body);
        let Some(count) = count else {
            return quote!(#leave: { #repeat: loop { #body } });
        };
        let Piece::Count { head, variable } = &self.resolved.pieces[count.id] else {
            unreachable!("a count has the id of its loop's head")
        };
        // The variable may be there for another process.
        let (mark, variable) = (Mark::Counted, variable.iter());
        quote!(#leave: { #mark #repeat: for #head { #(let _ = #variable;)* #body } })
    }
}
