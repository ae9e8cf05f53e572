//! Loops, labelled blocks, `break` and `continue`.
//!
//! In a loop that communicates, the body is wrapped in a labelled block and the loop's label is
//! replaced by a hygienic one. A jump that a macro hides then does not compile.

use proc_macro2::Span;
use syn::visit_mut::VisitMut;
use syn::{
    Block, Expr, ExprBlock, ExprBreak, ExprContinue, ExprForLoop, ExprLit, ExprWhile, Label,
    Lifetime, Lit, LitBool, RangeLimits, Stmt, parse_quote,
};

use super::scope::{Binding, immutable_variable};
use super::{Lowerer, bare, bare_mut, hidden};
use crate::choreography::Mark;
use crate::errors::Extent;
use crate::known::Known;
use crate::module::name_of;
use crate::program::{CountedRange, PointId, SiteKind, Step};
use crate::{names, text};

/// Something that `break` can leave.
pub struct Target {
    name: Option<String>,
    /// The label that replaces the user's, if it communicates.
    pub guarded_as: Option<Lifetime>,
    pub exit: PointId,
    /// Where `continue` goes, if it is a loop.
    pub again: Option<PointId>,
    pub is_left: bool,
}

struct Skippable {
    entry: PointId,
    start: PointId,
    macro_calls: usize,
}

fn label(name: Lifetime) -> Label {
    Label { name, colon_token: Default::default() }
}

fn guard_body(body: &mut Block, depth: usize) {
    let inner =
        std::mem::replace(body, Block { brace_token: Default::default(), stmts: Vec::new() });
    let guard = ExprBlock {
        attrs: Vec::new(),
        label: Some(label(names::label(&format!("round{depth}")))),
        block: inner,
    };
    body.stmts.push(Stmt::Expr(Expr::Block(guard), None));
}

