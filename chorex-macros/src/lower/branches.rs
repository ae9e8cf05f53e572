//! `if`, `match`, `&&` and `||`.

use chorex_core::Site;
use chorex_core::template::{Formula, Instruction, InstructionId};
use syn::visit_mut::VisitMut;
use syn::{BinOp, Expr, ExprBinary, ExprIf, ExprLet, ExprMatch, Pat, UnOp};

use super::opaque::Barrier;
use super::program::SiteKind;
use super::values::Shape;
use super::{Lowerer, Position};
use crate::tokens::patterns::{has_alternatives, split_guard};
use crate::tokens::{Extent, attributes, text};

/// Whether the check's first try decides a condition with this formula. One that is about neither
/// a family nor a counted loop is at first checked both ways, like any other.
fn is_decided_at_once(formula: &Formula) -> bool {
    formula.is_basic() && formula.is_structural()
}

impl Lowerer<'_> {
    pub(super) fn conditional(&mut self, branch: &mut ExprIf, position: Position) {
        let (then, otherwise, end) = (self.blank(), self.blank(), self.blank());
        self.scoped(|this| {
            this.condition(&mut branch.cond, then, otherwise);
            this.block(&mut branch.then_branch, position);
        });
        self.emit(Instruction::Goto(end), otherwise);
        if let Some((_, other)) = &mut branch.else_branch {
            self.expr(other, position);
        }
        self.emit(Instruction::Goto(end), end);
    }

    /// Evaluates `test` and goes to `then` or `otherwise`.
    ///
    /// Afterwards the cursor is on the way to the first of the two, once any variables are bound.
    pub(super) fn condition(
        &mut self,
        test: &mut Expr,
        then: InstructionId,
        otherwise: InstructionId,
    ) {
        let splits = self.is_worth_splitting(test);
        match test {
            Expr::Paren(inner) if splits => self.condition(&mut inner.expr, then, otherwise),
            Expr::Group(inner) if splits => self.condition(&mut inner.expr, then, otherwise),
            Expr::Unary(not) if splits => {
                self.condition(&mut not.expr, otherwise, then);
                self.body.cursor = then;
            }
            Expr::Binary(both) if splits => {
                self.first_operand(both, then, otherwise);
                self.condition(&mut both.right, then, otherwise);
            }
            Expr::Let(binding) => self.let_condition(binding, then, otherwise),
            _ => {
                let (site, test) = self.test(test);
                self.emit(Instruction::Branch { site, test, then, otherwise }, then);
            }
        }
    }

    /// Lowers a condition as a whole, and gives its site and its value.
    pub(super) fn test(&mut self, test: &mut Expr) -> (Site, Formula) {
        let site = self.site(Extent::of(test), text::brief(test), SiteKind::Test);
        let formula = self.lower_value(test).formula();
        self.note_truth(&formula);
        if !is_decided_at_once(&formula) {
            return (site, formula.extended());
        }
        self.hold_to(test, &formula);
        (site, formula)
    }

    /// Lowers the left side of `&&` or `||`, and leaves the cursor where the right side is needed.
    fn first_operand(
        &mut self,
        both: &mut ExprBinary,
        then: InstructionId,
        otherwise: InstructionId,
    ) {
        let second = self.blank();
        if matches!(both.op, BinOp::And(_)) {
            self.condition(&mut both.left, second, otherwise);
        } else {
            self.condition(&mut both.left, then, second);
            self.body.cursor = second;
        }
    }

    fn let_condition(
        &mut self,
        binding: &mut ExprLet,
        then: InstructionId,
        otherwise: InstructionId,
    ) {
        if self.is_next(&binding.expr) {
            return self.next_test(&mut binding.pat, &mut binding.expr, [then, otherwise], |_| {});
        } else if self.is_offer(&binding.expr) {
            let payload = self.offer_test(&mut binding.pat, &mut binding.expr, [then, otherwise]);
            self.body.cursor = then;
            return self.bind_payload(&mut binding.pat, payload);
        }
        let site = self.pattern_site(&binding.pat, &text::brief(&binding.expr));
        let shape = self.lower_value(&mut binding.expr);
        self.match_against(&binding.expr, &binding.pat);
        let test = self.pattern_test(&shape, &binding.pat).extended();
        self.emit(Instruction::Branch { site, test, then, otherwise }, then);
        self.bind_matched(&mut binding.pat, &shape);
    }

    /// Whether `test` is built with `&&` or `||` from parts that the check must tell apart.
    fn is_worth_splitting(&mut self, test: &mut Expr) -> bool {
        if !attributes::of(test).is_empty() {
            return false;
        }
        match test {
            Expr::Paren(inner) => self.is_worth_splitting(&mut inner.expr),
            Expr::Group(inner) => self.is_worth_splitting(&mut inner.expr),
            Expr::Unary(not) if matches!(not.op, UnOp::Not(_)) => {
                self.is_worth_splitting(&mut not.expr)
            }
            Expr::Binary(both) if matches!(both.op, BinOp::And(_) | BinOp::Or(_)) => {
                let mut stands_alone = |part: &mut Expr| {
                    matches!(part, Expr::Let(_))
                        || self.is_worth_splitting(part)
                        || is_decided_at_once(&self.formula(part))
                };
                stands_alone(&mut both.left)
                    || stands_alone(&mut both.right)
                    || self.communicates(|scan| scan.visit_expr_mut(&mut both.right))
            }
            _ => false,
        }
    }

    /// `&&` or `||` for its value.
    pub(super) fn short_circuit(&mut self, both: &mut ExprBinary) {
        self.unless_local(|this| {
            let end = this.blank();
            this.first_operand(both, end, end);
            this.visit_expr_mut(&mut both.right);
            this.emit(Instruction::Goto(end), end);
        });
    }

    pub(super) fn pattern_site(&mut self, pattern: &Pat, value: &str) -> Site {
        let text = format!("let {} = {value}", text::brief(pattern));
        self.site(Extent::of(pattern), text, SiteKind::Pattern)
    }

    pub(super) fn matching(&mut self, expr: &mut Expr, position: Position) {
        let Expr::Match(matching) = expr else { return };
        if self.is_next(&matching.expr) {
            return self.match_next(expr, position);
        } else if self.is_offer(&matching.expr) {
            return self.offer(expr, position);
        }
        let value = text::brief(&matching.expr);
        let mut shape = self.lower_value(&mut matching.expr);
        matching.arms.iter().for_each(|arm| self.match_against(&matching.expr, &arm.pat));
        if matching.arms.iter().any(|arm| attributes::conditional(&arm.attrs).is_some()) {
            shape = Shape::unknown();
        }
        let formula = shape.formula();
        if self.branching(|this| this.arms(matching, &value, &shape, position))
            && is_decided_at_once(&formula)
        {
            self.hold_to(&mut matching.expr, &formula);
        }
    }

    /// A chain of tests. rustc sees to it that no value falls off its end.
    fn arms(&mut self, matching: &mut ExprMatch, value: &str, shape: &Shape, position: Position) {
        let end = self.blank();
        for arm in &mut matching.arms {
            let (then, otherwise) = (self.blank(), self.blank());
            let may_be_removed = attributes::conditional(&arm.attrs).is_some();
            let (pattern, guard) = split_guard(&mut arm.pat);
            let (site, is_guarded) = (self.pattern_site(pattern, value), guard.is_some());
            let test = match pattern {
                Pat::Wild(_) if arm.attrs.is_empty() => Formula::truth(true),
                _ if may_be_removed => Formula::unknown(),
                _ if is_decided_at_once(&shape.formula()) => self.pattern_test(shape, pattern),
                _ => self.pattern_test(shape, pattern).extended(),
            };
            self.emit(Instruction::Branch { site, test, then, otherwise }, then);
            self.scoped(|this| {
                this.under(arm.attrs.clone(), |this| {
                    this.bind_matched(pattern, shape);
                    if let Some(guard) = guard {
                        this.guard(guard, has_alternatives(pattern), otherwise);
                    }
                    this.expr(&mut arm.body, position);
                });
                // The check passes over an arm under `#[cfg]`, but its guard may still fail.
                if is_guarded && may_be_removed {
                    let (then, test) = (this.blank(), Formula::unknown());
                    this.emit(Instruction::Branch { site, test, then, otherwise }, then);
                }
            });
            self.emit(Instruction::Goto(end), otherwise);
        }
        self.emit(Instruction::Fail, end);
    }

    /// Leaves the cursor where the guard has held.
    pub(super) fn guard(&mut self, guard: &mut Expr, may_repeat: bool, otherwise: InstructionId) {
        let then = self.blank();
        if may_repeat {
            let (site, test) = self.shared_guard(guard);
            self.emit(Instruction::Branch { site, test, then, otherwise }, then);
        } else {
            self.condition(guard, then, otherwise);
        }
    }

    /// A guard that serves several patterns, and so must be plain code.
    pub(super) fn shared_guard(&mut self, guard: &mut Expr) -> (Site, Formula) {
        let site = self.site(Extent::of(guard), text::brief(guard), SiteKind::Test);
        self.behind(Barrier::SharedGuard, |this| this.visit_expr_mut(guard));
        (site, Formula::unknown())
    }
}
