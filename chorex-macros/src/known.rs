//! Expressions whose value the macro can work out, for each member and each unrolled round.

use std::rc::Rc;

use proc_macro2::{Literal, TokenStream};
use quote::quote;
use syn::{BinOp, Expr, Lit, Type, UnOp};

use crate::names;

/// Bounds what a chain of `let`s, each using the last twice, can build.
const MAX_TERMS: usize = 256;

/// An integer, or a truth value as 0 or 1.
#[derive(Clone)]
pub enum Known {
    /// A literal, or a constant of the module.
    Constant(i128),
    /// `family.len()`.
    Size(usize),
    /// `family.index()`.
    Member,
    /// The variable of the unrolled loop at this depth.
    Counter(usize),
    Binary(Rc<(Known, BinOp, Known)>),
}

impl Known {
    /// Reads arithmetic. `named` resolves what is not an operator or a literal.
    pub fn parse(expr: &Expr, named: &impl Fn(&Expr) -> Option<Self>) -> Option<Self> {
        match expr {
            Expr::Lit(literal) => match &literal.lit {
                Lit::Int(number) => number.base10_parse().ok().map(Self::Constant),
                _ => None,
            },
            Expr::Paren(inner) => Self::parse(&inner.expr, named),
            Expr::Group(inner) => Self::parse(&inner.expr, named),
            Expr::Cast(cast) if is_wide_integer(&cast.ty) => Self::parse(&cast.expr, named),
            Expr::Unary(unary) => match (unary.op, Self::parse(&unary.expr, named)?) {
                (UnOp::Neg(minus), value) => Self::Constant(0).combine(BinOp::Sub(minus), value),
                (UnOp::Not(_), value) if value.is_truth() => {
                    value.combine(BinOp::Eq(Default::default()), Self::Constant(0))
                }
                _ => None,
            },
            Expr::Binary(binary) if apply(binary.op, 1, 1).is_some() => {
                let right = Self::parse(&binary.right, named)?;
                Self::parse(&binary.left, named)?.combine(binary.op, right)
            }
            _ => named(expr),
        }
    }

    pub fn combine(self, operator: BinOp, right: Self) -> Option<Self> {
        (self.terms() + right.terms() <= MAX_TERMS)
            .then(|| Self::Binary(Rc::new((self, operator, right))))
    }

    fn terms(&self) -> usize {
        match self {
            Self::Binary(parts) => parts.0.terms() + parts.2.terms(),
            _ => 1,
        }
    }

    fn is_truth(&self) -> bool {
        matches!(self, Self::Binary(parts) if yields_truth(parts.1))
    }

    /// Whether it speaks of a family or an unrolled loop. A condition that does not is the user's
    /// own business, and is checked both ways like any other.
    pub fn is_structural(&self) -> bool {
        match self {
            Self::Constant(_) => false,
            Self::Size(_) | Self::Member | Self::Counter(_) => true,
            Self::Binary(parts) => parts.0.is_structural() || parts.2.is_structural(),
        }
    }

    pub fn mark_counters(&self, used: &mut [bool]) {
        match self {
            Self::Counter(depth) => used[*depth] = true,
            Self::Binary(parts) => {
                parts.0.mark_counters(used);
                parts.2.mark_counters(used);
            }
            _ => {}
        }
    }

    /// `None` if it overflows, divides by zero, or needs a loop that is not unrolled.
    pub fn value(&self, member: usize, counters: &[Option<i128>]) -> Option<i128> {
        match self {
            Self::Constant(value) => Some(*value),
            Self::Size(size) => Some(*size as i128),
            Self::Member => Some(member as i128),
            Self::Counter(depth) => *counters.get(*depth)?,
            Self::Binary(parts) => match (parts.0.value(member, counters)?, parts.1) {
                (0, BinOp::And(_)) => Some(0),
                (1, BinOp::Or(_)) => Some(1),
                (left, operator) => apply(operator, left, parts.2.value(member, counters)?),
            },
        }
    }

    /// The same computation in `i128`, on variables that users' code cannot touch.
    pub fn to_rust(&self) -> TokenStream {
        match self {
            Self::Constant(value) => {
                let literal = Literal::i128_suffixed(*value);
                quote!((#literal))
            }
            Self::Size(size) => Self::Constant(*size as i128).to_rust(),
            Self::Member => {
                let member = names::member();
                quote!(__chorex::widen(#member))
            }
            Self::Counter(depth) => {
                let counter = names::counter(*depth);
                quote!(#counter)
            }
            Self::Binary(parts) => match (parts.0.to_rust(), parts.1, parts.2.to_rust()) {
                (left, BinOp::And(_), right) => quote!(__chorex::widen(#left != 0 && #right != 0)),
                (left, BinOp::Or(_), right) => quote!(__chorex::widen(#left != 0 || #right != 0)),
                (left, operator, right) => {
                    // A fresh operator: the user's span would invite lints on this copy.
                    let operator: TokenStream =
                        crate::text::full(&operator).parse().unwrap_or_default();
                    quote!(__chorex::widen(#left #operator #right))
                }
            },
        }
    }
}

fn is_wide_integer(ty: &Type) -> bool {
    let names = ["usize", "isize", "u32", "i32", "u64", "i64", "u128", "i128"];
    matches!(ty, Type::Path(ty) if names.iter().any(|name| ty.path.is_ident(name)))
}

fn yields_truth(operator: BinOp) -> bool {
    use BinOp::{And, Eq, Ge, Gt, Le, Lt, Ne, Or};
    matches!(operator, And(_) | Or(_) | Eq(_) | Ne(_) | Lt(_) | Le(_) | Gt(_) | Ge(_))
}

fn apply(operator: BinOp, left: i128, right: i128) -> Option<i128> {
    let shift = || u32::try_from(right).ok().filter(|&bits| bits < 64);
    match operator {
        BinOp::Add(_) => left.checked_add(right),
        BinOp::Sub(_) => left.checked_sub(right),
        BinOp::Mul(_) => left.checked_mul(right),
        BinOp::Div(_) => left.checked_div(right),
        BinOp::Rem(_) => left.checked_rem(right),
        BinOp::Shl(_) => left.checked_mul(1 << shift()?),
        BinOp::Shr(_) => Some(left >> shift()?),
        BinOp::BitAnd(_) | BinOp::And(_) => Some(left & right),
        BinOp::BitOr(_) | BinOp::Or(_) => Some(left | right),
        BinOp::BitXor(_) => Some(left ^ right),
        BinOp::Eq(_) => Some((left == right).into()),
        BinOp::Ne(_) => Some((left != right).into()),
        BinOp::Lt(_) => Some((left < right).into()),
        BinOp::Le(_) => Some((left <= right).into()),
        BinOp::Gt(_) => Some((left > right).into()),
        BinOp::Ge(_) => Some((left >= right).into()),
        _ => None,
    }
}
