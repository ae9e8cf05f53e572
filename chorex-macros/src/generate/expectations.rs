//! Which messages a race accepts from a peer that may fail.
//!
//! Across machines such a peer may send anything. The race looks at the message before its arm
//! wins, so that a wrong one is that peer's failure, and not the run's.

use chorex_core::Site;
use proc_macro2::TokenStream;
use quote::quote;
use syn::Pat;

use super::holes::Filler;
use crate::lower::program::{Alternative, Takes};
use crate::tokens::names;

/// A pattern for every value of the variant that `pattern` names, if it names one by a path.
fn whole_variant(pattern: &Pat) -> Option<TokenStream> {
    match pattern {
        Pat::Ident(binding) => whole_variant(&binding.subpat.as_ref()?.1),
        Pat::Path(unit) => Some(quote!(#unit)),
        Pat::Struct(syn::PatStruct { path, .. })
        | Pat::TupleStruct(syn::PatTupleStruct { path, .. }) => Some(quote!(#path { .. })),
        _ => None,
    }
}

impl Filler<'_> {
    /// Notes which value must come with each label of the offer at `site`.
    pub(super) fn expect_values(&mut self, site: Site, arms: &[Vec<Alternative>]) {
        if arms.iter().flatten().any(|alternative| alternative.takes == Takes::AnyLabel) {
            return;
        }
        for Alternative { takes, pattern, .. } in arms.iter().flatten() {
            if let Some(label) = takes.label() {
                let value = whole_variant(pattern);
                self.expected_values.entry((site, label.clone())).or_default().push(value);
            }
        }
    }

    /// A closure that says whether the receive or offer at `site` can use a message, if its peer
    /// may fail.
    pub(super) fn expectation(&self, site: Site) -> Option<TokenStream> {
        let sender = self.program.direction(site).0;
        self.program.template.definitions[sender].may_fail.then_some(())?;
        (!self.is_untyped(site)).then_some(())?;
        let (lane, message) = (names::lane_type(self.lane(site)), names::local("message"));
        let ends = self.context.lanes.ends(site).iter().filter(|end| end.is_used);
        let patterns = ends.filter_map(|end| {
            let tag = names::variant(end.variant?);
            let values = end.label.clone().and_then(|of| self.expected_values.get(&(site, of)));
            Some(match values.and_then(|all| all.iter().cloned().collect::<Option<Vec<_>>>()) {
                Some(values) => quote!(#lane::#tag(#(#values)|*)),
                None => quote!(#lane::#tag { .. }),
            })
        });
        let patterns: Vec<TokenStream> = patterns.collect();
        (!patterns.is_empty()).then(|| {
            quote! {
                |#message| {
                    #[allow(unreachable_patterns, clippy::all, clippy::pedantic)]
                    match #message { #(#patterns)|* => true, _ => false }
                }
            }
        })
    }
}
