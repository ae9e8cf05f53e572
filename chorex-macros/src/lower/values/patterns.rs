//! Whether a value matches a pattern, as a formula.

use chorex_core::template::{Formula, Operator};
use syn::parse::ParseStream;
use syn::{Expr, ExprMatch, Macro, Pat, RangeLimits, Token};

use super::Shape;
use crate::lower::Lowerer;
use crate::parse::arithmetic;
use crate::tokens::patterns::{always_matches, binds_anything, is_ok};
use crate::tokens::{attributes, well_known};

fn both(left: Formula, right: Formula) -> Formula {
    Formula::apply(Operator::And, [left, right])
}

impl Lowerer<'_> {
    pub(in crate::lower) fn pattern_test(&mut self, shape: &Shape, pattern: &Pat) -> Formula {
        self.try_pattern_test(shape, pattern).unwrap_or_else(Formula::unknown)
    }

    fn try_pattern_test(&mut self, shape: &Shape, pattern: &Pat) -> Option<Formula> {
        let value = shape.formula();
        let compare = |operator, other| Formula::apply(operator, [value.clone(), other]);
        Some(match pattern {
            Pat::Wild(_) => Formula::truth(true),
            Pat::Paren(inner) => self.pattern_test(shape, &inner.pat),
            Pat::Reference(inner) => self.pattern_test(shape, &inner.pat),
            Pat::Or(cases) => cases.cases.iter().fold(Formula::truth(false), |earlier, case| {
                Formula::apply(Operator::Or, [earlier, self.pattern_test(shape, case)])
            }),
            Pat::Lit(literal) => match &literal.lit {
                syn::Lit::Bool(truth) => compare(Operator::Equal, Formula::truth(truth.value)),
                other => compare(Operator::Equal, arithmetic::literal(other)?),
            },
            Pat::Range(range) => {
                let below = match range.limits {
                    RangeLimits::HalfOpen(_) => Operator::Less,
                    RangeLimits::Closed(_) => Operator::LessOrEqual,
                };
                let mut within = |operator, bound: &Option<Box<Expr>>| match bound.as_deref() {
                    Some(bound @ Expr::Path(_)) => {
                        compare(operator, self.formula(bound).extended())
                    }
                    Some(bound) => compare(operator, self.formula(bound)),
                    None => Formula::truth(true),
                };
                both(within(Operator::GreaterOrEqual, &range.start), within(below, &range.end))
            }
            Pat::Ident(name) => match &name.subpat {
                Some((_, inner)) => self.pattern_test(shape, inner).extended(),
                None if self.is_constant(&name.ident) => {
                    compare(Operator::Equal, self.named(&name.ident)?).extended()
                }
                None if always_matches(pattern) => Formula::truth(true).extended(),
                None => self.variant_test(&value, &name.ident.clone().into())?,
            },
            Pat::Path(unit) => self.variant_test(&value, &unit.path)?,
            Pat::TupleStruct(tuple)
                if let (true, Some(inside)) = (is_ok(tuple), self.timed_value(&value)) =>
            {
                let test = self.variant_test(&value, &tuple.path)?;
                both(test, self.pattern_test(&Shape::One(inside), &tuple.elems[0]))
            }
            Pat::TupleStruct(tuple) => self.with_fields(&value, &tuple.path, tuple.elems.iter())?,
            Pat::Struct(record) => self.with_fields(
                &value,
                &record.path,
                record.fields.iter().map(|field| &*field.pat),
            )?,
            Pat::Tuple(tuple) => {
                let parts = shape.parts(tuple)?.iter().zip(&tuple.elems);
                let tests = parts.map(|(part, pattern)| self.pattern_test(part, pattern));
                tests.fold(Formula::truth(true), both).extended()
            }
            _ => return None,
        })
    }

    /// A payload is not followed, so a pattern that tests it may match or not.
    fn with_fields<'p>(
        &mut self,
        value: &Formula,
        variant: &syn::Path,
        mut fields: impl Iterator<Item = &'p Pat>,
    ) -> Option<Formula> {
        let test = self.variant_test(value, variant)?;
        Some(if fields.all(always_matches) { test } else { both(test, Formula::unknown()) })
    }

    /// `matches!(value, pattern)`, with or without a guard.
    pub(super) fn matches_call(&mut self, call: &Macro) -> Option<Formula> {
        let parser = |input: ParseStream<'_>| {
            let (value, _): (Expr, Token![,]) = (input.parse()?, input.parse()?);
            let pattern = Pat::parse_multi_with_leading_vert(input)?;
            let is_guarded = input.peek(Token![if]);
            input.parse::<proc_macro2::TokenStream>()?;
            Ok((value, pattern, is_guarded))
        };
        let call = Some(call).filter(|call| well_known::macro_name(call) == "matches")?;
        let (value, pattern, is_guarded) = call.parse_body_with(parser).ok()?;
        let shape = self.shape(&value);
        let test = self.pattern_test(&shape, &pattern).extended();
        Some(if is_guarded { both(test, Formula::unknown()) } else { test })
    }

    /// The value of a `match` whose arms bind nothing.
    pub(super) fn match_value(&mut self, matching: &ExprMatch) -> Option<Formula> {
        let shape = Shape::One(self.fixed(&matching.expr)?);
        let mut arms = matching.arms.iter().rev().map(|arm| {
            let is_plain = attributes::conditional(&arm.attrs).is_none()
                && !matches!(arm.pat, Pat::Guard(_))
                && !binds_anything(&arm.pat);
            is_plain.then(|| (self.pattern_test(&shape, &arm.pat), self.formula(&arm.body)))
        });
        // rustc sees to it that the last arm takes whatever is left.
        let last = arms.next()??.1.extended();
        arms.try_fold(last, |later, arm| {
            let (test, value) = arm?;
            Some(Formula::apply(Operator::Choose, [test, value, later]))
        })
    }
}
