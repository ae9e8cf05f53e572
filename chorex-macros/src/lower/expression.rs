//! The walk over expressions. Each kind is modelled, opaque or refused.

use chorex_core::template::{Formula, Instruction, Part, VariableId};
use quote::{quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{BinOp, Expr, ExprReturn, FieldValue, Item, PatIdent, Type};

use super::opaque::Barrier;
use super::program::{Hole, SiteKind};
use super::{Lowerer, Position};
use crate::parse::arithmetic;
use crate::tokens::expressions::{call, take};
use crate::tokens::{Extent, attributes};

/// Whether the value of `expr` is that of an expression inside it, which is told where it goes.
fn passes_value_on(expr: &Expr) -> bool {
    use Expr::*;
    matches!(expr, If(_) | Match(_) | Block(_) | Unsafe(_) | Paren(_) | Group(_) | Loop(_))
}

impl Lowerer<'_> {
    pub(super) fn expr(&mut self, expr: &mut Expr, position: Position) {
        self.body.position = position;
        self.visit_expr_mut(expr);
    }

    /// The variable for what the procedure around the cursor returns.
    pub(super) fn result(&self) -> Option<VariableId> {
        Some(self.program.template.procedures[self.body.procedure?].result)
    }

    fn expr_into(&mut self, expr: &mut Expr, position: Position) {
        self.name_member(expr);
        let Some(into) = position.into.filter(|_| !passes_value_on(expr) && !self.is_race(expr))
        else {
            return self.modelled(expr, position);
        };
        let (extent, effects) = (Extent::of(expr), self.body.effects);
        let before = self.formula(expr);
        self.modelled(expr, position);
        let value = if self.body.effects > effects { self.formula(expr) } else { before };
        self.assign(into.into(), value, extent);
    }

    fn modelled(&mut self, expr: &mut Expr, position: Position) {
        if self.refuse_as_future(expr) {
            return;
        }
        match expr {
            // Control flow.
            Expr::If(branch) => _ = self.branching(|this| this.conditional(branch, position)),
            Expr::Match(_) => self.matching(expr, position),
            Expr::Binary(binary) if matches!(binary.op, BinOp::And(_) | BinOp::Or(_)) => {
                self.short_circuit(binary)
            }
            Expr::Loop(_) => self.plain_loop(expr, position),
            Expr::While(repeat) => _ = self.unless_local(|this| this.while_loop(repeat)),
            Expr::ForLoop(_) => self.for_loop(expr),
            Expr::Break(jump) => self.break_to(jump),
            Expr::Continue(jump) => self.continue_to(jump),
            Expr::Return(jump) => self.early_return(jump),
            Expr::Block(block) => self.block_expr(block, position),
            Expr::Unsafe(block) => {
                self.has_unsafe = true;
                self.block(&mut block.block, position)
            }
            Expr::Paren(inner) => self.expr(&mut inner.expr, position),
            Expr::Group(inner) => self.expr(&mut inner.expr, position),
            Expr::Try(question) => self.question_mark(question),
            // Communications and calls of procedures, or else plain operands.
            Expr::MethodCall(_) => self.method_call(expr),
            Expr::Await(_) => match self.timed(expr) {
                Some((_, method)) => self.timeout(expr, method),
                None => self.awaited(expr, position.is_tail),
            },
            Expr::Path(_) => self.path(expr),
            // Operands that do not run from left to right.
            Expr::Assign(assignment) => self.assignment(assignment),
            Expr::Binary(binary) if arithmetic::is_assignment(binary.op) => {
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
            Expr::Binary(binary) => {
                let assumption = self.assumption_of(binary);
                visit_mut::visit_expr_mut(self, expr);
                if let Some(assumption) = assumption {
                    let value = Box::new(take(expr));
                    *expr = self.program.add_hole(Hole::Shift { value, assumption });
                }
            }
            Expr::Array(_)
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
            | Expr::Unary(_) => {
                self.note_borrow(expr);
                visit_mut::visit_expr_mut(self, expr)
            }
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
            Expr::Macro(call) => match self.race_in(&call.mac) {
                Some(select) => self.select(expr, select, position),
                None => self.macro_expr(expr),
            },
            // `try` blocks, `yield`, and syntax that is newer than this macro.
            _ => self.refuse(
                expr,
                "the check does not know this kind of expression\nhelp: move it into a function \
                 outside the process",
            ),
        }
    }

    pub(super) fn note_borrow(&mut self, expr: &Expr) {
        match expr {
            Expr::Reference(borrow) if borrow.mutability.is_some() => {
                self.borrow_uniquely(&borrow.expr)
            }
            Expr::RawAddr(pointer) => self.borrow_uniquely(&pointer.expr),
            _ => {}
        }
    }

    fn early_return(&mut self, jump: &mut ExprReturn) {
        let result = self.result();
        if let Some(value) = &mut jump.expr {
            self.expr(value, Position { is_tail: true, into: result });
        }
        let site = self.site(jump.return_token.span.into(), String::new(), SiteKind::End);
        self.body.effects += 1;
        self.leave(Instruction::Return { site, result });
        let value = jump.expr.take().map_or_else(
            || Expr::Verbatim(quote_spanned!(jump.return_token.span=> ())),
            |value| *value,
        );
        jump.expr = Some(Box::new(call(quote!(__chorex::finish), [value])));
    }

    /// Makes generated code fail the run unless `expr` has the value of a basic `formula`.
    pub(super) fn hold_to(&mut self, expr: &mut Expr, formula: &Formula) {
        if matches!(expr, Expr::Lit(_)) {
            return;
        }
        formula.for_each_part(&mut |part| {
            if let Part::Counter(depth) = *part {
                self.body.counters[depth] = true;
            }
        });
        let (value, expected) = (Box::new(take(expr)), Some(formula.clone()));
        *expr = self.program.add_hole(Hole::Decided { value, expected });
    }
}

impl VisitMut for Lowerer<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let position = std::mem::take(&mut self.body.position);
        match self.barrier {
            Some(barrier) => self.barred_expr(expr, barrier),
            None => {
                self.under(attributes::of(expr).to_vec(), |this| this.expr_into(expr, position))
            }
        }
    }

    fn visit_field_value_mut(&mut self, field: &mut FieldValue) {
        self.under(field.attrs.clone(), |this| this.visit_expr_mut(&mut field.expr));
        if field.colon_token.is_none() && !matches!(field.expr, Expr::Path(_)) {
            field.colon_token = Some(Default::default());
        }
    }

    /// Only a `let` behind a barrier gets here.
    fn visit_local_mut(&mut self, local: &mut syn::Local) {
        local.init.iter().for_each(|init| self.match_against(&init.expr, &local.pat));
        visit_mut::visit_local_mut(self, local);
    }

    fn visit_pat_ident_mut(&mut self, pattern: &mut PatIdent) {
        self.bind_unknown(pattern);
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
