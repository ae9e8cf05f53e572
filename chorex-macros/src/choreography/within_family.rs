//! Arrows inside one family, where the sender may be among the receivers.
//!
//! No link leads from a process to itself. So a member keeps what it sends to itself in a *slot*,
//! an `Option` at the top of its function, until its receiving half takes that out.

use proc_macro2::{Span, TokenStream};
use quote::{quote, quote_spanned};
use syn::{Ident, Type};

use super::arrows::{Arrow, Route};
use super::places::Kind;
use super::resolve::Resolver;
use super::syntax::Spread;
use crate::tokens::{names, text};

const ONE_EACH: &str = "`each` needs one value for each member";

pub struct Slot {
    pub name: Ident,
    pub ty: Option<Type>,
    /// Equal arrows share a slot, so that their code is equal. Those of one multicom do not.
    key: (String, usize),
}

impl Resolver<'_> {
    fn slot(&mut self, arrow: &Arrow<'_>) -> Ident {
        let key = (text::full(&arrow.ty), arrow.position);
        if let Some(slot) = self.slots.iter().find(|slot| slot.key == key) {
            return slot.name.clone();
        }
        let name = names::local(&format!("kept{}", self.slots.len()));
        self.slots.push(Slot { name: name.clone(), ty: arrow.ty.cloned(), key });
        name
    }

    pub(super) fn within_family(
        &mut self,
        arrow: &Arrow<'_>,
        sent: &TokenStream,
        span: Span,
    ) -> Route {
        let (slot, Arrow { from, to, spread, ty, .. }) = (self.slot(arrow), arrow);
        let (family, sender, receiver) = (&from.process, &from.address, &to.address);
        let [value, values, other] = ["value", "values", "other"].map(names::local);
        let (is_sender, is_receiver) = (from.test(), to.test());
        let size = self.replicas(from).and_then(|replicas| replicas.fixed());
        let option = quote!(::core::option::Option);
        let (list, is_own) = (quote!(::std::vec::Vec::<#ty>), quote!(#other == #family.index()));
        let keep = quote!(#slot = #option::Some(#value););
        let kept = quote!(#option::unwrap(#option::take(&mut #slot)));
        let next = quote!(#option::unwrap(::core::iter::Iterator::next(&mut #values)));
        let send = match (to.kind, spread) {
            (Kind::Family, Spread::Each) => {
                let whole = size.iter().map(|size| quote!([#ty; #size]));
                quote_spanned! {span=> {
                    let #values #(: #whole)* = #sent;
                    let #values = <#list as ::core::iter::FromIterator<_>>::from_iter(#values);
                    ::core::assert_eq!(#values.len(), #family.len(), #ONE_EACH);
                    let mut #values = ::core::iter::IntoIterator::into_iter(#values);
                    for #other in 0..#family.len() {
                        let #value = #next;
                        if #is_own { #keep } else { #family[#other].send::<#ty>(#value); }
                    }
                }}
            }
            (Kind::Family, _) => quote_spanned! {span=> {
                let #value: #ty = #sent;
                #family.broadcast::<#ty>(::core::clone::Clone::clone(&#value));
                #keep
            }},
            _ => quote_spanned! {span=> {
                let #value: #ty = #sent;
                if #is_receiver { #keep } else { #receiver.send::<#ty>(#value); }
            }},
        };
        if from.kind != Kind::Family {
            return Route {
                send,
                receive: quote!(if #is_sender { #kept } else { #sender.recv::<#ty>() }),
            };
        }
        let all = match size {
            Some(size) => quote! {
                let mut #values = ::core::iter::IntoIterator::into_iter(#values);
                ::core::array::from_fn::<#ty, #size, _>(|_| #next)
            },
            None => quote!(#values),
        };
        let receive = quote!({
            let mut #values = #list::with_capacity(#family.len());
            for #other in 0..#family.len() {
                let #value = if #is_own { #kept } else { #family[#other].recv::<#ty>() };
                #values.push(#value);
            }
            #all
        });
        Route { send, receive }
    }
}
