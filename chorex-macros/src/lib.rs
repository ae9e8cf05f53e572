//! The procedural macros of chorex. Use them through the `chorex` crate.
//!
//! Each folder below is a pass, and uses only those before it. `expand` runs them in order.
//!
//! | Folder | Job |
//! |---|---|
//! | `tokens` | helpers for Rust syntax, and the list of errors |
//! | `parse` | reads the module: its options, constants and processes |
//! | `choreography` | gives each process of a `choreography!` the body that `network!` takes |
//! | `lower` | turns each body into a control-flow graph |
//! | `analysis` | checks the network, and finds the type and the capacity of each link |
//! | `generate` | writes the module |

mod analysis;
mod choreography;
mod expand;
mod generate;
mod lower;
mod parse;
#[cfg(test)]
mod tests;
mod tokens;

use proc_macro::TokenStream;

/// `chorex::network!`, after the path of the `chorex` crate and a semicolon.
#[doc(hidden)]
#[proc_macro]
pub fn network(input: TokenStream) -> TokenStream {
    expand::expand(input.into(), expand::parse_network).into()
}

/// `chorex::choreography!`, after the path of the `chorex` crate and a semicolon.
#[doc(hidden)]
#[proc_macro]
pub fn choreography(input: TokenStream) -> TokenStream {
    expand::expand(input.into(), expand::parse_choreography).into()
}
