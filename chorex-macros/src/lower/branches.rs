//! `if`, `match`, `&&` and `||`.

use chorex_core::Site;
use chorex_core::template::{Formula, Instruction, InstructionId, Operator};
use quote::quote;
use syn::visit_mut::VisitMut;
use syn::{
    BinOp, Expr, ExprBinary, ExprIf, ExprLit, ExprMatch, ExprTry, Lit, Pat, RangeLimits, UnOp,
};

use super::Lowerer;
use super::opaque::Barrier;
use super::program::SiteKind;
use crate::parse::arithmetic;
use crate::tokens::expressions::{bare, call, take};
use crate::tokens::patterns::{has_alternatives, split_guard};
use crate::tokens::{Extent, attributes, text};

impl Lowerer<'_> {
    pub(super) fn conditional(&mut self, branch: &mut ExprIf, is_tail: bool) {
        let (then, otherwise, end) = (self.blank(), self.blank(), self.blank());
        self.scoped(|this| {
            this.condition(&mut branch.cond, then, otherwise);
            this.block(&mut branch.then_branch, is_tail);
        });
        self.emit(Instruction::Goto(end), otherwise);
        if let Some((_, other)) = &mut branch.else_branch {
            self.expr(other, is_tail);
        }
        self.emit(Instruction::Goto(end), end);
    }

    /// Evaluates `test` and goes to `then` or `otherwise`. Leaves the cursor at `then`.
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
            Expr::Unary(not) if splits => self.condition(&mut not.expr, otherwise, then),
            Expr::Binary(both) if splits => {
                let second = self.blank();
                match both.op {
                    BinOp::And(_) => self.condition(&mut both.left, second, otherwise),
                    _ => self.condition(&mut both.left, then, second),
                }
                self.body.cursor = second;
                self.condition(&mut both.right, then, otherwise);
            }
            _ => {
                let site = match &*test {
                    Expr::Let(binding) => {
                        self.pattern_site(&binding.pat, &text::brief(&binding.expr))
                    }
                    _ => self.site(Extent::of(test), text::brief(test), SiteKind::Test),
                };
                let known = self.known(test).filter(Formula::is_structural);
                self.visit_expr_mut(test);
                if let Some(known) = &known {
                    self.hold_to(test, known);
                }
                self.emit(Instruction::Branch { site, test: known, then, otherwise }, then);
            }
        }
        self.body.cursor = then;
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
                let is_decided =
                    |part: &Expr| self.known(part).is_some_and(|known| known.is_structural());
                is_decided(&both.left)
                    || is_decided(&both.right)
                    || self.communicates(|scan| scan.visit_expr_mut(&mut both.right))
                    || self.is_worth_splitting(&mut both.left)
                    || self.is_worth_splitting(&mut both.right)
            }
            _ => false,
        }
    }

    /// `&&` or `||` for its value.
    pub(super) fn short_circuit(&mut self, expr: &mut Expr) {
        let Expr::Binary(both) = expr else { return };
        let (second, end) = (self.blank(), self.blank());
        self.unless_local(|this| {
            match both.op {
                BinOp::And(_) => this.condition(&mut both.left, second, end),
                _ => this.condition(&mut both.left, end, second),
            }
            this.body.cursor = second;
            this.visit_expr_mut(&mut both.right);
            this.emit(Instruction::Goto(end), end);
        });
    }

    pub(super) fn compound_assignment(&mut self, assignment: &mut ExprBinary) {
        let right = self.has_effect(|this| this.visit_expr_mut(&mut assignment.right));
        let left = self.has_effect(|this| this.visit_expr_mut(&mut assignment.left));
        if left && right {
            self.errors.on(
                &assignment.op,
                "both sides of this assignment communicate or jump, and which runs first depends \
                 on their types\nhelp: bind one side with `let` first",
            );
        }
    }

    /// `?` fails the run, which the check need not see, unless it is sure to.
    pub(super) fn question_mark(&mut self, question: &mut ExprTry) {
        self.visit_expr_mut(&mut question.expr);
        if let Expr::Call(wrap) = bare(&question.expr)
            && let Expr::Path(path) = &*wrap.func
            && path.path.segments.last().is_some_and(|last| last.ident == "Err")
        {
            *question.expr = call(quote!(__chorex::surely_err), [take(&mut question.expr)]);
            self.leave(Instruction::Fail);
        }
    }

    pub(super) fn pattern_site(&mut self, pattern: &Pat, value: &str) -> Site {
        let text = format!("let {} = {value}", text::brief(pattern));
        self.site(Extent::of(pattern), text, SiteKind::Pattern)
    }

    pub(super) fn matching(&mut self, expr: &mut Expr, is_tail: bool) {
        let Expr::Match(matching) = expr else { return };
        if self.is_offer(&matching.expr) {
            return self.offer(expr, is_tail);
        }
        let value = text::brief(&matching.expr);
        let has_fixed_arms =
            matching.arms.iter().all(|arm| attributes::conditional(&arm.attrs).is_none());
        let known =
            self.known(&matching.expr).filter(|known| known.is_structural() && has_fixed_arms);
        self.visit_expr_mut(&mut matching.expr);
        if self.branching(|this| this.arms(matching, &value, known.as_ref(), is_tail))
            && let Some(known) = &known
        {
            self.hold_to(&mut matching.expr, known);
        }
    }

    /// A chain of tests. rustc sees to it that no value falls off its end.
    fn arms(
        &mut self,
        matching: &mut ExprMatch,
        value: &str,
        known: Option<&Formula>,
        is_tail: bool,
    ) {
        let end = self.blank();
        for arm in &mut matching.arms {
            let (matched, next) = (self.blank(), self.blank());
            let (pattern, guard) = split_guard(&mut arm.pat);
            let (site, is_guarded) = (self.pattern_site(pattern, value), guard.is_some());
            let known = match (&*pattern, known) {
                (Pat::Wild(_), _) if arm.attrs.is_empty() => Some(Formula::Constant(1)),
                (_, known) => known.and_then(|value| matches_known(value, pattern)),
            };
            self.emit(
                Instruction::Branch { site, test: known, then: matched, otherwise: next },
                matched,
            );
            self.scoped(|this| {
                this.under(arm.attrs.clone(), |this| {
                    this.visit_pat_mut(pattern);
                    if let Some(guard) = guard {
                        this.guard(guard, has_alternatives(pattern), next);
                    }
                    this.expr(&mut arm.body, is_tail);
                });
                // An arm under `#[cfg]` is left out of the graph, but its guard may still fail.
                if is_guarded && this.body.cursor == matched {
                    let body = this.blank();
                    this.emit(
                        Instruction::Branch { site, test: None, then: body, otherwise: next },
                        body,
                    );
                }
            });
            self.emit(Instruction::Goto(end), next);
        }
        self.emit(Instruction::Fail, end);
    }

    /// Leaves the cursor where the guard has held.
    pub(super) fn guard(&mut self, guard: &mut Expr, may_repeat: bool, otherwise: InstructionId) {
        let then = self.blank();
        if may_repeat {
            let site = self.shared_guard(guard);
            self.emit(Instruction::Branch { site, test: None, then, otherwise }, then);
        } else {
            self.condition(guard, then, otherwise);
        }
    }

    /// A guard that serves several patterns, and so must be plain code.
    pub(super) fn shared_guard(&mut self, guard: &mut Expr) -> Site {
        let site = self.site(Extent::of(guard), text::brief(guard), SiteKind::Test);
        self.behind(Barrier::SharedGuard, |this| this.visit_expr_mut(guard));
        site
    }
}