impl Lowerer<'_> {
    /// Runs `lower` inside a new target, and tells whether a `break` left it.
    fn within(
        &mut self,
        user_label: &mut Option<Label>,
        communicates: bool,
        (exit, again): (PointId, Option<PointId>),
        lower: impl FnOnce(&mut Self),
    ) -> bool {
        let name = user_label.as_ref().map(|label| label.name.to_string());
        let guarded_as =
            communicates.then(|| names::label(&format!("exit{}", self.body.targets.len())));
        if let Some(name) = &guarded_as {
            *user_label = Some(label(name.clone()));
        }
        self.body.targets.push(Target { name, guarded_as, exit, again, is_left: false });
        self.scoped(lower);
        self.body.targets.pop().is_some_and(|target| target.is_left)
    }

    /// Starts a loop at the cursor. Gives its head, and leaves the cursor just inside.
    fn loop_head(&mut self) -> PointId {
        let (head, inside) = (self.point(), self.point());
        self.step(Step::Goto(head), head);
        self.step(Step::Head(inside), inside);
        head
    }

    /// Lets control skip the code since `mark`, if a macro in it could hide a `break`. That code
    /// does not communicate, so where in it the `break` is makes no difference.
    fn allow_skip(&mut self, mark: Skippable, exit: PointId, keyword: Span) {
        if self.macro_calls > mark.macro_calls {
            let site =
                self.site(keyword.into(), "no macro leaves this early".to_owned(), SiteKind::Test);
            self.program.points[mark.entry.0].step =
                Step::Branch { site, known: None, then: mark.start, otherwise: exit };
        }
    }

    /// Moves the cursor on by an empty step, which [`allow_skip`](Self::allow_skip) may replace.
    fn skippable(&mut self) -> Skippable {
        let (entry, start) = (self.body.cursor, self.point());
        self.step(Step::Goto(start), start);
        Skippable { entry, start, macro_calls: self.macro_calls }
    }

    pub(super) fn plain_loop(&mut self, expr: &mut Expr) {
        let Expr::Loop(repeat) = expr else { return };
        let communicates = self.communicates(|scan| scan.visit_block_mut(&mut repeat.body));
        let mut is_left = false;
        self.unless_local(|this| {
            let mark = this.skippable();
            let (head, exit) = (this.loop_head(), this.point());
            is_left = this.within(&mut repeat.label, communicates, (exit, Some(head)), |this| {
                this.block(&mut repeat.body, false);
            });
            this.step(Step::Goto(head), exit);
            match (communicates, is_left) {
                (true, _) => guard_body(&mut repeat.body, this.body.targets.len()),
                (false, true) => this.allow_skip(mark, exit, repeat.loop_token.span),
                (false, false) => this.body.effects += 1,
            }
        });
        if !communicates && !is_left {
            hidden::demand_divergence(expr);
        }
    }

    pub(super) fn while_loop(&mut self, repeat: &mut ExprWhile) {
        let communicates = self.communicates(|scan| scan.visit_expr_while_mut(repeat));
        let mark = self.skippable();
        let (head, body, exit) = (self.loop_head(), self.point(), self.point());
        self.within(&mut repeat.label, communicates, (exit, Some(head)), |this| {
            match bare(&repeat.cond) {
                Expr::Lit(ExprLit { lit: Lit::Bool(LitBool { value: true, .. }), .. })
                    if communicates =>
                {
                    this.step(Step::Goto(body), body)
                }
                _ => this.condition(&mut repeat.cond, body, exit),
            }
            this.block(&mut repeat.body, false);
        });
        self.step(Step::Goto(head), exit);
        if communicates {
            guard_body(&mut repeat.body, self.body.targets.len());
        } else {
            self.allow_skip(mark, exit, repeat.while_token.span);
        }
    }

    pub(super) fn for_loop(&mut self, expr: &mut Expr) {
        if self.expand_recv_all(expr) {
            return self.plain_loop(expr);
        }
        let Expr::ForLoop(repeat) = expr else { return };
        let communicates = self.communicates(|scan| scan.visit_block_mut(&mut repeat.body));
        let text = format!("{} in {}", text::brief(&repeat.pat), text::brief(&repeat.expr));
        let extent = Extent { first: repeat.for_token.span, ..Extent::of(&repeat.expr) };
        let must_unroll = Mark::Counted.take_from(&mut repeat.attrs);
        let may_unroll = !Mark::Told.take_from(&mut repeat.attrs) && (communicates || must_unroll);
        let range = if may_unroll { self.counted_range(&mut repeat.expr) } else { None };
        if range.is_none() && must_unroll {
            self.errors.on(
                &repeat.expr,
                "a loop with no place needs a range that the macro can work out\n\
                 help: use literals, a family's `.len()` and constants of this module, or let one process decide: `for p.i in p.(..)`",
            );
        } else if range.is_none() {
            self.visit_expr_mut(&mut repeat.expr);
        }
        let site = self.site(extent, text, SiteKind::Round);
        self.unless_local(|this| match range {
            Some(range) => this.counted_loop(repeat, range, site),
            None => {
                let (head, body, exit) = (this.loop_head(), this.point(), this.point());
                let is_endless = communicates
                    && matches!(bare(&repeat.expr), Expr::Range(range) if range.end.is_none());
                let known = is_endless.then_some(Known::Constant(1));
                this.step(Step::Branch { site, known, then: body, otherwise: exit }, body);
                this.within(&mut repeat.label, communicates, (exit, Some(head)), |this| {
                    this.visit_pat_mut(&mut repeat.pat);
                    this.block(&mut repeat.body, false);
                });
                this.step(Step::Goto(head), exit);
                if communicates {
                    guard_body(&mut repeat.body, this.body.targets.len());
                }
            }
        });
    }

    /// Lowers `items` if it is `a..b`, `a..=b` or the `.rev()` of one, with known ends.
    fn counted_range(&mut self, items: &mut Expr) -> Option<CountedRange> {
        match bare_mut(items) {
            Expr::MethodCall(call) if call.method == "rev" && call.args.is_empty() => {
                let range = self.counted_range(&mut call.receiver)?;
                Some(CountedRange { is_reversed: !range.is_reversed, ..range })
            }
            Expr::Range(range) => {
                let (first, last) = (range.start.as_mut()?, range.end.as_mut()?);
                let start = self.known_from(first, Known::is_structural)?;
                let end = self.known_from(last, Known::is_structural)?;
                for (bound, known) in [(first, &start), (last, &end)] {
                    self.visit_expr_mut(bound);
                    self.hold_to(bound, known);
                }
                let is_inclusive = matches!(range.limits, RangeLimits::Closed(_));
                Some(CountedRange { start, end, is_inclusive, is_reversed: false })
            }
            _ => None,
        }
    }

    fn counted_loop(
        &mut self,
        repeat: &mut ExprForLoop,
        range: CountedRange,
        site: chorex_core::Site,
    ) {
        let (exit, depth) = (self.point(), self.body.counters.len());
        self.body.counters.push(false);
        let (round, body, advance) = (self.point(), self.point(), self.point());
        self.step(Step::Count { range, round }, round);
        self.step(Step::Round { site, body, exit }, body);
        let variable = immutable_variable(&repeat.pat).cloned();
        self.within(&mut repeat.label, true, (exit, Some(advance)), |this| {
            this.visit_pat_mut(&mut repeat.pat);
            if let Some(variable) = &variable {
                this.scope.bind(
                    name_of(variable),
                    Binding::Variable(Known::Counter(depth), this.body.procedure),
                );
            }
            this.block(&mut repeat.body, false);
        });
        self.step(Step::Goto(advance), advance);
        self.step(Step::Advance(round), exit);
        guard_body(&mut repeat.body, self.body.targets.len());
        if self.body.counters.pop() == Some(true) {
            let counter = names::counter(depth);
            repeat.body.stmts.insert(0, parse_quote!(let #counter = __chorex::widen(#variable);));
        }
    }

    pub(super) fn block_expr(&mut self, block: &mut ExprBlock, is_tail: bool) {
        let Some(keyword) = block.label.as_ref().map(|label| label.name.span()) else {
            return self.block(&mut block.block, is_tail);
        };
        let communicates = self.communicates(|scan| scan.visit_block_mut(&mut block.block));
        let mut is_unused = false;
        let matters = self.unless_local(|this| {
            let (mark, exit) = (this.skippable(), this.point());
            let is_left = this.within(&mut block.label, communicates, (exit, None), |this| {
                this.block(&mut block.block, is_tail)
            });
            this.step(Step::Goto(exit), exit);
            match (communicates, is_left) {
                (true, _) => {}
                (false, true) => this.allow_skip(mark, exit, keyword),
                (false, false) => is_unused = true,
            }
        });
        if matters && is_unused {
            block.label = Some(label(names::label(&format!("exit{}", self.body.targets.len()))));
        }
    }

    /// The target that a jump with `label` goes to. rustc reports a jump that has none.
    pub(super) fn target(&mut self, label: Option<&str>) -> Option<&mut Target> {
        let depth = self.body.targets.iter().rposition(|target| match label {
            Some(_) => target.name.as_deref() == label,
            None => target.again.is_some(),
        })?;
        self.body.outermost_jump = self.body.outermost_jump.min(depth);
        Some(&mut self.body.targets[depth])
    }

    fn jump(
        &mut self,
        label: &mut Option<Lifetime>,
        destination: impl FnOnce(&mut Target) -> Option<PointId>,
    ) {
        let name = label.as_ref().map(Lifetime::to_string);
        let destination = self.target(name.as_deref()).and_then(|target| {
            *label = target.guarded_as.clone().or(label.take());
            destination(target)
        });
        self.leave(destination.map_or(Step::Fail, Step::Goto));
    }

    pub(super) fn break_to(&mut self, jump: &mut ExprBreak) {
        if let Some(value) = &mut jump.expr {
            self.visit_expr_mut(value);
        }
        self.jump(&mut jump.label, |target| {
            target.is_left = true;
            Some(target.exit)
        });
    }

    pub(super) fn continue_to(&mut self, jump: &mut ExprContinue) {
        self.jump(&mut jump.label, |target| target.again);
    }
}
