//! The enum of each lane, and the ports of each process: its ends of its links.

use proc_macro2::{Ident, Literal, Span, TokenStream};
use quote::{ToTokens, format_ident, quote};
use syn::Type;
use syn::spanned::Spanned;

use crate::analysis::{Findings, Lane, Lanes, Payload, Variant};
use crate::lower::program::{Binder, Operation, Program, SiteKind};
use crate::parse::Module;
use crate::tokens::{names, types};

/// The type parameter that stands for a generic variant's payload.
pub fn parameter(lane: usize, variant: usize) -> Ident {
    format_ident!("_M{lane}V{variant}")
}

/// How a function writes the type of a generic payload.
pub enum View {
    /// As its process does.
    Process,
    /// With generic parameters of its own.
    Own(Box<Type>),
    /// It never uses the payload, and leaves its type open.
    Open,
}

impl Lanes {
    /// The lanes that a definition sends or receives on.
    pub fn around(&self, definition: usize) -> impl Iterator<Item = (usize, &Lane)> {
        self.lanes
            .iter()
            .enumerate()
            .filter(move |(_, lane)| lane.from == definition || lane.to == definition)
    }

    pub fn parameters(&self, lane: usize) -> Vec<Ident> {
        let variants = self.lanes[lane].variants.iter().enumerate();
        variants
            .filter(|(_, variant)| matches!(variant.payload, Payload::Generic { .. }))
            .map(|(index, _)| parameter(lane, index))
            .collect()
    }

