//! Reads Rust's arithmetic as formulas that the check can work out.

use chorex_core::template::{Formula, Operator};
use syn::{BinOp, Expr, Lit, Type, UnOp};

/// `named` resolves what is neither an operator nor a literal.
pub fn read(expr: &Expr, named: &impl Fn(&Expr) -> Option<Formula>) -> Option<Formula> {
    match expr {
        Expr::Lit(literal) => match &literal.lit {
            Lit::Int(number) => number.base10_parse().ok().map(Formula::Constant),
            _ => None,
        },
        Expr::Paren(inner) => read(&inner.expr, named),
        Expr::Group(inner) => read(&inner.expr, named),
        Expr::Cast(cast) if is_wide_integer(&cast.ty) => read(&cast.expr, named),
        Expr::Unary(unary) => match (unary.op, read(&unary.expr, named)?) {
            (UnOp::Neg(_), value) => Formula::Constant(0).combine(Operator::Subtract, value),
            (UnOp::Not(_), value) if value.is_truth() => {
                value.combine(Operator::Equal, Formula::Constant(0))
            }
            _ => None,
        },
        Expr::Binary(binary) => {
            let right = read(&binary.right, named)?;
            read(&binary.left, named)?.combine(operator(binary.op)?, right)
        }
        _ => named(expr),
    }
}

fn is_wide_integer(ty: &Type) -> bool {
    let names = ["usize", "isize", "u32", "i32", "u64", "i64", "u128", "i128"];
    matches!(ty, Type::Path(ty) if names.iter().any(|name| ty.path.is_ident(name)))
}

fn operator(written: BinOp) -> Option<Operator> {
    Some(match written {
        BinOp::Add(_) => Operator::Add,
        BinOp::Sub(_) => Operator::Subtract,
        BinOp::Mul(_) => Operator::Multiply,
        BinOp::Div(_) => Operator::Divide,
        BinOp::Rem(_) => Operator::Remainder,
        BinOp::Shl(_) => Operator::ShiftLeft,
        BinOp::Shr(_) => Operator::ShiftRight,
        BinOp::BitAnd(_) => Operator::BitAnd,
        BinOp::BitOr(_) => Operator::BitOr,
        BinOp::BitXor(_) => Operator::BitXor,
        BinOp::And(_) => Operator::And,
        BinOp::Or(_) => Operator::Or,
        BinOp::Eq(_) => Operator::Equal,
        BinOp::Ne(_) => Operator::NotEqual,
        BinOp::Lt(_) => Operator::Less,
        BinOp::Le(_) => Operator::LessOrEqual,
        BinOp::Gt(_) => Operator::Greater,
        BinOp::Ge(_) => Operator::GreaterOrEqual,
        _ => return None,
    })
}
