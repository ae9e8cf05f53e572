//! Questions about patterns as they are written.

use syn::visit_mut::{self, VisitMut};
use syn::{Expr, Ident, Member, Pat};

/// An arm's pattern and its guard.
pub fn split_guard(pattern: &mut Pat) -> (&mut Pat, Option<&mut Expr>) {
    match pattern {
        Pat::Guard(guarded) => (&mut guarded.pat, Some(&mut guarded.guard)),
        _ => (pattern, None),
    }
}

/// Whether a value could match `pattern` in two ways, and so run its guard twice.
pub fn has_alternatives(pattern: &mut Pat) -> bool {
    struct Finder(bool);
    impl VisitMut for Finder {
        fn visit_pat_mut(&mut self, pattern: &mut Pat) {
            self.0 |= matches!(pattern, Pat::Or(_) | Pat::Macro(_));
            visit_mut::visit_pat_mut(self, pattern);
        }
    }
    let mut finder = Finder(false);
    finder.visit_pat_mut(pattern);
    finder.0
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

/// A constant with a lower-case name would fool this. Then the run fails: it does not stick.
pub fn always_matches(pattern: &Pat) -> bool {
    match pattern {
        Pat::Wild(_) | Pat::Rest(_) => true,
        Pat::Ident(name) => {
            name.subpat.is_none() && !name.ident.to_string().starts_with(char::is_uppercase)
        }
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
