//! The code of a `run_with`, and the constant by which rustc checks its players.

use std::collections::BTreeMap;

use chorex_core::Site;
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::visit_mut::VisitMut;

use super::holes::Filler;
use super::protocol::replicas;
use crate::analysis::Lanes;
use crate::lower::program::{MeetingMessage, PartCall, PartHole, Program};
use crate::parse::Module;
use crate::tokens::{names, text};

impl Filler<'_> {
    pub(super) fn part(&mut self, hole: PartHole) -> TokenStream {
        let PartHole { part, leads, attrs, mut process, lanes, mut messages, mut ended, .. } = hole;
        self.visit_expr_mut(&mut process);
        messages.iter_mut().for_each(|message| self.visit_expr_mut(&mut message.marker));
        ended.iter_mut().for_each(|ended| self.visit_expr_mut(ended));
        if !self.context.placeholder.is_empty() {
            let placeholder = self.context.placeholder;
            return quote!((#placeholder, #process).0);
        }
        let span = names::near(self.program.parts[part].extent.first);
        let [entry, role, result] = ["entry", "role", "result"].map(names::local);
        let label = names::label("part");
        let steps =
            messages.iter().map(|MeetingMessage { site, marker, is_send, is_family, .. }| {
                let (port, number) = (&self.ports[site], self.number(*site));
                let unless_gone = ended.as_ref().map(|_| {
                    let is_ticket = self.expectation(*site).unwrap_or_else(|| quote!(|_| true));
                    quote_spanned! {span=>
                        if !__chorex::comes(#port, #number, #is_ticket).await {
                            break #label ::core::option::Option::None;
                        }
                    }
                });
                match (is_send, is_family) {
                    (true, _) => quote_spanned!(span=> #marker;),
                    (false, true) => quote_spanned!(span=> #entry.take(#marker);),
                    (false, false) => quote_spanned!(span=> #unless_gone #entry.take([#marker]);),
                }
            });
        let sends = || messages.iter().filter(|message| message.is_send);
        let players = BTreeMap::from_iter(sends().map(|send| (&send.role, self.player(send))));
        let (players, site) = (players.values(), sends().next().map(|send| self.number(send.site)));
        let meeting = quote_spanned! {span=>
            let mut #entry = __chorex::Entry::<#lanes, _, _, _>::new(
                #role, &mut [#(#players),*], #leads, #site,
            )?;
            #(#steps)*
        };
        let receive = messages.iter().find(|message| !message.is_send);
        let played = match ended.as_ref().zip(receive.map(|receive| &self.ports[&receive.site])) {
            None => quote_spanned!(span=> #meeting let #result = #entry.play().await?;),
            Some((ended, port)) => quote_spanned! {span=>
                let #result = #label: {
                    #meeting
                    #entry.try_play().await?.map_err(|lost| __chorex::give_up_on(#port, lost)).ok()
                };
                let #result = match #result {
                    ::core::option::Option::Some(#result) => ::core::result::Result::Ok(#result),
                    ::core::option::Option::None => {
                        ::core::result::Result::Err(__chorex::why_gone(#ended, #port))
                    }
                };
            },
        };
        // The `match` keeps the temporaries of the role's arguments until the part has ended.
        let played = quote_spanned!(span=> match #process { #role => { #played #result } });
        // With the user's own span, rustc warns there of a `Result` that is not used.
        quote_spanned!(self.program.parts[part].extent.first=> #(#attrs)* __chorex::typed(#played))
    }

    fn player(&self, MeetingMessage { site, role, is_family, .. }: &MeetingMessage) -> TokenStream {
        let port = &self.ports[site];
        match (is_family, self.audience_size(*site)) {
            (false, _) => quote!(__chorex::Player::one(#role, #port)),
            (true, Some(_)) => quote!(__chorex::Player::all(#role, #port)),
            (true, None) => quote!(__chorex::Player::family(#role, #port)),
        }
    }
}

/// For each `run_with`, a constant that compiles only if its players fit the roles.
pub fn castings(module: &Module, program: &Program, lanes: &Lanes) -> TokenStream {
    let variants = |part: &PartCall| {
        let sites = part.sites.clone().map(Site::new);
        let sites = sites.filter(|site| program.template.meetings.contains_key(site));
        Vec::from_iter(sites.map(|site| (program.direction(site), lanes.ends(site)[0].variant)))
    };
    let variants = Vec::from_iter(program.parts.iter().map(variants));
    let castings = program.parts.iter().zip(&variants).map(|(part, own_variants)| {
        let PartCall { module: path, role, extent, .. } = part;
        let met = program.parts.iter().zip(&variants).filter(|(other, theirs)| {
            other.name == part.name && theirs.iter().any(|variant| own_variants.contains(variant))
        });
        let mut namesakes =
            BTreeMap::from_iter(met.map(|(other, _)| (text::full(&other.module), &other.module)));
        namesakes.remove(&text::full(path));
        let namesakes = namesakes.values();
        let own = &module.definitions[part.definition];
        let (process, size) = (&own.name, replicas(own.replicas));
        let named = part.players.iter().map(|player| {
            let size = player.family.and_then(|family| module.definitions[family].replicas);
            let (role, name, size) = (&player.role, &player.name, replicas(size));
            quote!((#role, #name, #size))
        });
        let objection = names::local("objection");
        quote_spanned! {names::near(extent.first)=>
            const _: () = if let ::core::option::Option::Some(#objection) = (__chorex::Casting {
                part: &#path::__PROTOCOL,
                namesakes: &[#(&#namesakes::__PROTOCOL),*],
                own: (#role, #process, #size),
                named: &[#(#named),*],
            })
            .objection()
            {
                ::core::panic!("{}", #objection.text())
            };
        }
    });
    castings.collect()
}
