//! The static description of the protocol, which the runtime reads.

use chorex_core::template::{Model, Replicas};
use proc_macro2::TokenStream;
use quote::quote;

use crate::analysis::{Findings, Lane, Room};
use crate::lower::program::{Operation, Program, SiteInfo};
use crate::parse::{Definition, Module};
use crate::tokens::name_of;

pub fn protocol(module: &Module, program: &Program, findings: &Findings) -> TokenStream {
    let Findings { lanes, accepted, fingerprint, .. } = findings;
    let name = name_of(&module.name);
    let models = || accepted.iter().flat_map(|found| &found.cases).map(|case| &case.model);
    let has_races = !program.template.holders.is_empty()
        || module.definitions.iter().any(|of| of.replicas == Some(Replicas::Open))
        || models().any(|model| model.network.has_races());
    let has_sure_failure = models().any(Model::has_sure_failure);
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
    let replicas =
        replicas.and_then(Replicas::fixed).map_or(quote!(None), |size| quote!(Some(#size)));
    quote! {
        __chorex::Definition {
            name: #name,
            replicas: ::core::option::Option::#replicas,
            service: #is_service,
        }
    }
}

fn lane(Lane { from, to, links, is_answered, .. }: &Lane) -> TokenStream {
    let links: Vec<_> =
        links[0].iter().map(|(&(sender, receiver), &room)| (receiver, (sender, room))).collect();
    let runs = links.chunk_by(|link, next| link.0 + 1 == next.0 && link.1 == next.1);
    let links = runs.map(|run| {
        let (first, (sender, Room { capacity, is_pinned })) = run[0];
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
        Some(Operation::Bind(_)) => quote!(Race),
        None => quote!(Race),
    };
    let (file, line) = (info.extent.file(), info.extent.line() as u32);
    quote!(__chorex::Site { operation: __chorex::Operation::#operation, file: #file, line: #line })
}
