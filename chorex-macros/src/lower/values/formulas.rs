//! Reads an expression as a formula, with the names that are in scope at the cursor.

use chorex_core::template::{
    AssumptionId, Formula, Location, Operator, Part, Type, VariableId, Width,
};
use syn::{BinOp, Expr, ExprBinary, ExprMethodCall, Ident, Pat, UnOp};

use crate::lower::Lowerer;
use crate::lower::program::{Assumption, Hole, UnknownNumber, hole_index};
use crate::lower::scope::{Binding, LocalVariable};
use crate::parse::arithmetic::{self, Names};
use crate::tokens::expressions::{bare, plain_ident};
use crate::tokens::{Extent, name_of, text, well_known};

const USIZE: Type = Type::Integer(Some(Width::USIZE));

impl Names for Lowerer<'_> {
    fn special(&mut self, expr: &Expr) -> Option<Formula> {
        match expr {
            Expr::Path(path) => (plain_ident(expr).and_then(|name| self.named(name)))
                .or_else(|| self.variant(&path.path)),
            Expr::Call(call) => match bare(&call.func) {
                Expr::Path(path) => self.variant(&path.path),
                _ => None,
            },
            Expr::Struct(record) => self.variant(&record.path),
            Expr::Field(_) => self.hole_value(hole_index(expr)?),
            Expr::Index(element) => {
                let variable = self.array(&element.expr)?;
                let indices = vec![self.formula(&element.index)];
                Some(self.read(Location { variable, indices }))
            }
            Expr::Reference(borrow) if borrow.mutability.is_none() => {
                Some(self.formula(&borrow.expr)).filter(|inner| {
                    matches!(inner.part(), Part::Read(_)) && inner.ty() == Type::Other
                })
            }
            Expr::MethodCall(call) => self.family_call(expr).or_else(|| self.method_value(call)),
            Expr::Try(question) => self.unwrapped_value(&question.expr),
            Expr::Macro(call) => self.matches_call(&call.mac),
            Expr::Match(matching) => self.match_value(matching),
            _ => None,
        }
    }

    fn finish(&mut self, expr: &Expr, arithmetic: Option<Formula>) -> Formula {
        let Some(formula) = arithmetic else { return self.remembered_value(expr) };
        let Part::Apply(operator, operands) = formula.part() else { return formula };
        match (*operator, expr) {
            (Operator::And | Operator::Or | Operator::Not, _) => {
                operands.iter().for_each(|operand| self.note_truth(operand));
                formula
            }
            (Operator::ShiftLeft, Expr::Binary(shift)) if formula.ty() == Type::Integer(None) => {
                let assumption = self.shift_assumption(shift);
                Formula::new(Part::Assumed(assumption, formula), Type::Integer(None))
            }
            (Operator::Equal | Operator::NotEqual, Expr::Binary(both)) => {
                let formula = self.equality(both, *operator, operands);
                if formula.is_fixed() { formula } else { self.remembered_test(expr, formula) }
            }
            _ if formula.is_fixed() => formula,
            (Operator::BitAnd | Operator::BitOr | Operator::BitXor | Operator::Choose, _) => {
                formula
            }
            _ if formula.ty() == Type::Bool => self.remembered_test(expr, formula),
            _ => formula,
        }
    }
}

