//! Writes the projection on one process as the body that `network!` would be given.

use std::cell::{Cell, RefCell};
use std::collections::VecDeque;

use chorex_core::ProcessId;
use chorex_core::projection::structured::{Action, Code, Local, Step};
use proc_macro2::{Ident, Span, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::{Lifetime, Signature};

use super::resolve::{Form, Piece, Resolved};
use super::results::has_result;
use crate::parse::{LoopKind, Projection};
use crate::tokens::{Errors, names, types};

pub fn body(
    resolved: &Resolved<'_>,
    process: usize,
    signature: &Signature,
    local: &Local,
    errors: &mut Errors,
) -> (TokenStream, Projection) {
    let notes = Notes::default();
    let function = |code: &Code, gives_result: bool| {
        let (loops, forks) = Default::default();
        let body =
            Emitter { resolved, process, gives_result, loops, forks, notes: &notes }.code(code);
        let slots = slots(resolved, &body);
        quote!(#slots #body)
    };
    let procedures = local.procedures.iter().map(|(&index, code)| {
        let (instance, is_final) = (&resolved.instances[index], resolved.is_final[index]);
        let (name, def) = (&instance.name, &resolved.defs[instance.def]);
        let own =
            def.parameters.iter().zip(&instance.parameters).filter(|of| *of.1 == Some(process));
        let parameters = own.map(|((parameter, ty), _)| {
            let pattern = &parameter.pattern;
            quote!(#pattern: #ty)
        });
        let result = resolved.result(index, process);
        let output = match is_final {
            true => signature.output.to_token_stream(),
            false => result.map(|ty| quote!(-> #ty)).unwrap_or_default(),
        };
        let generics = resolved.generics(index, process, &output);
        let (attrs, bounds) = (&def.attrs, &generics.where_clause);
        let body = function(code, result.is_some() || is_final && has_result(signature));
        quote!(#(#attrs)* async fn #name #generics(#(#parameters),*) #output #bounds { #body })
    });
    let main = function(&local.main, has_result(signature));
    let body = quote!(#(#procedures)* #main);
    refuse_copied_state(resolved, &notes, errors);
    let procedures = local.procedures.keys().map(|&index| resolved.instances[index].name.clone());
    let kinds = notes.kinds.into_inner().into_iter().enumerate();
    let loops = kinds.filter_map(|(number, kind)| Some((labels(number).1, kind?)));
    (body, Projection { procedures: procedures.collect(), loops: loops.collect() })
}

/// Declares the slots that `body` uses.
fn slots(resolved: &Resolved<'_>, body: &TokenStream) -> TokenStream {
    let words = if resolved.slots.is_empty() { Default::default() } else { types::words(body) };
    let used = resolved.slots.iter().filter(|slot| words.contains(&slot.name.to_string()));
    let (names, types): (Vec<_>, Vec<_>) = used.map(|slot| (&slot.name, &slot.ty)).unzip();
    quote!(#(let mut #names = ::core::option::Option::<#types>::None;)*)
}

/// Refuses each piece that was written twice, and whose copies might not behave as one.
fn refuse_copied_state(resolved: &Resolved<'_>, notes: &Notes, errors: &mut Errors) {
    let mut written = notes.written.take();
    written.sort_unstable();
    for copies in written.chunk_by(|left, right| left.0 == right.0).filter(|same| same.len() > 1) {
        if let Some((extent, what)) = &resolved.traits[copies[0].0].state {
            let how = match copies.iter().any(|copy| copy.1) {
                true => "is compiled once for a member that acts alone, and once for the others",
                false => "follows several branches, and is compiled once for each",
            };
            let message = format!(
                "this step {how}, so each copy of {what} could have state of its own\nhelp: move \
                 it into a function, and call that here"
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

/// What the functions of one process have in them so far.
#[derive(Default)]
struct Notes {
    /// For each loop, by its number, its kind if it is a `for`.
    kinds: RefCell<Vec<Option<LoopKind>>>,
    /// The pieces, once for each time that they were written, and whether that was in a fork.
    written: RefCell<Vec<(usize, bool)>>,
}

#[derive(Clone, Copy)]
struct OpenLoop {
    depth: usize,
    number: usize,
    /// Whether it visits this process's family, so that just one round is this member's.
    has_one_round: bool,
}

struct Emitter<'a> {
    resolved: &'a Resolved<'a>,
    process: usize,
    gives_result: bool,
    /// The loops around the step being written.
    loops: RefCell<Vec<OpenLoop>>,
    /// How many tests of the member's index are around it.
    forks: Cell<usize>,
    notes: &'a Notes,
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

    fn piece(&self, action: Action) -> &Piece {
        self.notes.written.borrow_mut().push((action.id, self.forks.get() > 0));
        &self.resolved.pieces[action.id]
    }

    fn plain(&self, action: Action) -> &TokenStream {
        match self.piece(action) {
            Piece::Code(code) => code,
            _ => unreachable!("a step and a result are plain code"),
        }
    }

    fn name(&self, party: ProcessId) -> &TokenStream {
        &self.resolved.parties[party.index()].address
    }

    fn step(&self, step: &Step) -> TokenStream {
        let label = |label: &str| Ident::new(label, Span::call_site());
        match step {
            Step::Act(action) => self.plain(*action).clone(),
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
            Step::Choose { test, branches } => self.choose(*test, branches),
            Step::Scope(body) => {
                let body = self.code(body);
                quote!({ #body })
            }
            Step::Once { depth, body } => self.inside(*depth, false, |number| {
                let (leave, body) = (labels(number).0, self.code(body));
                quote!(#leave: { #body })
            }),
            Step::Loop { depth, count, body } => {
                let head = count.map(|count| &self.resolved.pieces[count.id]);
                let is_own =
                    matches!(head, Some(Piece::Visit { family, .. }) if *family == self.process);
                self.inside(*depth, is_own, |number| self.repetition(number, head, body))
            }
            Step::Break(depth) | Step::Continue(depth) => {
                let target = self.loops.borrow().iter().rfind(|open| open.depth == *depth).copied();
                let (leave, repeat) = labels(target.map_or(0, |open| open.number));
                match matches!(step, Step::Break(_))
                    || target.is_some_and(|open| open.has_one_round)
                {
                    true => quote!(break #leave;),
                    false => quote!(continue #repeat;),
                }
            }
            &Step::Call { procedure, arguments, is_tail } => {
                self.call(procedure, arguments, is_tail)
            }
            Step::Return(Some(result)) => {
                let result = self.plain(*result);
                quote!(return #result;)
            }
            // The others go on for ever, so the result is never needed.
            Step::Return(None) if self.gives_result => {
                quote!(return ::core::future::pending().await;)
            }
            Step::Return(None) => quote!(return;),
        }
    }

    fn choose(&self, test: Action, branches: &[Code]) -> TokenStream {
        self.piece(test);
        let (form, forks) = (&self.resolved.test(test.id).form, self.forks.get());
        self.forks.set(forks + usize::from(matches!(form, Form::Member { .. })));
        let branches: Vec<TokenStream> = branches.iter().map(|branch| self.code(branch)).collect();
        self.forks.set(forks);
        let (then, otherwise) = (branches.first(), branches.get(1));
        match form {
            Form::If(test) => quote!(if #test { #then } else { #otherwise }),
            Form::IfLet(test, span) => {
                quote_spanned!(*span=> if #test { #then } else { #otherwise })
            }
            // A variable that is declared on both sides may be used on just one.
            Form::Member { test, range_check } => quote! {
                #range_check
                #[allow(unused_assignments, unused_mut, unused_variables)]
                if #test { #then } else { #otherwise }
            },
            Form::Match(scrutinee, patterns) => {
                quote!(match #scrutinee { #(#patterns => { #branches })* })
            }
            Form::For(_) => unreachable!("the test of a `for` is written with its loop"),
        }
    }

    fn call(&self, procedure: usize, own: Option<Action>, is_tail: bool) -> TokenStream {
        let (resolved, name) = (self.resolved, &self.resolved.instances[procedure].name);
        let (binding, arguments) = match own.map(|own| self.piece(own)) {
            Some(Piece::Call { binding, arguments }) => (binding.as_ref(), Some(arguments)),
            _ => (None, None),
        };
        let turbofish = resolved.turbofish(procedure, self.process);
        let call = quote!(#name #turbofish(#arguments).await);
        let has_result =
            resolved.is_final[procedure] || resolved.result(procedure, self.process).is_some();
        match (is_tail, self.gives_result && !has_result) {
            (false, _) => quote!(#binding #call;),
            (true, false) => quote!(return #call;),
            (true, true) => [quote!(#call;), self.step(&Step::Return(None))].into_iter().collect(),
        }
    }

    /// Writes a loop, given its number.
    fn inside(
        &self,
        depth: usize,
        has_one_round: bool,
        write: impl FnOnce(usize) -> TokenStream,
    ) -> TokenStream {
        let number = self.notes.kinds.borrow().len();
        self.notes.kinds.borrow_mut().push(None);
        self.loops.borrow_mut().push(OpenLoop { depth, number, has_one_round });
        let written = write(number);
        self.loops.borrow_mut().pop();
        written
    }

    fn repetition(&self, number: usize, head: Option<&Piece>, body: &Code) -> TokenStream {
        let (leave, repeat) = labels(number);
        if let Some(Step::Choose { test, branches }) = body.front()
            && let Form::For(head) = &self.resolved.test(test.id).form
        {
            self.notes.kinds.borrow_mut()[number] = Some(LoopKind::Told);
            let (round, end) = (self.code(&branches[0]), self.code(&branches[1]));
            return quote!(#leave: { #repeat: for #head { #round } #end });
        }
        let body = self.code(body);
        match head {
            Some(Piece::Count { head, variable }) => {
                self.notes.kinds.borrow_mut()[number] = Some(LoopKind::Counted);
                // Only another process may use the variable, so it is mentioned to avoid a warning.
                let variable = variable.iter();
                quote!(#leave: { #repeat: for #head { #(let _ = #variable;)* #body } })
            }
            Some(Piece::Visit { family, .. }) if *family == self.process => {
                quote!(#leave: { #body })
            }
            Some(Piece::Visit { head, .. }) => quote!(#leave: { #repeat: for #head { #body } }),
            _ => quote!(#leave: { #repeat: loop { #body } }),
        }
    }
}
