//! Gives each process of a `choreography!` the body that it would have in a `network!`.
//!
//! `parse` reads the steps, `survey` and `resolve` check their names and hand them to the
//! projection in `chorex-core`, and `emit` writes each process's share as Rust.
//!
//! - Assumes: a module in the syntax of `choreography!`.
//! - Ensures: each process has a body, in which it is told of every choice that it depends on. A
//!   `def` that cannot be a procedure is a nested module.
//! - Reports: code with no process, a variable used at another process, a missing result, and a
//!   role with no player of its own.

mod arrows;
mod calls;
mod choices;
mod emit;
mod generics;
mod members;
mod merging;
mod parse;
mod parts;
mod places;
mod recursion;
mod renaming;
mod resolve;
mod results;
mod survey;
mod syntax;
mod variables;
mod within_family;

use chorex_core::projection::structured::{self, Insertion, MAX_VIEWS};
use chorex_core::template::Replicas;
use quote::quote;

use crate::parse::{Definition, Module, Notation};
use crate::tokens::Errors;
pub use parse::source;
use resolve::{Main, Resolved};
pub use syntax::Source;

/// The module that a `network!` with the same behaviour would be.
pub fn project(source: Source, errors: &mut Errors) -> Module {
    let mut module = Module::new(source.module, Notation::Choreography, errors);
    module.definitions.iter().for_each(|definition| refuse_unforeseeable(definition, errors));
    let (defs, mut parts) = (&source.procedures[..], Vec::new());
    let survey = survey::survey(&module, defs, &source.main, errors);
    let mut copies = vec![0; defs.len()];
    let mut fill = |module: &mut Module, main: Main<'_>, parts: &mut _, errors: &mut Errors| {
        let mut resolved = resolve::resolve(module, (defs, &survey), main, parts, errors);
        resolved.called_defs.iter().for_each(|&def| copies[def] += 1);
        write_bodies(module, &mut resolved, main, errors);
        module.unreached_steps = resolved.unreached;
        resolved.parts_run
    };
    fill(&mut module, Main::Steps(&source.main), &mut parts, errors);
    let mut runs = Vec::new();
    while let Some(part) = parts.get(module.nested.len()).cloned() {
        let mut nested = part.module(&module, defs, errors);
        runs.push(fill(&mut nested, Main::Part(&part), &mut parts, errors));
        module.nested.push(nested);
    }
    if let Err(error) = parts::check_cycles(&parts, &runs) {
        errors.push(error);
        // Without their bodies the modules no longer mention each other, so rustc adds no error.
        let placeholder = errors.placeholder();
        for definition in module.nested.iter_mut().flat_map(|nested| &mut nested.definitions) {
            *definition.function.block = syn::parse_quote!({ #placeholder });
        }
    }
    calls::refuse_copied_statics(defs, &copies, errors);
    module.unreached_steps.splice(..0, survey.uncalled);
    module
}

fn write_bodies(module: &mut Module, resolved: &mut Resolved, main: Main<'_>, errors: &mut Errors) {
    let locals = if errors.is_empty() { locals(module, resolved, errors) } else { None };
    for (index, definition) in module.definitions.iter_mut().enumerate() {
        let function = &mut definition.function;
        let body = match &locals {
            Some(locals) => {
                let body;
                (body, definition.projection) =
                    emit::body(resolved, index, &function.sig, &locals[index], errors);
                if matches!(main, Main::Part(_)) { parts::from_inner_module(body) } else { body }
            }
            None => errors.placeholder(),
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
    resolved: &mut Resolved,
    errors: &mut Errors,
) -> Option<Vec<structured::Local>> {
    if let Err(member) = structured::fork_on_members(&mut resolved.program) {
        let member = &resolved.parties[member.index()];
        let message = format!(
            "too many members of `{}` act alone at once: its code would be compiled in more than \
             {MAX_VIEWS} versions\nhelp: a member's variables last until the end of their block, \
             so put the steps of each member in a block of their own, or in a loop",
            member.process
        );
        errors.on(&member.written, message);
        return None;
    }
    let name = |party: chorex_core::ProcessId| resolved.parties[party.index()].name();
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
                let hearers: Vec<String> =
                    same.iter().map(|insertion| name(insertion.to)).collect();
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
