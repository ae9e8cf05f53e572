//! The module `stand_in`, whose functions make a process from a script.

use std::collections::{BTreeMap, BTreeSet};

use chorex_core::sequences::Sequences;
use proc_macro2::{Ident, Span, TokenStream, TokenTree};
use quote::{format_ident, quote};
use syn::Type;

use super::ports::{allow_lints, parameter, with_static_lifetimes};
use crate::analysis::{Action, Findings, Lanes, Payload, Variant, Whom};
use crate::lower::program::Program;
use crate::parse::Module;
use crate::tokens::{names, text};

struct Writer<'a> {
    chorex: &'a TokenTree,
    module: &'a Module,
    program: &'a Program,
    findings: &'a Findings,
    /// By site, its number for the runtime.
    numbers: &'a [usize],
}

pub fn stand_ins(
    chorex: &TokenTree,
    module: &Module,
    program: &Program,
    findings: &Findings,
    numbers: &[usize],
) -> Option<TokenStream> {
    module.stand_ins?;
    let (writer, lanes) = (Writer { chorex, module, program, findings, numbers }, &findings.lanes);
    let impls = (0..lanes.lanes.len()).map(|lane| lane_impls(lanes, lane));
    let labels =
        BTreeSet::from_iter(lanes.lanes.iter().flat_map(|it| &it.variants).filter_map(bare));
    let functions = (0..module.definitions.len()).filter_map(|index| writer.stand_in(index));
    let allow = allow_lints();
    Some(quote! {
        __chorex::if_simulation! {
            #allow
            const _: () = { #(#impls)* };

            /// For tests: each function makes a process from a script, and each struct is a label.
            #allow
            #[allow(non_camel_case_types, non_snake_case, unused_imports)]
            pub mod stand_in {
                use super::__chorex::{self, simulation as __simulation};

                #(
                    /// A label.
                    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
                    pub struct #labels;
                )*
                #(#functions)*
            }
        }
    })
}

fn label(variant: &Variant) -> Option<Ident> {
    let label = variant.label.as_ref().filter(|_| variant.ticket.is_none())?;
    syn::parse_str::<Ident>(label).ok().map(|_| Ident::new(label, Span::call_site()))
}

/// The label of a variant that has nothing else.
fn bare(variant: &Variant) -> Option<Ident> {
    label(variant).filter(|_| matches!(variant.payload, Payload::None))
}

/// Whether `label` is the name of `ty` itself, as in `select(Job(1))`.
fn is_struct(ty: &Type, label: &Ident) -> bool {
    matches!(ty, Type::Path(ty) if ty.path.segments.last().is_some_and(|last| last.ident == *label))
}

