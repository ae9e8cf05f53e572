//! Code that the check does not look into: closures, `async` blocks, constants, items, and code
//! under `#[cfg]`. None of it may communicate.

use syn::{Attribute, Expr, Stmt, parse_quote, visit_mut};

use super::Lowerer;
use crate::parse::arithmetic;
use crate::tokens::attributes;
use crate::tokens::expressions::take;

/// Why code cannot communicate.
#[derive(Clone, Copy)]
pub enum Barrier {
    Closure,
    AsyncBlock,
    Constant,
    Item,
    SharedGuard,
}

impl Barrier {
    fn refusal(self) -> &'static str {
        match self {
            Self::Closure => {
                "a closure cannot communicate: the check cannot tell when, or how often, it \
                 runs\nhelp: use a `for` loop or a `match`, or communicate first and let the \
                 closure use the value"
            }
            Self::AsyncBlock => {
                "an `async` block cannot communicate: the check cannot tell when, or whether, it \
                 runs\nhelp: put this code in an `async fn` inside the process, and call it as \
                 `name(..).await`"
            }
            Self::Constant => "a type or a constant cannot communicate",
            Self::Item => {
                "only a process, or an `async fn` inside it, can communicate\nhelp: put this code \
                 in an `async fn` inside the process, and call it as `name(..).await`"
            }
            Self::SharedGuard => {
                "a guard that serves several patterns cannot communicate: it may run once for \
                 each\nhelp: give each pattern an arm of its own, or communicate inside the arm"
            }
        }
    }
}

/// Has rustc confirm that `expr` never comes back, as the check assumes.
pub fn demand_divergence(expr: &mut Expr) {
    let mut binding: Stmt = parse_quote! {
        #[allow(clippy::diverging_sub_expression)]
        let _: __chorex::Never = ();
    };
    if let Stmt::Local(syn::Local { init: Some(init), .. }) = &mut binding {
        *init.expr = take(expr);
    }
    let block = syn::Block { brace_token: Default::default(), stmts: vec![binding] };
    *expr = Expr::Block(syn::ExprBlock { attrs: Vec::new(), label: None, block });
}

impl Lowerer<'_> {
    pub(super) fn behind(&mut self, barrier: Barrier, lower: impl FnOnce(&mut Self)) {
        let outer = self.barrier.replace(self.barrier.unwrap_or(barrier));
        self.scoped(lower);
        self.barrier = outer;
    }

    pub(super) fn barred_expr(&mut self, expr: &mut Expr, barrier: Barrier) {
        if self.expand_family_fact(expr) {
            return;
        }
        self.note_borrow(expr);
        match &*expr {
            Expr::Assign(assignment) => self.forget_place(&assignment.left),
            Expr::Binary(both) if arithmetic::is_assignment(both.op) => {
                self.forget_place(&both.left)
            }
            Expr::MethodCall(call) => self.method_effect(call),
            Expr::Let(binding) => self.match_against(&binding.expr, &binding.pat),
            Expr::Match(matching) => {
                matching.arms.iter().for_each(|arm| self.match_against(&matching.expr, &arm.pat))
            }
            Expr::Unsafe(_) => self.has_unsafe = true,
            _ => {}
        }
        match expr {
            _ if self.part_call(expr).is_some() => self.refuse(expr, barrier.refusal()),
            Expr::MethodCall(call) if self.addressee(call).is_some() => {
                self.refuse(expr, barrier.refusal())
            }
            Expr::Path(_) => self.path(expr),
            Expr::Field(field) if matches!(*field.base, Expr::Infer(_)) => {
                self.refuse(expr, "`_` has no fields")
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    /// Lowers code that has `attrs`, one of which may remove it.
    pub(super) fn under(&mut self, attrs: Vec<Attribute>, lower: impl FnOnce(&mut Self)) {
        let Some(attr) = attributes::conditional(&attrs) else { return lower(self) };
        let first_write = self.body.writes.len();
        if self.unless_local(lower) {
            self.errors.on(
                attr,
                "the check cannot tell whether `#[cfg]` keeps this code, which communicates or \
                 jumps\nhelp: use `if cfg!(..)`, so that both ways are checked",
            );
        }
        let maybe_written = self.body.writes.split_off(first_write);
        maybe_written.into_iter().for_each(|variable| self.forget(variable));
    }
}
