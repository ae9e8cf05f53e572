//! Checks names, places and results, and hands the choreography to the projection.
//!
//! Assumes a parsed source. Ensures that, if it reports nothing, each piece of code has one
//! process, every jump and call has its target, and recursion is in tail position.

use std::collections::HashSet;

use chorex_core::ProcessId;
use chorex_core::projection::structured::{Action, Choice, Program, Statement as Global};
use chorex_core::symbols::Symbols;
use proc_macro2::{Span, TokenStream};
use quote::{ToTokens, quote};
use syn::visit_mut::VisitMut;
use syn::{Expr, FnArg, Ident, Lifetime, Pat, Stmt, Type};

use super::arrows::Halves;
use super::calls::{Calls, falls_through};
use super::places::{Variables, Visitor};
use super::syntax::{Arm, Binding, Condition, LoopHead, Procedure, Spread, Statement, Value};
use crate::errors::{Errors, Extent};
use crate::module::{Module, name_of};
use crate::{names, text};

pub struct Resolved<'a> {
    pub program: Program,
    /// What each [`Action`] stands for.
    pub pieces: Vec<Piece>,
    pub procedures: &'a [Procedure],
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
    Test(Test),
}

pub struct Test {
    pub at: ProcessId,
    pub extent: Extent,
    /// For each branch, the words for its start.
    pub places: Vec<String>,
    pub form: Form,
}

pub enum Form {
    If(TokenStream),
    /// The scrutinee, and each arm's pattern with its guard.
    Match(TokenStream, Vec<TokenStream>),
    /// The `x in items` of a `for`. It is the first step of its loop.
    For(TokenStream),
}

impl Resolved<'_> {
    pub fn test(&self, id: usize) -> &Test {
        match &self.pieces[id] {
            Piece::Test(test) => test,
            _ => unreachable!("a choice has the id of its test"),
        }
    }
}

pub struct Resolver<'a> {
    pub module: &'a Module,
    pub errors: &'a mut Errors,
    pub procedures: &'a [Procedure],
    pub calls: Calls,
    pub variables: Variables,
    /// The pieces that end in a panic.
    pub failures: HashSet<usize>,
    pub unreached: Vec<Span>,
    pieces: Vec<Piece>,
    with_items: HashSet<usize>,
    keys: Symbols,
    loops: Vec<Option<String>>,
}

pub fn resolve<'a>(
    module: &Module,
    procedures: &'a [Procedure],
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
        loops: Vec::new(),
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
    let Resolver { pieces, with_items, unreached, .. } = resolver;
    Resolved { program, pieces, procedures, is_final, processes, with_items, unreached }
}

