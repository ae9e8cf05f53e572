//! The walk over expressions. Each kind is modelled, opaque or refused.

use chorex_core::template::{Formula, Instruction};
use quote::{quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, ExprReturn, FieldValue, Item, PatIdent, Type};

use super::Lowerer;
use super::opaque::Barrier;
use super::program::{Hole, SiteKind};
use crate::tokens::attributes;
use crate::tokens::expressions::{call, is_compound_assignment, take};

impl Lowerer<'_> {
    pub(super) fn expr(&mut self, expr: &mut Expr, is_tail: bool) {
        self.body.is_tail = is_tail;
        self.visit_expr_mut(expr);
    }

    fn modelled(&mut self, expr: &mut Expr, is_tail: bool) {
        match expr {
            // Control flow.
            Expr::If(branch) => _ = self.branching(|this| this.conditional(branch, is_tail)),
            Expr::Match(_) => self.matching(expr, is_tail),
            Expr::Binary(binary) if matches!(binary.op, BinOp::And(_) | BinOp::Or(_)) => {
                self.short_circuit(expr)
            }
            Expr::Loop(_) => self.plain_loop(expr),
            Expr::While(repeat) => _ = self.unless_local(|this| this.while_loop(repeat)),
            Expr::ForLoop(_) => self.for_loop(expr),
            Expr::Break(jump) => self.break_to(jump),
            Expr::Continue(jump) => self.continue_to(jump),
            Expr::Return(jump) => self.early_return(jump),
            Expr::Block(block) => self.block_expr(block, is_tail),
            Expr::Unsafe(block) => self.block(&mut block.block, is_tail),
            Expr::Paren(inner) => self.expr(&mut inner.expr, is_tail),
            Expr::Group(inner) => self.expr(&mut inner.expr, is_tail),
            Expr::Try(question) => self.question_mark(question),
            // Communications and calls of procedures, or else plain operands.
            Expr::MethodCall(_) => self.method_call(expr),
            Expr::Await(_) => self.awaited(expr, is_tail),
            Expr::Path(_) => self.path(expr),
            // Operands that do not run from left to right.
            Expr::Assign(assign) => {
                self.visit_expr_mut(&mut assign.right);
                self.visit_expr_mut(&mut assign.left);
            }
            Expr::Binary(binary) if is_compound_assignment(binary.op) => {
                self.compound_assignment(binary)
            }
            Expr::Let(binding) => {
                self.visit_expr_mut(&mut binding.expr);
                self.visit_pat_mut(&mut binding.pat);
            }
            Expr::Repeat(repeat) => {
                self.visit_expr_mut(&mut repeat.expr);
                self.behind(Barrier::Constant, |this| this.visit_expr_mut(&mut repeat.len));
            }
            // Operands that run once each, from left to right.
            Expr::Array(_)
            | Expr::Binary(_)
            | Expr::Call(_)
            | Expr::Cast(_)
            | Expr::Index(_)
            | Expr::Infer(_)
            | Expr::Lit(_)
            | Expr::Range(_)
            | Expr::RawAddr(_)
            | Expr::Reference(_)
            | Expr::Struct(_)
            | Expr::Tuple(_)
            | Expr::Unary(_) => visit_mut::visit_expr_mut(self, expr),
            Expr::Field(field) if !matches!(*field.base, Expr::Infer(_)) => {
                self.visit_expr_mut(&mut field.base)
            }
            // Opaque: no communication inside, and no jump out.
            Expr::Closure(_) => {
                self.behind(Barrier::Closure, |this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::Async(_) => {
                self.behind(Barrier::AsyncBlock, |this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::Const(_) => {
                self.behind(Barrier::Constant, |this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::Macro(_) => self.macro_expr(expr),
            // `try` blocks, `yield`, and syntax that is newer than this macro.
            _ => self.refuse(
                expr,
                "the check does not know this kind of expression\nhelp: move it into a function \
                 outside the process",
            ),
        }
    }

    fn early_return(&mut self, jump: &mut ExprReturn) {
        if let Some(value) = &mut jump.expr {
            self.expr(value, true);
        }
        let site = self.site(jump.return_token.span.into(), String::new(), SiteKind::End);
        self.body.effects += 1;
        self.leave(Instruction::Return(site));
        let value = jump.expr.take().map_or_else(
            || Expr::Verbatim(quote_spanned!(jump.return_token.span=> ())),
            |value| *value,
        );
        jump.expr = Some(Box::new(call(quote!(__chorex::finish), [value])));
    }

    /// Makes generated code fail the run unless `expr` has the value that the check used.
    pub(super) fn hold_to(&mut self, expr: &mut Expr, known: &Formula) {
        if !matches!(expr, Expr::Lit(_)) {
            known.mark_counters(&mut self.body.counters);
            let (value, expected) = (Box::new(take(expr)), Some(known.clone()));
            *expr = self.program.add_hole(Hole::Decided { value, expected });
        }
    }
}

impl VisitMut for Lowerer<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let is_tail = std::mem::take(&mut self.body.is_tail);
        match self.barrier {
            Some(barrier) => self.barred_expr(expr, barrier),
            None => self.under(attributes::of(expr).to_vec(), |this| this.modelled(expr, is_tail)),
        }
    }

    fn visit_field_value_mut(&mut self, field: &mut FieldValue) {
        self.under(field.attrs.clone(), |this| this.visit_expr_mut(&mut field.expr));
        if field.colon_token.is_none() && !matches!(field.expr, Expr::Path(_)) {
            field.colon_token = Some(Default::default());
        }
    }

    fn visit_pat_ident_mut(&mut self, pattern: &mut PatIdent) {
        self.bind_variable(&pattern.ident);
        visit_mut::visit_pat_ident_mut(self, pattern);
    }

    fn visit_type_mut(&mut self, ty: &mut Type) {
        self.behind(Barrier::Constant, |this| visit_mut::visit_type_mut(this, ty));
    }

    fn visit_generic_argument_mut(&mut self, argument: &mut syn::GenericArgument) {
        self.behind(Barrier::Constant, |this| {
            visit_mut::visit_generic_argument_mut(this, argument)
        });
    }

    fn visit_macro_mut(&mut self, call: &mut syn::Macro) {
        self.macro_arguments(call);
    }

    fn visit_item_mut(&mut self, item: &mut Item) {
        self.behind(Barrier::Item, |this| visit_mut::visit_item_mut(this, item));
    }

    fn visit_attribute_mut(&mut self, _: &mut syn::Attribute) {}
}
