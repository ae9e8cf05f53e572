//! Rust's operators and methods on integers, computed as a release build computes them.

use std::ops::Range;

use super::formula::Type;

/// One of Rust's integer types.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Width {
    /// Its size in bits.
    pub bits: u32,
    /// Whether it has negative values.
    pub is_signed: bool,
}

impl Width {
    /// `usize`. On a narrower target, a run fails if that makes a difference.
    pub const USIZE: Self = Self { bits: 64, is_signed: false };
    /// `u32`.
    pub const U32: Self = Self { bits: 32, is_signed: false };
    /// `i128`.
    pub const I128: Self = Self { bits: 128, is_signed: true };

    /// What `value as T` gives. `None` for the upper half of `u128`.
    fn wrap(self, value: i128) -> Option<i128> {
        let spare = 128 - self.bits;
        match self.is_signed {
            true => Some(value << spare >> spare),
            false => i128::try_from((value << spare) as u128 >> spare).ok(),
        }
    }

    /// `T::MIN` and `T::MAX`, the latter cut to what an `i128` holds.
    pub fn bounds(self) -> (i128, i128) {
        let greatest = i128::MAX >> (128 - self.bits + u32::from(self.is_signed)).saturating_sub(1);
        (if self.is_signed { -greatest - 1 } else { 0 }, greatest)
    }
}

/// An operator or a method of Rust.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs, reason = "most are named as in Rust")]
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
    Not,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// `as`, to this type.
    Cast(Width),
    /// `if first { second } else { third }`.
    Choose,
    /// `!` on an integer.
    BitNot,
    Min,
    Max,
    Pow,
    Abs,
    AbsDiff,
    SaturatingAdd,
    SaturatingSub,
    DivCeil,
    DivEuclid,
    RemEuclid,
    IsMultipleOf,
    IsPowerOfTwo,
    NextPowerOfTwo,
    Ilog2,
    Isqrt,
    CountOnes,
    TrailingZeros,
}

use Operator::*;

impl Operator {
    /// Whether it compares two values.
    pub fn is_comparison(self) -> bool {
        matches!(self, Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual)
    }

    /// See [`Formula::is_basic`](super::Formula::is_basic).
    pub(super) fn is_basic(self) -> bool {
        match self {
            Add | Subtract | Multiply | Divide | Remainder | ShiftLeft | ShiftRight => true,
            BitAnd | BitOr | BitXor | And | Or | Not => true,
            Cast(width) => width.bits >= 32,
            _ => self.is_comparison(),
        }
    }

    /// Which of `count` operands have one type.
    pub(super) fn alike_operands(self, count: usize) -> Range<usize> {
        match self {
            Cast(_) => 0..0,
            ShiftLeft | ShiftRight | Pow => 0..1,
            Choose => 1..count,
            _ => 0..count,
        }
    }

    pub(super) fn result_type(self, operands: Type) -> Type {
        match self {
            And | Or | Not | IsMultipleOf | IsPowerOfTwo => Type::Bool,
            _ if self.is_comparison() => Type::Bool,
            Cast(width) => Type::Integer(Some(width)),
            Ilog2 | CountOnes | TrailingZeros => Type::Integer(Some(Width::U32)),
            AbsDiff => Type::Integer(operands.width().map(|of| Width { is_signed: false, ..of })),
            _ => operands,
        }
    }

