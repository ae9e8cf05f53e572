//! Finds out whether some code communicates, before it is lowered.

use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Macro};

use super::Lowerer;
use super::calls::{Method, receiver_root};
use super::macros::visible_code;
use super::procedures::awaited_name;
use super::scope::Binding;
use crate::tokens::expressions::plain_ident;
use crate::tokens::name_of;

pub struct Scan<'a, 'b> {
    lowerer: &'a Lowerer<'b>,
    /// The variables that the scanned code has declared so far, which may hide a process.
    variables: Vec<String>,
    pub communicates: bool,
    /// The functions that it calls as `name(..).await`.
    pub awaited: Vec<String>,
}

impl<'b> Lowerer<'b> {
    pub(super) fn scan(&self, visit: impl FnOnce(&mut Scan<'_, 'b>)) -> Scan<'_, 'b> {
        let (variables, awaited) = (Vec::new(), Vec::new());
        let mut scan = Scan { lowerer: self, variables, communicates: false, awaited };
        visit(&mut scan);
        scan
    }

    pub(super) fn communicates(&self, visit: impl FnOnce(&mut Scan<'_, 'b>)) -> bool {
        self.scan(visit).communicates
    }
}

impl Scan<'_, '_> {
    fn scoped(&mut self, visit: impl FnOnce(&mut Self)) {
        let outer = self.variables.len();
        visit(self);
        self.variables.truncate(outer);
    }

    fn is_hidden(&self, name: &syn::Ident) -> bool {
        self.variables.contains(&name_of(name))
    }
}

impl VisitMut for Scan<'_, '_> {
    fn visit_macro_mut(&mut self, call: &mut Macro) {
        visible_code(call).for_each(|mut arg| self.visit_expr_mut(&mut arg));
    }

    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        if self.communicates {
            return;
        }
        if self.lowerer.part_call(expr).is_some() {
            return self.communicates = true;
        } else if let Expr::MethodCall(call) = expr {
            self.communicates = Method::of(call).is_some()
                && self.lowerer.addressee(call).is_some()
                && !plain_ident(receiver_root(call)).is_some_and(|name| self.is_hidden(name));
        } else if let Some(name) = awaited_name(expr).filter(|name| !self.is_hidden(name)) {
            self.communicates = matches!(self.lowerer.scope.get(name), Some(Binding::Procedure(_)));
            self.awaited.push(name_of(name));
        }
        match expr {
            Expr::Let(binding) => {
                self.visit_expr_mut(&mut binding.expr);
                self.visit_pat_mut(&mut binding.pat);
            }
            Expr::If(branch) => {
                self.scoped(|this| {
                    this.visit_expr_mut(&mut branch.cond);
                    this.visit_block_mut(&mut branch.then_branch);
                });
                branch.else_branch.iter_mut().for_each(|(_, other)| self.visit_expr_mut(other));
            }
            Expr::ForLoop(repeat) => self.scoped(|this| {
                this.visit_expr_mut(&mut repeat.expr);
                this.visit_pat_mut(&mut repeat.pat);
                this.visit_block_mut(&mut repeat.body);
            }),
            Expr::Closure(_) | Expr::While(_) => {
                self.scoped(|this| visit_mut::visit_expr_mut(this, expr))
            }
            _ => visit_mut::visit_expr_mut(self, expr),
        }
    }

    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        local.init.iter_mut().for_each(|init| self.visit_local_init_mut(init));
        self.visit_pat_mut(&mut local.pat);
    }

    fn visit_pat_ident_mut(&mut self, pattern: &mut syn::PatIdent) {
        self.variables.push(name_of(&pattern.ident));
        visit_mut::visit_pat_ident_mut(self, pattern);
    }

    fn visit_block_mut(&mut self, block: &mut syn::Block) {
        self.scoped(|this| visit_mut::visit_block_mut(this, block));
    }

    fn visit_arm_mut(&mut self, arm: &mut syn::Arm) {
        self.scoped(|this| visit_mut::visit_arm_mut(this, arm));
    }

    fn visit_item_mut(&mut self, item: &mut syn::Item) {
        self.scoped(|this| visit_mut::visit_item_mut(this, item));
    }
}
