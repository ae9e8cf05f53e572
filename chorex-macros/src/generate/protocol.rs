//! The static description of the protocol, which the runtime reads.

use std::collections::BTreeMap;

use chorex_core::template::{Model, Replicas};
use proc_macro2::TokenStream;
use quote::quote;

use crate::analysis::{Findings, Lane, Room};
use crate::lower::program::{Operation, Program, SiteInfo};
use crate::parse::{Definition, Module};
use crate::tokens::name_of;

pub fn protocol(module: &Module, program: &Program, findings: &Findings) -> TokenStream {
    let Findings { lanes, accepted, fingerprint, can_end, .. } = findings;
    let (name, has_stand_ins) = (name_of(&module.name), module.stand_ins.is_some());
    let models = || accepted.iter().flat_map(|found| &found.cases).map(|case| &case.model);
    let has_races = !program.template.holders.is_empty()
        || module.definitions.iter().any(|of| of.replicas == Some(Replicas::Open))
        || models().any(|model| model.network.has_races());
    let has_sure_failure = models().any(Model::has_sure_failure);
    let definitions = (module.definitions.iter().enumerate())
        .map(|(index, of)| definition(of, findings.is_uniform(module, index)));
    let lanes = lanes.lanes.iter().map(lane);
    let sites = program.sites.iter().filter(|info| info.is_known_to_runtime()).map(site);
    let known_before = |site: usize| {
        program.sites[..site].iter().filter(|info| info.is_known_to_runtime()).count() as u32
    };
    let parts = program.parts.iter().filter(|_| accepted.is_some()).map(|part| {
        let (module, [start, end]) =
            (&part.module, [part.sites.start, part.sites.end].map(known_before));
        quote!(__chorex::PartSpec { protocol: &#module::__PROTOCOL, sites: #start..#end })
    });
    quote! {
        #[doc(hidden)]
        #[allow(unreachable_pub)]
        pub static __PROTOCOL: __chorex::Protocol = __chorex::Protocol {
            name: #name,
            fingerprint: #fingerprint,
            path: ::core::module_path!(),
            has_sure_failure: #has_sure_failure,
            has_races: #has_races,
            definitions: &[#(#definitions),*],
            lanes: &[#(#lanes),*],
            sites: &[#(#sites),*],
            parts: &[#(#parts),*],
            can_end: #can_end,
            has_stand_ins: #has_stand_ins,
        };
    }
}

pub fn replicas(replicas: Option<Replicas>) -> TokenStream {
    let replicas = match replicas {
        None => quote!(Single),
        Some(Replicas::Fixed(size)) => quote!(Fixed(#size)),
        Some(Replicas::Between(least, most)) => quote!(Between(#least, #most)),
        Some(Replicas::AtLeast(least)) => quote!(AtLeast(#least)),
        Some(Replicas::Open) => quote!(Open),
    };
    quote!(__chorex::Replicas::#replicas)
}

fn definition(definition: &Definition, is_uniform: bool) -> TokenStream {
    let Definition { name, replicas, is_service, may_fail, .. } = definition;
    let replicas = self::replicas(*replicas);
    quote! {
        __chorex::Definition {
            name: #name,
            replicas: #replicas,
            service: #is_service,
            may_fail: #may_fail,
            is_uniform: #is_uniform,
        }
    }
}

fn lane(Lane { from, to, links, is_answered, .. }: &Lane) -> TokenStream {
    let cases = links.iter().map(link_specs);
    quote! {
        __chorex::LaneSpec {
            from: #from,
            to: #to,
            is_answered: #is_answered,
            links: &[#(#cases),*],
        }
    }
}

fn link_specs(links: &BTreeMap<(usize, usize), Room>) -> TokenStream {
    let links: Vec<_> =
        links.iter().map(|(&(sender, receiver), &room)| (receiver, (sender, room))).collect();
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
    quote!(&[#(#links),*])
}

fn site(info: &SiteInfo) -> TokenStream {
    let operation = match info.communication().map(|communication| communication.operation) {
        Some(Operation::Send) => quote!(Send),
        Some(Operation::Receive) => quote!(Receive),
        Some(Operation::Select) => quote!(Select),
        Some(Operation::Offer) => quote!(Offer),
        Some(Operation::Ended) => quote!(Ended),
        Some(Operation::Close) => quote!(Close),
        Some(Operation::Bind(_)) => quote!(Next),
        None => quote!(Race),
    };
    let (file, line) = (info.extent.file(), info.extent.line() as u32);
    quote!(__chorex::Site { operation: __chorex::Operation::#operation, file: #file, line: #line })
}
