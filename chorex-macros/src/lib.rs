//! The procedural macros of chorex. Use them through the `chorex` crate.
//!
//! A row of passes: parse, `lower` to the per-process form, build the `model`, extract and check
//! it in `chorex-core`, type the `lanes`, then `report` and `generate`.

mod choreography;
mod errors;
mod expand;
mod fingerprint;
mod generate;
mod graph;
mod grouping;
mod known;
mod lanes;
mod lower;
mod model;
mod module;
mod names;
mod pace;
mod program;
mod report;
#[cfg(test)]
mod tests;
mod text;
mod types;

use proc_macro::TokenStream;

/// `chorex::network!`, after the path of the `chorex` crate and a semicolon.
#[doc(hidden)]
#[proc_macro]
pub fn network(input: TokenStream) -> TokenStream {
    expand::network(input.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}

/// `chorex::choreography!`, after the path of the `chorex` crate and a semicolon.
#[doc(hidden)]
#[proc_macro]
pub fn choreography(input: TokenStream) -> TokenStream {
    expand::choreography(input.into()).unwrap_or_else(syn::Error::into_compile_error).into()
}
