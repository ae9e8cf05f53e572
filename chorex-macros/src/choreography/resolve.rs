//! Checks names, places and results, and hands the choreography to the projection.
//!
//! Assumes a parsed source. Ensures that, if it reports nothing, each piece of code has one
//! process, every jump and call has its target, and recursion is in tail position.

use std::collections::HashSet;

use chorex_core::ProcessId;
use chorex_core::projection::structured::{Action, Program, Statement as Global};
use chorex_core::symbols::Symbols;
use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::visit_mut::VisitMut;
use syn::{Expr, FnArg, Ident, Lifetime, Pat, Stmt, Type};

use super::calls::{Calls, falls_through};
use super::merging::{Traits, untyped_variables};
use super::syntax::{Def, PlacedExpr, Statement};
use super::variables::{Variables, Visitor};
use crate::parse::Module;
use crate::tokens::expressions::surely_fails;
use crate::tokens::{Errors, Extent, hygiene, name_of, types, well_known};

pub struct Resolved<'a> {
    pub program: Program,
    /// What each [`Action`] stands for.
    pub pieces: Vec<Piece>,
    /// For each piece.
    pub traits: Vec<Traits>,
    pub procedures: &'a [Def],
    /// The procedures whose `return` gives the results of the whole choreography.
    pub is_final: Vec<bool>,
    pub processes: Vec<Ident>,
    /// The pieces that declare items.
    pub with_items: HashSet<usize>,
    /// The procedures that nothing calls, and the steps that follow a jump.
    pub unreached: Vec<Span>,
}

pub enum Piece {
    /// Statements, arguments or a result.
    Code(TokenStream),
    /// The `i in 0..3` of a counted loop.
    Count {
        head: TokenStream,
        variable: Option<Ident>,
    },
    Test(Decision),
}

pub struct Decision {
    pub at: ProcessId,
    pub extent: Extent,
    /// For each branch, how a message names its start: "at the start of the `else` branch".
    pub branch_starts: Vec<String>,
    pub form: Form,
}

pub enum Form {
    If(TokenStream),
    /// With a span of the user's, whose edition says when its temporaries are dropped.
    IfLet(TokenStream, Span),
    /// The scrutinee, and each arm's pattern with its guard.
    Match(TokenStream, Vec<TokenStream>),
    /// The `x in items` of a `for`. It is the first step of its loop.
    For(TokenStream),
}

impl Resolved<'_> {
    pub fn test(&self, id: usize) -> &Decision {
        match &self.pieces[id] {
            Piece::Test(test) => test,
            _ => unreachable!("a choice has the id of its test"),
        }
    }
}

pub struct Resolver<'a> {
    pub module: &'a Module,
    pub errors: &'a mut Errors,
    pub procedures: &'a [Def],
    pub calls: Calls,
    pub variables: Variables,
    /// The pieces that surely fail the run.
    pub failures: HashSet<usize>,
    pub unreached: Vec<Span>,
    pieces: Vec<Piece>,
    with_items: HashSet<usize>,
    pub traits: Vec<Traits>,
    pub keys: Symbols,
    /// The labels of the loops around the step being resolved.
    loops: Vec<Option<Ident>>,
    /// How many blocks are around it.
    depth: usize,
}

pub fn resolve<'a>(
    module: &Module,
    procedures: &'a [Def],
    main: &[Statement],
    errors: &mut Errors,
) -> Resolved<'a> {
    let mut resolver = Resolver {
        module,
        errors,
        procedures,
        calls: Calls::default(),
        variables: Variables::default(),
        failures: HashSet::new(),
        unreached: Vec::new(),
        pieces: Vec::new(),
        with_items: HashSet::new(),
        keys: Symbols::default(),
        traits: Vec::new(),
        loops: Vec::new(),
        depth: 0,
    };
    let mut program = Program { processes: module.definitions.len(), ..Program::default() };
    for (index, procedure) in procedures.iter().enumerate() {
        resolver.enter(Some(index));
        program.procedures.push(resolver.block(&procedure.body, true));
    }
    resolver.enter(None);
    for definition in &module.definitions {
        for input in &definition.function.sig.inputs {
            if let FnArg::Typed(input) = input {
                resolver.declare(&definition.function.sig.ident, &input.pat, Some(&input.ty));
            }
        }
    }
    program.main = resolver.block(main, true);
    let is_final = resolver.check_calls_and_results(&program);
    let processes =
        module.definitions.iter().map(|definition| definition.function.sig.ident.clone()).collect();
    let Resolver { pieces, traits, with_items, unreached, .. } = resolver;
    Resolved { program, pieces, traits, procedures, is_final, processes, with_items, unreached }
}

