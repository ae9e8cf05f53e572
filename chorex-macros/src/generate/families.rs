//! What goes through a `Family`: the port for a family whose members a process binds, or whose
//! size is not fixed.

use chorex_core::Site;
use chorex_core::template::{Audience, Order};
use proc_macro2::TokenStream;
use quote::{quote, quote_spanned};
use syn::Expr;

use super::holes::Filler;
use crate::analysis::Binding;
use crate::lower::program::Binder;
use crate::tokens::names;

impl Filler<'_> {
    /// The `Family` that the communication at `site` goes through, if it does.
    pub(super) fn family_port(&self, site: Site) -> Option<TokenStream> {
        let (own, family) =
            (self.program.site(site).definition, self.program.communication(site).peers.definition);
        let (ports, field) = (names::ports(), names::family_port(family));
        self.program.family_ports.contains(&(own, family)).then(|| quote!(#ports.#field))
    }

    /// How many members a communication with a whole family is with, if the source states that.
    pub(super) fn audience_size(&self, site: Site) -> Option<usize> {
        let family = self.program.communication(site).peers.definition;
        let is_own = self.program.site(site).definition == family;
        Some(self.context.sizes[family]? - usize::from(is_own))
    }

    /// The argument for the runtime by which the communication at `site` uses `family`.
    pub(super) fn port_in_family(
        &self,
        site: Site,
        family: &TokenStream,
        member: Option<&Expr>,
    ) -> TokenStream {
        let communication = self.program.communication(site);
        let (one, all) = match communication.operation.is_outgoing() {
            true => (quote!(sender), quote!(senders)),
            false => (quote!(receiver), quote!(receivers)),
        };
        match communication.peers.audience {
            Audience::Held(_) => quote!(#family.#one(&#member)),
            Audience::Member(_) => quote!(&mut #family.#all[#member]),
            _ if communication.operation.moves_message() && self.audience_size(site).is_some() => {
                quote!(&mut #family.#all)
            }
            _ => quote!(&mut #family),
        }
    }

    /// The start of the loop whose visits are at `site`.
    pub(super) fn tour(&self, site: Site) -> TokenStream {
        let (family, step) =
            (self.family_port(site), self.monitor_binding(site, Binding::LoopStart));
        quote!({ #step #family.tour() })
    }

    /// The call that gives a member. Only `get` has an `index`.
    pub(super) fn binder(
        &mut self,
        site: Site,
        binder: Binder,
        index: Option<&Expr>,
    ) -> TokenStream {
        let (family, number, tour) = (self.family_port(site), self.number(site), names::tour(site));
        self.ports.insert(site, quote!(&mut #family));
        let (span, member) =
            (names::near(self.program.site(site).extent.first), names::local("bound"));
        let found = self.monitor_binding(site, Binding::Member);
        let wait = match binder {
            // The index comes first, as it may communicate.
            Binder::Get => {
                return quote_spanned!(span=> ({
                    let #member: ::core::primitive::usize = #index;
                    #found
                    #family.get(#member)
                }));
            }
            Binder::Next => quote_spanned!(span=> #family.next(#number).await),
            Binder::Visit(Order::Index) => {
                quote_spanned!(span=> #family.visit(&mut #tour, #number).await)
            }
            Binder::Visit(Order::Ready) => {
                quote_spanned!(span=> #family.visit_ready(&mut #tour, #number).await)
            }
        };
        let Some(nobody) = self.monitor_binding(site, Binding::Nobody) else {
            return quote_spanned!(span=> (#wait));
        };
        let (ports, number) = (names::ports(), site.index() as u32);
        quote_spanned! {span=> ({
            #ports.monitor.expect(#number, 0);
            let #member = #wait;
            if #member.is_some() { #found } else { #nobody }
            #member
        })}
    }
}
