//! Loops, labelled blocks, `break` and `continue`.
//!
//! In a loop that communicates, the body is wrapped in a labelled block and the loop's label is
//! replaced by a hygienic one. A jump that a macro hides then does not compile.

use chorex_core::template::{CountedRange, Formula, Instruction, InstructionId};
use proc_macro2::Span;
use syn::visit_mut::VisitMut;
use syn::{
    Block, Expr, ExprBlock, ExprBreak, ExprContinue, ExprForLoop, ExprLit, ExprWhile, Label,
    Lifetime, Lit, LitBool, RangeLimits, Stmt, parse_quote,
};

use super::program::SiteKind;
use super::scope::Binding;
use super::{Lowerer, opaque};
use crate::parse::LoopKind;
use crate::tokens::expressions::{bare, bare_mut};
use crate::tokens::patterns::immutable_variable;
use crate::tokens::{Extent, name_of, names, text};

/// Something that `break` can leave.
pub struct Target {
    name: Option<String>,
    /// The label that replaces the user's, if it communicates.
    pub guarded_as: Option<Lifetime>,
    pub exit: InstructionId,
    /// Where `continue` goes, if it is a loop.
    pub again: Option<InstructionId>,
    pub is_left: bool,
}

/// The start of code that a `break` inside a macro could leave early.
struct Skippable {
    entry: InstructionId,
    start: InstructionId,
    macro_calls: usize,
}

fn label(name: Lifetime) -> Label {
    Label { name, colon_token: Default::default() }
}

