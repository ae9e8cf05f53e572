//! Checks names, places and results, and hands the choreography to the projection.
//!
//! Assumes a parsed source. Ensures that, if it reports nothing, each piece of code has one
//! process, every jump and call has its target, and only tail calls of procedures are recursive.

use std::collections::{BTreeSet, HashMap, HashSet};

use chorex_core::ProcessId;
use chorex_core::projection::structured::{Action, Program, Statement as Global};
use chorex_core::symbols::Symbols;
use proc_macro2::{Span, TokenStream};
use quote::quote;
use syn::visit_mut::VisitMut;
use syn::{Expr, FnArg, Ident, Lifetime, Stmt, Type};

use super::calls::Instance;
use super::members::SingledOut;
use super::merging::{Traits, untyped_variables};
use super::parts::Part;
use super::places::Party;
use super::results::{CallSite, Return, falls_through};
use super::survey::Survey;
use super::syntax::{Def, LoopHead, Place, Statement, is_last};
use super::variables::{Variables, Visitor};
use super::within_family::Slot;
use crate::parse::Module;
use crate::tokens::expressions::surely_fails;
use crate::tokens::{Errors, Extent, hygiene, name_of, types, well_known};

pub struct Resolved<'a> {
    pub program: Program,
    /// What each [`Action`] stands for.
    pub pieces: Vec<Piece>,
    /// For each piece.
    pub traits: Vec<Traits>,
    pub defs: &'a [Def],
    /// One for each procedure of the program.
    pub instances: Vec<Instance>,
    /// The procedures whose `return` gives the results of the whole choreography.
    pub is_final: Vec<bool>,
    /// The `def` of each procedure that a run can get to.
    pub called_defs: Vec<usize>,
    pub type_names: TypeNames,
    /// Who has each [`ProcessId`].
    pub parties: Vec<Party>,
    pub slots: Vec<Slot>,
    /// The pieces that declare items.
    pub with_items: HashSet<usize>,
    /// The steps that follow a jump.
    pub unreached: Vec<Span>,
    /// For each call of a `def` that runs as a module, the name of that module and of the call.
    pub parts_run: Vec<(Ident, Ident)>,
}

/// For a `def` and a process, the names there that may be types. `None` is every process.
pub type TypeNames = HashMap<(usize, Option<usize>), BTreeSet<String>>;

/// What a module does.
#[derive(Clone, Copy)]
pub enum Main<'a> {
    Steps(&'a [Statement]),
    /// It is made from a `def`.
    Part(&'a Part),
}

pub enum Piece {
    /// Statements or a result.
    Code(TokenStream),
    /// What one process passes to a procedure, and the `let x =` that takes its result.
    Call {
        binding: Option<TokenStream>,
        arguments: TokenStream,
    },
    /// The `member in worker.iter()` of a loop, and the definition of that family.
    Visit {
        head: TokenStream,
        family: usize,
    },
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
    /// Whether this is a certain member, and what has the check confirm that there is such a one.
    Member {
        test: TokenStream,
        range_check: Option<TokenStream>,
    },
}

impl Resolved<'_> {
    /// The type of the result that `procedure` declares at `process`.
    pub fn result(&self, procedure: usize, process: usize) -> Option<&Type> {
        let instance = &self.instances[procedure];
        let position = instance.results.iter().position(|at| *at == Some(process))?;
        Some(&self.defs[instance.def].results[position].1)
    }

    pub fn test(&self, id: usize) -> &Decision {
        match &self.pieces[id] {
            Piece::Test(test) => test,
            _ => unreachable!("a choice has the id of its test"),
        }
    }
}

pub struct Resolver<'a> {
    pub module: &'a Module,
    pub defs: &'a [Def],
    pub survey: &'a Survey,
    /// The `def`s that run as modules. Every module of the macro call adds to them.
    pub parts: &'a mut Vec<Part>,
    /// As in [`Resolved`].
    pub parts_run: Vec<(Ident, Ident)>,
    /// The `def` that this module is made from, if any.
    pub stands_for: Option<usize>,
    pub errors: &'a mut Errors,
    pub instances: Vec<Instance>,
    /// The procedure being resolved. `None` is the choreography's own body.
    pub current: Option<usize>,
    pub calls: Vec<CallSite>,
    pub returns: Vec<Return>,
    /// Its roles, and the members that the loops around the step visit.
    pub aliases: Vec<Party>,
    pub members: Vec<SingledOut>,
    pub slots: Vec<Slot>,
    pub variables: Variables,
    /// The names that have been reported as unknown.
    pub unknown: HashSet<String>,
    /// The pieces that surely fail the run.
    pub failures: HashSet<usize>,
    unreached: Vec<Span>,
    pieces: Vec<Piece>,
    with_items: HashSet<usize>,
    type_names: TypeNames,
    pub traits: Vec<Traits>,
    pub keys: Symbols,
    /// The loops around the step being resolved.
    pub loops: Vec<OpenLoop>,
    /// How many blocks are around it.
    depth: usize,
}

