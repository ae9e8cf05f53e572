//! Both sides of a part: the code of a `run_with`, and the items by which any module can be one.

use std::collections::BTreeMap;

use chorex_core::Site;
use proc_macro2::{Ident, Literal, TokenStream};
use quote::{ToTokens, quote, quote_spanned};
use syn::visit_mut::VisitMut;
use syn::{GenericParam, Generics, Lifetime, Type};

use super::holes::Filler;
use super::ports::{allow_lints, codec_bound, parameter};
use super::protocol::replicas;
use crate::analysis::{Lanes, Payload, Ticket};
use crate::lower::program::{MeetingMessage, PartCall, PartHole, Program};
use crate::parse::Module;
use crate::tokens::{names, text, types};

impl Filler<'_> {
    pub(super) fn part(&mut self, hole: PartHole) -> TokenStream {
        let PartHole { part, leads, attrs, mut process, lanes, mut messages, mut ended, .. } = hole;
        self.visit_expr_mut(&mut process);
        messages.iter_mut().for_each(|message| self.visit_expr_mut(&mut message.marker));
        ended.iter_mut().for_each(|ended| self.visit_expr_mut(ended));
        if !self.context.stand_in.is_empty() {
            let stand_in = self.context.stand_in;
            return quote!((#stand_in, #process).0);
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
            let mut #entry =
                __chorex::Entry::<#lanes, _, _, _>::new(#role, &mut [#(#players),*], #leads, #site)?;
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

/// A generic payload of the module.
struct Slot<'a> {
    lane: usize,
    variant: usize,
    views: [(usize, &'a Type); 2],
}

/// Writes `__Part`, which holds all lanes of the module, and what each role needs of it.
pub struct PartItems<'a> {
    module: &'a Module,
    lanes: &'a Lanes,
    /// The parameters of `__Part`. Its own tickets are not among them: the type would be endless.
    slots: Vec<Slot<'a>>,
}

impl<'a> PartItems<'a> {
    pub fn new(module: &'a Module, lanes: &'a Lanes) -> Self {
        let mut slots = Vec::new();
        for (lane, of) in lanes.lanes.iter().enumerate() {
            for (variant, message) in of.variants.iter().enumerate() {
                if let Payload::Generic { sender, receiver } = &message.payload
                    && message.ticket != Some(Ticket::Own)
                {
                    slots.push(Slot {
                        lane,
                        variant,
                        views: [(of.from, sender), (of.to, receiver)],
                    });
                }
            }
        }
        Self { module, lanes, slots }
    }

    /// The arguments of a lane's enum, inside an item of `__Part`.
    fn arguments(&self, lane: usize) -> impl Iterator<Item = TokenStream> {
        let variants = self.lanes.lanes[lane].variants.iter().enumerate();
        let generic = variants.filter(|(_, it)| matches!(it.payload, Payload::Generic { .. }));
        generic.map(move |(index, variant)| match variant.ticket {
            Some(Ticket::Own) => quote!(__chorex::Ticket<Self>),
            _ => parameter(lane, index).to_token_stream(),
        })
    }

    fn lane_type(&self, lane: usize) -> TokenStream {
        let (name, arguments) = (names::lane_type(lane), self.arguments(lane));
        quote!(#name<#(#arguments),*>)
    }

    /// What it takes for the messages of a lane to go to other programs. A bound on the module's
    /// own tickets would lead rustc in a circle, and follows from the others.
    fn codec_bounds(&self, lane: usize) -> Vec<TokenStream> {
        let variants = &self.lanes.lanes[lane].variants;
        if variants.iter().all(|variant| variant.ticket != Some(Ticket::Own)) {
            let ty = self.lane_type(lane);
            return vec![quote!(#ty: __chorex::Message<_Codec>)];
        }
        let others = variants.iter().enumerate().filter(|(_, variant)| {
            // A module with generic messages may also run itself with other types.
            let is_same =
                self.slots.is_empty() || matches!(variant.payload, Payload::Generic { .. });
            variant.ticket != Some(Ticket::Own) || !is_same
        });
        others.map(|(index, variant)| codec_bound(lane, index, variant)).collect()
    }

    pub fn items(&self) -> TokenStream {
        let parameters = Vec::from_iter(self.slots.iter().map(|it| parameter(it.lane, it.variant)));
        let numbers = Vec::from_iter(0..self.lanes.lanes.len());
        let fields = numbers.iter().map(|&lane| self.lane_type(lane));
        let bounds = numbers.iter().flat_map(|&lane| self.codec_bounds(lane));
        let roles = (0..self.module.definitions.len()).map(|role| self.role(role, &parameters));
        let (allow, run) = (allow_lints(), names::local("run"));
        quote! {
            #[doc(hidden)]
            #allow
            pub struct __Part<#(#parameters),*>(#(__chorex::Lane<#fields>),*);

            #allow
            impl<#(#parameters),*> __chorex::Part for __Part<#(#parameters),*> {
                #[inline]
                fn in_memory(#run: &__chorex::PartRun<'_>) -> Self {
                    Self(#(#run.lane(#numbers)),*)
                }
            }

            __chorex::if_wire! {
                #allow
                impl<_Codec: __chorex::WireCodec, #(#parameters),*> __chorex::WirePart<_Codec>
                    for __Part<#(#parameters),*> where #(#bounds),*
                {
                    fn on_wire(#run: &mut __chorex::Remote) -> Self {
                        Self(#(<_Codec as __chorex::WireCodec>::lane(#run, #numbers)),*)
                    }
                }
            }

            #(#roles)*
        }
    }

    fn role(&self, role: usize, parameters: &[Ident]) -> TokenStream {
        let lanes = || self.lanes.around(role).map(|(lane, _)| lane);
        let (ports, arguments) =
            (names::ports_type(role), lanes().flat_map(|it| self.arguments(it)));
        let ports_type = quote!(#ports<#(#arguments),*>);
        let (member, sizes, allow) = (names::member(), names::sizes(), allow_lints());
        let is_sized_late = self.module.definitions.iter().any(|of| of.fixed_size().is_none());
        let (sized, fields) = (is_sized_late.then(|| quote!(#sizes,)), lanes());
        let (fields, alias) = (fields.map(Literal::usize_unsuffixed), self.alias(role));
        quote! {
            #allow
            impl<#(#parameters),*> __chorex::HasRole<#ports_type> for __Part<#(#parameters),*> {
                #[inline]
                fn ports(
                    &mut self,
                    #member: ::core::primitive::usize,
                    #sizes: &__chorex::Sizes,
                ) -> #ports_type {
                    #ports::new(#member, #sized #(&mut self.#fields),*)
                }
            }

            #[doc(hidden)]
            #[allow(dead_code, non_camel_case_types, private_interfaces, private_bounds)]
            #[allow(elided_lifetimes_in_paths, type_alias_bounds, unreachable_pub, unused_parens)]
            #[allow(clippy::all, clippy::pedantic, clippy::nursery)]
            #alias
        }
    }

    /// A name for `__Part` that takes the type arguments of a role, for `run_with` to write.
    fn alias(&self, role: usize) -> TokenStream {
        let signature = &self.module.definitions[role].function.sig;
        let (name, own) = (names::lanes_of_role(&signature.ident), &signature.generics);
        let views = Vec::from_iter(self.slots.iter().map(|slot| self.view(role, slot)));
        let mut part = quote!(__Part<#(#views),*>);
        let unused = Vec::from_iter(own.type_params().map(|parameter| &parameter.ident));
        if !unused.is_empty() {
            let markers = quote!((#(::core::marker::PhantomData<#unused>,)*));
            part = quote!(<#markers as __chorex::Ignored<#part>>::Instead);
        }
        // Only a type such as `T::Item` needs the bounds of its parameters.
        let written = Vec::from_iter(views.iter().map(text::full)).join(" ");
        let has_projection = unused.iter().any(|name| written.contains(&format!("{name}::")));
        let mut generics = if has_projection { own.clone() } else { without_bounds(own) };
        generics.params = (generics.params.into_iter())
            .filter_map(|parameter| match parameter {
                GenericParam::Lifetime(_) => None::<GenericParam>,
                GenericParam::Type(parameter) => {
                    Some(syn::parse_quote!(#parameter = __chorex::TypeMissingInRunWith))
                }
                GenericParam::Const(parameter) => {
                    let default = match text::full(&parameter.ty).as_str() {
                        "bool" => quote!(false),
                        "char" => quote!('\0'),
                        _ => quote!(0),
                    };
                    Some(syn::parse_quote!(#parameter = #default))
                }
            })
            .collect();
        Forever(own).visit_generics_mut(&mut generics);
        let where_clause = &generics.where_clause;
        quote!(pub type #name #generics #where_clause = #part;)
    }

    /// The type of a generic payload as `role` writes it. For a lane between two other roles, it
    /// must have type parameters of the same names.
    fn view(&self, role: usize, Slot { views, .. }: &Slot<'_>) -> Type {
        let generics = |of: usize| &self.module.definitions[of].function.sig.generics;
        let names = |of: usize, ty: &Type| {
            let mentioned = types::mentioned(generics(of), ty).into_iter();
            Vec::from_iter(mentioned.map(types::parameter_name).filter(|it| !it.starts_with('\'')))
        };
        let is_shared = |&&(of, ty): &&(usize, &Type)| {
            names(of, ty).iter().all(|name| names(role, ty).contains(name))
        };
        let own = views.iter().find(|view| view.0 == role);
        let Some(&(of, ty)) = own.or_else(|| views.iter().find(is_shared)) else {
            return syn::parse_quote!(__chorex::TypeMissingInRunWith);
        };
        let mut ty = ty.clone();
        Forever(generics(of)).visit_type_mut(&mut ty);
        ty
    }
}

fn without_bounds(generics: &Generics) -> Generics {
    let mut bare = Generics { where_clause: None, ..generics.clone() };
    bare.type_params_mut().for_each(|it| (it.colon_token, it.bounds) = Default::default());
    bare
}

/// Puts `'static` in place of the lifetimes that a process declares.
struct Forever<'a>(&'a Generics);

impl VisitMut for Forever<'_> {
    fn visit_lifetime_mut(&mut self, lifetime: &mut Lifetime) {
        if self.0.lifetimes().any(|declared| declared.lifetime == *lifetime) {
            *lifetime = Lifetime::new("'static", lifetime.span());
        }
    }
}
