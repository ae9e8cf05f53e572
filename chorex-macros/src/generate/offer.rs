//! An offer becomes a `match` on its lane's enum.
//!
//! Each label is a variant of its own, so the arm that runs is the one that the check saw,
//! whatever the payload turns out to be.

use chorex_core::Site;
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::visit_mut::VisitMut;
use syn::{Arm, Expr, Member, Pat, parse_quote};

use super::holes::Filler;
use super::warnings::Warning;
use crate::analysis::{Payload, TypedEnd};
use crate::lower::program::{Alternative, Hole, OfferHole, Takes, Timeout};
use crate::tokens::names;
use crate::tokens::patterns::{self, payload_fields};

fn is_guarded(arm: &Arm) -> bool {
    matches!(arm.pat, Pat::Guard(_))
}

fn is_wild(alternatives: &[Alternative]) -> bool {
    alternatives.iter().any(|alternative| alternative.takes == Takes::AnyLabel)
}

impl<'a> Filler<'a> {
    pub(super) fn offer(&mut self, hole: OfferHole) -> Expr {
        let OfferHole { site, member, mut matching, arms, covered, timeout } = hole;
        let is_timed = timeout.is_some();
        self.expect_values(site, &arms);
        *matching.expr = Expr::Verbatim(self.next_label(site, member, timeout));
        let unguarded = matching.arms.iter().zip(&arms).filter(|(arm, _)| !is_guarded(arm));
        let unguarded: Vec<&Alternative> = unguarded.flat_map(|(_, all)| all).collect();
        let (coverage, bindings) =
            (self.coverage(site, &unguarded, &covered), bindings(arms.iter().flatten()));
        let is_reached = self.context.lanes.ends(site).iter().any(|end| end.is_used);
        let warns = self.context.warns && is_reached && !self.program.communication(site).is_stream;
        for (arm, alternatives) in matching.arms.iter_mut().zip(&arms) {
            let pattern = self.pattern(site, alternatives, is_timed);
            match &mut arm.pat {
                Pat::Guard(guarded) => *guarded.pat = pattern,
                whole => *whole = pattern,
            }
            self.visit_arm_mut(arm);
            if is_wild(alternatives) {
                arm.attrs.push(parse_quote!(#[allow(unreachable_patterns)]));
            } else if warns
                && alternatives.iter().all(|alternative| alternative.takes != Takes::Timeout)
                && !self.ends(site, alternatives).any(|(end, _)| end.is_used)
            {
                let (warning, body) = (Warning::UnreachedArm.at(alternatives[0].span), &arm.body);
                *arm.body = Expr::Verbatim(quote!({ #warning #body }));
            }
            arm.comma.get_or_insert_default();
        }
        let unexpected = self.unexpected(site);
        matching.arms.push(parse_quote! {
            #[allow(unreachable_patterns)]
            _ => { #bindings #coverage #unexpected }
        });
        matching.match_token.span = names::near(self.program.site(site).extent.first);
        Expr::Match(matching)
    }

    /// Rewrites both sides of `let pattern = p.offer()`, if it is that.
    pub(super) fn offer_test(&mut self, pattern: &mut Pat, call: &mut Expr) {
        let Some(hole) = self.hole(call).map(|hole| &mut self.program.holes[hole]) else { return };
        let Hole::OfferTest { site, member, alternatives, timeout } = hole else { return };
        let (site, member, timeout) = (*site, member.take(), timeout.take());
        let (alternatives, is_timed) = (std::mem::take(alternatives), timeout.is_some());
        let (next, label) = (self.next_label(site, member, timeout), names::local("label"));
        let any = [Takes::AnyLabel, Takes::Timeout].map(|takes| Alternative {
            takes,
            pattern: parse_quote!(_),
            span: alternatives[0].span,
        });
        let (any_label, bindings) = (self.pattern(site, &any, is_timed), bindings(&alternatives));
        let unexpected = self.unexpected(site);
        let labels = self.pattern(site, &alternatives, is_timed);
        // Without the `Some`, rustc would warn that the only label of a lane always matches.
        *pattern = Pat::Verbatim(quote!(::core::option::Option::Some(#labels)));
        *call = Expr::Verbatim(quote! {
            (match #next {
                #label @ (#any_label) => ::core::option::Option::Some(#label),
                #[allow(unreachable_patterns)]
                _ => { #bindings #unexpected }
            })
        });
    }

    fn next_label(
        &mut self,
        site: Site,
        member: Option<Box<Expr>>,
        timeout: Option<Box<Timeout>>,
    ) -> TokenStream {
        let endpoint = self.endpoint(site, member);
        if self.is_untyped(site) {
            return self.context.placeholder.clone();
        }
        let (span, at) = (names::near(self.program.site(site).extent.first), &endpoint.arguments);
        let label =
            self.monitored(&endpoint, quote_spanned!(span=> __chorex::offer(#at).await), true);
        match timeout {
            Some(timeout) => self.timed(*timeout, site, &label),
            None => label,
        }
    }

    /// What a process does with a message that its offer cannot get in any checked run.
    fn unexpected(&self, site: Site) -> TokenStream {
        let number = self.number(site);
        quote!(return ::core::result::Result::Err(__chorex::unexpected(#number)))
    }

    fn payload(&self, site: Site, end: &TypedEnd) -> Option<&'a Payload> {
        Some(&self.context.lanes.lanes[self.lane(site)].variants[end.variant?].payload)
    }

    /// Whether an error has left a label of this offer without a type.
    pub(super) fn is_untyped(&self, site: Site) -> bool {
        let mut ends = self.context.lanes.ends(site).iter();
        ends.any(|end| matches!(self.payload(site, end), Some(Payload::Unknown)))
    }

    /// The labels that each of `alternatives` takes. `_` takes them all.
    fn ends<'p>(
        &self,
        site: Site,
        alternatives: &'p [Alternative],
    ) -> impl Iterator<Item = (&'a TypedEnd, &'p Alternative)> + use<'a, 'p> {
        let ends = self.context.lanes.ends(site);
        alternatives.iter().flat_map(move |alternative| {
            let takes = |end: &&TypedEnd| {
                alternative.takes == Takes::AnyLabel
                    || alternative.takes.label() == end.label.as_ref()
            };
            ends.iter().filter(takes).map(move |end| (end, alternative))
        })
    }

    /// The pattern on the lane's enum for the `alternatives` of one arm.
    fn pattern(&self, site: Site, alternatives: &[Alternative], is_timed: bool) -> Pat {
        let (lane, is_untyped) = (names::lane_type(self.lane(site)), self.is_untyped(site));
        let patterns = self.ends(site, alternatives).filter_map(|(end, alternative)| {
            let (tag, user) = (names::variant(end.variant?), &alternative.pattern);
            let span = names::near(alternative.span);
            let is_bare = matches!(user, Pat::Wild(_))
                || matches!(user, Pat::Ident(name) if name.subpat.is_none());
            match (is_untyped, is_bare) {
                (true, true) => None,
                (true, false) => Some(quote!(#user)),
                (false, true) => Some(quote_spanned!(span=> #lane::#tag { .. })),
                (false, false) => Some(quote_spanned!(span=> #lane::#tag(#user))),
            }
        });
        let patterns: Vec<TokenStream> = patterns.collect();
        let labels = if patterns.is_empty() { quote!(_) } else { quote!(#(#patterns)|*) };
        if !is_timed {
            return Pat::Verbatim(labels);
        }
        let (timeouts, others): (Vec<_>, Vec<_>) =
            alternatives.iter().partition(|alternative| alternative.takes == Takes::Timeout);
        let labels = (!others.is_empty()).then(|| quote!(::core::result::Result::Ok(#labels)));
        let timeouts = timeouts.into_iter().map(|timeout| match &timeout.pattern {
            Pat::Wild(_) => quote!(::core::result::Result::Err(_)),
            error => quote!(#error),
        });
        let sides = labels.into_iter().chain(timeouts);
        Pat::Verbatim(quote!(#(#sides)|*))
    }

    /// Has rustc confirm that the `unguarded` arms take every payload of the labels that the macro
    /// does not know to be `covered`.
    fn coverage(&self, site: Site, unguarded: &[&Alternative], covered: &[String]) -> TokenStream {
        if unguarded.iter().any(|alternative| alternative.takes == Takes::AnyLabel) {
            return TokenStream::new();
        }
        let is_open =
            |end: &&TypedEnd| end.label.as_ref().is_some_and(|label| !covered.contains(label));
        let checks = self.context.lanes.ends(site).iter().filter(is_open).filter_map(|end| {
            let own = unguarded.iter().copied().filter(|of| of.takes.label() == end.label.as_ref());
            exhaustiveness(self.payload(site, end)?, &own.collect::<Vec<_>>())
        });
        checks.collect()
    }
}

/// Code that is never run, and compiles only if the names in payloads are new variables. The check
/// takes `Code(ok)` to match every code, which it would not if `ok` were a constant.
fn bindings<'p>(alternatives: impl IntoIterator<Item = &'p Alternative>) -> TokenStream {
    let fields = alternatives.into_iter().filter_map(|of| payload_fields(&of.pattern)).flatten();
    let names = fields.flat_map(|(_, field)| match patterns::always_matches(field) {
        true => patterns::variables(field),
        false => Vec::new(),
    });
    quote!(#(#[allow(unused, clippy::all, clippy::pedantic)] let #names @ () = ();)*)
}

/// Code that is never run, and compiles only if `alternatives` cover every payload of their label.
fn exhaustiveness(payload: &Payload, alternatives: &[&Alternative]) -> Option<TokenStream> {
    fn variant_path(pattern: &Pat) -> Option<&syn::Path> {
        match pattern {
            Pat::Ident(binding) => variant_path(&binding.subpat.as_ref()?.1),
            Pat::Struct(record) => Some(&record.path),
            Pat::TupleStruct(tuple) => Some(&tuple.path),
            _ => None,
        }
    }
    let ty = match payload {
        Payload::Fixed(ty) | Payload::Generic { receiver: ty, .. } => ty,
        Payload::None | Payload::Unknown => return None,
    };
    let first = alternatives.first()?;
    let path = variant_path(&first.pattern)?;
    let rows: Vec<Vec<(Member, &Pat)>> = alternatives
        .iter()
        .filter_map(|alternative| payload_fields(&alternative.pattern))
        .collect();
    let mut members: Vec<&Member> = Vec::new();
    for (member, _) in rows.iter().flatten() {
        if !members.contains(&member) {
            members.push(member);
        }
    }
    let fields: Vec<_> =
        (0..members.len()).map(|index| names::local(&format!("field{index}"))).collect();
    let rows = rows.iter().map(|row| {
        let cells = members.iter().map(|&member| {
            row.iter().find(|cell| cell.0 == *member).map_or(quote!(_), |(_, cell)| quote!(#cell))
        });
        quote_spanned!(names::near(first.span)=> (#(#cells),*) => {})
    });
    let (message, span) = (names::local("message"), names::near(first.span));
    let tested = fields
        .iter()
        .map(|field| syn::Ident::new(&field.to_string(), field.span().located_at(first.span)));
    Some(quote_spanned! {span=>
        #[allow(unused, irrefutable_let_patterns, clippy::all, clippy::pedantic)]
        let _ = |#message: #ty| if let #path { #(#members: #fields,)* .. } = #message {
            match (#(#tested),*) { #(#rows)* }
        };
    })
}
