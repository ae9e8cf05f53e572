//! Groups the procedures that call each other, and refuses recursion that cannot become a loop.

use std::collections::BTreeSet;

use syn::{FnArg, GenericArgument, Generics, PathArguments, Signature};

use super::program::{CallSite, Procedure, Program};
use crate::parse::Module;
use crate::tokens::{Errors, text, types};

pub fn find_groups(module: &Module, program: &mut Program, errors: &mut Errors) {
    let calls = program.call_graph();
    let procedures = &mut program.procedures;
    let mut is_at_fault = vec![false; procedures.len()];
    for (index, caller) in procedures.iter().enumerate() {
        let process = &module.definitions[caller.definition].function.sig.generics;
        for call in caller.calls.iter().filter(|call| calls.is_recursive(index, call.callee)) {
            if let Some(message) = refusal(process, caller, call, &procedures[call.callee]) {
                errors.at(call.extent, message);
                is_at_fault[index] = true;
            }
        }
    }
    for (index, procedure) in procedures.iter_mut().enumerate() {
        let group = calls.group(index);
        procedure.is_refused = group.iter().any(|&member| is_at_fault[member]);
        if !procedure.is_refused {
            procedure.group = group;
        }
    }
}

/// What is wrong with a recursive call.
fn refusal(
    process: &Generics,
    caller: &Procedure,
    call: &CallSite,
    callee: &Procedure,
) -> Option<String> {
    let (from, to) = (&caller.name, &callee.name);
    let given = match &call.turbofish {
        PathArguments::AngleBracketed(given) => Some(&given.args),
        _ => None,
    };
    let mut given = (given.into_iter().flatten())
        .filter(|argument| !matches!(argument, GenericArgument::Lifetime(_)))
        .map(text::full)
        .zip(types::explicit(&callee.signature.generics));
    Some(if !call.is_tail {
        format!(
            "this recursive call must be the last thing that `{from}` does: the check cannot \
             count unfinished calls\nhelp: write `return {to}(..).await`, and pass what is left \
             to do as an argument; or use a loop"
        )
    } else if callee.block < caller.block {
        format!("`{from}` and `{to}` call each other, so declare them side by side in one block")
    } else if types::words(&callee.signature.output).contains("impl") {
        format!(
            "a recursive procedure cannot return `impl Trait`\nhelp: name the type of `{to}`'s \
             result"
        )
    } else if let Some(name) = undeclared(process, &caller.signature, &callee.signature) {
        format!(
            "`{from}` and `{to}` call each other, so they share their generic parameters\nhelp: \
             declare `{name}` on `{from}` too, and use it as `{to}` does"
        )
    } else {
        let (_, name) = given.find(|(argument, name)| argument != "_" && *name != argument)?;
        format!(
            "a recursive call runs as another round of a loop, so it cannot change \
             `{name}`\nhelp: pass `{name}` on, and put what differs in an argument"
        )
    })
}

/// A generic parameter of `callee` that `caller` would have to name, and does not.
fn undeclared(process: &Generics, caller: &Signature, callee: &Signature) -> Option<String> {
    let known: BTreeSet<String> =
        caller.generics.params.iter().chain(&process.params).map(types::parameter_name).collect();
    let elides = (caller.inputs.iter())
        .any(|input| matches!(input, FnArg::Typed(input) if types::made_static(&input.ty).1));
    let mut names = callee.generics.params.iter().map(types::parameter_name);
    names.find(|name| !known.contains(name) && (elides || !name.starts_with('\'')))
}
