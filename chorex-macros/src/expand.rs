//! The passes, in order.

use proc_macro2::{TokenStream, TokenTree};
use quote::quote;
use syn::parse::{ParseStream, Parser};
use syn::{ItemMod, Token};

use crate::choreography::{project, source};
use crate::errors::Errors;
use crate::generate::{Checked, generate};
use crate::lanes::Lanes;
use crate::model::Model;
use crate::module::{Module, Notation};
use crate::{lower, report};

/// Reads what the wrapper in `chorex` passes: `$crate;` and then the user's tokens.
fn with_crate<T>(
    input: TokenStream,
    parse: fn(ParseStream<'_>) -> syn::Result<T>,
) -> syn::Result<(TokenTree, T)> {
    let parser = |input: ParseStream<'_>| {
        let chorex = input.parse()?;
        input.parse::<Token![;]>()?;
        if !crate::module::is_module_next(input) {
            return Err(input.error(
                "expected a module around the processes: `mod name { async fn p() { .. } .. }`",
            ));
        }
        let parsed = parse(input)?;
        if input.is_empty() {
            Ok((chorex, parsed))
        } else {
            Err(input.error("the macro takes one module, and nothing after it"))
        }
    };
    parser.parse2(crate::grouping::made_visible(input))
}

pub fn network(input: TokenStream) -> syn::Result<TokenStream> {
    let (chorex, source) = with_crate(input, |input| input.parse::<ItemMod>())?;
    let mut errors = Errors::default();
    let module = Module::new(source, Notation::Network, &mut errors);
    Ok(compile(&chorex, module, errors))
}

pub fn choreography(input: TokenStream) -> syn::Result<TokenStream> {
    let (chorex, source) = with_crate(input, source)?;
    let mut errors = Errors::default();
    let module = project(source, &mut errors);
    Ok(compile(&chorex, module, errors))
}

/// The module is generated even after errors, so that its callers still type-check.
fn compile(chorex: &TokenTree, mut module: Module, mut errors: Errors) -> TokenStream {
    let mut program = lower::lower(&mut module, &mut errors);
    let model = if errors.is_empty() { Model::new(&module, &program, &mut errors) } else { None };
    // A rejected network pairs its sends and receives wrongly, so it says nothing of their types.
    let checked = model.and_then(|model| {
        let extraction = chorex_core::extract(&model.network, &module.options);
        report::explain(&module, &program, &model, &extraction.analysis, &mut errors);
        let traffic = extraction
            .analysis
            .is_accepted()
            .then(|| extraction.analysis.traffic(&model.network))?;
        Some(Checked { model, extraction, traffic })
    });
    let lanes = Lanes::new(&module, &program, checked.as_ref(), &mut errors);
    let checked = checked.filter(|_| errors.is_empty());
    let generated = generate(chorex, module, &mut program, &lanes, checked.as_ref(), &errors);
    quote!(#errors #generated)
}
