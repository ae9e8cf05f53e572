//! Procedures that call each other become one loop over an enum of calls, so recursion needs
//! neither stack nor boxes. Each keeps an `async fn` of its own signature, as the way in.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Attribute, Expr, FnArg, GenericParam, Generics, ItemFn, Lifetime, Pat, PatType, ReturnType,
    Signature, Token, Type, parse_quote,
};

use super::holes::Filler;
use super::procedures::add_parameter;
use super::process::{argument_name, finishing, is_about_the_item, opening, outward, result_type};
use crate::tokens::{names, text, types};

fn calls_enum(group: &[usize]) -> Ident {
    format_ident!("__Calls{}", group[0])
}

fn group_function(group: &[usize]) -> Ident {
    format_ident!("__recursion{}", group[0])
}

fn call_variant(procedure: usize) -> Ident {
    format_ident!("P{procedure}")
}

fn inputs(signature: &mut Signature) -> impl Iterator<Item = &mut PatType> {
    signature.inputs.iter_mut().filter_map(|input| match input {
        FnArg::Typed(input) => Some(input),
        FnArg::Receiver(_) => None,
    })
}

fn arguments(signature: &Signature) -> Vec<Ident> {
    (0..signature.inputs.len()).map(names::argument).collect()
}

/// A call from within the group.
pub fn tail_call(
    group: &[usize],
    callee: usize,
    args: &Punctuated<Expr, Token![,]>,
    span: Span,
) -> TokenStream {
    let (calls, variant) = (calls_enum(group), call_variant(callee));
    let call = quote_spanned!(span=> #calls::#variant(#args));
    let (next, label, result) =
        (names::local("next"), names::label("call"), names::local("placeholder"));
    // Not a bare `break`, or rustc would call what follows a tail call unreachable.
    quote! {
        __chorex::typed(match ::core::option::Option::Some(#call) {
            ::core::option::Option::Some(#next) => break #label #next,
            ::core::option::Option::None => #result(),
        })
    }
}

/// Gives each `impl Trait` of a signature a parameter. The first that is written a certain way
/// shares it with the first of every other signature, and so on.
struct NameImplTraits<'a> {
    generics: &'a mut Generics,
    in_group: &'a mut Vec<(String, usize)>,
    in_signature: Vec<String>,
}

impl VisitMut for NameImplTraits<'_> {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        visit_mut::visit_type_mut(self, ty);
        let Type::ImplTrait(anonymous) = ty else { return };
        let written = text::full(anonymous);
        let earlier = self.in_signature.iter().filter(|seen| **seen == written).count();
        self.in_signature.push(written.clone());
        let key = (written, earlier);
        let index = self.in_group.iter().position(|seen| *seen == key).unwrap_or_else(|| {
            self.in_group.push(key);
            self.in_group.len() - 1
        });
        let (name, bounds) = (format_ident!("_I{index}"), &anonymous.bounds);
        add_parameter(self.generics, parse_quote!(#name: #bounds));
        *ty = parse_quote!(#name);
    }
}

/// Names all that the signatures leave unnamed. Gives the generic parameters of them all.
fn shared_generics<'a>(signatures: impl Iterator<Item = &'a mut Signature>) -> Generics {
    let [outer, inner] =
        ["'__outer", "'__inner"].map(|name| Lifetime::new(name, Span::call_site()));
    let mut generics: Generics = parse_quote!(<#outer, #inner: #outer>);
    let mut in_group = Vec::new();
    for signature in signatures {
        let Generics { params, where_clause, .. } = signature.generics.clone();
        params.into_iter().for_each(|parameter| _ = add_parameter(&mut generics, parameter));
        let predicates = where_clause.into_iter().flat_map(|clause| clause.predicates);
        generics.make_where_clause().predicates.extend(predicates);
        let mut namer = NameImplTraits {
            generics: &mut generics,
            in_group: &mut in_group,
            in_signature: Vec::new(),
        };
        for input in inputs(signature) {
            namer.visit_type_mut(&mut input.ty);
            types::name_lifetimes(&mut input.ty, &outer, &inner);
        }
        if let ReturnType::Type(_, ty) = &mut signature.output {
            types::name_lifetimes(ty, &outer, &outer);
        }
    }
    generics
}

/// The arm of the group's `match` that runs `function`.
fn arm(group: &[usize], member: usize, function: &mut ItemFn) -> TokenStream {
    let is_a_lint = |attr: &Attribute| is_about_the_item(attr) && !attr.path().is_ident("doc");
    let attrs = function.attrs.iter().cloned().map(outward).filter(is_a_lint);
    let (calls, variant) = (calls_enum(group), call_variant(member));
    let (arguments, body) = (arguments(&function.sig), finishing(&function.sig, &function.block));
    let patterns = inputs(&mut function.sig).map(|input| &input.pat);
    // Bound as an `async fn` binds its parameters, so that they are dropped in the same order.
    quote! {
        #(#attrs)*
        #calls::#variant(#(#arguments),*) => {
            #(#[allow(unused_mut)] let mut #arguments = #arguments; let #patterns = #arguments;)*
            #body
        }
    }
}

impl Filler<'_> {
    pub(super) fn recursive(
        &self,
        group: &[usize],
        mut functions: Vec<(usize, ItemFn)>,
    ) -> TokenStream {
        let generics = shared_generics(functions.iter_mut().map(|(_, function)| &mut function.sig));
        let (with_ports, ports) = self.with_ports(group[0], &generics);
        let (mut variants, mut arms, mut entrances) = (Vec::new(), Vec::new(), Vec::new());
        for (member, function) in &mut functions {
            let (variant, fields) = (call_variant(*member), inputs(&mut function.sig));
            let fields = fields.map(|input| &input.ty);
            variants.push(quote!(#variant(#(#fields),*)));
            arms.push(arm(group, *member, function));
            entrances.push(self.entrance(group, *member, &function.attrs, &with_ports));
        }
        let markers = generics.params.iter().filter_map(|parameter| match parameter {
            GenericParam::Lifetime(syn::LifetimeParam { lifetime, .. }) => {
                Some(quote!(&#lifetime ()))
            }
            GenericParam::Type(syn::TypeParam { ident, .. }) => Some(quote!(fn(&#ident))),
            GenericParam::Const(_) => None,
        });
        let (calls, function, call) =
            (calls_enum(group), group_function(group), names::local("call"));
        let (label, placeholder, result) =
            (names::label("call"), names::local("placeholder"), result_type(&functions[0].1.sig));
        let ((_, arguments, bounds), opening) = (generics.split_for_impl(), opening());
        let all_bounds = &with_ports.where_clause;
        quote! {
            #[allow(dead_code, clippy::all, clippy::pedantic)]
            enum #calls #generics #bounds {
                #(#variants,)*
                Never(__chorex::Never, ::core::marker::PhantomData<(#(#markers,)*)>),
            }

            #(#entrances)*

            #[allow(dead_code, clippy::never_loop, clippy::unused_async)]
            async fn #function #with_ports(mut #call: #calls #arguments, #ports)
                -> __chorex::Outcome<#result> #all_bounds
            {
                #opening
                let #placeholder = || __chorex::unreached::<#result>(());
                loop {
                    #call = #label: {
                        match #call {
                            #(#arms)*
                            #calls::Never(never, _) => match never {},
                        }
                    };
                }
            }
        }
    }

    /// The function that calls from outside the group go to.
    fn entrance(
        &self,
        group: &[usize],
        member: usize,
        attrs: &[Attribute],
        shared: &Generics,
    ) -> TokenStream {
        let mut signature = self.program.procedures[member].signature.clone();
        let arguments: Vec<Ident> = inputs(&mut signature)
            .enumerate()
            .map(|(position, input)| argument_name(position, &input.pat))
            .collect();
        for (input, name) in inputs(&mut signature).zip(&arguments) {
            *input.pat = Pat::Verbatim(quote!(#name));
        }
        let own: Vec<&Ident> = types::explicit(&signature.generics).collect();
        let generic_arguments = types::explicit(shared)
            .map(|name| if own.contains(&name) { quote!(#name) } else { quote!(_) });
        let (calls, variant, function, ports) =
            (calls_enum(group), call_variant(member), group_function(group), names::ports());
        let body = quote! {
            #function::<#(#generic_arguments),*>(#calls::#variant(#(#arguments),*), [#ports]).await
        };
        // An attribute such as `#[instrument]` is round the whole recursion.
        let attrs = attrs.iter().filter(|attr| !is_about_the_item(attr)).cloned();
        let attrs: Vec<Attribute> = attrs.chain([parse_quote!(#[allow(dead_code)])]).collect();
        self.with_body(member, &attrs, &signature, body)
    }
}
