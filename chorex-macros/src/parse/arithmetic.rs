//! Reads Rust's arithmetic as formulas that the check can work out.

use chorex_core::template::{Formula, Operator, Part, Type, Value, Width};
use syn::{BinOp, Block, Expr, ExprCall, ExprIf, ExprUnary, Lit, Stmt, UnOp};

use crate::tokens::expressions::bare;
use crate::tokens::name_of;

/// What the names in an expression mean.
pub trait Names {
    /// The formula for `expr`, if it is a name or something else that this reader knows better.
    fn special(&mut self, expr: &Expr) -> Option<Formula>;

    /// The last word on `expr`, given what it is as arithmetic.
    fn finish(&mut self, _expr: &Expr, arithmetic: Option<Formula>) -> Formula {
        arithmetic.unwrap_or_else(Formula::unknown)
    }
}

pub fn read(expr: &Expr, names: &mut dyn Names) -> Formula {
    let expr = bare(expr);
    names.special(expr).unwrap_or_else(|| {
        let formula = arithmetic(expr, names);
        names.finish(expr, formula)
    })
}

fn arithmetic(expr: &Expr, names: &mut dyn Names) -> Option<Formula> {
    Some(match expr {
        Expr::Lit(literal) => return self::literal(&literal.lit),
        Expr::Path(path) => return limit(&path.path),
        Expr::Cast(cast) => {
            let operator = Operator::Cast(type_of(&cast.ty).width()?);
            Formula::apply(operator, [read(&cast.expr, names)])
        }
        Expr::Unary(unary) => return negation(unary, names),
        Expr::Binary(binary) => {
            let operator = operator(binary.op).filter(|_| !is_assignment(binary.op))?;
            Formula::apply(operator, [read(&binary.left, names), read(&binary.right, names)])
        }
        Expr::MethodCall(call) if is_method(&name_of(&call.method)) => {
            let operands = [&*call.receiver].into_iter().chain(&call.args);
            let operands = operands.map(|operand| read(operand, names)).collect();
            return method(&name_of(&call.method), operands);
        }
        Expr::Call(call) => return function(call, names),
        Expr::If(ExprIf { cond, then_branch, else_branch: Some((_, otherwise)), .. }) => {
            let operands = [&**cond, only_expression(then_branch)?, otherwise];
            Formula::apply(Operator::Choose, operands.map(|operand| read(operand, names)))
        }
        Expr::Block(block) if block.label.is_none() => {
            read(only_expression(&block.block)?, names).extended()
        }
        _ => return None,
    })
}

pub fn only_expression(block: &Block) -> Option<&Expr> {
    match &block.stmts[..] {
        [Stmt::Expr(expr, None)] => Some(expr),
        _ => None,
    }
}

pub fn literal(literal: &Lit) -> Option<Formula> {
    match literal {
        Lit::Int(number) => {
            let formula = Formula::number(number.base10_parse().ok()?);
            match number.suffix() {
                "" => Some(formula),
                suffix => Some(formula.inferred(Type::Integer(Some(width(suffix)?)))),
            }
        }
        Lit::Bool(truth) => Some(Formula::truth(truth.value).extended()),
        _ => None,
    }
}

fn negation(unary: &ExprUnary, names: &mut dyn Names) -> Option<Formula> {
    Some(match unary.op {
        UnOp::Neg(_) => {
            Formula::apply(Operator::Subtract, [Formula::number(0), read(&unary.expr, names)])
        }
        UnOp::Not(_) => {
            let operand = read(&unary.expr, names);
            let is_plain_test = matches!(*operand.part(), Part::Apply(operator, _)
                if operator.is_comparison()
                    || matches!(operator, Operator::And | Operator::Or | Operator::Not));
            match operand.ty() {
                Type::Integer(_) => Formula::apply(Operator::BitNot, [operand]),
                _ if is_plain_test => Formula::apply(Operator::Not, [operand]),
                Type::Bool | Type::Other => Formula::apply(Operator::Not, [operand]).extended(),
            }
        }
        _ => return None,
    })
}

/// The `usize` and the `MAX` of `usize::MAX`, or the `cmp` and the `min` of `std::cmp::min`.
fn last_two(path: &syn::Path) -> Option<(String, String)> {
    let mut names = path.segments.iter().rev().map(|segment| name_of(&segment.ident));
    let last = names.next()?;
    Some((names.next()?, last))
}

/// `usize::MAX` and its like.
fn limit(path: &syn::Path) -> Option<Formula> {
    let (ty, name) = last_two(path)?;
    let own = width(&ty).filter(|width| width.bits < 128)?;
    let (value, width) = match name.as_str() {
        "MIN" => (own.bounds().0, own),
        "MAX" => (own.bounds().1, own),
        "BITS" => (own.bits.into(), Width::U32),
        _ => return None,
    };
    Some(Formula::new(Part::Literal(Value::Number(value)), Type::Integer(Some(width))).extended())
}

/// `cmp::min(a, b)`, `usize::max(a, b)` and `usize::from(a)`.
fn function(call: &ExprCall, names: &mut dyn Names) -> Option<Formula> {
    let Expr::Path(path) = bare(&call.func) else { return None };
    let (owner, name) = last_two(&path.path)?;
    let width = width(&owner);
    if width.is_none() && owner != "cmp" {
        return None;
    }
    let mut operands: Vec<Formula> = call.args.iter().map(|arg| read(arg, names)).collect();
    match (name.as_str(), &mut operands[..]) {
        ("from", [_]) => Some(Formula::apply(Operator::Cast(width?), operands).extended()),
        (_, [first, ..]) => {
            *first = first.inferred(Type::Integer(width));
            method(&name, operands)
        }
        _ => None,
    }
}

