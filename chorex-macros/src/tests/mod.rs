//! Tests that expand the macros without compiling the result.

mod corpus;
mod fingerprints;
mod garbled;
mod pace;

use proc_macro2::TokenStream;
use quote::quote;

type Macro = fn(TokenStream) -> syn::Result<TokenStream>;

fn expand(with: Macro, module: TokenStream) -> String {
    with(quote!(chorex; #module)).unwrap_or_else(syn::Error::into_compile_error).to_string()
}
