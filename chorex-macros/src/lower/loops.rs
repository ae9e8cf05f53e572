//! Loops, labelled blocks, `break` and `continue`.
//!
//! In a loop that communicates, the body is wrapped in a labelled block and the loop's label is
//! replaced by another. A jump that a macro hides then does not compile.

use chorex_core::template::{Formula, Instruction, InstructionId, VariableId};
use proc_macro2::Span;
use syn::visit_mut::VisitMut;
use syn::{
    Block, Expr, ExprBlock, ExprBreak, ExprContinue, ExprLit, ExprWhile, Ident, Label, Lifetime,
    Lit, LitBool, Stmt,
};

use super::program::SiteKind;
use super::{Lowerer, Position, opaque};
use crate::tokens::expressions::bare;
use crate::tokens::{hygiene, name_of};

/// Something that `break` can leave.
pub struct Target {
    name: Option<Ident>,
    /// The label that replaces the user's, if it communicates.
    pub guarded_as: Option<Lifetime>,
    pub exit: InstructionId,
    /// Where `continue` goes, if it is a loop.
    pub again: Option<InstructionId>,
    /// The variable that takes the value of a `break`.
    into: Option<VariableId>,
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
    let label = Some(label(own_label("round", depth, body.brace_token.span.open())));
    let block = Block { brace_token: body.brace_token, stmts: std::mem::take(&mut body.stmts) };
    body.stmts.push(Stmt::Expr(Expr::Block(ExprBlock { attrs: Vec::new(), label, block }), None));
}

/// A label that the user's macros do not know. It has a span of the user's, because the edition of
/// a block's label decides when the block drops its temporaries.
fn own_label(purpose: &str, depth: usize, span: Span) -> Lifetime {
    Lifetime::new(&format!("'__{purpose}{depth}"), span)
}

impl Lowerer<'_> {
    /// Runs `lower` inside a new target, and tells whether a `break` left it.
    pub(super) fn within(
        &mut self,
        user_label: &mut Option<Label>,
        communicates: bool,
        (exit, again): (InstructionId, Option<InstructionId>),
        into: Option<VariableId>,
        lower: impl FnOnce(&mut Self),
    ) -> bool {
        let name = user_label.as_ref().map(|label| label.name.ident.clone());
        let span = name.as_ref().map_or_else(Span::mixed_site, Ident::span);
        let guarded_as = communicates.then(|| own_label("exit", self.body.targets.len(), span));
        if let Some(name) = &guarded_as {
            *user_label = Some(label(name.clone()));
        }
        self.body.targets.push(Target { name, guarded_as, exit, again, into, is_left: false });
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
            let skip = Instruction::Branch {
                site,
                test: Formula::unknown(),
                then: mark.start,
                otherwise: exit,
            };
            self.program.template.set(mark.entry, skip);
        }
    }

    /// Moves the cursor on by an empty step, which [`allow_skip`](Self::allow_skip) may replace.
    fn skippable(&mut self) -> Skippable {
        let (entry, start) = (self.body.cursor, self.blank());
        self.emit(Instruction::Goto(start), start);
        Skippable { entry, start, macro_calls: self.macro_calls }
    }

    pub(super) fn plain_loop(&mut self, expr: &mut Expr, position: Position) {
        let Expr::Loop(repeat) = expr else { return };
        let communicates = self.communicates(|scan| scan.visit_block_mut(&mut repeat.body));
        let mut is_left = false;
        self.unless_local(|this| {
            let mark = this.skippable();
            let (head, exit) = (this.loop_head(), this.blank());
            is_left = this.within(
                &mut repeat.label,
                communicates,
                (exit, Some(head)),
                position.into,
                |this| {
                    this.block(&mut repeat.body, Position::default());
                },
            );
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
        self.within(&mut repeat.label, communicates, (exit, Some(head)), None, |this| {
            match bare(&repeat.cond) {
                Expr::Lit(ExprLit { lit: Lit::Bool(LitBool { value: true, .. }), .. })
                    if communicates =>
                {
                    this.emit(Instruction::Goto(body), body)
                }
                _ => this.condition(&mut repeat.cond, body, exit),
            }
            this.block(&mut repeat.body, Position::default());
        });
        self.emit(Instruction::Goto(head), exit);
        if communicates {
            guard_body(&mut repeat.body, self.body.targets.len());
        } else {
            self.allow_skip(mark, exit, repeat.while_token.span);
        }
    }

    pub(super) fn block_expr(&mut self, block: &mut ExprBlock, position: Position) {
        let Some(keyword) = block.label.as_ref().map(|label| label.name.span()) else {
            return self.block(&mut block.block, position);
        };
        let communicates = self.communicates(|scan| scan.visit_block_mut(&mut block.block));
        let mut is_unused = false;
        let matters = self.unless_local(|this| {
            let (mark, exit) = (this.skippable(), this.blank());
            let is_left =
                this.within(&mut block.label, communicates, (exit, None), position.into, |this| {
                    this.block(&mut block.block, position)
                });
            this.emit(Instruction::Goto(exit), exit);
            match (communicates, is_left) {
                (true, _) => {}
                (false, true) => this.allow_skip(mark, exit, keyword),
                (false, false) => is_unused = true,
            }
        });
        if matters && is_unused {
            block.label = Some(label(own_label("exit", self.body.targets.len(), keyword)));
        }
    }

    /// The target that a jump with `label` goes to. rustc reports a jump that has none.
    pub(super) fn target(&mut self, label: Option<&Ident>) -> Option<&mut Target> {
        let depth = self.target_depth(label)?;
        self.body.outermost_jump = self.body.outermost_jump.min(depth);
        Some(&mut self.body.targets[depth])
    }

    fn target_depth(&self, label: Option<&Ident>) -> Option<usize> {
        let Some(label) = label else {
            return self.body.targets.iter().rposition(|target| target.again.is_some());
        };
        let named = self.body.targets.iter().enumerate().filter_map(|(depth, target)| {
            let name = target.name.as_ref().filter(|name| name_of(name) == name_of(label))?;
            Some((Some(name.span()), depth))
        });
        hygiene::resolve(label.span(), named)
    }

    fn jump(
        &mut self,
        label: &mut Option<Lifetime>,
        destination: impl FnOnce(&mut Target) -> Option<InstructionId>,
    ) {
        let name = label.as_ref().map(|label| label.ident.clone());
        let destination = self.target(name.as_ref()).and_then(|target| {
            *label = target.guarded_as.clone().or(label.take());
            destination(target)
        });
        self.leave(destination.map_or(Instruction::Fail, Instruction::Goto));
    }

    pub(super) fn break_to(&mut self, jump: &mut ExprBreak) {
        if let Some(value) = &mut jump.expr {
            let depth = self.target_depth(jump.label.as_ref().map(|label| &label.ident));
            let into = depth.and_then(|depth| self.body.targets[depth].into);
            self.expr(value, Position { is_tail: false, into });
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
