//! Names: how the user's are compared, and those in generated code.
//!
//! Generated variables and labels are hygienic, so the user's code cannot name them.

use proc_macro2::{Ident, Span};
use quote::format_ident;
use syn::Lifetime;
use syn::ext::IdentExt;

/// An identifier as it is compared: `r#gate` is `gate`.
pub fn name_of(ident: &Ident) -> String {
    let name = ident.to_string();
    if name.starts_with("r#") { ident.unraw().to_string() } else { name }
}

pub fn local(name: &str) -> Ident {
    Ident::new(&format!("__{name}"), Span::mixed_site())
}

pub fn label(name: &str) -> Lifetime {
    Lifetime::new(&format!("'__{name}"), Span::mixed_site())
}

/// The span of generated code whose errors should point at `user`. Lints skip such code.
pub fn near(user: Span) -> Span {
    Span::call_site().located_at(user)
}

pub fn ports() -> Ident {
    local("ports")
}

/// The number of this process in its family.
pub fn member() -> Ident {
    local("member")
}

pub fn argument(position: usize) -> Ident {
    local(&format!("argument{position}"))
}

/// The copy of the variable of the unrolled loop at `depth`.
pub fn counter(depth: usize) -> Ident {
    local(&format!("counter{depth}"))
}

pub fn ports_type(definition: usize) -> Ident {
    format_ident!("__Ports{definition}")
}

pub fn lane_type(lane: usize) -> Ident {
    format_ident!("__Lane{lane}")
}

/// The name by which a module gives out the type of its lanes, in the terms of one role. It is in
/// the type of a ticket, and so in fingerprints: it must never change.
pub fn lanes_of_role(role: &Ident) -> Ident {
    format_ident!("__Part_{}", name_of(role), span = near(role.span()))
}

pub fn variant(variant: usize) -> Ident {
    format_ident!("V{variant}")
}

/// The method of a lane's enum that unwraps one variant.
pub fn unwrapper(variant: usize) -> Ident {
    format_ident!("v{variant}")
}

pub fn sending_port(lane: usize) -> Ident {
    format_ident!("send{lane}")
}

pub fn receiving_port(lane: usize) -> Ident {
    format_ident!("receive{lane}")
}

/// The port for both directions between a process and the family with this definition.
pub fn family_port(definition: usize) -> Ident {
    format_ident!("family{definition}")
}

/// The size of each definition in this run.
pub fn sizes() -> Ident {
    local("sizes")
}

/// Which members the loop with this site has yet to visit.
pub fn tour(site: chorex_core::Site) -> Ident {
    local(&format!("tour{}", site.index()))
}
