//! The static description of the protocol, which the runtime reads.

use std::collections::BTreeSet;

use proc_macro2::TokenStream;
use quote::quote;

use crate::analysis::{Accepted, Findings, Lane};
use crate::lower::program::{Communication, Operation, Program, SiteInfo};
use crate::parse::{Definition, Module};
use crate::tokens::name_of;

pub fn protocol(module: &Module, program: &Program, findings: &Findings) -> TokenStream {
    let Findings { lanes, accepted, fingerprint, .. } = findings;
    let name = name_of(&module.name);
    let has_races = accepted.iter().any(|accepted| accepted.model.network.has_races());
    let pinned = accepted.iter().flat_map(pinned_links).collect();
    let has_sure_failure = accepted.as_ref().is_some_and(|found| found.model.has_sure_failure());
    let definitions = module.definitions.iter().map(definition);
    let lanes = lanes.lanes.iter().map(|each| lane(each, &pinned));
    let sites = program.communications().map(|(_, info, communication)| site(info, communication));
    quote! {
        #[doc(hidden)]
        static __PROTOCOL: __chorex::Protocol = __chorex::Protocol {
            name: #name,
            fingerprint: #fingerprint,
            has_sure_failure: #has_sure_failure,
            has_races: #has_races,
            definitions: &[#(#definitions),*],
            lanes: &[#(#lanes),*],
            sites: &[#(#sites),*],
        };
    }
}

fn definition(Definition { name, replicas, is_service, .. }: &Definition) -> TokenStream {
    let replicas = replicas.map_or(quote!(None), |size| quote!(Some(#size)));
    quote! {
        __chorex::Definition {
            name: #name,
            replicas: ::core::option::Option::#replicas,
            service: #is_service,
        }
    }
}

/// The definition and the member at the sending end of a link, and at its receiving end.
type LinkEnds = [(usize, usize); 2];

fn pinned_links(accepted: &Accepted) -> impl Iterator<Item = LinkEnds> {
    let pinned = accepted.extraction.analysis.links.iter().filter(|link| link.is_pinned);
    pinned.map(|link| [link.from, link.to].map(|end| accepted.model.members[end.index()]))
}

fn lane(lane: &Lane, pinned: &BTreeSet<LinkEnds>) -> TokenStream {
    let Lane { from, to, links, is_answered, .. } = lane;
    let links = links.iter().map(|(&(sender, receiver), capacity)| {
        let is_pinned = pinned.contains(&[(*from, sender), (*to, receiver)]);
        quote! {
            __chorex::LinkSpec {
                from: #sender,
                to: #receiver,
                capacity: #capacity,
                is_pinned: #is_pinned,
            }
        }
    });
    quote! {
        __chorex::LaneSpec {
            from: #from,
            to: #to,
            is_answered: #is_answered,
            links: &[#(#links),*],
        }
    }
}

fn site(info: &SiteInfo, communication: &Communication) -> TokenStream {
    let operation = match communication.operation {
        Operation::Send => quote!(Send),
        Operation::Receive => quote!(Receive),
        Operation::Select => quote!(Select),
        Operation::Offer => quote!(Offer),
    };
    let (file, line) = (info.extent.file(), info.extent.line() as u32);
    quote!(__chorex::Site { operation: __chorex::Operation::#operation, file: #file, line: #line })
}
