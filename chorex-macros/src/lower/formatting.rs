//! Communications in the arguments of `println!` and its kin.
//!
//! These macros borrow each argument once, in order. So the arguments are evaluated just before
//! the call, where the check sees them, whatever macro the name turns out to mean.

use std::ops::Range;

use quote::{ToTokens, quote, quote_spanned};
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, Macro, Token};

use super::Lowerer;
use crate::tokens::expressions::take;
use crate::tokens::names;

/// The arguments of such a macro, and the positions of those that it always evaluates.
pub fn arguments(call: &Macro) -> Option<(Punctuated<Expr, Token![,]>, Range<usize>)> {
    let evaluated = match call.path.get_ident()?.to_string().as_str() {
        "print" | "println" | "eprint" | "eprintln" | "format" => 1..usize::MAX,
        "assert_eq" | "assert_ne" => 0..2,
        _ => return None,
    };
    Some((call.parse_body_with(Punctuated::parse_terminated).ok()?, evaluated))
}

impl Lowerer<'_> {
    /// Rewrites the macro call `expr` as a `match` on its arguments. Tells whether it did.
    pub(super) fn hoist_arguments(&mut self, expr: &mut Expr) -> bool {
        let Expr::Macro(call) = expr else { return false };
        let Some((mut args, positions)) = arguments(&call.mac) else { return false };
        let (mut values, mut variables) = (Vec::new(), Vec::new());
        for (position, arg) in
            args.iter_mut().enumerate().filter(|(position, _)| positions.contains(position))
        {
            let arg = if let Expr::Assign(named) = arg { &mut *named.right } else { arg };
            let (variable, span) = (names::argument(position), names::near(arg.span()));
            let value = std::mem::replace(arg, Expr::Verbatim(quote_spanned!(span=> *#variable)));
            values.push(Expr::Reference(syn::ExprReference {
                attrs: Vec::new(),
                and_token: Token![&](span),
                mutability: None,
                expr: Box::new(value),
            }));
            variables.push(variable);
        }
        if !self.communicates(|scan| values.iter_mut().for_each(|value| scan.visit_expr_mut(value)))
        {
            return false;
        }
        call.mac.tokens = args.into_token_stream();
        let attrs = std::mem::take(&mut call.attrs);
        let call = take(expr);
        syn::parse2(quote!(#(#attrs)* match (#(#values,)*) { (#(#variables,)*) => #call }))
            .map(|hoisted| *expr = hoisted)
            .is_ok()
    }
}
