//! Communications in the arguments of `println!` and its kin.
//!
//! These macros borrow each argument once, in order. So the arguments are evaluated just before
//! the call, where the check sees them, whatever macro the name turns out to mean.

use std::ops::Range;

use proc_macro2::TokenStream;
use quote::{ToTokens, quote, quote_spanned};
use syn::parse::ParseStream;
use syn::punctuated::Punctuated;
use syn::spanned::Spanned;
use syn::visit_mut::VisitMut;
use syn::{Expr, Macro, Token, parse_quote};

use super::Lowerer;
use crate::tokens::expressions::take;
use crate::tokens::{names, text, well_known};

/// The arguments of such a macro, and the positions of those that it always evaluates.
fn arguments(call: &Macro) -> Option<(Punctuated<Expr, Token![,]>, Range<usize>)> {
    let evaluated = match call.path.get_ident()?.to_string().as_str() {
        "print" | "println" | "eprint" | "eprintln" | "format" => 1..usize::MAX,
        "assert_eq" | "assert_ne" => 0..2,
        _ => return None,
    };
    Some((call.parse_body_with(Punctuated::parse_terminated).ok()?, evaluated))
}

pub fn first_argument(call: &Macro) -> Option<Expr> {
    let first = |input: ParseStream<'_>| {
        let first = input.parse()?;
        input.parse::<TokenStream>().map(|_| first)
    };
    call.parse_body_with(first).ok()
}

/// The arguments of a macro that may communicate.
pub fn expressions(call: &Macro) -> impl Iterator<Item = Expr> {
    let is_test = ["ensure", "assert"].contains(&well_known::macro_name(call).as_str());
    let condition = is_test.then(|| first_argument(call)).flatten();
    arguments(call).into_iter().flat_map(|(args, _)| args).chain(condition)
}

impl Lowerer<'_> {
    /// Evaluates the condition of an `assert!` before the call, if it communicates. Tells whether
    /// it did.
    pub(super) fn hoist_condition(&mut self, expr: &mut Expr) -> bool {
        let Expr::Macro(call) = expr else { return false };
        let split = |input: ParseStream<'_>| {
            Ok((input.parse::<Expr>()?, input.parse::<Option<Token![,]>>()?, input.parse()?))
        };
        let is_assertion = well_known::macro_name(&call.mac) == "assert";
        let Some(Ok((mut condition, _, message))) =
            is_assertion.then(|| call.mac.parse_body_with(split))
        else {
            return false;
        };
        if !self.communicates(|scan| scan.visit_expr_mut(&mut condition)) {
            return false;
        }
        let (holds, message): (_, TokenStream) = (names::local("holds"), message);
        let usual = format!("assertion failed: {}", text::full(&condition));
        call.mac.tokens = match message.is_empty() {
            true => quote!(#holds, "{}", #usual),
            false => quote!(#holds, #message),
        };
        let attrs = std::mem::take(&mut call.attrs);
        *expr = parse_quote!(#(#attrs)* ({ let #holds = #condition; #call }));
        true
    }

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
        let is_assertion = positions.start == 0;
        let (call, result) = (take(expr), names::local("formatted"));
        let hoisted = quote!(match (#(#values,)*) { (#(#variables,)*) => #call });
        // `format!` and `println!` drop their arguments' temporaries. An assertion leaves that to
        // the statement around it.
        let hoisted = match is_assertion {
            true => quote!(#(#attrs)* #hoisted),
            false => quote!(#(#attrs)* ({ let #result = #hoisted; #result })),
        };
        syn::parse2(hoisted).map(|hoisted| *expr = hoisted).is_ok()
    }
}