impl Resolver<'_> {
    pub(super) fn process(&mut self, name: &Ident) -> Option<usize> {
        let found = self.module.find(&name_of(name));
        if found.is_none() && self.calls.unknown.insert(name.to_string()) {
            let message = match self.variables.anywhere(&name_of(name)) {
                Some(variable) => {
                    let home = &self.module.definitions[variable.process].name;
                    format!(
                        "`{name}` is a variable of `{home}`, and needs its place\nhelp: write `{home}.{name}` or `{home}.(..)`"
                    )
                }
                None => format!(
                    "there is no process named `{name}`\nhelp: declare it with `async fn {name}();`"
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
                "a family cannot choose, for its members may disagree\n\
                 help: gather what they know at a single process, and choose there; a choice that only a \
                 member needs goes inside `{name}.{{ .. }}`"
            );
            self.errors.at(name.span(), message);
            return None;
        }
        self.process(name)
    }

    fn visitor(&mut self, process: usize) -> Visitor<'_> {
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
    pub(super) fn declared_type(&self, value: &Value) -> Option<Type> {
        let Expr::Path(path) = &*value.expr else { return None };
        let variable = self
            .variables
            .at(self.module.find(&name_of(&value.process))?, &name_of(path.path.get_ident()?))?;
        variable.ty.clone().filter(|ty| !crate::types::has_gaps(ty))
    }

    fn piece(&mut self, key: &str, piece: Piece, declares: bool) -> Action {
        let id = self.pieces.len();
        self.pieces.push(piece);
        // Code that asks where it stands differs from its every copy.
        let key = match key.contains("line!(") || key.contains("column!(") {
            true => self.keys.intern(&format!("{id} {key}")),
            false => self.keys.intern(key),
        };
        Action { id, key, declares }
    }

    pub(super) fn action(&mut self, code: TokenStream, declares: bool) -> Action {
        self.piece(&text::full(&code), Piece::Code(code), declares)
    }

    pub(super) fn act(&mut self, process: usize, code: TokenStream, declares: bool) -> Global {
        Global::Act(ProcessId::new(process), self.action(code, declares))
    }

    fn scoped<T>(&mut self, resolve: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.variables.0.len();
        let resolved = resolve(self);
        self.variables.0.truncate(outer);
        resolved
    }

    fn block(&mut self, block: &[Statement], is_tail: bool) -> Vec<Global> {
        self.scoped(|this| {
            let mut out = Vec::new();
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
                let places =
                    ["at the start of the first branch", "at the start of the `else` branch"];
                out.extend(self.choice(test, [("Then", then), ("Else", otherwise)], places));
            }
            Statement::Match(scrutinee, arms) => {
                out.extend(self.matching(scrutinee, arms, is_tail))
            }
            Statement::Loop(label, head, body) => {
                self.loops.push(label.as_ref().map(Lifetime::to_string));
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
        if let Stmt::Expr(Expr::Macro(syn::ExprMacro { mac, .. }), _)
        | Stmt::Macro(syn::StmtMacro { mac, .. }) = last
            && crate::lower::is_panic(mac)
        {
            self.failures.insert(self.pieces.len());
        }
        if stmts.iter().any(|stmt| matches!(stmt, Stmt::Item(_))) {
            self.with_items.insert(self.pieces.len());
        }
        let declares = stmts.iter().any(|stmt| !matches!(stmt, Stmt::Expr(..)));
        Some(self.act(process, quote!(#(#stmts)*), declares))
    }

    fn level(&mut self, at: Extent, label: Option<&Lifetime>) -> Option<usize> {
        let name = label.map(Lifetime::to_string);
        let level = self.loops.iter().rev().position(|known| name.is_none() || *known == name);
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

    /// The process at which `value` decides something.
    fn decider(&mut self, value: &Value) -> Option<usize> {
        let at = self.chooser(&value.process)?;
        if let Some(member) = &value.member {
            self.errors
                .on(member, format!("`{}` is a single process, not a family", value.process));
        }
        self.inspect(at, &value.expr);
        Some(at)
    }

    /// Puts what must happen before the test in `out`.
    fn condition(
        &mut self,
        condition: &Condition,
        out: &mut Vec<Global>,
    ) -> Option<(usize, Extent, Form)> {
        match condition {
            Condition::Local(pattern, value) => {
                let (at, expr) = (self.decider(value)?, operand(&value.expr));
                let Some(pattern) = pattern else {
                    return Some((at, value.extent, Form::If(expr)));
                };
                self.visitor(at).declare(pattern, None);
                Some((at, value.extent, Form::If(quote!(let #pattern = #expr))))
            }
            Condition::Compare(own, operator, other) => {
                let (at, extent) =
                    (self.decider(own)?, Extent { first: own.extent.first, ..other.extent });
                let mut theirs = other.expr.to_token_stream();
                if self.decider(other)? != at {
                    theirs = self.fetch(own, other, extent, out)?;
                }
                let mine = &own.expr;
                let test = Expr::Binary(syn::ExprBinary {
                    attrs: Vec::new(),
                    left: mine.clone(),
                    op: *operator,
                    right: syn::parse2(theirs).ok()?,
                });
                Some((at, extent, Form::If(operand(&test))))
            }
        }
    }

    /// Sends the right side of a comparison to the process on its left. Gives the code that
    /// receives it.
    fn fetch(
        &mut self,
        own: &Value,
        other: &Value,
        extent: Extent,
        out: &mut Vec<Global>,
    ) -> Option<TokenStream> {
        let Some(ty) = self.declared_type(other).or_else(|| self.declared_type(own)) else {
            let message = format!(
                "nothing states the type of the value that this comparison sends\n\
                 help: declare one side with its type, or send it first: `{}.(..) -> {}.theirs: T;`",
                other.process, own.process
            );
            self.errors.at(extent, message);
            return None;
        };
        let pattern = Box::new(Pat::Verbatim(quote!(_)));
        let mut halves = Halves::default();
        self.communication(
            other,
            &[Binding { process: own.process.clone(), spread: Spread::Plain, pattern }],
            Some(&ty),
            &mut halves,
        );
        out.extend(halves.sends);
        let from = &other.process;
        Some(quote::quote_spanned!(names::near(other.extent.last)=> #from.recv::<#ty>()))
    }

    fn choice<const N: usize>(
        &mut self,
        test: Option<(usize, Extent, Form)>,
        branches: [(&str, Vec<Global>); N],
        places: [&str; N],
    ) -> Option<Global> {
        let branches = branches.map(|(name, body)| (name.to_owned(), body));
        Some(self.choice_of(test?, branches.into(), places.map(str::to_owned).into()))
    }

    fn choice_of(
        &mut self,
        (at, extent, form): (usize, Extent, Form),
        branches: Vec<(String, Vec<Global>)>,
        places: Vec<String>,
    ) -> Global {
        let key = text::full(&match &form {
            Form::If(test) => quote!(#at if #test),
            Form::Match(scrutinee, patterns) => quote!(#at match #scrutinee { #(#patterns),* }),
            Form::For(head) => quote!(#at for #head),
        });
        let at = ProcessId::new(at);
        Global::Choice(Choice {
            at,
            test: self.piece(&key, Piece::Test(Test { at, extent, places, form }), false),
            branches,
        })
    }

    fn matching(&mut self, scrutinee: &Value, arms: &[Arm], is_tail: bool) -> Option<Global> {
        let at = self.decider(scrutinee)?;
        let (mut patterns, mut branches, mut places) = (Vec::new(), Vec::new(), Vec::new());
        for (index, Arm { pattern, guard, body }) in arms.iter().enumerate() {
            let body = self.scoped(|this| {
                this.visitor(at).declare(pattern, None);
                guard.iter().for_each(|guard| this.inspect(at, guard));
                this.block(body, is_tail)
            });
            let guard = guard.iter();
            patterns.push(quote!(#pattern #(if #guard)*));
            branches
                .push((variant_name(pattern).unwrap_or_else(|| format!("Arm{}", index + 1)), body));
            places.push(format!("at the start of the arm for `{}`", text::brief(pattern)));
        }
        Some(self.choice_of(
            (at, scrutinee.extent, Form::Match(operand(&scrutinee.expr), patterns)),
            branches,
            places,
        ))
    }

    fn repetition(&mut self, head: &LoopHead, body: &[Statement]) -> Global {
        let mut steps = Vec::new();
        let test = match head {
            LoopHead::Forever => return Global::Loop { count: None, body: self.block(body, false) },
            LoopHead::Count(pattern, range) => {
                self.check_count(pattern, range);
                (0..self.module.definitions.len()).for_each(|process| self.visitor(process).declare(pattern, None));
                let variable = match &**pattern {
                    Pat::Ident(variable) => Some(variable.ident.clone()),
                    _ => None,
                };
                let head = quote!(#pattern in #range);
                let key = text::full(&head);
                let count = Some(self.piece(&key, Piece::Count { head, variable }, false));
                return Global::Loop { count, body: self.block(body, false) };
            }
            LoopHead::While(condition) => self.condition(condition, &mut steps),
            LoopHead::For(variable, items) => self.decider(items).map(|at| {
                if self.process(&variable.process).is_some_and(|home| home != at) {
                    let message = format!("the items are at `{0}`, so the variable must be too\nhelp: write `{0}.` here, and send it inside the loop", items.process);
                    self.errors.at(variable.process.span(), message);
                }
                self.declare(&variable.process, &variable.pattern, None);
                let (pattern, expr) = (&variable.pattern, operand(&items.expr));
                (at, items.extent, Form::For(quote!(#pattern in #expr)))
            }),
        };
        let branches = [("More", self.block(body, false)), ("Done", vec![Global::Break(0)])];
        steps.extend(self.choice(
            test,
            branches,
            ["at the start of the loop's body", "right after the loop"],
        ));
        Global::Loop { count: None, body: steps }
    }

    /// A loop with no place needs a length that every process knows.
    fn check_count(&mut self, pattern: &Pat, range: &Expr) {
        let words = crate::types::words(range);
        let is_everywhere = |word: &String| {
            (0..self.module.definitions.len())
                .all(|process| self.variables.at(process, word).is_some())
        };
        let is_local = |word: &String| {
            self.variables.anywhere(word).is_some()
                && !is_everywhere(word)
                && word != "len"
                && word != "rev"
        };
        if !text::full(range).contains("..") || words.iter().any(is_local) {
            let message = format!(
                "this loop has no place, so every process must know its length from a constant range\n\
                 help: to let one process decide, write `for p.{} in p.(..)`",
                text::brief(pattern)
            );
            self.errors.on(range, message);
        }
    }
}

/// The tokens of `expr` as they can stand before a `{`.
fn operand(expr: &Expr) -> TokenStream {
    let mut around: syn::ExprWhile = syn::parse_quote!(while true {});
    *around.cond = expr.clone();
    let mut tokens: Vec<_> = around.into_token_stream().into_iter().skip(1).collect();
    tokens.pop();
    tokens.into_iter().collect()
}

/// The `Found` of `Reply::Found(..)`.
fn variant_name(pattern: &Pat) -> Option<String> {
    let name = match pattern {
        Pat::Ident(name) => &name.ident,
        Pat::Path(syn::ExprPath { path, .. })
        | Pat::TupleStruct(syn::PatTupleStruct { path, .. })
        | Pat::Struct(syn::PatStruct { path, .. }) => &path.segments.last()?.ident,
        _ => return None,
    };
    Some(name_of(name)).filter(|name| name.starts_with(char::is_uppercase))
}