impl Lowerer<'_> {
    pub(in crate::lower) fn formula(&mut self, expr: &Expr) -> Formula {
        arithmetic::read(expr, self)
    }

    /// The formula for `expr`, if the macro can work it out for each member and round.
    pub(in crate::lower) fn fixed(&mut self, expr: &Expr) -> Option<Formula> {
        Some(self.formula(expr)).filter(Formula::is_fixed)
    }

    /// What keeps `expr` from being [`fixed`](Self::fixed), for an error to name.
    pub(in crate::lower) fn unknown_number(&mut self, expr: &Expr) -> UnknownNumber {
        let part = self.first_unknown(expr);
        let is_constant = matches!(part, Expr::Path(path) if path.path.segments.last()
            .is_some_and(|last| name_of(&last.ident).starts_with(char::is_uppercase)));
        UnknownNumber { extent: Extent::of(part), text: text::brief(part), is_constant }
    }

    fn first_unknown<'e>(&mut self, expr: &'e Expr) -> &'e Expr {
        let parts: Vec<&Expr> = match bare(expr) {
            Expr::Binary(both) => vec![&both.left, &both.right],
            Expr::Unary(unary) if !matches!(unary.op, UnOp::Deref(_)) => vec![&unary.expr],
            Expr::Cast(cast) => vec![&cast.expr],
            Expr::If(branch) => vec![&branch.cond],
            Expr::MethodCall(call) if arithmetic::is_method(&name_of(&call.method)) => {
                [&*call.receiver].into_iter().chain(&call.args).collect()
            }
            _ => Vec::new(),
        };
        let unknown = parts.into_iter().find(|part| self.fixed(part).is_none());
        unknown.map_or(bare(expr), |part| self.first_unknown(part))
    }

    pub(in crate::lower) fn read(&self, location: impl Into<Location>) -> Formula {
        let location = location.into();
        let ty = self.program.template.variable(location.variable).ty;
        Formula::new(Part::Read(location), ty)
    }

    /// Notes that `formula` is used as a condition, so that a variable in it is a `bool`.
    pub(in crate::lower) fn note_truth(&mut self, formula: &Formula) {
        if let Part::Read(location) = formula.part() {
            self.program.template.variables[location.variable.index()].ty = Type::Bool;
        }
    }

    pub(super) fn named(&mut self, name: &Ident) -> Option<Formula> {
        if let Some((element, ty)) = &self.element
            && element == name
        {
            return Some(Formula::new(Part::Element, *ty));
        }
        if let Binding::Constant(value) = self.scope.get(name)?.clone() {
            let assumption = self.constant_assumption(name, value.constant()?);
            return Some(Formula::new(Part::Assumed(assumption, value.clone()), value.ty()));
        }
        let LocalVariable { id, fixed, .. } = self.variable_named(name)?.clone();
        self.used_plain_variable |= fixed.as_ref().is_some_and(|value| !value.is_structural());
        Some(fixed.unwrap_or_else(|| self.read(id)))
    }

    /// A `use` or a macro could give the name another meaning in this block, so rustc is asked.
    fn constant_assumption(&mut self, name: &Ident, value: i128) -> AssumptionId {
        let is_same = |id: &&AssumptionId| match &self.program.assumptions[id.index()] {
            Assumption::Constant(known, _) => known == name,
            Assumption::Shift => false,
        };
        self.body.constants.iter().find(is_same).copied().unwrap_or_else(|| {
            let assumption = self.program.assume(Assumption::Constant(name.clone(), value));
            self.body.constants.push(assumption);
            assumption
        })
    }

    /// The type of `1 << i` is inferred, and could be too narrow for its bits, so rustc is asked.
    fn shift_assumption(&mut self, shift: &ExprBinary) -> AssumptionId {
        let position = Extent::of(&shift.op).position();
        *self.shifts.entry(position).or_insert_with(|| self.program.assume(Assumption::Shift))
    }

    /// The assumption that has been made of `shift`, if any.
    pub(in crate::lower) fn assumption_of(&self, shift: &ExprBinary) -> Option<AssumptionId> {
        let position = matches!(shift.op, BinOp::Shl(_)).then(|| Extent::of(&shift.op).position());
        self.shifts.get(&position?).copied()
    }

    /// The value of an expression that has already been lowered to a hole.
    pub(super) fn hole_value(&mut self, hole: usize) -> Option<Formula> {
        match self.program.holes.get(hole)? {
            Hole::Communication { into, .. } => Some(self.read((*into)?)),
            Hole::Call(call) => Some(self.read(call.into)),
            Hole::Part(part) => Some(self.read(part.outcome?)),
            Hole::Decided { value, .. } | Hole::Shift { value, .. } => {
                Some(self.formula(&value.clone()))
            }
            _ => None,
        }
    }

    /// `==` or `!=`. Two values of one variant are equal only if it has no payload.
    fn equality(&mut self, both: &ExprBinary, operator: Operator, sides: &[Formula]) -> Formula {
        let is_unit_variant = |expr: &Expr, side: &Formula| {
            matches!(bare(expr), Expr::Path(_))
                && self.variable(expr).is_none()
                && matches!(side.part(), Part::Literal(_))
        };
        let (left, right) = (sides[0].clone(), sides[1].clone());
        if is_unit_variant(&both.left, &left) || is_unit_variant(&both.right, &right) {
            self.note_domain(&left, &right);
            self.note_domain(&right, &left);
        } else if left.ty() == Type::Other && right.ty() == Type::Other {
            // A subtraction has a value only for numbers.
            let difference = Formula::apply(Operator::Subtract, [left, right]);
            return Formula::apply(operator, [difference, Formula::number(0)]);
        }
        Formula::apply(operator, [left, right])
    }

    /// The variable that `expr` names, if it was given an array or a `vec![..]`.
    pub(super) fn array(&self, expr: &Expr) -> Option<VariableId> {
        self.variable(expr).map(|variable| variable.id).filter(|id| self.arrays.contains(id))
    }

    fn method_value(&mut self, call: &ExprMethodCall) -> Option<Formula> {
        let (name, args): (_, Vec<&Expr>) = (name_of(&call.method), call.args.iter().collect());
        match (name.as_str(), &args[..]) {
            ("is_some" | "is_none" | "is_ok" | "is_err", []) => {
                let value = self.formula(&call.receiver);
                let variant = match name.as_str() {
                    "is_some" => "Some",
                    "is_none" => "None",
                    "is_ok" => "Ok",
                    _ => "Err",
                };
                self.variant_test(&value, &Ident::new(variant, call.method.span()).into())
            }
            ("unwrap" | "expect", _) => self.unwrapped_value(&call.receiver),
            ("ok", []) => {
                let outcome = self.outcome(&call.receiver)?;
                let [ok, some, none] = ["Ok", "Some", "None"]
                    .map(|name| syn::Path::from(Ident::new(name, call.method.span())));
                let parts =
                    [self.variant_test(&outcome, &ok)?, self.variant(&some)?, self.variant(&none)?];
                Some(Formula::apply(Operator::Choose, parts))
            }
            (name, _) if name != "map" && well_known::keeps_the_error(name) => {
                self.outcome(&call.receiver)
            }
            // These keep the variant.
            ("as_ref" | "as_deref" | "clone" | "cloned" | "copied", []) => {
                Some(self.formula(&call.receiver)).filter(|of| matches!(of.part(), Part::Read(_)))
            }
            ("len", []) => Some(Formula::new(Part::Length(self.array(&call.receiver)?), USIZE)),
            ("contains", [Expr::Reference(wanted)]) => {
                let array = self.array(&call.receiver)?;
                let element = Formula::new(Part::Element, self.program.template.variable(array).ty);
                let test = Formula::apply(Operator::Equal, [element, self.fixed(&wanted.expr)?]);
                let count = Formula::new(Part::CountWhere(array, test), USIZE);
                Some(Formula::apply(Operator::Greater, [count, Formula::number(0)]))
            }
            ("any" | "all", [test]) => {
                let (array, count) = self.count_where(&call.receiver, test)?;
                let length = Formula::new(Part::Length(array), USIZE);
                Some(match name.as_str() {
                    "any" => Formula::apply(Operator::Greater, [count, Formula::number(0)]),
                    _ => Formula::apply(Operator::Equal, [count, length]),
                })
            }
            ("count", []) => match bare(&call.receiver) {
                Expr::MethodCall(filter) if filter.method == "filter" && filter.args.len() == 1 => {
                    Some(self.count_where(&filter.receiver, &filter.args[0])?.1)
                }
                _ => None,
            },
            _ => None,
        }
    }

    /// How many `items` of an array pass `test`, as in `done.iter()` and `|done| !*done`.
    fn count_where(&mut self, items: &Expr, test: &Expr) -> Option<(VariableId, Formula)> {
        let (Expr::MethodCall(items), Expr::Closure(test)) = (bare(items), bare(test)) else {
            return None;
        };
        let is_iteration = items.method == "iter" || items.method == "into_iter";
        let array = self.array(&items.receiver).filter(|_| is_iteration)?;
        let mut parameter = test.inputs.first()?;
        while let Pat::Reference(inner) = parameter {
            parameter = &inner.pat;
        }
        let Pat::Ident(parameter) = parameter else { return None };
        let element = (parameter.ident.clone(), self.program.template.variable(array).ty);
        let outer = self.element.replace(element);
        let test = self.formula(&test.body);
        self.element = outer;
        Some((array, Formula::new(Part::CountWhere(array, test), USIZE)))
    }
}
