//! Nested `async fn`s that communicate, and calls of them.

use chorex_core::graph::CallGraph;
use chorex_core::template::Instruction;
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, GenericArgument, Item, PathArguments, Stmt};

use super::Lowerer;
use super::program::{CallSite, Hole, Procedure};
use super::scope::Binding;
use crate::parse::check_signature;
use crate::tokens::expressions::{bare, bare_mut, take};
use crate::tokens::{Extent, name_of, text};

/// The `name` of `name(..).await`.
pub fn awaited_name(expr: &Expr) -> Option<String> {
    let Expr::Await(awaited) = expr else { return None };
    let Expr::Call(call) = bare(&awaited.base) else { return None };
    match bare(&call.func) {
        Expr::Path(path)
            if path.qself.is_none()
                && path.path.leading_colon.is_none()
                && path.path.segments.len() == 1 =>
        {
            Some(name_of(&path.path.segments[0].ident))
        }
        _ => None,
    }
}

impl Lowerer<'_> {
    /// Brings the items of a block into scope. An `async fn` is a procedure if it leads to a
    /// communication or to a recursion. Any other is plain Rust, and is left as it is.
    pub(super) fn declare_items(&mut self, block: &mut Block) {
        let mut candidates = Vec::new();
        for stmt in &mut block.stmts {
            match stmt {
                Stmt::Item(Item::Fn(function)) => {
                    self.bind_item(&function.sig.ident);
                    if function.sig.asyncness.is_some() {
                        candidates.push(function);
                    }
                }
                Stmt::Item(Item::Const(constant)) => self.bind_item(&constant.ident),
                Stmt::Item(Item::Static(constant)) => self.bind_item(&constant.ident),
                _ => {}
            }
        }
        let names: Vec<String> =
            candidates.iter().map(|function| name_of(&function.sig.ident)).collect();
        let scans: Vec<(bool, Vec<usize>)> = (candidates.iter_mut())
            .map(|function| {
                let is_projected = self.projection.procedures.contains(&function.sig.ident);
                let scan = self.scan(|scan| scan.visit_block_mut(&mut function.block));
                (
                    scan.communicates || is_projected,
                    (0..names.len())
                        .filter(|&callee| scan.awaited.contains(&names[callee]))
                        .collect(),
                )
            })
            .collect();
        let calls = (scans.iter().enumerate())
            .flat_map(|(caller, scan)| scan.1.iter().map(move |&callee| (caller, callee)));
        let calls = CallGraph::new(names.len(), calls);
        let block = self.program.procedures.len();
        for (index, name) in names.into_iter().enumerate() {
            let is_called = calls.reached_from(index);
            let mut reached = (0..scans.len()).filter(|&other| other == index || is_called[other]);
            if reached.any(|other| scans[other].0 || calls.is_recursive(other, other)) {
                let entry = self.program.template.add_blank(self.definition, 0);
                self.program.template.procedures.push(entry);
                self.scope.bind(name.clone(), Binding::Procedure(self.program.procedures.len()));
                self.program.procedures.push(Procedure {
                    name,
                    signature: candidates[index].sig.clone(),
                    definition: self.definition,
                    sites: 0..0,
                    function: None,
                    block,
                    calls: Vec::new(),
                    group: Vec::new(),
                    is_refused: false,
                });
            }
        }
    }

    pub(super) fn item(&mut self, stmt: &mut Stmt) {
        let Stmt::Item(item) = stmt else { return };
        let procedure = match item {
            Item::Fn(function) if function.sig.asyncness.is_some() => {
                self.scope.declared_procedure(&name_of(&function.sig.ident))
            }
            _ => None,
        };
        let Some(procedure) =
            procedure.filter(|&procedure| self.program.procedures[procedure].function.is_none())
        else {
            return self.visit_item_mut(item);
        };
        let marker = Stmt::Expr(self.program.add_hole(Hole::Procedure(procedure)), None);
        if let Stmt::Item(Item::Fn(mut function)) = std::mem::replace(stmt, marker) {
            check_signature(&mut function, self.errors);
            let first_site = self.program.sites.len();
            self.function(
                &mut function,
                self.program.template.procedures[procedure],
                Some(procedure),
            );
            let lowered = &mut self.program.procedures[procedure];
            lowered.signature = function.sig.clone();
            lowered.sites = first_site..self.program.sites.len();
            lowered.function = Some(function);
        }
    }

    pub(super) fn awaited(&mut self, expr: &mut Expr, is_tail: bool) {
        let callee = awaited_name(expr).and_then(|name| self.scope.get(&name).cloned());
        let Expr::Await(awaited) = expr else { return };
        if self.peer_method(&awaited.base).is_some() {
            self.errors.at(
                Extent { first: awaited.dot_token.span, last: awaited.await_token.span },
                "communications are awaited for you\nhelp: remove this `.await`",
            );
            *expr = self.program.add_hole(Hole::Refused);
            return;
        }
        let (Some(Binding::Procedure(callee)), Expr::Call(call)) =
            (callee, bare_mut(&mut awaited.base))
        else {
            return visit_mut::visit_expr_mut(self, expr);
        };
        let Expr::Path(path) = take(bare_mut(&mut call.func)) else { return };
        let extent =
            Extent { first: path.path.segments[0].ident.span(), last: awaited.await_token.span };
        let mut args = std::mem::take(&mut call.args);
        args.iter_mut().for_each(|arg| self.visit_expr_mut(arg));
        let caller = self.body.procedure;
        if let Some(caller) = caller {
            let given = match &path.path.segments[0].arguments {
                PathArguments::AngleBracketed(given) => Some(&given.args),
                _ => None,
            };
            let generic_arguments = (given.into_iter().flatten())
                .filter(|argument| !matches!(argument, GenericArgument::Lifetime(_)))
                .map(text::full)
                .collect();
            let call = CallSite { callee, is_tail, extent, generic_arguments };
            self.program.procedures[caller].calls.push(call);
        }
        let next = self.blank();
        self.emit(Instruction::Call { procedure: callee, is_tail, next }, next);
        self.body.effects += 1;
        *expr = self.program.add_hole(Hole::Call { callee, caller, path, args });
    }
}
