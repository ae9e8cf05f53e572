//! Procedures that are generic over what they send or receive.
//!
//! Each message of a network has one type. So such a procedure is copied for each call, and the
//! messages of each copy get the types of that call. The copy stays generic: only the type of its
//! ports ties `T` to that of the message.

use std::collections::BTreeSet;

use proc_macro2::{Delimiter, Ident, Spacing, TokenStream, TokenTree};
use quote::{ToTokens, format_ident};
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, FnArg, Generics, Item, ItemFn, Macro, Pat, Signature, Stmt, Type};

use super::Lowerer;
use super::macros::visible_code;
use super::procedures::awaited_path;
use super::program::{Hole, Program, SiteKind};
use crate::parse::Module;
use crate::tokens::expressions::{bare, plain_ident};
use crate::tokens::grouping::{is_member_access, regroup};
use crate::tokens::{name_of, types};

/// The most copies of generic procedures in one block.
const MAX_COPIES: usize = 256;

/// The type and constant parameters of a procedure that its process does not have.
pub fn own_parameters(procedure: &Generics, process: &Generics) -> BTreeSet<String> {
    let is_own = |name: &&Ident| types::explicit(process).all(|other| other != *name);
    types::explicit(procedure).filter(is_own).map(Ident::to_string).collect()
}

/// The type of the parameter that `value` names.
pub fn parameter_type<'a>(signature: &'a Signature, value: &Expr) -> Option<&'a Type> {
    let name = plain_ident(value)?;
    signature.inputs.iter().find_map(|input| match input {
        FnArg::Typed(input) if matches!(&*input.pat, Pat::Ident(own) if own.ident == *name) => {
            Some(&*input.ty)
        }
        _ => None,
    })
}

/// Collects the types that a body states for its messages, and the calls that it makes.
struct Uses<'a, 'b> {
    lowerer: &'a Lowerer<'b>,
    signature: &'a Signature,
    message_types: TokenStream,
    callees: Vec<Ident>,
}

impl VisitMut for Uses<'_, '_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        self.callees.extend(awaited_path(expr).map(|callee| callee.ident.clone()));
        self.lowerer.role_arguments(expr).to_tokens(&mut self.message_types);
        if let (Some(_), Expr::MethodCall(call)) = (self.lowerer.peer_method(expr), bare(expr)) {
            let sent = call.args.first().and_then(|value| parameter_type(self.signature, value));
            call.turbofish.to_tokens(&mut self.message_types);
            sent.to_tokens(&mut self.message_types);
        }
        visit_mut::visit_expr_mut(self, expr);
    }

    fn visit_macro_mut(&mut self, call: &mut Macro) {
        visible_code(call).for_each(|mut arg| self.visit_expr_mut(&mut arg));
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        if let (Pat::Type(typed), Some(init)) = (&local.pat, &local.init)
            && self.lowerer.receives(&init.expr)
        {
            typed.ty.to_tokens(&mut self.message_types);
        }
        visit_mut::visit_local_mut(self, local);
    }
}

/// Gives each call of `name` the name that `rename` chooses.
struct Renamer<'a>(&'a Ident, &'a mut dyn FnMut(&Ident) -> Ident);

impl Renamer<'_> {
    fn in_tokens(&mut self, tokens: TokenStream) -> TokenStream {
        let mut tokens: Vec<TokenTree> = tokens.into_iter().collect();
        for index in 0..tokens.len() {
            let is_call = match tokens.get(index + 1) {
                Some(TokenTree::Group(next)) => next.delimiter() == Delimiter::Parenthesis,
                Some(TokenTree::Punct(next)) => {
                    next.as_char() == ':' && next.spacing() == Spacing::Joint
                }
                _ => false,
            } && !is_member_access(&tokens[..index]);
            tokens[index] = match &tokens[index] {
                TokenTree::Ident(word) if is_call && word == self.0 => self.1(word).into(),
                TokenTree::Group(group) => {
                    regroup(group.delimiter(), self.in_tokens(group.stream()), group.span())
                }
                _ => continue,
            };
        }
        tokens.into_iter().collect()
    }
}

impl VisitMut for Renamer<'_> {
    fn visit_macro_mut(&mut self, call: &mut Macro) {
        if types::words(&call.tokens).contains(&name_of(self.0)) {
            call.tokens = self.in_tokens(std::mem::take(&mut call.tokens));
        }
    }

    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if let Some(callee) = awaited_path(expr).filter(|callee| callee.ident == *self.0) {
            callee.ident = self.1(&callee.ident);
        }
        visit_mut::visit_expr_mut(self, expr);
    }

    fn visit_block_mut(&mut self, block: &mut Block) {
        if !block
            .stmts
            .iter()
            .any(|stmt| function(stmt).is_some_and(|own| own.sig.ident == *self.0))
        {
            visit_mut::visit_block_mut(self, block);
        }
    }
}

fn function(stmt: &Stmt) -> Option<&ItemFn> {
    match stmt {
        Stmt::Item(Item::Fn(function)) => Some(function),
        _ => None,
    }
}

