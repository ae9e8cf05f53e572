//! Writes the module. The code is thin: the logic lives in `chorex-runtime`.
//!
//! It reaches everything through full paths or `__chorex`, so it does not mind what users shadow.

mod docs;
mod holes;
mod offer;
mod ports;
mod procedures;
mod process;
mod recursion;
mod run;

use chorex_core::Extraction;
use chorex_core::check::Traffic;
use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::AttrStyle;

use crate::errors::Errors;
use crate::lanes::Lanes;
use crate::model::Model;
use crate::module::{Module, Notation};
use crate::program::Program;

pub use holes::warning;

/// What the check found.
pub struct Checked {
    pub model: Model,
    pub extraction: Extraction,
    pub traffic: Traffic,
}

/// `checked` is `None` after any error. Then the items have their types, and no run can start.
pub fn generate(
    chorex: &TokenTree,
    mut module: Module,
    program: &mut Program,
    lanes: &Lanes,
    checked: Option<&Checked>,
    errors: &Errors,
) -> TokenStream {
    let poison = errors.poison();
    let protocol = ports::protocol(&module, program, lanes, checked);
    let plumbing = ports::plumbing(&module, lanes);
    let warnings = holes::warning_constants();
    let runs = run::runs(chorex, &module, lanes);
    let docs::Docs { attribute, constants } = docs::docs(checked);
    let context = holes::Context {
        lanes,
        poison: &poison,
        warns: checked.is_some() && module.notation == Notation::Network,
        notation: module.notation,
    };
    let sizes: Vec<usize> =
        module.definitions.iter().map(|definition| definition.members()).collect();
    let definitions = std::mem::take(&mut module.definitions).into_iter().enumerate();
    let processes: Vec<TokenStream> = definitions
        .map(|(index, definition)| {
            process::process(chorex, index, definition, program, &context, &sizes)
        })
        .collect();

    let Module { attrs, vis, name, items, .. } = module;
    let (inner, outer): (Vec<_>, Vec<_>) =
        attrs.into_iter().partition(|attr| matches!(attr.style, AttrStyle::Inner(_)));
    let (docs_before, docs_after) = if inner.iter().any(|attr| attr.path().is_ident("doc")) {
        (quote!(), quote!(#![doc = #attribute]))
    } else {
        (quote!(#[doc = #attribute]), quote!())
    };
    quote! {
        #(#outer)*
        #docs_before
        #vis mod #name {
            #(#inner)*
            #docs_after
            #[allow(unused_imports, clippy::wildcard_imports)]
            use super::*;
            use #chorex::__private as __chorex;

            #(#items)*
            #(#processes)*
            #runs
            #constants
            #warnings
            #protocol
            #plumbing
        }
    }
}