    /// The result, in the type with `width`. With no width, the arithmetic is exact. `None` if Rust
    /// would panic in any build, or if the result depends on a width that is not known.
    pub(super) fn compute(self, operands: &[i128], width: Option<Width>) -> Option<i128> {
        let (left, right) = (operands[0], operands[operands.len() - 1]);
        let shift = || {
            let bits = width.map_or(64, |width| width.bits);
            u32::try_from(right).ok().filter(|&shift| shift < bits.min(127))
        };
        let saturated = |exact: i128| match width.map(Width::bounds) {
            Some((least, greatest)) => Some(exact.clamp(least, greatest)),
            None => (0..=i8::MAX.into()).contains(&exact).then_some(exact),
        };
        let natural = u128::try_from(left).ok();
        let exact = match self {
            Add => left.checked_add(right)?,
            Subtract => left.checked_sub(right)?,
            Multiply if width.is_some_and(|width| width.bits < 128) => left.wrapping_mul(right),
            Multiply => left.checked_mul(right)?,
            Divide => left.checked_div(right)?,
            Remainder => left.checked_rem(right)?,
            ShiftLeft => left.checked_mul(1 << shift()?)?,
            ShiftRight => left >> shift()?,
            BitAnd | And => left & right,
            BitOr | Or => left | right,
            BitXor => left ^ right,
            Not => (left == 0).into(),
            Equal => (left == right).into(),
            NotEqual => (left != right).into(),
            Less => (left < right).into(),
            LessOrEqual => (left <= right).into(),
            Greater => (left > right).into(),
            GreaterOrEqual => (left >= right).into(),
            Cast(_) => left,
            Choose => operands[if left == 0 { 2 } else { 1 }],
            BitNot => width.map(|_| !left)?,
            Min => left.min(right),
            Max => left.max(right),
            Pow => left.checked_pow(right.try_into().ok()?)?,
            Abs => left.checked_abs()?,
            AbsDiff => left.abs_diff(right).try_into().ok()?,
            SaturatingAdd => saturated(left.checked_add(right)?)?,
            SaturatingSub => saturated(left.checked_sub(right)?)?,
            DivCeil => natural?.div_ceil(u128::try_from(right).ok().filter(|&by| by > 0)?) as i128,
            DivEuclid => left.checked_div_euclid(right)?,
            RemEuclid => left.checked_rem_euclid(right)?,
            IsMultipleOf => natural?.is_multiple_of(right.try_into().ok()?).into(),
            IsPowerOfTwo => natural?.is_power_of_two().into(),
            NextPowerOfTwo => natural?.checked_next_power_of_two()?.try_into().ok()?,
            Ilog2 => left.checked_ilog2()?.into(),
            Isqrt => left.checked_isqrt()?,
            CountOnes => natural?.count_ones().into(),
            TrailingZeros => (left != 0).then(|| left.trailing_zeros())?.into(),
        };
        width.map_or(Some(exact), |width| width.wrap(exact))
    }
}

#[test]
fn every_pair_of_bytes_gives_what_rust_gives() {
    let [unsigned, signed] = [false, true].map(|is_signed| Some(Width { bits: 8, is_signed }));
    for (left, right) in (0..=u8::MAX).flat_map(|left| (0..=u8::MAX).map(move |r| (left, r))) {
        let cases = [
            (Add, Some(left.wrapping_add(right))),
            (Subtract, Some(left.wrapping_sub(right))),
            (Multiply, Some(left.wrapping_mul(right))),
            (Remainder, left.checked_rem(right)),
            (ShiftLeft, left.checked_shl(right.into())),
            (ShiftRight, left.checked_shr(right.into())),
            (SaturatingAdd, Some(left.saturating_add(right))),
            (SaturatingSub, Some(left.saturating_sub(right))),
            (DivCeil, (right > 0).then(|| left.div_ceil(right))),
            (BitNot, Some(!left)),
        ];
        for (operator, expected) in cases {
            let found = operator.compute(&[left.into(), right.into()], unsigned);
            assert_eq!(found, expected.map(i128::from), "{left} {operator:?} {right}");
        }
        let (left, right) = (left as i8, right as i8);
        let cases = [
            (Subtract, Some(left.wrapping_sub(right))),
            (SaturatingSub, Some(left.saturating_sub(right))),
            (ShiftLeft, u32::try_from(right).ok().and_then(|bits| left.checked_shl(bits))),
        ];
        for (operator, expected) in cases {
            let found = operator.compute(&[left.into(), right.into()], signed);
            assert_eq!(found, expected.map(i128::from), "{left} {operator:?} {right}");
        }
    }
}
