//! Sends, receives, selections, `close` and `ended`, as calls of the runtime.

use chorex_core::Site;
use chorex_core::template::Audience;
use proc_macro2::{Literal, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::visit_mut::VisitMut;
use syn::{Expr, Type};

use super::holes::Filler;
use super::warnings::Warning;
use crate::analysis::Payload;
use crate::lower::program::{Communication, Operation};
use crate::tokens::{Extent, names, text};

/// Where a communication happens.
pub struct Endpoint {
    pub site: Site,
    /// The arguments for the runtime: the port, and the number of the site.
    pub arguments: TokenStream,
    /// The number of the member that it is with, or 0.
    pub member: TokenStream,
    /// The second of the `arguments`.
    number: TokenStream,
}

impl Filler<'_> {
    pub fn lane(&self, site: Site) -> usize {
        self.context.lanes.between(self.program.direction(site))
    }

    /// The number of a site for the runtime.
    pub fn number(&self, site: Site) -> Literal {
        Literal::usize_unsuffixed(self.context.site_numbers[site.index()])
    }

    pub fn endpoint(&mut self, site: Site, mut member: Option<Box<Expr>>) -> Endpoint {
        member.iter_mut().for_each(|member| self.visit_expr_mut(member));
        let communication = self.program.communication(site);
        let port = match self.family_port(site) {
            Some(family) => self.port_in_family(site, &family, member.as_deref()),
            None => {
                let field = match communication.operation.is_outgoing() {
                    true => names::sending_port(self.lane(site)),
                    false => names::receiving_port(self.lane(site)),
                };
                let (ports, index) = (names::ports(), member.iter());
                quote!(&mut #ports.#field #([#index])*)
            }
        };
        let index = member.filter(|_| matches!(communication.peers.audience, Audience::Member(_)));
        let member = index.map_or(quote!(0), ToTokens::into_token_stream);
        let number = self.number(site);
        let first = [self.unreached_warning(site), self.monitor_before(site, &member)];
        let number = match first.iter().all(Option::is_none) {
            true => quote!(#number),
            false => quote!({ #(#first)* #number }),
        };
        let arguments = quote!(#port, #number);
        self.ports.insert(site, port);
        Endpoint { site, arguments, member, number }
    }

    /// Warns of the first of a stretch of communications that no run completes.
    fn unreached_warning(&mut self, site: Site) -> Option<TokenStream> {
        self.program.communication(site).operation.moves_message().then_some(())?;
        let is_unreached = !self.context.lanes.ends(site).iter().any(|end| end.is_used);
        let is_first = !std::mem::replace(&mut self.is_in_unreached_code, is_unreached);
        // The check leaves out what a process does once it is cut off from its peers.
        let may_fail =
            self.program.template.definitions[self.program.site(site).definition].may_fail;
        let is_explained =
            self.has_unreached_arm || may_fail || self.program.communication(site).is_stream;
        (is_unreached && is_first && self.context.warns && !is_explained)
            .then(|| Warning::UnreachedCommunication.at(self.program.site(site).extent.first))
    }

    /// An expression in parentheses, so that any postfix may follow it.
    pub(super) fn communication(
        &mut self,
        site: Site,
        member: Option<Box<Expr>>,
        mut value: Option<Box<Expr>>,
    ) -> TokenStream {
        value.iter_mut().for_each(|value| self.visit_expr_mut(value));
        if let Operation::Bind(binder) = self.program.communication(site).operation {
            return self.binder(site, binder, value.as_deref());
        }
        let (held, endpoint) =
            (member.clone().filter(|_| self.is_held(site)), self.endpoint(site, member));
        let (lanes, at) = (self.context.lanes, &endpoint.arguments);
        let span = names::near(self.program.site(site).extent.first);
        let communication = self.program.communication(site);
        match communication.operation {
            Operation::Ended => return quote_spanned!(span=> (__chorex::ended(#at).await)),
            Operation::Close => return self.close(&endpoint, held.as_deref()),
            _ => {}
        }
        let Some(variant) = lanes.ends(site)[0].variant else {
            // It has no type because no checked run completes it: its peer surely fails first.
            let (result, held) =
                (if value.is_some() { quote!(()) } else { quote!(_) }, names::local("unsent"));
            return quote_spanned!(span=> ({
                let #held = (#value);
                __chorex::stall::<#result>(#at).await
            }));
        };
        let payload = &lanes.lanes[self.lane(site)].variants[variant].payload;
        match (payload, value) {
            (Payload::Unknown, value) => {
                let labels = &self.program.communication(site).labels;
                let sent = value.filter(|_| labels.iter().all(|label| label.needs_value));
                let placeholder = self.context.placeholder;
                quote!((#placeholder, #sent).0)
            }
            (_, None) => self.receive(&endpoint, variant),
            (_, Some(value)) => {
                let (send, sending) =
                    (self.send(&endpoint, variant, payload, &value), names::local("sending"));
                // The operand's temporaries, such as the guard of a lock, end before the send
                // waits.
                quote_spanned!(span=> (({ let #sending = #send; #sending }).await))
            }
        }
    }

    fn is_held(&self, site: Site) -> bool {
        matches!(self.program.communication(site).peers.audience, Audience::Held(_))
    }

    fn close(&self, endpoint: &Endpoint, held: Option<&Expr>) -> TokenStream {
        let Endpoint { site, arguments: ref at, ref member, ref number } = *endpoint;
        let (span, peers) = (
            names::near(self.program.site(site).extent.first),
            &self.program.communication(site).peers,
        );
        let size = self.context.sizes[peers.definition];
        match (self.family_port(site), &peers.audience) {
            (Some(port), Audience::Held(_)) => {
                quote_spanned!(span=> (#port.close(&#held, #number)))
            }
            (Some(port), Audience::Member(_)) => {
                quote_spanned!(span=> (#port.close_at(#member, #number)))
            }
            (Some(port), _) => quote_spanned!(span=> (#port.close_all(#number))),
            (None, Audience::All) => quote_spanned!(span=> (__chorex::close_each(#size, #at))),
            (None, _) => quote_spanned!(span=> (__chorex::close(#at))),
        }
    }

    /// Whether the receiver of the send at `site` has closed the link.
    pub(super) fn is_closed(&self, site: Site) -> TokenStream {
        let is_closing = |(other, _, communication): (Site, _, &Communication)| {
            communication.operation == Operation::Close
                && self.program.direction(other) == self.program.direction(site)
        };
        let may_fail = self.program.template.definitions[self.program.direction(site).1].may_fail;
        let may_close = may_fail || self.program.communications().any(is_closing);
        match self.ports.get(&site).filter(|_| may_close) {
            Some(port) => quote!(__chorex::is_closed(#port)),
            None => quote!(false),
        }
    }

    /// The lane's enum and a variant of it. With the user's own span on them, rustc's type errors
    /// do not mention the macro.
    fn variant_path(&self, site: Site, variant: usize) -> (syn::Ident, syn::Ident) {
        let mut path = (names::lane_type(self.lane(site)), names::variant(variant));
        let span = self.program.site(site).extent.first;
        [&mut path.0, &mut path.1].into_iter().for_each(|name| name.set_span(span));
        path
    }

    fn receive(&self, endpoint: &Endpoint, variant: usize) -> TokenStream {
        let Endpoint { site, arguments: ref at, .. } = *endpoint;
        let (extent, peers) =
            (self.program.site(site).extent, &self.program.communication(site).peers);
        let (lane, unwrapper) = (self.variant_path(site, variant).0, names::unwrapper(variant));
        let (span, size) = (names::near(extent.first), self.audience_size(site));
        let awaited = quote_spanned!(names::near(extent.last)=> .await);
        let ty = self.type_to_confirm(site, variant);
        let (received, ty) = match peers.audience {
            Audience::All if size.is_none() => (
                quote_spanned!(span=> __chorex::gather_family(#at, #lane::#unwrapper) #awaited),
                ty.map(|ty| quote!(__chorex::Vec<#ty>)),
            ),
            Audience::All => {
                let gather = quote_spanned!(span=> __chorex::gather::<_, _, #size>);
                (
                    quote_spanned!(span=> #gather(#at, #lane::#unwrapper) #awaited),
                    ty.map(|ty| quote!([#ty; #size])),
                )
            }
            _ => {
                let received =
                    quote_spanned!(span=> __chorex::recv(#at, #lane::#unwrapper) #awaited);
                (self.monitored(endpoint, received, false), ty.map(ToTokens::to_token_stream))
            }
        };
        match ty {
            Some(ty) => quote_spanned!(span=> __chorex::typed::<#ty>(#received)),
            None => quote_spanned!(span=> (#received)),
        }
    }

    /// The future of a send or a selection.
    fn send(
        &self,
        endpoint: &Endpoint,
        variant: usize,
        payload: &Payload,
        value: &Expr,
    ) -> TokenStream {
        let Endpoint { site, arguments: ref at, .. } = *endpoint;
        let (peer, communication) =
            (self.program.site(site).extent.first, self.program.communication(site));
        let (span, size) = (names::near(peer), self.audience_size(site));
        let audience = &communication.peers.audience;
        let mut message = match (payload, value) {
            (Payload::None, _) => None,
            // A bare label that the other end knows as a variant.
            (Payload::Fixed(ty) | Payload::Generic { sender: ty, .. }, Expr::Path(label))
                if communication.operation == Operation::Select
                    && label.path.get_ident().is_some() =>
            {
                let ty = communication.generic_type.as_ref().unwrap_or(ty);
                Some(quote!(<#ty>::#label))
            }
            _ => Some(value.to_token_stream()),
        };
        if let (Audience::Scattered, None) = (audience, size) {
            let span = names::near(Extent::of(value).first);
            message = Some(quote_spanned!(span=> __chorex::Vec::from_iter(#message)));
        }
        if let (Some(ty), Some(untyped)) = (self.type_to_confirm(site, variant), &message) {
            let ty = match (audience, size) {
                (Audience::Scattered, Some(size)) => quote!([#ty; #size]),
                (Audience::Scattered, None) => quote!(__chorex::Vec<#ty>),
                _ => quote!(#ty),
            };
            let span = names::near(Extent::of(value).first);
            message = Some(quote_spanned!(span=> __chorex::typed::<#ty>(#untyped)));
        }
        let (lane, tag) = self.variant_path(site, variant);
        let wrap = quote_spanned!(peer=> #lane::#tag);
        let ty = if let Payload::Fixed(ty) = payload { quote!(#ty) } else { quote!(_) };
        match (audience, message) {
            (Audience::All, None) if size.is_none() => {
                quote_spanned!(span=> __chorex::send_to_family((), |()| #wrap, #at))
            }
            (Audience::All, Some(message)) if size.is_none() => {
                let message = self.monitored(endpoint, message, false);
                quote_spanned!(span=> __chorex::send_to_family::<_, _, #ty>(#message, #wrap, #at))
            }
            (Audience::Scattered, message) if size.is_none() => {
                quote_spanned!(span=> __chorex::scatter_family::<_, _, #ty>(#message, #wrap, #at))
            }
            (Audience::All, None) => {
                quote_spanned!(span=> __chorex::broadcast((), |()| #wrap, #at))
            }
            (Audience::All, Some(message)) => {
                let message = self.monitored(endpoint, message, false);
                quote_spanned!(span=> __chorex::send_to_each::<_, #ty>(#message, #wrap, #at))
            }
            (Audience::Scattered, message) => {
                quote_spanned!(span=> __chorex::scatter::<_, #ty, #size>(#message, #wrap, #at))
            }
            (_, None) if self.announces_item(site) => {
                quote_spanned!(span=> __chorex::announce(#wrap, #at))
            }
            (_, None) => quote_spanned!(span=> __chorex::send(#wrap, #at)),
            (_, Some(message)) => {
                let message =
                    self.monitored(endpoint, quote_spanned!(span=> #wrap(#message)), true);
                quote_spanned!(span=> __chorex::send(#message, #at))
            }
        }
    }

    /// Whether `site` is the `More` of a stream, whose item is then sent with nothing in between.
    fn announces_item(&self, site: Site) -> bool {
        let is_item = |(next, _, item): (Site, _, &Communication)| {
            let is_ever_sent = || self.context.lanes.ends(next)[0].variant.is_some();
            item.is_stream && item.operation == Operation::Send && is_ever_sent()
        };
        self.program.communication(site).is_stream
            && self.program.communications().find(|&(next, ..)| next > site).is_some_and(is_item)
    }

    /// The type that is written at `site`, unless it is the variant's type to the letter.
    fn type_to_confirm(&self, site: Site, variant: usize) -> Option<&Type> {
        let communication = self.program.communication(site);
        let written = communication.generic_type.as_ref().or(communication.annotation.as_ref())?;
        let variant = &self.context.lanes.lanes[self.lane(site)].variants[variant];
        let is_same = matches!(variant.payload, Payload::Fixed(_))
            && variant.signature.ends_with(&format!("({})", text::full(written)));
        (!is_same || communication.is_type_in_doubt).then_some(written)
    }
}
