//! What each name means at the cursor.

use std::collections::HashMap;

use chorex_core::template::{Formula, Instruction};
use syn::visit_mut::VisitMut;
use syn::{Expr, Ident, Local, Pat};

use super::program::Mention;
use super::{Lowerer, Peer};
use crate::parse::arithmetic;
use crate::tokens::expressions::{bare, plain_name};
use crate::tokens::patterns::immutable_variable;
use crate::tokens::{name_of, text};

#[derive(Clone)]
pub enum Binding {
    Unknown,
    /// A function, constant or static that is plain Rust.
    Item,
    Constant(Formula),
    /// A variable of this procedure, or of the process itself, whose value is known.
    Variable(Formula, Option<usize>),
    Procedure(usize),
}

pub struct Scope {
    bindings: HashMap<String, Vec<Binding>>,
    declared: Vec<String>,
}

impl Scope {
    pub fn new(constants: &HashMap<String, Formula>) -> Self {
        let constants = constants
            .iter()
            .map(|(name, value)| (name.clone(), vec![Binding::Constant(value.clone())]));
        Self { bindings: constants.collect(), declared: Vec::new() }
    }

    pub fn bind(&mut self, name: String, binding: Binding) {
        self.bindings.entry(name.clone()).or_default().push(binding);
        self.declared.push(name);
    }

    pub fn get(&self, name: &str) -> Option<&Binding> {
        self.bindings.get(name)?.last()
    }

    /// The procedure that the innermost `async fn name` declares. A later `let` may hide it.
    pub fn declared_procedure(&self, name: &str) -> Option<usize> {
        self.bindings.get(name)?.iter().rev().find_map(|binding| match binding {
            Binding::Procedure(procedure) => Some(Some(*procedure)),
            Binding::Item => Some(None),
            _ => None,
        })?
    }
}

pub fn not_a_value(process: &str) -> String {
    format!(
        "`{process}` is a process, not a value: it cannot be stored, passed or called\nhelp: talk \
         to it directly, as in `{process}.send(..)`; to share that code, put it in an `async fn` \
         inside this process"
    )
}

impl Lowerer<'_> {
    pub(super) fn scoped(&mut self, lower: impl FnOnce(&mut Self)) {
        let outer = self.scope.declared.len();
        lower(self);
        for name in self.scope.declared.drain(outer..) {
            self.scope.bindings.get_mut(&name).and_then(Vec::pop);
        }
    }

    /// The process that `name` means here. A single process may reuse its own name.
    pub(super) fn peer(&self, name: &str) -> Option<Peer> {
        self.peers.get(name).copied().filter(|_| self.scope.get(name).is_none())
    }

    pub(super) fn bind_variable(&mut self, ident: &Ident) {
        let name = name_of(ident);
        if self
            .peer(&name)
            .is_some_and(|peer| peer.index != self.definition || peer.replicas.is_some())
        {
            let message = format!(
                "this name hides the process `{name}`\nhelp: choose another name, such as \
                 `{name}_value`"
            );
            self.errors.at(ident.span(), message);
        }
        self.program.mentions.push(name.clone().into());
        self.scope.bind(name, Binding::Unknown);
    }

    pub(super) fn bind_item(&mut self, ident: &Ident) {
        self.bind_variable(ident);
        self.scope.bind(name_of(ident), Binding::Item);
    }

    pub(super) fn path(&mut self, expr: &mut Expr) {
        let Some(name) = plain_name(expr) else {
            return syn::visit_mut::visit_expr_mut(self, expr);
        };
        match (self.peer(&name), self.scope.get(&name)) {
            (Some(_), _) => self.refuse(expr, not_a_value(&name)),
            (_, Some(Binding::Procedure(_))) => self.refuse(
                expr,
                format!(
                    "`{name}` communicates, so the check must see exactly when it runs\nhelp: \
                     call it as `{name}(..).await`, outside any closure or `async` block"
                ),
            ),
            (_, Some(binding)) => {
                let is_constant = matches!(binding, Binding::Variable(..) | Binding::Constant(_));
                self.program.mentions.push(Mention { name, is_constant });
            }
            _ if self.macro_words.contains(&name) => self.program.mentions.push(name.into()),
            _ => {}
        }
    }

    /// The value of `expr`, if the macro can work it out.
    pub(super) fn known(&self, expr: &Expr) -> Option<Formula> {
        self.known_from(expr, |_| true)
    }

    /// As [`known`](Self::known), with only the variables whose values `trusts` accepts.
    pub(super) fn known_from(
        &self,
        expr: &Expr,
        trusts: impl Fn(&Formula) -> bool,
    ) -> Option<Formula> {
        arithmetic::read(expr, &|atom| match atom {
            Expr::MethodCall(call) if call.args.is_empty() => {
                self.family_fact(&plain_name(&call.receiver)?, &call.method.to_string())
            }
            _ => match self.scope.get(&plain_name(atom)?)? {
                Binding::Constant(value) => Some(value.clone()),
                Binding::Variable(value, owner)
                    if *owner == self.body.procedure && trusts(value) =>
                {
                    Some(value.clone())
                }
                _ => None,
            },
        })
    }

    /// `family.len()`, or `family.index()` inside that family.
    pub(super) fn family_fact(&self, family: &str, method: &str) -> Option<Formula> {
        let peer = self.peer(family)?;
        match (method, peer.replicas?) {
            ("len", size) => Some(Formula::Size(size)),
            ("index", _) if peer.index == self.definition => Some(Formula::Member),
            _ => None,
        }
    }

    pub(super) fn local(&mut self, local: &mut Local) {
        let Some(init) = &mut local.init else { return self.visit_pat_mut(&mut local.pat) };
        let known = self.known_variables(&local.pat, &init.expr);
        let test =
            init.diverge.is_some().then(|| self.pattern_site(&local.pat, &text::brief(&init.expr)));
        let is_receive = self.receives(bare(&init.expr));
        self.visit_expr_mut(&mut init.expr);
        if let (true, Pat::Type(typed)) = (is_receive, &local.pat) {
            self.annotate_last_receive(bare(&init.expr), &typed.ty);
        }
        if let (Some(site), Some((_, otherwise))) = (test, &mut init.diverge) {
            self.unless_local(|this| {
                let (then, mismatch) = (this.blank(), this.blank());
                this.emit(
                    Instruction::Branch { site, test: None, then, otherwise: mismatch },
                    mismatch,
                );
                this.visit_expr_mut(otherwise);
                // rustc sees to it that the `else` of a `let` does not come back.
                this.emit(Instruction::Fail, then);
            });
        }
        self.visit_pat_mut(&mut local.pat);
        for (name, value) in known {
            self.scope.bind(name, Binding::Variable(value, self.body.procedure));
        }
    }

    /// The variables to which `let pattern = value` gives known values.
    fn known_variables(&self, pattern: &Pat, value: &Expr) -> Vec<(String, Formula)> {
        match (pattern, bare(value)) {
            (Pat::Type(typed), _) => self.known_variables(&typed.pat, value),
            (Pat::Tuple(names), Expr::Tuple(values)) if names.elems.len() == values.elems.len() => {
                let pairs = names.elems.iter().zip(&values.elems);
                pairs.flat_map(|(name, value)| self.known_variables(name, value)).collect()
            }
            _ => Vec::from_iter(immutable_variable(pattern).map(name_of).zip(self.known(value))),
        }
    }
}
