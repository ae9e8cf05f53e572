//! `choreography!`: parse, `resolve` names and places, project in `chorex-core`, and `emit` a body
//! for each process. From there on it is a `network!`.

mod arrows;
mod calls;
mod choices;
mod emit;
mod parse;
mod places;
mod resolve;
mod syntax;

use chorex_core::projection::structured::{self, Insertion};
use quote::quote;

use crate::errors::Errors;
use crate::module::{Module, Notation};
pub use parse::source;
use resolve::Resolved;
pub use syntax::Source;

/// An attribute by which the projection tells the lowering what it means.
#[derive(Clone, Copy)]
pub enum Mark {
    /// This `async fn` is a procedure, whatever it contains.
    Procedure,
    /// This `for` tells the others of each round, so unrolling it would gain nothing.
    Told,
    /// Every process counts this `for` for itself, so it must be unrolled.
    Counted,
}

impl Mark {
    fn name(self) -> &'static str {
        match self {
            Self::Procedure => "__procedure",
            Self::Told => "__told",
            Self::Counted => "__counted",
        }
    }

    /// Tells whether `attrs` had this mark.
    pub fn take_from(self, attrs: &mut Vec<syn::Attribute>) -> bool {
        attrs.extract_if(.., |attr| attr.path().is_ident(self.name())).count() > 0
    }
}

impl quote::ToTokens for Mark {
    fn to_tokens(&self, tokens: &mut proc_macro2::TokenStream) {
        let name = quote::format_ident!("{}", self.name());
        tokens.extend(quote!(#[#name]));
    }
}

/// The module that a `network!` with the same behaviour would be.
pub fn project(source: Source, errors: &mut Errors) -> Module {
    let mut module = Module::new(source.module, Notation::Choreography, errors);
    let resolved = resolve::resolve(&module, &source.procedures, &source.main, errors);
    let locals = if errors.is_empty() { locals(&module, &resolved, errors) } else { None };
    for (index, definition) in module.definitions.iter_mut().enumerate() {
        let function = &mut definition.function;
        let body = match &locals {
            Some(locals) => emit::body(&resolved, index, &function.sig, &locals[index]),
            None => errors.poison(),
        };
        match syn::parse2(quote!({ #body })) {
            Ok(block) => {
                *function.block = syn::Block { brace_token: function.block.brace_token, ..block }
            }
            Err(error) => errors.push(error),
        }
        function
            .attrs
            .push(syn::parse_quote!(#[allow(unreachable_code, clippy::needless_continue)]));
    }
    module
}

fn locals(
    module: &Module,
    resolved: &Resolved,
    errors: &mut Errors,
) -> Option<Vec<structured::Local>> {
    let name = |process: chorex_core::ProcessId| &module.definitions[process.index()].name;
    let (locals, insertions) = structured::project(&resolved.program)
        .map_err(|hopeless| {
            let message = format!(
                "`{}` needs to know of this choice, and no selection at the start of its branches tells it\n\
                 help: move the choice out of its loop, or start each branch with a selection of your own",
                name(hopeless.process)
            );
            errors.at(resolved.test(hopeless.choice).extent, message);
        })
        .ok()?;
    if !module.explicit_selections || insertions.is_empty() {
        return Some(locals);
    }
    let mut insertions = insertions;
    insertions.sort_by_key(|insertion| (insertion.choice, insertion.branch, insertion.to));
    for missing in insertions.chunk_by(|left, right| left.choice == right.choice) {
        let test = resolved.test(missing[0].choice);
        let mut untold: Vec<String> =
            missing.iter().map(|insertion| format!("`{}`", name(insertion.to))).collect();
        untold.sort();
        untold.dedup();
        let selections = missing
            .chunk_by(|left, right| (left.branch, left.from) == (right.branch, right.from))
            .map(|same| {
                let Insertion { from, label, branch, .. } = &same[0];
                let hearers: Vec<&str> =
                    same.iter().map(|insertion| name(insertion.to).as_str()).collect();
                format!(
                    "\nhelp: add `{} -> {} [{label}];` {}",
                    name(*from),
                    hearers.join(", "),
                    test.places[*branch]
                )
            });
        let message = format!(
            "{} cannot know which way `{}` chooses here, and must act differently for each{}",
            untold.join(" and "),
            name(test.at),
            selections.collect::<String>()
        );
        errors.at(test.extent, message);
    }
    None
}
