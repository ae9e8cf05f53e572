//! Variants of enums, as values that the check can follow. Their payloads are not followed.

use std::collections::HashMap;

use chorex_core::template::{Formula, Location, Operator, Part, Type, Value};
use syn::{Ident, Item, Path, PathArguments, parse_quote};

use crate::lower::Lowerer;
use crate::tokens::{attributes, name_of, text};

/// The variants that the module mentions, numbered for [`Value::Variant`].
#[derive(Default)]
pub struct Variants {
    /// The enums whose every variant is known: those of the module, `Option` and `Result`.
    enums: Vec<(Ident, Vec<Ident>)>,
    names: HashMap<String, u32>,
    paths: Vec<Path>,
    path_numbers: HashMap<String, u32>,
}

impl Variants {
    pub fn new(items: &[Item]) -> Self {
        let mut enums = vec![
            (parse_quote!(Option), vec![parse_quote!(Some), parse_quote!(None)]),
            (parse_quote!(Result), vec![parse_quote!(Ok), parse_quote!(Err)]),
        ];
        for item in items {
            if let Item::Enum(item) = item
                && attributes::conditional(&item.attrs).is_none()
            {
                let variants = item.variants.iter().map(|variant| variant.ident.clone());
                enums.push((item.ident.clone(), variants.collect()));
            }
        }
        Self { enums, ..Self::default() }
    }

    /// A path by which every process of the module can name `value`.
    pub fn path(&self, value: Value) -> Option<&Path> {
        match value {
            Value::Variant { path, .. } => Some(&self.paths[path as usize]),
            Value::Number(_) => None,
        }
    }

    /// The known enum that `path` is a variant of.
    fn owner(&self, path: &Path) -> Option<usize> {
        let mut segments = path.segments.iter().rev().map(|segment| &segment.ident);
        let (name, owner) = (segments.next()?, segments.next());
        self.enums.iter().position(|(known, variants)| {
            owner.is_none_or(|owner| owner == known) && variants.contains(name)
        })
    }

    /// The variant that `path` names, if it looks like one rather than like a constant.
    fn value(&mut self, path: &Path) -> Option<Value> {
        let ident = &path.segments.last()?.ident;
        let name = name_of(ident);
        let owner = path.segments.iter().rev().nth(1).map(|owner| name_of(&owner.ident));
        let is_in_a_type = owner.is_some_and(|owner| owner.starts_with(char::is_uppercase));
        let mut path = match self.owner(path) {
            Some(0 | 1) => ident.clone().into(),
            Some(owner) => {
                let owner = &self.enums[owner].0;
                parse_quote!(#owner::#ident)
            }
            None if name.starts_with(char::is_uppercase) && name.contains(char::is_lowercase) => {
                path.clone()
            }
            None if name.len() == 1 && is_in_a_type => path.clone(),
            None => return None,
        };
        path.segments.iter_mut().for_each(|segment| segment.arguments = PathArguments::None);
        let fresh = self.names.len() as u32;
        let name = *self.names.entry(name).or_insert(fresh);
        let path = *self.path_numbers.entry(text::full(&path)).or_insert_with(|| {
            self.paths.push(path);
            self.paths.len() as u32 - 1
        });
        Some(Value::Variant { name, path })
    }

    /// All variants of the enum of `value`, or none if that is not known.
    fn siblings(&mut self, value: Value) -> Vec<Value> {
        let Some(owner) = self.path(value).and_then(|path| self.owner(path)) else {
            return Vec::new();
        };
        let (owner, variants) = self.enums[owner].clone();
        variants.iter().filter_map(|variant| self.value(&parse_quote!(#owner::#variant))).collect()
    }
}

impl Lowerer<'_> {
    pub(super) fn variant(&mut self, path: &Path) -> Option<Formula> {
        Some(Formula::new(Part::Literal(self.program.variants.value(path)?), Type::Other))
    }

    /// Whether `value` is of the variant `path`.
    pub(super) fn variant_test(&mut self, value: &Formula, path: &Path) -> Option<Formula> {
        let variant = self.variant(path)?;
        self.note_domain(value, &variant);
        Some(Formula::apply(Operator::Equal, [value.clone(), variant]))
    }

    /// Notes what a variable can hold, from a variant that it is compared with.
    pub(super) fn note_domain(&mut self, value: &Formula, variant: &Formula) {
        if let (&Part::Read(Location { variable, .. }), &Part::Literal(variant)) =
            (value.part(), variant.part())
            && !self.payloads.contains(&variable)
            && self.program.template.variable(variable).domain.is_empty()
        {
            self.program.template.variables[variable.index()].domain =
                self.program.variants.siblings(variant);
        }
    }
}
