//! Rewrites everyday ways of taking a label into the forms that the rest of this pass lowers.

use quote::ToTokens;
use syn::{Expr, Ident, Local, Pat, Stmt, parse_quote};

use super::Lowerer;
use super::calls::Method;
use super::program::Binder;
use super::races::{Arm, matching};
use crate::tokens::expressions::{bare, plain_ident, take};
use crate::tokens::hygiene::Hygiene;
use crate::tokens::patterns::{always_matches, bindings, variables, without_binding_modes};
use crate::tokens::{name_of, types};

/// The arms of `body`, if it is just a `match` on `name`, and no arm uses that variable.
fn arms_matching<'a>(name: &Ident, body: &'a Expr) -> Option<&'a [syn::Arm]> {
    match bare(body) {
        Expr::Block(block) if block.label.is_none() && block.attrs.is_empty() => {
            let [Stmt::Expr(only, None)] = &block.block.stmts[..] else { return None };
            arms_matching(name, only)
        }
        Expr::Match(inner) if inner.attrs.is_empty() && is_variable(&inner.expr, name) => {
            let is_free = |arm: &syn::Arm| {
                arm.attrs.is_empty() && (variables(&arm.pat).contains(name) || !mentions(arm, name))
            };
            (!inner.arms.is_empty() && inner.arms.iter().all(is_free)).then_some(&inner.arms)
        }
        _ => None,
    }
}

fn is_variable(expr: &Expr, name: &Ident) -> bool {
    plain_ident(expr)
        .is_some_and(|used| used == name && Hygiene::of(used.span()) == Hygiene::of(name.span()))
}

/// Whether `name` is a word of `arm`, or may be captured by a format string in it.
fn mentions(arm: &syn::Arm, name: &Ident) -> bool {
    let (text, plain) = (arm.to_token_stream().to_string(), name_of(name));
    let captures = [format!("{{{plain}"), format!("{plain}$")];
    types::words(arm).iter().any(|word| word.trim_start_matches("r#") == plain)
        || captures.iter().any(|capture| text.contains(capture))
}

impl Lowerer<'_> {
    /// Turns `x = p.offer() => match x { A => .., B => .. }` into an arm of the race for `A` and
    /// one for `B`, and does the same for a family's `next`. Any other arm stays as it is.
    pub(super) fn spread_arm(&self, arm: Arm) -> Vec<Arm> {
        let method = self.peer_method(&arm.future);
        if let Some(Method::Offer | Method::Bind(Binder::Next)) = method
            && let Pat::Ident(name) = &arm.pattern
            && always_matches(&arm.pattern)
            && name.by_ref.is_none()
            && let Some(cases) = arms_matching(&name.ident, &arm.body)
        {
            let spread = cases.iter().map(|case| Arm {
                pattern: case.pat.clone(),
                future: arm.future.clone(),
                guard: arm.guard.clone(),
                body: (*case.body).clone(),
            });
            return spread.collect();
        }
        vec![arm]
    }

    /// Turns `let Label(x) = p.offer();` into `let x = match p.offer() { Label(x) => x };`.
    pub(super) fn match_only_label(&self, local: &mut Local) {
        let Some(init) = local.init.as_mut().filter(|init| init.diverge.is_none()) else { return };
        if self.peer_method(&init.expr) != Some(Method::Offer)
            || always_matches(&local.pat)
            || matches!(local.pat, Pat::Type(_))
        {
            return;
        }
        let bound = bindings(&local.pat);
        if bound.iter().any(|name| name.by_ref.is_some()) {
            return;
        }
        let (names, modes): (Vec<_>, Vec<_>) =
            bound.iter().map(|name| (&name.ident, name.mutability)).unzip();
        let (pattern, value) = match names.len() {
            1 => (parse_quote!(#(#modes #names)*), parse_quote!(#(#names)*)),
            _ => (parse_quote!((#(#modes #names),*)), parse_quote!((#(#names),*))),
        };
        let label = without_binding_modes(&std::mem::replace(&mut local.pat, pattern));
        *init.expr = Expr::Match(matching(take(&mut init.expr), [(label, value)]));
    }
}
