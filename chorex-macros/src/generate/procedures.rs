//! Procedures, and calls of them.
//!
//! One that is not recursive stays an `async fn`, and takes the ports too. A group that call each
//! other becomes one loop over an enum of calls, so recursion needs neither stack nor boxes.

use proc_macro2::{Ident, Span, TokenStream};
use quote::{format_ident, quote, quote_spanned};
use syn::punctuated::Punctuated;
use syn::visit_mut::{self, VisitMut};
use syn::{
    Expr, ExprPath, FnArg, GenericParam, Generics, ItemFn, Lifetime, ReturnType, Token, Type,
    parse_quote,
};

use super::holes::Filler;
use super::process::{finishing, is_about_the_item, opening, outward, result_type};
use crate::{names, text, types};

fn calls_enum(group: &[usize]) -> Ident {
    format_ident!("__Calls{}", group[0])
}

fn group_function(group: &[usize]) -> Ident {
    format_ident!("__recursion{}", group[0])
}

fn call_variant(procedure: usize) -> Ident {
    format_ident!("P{procedure}")
}

fn add_parameter(generics: &mut Generics, parameter: GenericParam) {
    let name = types::parameter_name(&parameter);
    if generics.params.iter().all(|known| types::parameter_name(known) != name) {
        let lifetimes = generics.lifetimes().count();
        generics.params.insert(
            if matches!(parameter, GenericParam::Lifetime(_)) {
                lifetimes
            } else {
                generics.params.len()
            },
            parameter,
        );
    }
}

/// Gives each `impl Trait` a parameter, the same one wherever it is written alike.
struct NameImplTraits<'a> {
    generics: &'a mut Generics,
    seen: &'a mut Vec<String>,
}

