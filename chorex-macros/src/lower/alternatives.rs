//! Reads the pattern of an arm in an offer: which labels it takes.

use syn::Pat;
use syn::spanned::Spanned;

use super::calls::label_of;
use super::program::{Alternative, Label, Takes};
use crate::tokens::patterns::{is_ok, payload_fields};

/// The sides of each `|` so far, and the labels that they name.
#[derive(Default)]
pub struct Alternatives {
    pub found: Vec<Alternative>,
    pub labels: Vec<Label>,
}

fn label(pattern: &Pat) -> Option<Label> {
    match pattern {
        Pat::Ident(binding) => match &binding.subpat {
            Some((_, inner)) => label(inner).map(|label| Label { needs_value: true, ..label }),
            None => label_of(&binding.ident.clone().into(), false),
        },
        Pat::Path(unit) if unit.qself.is_none() => label_of(&unit.path, false),
        Pat::TupleStruct(tuple) if tuple.qself.is_none() => label_of(&tuple.path, true),
        Pat::Struct(record) if record.qself.is_none() => label_of(&record.path, true),
        _ => None,
    }
}

impl Alternatives {
    /// With `is_timed`, the pattern is for the `Result` of a timeout.
    pub fn read(&mut self, pattern: &Pat, is_timed: bool) -> syn::Result<()> {
        let refuse = |message: &str| Err(syn::Error::new_spanned(pattern, message));
        match pattern {
            Pat::Or(cases) => return cases.cases.iter().try_for_each(|of| self.read(of, is_timed)),
            Pat::Paren(inner) => return self.read(&inner.pat, is_timed),
            Pat::Wild(_) => {
                self.add(Takes::AnyLabel, pattern);
                if is_timed {
                    self.add(Takes::Timeout, pattern);
                }
            }
            Pat::TupleStruct(ok) if is_timed && is_ok(ok) => {
                return self.read(&ok.elems[0], false);
            }
            Pat::TupleStruct(error) if is_timed && error.path.is_ident("Err") => {
                self.add(Takes::Timeout, pattern)
            }
            _ if is_timed => {
                return refuse("an arm of an offer with a timeout is `Ok(Label)`, `Err(_)` or `_`");
            }
            _ if payload_fields(pattern).is_none() => {
                return refuse(
                    "in an offer, write `_` for each field before one that is tested, not `..`",
                );
            }
            _ => {
                let Some(label) = label(pattern) else {
                    return refuse(
                        "an arm of an offer names a label: a capitalised name such as `Done`, a \
                         variant such as `Reply::Found(value)`, or `_` for all the others\nhelp: \
                         write an arm for each label, or `send` and `recv` the whole value",
                    );
                };
                self.add(Takes::Label(label.name.clone()), pattern);
                self.labels.push(label);
            }
        }
        Ok(())
    }

    fn add(&mut self, takes: Takes, pattern: &Pat) {
        self.found.push(Alternative { takes, span: pattern.span(), pattern: pattern.clone() });
    }
}