/// Whether `value` matches `pattern`, if that is made of literals.
fn matches_known(value: &Formula, pattern: &Pat) -> Option<Formula> {
    let compare = |operator, bound: &Expr| {
        value.clone().combine(operator, arithmetic::read(bound, &|_| None)?)
    };
    match pattern {
        Pat::Wild(_) => Some(Formula::Constant(1)),
        Pat::Paren(inner) => matches_known(value, &inner.pat),
        Pat::Lit(ExprLit { lit: Lit::Bool(truth), .. }) => {
            let truth = Formula::Constant(truth.value.into());
            value.clone().combine(Operator::Equal, truth)
        }
        Pat::Lit(literal) => compare(Operator::Equal, &Expr::Lit(literal.clone())),
        Pat::Or(cases) => cases.cases.iter().try_fold(Formula::Constant(0), |earlier, case| {
            earlier.combine(Operator::Or, matches_known(value, case)?)
        }),
        Pat::Range(range) => {
            let below = match range.limits {
                RangeLimits::HalfOpen(_) => Operator::Less,
                RangeLimits::Closed(_) => Operator::LessOrEqual,
            };
            let within = |operator, bound: &Option<Box<Expr>>| match bound {
                Some(bound) => compare(operator, bound),
                None => Some(Formula::Constant(1)),
            };
            let above = within(Operator::GreaterOrEqual, &range.start)?;
            above.combine(Operator::And, within(below, &range.end)?)
        }
        _ => None,
    }
}
