//! Questions about types as they are written.

use std::collections::BTreeSet;

use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{ToTokens, quote};
use syn::visit_mut::{self, VisitMut};
use syn::{
    Expr, GenericArgument, GenericParam, Generics, Lifetime, PathArguments, Type, TypeReference,
};

/// The identifiers and lifetimes in `tokens`, the lifetimes with their `'`.
pub fn words(tokens: &impl ToTokens) -> BTreeSet<String> {
    fn collect(tokens: TokenStream, words: &mut BTreeSet<String>) {
        let mut prefix = "";
        for token in tokens {
            match &token {
                TokenTree::Group(group) => collect(group.stream(), words),
                TokenTree::Ident(ident) => _ = words.insert(format!("{prefix}{ident}")),
                _ => {}
            }
            prefix = if matches!(&token, TokenTree::Punct(punct) if punct.as_char() == '\'') {
                "'"
            } else {
                ""
            };
        }
    }
    let mut words = BTreeSet::new();
    collect(tokens.to_token_stream(), &mut words);
    words
}

/// Whether a part of the type is left for rustc to infer.
pub fn has_gaps(ty: &Type) -> bool {
    let words = words(ty);
    words.contains("_") || words.contains("impl")
}

pub fn parameter_name(parameter: &GenericParam) -> String {
    match parameter {
        GenericParam::Lifetime(parameter) => parameter.lifetime.to_string(),
        GenericParam::Type(parameter) => parameter.ident.to_string(),
        GenericParam::Const(parameter) => parameter.ident.to_string(),
    }
}

/// The parameters of `generics` that `tokens` mention.
pub fn mentioned<'a>(generics: &'a Generics, tokens: &impl ToTokens) -> Vec<&'a GenericParam> {
    if generics.params.is_empty() {
        return Vec::new();
    }
    let words = words(tokens);
    generics.params.iter().filter(|parameter| words.contains(&parameter_name(parameter))).collect()
}

/// The part of `generics` that `tokens` mention, with all that its bounds mention in turn.
pub fn needed(generics: &Generics, tokens: &impl ToTokens) -> Generics {
    let mut needed = Generics::default();
    loop {
        let bounds = &needed.where_clause;
        let params = mentioned(generics, &quote!(#tokens #needed #bounds));
        if params.len() == needed.params.len() {
            return needed;
        }
        needed.params = params.into_iter().cloned().collect();
        let predicates = generics.where_clause.iter().flat_map(|clause| &clause.predicates);
        let predicates = predicates.filter(|predicate| !mentioned(&needed, predicate).is_empty());
        needed.make_where_clause().predicates = predicates.cloned().collect();
    }
}

/// The parameters that a turbofish must give.
pub fn explicit(generics: &Generics) -> impl Iterator<Item = &Ident> {
    generics.params.iter().filter_map(|parameter| match parameter {
        GenericParam::Type(parameter) => Some(&parameter.ident),
        GenericParam::Const(parameter) => Some(&parameter.ident),
        GenericParam::Lifetime(_) => None,
    })
}

/// Names the elided lifetimes: `outer` for a reference that is the whole type, `inner` elsewhere.
/// Tells whether there were any.
pub fn name_lifetimes(ty: &mut Type, outer: &Lifetime, inner: &Lifetime) -> bool {
    struct Namer<'a>(&'a Lifetime, bool);
    impl VisitMut for Namer<'_> {
        fn visit_type_reference_mut(&mut self, reference: &mut TypeReference) {
            reference.lifetime.get_or_insert_with(|| Lifetime::new("'_", reference.and_token.span));
            visit_mut::visit_type_reference_mut(self, reference);
        }

        fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
            if lifetime.ident == "_" {
                (*lifetime, self.1) = (self.0.clone(), true);
            }
        }

        // In `fn(&T)` and `Fn(&T)` an elided lifetime is the function's own.
        fn visit_type_fn_ptr_mut(&mut self, _: &mut syn::TypeFnPtr) {}

        fn visit_parenthesized_generic_arguments_mut(
            &mut self,
            _: &mut syn::ParenthesizedGenericArguments,
        ) {
        }
    }
    let mut namer = Namer(inner, false);
    if let Type::Reference(TypeReference { lifetime: lifetime @ None, .. }) = ty {
        (*lifetime, namer.1) = (Some(outer.clone()), true);
    }
    namer.visit_type_mut(ty);
    namer.1
}

/// The type with `'static` for each elided lifetime, and whether it had any.
pub fn made_static(ty: &Type) -> (Type, bool) {
    let (mut ty, forever) = (ty.clone(), Lifetime::new("'static", proc_macro2::Span::call_site()));
    let borrowed = name_lifetimes(&mut ty, &forever, &forever);
    (ty, borrowed)
}

pub fn is_unique_borrow(ty: &Type) -> bool {
    matches!(ty, Type::Reference(reference) if reference.mutability.is_some())
}

/// `ty` with the `arguments` of a turbofish in place of the parameters of `generics`. `None` if
/// that leaves a part of it open.
pub fn substituted(ty: &Type, generics: &Generics, arguments: &PathArguments) -> Option<Type> {
    struct Substitution<'a>(Vec<(&'a Ident, &'a GenericArgument)>);
    impl Substitution<'_> {
        fn argument(&self, path: &syn::Path) -> Option<TokenStream> {
            self.0.iter().find(|pair| path.is_ident(pair.0)).map(|pair| pair.1.to_token_stream())
        }
    }
    impl VisitMut for Substitution<'_> {
        fn visit_type_mut(&mut self, ty: &mut Type) {
            match ty {
                Type::Path(path) if let Some(argument) = self.argument(&path.path) => {
                    *ty = syn::parse2(argument.clone()).unwrap_or(Type::Verbatim(argument));
                }
                _ => visit_mut::visit_type_mut(self, ty),
            }
        }

        fn visit_expr_mut(&mut self, expr: &mut Expr) {
            match expr {
                Expr::Path(path) if let Some(argument) = self.argument(&path.path) => {
                    *expr = Expr::Verbatim(argument);
                }
                _ => visit_mut::visit_expr_mut(self, expr),
            }
        }
    }
    let PathArguments::AngleBracketed(given) = arguments else { return None };
    let given = given.args.iter().filter(|given| !matches!(given, GenericArgument::Lifetime(_)));
    let mut ty = ty.clone();
    Substitution(explicit(generics).zip(given).collect()).visit_type_mut(&mut ty);
    Some(ty).filter(|ty| !has_gaps(ty))
}

/// The `T` of `Vec<T>`.
pub fn element_of_vec(ty: &Type) -> Option<&Type> {
    let Type::Path(path) = ty else { return None };
    let last = path.path.segments.last().filter(|last| last.ident == "Vec")?;
    let syn::PathArguments::AngleBracketed(arguments) = &last.arguments else { return None };
    match arguments.args.first()? {
        syn::GenericArgument::Type(element) => Some(element),
        _ => None,
    }
}

/// The type of `()`, of `true` and `false`, and of a number with a suffix.
pub fn of_literal(value: &syn::Expr) -> Option<Type> {
    let name = match value {
        syn::Expr::Tuple(unit) if unit.elems.is_empty() => "()",
        syn::Expr::Lit(literal) => match &literal.lit {
            syn::Lit::Bool(_) => "bool",
            syn::Lit::Int(number) => number.suffix(),
            syn::Lit::Float(number) => number.suffix(),
            _ => return None,
        },
        _ => return None,
    };
    syn::parse_str(name).ok()
}
