//! What the signature of a process or a procedure may contain.

use syn::{Attribute, FnArg, ItemFn, Safety};

use crate::tokens::{Errors, attributes};

/// Refuses, and removes, what neither a process nor a procedure can have.
pub fn check_signature(function: &mut ItemFn, errors: &mut Errors) {
    let remove_cfg = |attrs: &mut Vec<Attribute>, errors: &mut Errors| {
        if let Some(attr) = attributes::conditional(attrs) {
            errors.on(
                attr,
                "the check cannot tell what `#[cfg]` removes\nhelp: put the `#[cfg]` on the whole \
                 macro call",
            );
            attrs.clear();
        }
    };
    remove_cfg(&mut function.attrs, errors);
    let signature = &mut function.sig;
    if signature.constness.is_some()
        || signature.abi.is_some()
        || !matches!(signature.safety, Safety::Default)
    {
        errors.at(
            signature.ident.span(),
            "this must be a plain `async fn`, without `const`, `unsafe` or `extern`",
        );
    }
    if let Some(variadic) = signature.variadic.take() {
        errors.on(&variadic, "an `async fn` cannot be variadic");
    }
    for mut input in std::mem::take(&mut signature.inputs) {
        match &mut input {
            FnArg::Receiver(receiver) => {
                errors.on(receiver, "there is no `self` here: pass the value by name")
            }
            FnArg::Typed(typed) => {
                remove_cfg(&mut typed.attrs, errors);
                signature.inputs.push(input);
            }
        }
    }
}
