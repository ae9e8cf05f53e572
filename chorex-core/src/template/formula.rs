//! Expressions whose value can be worked out, for each member and each round of a counted loop.

use std::rc::Rc;

/// Bounds what a chain of `let`s, each using the last twice, can build.
const MAX_TERMS: usize = 256;

/// An integer, or a truth value as 0 or 1.
#[derive(Clone, Debug)]
pub enum Formula {
    /// A literal, or a constant of the module.
    Constant(i128),
    /// `family.len()`.
    Size(usize),
    /// `family.index()`.
    Member,
    /// The variable of the counted loop at this depth.
    Counter(usize),
    /// An operator between its operands.
    Binary(Rc<(Formula, Operator, Formula)>),
}

/// An operator of Rust.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "the names say it")]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    ShiftLeft,
    ShiftRight,
    BitAnd,
    BitOr,
    BitXor,
    And,
    Or,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
}

impl Formula {
    /// `None` if the result would be too large a formula.
    pub fn combine(self, operator: Operator, right: Self) -> Option<Self> {
        (self.terms() + right.terms() <= MAX_TERMS)
            .then(|| Self::Binary(Rc::new((self, operator, right))))
    }

    fn terms(&self) -> usize {
        match self {
            Self::Binary(parts) => parts.0.terms() + parts.2.terms(),
            _ => 1,
        }
    }

    /// Whether it is a truth value.
    pub fn is_truth(&self) -> bool {
        use Operator::*;
        matches!(self, Self::Binary(parts) if matches!(
            parts.1,
            And | Or | Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual
        ))
    }

    /// Whether it mentions a family or a counted loop.
    pub fn is_structural(&self) -> bool {
        match self {
            Self::Constant(_) => false,
            Self::Size(_) | Self::Member | Self::Counter(_) => true,
            Self::Binary(parts) => parts.0.is_structural() || parts.2.is_structural(),
        }
    }

    /// Sets `used[depth]` for each counter that it mentions.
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
                (0, Operator::And) => Some(0),
                (1, Operator::Or) => Some(1),
                (left, operator) => operator.apply(left, parts.2.value(member, counters)?),
            },
        }
    }
}

impl Operator {
    fn apply(self, left: i128, right: i128) -> Option<i128> {
        let shift = || u32::try_from(right).ok().filter(|&bits| bits < 64);
        match self {
            Self::Add => left.checked_add(right),
            Self::Subtract => left.checked_sub(right),
            Self::Multiply => left.checked_mul(right),
            Self::Divide => left.checked_div(right),
            Self::Remainder => left.checked_rem(right),
            Self::ShiftLeft => left.checked_mul(1 << shift()?),
            Self::ShiftRight => Some(left >> shift()?),
            Self::BitAnd | Self::And => Some(left & right),
            Self::BitOr | Self::Or => Some(left | right),
            Self::BitXor => Some(left ^ right),
            Self::Equal => Some((left == right).into()),
            Self::NotEqual => Some((left != right).into()),
            Self::Less => Some((left < right).into()),
            Self::LessOrEqual => Some((left <= right).into()),
            Self::Greater => Some((left > right).into()),
            Self::GreaterOrEqual => Some((left >= right).into()),
        }
    }
}
