//! Tests that run the passes without compiling the result.

mod advice;
mod answered;
mod choreographies;
mod corpus;
mod families;
mod fingerprints;
mod garbled;
mod layers;
mod parts;
mod races;
mod shorthand;
mod size;
mod values;

use proc_macro2::TokenStream;
use proptest::test_runner::{Config, RngSeed, TestRunner};
use quote::quote;

use crate::analysis::{Findings, analyse};
use crate::expand::Parsed;
use crate::lower::lower;
use crate::tokens::Errors;

type Macro = fn(TokenStream, &mut Errors) -> Parsed;

/// What the passes before generation find in `module`, or the text of their errors.
fn findings(parse: Macro, module: TokenStream) -> Result<Findings, Vec<String>> {
    let mut errors = Errors::default();
    let (_, mut module) =
        parse(quote!(chorex; #module), &mut errors).map_err(|error| vec![error.to_string()])?;
    let program = lower(&mut module, &mut errors);
    let findings = analyse(&module, &program, &mut errors);
    if errors.is_empty() { Ok(findings) } else { Err(errors.messages()) }
}

#[track_caller]
fn accepted(parse: Macro, module: TokenStream) -> Findings {
    findings(parse, module).unwrap_or_else(|errors| panic!("{}", errors.join("\n")))
}

/// Tries `quick` cases, unless `CHOREX_CASES` gives another number.
fn seeded_runner(quick: u32) -> TestRunner {
    let cases = std::env::var("CHOREX_CASES").map_or(quick, |count| count.parse().unwrap());
    let rng_seed = RngSeed::Fixed(1);
    TestRunner::new(Config { cases, rng_seed, failure_persistence: None, ..Config::default() })
}
