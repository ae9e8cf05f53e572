//! The values of the integer and `bool` constants of a module or a block.

use std::collections::HashMap;

use chorex_core::template::{Formula, Part, Type, Value};
use syn::{Expr, Item, ItemConst};

use super::arithmetic::{self, Names};
use crate::tokens::expressions::plain_ident;
use crate::tokens::{attributes, name_of};

/// Each value is a literal. Where the check relies on one, generated code has rustc confirm it.
#[derive(Clone, Default)]
pub struct Constants(HashMap<String, Formula>);

impl Names for &Constants {
    fn special(&mut self, expr: &Expr) -> Option<Formula> {
        self.0.get(&name_of(plain_ident(expr)?)).cloned()
    }
}

impl Constants {
    /// Adds the constants among `items`, which hide any earlier ones of their names.
    pub fn add<'a>(&mut self, items: impl Iterator<Item = &'a Item>) {
        let mut pending: Vec<&ItemConst> = Vec::new();
        for item in items {
            if let Item::Const(constant) = item {
                self.0.remove(&name_of(&constant.ident));
                pending
                    .extend(attributes::conditional(&constant.attrs).is_none().then_some(constant));
            }
        }
        // A constant may use a later one, so this goes round until nothing more is found.
        for round in 0.. {
            let before = pending.len();
            pending.retain(|constant| {
                let Some(value) = self.literal(constant) else { return true };
                let value = if round == 0 { value } else { value.extended() };
                self.0.insert(name_of(&constant.ident), value);
                false
            });
            if pending.len() == before {
                break;
            }
        }
    }

    fn literal(&self, constant: &ItemConst) -> Option<Formula> {
        let written = arithmetic::type_of(&constant.ty);
        let formula = self.read(&constant.expr).inferred(written);
        let ty = if written == Type::Other { formula.ty() } else { written };
        let literal = Formula::new(Part::Literal(Value::Number(formula.constant()?)), ty);
        Some(if formula.is_basic() { literal } else { literal.extended() })
    }

    pub fn read(mut self: &Self, expr: &Expr) -> Formula {
        arithmetic::read(expr, &mut self)
    }

    pub fn get(&self, name: &str) -> Option<&Formula> {
        self.0.get(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = (&String, &Formula)> {
        self.0.iter()
    }
}

impl FromIterator<(String, Formula)> for Constants {
    fn from_iter<I: IntoIterator<Item = (String, Formula)>>(values: I) -> Self {
        Self(values.into_iter().collect())
    }
}