pub struct OpenLoop {
    label: Option<Ident>,
    /// The family whose members it visits.
    visits: Option<Ident>,
}

pub fn resolve<'a>(
    module: &Module,
    (defs, survey): (&'a [Def], &Survey),
    main: Main<'_>,
    parts: &mut Vec<Part>,
    errors: &mut Errors,
) -> Resolved<'a> {
    let mut resolver = Resolver {
        module,
        defs,
        survey,
        parts,
        parts_run: Vec::new(),
        stands_for: if let Main::Part(part) = main { Some(part.def) } else { None },
        errors,
        instances: Vec::new(),
        current: None,
        calls: Vec::new(),
        returns: Vec::new(),
        aliases: Vec::new(),
        members: Vec::new(),
        slots: Vec::new(),
        variables: Variables::default(),
        unknown: HashSet::new(),
        failures: HashSet::new(),
        unreached: Vec::new(),
        pieces: Vec::new(),
        with_items: HashSet::new(),
        type_names: TypeNames::new(),
        keys: Symbols::default(),
        traits: Vec::new(),
        loops: Vec::new(),
        depth: 0,
    };
    let mut parties = resolver.everyone();
    let mut program = Program { processes: parties.len(), ..Program::default() };
    program.main = match main {
        Main::Steps(steps) => {
            for (index, def) in defs.iter().enumerate() {
                resolver.check_signature(index);
                // These mean the same in every call, so they are checked even without one.
                let is_fixed = def.roles.is_empty()
                    && (def.results.is_empty() || def.generics.params.is_empty());
                if is_fixed && !survey.outlines[index].is_in_nesting {
                    resolver.instance((index, &def.name), Vec::new(), Vec::new());
                }
            }
            resolver.pending_procedures(&mut program);
            parties.iter().for_each(|process| resolver.declare_parameters(process));
            resolver.block(steps, true)
        }
        Main::Part(part) => resolver.entry(part),
    };
    resolver.pending_procedures(&mut program);
    resolver.variables.refuse_hidden_indices(module, resolver.errors);
    let is_final = resolver.check_calls_and_results(&program);
    let called_defs = resolver.called_defs();
    let Resolver { pieces, traits, instances, type_names, slots, with_items, unreached, .. } =
        resolver;
    for member in resolver.members {
        parties.push(member.party);
        program.members.push(member.projected);
    }
    Resolved {
        program,
        pieces,
        traits,
        defs,
        instances,
        is_final,
        called_defs,
        type_names,
        parties,
        slots,
        with_items,
        unreached,
        parts_run: resolver.parts_run,
    }
}

