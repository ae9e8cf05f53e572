//! Expressions that the check cannot work out, but that give the same value each time.
//!
//! `config.verbose` and `limit > 3` each get a variable of their own, which is forgotten whenever
//! a variable in them is written. `i == choice` gets one element for each value of the counter `i`.

use std::fmt::Write;

use chorex_core::template::{Formula, Location, Operator, Part, Type, VariableId};
use syn::{BinOp, Expr, UnOp};

use crate::lower::Lowerer;
use crate::lower::program::hole_index;
use crate::parse::arithmetic;
use crate::tokens::expressions::{bare, plain_ident};
use crate::tokens::{name_of, text, well_known};

/// An expression in a form that is the same wherever it means the same.
#[derive(Default)]
struct Key {
    text: String,
    sources: Vec<VariableId>,
    indices: Vec<Formula>,
}

impl Lowerer<'_> {
    /// The value of `expr`, which is not arithmetic.
    pub(super) fn remembered_value(&mut self, expr: &Expr) -> Formula {
        if let Expr::Unary(unary) = expr
            && matches!(unary.op, UnOp::Deref(_))
            && let element = self.formula(&unary.expr)
            && matches!(element.part(), Part::Element)
        {
            return element;
        }
        let mut key = Key::default();
        match self.write_key(expr, &mut key).filter(|()| !matches!(expr, Expr::Lit(_))) {
            Some(()) => {
                let location = self.location_for(key, text::brief(expr));
                self.read(location)
            }
            None => Formula::unknown(),
        }
    }

    /// The `test` that `expr` stands for, with a place to remember its answer.
    pub(super) fn remembered_test(&mut self, expr: &Expr, test: Formula) -> Formula {
        let is_integer = match test.part() {
            Part::Apply(_, operands) => {
                operands.iter().any(|of| matches!(of.ty(), Type::Integer(_)))
            }
            _ => false,
        };
        // `a != b` and `a == b` share an answer, and so do `a <= b` and `a > b` for integers.
        let (mut plain, mut is_negated) = (expr.clone(), false);
        if let Expr::Binary(both) = &mut plain {
            if matches!(both.op, BinOp::Lt(_)) || is_integer && matches!(both.op, BinOp::Ge(_)) {
                std::mem::swap(&mut both.left, &mut both.right);
            }
            (both.op, is_negated) = match both.op {
                BinOp::Ne(_) => (BinOp::Eq(Default::default()), true),
                BinOp::Lt(_) => (BinOp::Gt(Default::default()), false),
                BinOp::Le(_) | BinOp::Ge(_) if is_integer => (BinOp::Gt(Default::default()), true),
                other => (other, false),
            };
        }
        let mut key = Key::default();
        if self.write_key(&plain, &mut key).is_none() {
            return test;
        }
        let location = self.location_for(key, text::brief(&plain));
        let negated = |formula| match is_negated {
            true => Formula::apply(Operator::Not, [formula]),
            false => formula,
        };
        negated(Formula::new(Part::Remembered(negated(test), location), Type::Bool))
    }

    fn location_for(&mut self, Key { text, sources, indices }: Key, name: String) -> Location {
        let variable = self.remembered.get(&text).copied().unwrap_or_else(|| {
            let variable = self.new_variable(name, Type::Other);
            self.program.template.variables[variable.index()].sources = sources;
            self.remembered.insert(text, variable);
            variable
        });
        Location { variable, indices }
    }

    /// `None` if `expr` may give another value the next time.
    fn write_key(&mut self, expr: &Expr, key: &mut Key) -> Option<()> {
        let expr = bare(expr);
        let atom = match plain_ident(expr) {
            // Of `Config { .. }` only the name is known, so it is the variable that counts.
            Some(name) => self.named(name).map(|value| match self.variable(expr) {
                Some(variable) if value.ty() == Type::Other => self.read(variable.id),
                _ => value,
            }),
            None if let Some(hole) = hole_index(expr) => Some(self.hole_value(hole)?),
            None => self.family_call(expr),
        };
        if let Some(atom) = atom {
            match (atom.part(), atom.constant()) {
                (_, Some(value)) => _ = write!(key.text, "{value}"),
                _ if atom.is_fixed() => {
                    key.text.push('#');
                    key.indices.push(atom);
                }
                (Part::Read(Location { variable, .. }), _) => {
                    _ = write!(key.text, "${}", variable.index());
                    key.sources.push(*variable);
                }
                _ => return None,
            }
            return Some(());
        }
        let (head, parts): (String, Vec<&Expr>) = match expr {
            Expr::Lit(literal) => (text::full(literal), Vec::new()),
            Expr::Path(path)
                if name_of(&path.path.segments.last()?.ident).starts_with(char::is_uppercase) =>
            {
                (text::full(path), Vec::new())
            }
            Expr::Macro(call) if call.mac.path.is_ident("cfg") => (text::full(call), Vec::new()),
            Expr::Unary(unary) => (text::full(&unary.op), vec![&unary.expr]),
            Expr::Reference(borrow) if borrow.mutability.is_none() => {
                ("&".into(), vec![&borrow.expr])
            }
            Expr::Binary(both) if !arithmetic::is_assignment(both.op) => {
                (text::full(&both.op), vec![&both.left, &both.right])
            }
            Expr::Cast(cast) => (text::full(&cast.ty), vec![&cast.expr]),
            Expr::Field(field) => (format!(".{}", text::full(&field.member)), vec![&field.base]),
            Expr::Index(element) => ("[]".into(), vec![&element.expr, &element.index]),
            Expr::MethodCall(call) => {
                let name = name_of(&call.method);
                (well_known::is_pure_method(&name) || arithmetic::is_method(&name)).then_some(())?;
                (name, [&*call.receiver].into_iter().chain(&call.args).collect())
            }
            _ => return None,
        };
        key.text += &head;
        key.text.push('(');
        for part in parts {
            self.write_key(part, key)?;
            key.text.push(',');
        }
        key.text.push(')');
        Some(())
    }
}
