//! Lowers each process to its control-flow graph, in Rust's order of evaluation.
//!
//! Assumes nothing of the code. Ensures that every communication and jump is in the graph, or is
//! refused: here if it can be seen, and otherwise by a guard that rustc enforces.

mod branches;
mod communication;
mod formatting;
mod hidden;
mod loops;
mod offer;
mod procedures;
mod recursion;
mod scope;
mod streams;

use std::collections::{HashMap, HashSet};

use chorex_core::Site;
use quote::{quote, quote_spanned};
use syn::visit_mut::{self, VisitMut};
use syn::{
    BinOp, Block, Expr, ExprReturn, FieldValue, Item, ItemFn, PatIdent, ReturnType, Stmt, Type,
};

use crate::errors::{Errors, Extent};
use crate::known::Known;
use crate::module::{Module, name_of};
use crate::program::{Hole, Point, PointId, Program, SiteInfo, SiteKind, Statement, Step};
use hidden::Seal;
use loops::Target;
use scope::{Binding, Scope};

pub use hidden::is_panic;
pub use offer::payload_fields;

/// Takes the modelled parts out of the module's functions, and leaves holes.
pub fn lower(module: &mut Module, errors: &mut Errors) -> Program {
    let definitions = module.definitions.iter().enumerate();
    let peers = definitions.map(|(index, definition)| {
        (definition.name.clone(), Peer { index, replicas: definition.replicas })
    });
    let peers: HashMap<String, Peer> = peers.collect();
    let mut program = Program::default();
    for (index, definition) in module.definitions.iter_mut().enumerate() {
        let mut lowerer = Lowerer {
            program: &mut program,
            errors,
            peers: &peers,
            definition: index,
            scope: Scope::new(&module.constants),
            macro_words: HashSet::new(),
            macro_calls: 0,
            seal: None,
            body: Body::new(PointId(0), None, true),
        };
        let entry = lowerer.point();
        let end = lowerer.function(&mut definition.function, entry, None);
        program.ends.push(end);
        program.entries.push(entry);
    }
    recursion::find_groups(module, &mut program, errors);
    program
}

#[derive(Clone, Copy)]
struct Peer {
    index: usize,
    replicas: Option<usize>,
}

struct Lowerer<'a> {
    program: &'a mut Program,
    errors: &'a mut Errors,
    peers: &'a HashMap<String, Peer>,
    definition: usize,
    scope: Scope,
    /// The identifiers in macro calls so far, any of which a macro may have declared.
    macro_words: HashSet<String>,
    macro_calls: usize,
    /// Set inside code that may run any number of times, or somewhere else.
    seal: Option<Seal>,
    body: Body,
}

/// The state of lowering one `async fn`.
struct Body {
    /// The point that control has reached. Its step is still to be set.
    cursor: PointId,
    procedure: Option<usize>,
    returns_unit: bool,
    /// Whether the next expression to be visited is the last thing that the function does.
    is_tail: bool,
    /// The loops and labelled blocks around the cursor.
    targets: Vec<Target>,
    /// For each counted loop around the cursor, whether generated code reads its counter.
    counters: Vec<bool>,
    /// The communications, calls, returns and endless loops so far.
    effects: usize,
    /// The outermost of `targets` that a jump has gone to, since [`Lowerer::watch`] began.
    outermost_jump: usize,
}

impl Body {
    fn new(cursor: PointId, procedure: Option<usize>, returns_unit: bool) -> Self {
        Self {
            cursor,
            procedure,
            returns_unit,
            is_tail: false,
            targets: Vec::new(),
            counters: Vec::new(),
            effects: 0,
            outermost_jump: usize::MAX,
        }
    }
}

/// Looks through parentheses, and the invisible ones that `macro_rules!` leaves.
pub fn bare(mut expr: &Expr) -> &Expr {
    loop {
        match expr {
            Expr::Paren(inner) => expr = &inner.expr,
            Expr::Group(inner) => expr = &inner.expr,
            _ => return expr,
        }
    }
}

fn bare_mut(expr: &mut Expr) -> &mut Expr {
    match expr {
        Expr::Paren(inner) => bare_mut(&mut inner.expr),
        Expr::Group(inner) => bare_mut(&mut inner.expr),
        _ => expr,
    }
}

/// The name, if `expr` is just one.
fn plain_name(expr: &Expr) -> Option<String> {
    match bare(expr) {
        Expr::Path(path) if path.qself.is_none() => path.path.get_ident().map(name_of),
        _ => None,
    }
}

fn take(expr: &mut Expr) -> Expr {
    std::mem::replace(expr, Expr::PLACEHOLDER)
}

