//! Questions about patterns as they are written.

use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Ident, Member, Pat, PatIdent, PatTupleStruct};

/// An arm's pattern and its guard.
pub fn split_guard(pattern: &mut Pat) -> (&mut Pat, Option<&mut Expr>) {
    match pattern {
        Pat::Guard(guarded) => (&mut guarded.pat, Some(&mut guarded.guard)),
        _ => (pattern, None),
    }
}

/// Calls `visit` on `pattern` and on each pattern inside it.
fn for_each(pattern: &Pat, visit: impl FnMut(&Pat)) {
    struct Walker<F>(F);
    impl<F: FnMut(&Pat)> VisitMut for Walker<F> {
        fn visit_pat_mut(&mut self, pattern: &mut Pat) {
            self.0(pattern);
            visit_mut::visit_pat_mut(self, pattern);
        }

        fn visit_expr_mut(&mut self, _: &mut Expr) {}
    }
    Walker(visit).visit_pat_mut(&mut pattern.clone());
}

fn contains(pattern: &Pat, is_wanted: impl Fn(&Pat) -> bool) -> bool {
    let mut is_found = false;
    for_each(pattern, |part| is_found |= is_wanted(part));
    is_found
}

/// Whether a value could match `pattern` in two ways, and so run its guard twice.
pub fn has_alternatives(pattern: &Pat) -> bool {
    contains(pattern, |part| matches!(part, Pat::Or(_) | Pat::Macro(_)))
}

/// Whether it has a `ref mut`.
pub fn borrows_uniquely(pattern: &Pat) -> bool {
    contains(pattern, |part| match part {
        Pat::Ident(name) => name.by_ref.is_some() && name.mutability.is_some(),
        _ => false,
    })
}

/// The names in `pattern` that look like new variables, rather than like constants or variants.
pub fn variables(pattern: &Pat) -> Vec<Ident> {
    let mut names = Vec::new();
    for_each(pattern, |part| match part {
        Pat::Ident(name) if !is_capitalised(&name.ident) => names.push(name.ident.clone()),
        _ => {}
    });
    names
}

/// The same with their `ref` and `mut`, and each just once.
pub fn bindings(pattern: &Pat) -> Vec<PatIdent> {
    let mut found: Vec<PatIdent> = Vec::new();
    for_each(pattern, |part| match part {
        Pat::Ident(name)
            if !is_capitalised(&name.ident) && found.iter().all(|it| it.ident != name.ident) =>
        {
            found.push(name.clone())
        }
        _ => {}
    });
    found
}

pub fn binds_anything(pattern: &Pat) -> bool {
    !variables(pattern).is_empty()
}

fn is_capitalised(name: &Ident) -> bool {
    super::name_of(name).starts_with(char::is_uppercase)
}

/// The patterns for the fields of a variant. `None` if a `..` hides their positions.
pub fn payload_fields(pattern: &Pat) -> Option<Vec<(Member, &Pat)>> {
    match pattern {
        Pat::Ident(binding) => {
            binding.subpat.as_ref().map_or(Some(Vec::new()), |(_, inner)| payload_fields(inner))
        }
        Pat::Struct(record) => {
            Some(record.fields.iter().map(|field| (field.member.clone(), &*field.pat)).collect())
        }
        Pat::TupleStruct(tuple) => {
            let is_rest = |field: &&Pat| matches!(field, Pat::Rest(_));
            let leading: Vec<&Pat> =
                tuple.elems.iter().take_while(|field| !is_rest(field)).collect();
            let is_placed = tuple.elems.iter().skip(leading.len()).all(always_matches);
            is_placed.then(|| {
                leading
                    .into_iter()
                    .enumerate()
                    .map(|(index, field)| (index.into(), field))
                    .collect()
            })
        }
        _ => Some(Vec::new()),
    }
}

/// Whether every value matches. A name in lower case is taken for a variable, though it could be a
/// constant. Where a verdict rests on that, generated code has rustc confirm it.
pub fn always_matches(pattern: &Pat) -> bool {
    match pattern {
        Pat::Wild(_) | Pat::Rest(_) => true,
        Pat::Ident(name) => name.subpat.is_none() && !is_capitalised(&name.ident),
        Pat::Tuple(tuple) => tuple.elems.iter().all(always_matches),
        _ => false,
    }
}

/// The variable, if `pattern` binds the whole value to one that never changes.
pub fn immutable_variable(pattern: &Pat) -> Option<&Ident> {
    match pattern {
        Pat::Type(typed) => immutable_variable(&typed.pat),
        Pat::Ident(name)
            if name.by_ref.is_none() && name.mutability.is_none() && name.subpat.is_none() =>
        {
            Some(&name.ident)
        }
        _ => None,
    }
}

/// Whether it shows that some value does not match. Of `Point { x, y }`, only rustc can tell.
pub fn looks_refutable(pattern: &Pat) -> bool {
    let is_variant = |path: &syn::Path| {
        let mut names = path.segments.iter().rev().map(|segment| &segment.ident);
        names.next().is_some_and(|name| ["Some", "None", "Ok", "Err"].iter().any(|of| name == of))
            || names.next().is_some_and(is_capitalised)
    };
    contains(pattern, |part| match part {
        Pat::Lit(_) | Pat::Range(_) => true,
        Pat::Ident(name) => name.ident == "None",
        Pat::Path(unit) => is_variant(&unit.path),
        Pat::Struct(record) => is_variant(&record.path),
        Pat::TupleStruct(tuple) => is_variant(&tuple.path),
        _ => false,
    })
}

/// `pattern` without `ref` and `mut`, so that it can be tried on a reference to its value.
pub fn without_binding_modes(pattern: &Pat) -> Pat {
    struct Cleaner;
    impl VisitMut for Cleaner {
        fn visit_pat_mut(&mut self, pattern: &mut Pat) {
            match pattern {
                Pat::Ident(name) => (name.by_ref, name.mutability) = (None, None),
                Pat::Reference(reference) => reference.mutability = None,
                _ => {}
            }
            visit_mut::visit_pat_mut(self, pattern);
        }
    }
    let mut pattern = pattern.clone();
    Cleaner.visit_pat_mut(&mut pattern);
    pattern
}

/// Whether it is `Ok(..)`, with one field.
pub fn is_ok(pattern: &PatTupleStruct) -> bool {
    pattern.path.is_ident("Ok") && pattern.elems.len() == 1
}