/// What ties the values and the labels of a script to the variants of a lane.
fn lane_impls(lanes: &Lanes, lane: usize) -> TokenStream {
    let (ty, parameters) = (lanes.lane_type(lane), lanes.parameters(lane));
    let (value, simulation) = (names::local("value"), quote!(__chorex::simulation));
    let carries = |kind: TokenStream, payload, which: usize, wrap, unwrap| {
        quote! {
            impl<#(#parameters),*>
                #simulation::Carries<#simulation::#kind, #payload, #simulation::Which<#which>>
                for #ty
            {
                fn wrap(#value: #payload) -> ::core::option::Option<Self> {
                    ::core::option::Option::Some(#wrap)
                }

                fn unwrap(self) -> ::core::result::Result<#payload, Self> {
                    match self { #unwrap #value => ::core::result::Result::Err(#value) }
                }
            }
        }
    };
    let variants = &lanes.lanes[lane].variants;
    let (mut impls, mut enums) = (Vec::new(), BTreeMap::new());
    for (index, variant) in variants.iter().enumerate().filter(|(_, it)| it.ticket.is_none()) {
        let tag = names::variant(index);
        let unwrap = quote!(Self::#tag(#value) => ::core::result::Result::Ok(#value),);
        let payload = match (&variant.payload, label(variant)) {
            (Payload::None, Some(label)) => {
                let payload = quote!(stand_in::#label);
                let unwrap = quote!(Self::#tag => ::core::result::Result::Ok(#payload),);
                impls.push(carries(quote!(Label), payload, index, quote!(Self::#tag), unwrap));
                continue;
            }
            (Payload::Fixed(ty), Some(label)) if is_struct(ty, &label) => {
                let (payload, wrap) = (with_static_lifetimes(ty), quote!(Self::#tag(#value)));
                impls.push(carries(quote!(Label), payload, index, wrap, unwrap));
                continue;
            }
            (Payload::Fixed(ty), Some(label)) => {
                let (_, _, wraps, unwraps) = (enums.entry(text::full(ty)))
                    .or_insert_with(|| (with_static_lifetimes(ty), index, quote!(), quote!()));
                wraps.extend(quote!(__Enum::#label { .. } => Self::#tag(#value),));
                unwraps.extend(unwrap);
                continue;
            }
            (Payload::Fixed(ty), None) => with_static_lifetimes(ty),
            (Payload::Generic { .. }, None) => {
                let parameter = parameter(lane, index);
                quote!(#parameter)
            }
            // A lane does not know that such a payload is an enum.
            _ => continue,
        };
        impls.push(carries(quote!(Value), payload, index, quote!(Self::#tag(#value)), unwrap));
    }
    for (payload, which, wraps, unwraps) in enums.into_values() {
        let wrap = quote!({
            type __Enum = #payload;
            match #value { #wraps _ => return ::core::option::Option::None }
        });
        impls.push(carries(quote!(Label), payload, which, wrap, unwraps));
    }
    let (texts, numbers) = (variants.iter().map(Variant::name), 0..variants.len());
    let tags = numbers.clone().map(names::variant);
    quote! {
        impl<#(#parameters),*> #simulation::Variants for #ty {
            const NAMES: &'static [&'static ::core::primitive::str] = &[#(#texts),*];

            fn variant(&self) -> ::core::primitive::usize {
                match *self { #(Self::#tags { .. } => #numbers),* }
            }
        }
        #(#impls)*
    }
}

/// A field of the argument of a script.
struct Field {
    peer: usize,
    name: Ident,
    ty: TokenStream,
    /// An expression for its ends, which moves them out of the ports.
    ends: TokenStream,
}

impl Writer<'_> {
    fn field(&self, own: usize, peer: usize) -> Option<Field> {
        let (lanes, ports) = (&self.findings.lanes, names::ports());
        let [outgoing, incoming] = [(own, peer), (peer, own)]
            .map(|ends| lanes.lanes.iter().position(|lane| (lane.from, lane.to) == ends));
        outgoing.or(incoming)?;
        let [sent, received] = [outgoing, incoming].map(|lane| match lane {
            Some(lane) => {
                let ty = lanes.lane_type(lane);
                quote!(super::#ty)
            }
            None => quote!(__simulation::NoMessage),
        });
        let [sender, receiver] =
            [outgoing.map(names::sending_port), incoming.map(names::receiving_port)].map(|port| {
                match port {
                    Some(port) => quote!(::core::option::Option::Some(#ports.#port)),
                    None => quote!(::core::option::Option::None),
                }
            });
        let (definition, family) = (&self.module.definitions[peer], names::family_port(peer));
        let (kind, ends) = match definition.replicas {
            None => (quote!(Peer), quote!(One(#sender, #receiver))),
            Some(_) if self.program.family_ports.contains(&(own, peer)) => {
                (quote!(Members), quote!(Bound(#ports.#family)))
            }
            Some(_) => (quote!(Members), quote!(Numbered(#sender, #receiver))),
        };
        Some(Field {
            peer,
            name: definition.function.sig.ident.clone(),
            ty: quote!(__simulation::#kind<#sent, #received>),
            ends: quote!(__simulation::Ends::<#sent, #received>::#ends.shared()),
        })
    }

    /// The function for a definition, with the type of its script's argument. It needs a peer.
    fn stand_in(&self, own: usize) -> Option<TokenStream> {
        let Self { chorex, module, findings, .. } = *self;
        let fields =
            Vec::from_iter((0..module.definitions.len()).filter_map(|it| self.field(own, it)));
        let variables =
            Vec::from_iter(fields.iter().map(|it| names::local(&format!("ends{}", it.peer))));
        let first = variables.first()?;
        let field_names = Vec::from_iter(fields.iter().map(|it| &it.name));
        let types = Vec::from_iter(fields.iter().map(|it| &it.ty));
        let peers = Vec::from_iter(fields.iter().map(|it| it.peer));
        let ends = fields.iter().map(|it| &it.ends);
        let (definition, parameters) =
            (&module.definitions[own], findings.lanes.ports_parameters(own));
        let (name, ports_type) = (&definition.function.sig.ident, names::ports_type(own));
        let argument = format_ident!("peers_of_{}", definition.name);
        let [script, progress, peer] = ["script", "progress", "peer"].map(names::local);
        let (ports, paths) = (names::ports(), self.paths(own));
        let doc = format!("A process that plays `script` in place of `{}`.", definition.name);
        Some(quote! {
            /// The argument of a script.
            pub struct #argument<#(#parameters),*> {
                #(
                    /// A peer.
                    pub #field_names: #types,
                )*
                __script: __simulation::Script,
            }

            impl<#(#parameters),*> #argument<#(#parameters),*> {
                /// Fails the process here, as an error of its own would.
                pub async fn fail(&self) -> ! {
                    match self.__script.fail::<__chorex::Never>().await {}
                }
            }

            impl<#(#parameters),*> ::core::clone::Clone for #argument<#(#parameters),*> {
                fn clone(&self) -> Self {
                    Self {
                        #(#field_names: self.#field_names.clone(),)*
                        __script: self.__script.clone(),
                    }
                }
            }

            impl<#(#parameters),*> __simulation::Peers for #argument<#(#parameters),*> {
                fn script(&self) -> &__simulation::Script {
                    &self.__script
                }

                fn links(&self, #peer: usize) -> ::core::option::Option<&dyn __simulation::Links> {
                    match #peer {
                        #(#peers => ::core::option::Option::Some(self.#field_names.links()),)*
                        _ => ::core::option::Option::None,
                    }
                }
            }

            #[doc = #doc]
            pub fn #name<#(#parameters,)* _F: ::core::future::Future>(
                #script: impl ::core::ops::FnOnce(#argument<#(#parameters),*>) -> _F,
            ) -> #chorex::Process<
                super::#ports_type<#(#parameters),*>,
                impl ::core::marker::Sized,
                impl ::core::future::Future<Output = __chorex::Outcome<_F::Output>>,
            > {
                static __PATHS: __simulation::Paths = #paths;
                __chorex::process(move |#ports: super::#ports_type<#(#parameters),*>| {
                    #(let #variables = #ends;)*
                    let #progress = __simulation::Script::new(&__PATHS, &*#first);
                    let #peer = #argument {
                        #(#field_names: <#types>::new(#variables, &#progress, #peers),)*
                        __script: #progress,
                    };
                    __simulation::play(#peer, #script)
                })
            }
        })
    }

    /// After an error there are none, and no run starts.
    fn paths(&self, definition: usize) -> TokenStream {
        let cases = self.findings.paths.get(definition).into_iter().flatten().map(|members| {
            let members = members.iter().map(|automaton| self.waypoints(automaton));
            quote!(&[#(#members),*])
        });
        quote!(__simulation::Paths(&[#(#cases),*]))
    }

    fn waypoints(&self, automaton: &Sequences<Action>) -> TokenStream {
        let waypoints = automaton.states.iter().map(|state| {
            let actions = state.edges.iter().map(|&(action, next)| {
                let action = self.action(action);
                quote!((__simulation::Action::#action, #next))
            });
            let may_finish = state.may_stop;
            quote!(__simulation::Waypoint { may_finish: #may_finish, actions: &[#(#actions),*] })
        });
        quote!(&[#(#waypoints),*])
    }

    fn action(&self, action: Action) -> TokenStream {
        let (site, whom, variant) = match action {
            Action::Silent => return quote!(Silent),
            Action::Bind(holder) => return quote!(Bind(#holder)),
            Action::Close { site, whom } => (site, whom, None),
            Action::Step { site, whom, variant } => (site, whom, Some(variant)),
        };
        let whom = match whom {
            Whom::Member(member) => quote!(Member(#member)),
            Whom::Held(holder) => quote!(Held(#holder)),
            Whom::Each => quote!(Each),
        };
        let (communication, site) =
            (self.program.communication(site), self.numbers[site.index()] as u32);
        let (peer, is_outgoing) =
            (communication.peers.definition, communication.operation.is_outgoing());
        let fields = quote!(site: #site, peer: #peer, whom: __simulation::Whom::#whom);
        match variant {
            None => quote!(Close(__simulation::Closing { #fields })),
            Some(variant) => quote! {
                Step(__simulation::Step { #fields, is_outgoing: #is_outgoing, variant: #variant })
            },
        }
    }
}