impl VisitMut for NameImplTraits<'_> {
    fn visit_type_mut(&mut self, ty: &mut Type) {
        visit_mut::visit_type_mut(self, ty);
        if let Type::ImplTrait(anonymous) = ty {
            let (written, bounds) = (text::full(anonymous), &anonymous.bounds);
            let index = self.seen.iter().position(|seen| *seen == written).unwrap_or_else(|| {
                self.seen.push(written);
                self.seen.len() - 1
            });
            let name = format_ident!("_I{index}");
            add_parameter(self.generics, parse_quote!(#name: #bounds));
            *ty = parse_quote!(#name);
        }
    }
}

impl Filler<'_> {
    pub(super) fn call(
        &mut self,
        callee: usize,
        caller: Option<usize>,
        path: &ExprPath,
        mut args: Punctuated<Expr, Token![,]>,
    ) -> TokenStream {
        args.iter_mut().for_each(|arg| self.visit_expr_mut(arg));
        let (args, ports, group) =
            (args.iter(), names::ports(), &self.program.procedures[callee].group);
        let span = names::near(path.path.segments[0].ident.span());
        if self.program.procedures[callee].is_refused {
            return self.context.poison.clone();
        }
        if group.is_empty() {
            return quote_spanned!(span=> #path(#(#args,)* &mut *#ports).await?.into_inner());
        }
        let (calls, variant, function) =
            (calls_enum(group), call_variant(callee), group_function(group));
        let call = quote_spanned!(span=> #calls::#variant(#(#args),*));
        if !caller.is_some_and(|caller| group.contains(&caller)) {
            return quote_spanned!(span=> #function(#call, &mut *#ports).await?.into_inner());
        }
        // Not a bare `break`, or rustc would call what follows a tail call unreachable.
        let (next, label, result) =
            (names::local("next"), names::label("call"), names::local("stand_in"));
        quote! {
            __chorex::typed(match ::core::option::Option::Some(#call) {
                ::core::option::Option::Some(#next) => break #label #next,
                ::core::option::Option::None => #result(),
            })
        }
    }

    /// The code for the place where a procedure was declared. A group goes where its last one was.
    pub(super) fn procedure(&mut self, procedure: usize) -> TokenStream {
        let group = self.program.procedures[procedure].group.clone();
        let members = match group.last() {
            None => vec![procedure],
            Some(&last) if last == procedure => group.clone(),
            Some(_) => Vec::new(),
        };
        let mut functions = Vec::new();
        for member in members {
            if let Some(mut function) = self.program.procedures[member].function.take() {
                self.is_in_unreached_code = false;
                self.visit_block_mut(&mut function.block);
                functions.push((member, function));
            }
        }
        match functions.pop() {
            None => TokenStream::new(),
            Some((_, function)) if group.is_empty() => self.plain(function),
            Some(last) => self.recursive(&group, functions.into_iter().chain([last]).collect()),
        }
    }

    /// The parameter for the ports. `impl` hides their lifetime from the rules of elision.
    fn ports_parameter(&self, generics: &mut Generics) -> TokenStream {
        let (ports, ty) = (names::ports(), self.ports_type);
        for parameter in types::mentioned(self.generics, ty) {
            let mut parameter = parameter.clone();
            if let GenericParam::Type(parameter) = &mut parameter {
                parameter.bounds.clear();
            }
            add_parameter(generics, parameter);
        }
        quote!(mut #ports: impl ::core::ops::DerefMut<Target = #ty>)
    }

    fn plain(&self, mut function: ItemFn) -> TokenStream {
        let ports = self.ports_parameter(&mut function.sig.generics);
        let (signature, attrs) = (&function.sig, function.attrs.iter().cloned().map(outward));
        let (ident, generics, inputs) =
            (&signature.ident, &signature.generics, signature.inputs.iter());
        let (where_clause, result) = (&generics.where_clause, result_type(signature));
        let (opening, body) = (opening(), finishing(signature, &function.block));
        quote! {
            #[allow(clippy::too_many_arguments)]
            #(#attrs)*
            async fn #ident #generics(#(#inputs,)* #ports) -> __chorex::Outcome<#result> #where_clause {
                #opening
                #body
            }
        }
    }

    fn recursive(&self, group: &[usize], mut functions: Vec<(usize, ItemFn)>) -> TokenStream {
        let [outer, inner] =
            ["'__outer", "'__inner"].map(|name| Lifetime::new(name, Span::call_site()));
        let mut generics: Generics = parse_quote!(<#outer, #inner: #outer>);
        let (mut variants, mut anonymous) = (Vec::new(), Vec::new());
        for (member, function) in &mut functions {
            let signature = &mut function.sig;
            signature
                .generics
                .params
                .iter()
                .for_each(|parameter| add_parameter(&mut generics, parameter.clone()));
            let predicates = signature
                .generics
                .where_clause
                .iter()
                .flat_map(|clause| clause.predicates.iter().cloned());
            generics.make_where_clause().predicates.extend(predicates);
            let mut fields = Vec::new();
            for input in &mut signature.inputs {
                let FnArg::Typed(input) = input else { continue };
                NameImplTraits { generics: &mut generics, seen: &mut anonymous }
                    .visit_type_mut(&mut input.ty);
                types::name_lifetimes(&mut input.ty, &outer, &inner);
                fields.push(input.ty.clone());
            }
            if let ReturnType::Type(_, ty) = &mut signature.output {
                types::name_lifetimes(ty, &outer, &outer);
            }
            let variant = call_variant(*member);
            variants.push(quote!(#variant(#(#fields),*)));
        }
        let (calls, function, call) =
            (calls_enum(group), group_function(group), names::local("call"));
        let (label, stand_in, result) =
            (names::label("call"), names::local("stand_in"), result_type(&functions[0].1.sig));
        let arms = functions.iter().map(|(member, function)| {
            let is_a_lint =
                |attr: &syn::Attribute| is_about_the_item(attr) && !attr.path().is_ident("doc");
            let attrs = function.attrs.iter().cloned().map(outward).filter(is_a_lint);
            let patterns = function.sig.inputs.iter().filter_map(|input| match input {
                FnArg::Typed(input) => Some(&input.pat),
                FnArg::Receiver(_) => None,
            });
            let (variant, body) =
                (call_variant(*member), finishing(&function.sig, &function.block));
            quote!(#(#attrs)* #calls::#variant(#(#patterns),*) => { #body })
        });
        let markers = generics.params.iter().filter_map(|parameter| match parameter {
            GenericParam::Lifetime(syn::LifetimeParam { lifetime, .. }) => {
                Some(quote!(&#lifetime ()))
            }
            GenericParam::Type(syn::TypeParam { ident, .. }) => Some(quote!(fn(&#ident))),
            GenericParam::Const(_) => None,
        });
        let mut with_ports = generics.clone();
        let ports = self.ports_parameter(&mut with_ports);
        let ((_, arguments, where_clause), opening) = (generics.split_for_impl(), opening());
        quote! {
            #[allow(dead_code, clippy::all, clippy::pedantic)]
            enum #calls #generics #where_clause {
                #(#variants,)*
                Never(__chorex::Never, ::core::marker::PhantomData<(#(#markers,)*)>),
            }

            #[allow(dead_code, clippy::never_loop, clippy::unused_async)]
            async fn #function #with_ports(mut #call: #calls #arguments, #ports) -> __chorex::Outcome<#result> #where_clause {
                #opening
                let #stand_in = || __chorex::unreached::<#result>(());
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
}
