//! Values, and the evaluation of expressions.

use std::collections::BTreeMap;
use std::fmt;

use crate::ExprId;
use crate::model::spelling::{is_word, quoted_if};
use crate::symbols::{Expr, Operator, Symbols};

/// What a memory cell holds.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Value {
    /// An integer.
    Int(i64),
    /// `true` or `false`.
    Bool(bool),
    /// A constant that stands for itself.
    Constant(String),
}

impl From<&str> for Value {
    /// An integer, `true`, `false`, or else a constant.
    fn from(text: &str) -> Self {
        let known = text.parse().map(Self::Int).ok().or(text.parse().map(Self::Bool).ok());
        known.unwrap_or_else(|| Self::Constant(text.to_owned()))
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Int(value) => value.fmt(f),
            Self::Bool(value) => value.fmt(f),
            Self::Constant(text) => quoted_if(!is_word(text), text).fmt(f),
        }
    }
}

impl Value {
    /// The branches that a conditional on this value can take. A constant may be either.
    pub(super) fn branches(&self) -> &'static [bool] {
        match self {
            Self::Bool(false) | Self::Int(0) => &[false],
            Self::Bool(true) | Self::Int(_) => &[true],
            Self::Constant(_) => &[true, false],
        }
    }
}

/// Arithmetic that has no result.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct EvalError {
    /// The process that tried it.
    pub process: String,
    /// Which operation.
    pub operator: Operator,
    /// Its operands.
    pub operands: [Value; 2],
}

impl fmt::Display for EvalError {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        let [left, right] = &self.operands;
        write!(f, "{} cannot compute {left} {} {right}: ", self.process, self.operator.spelling())?;
        match &self.operands {
            [Value::Int(_), Value::Int(0)] => f.write_str("that divides by zero"),
            [Value::Int(_), Value::Int(_)] => f.write_str("the result does not fit in 64 bits"),
            [Value::Int(_), other] | [other, _] => write!(f, "{other} is not an integer"),
        }
    }
}

impl std::error::Error for EvalError {}

/// What one process knows when it evaluates an expression.
pub(super) struct Scope<'a> {
    pub symbols: &'a Symbols,
    pub constants: &'a BTreeMap<String, Value>,
    pub process: &'a str,
    pub cell: &'a Value,
}

impl Scope<'_> {
    pub fn evaluate(&self, expr: ExprId) -> Result<Value, EvalError> {
        match self.symbols.expr(expr) {
            Expr::Cell => Ok(self.cell.clone()),
            Expr::Int(value) => Ok(Value::Int(value)),
            Expr::Name(name) | Expr::Opaque(name) => {
                let text = self.symbols.text(name);
                Ok(self.constants.get(text).cloned().unwrap_or_else(|| text.into()))
            }
            Expr::Binary(operator, left, right) => {
                let operands = [self.evaluate(left)?, self.evaluate(right)?];
                apply(operator, &operands).ok_or_else(|| EvalError {
                    process: self.process.to_owned(),
                    operator,
                    operands,
                })
            }
        }
    }
}

fn apply(operator: Operator, [left, right]: &[Value; 2]) -> Option<Value> {
    let integers = || match (left, right) {
        (&Value::Int(left), &Value::Int(right)) => Some((left, right)),
        _ => None,
    };
    let arithmetic =
        |op: fn(i64, i64) -> Option<i64>| integers().and_then(|(a, b)| op(a, b)).map(Value::Int);
    let order = |op: fn(&i64, &i64) -> bool| integers().map(|(a, b)| Value::Bool(op(&a, &b)));
    match operator {
        Operator::Add => arithmetic(i64::checked_add),
        Operator::Subtract => arithmetic(i64::checked_sub),
        Operator::Multiply => arithmetic(i64::checked_mul),
        Operator::Divide => arithmetic(i64::checked_div),
        Operator::Remainder => arithmetic(i64::checked_rem),
        Operator::Equal => Some(Value::Bool(left == right)),
        Operator::NotEqual => Some(Value::Bool(left != right)),
        Operator::Less => order(i64::lt),
        Operator::LessOrEqual => order(i64::le),
        Operator::Greater => order(i64::gt),
        Operator::GreaterOrEqual => order(i64::ge),
    }
}