/// Wraps a loop's body in a labelled block, through which an unlabelled jump does not compile.
pub fn guard_body(body: &mut Block, depth: usize) {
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
    pub(super) fn within(
        &mut self,
        user_label: &mut Option<Label>,
        communicates: bool,
        (exit, again): (InstructionId, Option<InstructionId>),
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
    pub(super) fn loop_head(&mut self) -> InstructionId {
        let (head, inside) = (self.blank(), self.blank());
        self.emit(Instruction::Goto(head), head);
        self.emit(Instruction::LoopHead(inside), inside);
        head
    }

    /// Lets control skip the code since `mark`, if a macro in it could hide a `break`. That code
    /// does not communicate, so where in it the `break` is makes no difference.
    fn allow_skip(&mut self, mark: Skippable, exit: InstructionId, keyword: Span) {
        if self.macro_calls > mark.macro_calls {
            let site =
                self.site(keyword.into(), "no macro leaves this early".to_owned(), SiteKind::Test);
            let skip = Instruction::Branch { site, test: None, then: mark.start, otherwise: exit };
            self.program.template.set(mark.entry, skip);
        }
    }

    /// Moves the cursor on by an empty step, which [`allow_skip`](Self::allow_skip) may replace.
    fn skippable(&mut self) -> Skippable {
        let (entry, start) = (self.body.cursor, self.blank());
        self.emit(Instruction::Goto(start), start);
        Skippable { entry, start, macro_calls: self.macro_calls }
    }

    pub(super) fn plain_loop(&mut self, expr: &mut Expr) {
        let Expr::Loop(repeat) = expr else { return };
        let communicates = self.communicates(|scan| scan.visit_block_mut(&mut repeat.body));
        let mut is_left = false;
        self.unless_local(|this| {
            let mark = this.skippable();
            let (head, exit) = (this.loop_head(), this.blank());
            is_left = this.within(&mut repeat.label, communicates, (exit, Some(head)), |this| {
                this.block(&mut repeat.body, false);
            });
            this.emit(Instruction::Goto(head), exit);
            match (communicates, is_left) {
                (true, _) => guard_body(&mut repeat.body, this.body.targets.len()),
                (false, true) => this.allow_skip(mark, exit, repeat.loop_token.span),
                (false, false) => this.body.effects += 1,
            }
        });
        if !communicates && !is_left {
            opaque::demand_divergence(expr);
        }
    }

    pub(super) fn while_loop(&mut self, repeat: &mut ExprWhile) {
        let communicates = self.communicates(|scan| scan.visit_expr_while_mut(repeat));
        let mark = self.skippable();
        let (head, body, exit) = (self.loop_head(), self.blank(), self.blank());
        self.within(&mut repeat.label, communicates, (exit, Some(head)), |this| {
            match bare(&repeat.cond) {
                Expr::Lit(ExprLit { lit: Lit::Bool(LitBool { value: true, .. }), .. })
                    if communicates =>
                {
                    this.emit(Instruction::Goto(body), body)
                }
                _ => this.condition(&mut repeat.cond, body, exit),
            }
            this.block(&mut repeat.body, false);
        });
        self.emit(Instruction::Goto(head), exit);
        if communicates {
            guard_body(&mut repeat.body, self.body.targets.len());
        } else {
            self.allow_skip(mark, exit, repeat.while_token.span);
        }
    }

    pub(super) fn for_loop(&mut self, expr: &mut Expr) {
        let Expr::ForLoop(repeat) = expr else { return };
        if self.peer_method(&repeat.expr) == Some(super::communication::Method::RecvAll) {
            return self.recv_all(expr);
        }
        let communicates = self.communicates(|scan| scan.visit_block_mut(&mut repeat.body));
        let text = format!("{} in {}", text::brief(&repeat.pat), text::brief(&repeat.expr));
        let extent = Extent { first: repeat.for_token.span, ..Extent::of(&repeat.expr) };
        let kind = repeat.label.as_ref().and_then(|label| self.projection.loops.get(&label.name));
        let must_unroll = kind == Some(&LoopKind::Counted);
        let may_unroll = must_unroll || (communicates && kind != Some(&LoopKind::Told));
        let range = if may_unroll { self.counted_range(&mut repeat.expr) } else { None };
        if range.is_none() && must_unroll {
            self.errors.on(
                &repeat.expr,
                "a loop with no place needs a range that the macro can work out\nhelp: use \
                 literals, a family's `.len()` and constants of this module, or let one process \
                 decide: `for p.i in p.(..)`",
            );
        } else if range.is_none() {
            self.visit_expr_mut(&mut repeat.expr);
        }
        let site = self.site(extent, text, SiteKind::Round);
        self.unless_local(|this| match range {
            Some(range) => this.counted_loop(repeat, range, site),
            None => {
                let (head, body, exit) = (this.loop_head(), this.blank(), this.blank());
                let is_endless = communicates
                    && matches!(bare(&repeat.expr), Expr::Range(range) if range.end.is_none());
                let known = is_endless.then_some(Formula::Constant(1));
                this.emit(
                    Instruction::Branch { site, test: known, then: body, otherwise: exit },
                    body,
                );
                this.within(&mut repeat.label, communicates, (exit, Some(head)), |this| {
                    this.visit_pat_mut(&mut repeat.pat);
                    this.block(&mut repeat.body, false);
                });
                this.emit(Instruction::Goto(head), exit);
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
                let start = self.known_from(first, Formula::is_structural)?;
                let end = self.known_from(last, Formula::is_structural)?;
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
        let (exit, depth) = (self.blank(), self.body.counters.len());
        self.body.counters.push(false);
        let (round, body, advance) = (self.blank(), self.blank(), self.blank());
        self.emit(Instruction::Count { range, round }, round);
        self.emit(Instruction::Round { site, body, exit }, body);
        let variable = immutable_variable(&repeat.pat).cloned();
        self.within(&mut repeat.label, true, (exit, Some(advance)), |this| {
            this.visit_pat_mut(&mut repeat.pat);
            if let Some(variable) = &variable {
                this.scope.bind(
                    name_of(variable),
                    Binding::Variable(Formula::Counter(depth), this.body.procedure),
                );
            }
            this.block(&mut repeat.body, false);
        });
        self.emit(Instruction::Goto(advance), advance);
        self.emit(Instruction::Advance(round), exit);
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
            let (mark, exit) = (this.skippable(), this.blank());
            let is_left = this.within(&mut block.label, communicates, (exit, None), |this| {
                this.block(&mut block.block, is_tail)
            });
            this.emit(Instruction::Goto(exit), exit);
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
        destination: impl FnOnce(&mut Target) -> Option<InstructionId>,
    ) {
        let name = label.as_ref().map(Lifetime::to_string);
        let destination = self.target(name.as_deref()).and_then(|target| {
            *label = target.guarded_as.clone().or(label.take());
            destination(target)
        });
        self.leave(destination.map_or(Instruction::Fail, Instruction::Goto));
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
