//! The items by which any module can run as a part. Every module gets them, so they are few.

use proc_macro2::{Ident, Literal, TokenStream};
use quote::{ToTokens, quote};
use syn::visit_mut::VisitMut;
use syn::{GenericParam, Generics, Lifetime, Type};

use super::ports::{allow_lints, codec_bound, parameter};
use crate::analysis::{Lanes, Payload, Ticket};
use crate::parse::Module;
use crate::tokens::{names, text, types};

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
        let (allow, run, aliases) = (allow_lints(), names::local("run"), self.aliases());
        quote! {
            #[doc(hidden)]
            #[allow(dead_code, unreachable_pub, missing_debug_implementations, clippy::all)]
            pub struct __Part<#(#parameters),*>(#(__chorex::Lane<#fields>),*);
            #aliases

            #allow
            const _: () = {
                impl<#(#parameters),*> __chorex::Part for __Part<#(#parameters),*> {
                    #[inline]
                    fn in_memory(#run: &__chorex::PartRun<'_>) -> Self {
                        Self(#(#run.lane(#numbers)),*)
                    }
                }

                __chorex::if_wire! {
                    impl<_Codec: __chorex::WireCodec, #(#parameters),*> __chorex::WirePart<_Codec>
                        for __Part<#(#parameters),*> where #(#bounds),*
                    {
                        fn on_wire(#run: &mut __chorex::Remote) -> Self {
                            Self(#(_Codec::lane(#run, #numbers)),*)
                        }
                    }
                }

                #(#roles)*
            };
        }
    }

    fn role(&self, role: usize, parameters: &[Ident]) -> TokenStream {
        let lanes = || self.lanes.around(role).map(|(lane, _)| lane);
        let (ports, arguments) =
            (names::ports_type(role), lanes().flat_map(|it| self.arguments(it)));
        let ports_type = quote!(#ports<#(#arguments),*>);
        let (member, sizes) = (names::member(), names::sizes());
        let is_sized_late = self.module.definitions.iter().any(|of| of.fixed_size().is_none());
        let sized = is_sized_late.then(|| quote!(#sizes,));
        let fields = lanes().map(Literal::usize_unsuffixed);
        quote! {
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
        }
    }

    /// A name for `__Part` for each role. Where no type is to be worked out, an import does.
    fn aliases(&self) -> TokenStream {
        let signature = |role: usize| &self.module.definitions[role].function.sig;
        let (plain, generic): (Vec<_>, Vec<_>) = (0..self.module.definitions.len())
            .partition(|&role| self.slots.is_empty() && signature(role).generics.params.is_empty());
        let plain = plain.into_iter().map(|role| names::lanes_of_role(&signature(role).ident));
        let generic = generic.into_iter().map(|role| self.alias(role));
        quote! {
            #[doc(hidden)]
            #[allow(unused_imports, unreachable_pub)]
            pub use self::{#(__Part as #plain),*};
            #(
                #[doc(hidden)]
                #[allow(dead_code, non_camel_case_types, private_interfaces, private_bounds)]
                #[allow(elided_lifetimes_in_paths, type_alias_bounds, unreachable_pub)]
                #[allow(unused_parens, clippy::all, clippy::pedantic, clippy::nursery)]
                #generic
            )*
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