/// The methods of integers that are one operator, and how many operands each has.
const METHODS: [(&str, Operator, usize); 19] = [
    ("min", Operator::Min, 2),
    ("max", Operator::Max, 2),
    ("pow", Operator::Pow, 2),
    ("abs", Operator::Abs, 1),
    ("abs_diff", Operator::AbsDiff, 2),
    ("saturating_add", Operator::SaturatingAdd, 2),
    ("saturating_sub", Operator::SaturatingSub, 2),
    ("wrapping_add", Operator::Add, 2),
    ("wrapping_sub", Operator::Subtract, 2),
    ("wrapping_mul", Operator::Multiply, 2),
    ("div_ceil", Operator::DivCeil, 2),
    ("div_euclid", Operator::DivEuclid, 2),
    ("rem_euclid", Operator::RemEuclid, 2),
    ("is_multiple_of", Operator::IsMultipleOf, 2),
    ("is_power_of_two", Operator::IsPowerOfTwo, 1),
    ("next_power_of_two", Operator::NextPowerOfTwo, 1),
    ("ilog2", Operator::Ilog2, 1),
    ("isqrt", Operator::Isqrt, 1),
    ("count_ones", Operator::CountOnes, 1),
];

/// Whether integers have a method of this name that the check can work out.
pub fn is_method(name: &str) -> bool {
    matches!(name, "clamp" | "next_multiple_of" | "trailing_zeros")
        || METHODS.iter().any(|method| method.0 == name)
}

fn method(name: &str, operands: Vec<Formula>) -> Option<Formula> {
    let apply = |operator, left: &Formula, right: &Formula| {
        Formula::apply(operator, [left.clone(), right.clone()])
    };
    let formula = match (name, &operands[..]) {
        ("clamp", [value, least, most]) => {
            apply(Operator::Min, &apply(Operator::Max, value, least), most)
        }
        ("next_multiple_of", [value, of]) => {
            apply(Operator::Multiply, &apply(Operator::DivCeil, value, of), of)
        }
        ("trailing_zeros", [_]) => Formula::apply(Operator::TrailingZeros, operands),
        _ => {
            let fits = |method: &&(&str, _, usize)| (method.0, method.2) == (name, operands.len());
            Formula::apply(METHODS.iter().find(fits)?.1, operands)
        }
    };
    (!name.starts_with("wrapping") || formula.ty().width().is_some()).then(|| formula.extended())
}

fn width(name: &str) -> Option<Width> {
    let (is_signed, size) = match name.split_at_checked(1)? {
        ("i", size) => (true, size),
        ("u", size) => (false, size),
        _ => return None,
    };
    let bits = if size == "size" { Width::USIZE.bits } else { size.parse().ok()? };
    [8, 16, 32, 64, 128].contains(&bits).then_some(Width { bits, is_signed })
}

/// What a written type says about a formula.
pub fn type_of(ty: &syn::Type) -> Type {
    match ty {
        syn::Type::Group(inner) => type_of(&inner.elem),
        syn::Type::Paren(inner) => type_of(&inner.elem),
        syn::Type::Path(path) => match path.path.get_ident().map(name_of).as_deref() {
            Some("bool") => Type::Bool,
            name => name.and_then(width).map_or(Type::Other, |width| Type::Integer(Some(width))),
        },
        _ => Type::Other,
    }
}

/// Whether it is `+=` or one of its kin.
pub fn is_assignment(operator: BinOp) -> bool {
    use BinOp::*;
    matches!(
        operator,
        AddAssign(_)
            | SubAssign(_)
            | MulAssign(_)
            | DivAssign(_)
            | RemAssign(_)
            | BitXorAssign(_)
            | BitAndAssign(_)
            | BitOrAssign(_)
            | ShlAssign(_)
            | ShrAssign(_)
    )
}

/// The operator of `a + b`, or of `a += b`.
pub fn operator(written: BinOp) -> Option<Operator> {
    use BinOp::*;
    Some(match written {
        Add(_) | AddAssign(_) => Operator::Add,
        Sub(_) | SubAssign(_) => Operator::Subtract,
        Mul(_) | MulAssign(_) => Operator::Multiply,
        Div(_) | DivAssign(_) => Operator::Divide,
        Rem(_) | RemAssign(_) => Operator::Remainder,
        Shl(_) | ShlAssign(_) => Operator::ShiftLeft,
        Shr(_) | ShrAssign(_) => Operator::ShiftRight,
        BitAnd(_) | BitAndAssign(_) => Operator::BitAnd,
        BitOr(_) | BitOrAssign(_) => Operator::BitOr,
        BitXor(_) | BitXorAssign(_) => Operator::BitXor,
        And(_) => Operator::And,
        Or(_) => Operator::Or,
        Eq(_) => Operator::Equal,
        Ne(_) => Operator::NotEqual,
        Lt(_) => Operator::Less,
        Le(_) => Operator::LessOrEqual,
        Gt(_) => Operator::Greater,
        Ge(_) => Operator::GreaterOrEqual,
        _ => return None,
    })
}
