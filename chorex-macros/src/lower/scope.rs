//! What each name means at the cursor.

use std::collections::HashMap;

use chorex_core::template::{Formula, Type, VariableId};
use proc_macro2::Span;
use syn::{Expr, Ident};

use super::program::Mention;
use super::{Lowerer, Peer};
use crate::parse::Constants;
use crate::tokens::expressions::plain_ident;
use crate::tokens::{hygiene, name_of};

#[derive(Clone)]
pub(super) enum Binding {
    /// A function, a static or a constant that is plain Rust to the check.
    Item,
    /// A constant with this value.
    Constant(Formula),
    Variable(LocalVariable),
    Procedure(usize),
    /// A member of a family, and the procedure that holds it.
    Member(Peer, Option<usize>),
}

#[derive(Clone)]
pub struct LocalVariable {
    pub id: VariableId,
    /// The procedure that it belongs to, or `None` for the process itself.
    pub owner: Option<usize>,
    pub is_mutable: bool,
    /// Its value, if that never changes and the macro can work it out.
    pub fixed: Option<Formula>,
}

#[derive(Default)]
pub(super) struct Scope {
    /// For each name, its declarations with the innermost last. Only a variable has a span.
    bindings: HashMap<String, Vec<(Option<Span>, Binding)>>,
    declared: Vec<String>,
    /// The structs and enums that blocks declare, which no other process can name.
    pub local_types: Vec<String>,
    /// Whether a block has an item or a macro, which could give a type's name another meaning.
    pub may_hide_types: bool,
}

impl Scope {
    pub fn new(constants: &Constants) -> Self {
        let mut scope = Self::default();
        for (name, value) in constants.iter() {
            scope.bindings.insert(name.clone(), vec![(None, Binding::Constant(value.clone()))]);
        }
        scope
    }

    pub fn bind(&mut self, ident: &Ident, binding: Binding) {
        let (name, span) = (name_of(ident), ident.span());
        let span = matches!(binding, Binding::Variable(_) | Binding::Member(..)).then_some(span);
        self.bindings.entry(name.clone()).or_default().push((span, binding));
        self.declared.push(name);
    }

    pub fn get(&self, ident: &Ident) -> Option<&Binding> {
        let declarations = self.bindings.get(&name_of(ident))?.iter();
        hygiene::resolve(ident.span(), declarations.map(|(span, binding)| (*span, binding)))
    }

    /// The procedure that the innermost `async fn name` declares. A later `let` may hide it.
    pub fn declared_procedure(&self, name: &str) -> Option<usize> {
        self.bindings.get(name)?.iter().rev().find_map(|(_, binding)| match binding {
            Binding::Procedure(procedure) => Some(Some(*procedure)),
            Binding::Item | Binding::Constant(_) => Some(None),
            Binding::Variable(_) | Binding::Member(..) => None,
        })?
    }

    /// The constants that can be seen from here.
    pub fn constants(&self) -> Constants {
        let constants =
            self.bindings.iter().filter_map(|(name, bindings)| match bindings.last()? {
                (_, Binding::Constant(value)) => Some((name.clone(), value.clone())),
                _ => None,
            });
        constants.collect()
    }
}

pub(super) fn not_a_value(name: &str, peer: Peer) -> String {
    match peer.holder {
        None => format!(
            "`{name}` is a process, not a value: it cannot be stored, passed or called\nhelp: \
             talk to it directly, as in `{name}.send(..)`; to share that code, put it in an \
             `async fn` inside this process"
        ),
        Some(_) => format!(
            "`{name}` is a member of a family, not a value: it cannot be stored or passed\nhelp: \
             keep `{name}.index()`, which the family's `get` turns into a member again"
        ),
    }
}

impl Lowerer<'_> {
    pub(super) fn scoped(&mut self, lower: impl FnOnce(&mut Self)) {
        let (names, types) = (self.scope.declared.len(), self.scope.local_types.len());
        let may_hide_types = self.scope.may_hide_types;
        lower(self);
        for name in self.scope.declared.drain(names..) {
            self.scope.bindings.get_mut(&name).and_then(Vec::pop);
        }
        self.scope.local_types.truncate(types);
        self.scope.may_hide_types = may_hide_types;
    }

    /// The process that `name` means here. A single process may reuse its own name.
    pub(super) fn peer(&self, name: &Ident) -> Option<Peer> {
        match self.scope.get(name) {
            None => self.peers.get(&name_of(name)).copied(),
            Some(&Binding::Member(member, _)) => Some(member),
            Some(_) => None,
        }
    }

    /// Declares a name. Only code that cannot communicate may reuse that of another process.
    pub(super) fn bind(&mut self, ident: &Ident, binding: Binding) {
        let name = name_of(ident);
        let is_other = |peer: Peer| {
            peer.holder.is_none() && (peer.index != self.definition || peer.replicas.is_some())
        };
        if self.barrier.is_none() && self.peer(ident).is_some_and(is_other) {
            let message = format!(
                "this name hides the process `{name}`\nhelp: choose another name, such as \
                 `{name}_value`"
            );
            self.errors.at(ident.span(), message);
        }
        self.program.mentions.push(name.into());
        self.scope.bind(ident, binding);
    }

    /// The variable of this function that `expr` names.
    pub(super) fn variable(&self, expr: &Expr) -> Option<&LocalVariable> {
        self.variable_named(plain_ident(expr)?)
    }

    pub(super) fn variable_named(&self, name: &Ident) -> Option<&LocalVariable> {
        match self.scope.get(name)? {
            Binding::Variable(variable) if variable.owner == self.body.procedure => Some(variable),
            _ => None,
        }
    }

    pub(super) fn path(&mut self, expr: &mut Expr) {
        let Some(ident) = plain_ident(expr) else {
            return syn::visit_mut::visit_expr_mut(self, expr);
        };
        let name = name_of(ident);
        match (self.peer(ident), self.scope.get(ident)) {
            (Some(peer), _) => self.refuse(expr, not_a_value(&name, peer)),
            (_, Some(Binding::Procedure(_))) => self.refuse(
                expr,
                format!(
                    "`{name}` communicates, so the check must see exactly when it runs\nhelp: \
                     call it as `{name}(..).await`, outside any closure or `async` block"
                ),
            ),
            (_, Some(binding)) => {
                let is_constant = match binding {
                    Binding::Variable(variable) => {
                        variable.fixed.as_ref().is_some_and(|value| value.ty() != Type::Other)
                    }
                    _ => matches!(binding, Binding::Constant(_)),
                };
                self.program.mentions.push(Mention { name, is_constant });
            }
            _ if self.macro_words.contains(&name) => self.program.mentions.push(name.into()),
            _ => {}
        }
    }
}
