//! The static description of the protocol, which the runtime reads.

use proc_macro2::TokenStream;
use quote::quote;

use crate::analysis::{Findings, Lane};
use crate::lower::program::{Operation, Program, SiteInfo};
use crate::parse::{Definition, Module};
use crate::tokens::name_of;

pub fn protocol(module: &Module, program: &Program, findings: &Findings) -> TokenStream {
    let Findings { lanes, accepted, fingerprint, .. } = findings;
    let name = name_of(&module.name);
    let has_races = accepted.iter().any(|accepted| accepted.model.network.has_races());
    let has_sure_failure = accepted.as_ref().is_some_and(|found| found.model.has_sure_failure());
    let definitions = module.definitions.iter().map(definition);
    let lanes = lanes.lanes.iter().map(lane);
    let sites = program.sites.iter().filter(|info| info.is_known_to_runtime()).map(site);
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

fn lane(Lane { from, to, links, pinned, is_answered, .. }: &Lane) -> TokenStream {
    let links: Vec<_> = (links.iter())
        .map(|(&(sender, receiver), capacity)| {
            (receiver, (sender, capacity, pinned.contains(&(sender, receiver))))
        })
        .collect();
    let runs = links.chunk_by(|link, next| link.0 + 1 == next.0 && link.1 == next.1);
    let links = runs.map(|run| {
        let (first, (sender, capacity, is_pinned)) = run[0];
        let end = first + run.len();
        quote! {
            __chorex::LinkSpec {
                from: #sender,
                to: #first..#end,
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

fn site(info: &SiteInfo) -> TokenStream {
    let operation = match info.communication().map(|communication| communication.operation) {
        Some(Operation::Send) => quote!(Send),
        Some(Operation::Receive) => quote!(Receive),
        Some(Operation::Select) => quote!(Select),
        Some(Operation::Offer) => quote!(Offer),
        Some(Operation::Ended) => quote!(Ended),
        Some(Operation::Close) => quote!(Close),
        None => quote!(Race),
    };
    let (file, line) = (info.extent.file(), info.extent.line() as u32);
    quote!(__chorex::Site { operation: __chorex::Operation::#operation, file: #file, line: #line })
}
