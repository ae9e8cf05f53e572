//! Gives each process of a `choreography!` the body that it would have in a `network!`.
//!
//! `parse` reads the steps, `resolve` checks their names and hands them to the projection in
//! `chorex-core`, and `emit` writes each process's share as Rust.
//!
//! - Assumes: a module in the syntax of `choreography!`.
//! - Ensures: each process has a body, in which it is told of every choice that it depends on.
//! - Reports: code with no process, a variable used at another process, a missing result, and
//!   recursion outside tail position.

mod arrows;
mod calls;
mod choices;
mod emit;
mod merging;
mod parse;
mod resolve;
mod syntax;
mod variables;

use chorex_core::projection::structured::{self, Insertion};
use chorex_core::template::Replicas;
use quote::quote;

use crate::parse::{Definition, Module, Notation};
use crate::tokens::Errors;
pub use parse::source;
use resolve::Resolved;
pub use syntax::Source;

/// The module that a `network!` with the same behaviour would be.
pub fn project(source: Source, errors: &mut Errors) -> Module {
    let mut module = Module::new(source.module, Notation::Choreography, errors);
    module.definitions.iter().for_each(|definition| refuse_unforeseeable(definition, errors));
    let resolved = resolve::resolve(&module, &source.procedures, &source.main, errors);
    let locals = if errors.is_empty() { locals(&module, &resolved, errors) } else { None };
    for (index, definition) in module.definitions.iter_mut().enumerate() {
        let function = &mut definition.function;
        let body = match &locals {
            Some(locals) => {
                let body;
                (body, definition.projection) =
                    emit::body(&resolved, index, &function.sig, &locals[index], errors);
                body
            }
            None => errors.stand_in(),
        };
        match syn::parse2(quote!({ #body })) {
            Ok(block) => {
                *function.block = syn::Block { brace_token: function.block.brace_token, ..block }
            }
            Err(error) => errors.push(error),
        }
        // The shape of this code is not the user's doing.
        function.attrs.push(syn::parse_quote! {
            #[allow(
                unreachable_code,
                clippy::collapsible_else_if,
                clippy::collapsible_if,
                clippy::collapsible_match,
                clippy::if_same_then_else,
                clippy::needless_continue,
                clippy::needless_else,
                clippy::redundant_else,
                clippy::redundant_pattern_matching
            )]
        });
    }
    module.unreached_steps = resolved.unreached;
    module
}

/// A choreography has no race, so nobody could wait for a member to join or for a peer to fail.
fn refuse_unforeseeable(definition: &Definition, errors: &mut Errors) {
    let what = match definition.replicas {
        Some(Replicas::Open) => "members that join during the run",
        _ if definition.may_fail => "a process that fails while the others go on",
        _ => return,
    };
    let message = format!("`choreography!` has no form for {what}\nhelp: write it with `network!`");
    errors.at(definition.function.sig.ident.span(), message);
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
                "`{}` needs to know of this choice, and no selection at the start of its branches \
                 tells it\nhelp: move the choice out of its loop, or start each branch with a \
                 selection of your own",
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
                    test.branch_starts[*branch]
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