impl Resolver<'_> {
    /// Resolves each procedure that has been asked for, and those that it asks for in turn.
    fn pending_procedures(&mut self, program: &mut Program) {
        while program.procedures.len() < self.instances.len() {
            program.procedures.push(self.procedure(program.procedures.len()));
        }
    }

    fn declare_parameters(&mut self, process: &Party) {
        for input in &self.module.definitions[process.definition].function.sig.inputs {
            if let FnArg::Typed(input) = input {
                self.visitor(process).declare(&input.pat, Some(&input.ty));
            }
        }
    }

    pub(super) fn visitor<'v>(&'v mut self, party: &'v Party) -> Visitor<'v> {
        Visitor::new(self.module, &mut self.variables, self.errors, party, &self.aliases)
    }

    /// Checks that `expr` uses only the variables of `party`.
    pub(super) fn inspect(&mut self, party: &Party, expr: &Expr) {
        self.visitor(party).visit_expr_mut(&mut expr.clone());
    }

    /// The type of `value`, if it is a variable that was declared with one.
    pub(super) fn declared_type(&self, party: &Party, value: &Expr) -> Option<Type> {
        let Expr::Path(path) = value else { return None };
        let variable = self.variables.at(party, &name_of(path.path.get_ident()?))?;
        variable.ty.clone().filter(|ty| !types::has_gaps(ty))
    }

    /// Notes which generic parameters of the current `def` the code of `traits` may need.
    pub(super) fn note_types(&mut self, traits: &Traits) {
        if let Some(def) = self.current_def() {
            let names = self.type_names.entry((def, traits.process)).or_default();
            names.extend(traits.type_names.iter().cloned());
        }
    }

    pub(super) fn piece(&mut self, traits: Traits, piece: Piece, declares: bool) -> Action {
        let id = self.pieces.len();
        let key = match traits.is_unique {
            true => self.keys.intern(&format!("{id} {}", traits.key)),
            false => self.keys.intern(&traits.key),
        };
        self.note_types(&traits);
        self.pieces.push(piece);
        self.traits.push(traits);
        Action { id, key, declares }
    }

    pub(super) fn action(&mut self, party: &Party, code: TokenStream, declares: bool) -> Action {
        let code = self.with_real_names(Some(party.definition), code);
        self.piece(Traits::of(Some(party.definition), &code), Piece::Code(code), declares)
    }

    pub(super) fn act(&mut self, party: &Party, code: TokenStream, declares: bool) -> Global {
        Global::Act(party.id, self.action(party, code, declares))
    }

    pub(super) fn scoped<T>(&mut self, resolve: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.variables.in_scope.len();
        let resolved = resolve(self);
        self.variables.in_scope.truncate(outer);
        resolved
    }

    pub(super) fn block(&mut self, block: &[Statement], is_tail: bool) -> Vec<Global> {
        self.scoped(|this| {
            let mut out = Vec::new();
            this.depth += 1;
            for (index, statement) in block.iter().enumerate() {
                let is_last = is_last(block, index, is_tail);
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
            Statement::Local(place, block) => out.extend(self.local(place, &block.stmts)),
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
                let visits = match head {
                    LoopHead::Visit { family, .. } => Some(family.clone()),
                    _ => None,
                };
                let label = label.as_ref().map(|label| label.ident.clone());
                self.loops.push(OpenLoop { label, visits });
                out.extend(self.scoped(|this| this.repetition(head, body)));
                self.loops.pop();
            }
            Statement::Break(at, label) => {
                let Some(level) = self.level(*at, label.as_ref()) else { return };
                self.leave(*at, level + 1);
                out.push(Global::Break(level));
            }
            Statement::Continue(at, label) => {
                let Some(level) = self.level(*at, label.as_ref()) else { return };
                self.leave(*at, level);
                out.push(Global::Continue(level));
            }
            Statement::Call(bindings, call) => self.bound_call(call, bindings, is_tail, out),
            Statement::Return(at, values) => {
                self.leave(*at, self.loops.len());
                if !(values.is_empty()
                    && matches!(out.last(), Some(Global::Call { is_tail: true, .. })))
                {
                    out.push(self.results(*at, values));
                }
            }
            Statement::ReturnCall(at, call) => {
                self.leave(*at, self.loops.len());
                self.return_call(*at, call, out);
            }
        }
    }

    /// Checks a jump out of the innermost `count` loops.
    fn leave(&mut self, at: Extent, count: usize) {
        let mut left = self.loops.iter().rev().take(count);
        if let Some(family) = left.find_map(|open| open.visits.as_ref()) {
            let message = format!(
                "this would leave the later members of `{family}` waiting for their round\nhelp: \
                 set a flag, and jump after the loop; or, with an upper limit on `{family}`, \
                 write `for i in 0..{family}.len()`, in which all members are told"
            );
            self.errors.at(at, message);
        }
    }

    fn local(&mut self, place: &Place, stmts: &[Stmt]) -> Option<Global> {
        let party = self.party(place)?;
        let (mut visitor, mut stmts) = (self.visitor(&party), stmts.to_vec());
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
        let step = self.act(&party, quote!(#(#stmts)*), declares);
        self.traits.last_mut()?.untyped = untyped_variables(&stmts);
        Some(step)
    }

    fn level(&mut self, at: Extent, label: Option<&Lifetime>) -> Option<usize> {
        let loops = self.loops.iter().rev().enumerate().rev();
        let level = match label {
            None => (!self.loops.is_empty()).then_some(0),
            Some(Lifetime { ident, .. }) => {
                let named = loops.filter_map(|(level, open)| {
                    let name =
                        open.label.as_ref().filter(|name| name_of(name) == name_of(ident))?;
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
