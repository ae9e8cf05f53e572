//! The passes, in order.

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::{Item, ItemMod};

use crate::parse::{self, Module, Notation};
use crate::tokens::Errors;
use crate::{analysis, choreography, generate, lower};

/// A macro's input once it is read: the path of the `chorex` crate, and the module.
pub type Parsed = syn::Result<(TokenTree, Module)>;

pub fn parse_network(input: TokenStream, errors: &mut Errors) -> Parsed {
    let (chorex, source) = parse::input(input, |input| input.parse::<ItemMod>())?;
    Ok((chorex, Module::new(source, Notation::Network, errors)))
}

pub fn parse_choreography(input: TokenStream, errors: &mut Errors) -> Parsed {
    let (chorex, source) = parse::input(input, choreography::source)?;
    Ok((chorex, choreography::project(source, errors)))
}

/// The module is generated even after errors, so that its callers still type-check.
pub fn expand(input: TokenStream, parse: fn(TokenStream, &mut Errors) -> Parsed) -> TokenStream {
    let mut errors = Errors::default();
    let (chorex, module) = match parse(input, &mut errors) {
        Ok(parsed) => parsed,
        Err(error) => return error.into_compile_error(),
    };
    let generated = compile(&chorex, module, &mut errors);
    quote!(#errors #generated)
}

fn compile(chorex: &TokenTree, mut module: Module, errors: &mut Errors) -> TokenStream {
    let nested = std::mem::take(&mut module.nested).into_iter();
    let nested: Vec<_> = nested.map(|part| Item::Verbatim(compile(chorex, part, errors))).collect();
    let program = lower::lower(&mut module, errors);
    let findings = analysis::analyse(&module, &program, errors);
    module.items.extend(nested);
    generate::generate(chorex, module, program, &findings, errors)
}