impl Lowerer<'_> {
    fn point(&mut self) -> PointId {
        self.program.points.push(Point { step: Step::Fail, counters: self.body.counters.len() });
        PointId(self.program.points.len() - 1)
    }

    /// Sets the step at the cursor, and goes on at `next`.
    fn step(&mut self, step: Step, next: PointId) {
        self.program.points[self.body.cursor.0].step = step;
        self.body.cursor = next;
    }

    /// Sets the step at the cursor. What follows in the source is unreachable from it.
    fn leave(&mut self, step: Step) {
        let unreachable = self.point();
        self.step(step, unreachable);
    }

    fn site(&mut self, extent: Extent, text: String, kind: SiteKind) -> Site {
        self.program.sites.push(SiteInfo { definition: self.definition, extent, text, kind });
        Site::new(self.program.sites.len() - 1)
    }

    fn refuse(&mut self, expr: &mut Expr, message: impl std::fmt::Display) {
        self.errors.on(expr, message);
        *expr = self.program.add_hole(Hole::Poison);
    }

    /// Runs `lower`, and tells whether the check can see any difference that the code makes.
    fn watch(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let (effects, depth) = (self.body.effects, self.body.targets.len());
        let earlier_jump = std::mem::replace(&mut self.body.outermost_jump, usize::MAX);
        lower(self);
        let matters = self.body.effects > effects || self.body.outermost_jump < depth;
        self.body.outermost_jump = self.body.outermost_jump.min(earlier_jump);
        matters
    }

    /// As [`watch`](Self::watch), and leaves code that makes no difference out of the graph.
    fn unless_local(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let (entry, first_hole) = (self.body.cursor, self.program.holes.len());
        let matters = self.watch(lower);
        if !matters {
            self.body.cursor = entry;
            self.program.points[entry.0].step = Step::Fail;
            for hole in &mut self.program.holes[first_hole..] {
                if let Hole::Decided { expected, .. } = hole {
                    *expected = None;
                }
            }
        }
        matters
    }

    /// As [`unless_local`](Self::unless_local), but branches that all fail stay a failure.
    fn branching(&mut self, lower: impl FnOnce(&mut Self)) -> bool {
        let (entry, mut comes_back) = (self.body.cursor, true);
        let matters = self.unless_local(|this| {
            if !this.watch(lower) {
                comes_back = this.leads_to_cursor(entry);
            }
        });
        if !comes_back {
            self.leave(Step::Fail);
        }
        matters
    }

    /// Whether control gets from `start` to the cursor, through code that only branches.
    fn leads_to_cursor(&self, start: PointId) -> bool {
        let (mut pending, mut seen) = (vec![start], HashSet::new());
        while let Some(point) = pending.pop() {
            match self.program.points[point.0].step {
                _ if point == self.body.cursor => return true,
                _ if !seen.insert(point) => {}
                Step::Fail => {}
                Step::Goto(next) => pending.push(next),
                Step::Branch { then, otherwise, .. } => pending.extend([then, otherwise]),
                _ => return true,
            }
        }
        false
    }

    /// Lowers a body that starts at `entry`, and gives the site of its end.
    fn function(
        &mut self,
        function: &mut ItemFn,
        entry: PointId,
        procedure: Option<usize>,
    ) -> Site {
        let returns_unit = match &function.sig.output {
            ReturnType::Default => true,
            ReturnType::Type(_, ty) => {
                matches!(&**ty, Type::Tuple(tuple) if tuple.elems.is_empty())
            }
        };
        let outer = std::mem::replace(&mut self.body, Body::new(entry, procedure, returns_unit));
        self.scoped(|this| {
            for parameter in function.sig.generics.const_params() {
                this.scope.bind(name_of(&parameter.ident), Binding::Unknown);
            }
            this.visit_signature_mut(&mut function.sig);
            this.block(&mut function.block, true);
        });
        let end =
            self.site(function.block.brace_token.span.close().into(), String::new(), SiteKind::End);
        self.leave(Step::Return(end));
        self.body = outer;
        end
    }

    fn block(&mut self, block: &mut Block, is_tail: bool) {
        self.scoped(|this| {
            this.declare_items(block);
            let last = block.stmts.iter().rposition(|stmt| !matches!(stmt, Stmt::Item(_)));
            let mut previous = None;
            for index in 0..block.stmts.len() {
                let ends_function = (is_tail && Some(index) == last)
                    || matches!(block.stmts.get(index + 1), Some(Stmt::Expr(Expr::Return(ExprReturn { expr: None, attrs, .. }), _)) if attrs.is_empty());
                previous = this.movable_statement(&mut block.stmts[index], ends_function, previous);
            }
        });
    }

    /// Lowers a statement. Gives the communication that the next one could swap places with.
    fn movable_statement(
        &mut self,
        stmt: &mut Stmt,
        is_tail: bool,
        previous: Option<Site>,
    ) -> Option<Site> {
        let (first_site, first_mention) = (self.program.sites.len(), self.program.mentions.len());
        let effects = self.body.effects;
        let is_offer =
            matches!(stmt, Stmt::Expr(Expr::Match(matching), _) if self.is_offer(&matching.expr));
        let is_bare = matches!(stmt, Stmt::Expr(expr, Some(_)) if self.peer_method(expr).is_some());
        let declares = matches!(stmt, Stmt::Local(_));
        if !self.watch(|this| this.statement(stmt, is_tail)) {
            return previous;
        }
        let mentions = first_mention..self.program.mentions.len();
        let is_alone =
            self.body.effects == effects + 1 && self.program.sites.len() == first_site + 1;
        match self.program.sites.get_mut(first_site).map(|site| &mut site.kind) {
            Some(SiteKind::Talk(talk)) if is_alone || is_offer => {
                talk.statement = Some(Statement { previous, mentions, declares, is_bare });
                (!is_offer).then_some(Site::new(first_site))
            }
            _ => None,
        }
    }

    fn statement(&mut self, stmt: &mut Stmt, is_tail: bool) {
        match stmt {
            Stmt::Local(local) => self.under(local.attrs.clone(), |this| this.local(local)),
            Stmt::Item(_) => self.item(stmt),
            Stmt::Expr(expr, semicolon) => {
                self.expr(expr, is_tail && (semicolon.is_none() || self.body.returns_unit));
            }
            Stmt::Macro(call) => {
                let attrs = std::mem::take(&mut call.attrs);
                let mut expr = Expr::Macro(syn::ExprMacro { attrs, mac: call.mac.clone() });
                self.expr(&mut expr, false);
                match expr {
                    Expr::Macro(expr) => (call.attrs, call.mac) = (expr.attrs, expr.mac),
                    guarded => *stmt = Stmt::Expr(guarded, call.semi_token),
                }
            }
        }
    }

    fn expr(&mut self, expr: &mut Expr, is_tail: bool) {
        self.body.is_tail = is_tail;
        self.visit_expr_mut(expr);
    }

    /// The decision for each kind of expression: modelled, opaque, or refused.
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
            Expr::Binary(binary) if branches::is_compound_assignment(binary.op) => {
                self.compound_assignment(binary)
            }
            Expr::Let(binding) => {
                self.visit_expr_mut(&mut binding.expr);
                self.visit_pat_mut(&mut binding.pat);
            }
            Expr::Repeat(repeat) => {
                self.visit_expr_mut(&mut repeat.expr);
                self.sealed(Seal::Constant, |this| this.visit_expr_mut(&mut repeat.len));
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
                self.sealed(Seal::Closure, |this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::Async(_) => {
                self.sealed(Seal::AsyncBlock, |this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::Const(_) => {
                self.sealed(Seal::Constant, |this| visit_mut::visit_expr_mut(this, expr))
            }
            Expr::Macro(_) => self.macro_expr(expr),
            // `try` blocks, `yield`, and syntax that is newer than this macro.
            _ => self.refuse(
                expr,
                "the check does not know this kind of expression\n\
                 help: move it into a function outside the process",
            ),
        }
    }

    fn early_return(&mut self, jump: &mut ExprReturn) {
        if let Some(value) = &mut jump.expr {
            self.expr(value, true);
        }
        let site = self.site(jump.return_token.span.into(), String::new(), SiteKind::End);
        self.body.effects += 1;
        self.leave(Step::Return(site));
        let value = jump.expr.take().map_or_else(
            || Expr::Verbatim(quote_spanned!(jump.return_token.span=> ())),
            |value| *value,
        );
        jump.expr = Some(Box::new(call(quote!(__chorex::finish), [value])));
    }

    /// Makes generated code fail the run unless `expr` has the value that the check used.
    fn hold_to(&mut self, expr: &mut Expr, known: &Known) {
        if !matches!(expr, Expr::Lit(_)) {
            known.mark_counters(&mut self.body.counters);
            let (value, expected) = (Box::new(take(expr)), Some(known.to_rust()));
            *expr = self.program.add_hole(Hole::Decided { value, expected });
        }
    }
}

/// A call that is a tree rather than tokens, so that holes in its arguments can still be found.
fn call(function: proc_macro2::TokenStream, args: impl IntoIterator<Item = Expr>) -> Expr {
    Expr::Call(syn::ExprCall {
        attrs: Vec::new(),
        func: Box::new(Expr::Verbatim(function)),
        paren_token: Default::default(),
        args: args.into_iter().collect(),
    })
}

impl VisitMut for Lowerer<'_> {
    fn visit_expr_mut(&mut self, expr: &mut Expr) {
        let is_tail = std::mem::take(&mut self.body.is_tail);
        match self.seal {
            Some(seal) => self.sealed_expr(expr, seal),
            None => {
                self.under(hidden::attributes(expr).to_vec(), |this| this.modelled(expr, is_tail))
            }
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
        self.sealed(Seal::Constant, |this| visit_mut::visit_type_mut(this, ty));
    }

    fn visit_generic_argument_mut(&mut self, argument: &mut syn::GenericArgument) {
        self.sealed(Seal::Constant, |this| visit_mut::visit_generic_argument_mut(this, argument));
    }

    fn visit_macro_mut(&mut self, call: &mut syn::Macro) {
        self.macro_arguments(call);
    }

    fn visit_item_mut(&mut self, item: &mut Item) {
        self.sealed(Seal::Item, |this| visit_mut::visit_item_mut(this, item));
    }

    fn visit_attribute_mut(&mut self, _: &mut syn::Attribute) {}
}