impl Resolver<'_> {
    pub(super) fn process(&mut self, name: &Ident) -> Option<usize> {
        let found = self.module.find(&name_of(name));
        if found.is_none() && self.calls.unknown.insert(name.to_string()) {
            let message = match self.variables.anywhere(&name_of(name)) {
                Some(variable) => {
                    let home = &self.module.definitions[variable.process].name;
                    format!(
                        "`{name}` is a variable of `{home}`, and needs its place\nhelp: write \
                         `{home}.{name}` or `{home}.(..)`"
                    )
                }
                None => format!(
                    "there is no process named `{name}`\nhelp: declare it with `async fn \
                     {name}();`"
                ),
            };
            self.errors.at(name.span(), message);
        }
        found
    }

    pub(super) fn is_family(&self, name: &Ident) -> bool {
        self.module.is_family(name)
    }

    /// A process that decides for others, which a family cannot.
    pub(super) fn chooser(&mut self, name: &Ident) -> Option<usize> {
        if self.is_family(name) {
            let message = format!(
                "a family cannot choose, for its members may disagree\nhelp: gather what they \
                 know at a single process, and choose there; a choice that only a member needs \
                 goes inside `{name}.{{ .. }}`"
            );
            self.errors.at(name.span(), message);
            return None;
        }
        self.process(name)
    }

    pub(super) fn visitor(&mut self, process: usize) -> Visitor<'_> {
        Visitor::new(self.module, &mut self.variables, self.errors, process)
    }

    /// Checks that `expr` uses only the variables of `process`.
    pub(super) fn inspect(&mut self, process: usize, expr: &Expr) {
        self.visitor(process).visit_expr_mut(&mut expr.clone());
    }

    pub(super) fn declare(&mut self, process: &Ident, pattern: &Pat, ty: Option<&Type>) {
        if let Some(process) = self.process(process) {
            self.visitor(process).declare(pattern, ty);
        }
    }

    /// The type of `value`, if it is a variable that was declared with one.
    pub(super) fn declared_type(&self, value: &PlacedExpr) -> Option<Type> {
        let Expr::Path(path) = &*value.expr else { return None };
        let variable = self
            .variables
            .at(self.module.find(&name_of(&value.process))?, &name_of(path.path.get_ident()?))?;
        variable.ty.clone().filter(|ty| !types::has_gaps(ty))
    }

    pub(super) fn piece(&mut self, traits: Traits, piece: Piece, declares: bool) -> Action {
        let id = self.pieces.len();
        let key = match traits.is_unique {
            true => self.keys.intern(&format!("{id} {}", traits.key)),
            false => self.keys.intern(&traits.key),
        };
        self.pieces.push(piece);
        self.traits.push(traits);
        Action { id, key, declares }
    }

    pub(super) fn action(&mut self, process: usize, code: TokenStream, declares: bool) -> Action {
        self.piece(Traits::of(Some(process), &code), Piece::Code(code), declares)
    }

    pub(super) fn act(&mut self, process: usize, code: TokenStream, declares: bool) -> Global {
        Global::Act(ProcessId::new(process), self.action(process, code, declares))
    }

    pub(super) fn scoped<T>(&mut self, resolve: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.variables.0.len();
        let resolved = resolve(self);
        self.variables.0.truncate(outer);
        resolved
    }

    pub(super) fn block(&mut self, block: &[Statement], is_tail: bool) -> Vec<Global> {
        self.scoped(|this| {
            let mut out = Vec::new();
            this.depth += 1;
            for (index, statement) in block.iter().enumerate() {
                let is_last = block.get(index + 1).map_or(
                    is_tail,
                    |next| matches!(next, Statement::Return(_, values) if values.is_empty()),
                );
                let first = out.len();
                this.statement(statement, is_last, &mut out);
                let left = &mut vec![false; this.loops.len()];
                if !is_last && !falls_through(&out[first..], left, &HashSet::new()) {
                    this.unreached.extend(block.get(index + 1).and_then(Statement::span));
                }
            }
            this.depth -= 1;
            // Only the steps inside a choice can be merged with others.
            if this.depth > 0 {
                this.key_by_later_uses(&mut out);
            }
            out
        })
    }

    fn statement(&mut self, statement: &Statement, is_tail: bool, out: &mut Vec<Global>) {
        match statement {
            Statement::Interactions(interactions) => self.interactions(interactions, out),
            Statement::Local(process, block) => out.extend(self.local(process, &block.stmts)),
            Statement::Block(body) => out.push(Global::Block(self.block(body, is_tail))),
            Statement::If(condition, then, otherwise) => {
                let (test, then) =
                    self.scoped(|this| (this.condition(condition, out), this.block(then, is_tail)));
                let otherwise = self.block(otherwise, is_tail);
                let branch_starts =
                    ["at the start of the first branch", "at the start of the `else` branch"];
                out.extend(self.choice(test, [("Then", then), ("Else", otherwise)], branch_starts));
            }
            Statement::Match(scrutinee, arms) => {
                out.extend(self.matching(scrutinee, arms, is_tail))
            }
            Statement::Loop(label, head, body) => {
                self.loops.push(label.as_ref().map(|label| label.ident.clone()));
                out.push(self.scoped(|this| this.repetition(head, body)));
                self.loops.pop();
            }
            Statement::Break(at, label) => {
                out.extend(self.level(*at, label.as_ref()).map(Global::Break))
            }
            Statement::Continue(at, label) => {
                out.extend(self.level(*at, label.as_ref()).map(Global::Continue))
            }
            Statement::Call(name, arguments) => out.extend(self.call(name, arguments, is_tail)),
            Statement::Return(_, values) if values.is_empty() && Self::ends_in_tail_call(out) => {}
            Statement::Return(at, values) => out.push(self.results(*at, values)),
        }
    }

    fn local(&mut self, process: &Ident, stmts: &[Stmt]) -> Option<Global> {
        let process = self.process(process)?;
        let (mut visitor, mut stmts) = (self.visitor(process), stmts.to_vec());
        stmts.iter_mut().for_each(|stmt| visitor.visit_stmt_mut(stmt));
        let last = stmts.last_mut()?;
        let semicolon = syn::Token![;](Extent::of(last).last);
        match last {
            Stmt::Expr(_, end) | Stmt::Macro(syn::StmtMacro { semi_token: end, .. }) => {
                end.get_or_insert(semicolon);
            }
            _ => {}
        }
        if surely_fails(last) {
            self.failures.insert(self.pieces.len());
        }
        // A macro may declare variables and items, as `defer!(..)` and `thread_local!(..)` do.
        let may_have_items = |stmt: &Stmt| match stmt {
            Stmt::Expr(Expr::Macro(syn::ExprMacro { mac, .. }), _)
            | Stmt::Macro(syn::StmtMacro { mac, .. }) => {
                !well_known::is_plain_macro(&well_known::macro_name(mac))
            }
            _ => matches!(stmt, Stmt::Item(_)),
        };
        let has_items = stmts.iter().any(may_have_items);
        self.with_items.extend(has_items.then_some(self.pieces.len()));
        let declares = has_items || stmts.iter().any(|stmt| !matches!(stmt, Stmt::Expr(..)));
        let step = self.act(process, quote!(#(#stmts)*), declares);
        self.traits.last_mut()?.untyped = untyped_variables(&stmts);
        Some(step)
    }

    fn level(&mut self, at: Extent, label: Option<&Lifetime>) -> Option<usize> {
        let loops = self.loops.iter().rev().enumerate().rev();
        let level = match label {
            None => (!self.loops.is_empty()).then_some(0),
            Some(Lifetime { ident, .. }) => {
                let named = loops.filter_map(|(level, name)| {
                    let name = name.as_ref().filter(|name| name_of(name) == name_of(ident))?;
                    Some((Some(name.span()), level))
                });
                hygiene::resolve(ident.span(), named)
            }
        };
        match (level, label) {
            (None, Some(label)) => {
                self.errors.on(label, format!("no loop around this has the label `{label}`"))
            }
            (None, None) => {
                self.errors.at(at, "this is not inside a loop\nhelp: `return;` leaves a procedure")
            }
            _ => {}
        }
        level
    }
}
