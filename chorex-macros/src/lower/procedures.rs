//! Nested `async fn`s that communicate, and calls of them.

use chorex_core::graph::CallGraph;
use chorex_core::template::{self, Instruction};
use syn::visit_mut::{self, VisitMut};
use syn::{Block, Expr, Ident, Item, ItemFn, PathSegment, Stmt};

use super::Lowerer;
use super::program::{CallHole, CallSite, Hole, Procedure};
use super::scope::Binding;
use crate::parse::check_signature;
use crate::tokens::expressions::{bare, bare_mut, take};
use crate::tokens::{Extent, name_of};

/// The `name` of `name(..).await`.
pub fn awaited_name(expr: &Expr) -> Option<&Ident> {
    let Expr::Await(awaited) = expr else { return None };
    let Expr::Call(call) = bare(&awaited.base) else { return None };
    let Expr::Path(path) = bare(&call.func) else { return None };
    let is_one_name =
        path.qself.is_none() && path.path.leading_colon.is_none() && path.path.segments.len() == 1;
    is_one_name.then(|| &path.path.segments[0].ident)
}

/// The same with its turbofish, to change.
pub fn awaited_path(expr: &mut Expr) -> Option<&mut PathSegment> {
    awaited_name(expr)?;
    let Expr::Await(awaited) = expr else { return None };
    let Expr::Call(call) = bare_mut(&mut awaited.base) else { return None };
    let Expr::Path(path) = bare_mut(&mut call.func) else { return None };
    path.path.segments.first_mut()
}

impl Lowerer<'_> {
    /// An `async fn` of `block` is a procedure if it leads to a communication or to a recursion.
    /// Any other is plain Rust, and is left as it is.
    pub(super) fn declare_procedures(&mut self, block: &mut Block) {
        self.copy_generic_procedures(block);
        let functions = block.stmts.iter_mut().filter_map(|stmt| match stmt {
            Stmt::Item(Item::Fn(function)) if function.sig.asyncness.is_some() => Some(function),
            _ => None,
        });
        let mut candidates: Vec<&mut ItemFn> = functions.collect();
        let names: Vec<String> =
            candidates.iter().map(|function| name_of(&function.sig.ident)).collect();
        let scans: Vec<(bool, Vec<usize>)> = (candidates.iter_mut())
            .map(|function| {
                let is_projected = self.projection.procedures.contains(&function.sig.ident);
                let scan = self.scan(|scan| scan.visit_item_fn_mut(function));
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
                let signature = candidates[index].sig.clone();
                let parameters = signature.inputs.iter().map(|_| self.temporary()).collect();
                let result = self.temporary();
                self.program.template.procedures.push(template::Procedure {
                    entry,
                    parameters,
                    result,
                });
                self.scope
                    .bind(&signature.ident, Binding::Procedure(self.program.procedures.len()));
                self.program.procedures.push(Procedure {
                    name,
                    signature,
                    definition: self.definition,
                    failures: Vec::new(),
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
            self.function(
                &mut function,
                self.program.template.procedures[procedure].entry,
                Some(procedure),
            );
            let lowered = &mut self.program.procedures[procedure];
            lowered.signature = function.sig.clone();
            lowered.function = Some(function);
        }
    }

    pub(super) fn awaited(&mut self, expr: &mut Expr, is_tail: bool) {
        let callee = awaited_name(expr).and_then(|name| self.scope.get(name).cloned());
        let Expr::Await(awaited) = expr else { return };
        if self.peer_method(&awaited.base).is_some() && !self.may_receive_future(&awaited.base)
            || self.part_call(&awaited.base).is_some()
        {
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
        let arguments: Vec<_> =
            args.iter_mut().map(|arg| self.lower_value(arg).formula()).collect();
        let caller = self.body.procedure;
        if let Some(caller) = caller {
            let turbofish = path.path.segments[0].arguments.clone();
            let call = CallSite { callee, is_tail, extent, turbofish };
            self.program.procedures[caller].calls.push(call);
        }
        let (site, into, next) =
            (self.copy_site(&arguments, extent), self.temporary(), self.blank());
        self.emit(
            Instruction::Call { site, procedure: callee, arguments, into, is_tail, next },
            next,
        );
        self.body.effects += 1;
        let call = CallHole { callee, caller, path, args, into, may_handle_error: !is_tail };
        *expr = self.program.add_hole(Hole::Call(Box::new(call)));
    }
}