    pub fn lane_type(&self, lane: usize) -> TokenStream {
        let (name, parameters) = (names::lane_type(lane), self.parameters(lane));
        quote!(#name<#(#parameters),*>)
    }

    pub fn ports_parameters(&self, definition: usize) -> Vec<Ident> {
        self.around(definition).flat_map(|(lane, _)| self.parameters(lane)).collect()
    }

    /// The ports of a definition, with each generic payload as `view` gives it for its lane and
    /// variant. Also gives the type parameters that are left open.
    pub fn own_ports_type(
        &self,
        definition: usize,
        view: impl Fn(usize, usize) -> View,
    ) -> (TokenStream, Vec<Ident>) {
        let (mut arguments, mut left_open) = (Vec::new(), Vec::new());
        for (number, lane) in self.around(definition) {
            for (index, variant) in lane.variants.iter().enumerate() {
                let Payload::Generic { sender, receiver } = &variant.payload else { continue };
                arguments.push(match view(number, index) {
                    View::Process if lane.from == definition => sender.to_token_stream(),
                    View::Process => receiver.to_token_stream(),
                    View::Own(ty) => ty.to_token_stream(),
                    View::Open => {
                        left_open.push(parameter(number, index));
                        parameter(number, index).to_token_stream()
                    }
                });
            }
        }
        let name = names::ports_type(definition);
        (quote!(#name<#(#arguments),*>), left_open)
    }
}

pub fn link_types(module: &Module, program: &Program, findings: &Findings) -> TokenStream {
    let lanes = &findings.lanes;
    let enums = (0..lanes.lanes.len()).map(|lane| lane_enum(lanes, lane));
    let ports = (0..module.definitions.len())
        .map(|definition| ports(module, program, findings, definition));
    enums.chain(ports).collect()
}

pub fn allow_lints() -> TokenStream {
    quote! {
        #[allow(
            dead_code,
            elided_lifetimes_in_paths,
            unreachable_patterns,
            unreachable_pub,
            private_interfaces,
            private_bounds,
            missing_debug_implementations,
            unused_parens,
            unused_variables,
            clippy::all,
            clippy::pedantic,
            clippy::nursery
        )]
    }
}

fn lane_enum(lanes: &Lanes, lane: usize) -> TokenStream {
    let (name, ty, parameters) =
        (names::lane_type(lane), lanes.lane_type(lane), lanes.parameters(lane));
    let (mut variants, mut unwrappers, mut encoders, mut decoders) =
        (vec![], vec![], vec![], vec![]);
    let bounds = lanes.lanes[lane].variants.iter().enumerate();
    let bounds = bounds.map(|(index, variant)| codec_bound(lane, index, variant));
    let none = quote!(__chorex::NoPayload);
    for (index, variant) in lanes.lanes[lane].variants.iter().enumerate() {
        let (mut tag, number) = (names::variant(index), Literal::usize_unsuffixed(index));
        let (value, message) = (names::local("value"), names::local("message"));
        let codec = names::local("codec");
        let payload = match &variant.payload {
            Payload::None | Payload::Unknown => {
                variants.push(quote!(#tag));
                encoders.push(quote! {
                    Self::#tag => __chorex::Codec::<#none>::put(#codec, #number, &#none)
                });
                decoders.push(quote! {
                    #number => __chorex::Codec::<#none>::take(#codec, #number).map(|_| Self::#tag)
                });
                continue;
            }
            Payload::Fixed(ty) => {
                // rustc shows where the variant is defined: let that be where the type is stated.
                tag.set_span(ty.span());
                with_static_lifetimes(ty)
            }
            Payload::Generic { .. } => parameter(lane, index).to_token_stream(),
        };
        let unwrapper = names::unwrapper(index);
        variants.push(quote!(#tag(#payload)));
        unwrappers.push(quote! {
            #[inline]
            fn #unwrapper(#message: Self) -> ::core::option::Option<#payload> {
                match #message {
                    Self::#tag(#value) => ::core::option::Option::Some(#value),
                    _ => ::core::option::Option::None,
                }
            }
        });
        if variant.ticket.is_some() {
            let arrived = quote!(<#payload as __chorex::WireTicket<_Codec>>::arrived());
            encoders.push(quote! {
                Self::#tag(_) => __chorex::Codec::<#none>::put(#codec, #number, &#none)
            });
            decoders.push(quote! {
                #number => __chorex::Codec::<#none>::take(#codec, #number)
                    .map(|_| Self::#tag(#arrived))
            });
            continue;
        }
        encoders.push(quote! {
            Self::#tag(ref #value) => __chorex::Codec::<#payload>::put(#codec, #number, #value)
        });
        decoders.push(quote! {
            #number => __chorex::Codec::<#payload>::take(#codec, #number).map(Self::#tag)
        });
    }
    let payload = names::local("payload");
    let described = lanes.lanes[lane].variants.iter().enumerate().map(|(index, variant)| {
        let (tag, name) = (names::variant(index), variant.name());
        let is_bare = matches!(variant.payload, Payload::None | Payload::Unknown);
        if is_bare { quote!(#tag #name) } else { quote!(#tag(#payload) #name) }
    });
    let (allow, codec, variant) = (allow_lints(), names::local("codec"), names::local("variant"));
    quote! {
        #[doc(hidden)]
        #allow
        pub enum #name<#(#parameters),*> { #(#variants),* }

        #allow
        impl<#(#parameters),*> #ty { #(#unwrappers)* }

        __chorex::describe_lane! { #name [#(#parameters)*] #(#described)* }

        __chorex::if_wire! {
            #allow
            impl<_Codec, #(#parameters),*> __chorex::Message<_Codec> for #ty where #(#bounds),*
            {
                fn encode(&self, #codec: &mut _Codec) -> __chorex::Coded<::core::primitive::usize> {
                    match *self { #(#encoders),* }
                }

                #[inline(always)]
                fn decode(
                    #variant: ::core::primitive::u32,
                    #codec: &mut _Codec,
                ) -> __chorex::Coded<Self> {
                    match #variant { #(#decoders,)* _ => __chorex::unknown_variant(#variant) }
                }
            }
        }
    }
}

/// What a codec needs for the variant with this `index` in a `lane`.
pub fn codec_bound(lane: usize, index: usize, variant: &Variant) -> TokenStream {
    let payload = match &variant.payload {
        Payload::None | Payload::Unknown => {
            return quote!(_Codec: __chorex::Codec<__chorex::NoPayload>);
        }
        Payload::Fixed(ty) => with_static_lifetimes(ty),
        Payload::Generic { .. } => parameter(lane, index).to_token_stream(),
    };
    match variant.ticket {
        None => quote!(_Codec: __chorex::Codec<#payload>),
        Some(_) => {
            quote! {
                #payload: __chorex::WireTicket<_Codec>,
                _Codec: __chorex::Codec<__chorex::NoPayload>
            }
        }
    }
}

/// `ty`, with `'static` for any lifetime that it hides, as `Cow<str>` does. A field cannot elide a
/// lifetime, but the result of a function can, and then has that of the argument.
pub fn with_static_lifetimes(ty: &Type) -> TokenStream {
    let is_plain = |word: &String| {
        !word.starts_with(char::is_uppercase)
            || ["Box", "Option", "String", "Vec"].contains(&word.as_str())
    };
    match types::words(ty).iter().all(is_plain) {
        true => ty.to_token_stream(),
        false => quote!(<fn(&'static ()) -> #ty as __chorex::Function>::Result),
    }
}

/// The variable that holds a lane while the ports are made.
pub fn lane_variable(lane: usize) -> Ident {
    names::local(&format!("lane{lane}"))
}

fn ports(
    module: &Module,
    program: &Program,
    findings: &Findings,
    definition: usize,
) -> TokenStream {
    let lanes = &findings.lanes;
    let (name, parameters) = (names::ports_type(definition), lanes.ports_parameters(definition));
    let (member, remote) = (names::member(), names::local("remote"));
    let (mut fields, mut values, mut inputs, mut bridges, mut bridged) =
        (vec![], vec![], vec![], vec![], vec![]);
    let (mut plain_ends, mut has_family) = (vec![], false);
    for (index, lane) in lanes.around(definition) {
        let (ty, variable) = (lanes.lane_type(index), lane_variable(index));
        has_family |=
            [lane.from, lane.to].iter().any(|&end| module.definitions[end].replicas.is_some());
        let mut add = |field: Ident, end: &str, peer: usize| {
            let plural = if module.definitions[peer].replicas.is_some() { "s" } else { "" };
            let [port, take] = [end.to_owned(), end.to_lowercase()]
                .map(|name| Ident::new(&(name + plural), Span::call_site()));
            fields.push(quote!(#field: __chorex::#port<#ty>));
            values.push(quote!(#field: #variable.#take(#member)));
            plain_ends.push(quote!(#field: __chorex::Bridge::<#ty>::#take(#remote, #index)));
        };
        let has_own_ends = |peer| !program.family_ports.contains(&(definition, peer));
        if lane.from == definition && has_own_ends(lane.to) {
            add(names::sending_port(index), "Sender", lane.to);
        }
        if lane.to == definition && has_own_ends(lane.from) {
            add(names::receiving_port(index), "Receiver", lane.from);
        }
        inputs.push(quote!(#variable: &mut __chorex::Lane<#ty>));
        bridges.push(quote!(__chorex::Bridge<#ty>));
        bridged.push(quote!(&mut __chorex::Bridge::<#ty>::lane(#remote, #index)));
    }
    for &(_, family) in program.family_ports.iter().filter(|port| port.0 == definition) {
        let both = [(definition, family), (family, definition)].map(|ends| lanes.between(ends));
        let ([sent, received], [outgoing, incoming]) =
            (both.map(|lane| lanes.lane_type(lane)), both.map(lane_variable));
        let field = names::family_port(family);
        fields.push(quote!(#field: __chorex::Family<#sent, #received>));
        let calls_next = program.communications().any(|(site, _, communication)| {
            communication.operation == Operation::Bind(Binder::Next)
                && program.direction(site) == (family, definition)
        });
        values.push(match family == definition {
            true => quote!(#field: __chorex::Family::own(#outgoing, #member, #calls_next)),
            false => {
                quote!(#field: __chorex::Family::new(#outgoing, #incoming, #member, #calls_next))
            }
        });
    }
    let is_sized_late = module.definitions.iter().any(|of| of.fixed_size().is_none());
    let (sizes, count) = (names::sizes(), if is_sized_late { module.definitions.len() } else { 0 });
    let each_size = (0..count).map(|definition| quote!(#sizes.of(#definition)));
    fields.push(quote!(sizes: [::core::primitive::usize; #count]));
    values.push(quote!(sizes: [#(#each_size),*]));
    if is_sized_late {
        inputs.insert(0, quote!(#sizes: &__chorex::Sizes));
        bridges.push(quote!(__chorex::HasSizes));
        bridged.insert(0, quote!(&__chorex::HasSizes::sizes(#remote)));
    }
    if let Some(tables) = findings.monitors.tables.get(&definition) {
        let tables = tables.iter().map(|table| Literal::byte_string(table));
        let case = if is_sized_late { quote!(#sizes.case()) } else { quote!(0) };
        let table = quote!([#(#tables.as_slice()),*][#case]);
        let member =
            if findings.is_uniform(module, definition) { quote!(0) } else { quote!(#member) };
        fields.push(quote!(monitor: __chorex::Monitor));
        values.push(quote!(monitor: __chorex::Monitor::new(#table, #member)));
    }
    let mut sites = program.sites.iter().filter(|site| site.definition == definition);
    if sites.any(|site| matches!(site.kind, SiteKind::Race)) {
        fields.push(quote!(racer: __chorex::Racer));
        values.push(quote!(racer: ::core::default::Default::default()));
    }
    let connected = match has_family || is_sized_late {
        true => quote!(Self::new(#member, #(#bridged),*)),
        false => {
            let others = &values[plain_ends.len()..];
            quote!(Self { member: #member, #(#plain_ends,)* #(#others),* })
        }
    };
    let kind =
        if module.definitions[definition].is_service { quote!(Service) } else { quote!(Plain) };
    let (allow, ty) = (allow_lints(), quote!(#name<#(#parameters),*>));
    quote! {
        #[doc(hidden)]
        #allow
        pub struct #ty { member: ::core::primitive::usize, #(#fields),* }

        #allow
        impl<#(#parameters),*> #ty {
            fn new(#member: ::core::primitive::usize, #(#inputs),*) -> Self {
                Self { member: #member, #(#values),* }
            }
        }

        impl<#(#parameters),*> __chorex::Role for #ty {
            const PROTOCOL: &'static __chorex::Protocol = &__PROTOCOL;
            const DEFINITION: ::core::primitive::usize = #definition;
            type Kind = __chorex::#kind;
        }

        __chorex::if_wire! {
            #allow
            impl<_Remote: #(#bridges +)*, #(#parameters),*> __chorex::Connect<_Remote> for #ty {
                fn connect(#remote: &mut _Remote, #member: ::core::primitive::usize) -> Self {
                    #connected
                }
            }
        }
    }
}
