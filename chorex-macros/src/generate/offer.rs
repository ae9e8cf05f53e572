//! An offer becomes a `match` on its lane's enum.
//!
//! Each label is a variant of its own, so the arm that runs is the one that the check saw,
//! whatever the payload turns out to be.

use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::visit_mut::VisitMut;
use syn::{Expr, Member, Pat, parse_quote};

use super::holes::Filler;
use super::warnings::Warning;
use crate::analysis::{Payload, TypedEnd};
use crate::lower::program::{Alternative, OfferHole};
use crate::tokens::names;
use crate::tokens::patterns::payload_fields;

impl Filler<'_> {
    pub(super) fn offer(&mut self, hole: OfferHole) -> Expr {
        let OfferHole { site, member, mut matching, arms, covered } = hole;
        let at = self.port_and_site(site, member);
        let (lanes, lane, is_stream) =
            (self.context.lanes, self.lane(site), self.program.communication(site).is_stream);
        let is_reached = lanes.ends(site).iter().any(|end| end.is_used);
        let payload = |end: &TypedEnd| {
            end.variant.map(|variant| &lanes.lanes[lane].variants[variant].payload)
        };
        let is_untyped =
            lanes.ends(site).iter().any(|end| matches!(payload(end), Some(Payload::Unknown)));
        let pattern = |end: &TypedEnd, alternative: &Alternative| {
            let (lane_type, tag) = (names::lane_type(lane), names::variant(end.variant?));
            let (user, span) = (&alternative.pattern, names::near(alternative.span));
            let is_bare = matches!(user, Pat::Wild(_))
                || matches!(user, Pat::Ident(name) if name.subpat.is_none());
            if is_untyped {
                return (!is_bare).then(|| quote!(#user));
            }
            Some(if is_bare {
                quote_spanned!(span=> #lane_type::#tag { .. })
            } else {
                quote_spanned!(span=> #lane_type::#tag(#user))
            })
        };
        let is_open =
            |end: &&TypedEnd| end.label.as_ref().is_some_and(|label| !covered.contains(label));
        let has_wildcard = matching.arms.iter().zip(&arms).any(|(arm, alternatives)| {
            !matches!(arm.pat, Pat::Guard(_))
                && alternatives.iter().any(|alternative| alternative.label.is_none())
        });
        let mut checks = TokenStream::new();
        for end in lanes.ends(site).iter().filter(is_open).filter(|_| !has_wildcard) {
            let unguarded = matching
                .arms
                .iter()
                .zip(&arms)
                .filter(|(arm, _)| !matches!(arm.pat, Pat::Guard(_)));
            let alternatives = unguarded
                .flat_map(|(_, alternatives)| alternatives)
                .filter(|alternative| alternative.label == end.label);
            checks
                .extend(payload(end).and_then(|payload| {
                    exhaustiveness(payload, &alternatives.collect::<Vec<_>>())
                }));
        }

        for (arm, alternatives) in matching.arms.iter_mut().zip(&arms) {
            let mut ends = Vec::new();
            for alternative in alternatives {
                match &alternative.label {
                    Some(label) => {
                        ends.extend(lanes.end(site, Some(label)).map(|end| (end, alternative)))
                    }
                    // A label that an earlier arm covers cannot get here, but may as well be listed.
                    None => ends.extend(lanes.ends(site).iter().map(|end| (end, alternative))),
                }
            }
            let patterns: Vec<TokenStream> =
                ends.iter().filter_map(|&(end, alternative)| pattern(end, alternative)).collect();
            let pattern =
                Pat::Verbatim(if patterns.is_empty() { quote!(_) } else { quote!(#(#patterns)|*) });
            match &mut arm.pat {
                Pat::Guard(guarded) => *guarded.pat = pattern,
                whole => *whole = pattern,
            }
            let is_wild = alternatives.iter().any(|alternative| alternative.label.is_none());
            if is_wild {
                arm.attrs.push(parse_quote!(#[allow(unreachable_patterns)]));
            }
            self.visit_arm_mut(arm);
            if self.context.warns
                && is_reached
                && !is_stream
                && !is_wild
                && !ends.iter().any(|(end, _)| end.is_used)
            {
                let (warning, body) = (Warning::UnreachedArm.at(alternatives[0].span), &arm.body);
                *arm.body = Expr::Verbatim(quote!({ #warning #body }));
            }
            arm.comma.get_or_insert_default();
        }
        let (span, number) = (names::near(self.program.site(site).extent.first), self.number(site));
        let offer = quote_spanned!(span=> __chorex::offer(#at).await);
        *matching.expr =
            Expr::Verbatim(if is_untyped { self.context.stand_in.clone() } else { offer });
        matching.arms.push(syn::Arm {
            attrs: vec![parse_quote!(#[allow(unreachable_patterns)])],
            pat: Pat::Verbatim(quote!(_)),
            fat_arrow_token: Default::default(),
            body: Box::new(Expr::Verbatim(quote!({ #checks return ::core::result::Result::Err(__chorex::unexpected(#number)) }))),
            comma: None,
        });
        matching.match_token.span = span;
        Expr::Match(matching)
    }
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
