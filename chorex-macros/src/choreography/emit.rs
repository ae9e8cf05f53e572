//! Writes the projection on one process as the body that `network!` would be given.

use std::cell::RefCell;
use std::collections::VecDeque;

use chorex_core::ProcessId;
use chorex_core::projection::structured::{Action, Code, Local, Step};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{Lifetime, Signature};

use super::calls::has_result;
use super::resolve::{Form, Piece, Resolved};
use crate::parse::{LoopKind, Projection};
use crate::tokens::{Errors, names, types};

pub fn body(
    resolved: &Resolved<'_>,
    process: usize,
    signature: &Signature,
    local: &Local,
    errors: &mut Errors,
) -> (TokenStream, Projection) {
    let (kinds, written) = (RefCell::default(), RefCell::<Vec<usize>>::default());
    let emitter = |is_final: bool| Emitter {
        loops: RefCell::default(),
        kinds: &kinds,
        written: &written,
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
        let generics = types::needed(&procedure.generics, &signature);
        let (attrs, name) = (&procedure.attrs, &procedure.name);
        let body = emitter(resolved.is_final[index]).code(code);
        quote!(#(#attrs)* async fn #name #generics #signature { #body })
    });
    let main = emitter(true).code(&local.main);
    let body = quote!(#(#procedures)* #main);
    refuse_copied_state(resolved, written.into_inner(), errors);
    let procedures = local.procedures.keys().map(|&index| resolved.procedures[index].name.clone());
    let kinds = kinds.into_inner().into_iter().enumerate();
    let loops = kinds.filter_map(|(number, kind)| Some((labels(number).1, kind?)));
    (body, Projection { procedures: procedures.collect(), loops: loops.collect() })
}

/// Refuses each piece that was `written` twice, and whose copies might not behave as one.
fn refuse_copied_state(resolved: &Resolved<'_>, mut written: Vec<usize>, errors: &mut Errors) {
    written.sort_unstable();
    for copies in written.chunk_by(|left, right| left == right).filter(|same| same.len() > 1) {
        if let Some((extent, what)) = &resolved.traits[copies[0]].state {
            let message = format!(
                "this step follows several branches, and is compiled once for each, so each copy \
                 of {what} could have state of its own\nhelp: move it into a function, and call \
                 that here"
            );
            errors.at(*extent, message);
        }
    }
}

/// The labels of a loop for `break` and for `continue`. They differ because a `for` has steps
/// after its last round, which a `break` skips.
fn labels(number: usize) -> (Lifetime, Lifetime) {
    (names::label(&format!("leave{number}")), names::label(&format!("repeat{number}")))
}

struct Emitter<'a> {
    /// The depth and the number of each loop around the step being written.
    loops: RefCell<Vec<(usize, usize)>>,
    /// For each loop so far, by its number, its kind if it is a `for`.
    kinds: &'a RefCell<Vec<Option<LoopKind>>>,
    /// The pieces so far, once for each time that they were written.
    written: &'a RefCell<Vec<usize>>,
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
        self.written.borrow_mut().push(action.id);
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
                self.written.borrow_mut().push(test.id);
                let branches: Vec<TokenStream> =
                    branches.iter().map(|branch| self.code(branch)).collect();
                match &self.resolved.test(test.id).form {
                    Form::If(test) => {
                        let (then, otherwise) = (&branches[0], &branches[1]);
                        quote!(if #test { #then } else { #otherwise })
                    }
                    Form::IfLet(test, span) => {
                        let (then, otherwise) = (&branches[0], &branches[1]);
                        quote_spanned!(*span=> if #test { #then } else { #otherwise })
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
            Step::Once { depth, body } => self.inside(*depth, |number| {
                let (leave, body) = (labels(number).0, self.code(body));
                quote!(#leave: { #body })
            }),
            Step::Loop { depth, count, body } => {
                self.inside(*depth, |number| self.repetition(number, *count, body))
            }
            Step::Break(depth) => {
                let leave = labels(self.loop_at(*depth)).0;
                quote!(break #leave;)
            }
            Step::Continue(depth) => {
                let repeat = labels(self.loop_at(*depth)).1;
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

    /// The number of the innermost loop around this step that has `depth`.
    fn loop_at(&self, depth: usize) -> usize {
        self.loops.borrow().iter().rfind(|open| open.0 == depth).map_or(0, |open| open.1)
    }

    /// Writes a loop, given its number.
    fn inside(&self, depth: usize, write: impl FnOnce(usize) -> TokenStream) -> TokenStream {
        let number = self.kinds.borrow().len();
        self.kinds.borrow_mut().push(None);
        self.loops.borrow_mut().push((depth, number));
        let written = write(number);
        self.loops.borrow_mut().pop();
        written
    }

    fn repetition(&self, number: usize, count: Option<Action>, body: &Code) -> TokenStream {
        let (leave, repeat) = labels(number);
        if let Some(Step::Choose { test, branches }) = body.front()
            && let Form::For(head) = &self.resolved.test(test.id).form
        {
            self.kinds.borrow_mut()[number] = Some(LoopKind::Told);
            let (round, end) = (self.code(&branches[0]), self.code(&branches[1]));
            return quote!(#leave: { #repeat: for #head { #round } #end });
        }
        let body = self.code(body);
        let Some(count) = count else {
            return quote!(#leave: { #repeat: loop { #body } });
        };
        let Piece::Count { head, variable } = &self.resolved.pieces[count.id] else {
            unreachable!("a count has the id of its loop's head")
        };
        self.kinds.borrow_mut()[number] = Some(LoopKind::Counted);
        // Perhaps only another process uses the variable, so it is mentioned to avoid a warning.
        let variable = variable.iter();
        quote!(#leave: { #repeat: for #head { #(let _ = #variable;)* #body } })
    }
}
