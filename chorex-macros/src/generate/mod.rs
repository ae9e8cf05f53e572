//! Writes the module. It does so after errors too, so that callers still type-check.
//!
//! The code is thin, as the logic lives in `chorex-runtime`. It names everything by a full path or
//! through `__chorex`, so it works whatever the user's module shadows.
//!
//! - Assumes: a lowered program, and the findings of its analysis.
//! - Ensures: every hole is filled. After an error, refused code is a placeholder, and no run
//!   starts.
//! - Reports: nothing itself. It has rustc warn of code that no run reaches, and of other
//!   surprises.

mod communication;
mod docs;
mod expectations;
mod families;
mod formulas;
mod holes;
mod monitors;
mod offer;
mod outputs;
mod part_items;
mod ports;
mod procedures;
mod process;
mod protocol;
mod races;
mod recursion;
mod run;
mod run_with;
mod stand_ins;
mod warnings;

use std::collections::BTreeMap;

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::AttrStyle;

use crate::analysis::Findings;
use crate::lower::program::{Hole, Program};
use crate::parse::{Definition, Module, Notation};
use crate::tokens::Errors;
use warnings::Warning;

pub fn generate(
    chorex: &TokenTree,
    mut module: Module,
    mut program: Program,
    findings: &Findings,
    errors: &Errors,
) -> TokenStream {
    let (lanes, accepted) = (&findings.lanes, findings.accepted.as_ref());
    let placeholder = errors.placeholder();
    let protocol = protocol::protocol(&module, &program, findings);
    let link_types = ports::link_types(&module, &program, findings);
    let part_items = part_items::PartItems::new(&module, lanes).items();
    let castings = errors.is_empty().then(|| run_with::castings(&module, &program, lanes));
    let warnings = warnings::constants();
    let unreached = module.unreached_steps.iter().filter(|_| errors.is_empty());
    let endless = findings.endless_steps.iter();
    let warned: Vec<_> = (unreached.map(|&span| Warning::UnreachedStep.at(span)))
        .chain(endless.map(|&site| Warning::EndlessRun.at(program.site(site).extent.first)))
        .collect();
    let runs = run::runs(chorex, &module, lanes);
    let docs::Docs { attribute, constants } = docs::docs(&module, &program, findings);
    let numbers = program.sites.iter().scan(0, |count, site| {
        Some(std::mem::replace(count, *count + usize::from(site.is_known_to_runtime())))
    });
    let numbers = Vec::from_iter(numbers);
    let stand_ins = stand_ins::stand_ins(chorex, &module, &program, findings, &numbers);
    let handled = program.holes.iter().filter_map(|hole| match hole {
        Hole::Call(call) if call.may_handle_error => Some(call.callee),
        _ => None,
    });
    let mut assumptions = BTreeMap::new();
    for case in accepted.iter().flat_map(|accepted| &accepted.cases) {
        for (&assumption, &value) in &case.model.assumptions {
            let greatest = assumptions.entry(assumption).or_insert(value);
            *greatest = value.max(*greatest);
        }
    }
    let context = holes::Context {
        lanes,
        monitors: &findings.monitors,
        placeholder: &placeholder,
        warns: accepted.is_some() && module.notation == Notation::Network,
        sizes: module.definitions.iter().map(Definition::fixed_size).collect(),
        site_numbers: numbers,
        assumptions,
        handled_procedures: handled.collect(),
    };
    let definitions = std::mem::take(&mut module.definitions).into_iter().enumerate();
    let processes: Vec<TokenStream> = definitions
        .map(|(index, definition)| {
            process::process(chorex, index, definition, &mut program, &context)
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
    // The links to its parts are not the user's to mend, and a part may well be private.
    let lenience = (!program.parts.is_empty()).then(
        || quote!(#[allow(rustdoc::broken_intra_doc_links, rustdoc::private_intra_doc_links)]),
    );
    quote! {
        #lenience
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
            const _: () = { #(#warned)* };
            #protocol
            #link_types
            #part_items
            #castings
            #stand_ins
        }
    }
}
