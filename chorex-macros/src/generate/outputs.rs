//! `Outputs`, and how a run fills it in.

use chorex_core::template::Replicas;
use proc_macro2::{Ident, TokenStream, TokenTree};
use quote::{format_ident, quote};
use syn::ReturnType;

use super::process::result_type;
use crate::parse::{Definition, Module};
use crate::tokens::{names, types};

pub fn result_parameter(definition: usize) -> Ident {
    format_ident!("_R{definition}")
}

/// The process's name where it names a parameter or a field, which lints should leave alone.
pub fn field(definition: &Definition) -> Ident {
    let mut name = definition.function.sig.ident.clone();
    name.set_span(names::near(name.span()));
    name
}

/// The definitions that have a field in `Outputs`, which are all but the open families.
pub fn with_results(module: &Module) -> impl Iterator<Item = (usize, &Definition)> {
    module.definitions.iter().enumerate().filter(|(_, of)| of.replicas != Some(Replicas::Open))
}

/// The type that holds one `item` for each member of a definition.
fn for_each_member(definition: &Definition, item: TokenStream) -> TokenStream {
    match definition.replicas {
        None => item,
        Some(Replicas::Fixed(size)) => quote!([#item; #size]),
        Some(_) => quote!(::std::vec::Vec<#item>),
    }
}

pub fn outputs(chorex: &TokenTree, module: &Module) -> TokenStream {
    // The defaults let `Outputs` be named without arguments, where the results can be.
    let parameters = with_results(module).map(|(index, definition)| {
        let signature = &definition.function.sig;
        let can_be_named = match &signature.output {
            ReturnType::Type(_, ty) => {
                !types::has_gaps(ty)
                    && !types::made_static(ty).1
                    && types::mentioned(&signature.generics, ty).is_empty()
            }
            ReturnType::Default => true,
        };
        let (parameter, default) = (
            result_parameter(index),
            if can_be_named { result_type(signature) } else { quote!(()) },
        );
        quote!(#parameter = #default)
    });
    let fields = with_results(module).map(|(index, definition)| {
        let (name, parameter) = (field(definition), result_parameter(index));
        let mut doc = format!("The result of `{}`.", definition.name);
        let mut ty = quote!(#parameter);
        if definition.is_service {
            ty = quote!(::core::option::Option<#ty>);
            doc += " It is `None` if the service was left waiting.";
        }
        if definition.may_fail {
            ty = quote!(::core::result::Result<#ty, #chorex::Error>);
            doc += " It is an error if the process failed.";
        }
        let ty = for_each_member(definition, ty);
        quote!(#[doc = #doc] pub #name: #ty)
    });
    // Errors cannot be compared.
    let comparisons = with_results(module)
        .all(|(_, definition)| !definition.may_fail)
        .then(|| quote!(::core::cmp::PartialEq, ::core::cmp::Eq));
    quote! {
        /// What the processes returned.
        #[derive(::core::fmt::Debug, ::core::clone::Clone, #comparisons)]
        #[allow(dead_code, non_snake_case, private_interfaces, unreachable_pub)]
        #[allow(clippy::type_complexity)]
        pub struct Outputs<#(#parameters),*> { #(#fields),* }
    }
}

/// The value of a definition's field, from what the driver `started` and the run's `causes`.
pub fn result(
    (index, definition): (usize, &Definition),
    started: &TokenStream,
    causes: &Ident,
) -> TokenStream {
    let prefix = if definition.is_service || definition.may_fail { "service_" } else { "" };
    let plural = if definition.replicas.is_some() { "s" } else { "" };
    let getter = format_ident!("{prefix}output{plural}");
    if !definition.may_fail {
        return quote!(#started.#getter());
    }
    let kind = if definition.is_service { quote!(Service) } else { quote!(Plain) };
    let results = quote!(#causes.results::<__chorex::#kind, _>(#index));
    match definition.replicas {
        None => quote!(#results(#started.#getter())),
        Some(_) => quote!(__chorex::each_result(#started.#getter(), #results)),
    }
}
