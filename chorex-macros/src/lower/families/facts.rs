//! `family.len()`, `index()` and `identity()`. They communicate nothing, so they may stand in
//! the arguments of macros, and most in closures.

use chorex_core::template::{Formula, Part, Replicas, Type, Width};
use proc_macro2::{Literal, TokenStream};
use quote::{ToTokens, quote};
use syn::{Expr, Ident};

use crate::lower::Lowerer;
use crate::lower::opaque::Barrier;
use crate::tokens::expressions::plain_ident;
use crate::tokens::{Extent, name_of, names};

const USIZE: Type = Type::Integer(Some(Width::USIZE));

#[derive(Clone, Copy)]
enum Fact {
    /// Of the family with this definition.
    Size(usize, Replicas),
    OwnIndex,
    HeldIndex,
    /// Of a member of the family with this definition.
    Identity(usize),
}

/// The `name` and the `method` of `name.method()`.
fn plain_call(expr: &Expr) -> Option<(&Ident, &Ident)> {
    match expr {
        Expr::MethodCall(call) if call.args.is_empty() => {
            Some((plain_ident(&call.receiver)?, &call.method))
        }
        _ => None,
    }
}

impl Lowerer<'_> {
    fn fact(&self, name: &Ident, method: &Ident) -> Option<Fact> {
        let peer = self.peer(name)?;
        match (name_of(method).as_str(), peer.replicas, peer.holder) {
            ("len", Some(size), _) => Some(Fact::Size(peer.index, size)),
            ("index", Some(_), _) if peer.index == self.definition => Some(Fact::OwnIndex),
            ("index", _, Some(_)) => Some(Fact::HeldIndex),
            ("identity", _, Some(_)) => Some(Fact::Identity(peer.index)),
            _ => None,
        }
    }

    /// What the check knows of `expr`, if it asks for a fact.
    pub(in crate::lower) fn family_call(&self, expr: &Expr) -> Option<Formula> {
        let (name, method) = plain_call(expr)?;
        Some(match self.fact(name, method)? {
            Fact::Size(_, Replicas::Open) | Fact::HeldIndex => Formula::new(Part::Unknown, USIZE),
            Fact::Size(definition, size) => {
                Formula::new(Part::Size { definition, fixed: size.fixed() }, USIZE)
            }
            Fact::OwnIndex => Formula::new(Part::Member, USIZE),
            Fact::Identity(_) => Formula::unknown(),
        })
    }

    /// The code for `name.method()`, if that asks for a fact.
    pub(in crate::lower) fn fact_to_rust(
        &mut self,
        name: &Ident,
        method: &Ident,
    ) -> Option<TokenStream> {
        let (ports, sizes) = (names::ports(), names::sizes());
        let fact = self.fact(name, method)?;
        // Such code would hold on to the ports while the process needs them.
        if matches!(fact, Fact::Size(_, Replicas::Open) | Fact::Identity(_))
            && matches!(self.barrier, Some(Barrier::Closure | Barrier::AsyncBlock))
        {
            let message = format!(
                "a closure or an `async` block cannot ask for `{name}.{method}()`\nhelp: take it \
                 with `let` first"
            );
            self.errors.at(Extent { first: name.span(), last: method.span() }, message);
        }
        Some(match fact {
            Fact::Size(_, Replicas::Fixed(size)) => {
                Literal::usize_suffixed(size).into_token_stream()
            }
            Fact::Size(family, Replicas::Open) => {
                if self.is_unbounded(self.definition) {
                    let message = format!(
                        "a member of a family of any size cannot count the members of \
                         `{name}`\nhelp: have a single process count them, and send the number"
                    );
                    self.errors.at(method.span(), message);
                }
                self.program.family_ports.insert((self.definition, family));
                let port = names::family_port(family);
                quote!(#ports.#port.len())
            }
            Fact::Size(family, _) => quote!(#sizes[#family]),
            Fact::OwnIndex => names::member().into_token_stream(),
            Fact::HeldIndex => quote!(#name.#method()),
            Fact::Identity(family) => {
                let port = names::family_port(family);
                quote!(#ports.#port.identity(&#name))
            }
        })
    }

    fn is_unbounded(&self, definition: usize) -> bool {
        let family = self.peers.values().find(|peer| peer.index == definition);
        family.and_then(|family| family.replicas).is_some_and(|size| size.most().is_none())
    }

    /// Whether `formula` reads the size of a family that has no upper limit, or an index in one.
    pub(in crate::lower) fn depends_on_any_size(&self, formula: &Formula) -> bool {
        let mut depends = false;
        formula.for_each_part(&mut |part| match *part {
            Part::Size { definition, .. } => depends |= self.is_unbounded(definition),
            Part::Member => depends |= self.is_unbounded(self.definition),
            _ => {}
        });
        depends
    }

    /// Replaces `expr` by its value, if it asks for a fact. Tells whether it does.
    pub(in crate::lower) fn expand_family_fact(&mut self, expr: &mut Expr) -> bool {
        let Some((name, method)) = plain_call(expr) else { return false };
        let Some(fact) = self.fact(name, method) else { return false };
        match (fact, self.barrier) {
            (Fact::OwnIndex, Some(Barrier::Item)) => self.refuse(
                expr,
                "a function that does not communicate has no member's number of its own\nhelp: \
                 pass the number to it as an argument",
            ),
            (Fact::Size(_, size), Some(Barrier::Item | Barrier::Constant))
                if size.fixed().is_none() =>
            {
                let message = format!(
                    "the size of `{name}` is only known at run time, and only to its \
                     processes\nhelp: use a `Vec` in place of an array, and pass the size to a \
                     function as an argument"
                );
                self.refuse(expr, message)
            }
            _ => *expr = Expr::Verbatim(self.fact_to_rust(name, method).unwrap_or_default()),
        }
        true
    }
}