impl Lowerer<'_> {
    /// Leaves each procedure of `block` whose messages are generic with one call from outside.
    pub(super) fn copy_generic_procedures(&mut self, block: &mut Block) {
        // Each generic `async fn`: its name, whom it calls, and whether its messages are generic.
        let mut found: Vec<(Ident, Vec<Ident>, bool)> = Vec::new();
        for function in block.stmts.iter().filter_map(function) {
            let own = own_parameters(&function.sig.generics, self.generics);
            if function.sig.asyncness.is_some() && !own.is_empty() {
                let (message_types, callees) = (TokenStream::new(), Vec::new());
                let mut uses =
                    Uses { lowerer: self, signature: &function.sig, message_types, callees };
                uses.visit_block_mut(&mut function.block.clone());
                let is_generic = !types::words(&uses.message_types).is_disjoint(&own);
                found.push((function.sig.ident.clone(), uses.callees, is_generic));
            }
        }
        // A procedure comes after all that it calls, so that its copies can be made first.
        let mut order: Vec<Ident> = Vec::new();
        while let Some(next) = found.iter().position(|(name, callees, _)| {
            let is_pending =
                |callee: &Ident| callee != name && found.iter().any(|of| of.0 == *callee);
            !callees.iter().any(is_pending)
        }) {
            let (name, callees, is_generic) = found.remove(next);
            if is_generic || callees.iter().any(|callee| order.contains(callee)) {
                order.push(name);
            }
        }
        let mut copies = 0;
        order.iter().rev().for_each(|name| self.copy_for_each_call(block, name, &mut copies));
    }

    fn copy_for_each_call(&mut self, block: &mut Block, name: &Ident, copies: &mut usize) {
        let is_it =
            |stmt: &Stmt| function(stmt).is_some_and(|function| function.sig.ident == *name);
        let Some(place) = block.stmts.iter().position(is_it) else { return };
        let Some(original) = function(&block.stmts[place]).cloned() else { return };
        let mut names: Vec<Ident> = Vec::new();
        let mut rename = |call: &Ident| {
            let copy = match names.len() {
                0 => call.clone(),
                earlier => format_ident!("{}_copy_{earlier}", name_of(call), span = call.span()),
            };
            names.push(copy.clone());
            copy
        };
        for stmt in block.stmts.iter_mut().filter(|stmt| !is_it(stmt)) {
            Renamer(name, &mut rename).visit_stmt_mut(stmt);
        }
        *copies += names.len();
        if names.len() > 1 && types::words(&original.block).contains("static") {
            let message = "a procedure that is generic over its messages is compiled once for \
                           each call, and each copy would have this `static` to itself\nhelp: \
                           move the `static` out of the procedure";
            self.errors.at(name.span(), message);
        } else if *copies > MAX_COPIES {
            let message = format!(
                "the procedures of this block that are generic over their messages have more than \
                 {MAX_COPIES} calls\nhelp: call them from loops, or from procedures that are not \
                 generic"
            );
            return self.errors.at(name.span(), message);
        }
        for copy_name in names.into_iter().skip(1) {
            let mut copy = original.clone();
            Renamer(name, &mut |_| copy_name.clone()).visit_block_mut(&mut copy.block);
            copy.sig.ident = Ident::new(&copy_name.to_string(), name.span());
            block.stmts.insert(place, Stmt::Item(Item::Fn(copy)));
        }
    }
}

/// Gives each generic message of a procedure the type that the calls of that procedure state.
pub fn state_types(module: &Module, program: &mut Program) {
    for index in 0..program.sites.len() {
        let info = &program.sites[index];
        let (Some(procedure), Some(communication)) = (info.procedure, info.communication()) else {
            continue;
        };
        let process = &module.definitions[info.definition].function.sig.generics;
        let own = own_parameters(&program.procedures[procedure].signature.generics, process);
        let written = communication.annotation.as_ref().or(communication.parameter_type.as_ref());
        let Some(written) = written.filter(|ty| !types::words(ty).is_disjoint(&own)).cloned()
        else {
            continue;
        };
        let stated = type_in_process(program, process, procedure, written.clone());
        if let SiteKind::Communication(communication) = &mut program.sites[index].kind {
            (communication.annotation, communication.generic_type) = (stated, Some(written));
        }
    }
}

/// `ty` as the process itself would write it, if every call on the way has a turbofish.
fn type_in_process(
    program: &Program,
    process: &Generics,
    mut procedure: usize,
    mut ty: Type,
) -> Option<Type> {
    for _ in 0..program.procedures.len() {
        let generics = &program.procedures[procedure].signature.generics;
        if types::words(&ty).is_disjoint(&own_parameters(generics, process)) {
            break;
        }
        let call = program.holes.iter().find_map(|hole| match hole {
            Hole::Call(call) if call.callee == procedure && call.caller != Some(procedure) => {
                Some(call)
            }
            _ => None,
        })?;
        ty = types::substituted(&ty, generics, &call.path.path.segments[0].arguments)?;
        let Some(caller) = call.caller else { break };
        procedure = caller;
    }
    Some(ty)
}
