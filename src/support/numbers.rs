//! Holds the user's integers to the values that the macro worked out for them.

/// An integer or a truth value, as the macro computes with them.
#[inline]
pub fn widen<T: TryInto<i128>>(value: T) -> i128 {
    value.try_into().unwrap_or(i128::MAX)
}

/// What `value as T` gives, for the integer type `T` with these bits.
#[inline]
pub fn wrap(value: i128, bits: u32, is_signed: bool) -> i128 {
    let spare = 128 - bits;
    if is_signed { value << spare >> spare } else { ((value << spare) as u128 >> spare) as i128 }
}

/// Passes on a value that the macro worked out to be `expected`.
///
/// # Panics
///
/// If it is not, as when arithmetic overflows a type that the macro could not see. The run then
/// fails, and cannot stick.
#[inline]
#[track_caller]
pub fn as_checked<T: TryInto<i128> + Copy>(value: T, expected: i128) -> T {
    let actual = widen(value);
    assert!(actual == expected, "the deadlock check took this for {expected}, but it is {actual}");
    value
}

/// An integer or a `bool`, or a reference to one.
pub trait Number {
    /// Its greatest value.
    const GREATEST: i128;

    /// Whether it has this value.
    fn is(&self, value: i128) -> bool;
}

macro_rules! numbers {
    ($($ty:ty: $greatest:expr),*) => {$(
        impl Number for $ty {
            const GREATEST: i128 = $greatest as i128;

            #[inline]
            fn is(&self, value: i128) -> bool {
                widen(*self) == value
            }
        }
    )*};
}

numbers!(bool: 1, u8: u8::MAX, u16: u16::MAX, u32: u32::MAX, u64: u64::MAX, usize: usize::MAX);
numbers!(i8: i8::MAX, i16: i16::MAX, i32: i32::MAX, i64: i64::MAX, isize: isize::MAX);
numbers!(i128: i128::MAX, u128: i128::MAX);

impl<T: Number> Number for &T {
    const GREATEST: i128 = T::GREATEST;

    #[inline]
    fn is(&self, value: i128) -> bool {
        T::is(self, value)
    }
}

/// Passes on the result of a `<<`, and compiles only if its type can hold `NEEDED`.
#[inline]
pub fn wide_enough<const NEEDED: i128, T: Number>(shifted: T) -> T {
    const {
        assert!(
            NEEDED <= T::GREATEST,
            "this `<<` shifts bits out of a type that the deadlock check cannot see\n\
             help: write the type on its left side, as in `1_u8 << i`"
        );
    }
    shifted
}
