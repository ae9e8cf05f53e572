//! Reads the module that a macro is given: its options, constants, processes and other items.
//!
//! - Assumes: any tokens, after the path of the `chorex` crate and a semicolon.
//! - Ensures: each process has a name of its own, a plain signature and a known size.
//! - Reports: unknown options, misplaced attributes, and names that generated items need.

pub mod arithmetic;
mod constants;
mod module;
mod replicas;
mod signature;

use proc_macro2::{TokenStream, TokenTree};
use syn::parse::{ParseStream, Parser};
use syn::{Attribute, Token, Visibility};

use crate::tokens::grouping;
pub use constants::Constants;
pub use module::{Definition, GENERATED_ITEMS, LoopKind, Module, Notation, Projection};
pub use signature::check_signature;

/// Reads what the wrapper in `chorex` passes: `$crate;` and then the user's module.
pub fn input<T>(
    input: TokenStream,
    module: fn(ParseStream<'_>) -> syn::Result<T>,
) -> syn::Result<(TokenTree, T)> {
    let parser = |input: ParseStream<'_>| {
        let chorex = input.parse()?;
        input.parse::<Token![;]>()?;
        if !is_module_next(input) {
            return Err(input.error(
                "expected a module around the processes: `mod name { async fn p() { .. } .. }`",
            ));
        }
        let parsed = module(input)?;
        if input.is_empty() {
            Ok((chorex, parsed))
        } else {
            Err(input.error("the macro takes one module, and nothing after it"))
        }
    };
    parser.parse2(grouping::made_visible(input))
}

/// Whether `input` goes on with attributes, a visibility and `mod`.
fn is_module_next(input: ParseStream<'_>) -> bool {
    let ahead = input.fork();
    ahead.call(Attribute::parse_outer).is_ok()
        && ahead.parse::<Visibility>().is_ok()
        && ahead.peek(Token![mod])
}
