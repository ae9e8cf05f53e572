//! Stands between a deserializer and the type that reads from it.

use std::fmt;

use serde::de::{
    DeserializeSeed, Deserializer, EnumAccess, Error, MapAccess, SeqAccess, VariantAccess, Visitor,
};

use super::Guard;
use crate::wire::codec::error::Cause;

/// The most levels of a value that is read without a type. Serde goes through such a value again
/// for `flatten` and for enums, where the stack cannot be watched. `serde_json` allows as many.
const MAX_UNTYPED_DEPTH: usize = 128;

/// A deserializer, a visitor, or one of the helpers that they hand each other.
pub(super) struct Guarded<'g, 'de, T> {
    inner: T,
    guard: &'g Guard<'de>,
    /// For a map its last key, and for an enum its variant.
    name: &'de str,
    /// Whether it is the visitor of a 128-bit integer, which may come as text.
    is_wide: bool,
}

impl<'g, 'de, T> Guarded<'g, 'de, T> {
    pub(super) fn new(inner: T, guard: &'g Guard<'de>) -> Self {
        Self { inner, guard, name: "", is_wide: false }
    }

    fn count_item<E: Error>(&self) -> Result<(), E> {
        let left = self.guard.items_left.get().checked_sub(1);
        self.guard.items_left.set(left.ok_or_else(|| E::custom(Cause::TooManyEmptyItems))?);
        Ok(())
    }

    /// A collection reserves room by this, so it is never far more than the bytes could hold.
    fn likely(&self, length: Option<usize>) -> Option<usize> {
        length.filter(|&length| length + super::MAX_EMPTY_ITEMS <= self.guard.items_left.get())
    }
}

type Name = &'static str;
type Names = &'static [&'static str];

/// Passes each request on as the one after its arrow.
macro_rules! requests {
    ($($method:ident($($argument:ident: $type:ty),*) => $inner:ident($($passed:expr),*);)*) => {$(
        fn $method<V: Visitor<'de>>(
            self,
            $($argument: $type,)*
            visitor: V,
        ) -> Result<V::Value, D::Error> {
            self.inner.$inner($($passed,)* Guarded::new(visitor, self.guard))
        }
    )*};
}

/// The bytes say what they hold, and the type words a mismatch better than the format does.
macro_rules! simple_requests {
    ($($method:ident)*) => { requests! { $($method() => deserialize_any();)* } };
}

impl<'de, D: Deserializer<'de>> Deserializer<'de> for Guarded<'_, 'de, D> {
    type Error = D::Error;

    simple_requests! {
        deserialize_bool deserialize_char deserialize_str deserialize_string deserialize_bytes
        deserialize_byte_buf deserialize_i8 deserialize_i16 deserialize_i32 deserialize_i64
        deserialize_u8 deserialize_u16 deserialize_u32 deserialize_u64 deserialize_f32
        deserialize_f64 deserialize_unit deserialize_map deserialize_identifier
        deserialize_ignored_any
    }

    requests! {
        deserialize_option() => deserialize_option();
        deserialize_seq() => deserialize_seq();
        deserialize_tuple(length: usize) => deserialize_tuple(length);
        deserialize_unit_struct(name: Name) => deserialize_unit_struct(name);
        deserialize_newtype_struct(_name: Name) => deserialize_newtype_struct("");
        deserialize_tuple_struct(_name: Name, length: usize) => deserialize_tuple(length);
        deserialize_struct(name: Name, fields: Names) => deserialize_struct(name, fields);
        deserialize_enum(name: Name, variants: Names) => deserialize_enum(name, variants);
    }

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        let depth = self.guard.untyped_depth.get();
        if depth > MAX_UNTYPED_DEPTH {
            return Err(Error::custom(format_args!(
                "the value is nested too deeply: the limit is {MAX_UNTYPED_DEPTH} levels inside a \
                 JSON value, a flattened struct, or a tagged or untagged enum"
            )));
        }
        self.guard.untyped_depth.set(depth + 1);
        let value = self.inner.deserialize_any(Guarded::new(visitor, self.guard));
        self.guard.untyped_depth.set(depth);
        value
    }

    fn deserialize_i128<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.inner.deserialize_any(Guarded { is_wide: true, ..Guarded::new(visitor, self.guard) })
    }

    fn deserialize_u128<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, D::Error> {
        self.deserialize_i128(visitor)
    }
}

macro_rules! simple_visits {
    ($($method:ident($($value:ident: $type:ty)?)),*) => {$(
        fn $method<E: Error>(self, $($value: $type)?) -> Result<V::Value, E> {
            self.inner.$method($($value)?)
        }
    )*};
}

macro_rules! nested_visits {
    ($($method:ident($trait:ident)),*) => {$(
        fn $method<A: $trait<'de>>(self, inside: A) -> Result<V::Value, A::Error> {
            let inside = Guarded::new(inside, self.guard);
            self.guard.nested(Error::custom, || self.inner.$method(inside))
        }
    )*};
}

/// Has the methods that `rmp_serde` calls when it reads from a slice.
impl<'de, V: Visitor<'de>> Visitor<'de> for Guarded<'_, 'de, V> {
    type Value = V::Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.inner.expecting(f)
    }

    simple_visits! {
        visit_none(), visit_unit(), visit_bool(value: bool), visit_borrowed_bytes(value: &'de [u8]),
        visit_i64(value: i64), visit_u64(value: u64), visit_f32(value: f32), visit_f64(value: f64)
    }

    nested_visits! {
        visit_some(Deserializer), visit_newtype_struct(Deserializer), visit_seq(SeqAccess),
        visit_map(MapAccess)
    }

    fn visit_borrowed_str<E: Error>(self, text: &'de str) -> Result<V::Value, E> {
        self.guard.last_text.set(text);
        if self.is_wide {
            if let Ok(number) = text.parse() {
                return self.inner.visit_u128(number);
            } else if let Ok(number) = text.parse() {
                return self.inner.visit_i128(number);
            }
        }
        self.inner.visit_borrowed_str(text)
    }

    fn visit_enum<A: EnumAccess<'de>>(self, variant: A) -> Result<V::Value, A::Error> {
        self.inner.visit_enum(Guarded::new(variant, self.guard))
    }
}

impl<'de, S: DeserializeSeed<'de>> DeserializeSeed<'de> for Guarded<'_, 'de, S> {
    type Value = S::Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<S::Value, D::Error> {
        self.inner.deserialize(Guarded::new(deserializer, self.guard))
    }
}

impl<'de, A: SeqAccess<'de>> SeqAccess<'de> for Guarded<'_, 'de, A> {
    type Error = A::Error;

    fn next_element_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        let item = self.inner.next_element_seed(Guarded::new(seed, self.guard))?;
        item.map(|item| self.count_item().map(|()| item)).transpose()
    }

    fn size_hint(&self) -> Option<usize> {
        self.likely(self.inner.size_hint())
    }
}

impl<'de, A: MapAccess<'de>> MapAccess<'de> for Guarded<'_, 'de, A> {
    type Error = A::Error;

    fn next_key_seed<S: DeserializeSeed<'de>>(
        &mut self,
        seed: S,
    ) -> Result<Option<S::Value>, A::Error> {
        self.guard.last_text.set("");
        let key = self.inner.next_key_seed(Guarded::new(seed, self.guard))?;
        self.name = self.guard.last_text.get();
        key.map(|key| self.count_item().map(|()| key)).transpose()
    }

    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Result<S::Value, A::Error> {
        self.guard.inside(self.name, self.inner.next_value_seed(Guarded::new(seed, self.guard)))
    }

    fn size_hint(&self) -> Option<usize> {
        self.likely(self.inner.size_hint())
    }
}

impl<'g, 'de, A: EnumAccess<'de>> EnumAccess<'de> for Guarded<'g, 'de, A> {
    type Error = A::Error;
    type Variant = Guarded<'g, 'de, A::Variant>;

    fn variant_seed<S: DeserializeSeed<'de>>(
        self,
        seed: S,
    ) -> Result<(S::Value, Self::Variant), A::Error> {
        let (value, variant) = self.inner.variant_seed(Guarded::new(seed, self.guard))?;
        let name = self.guard.last_text.get();
        Ok((value, Guarded { name, ..Guarded::new(variant, self.guard) }))
    }
}

impl<'de, A: VariantAccess<'de>> VariantAccess<'de> for Guarded<'_, 'de, A> {
    type Error = A::Error;

    fn unit_variant(self) -> Result<(), A::Error> {
        self.guard.inside(self.name, self.inner.unit_variant())
    }

    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Result<S::Value, A::Error> {
        let read = || self.inner.newtype_variant_seed(Guarded::new(seed, self.guard));
        self.guard.inside(self.name, self.guard.nested(Error::custom, read))
    }

    fn tuple_variant<V: Visitor<'de>>(
        self,
        count: usize,
        visitor: V,
    ) -> Result<V::Value, A::Error> {
        let visitor = Guarded::new(visitor, self.guard);
        self.guard.inside(self.name, self.inner.tuple_variant(count, visitor))
    }

    fn struct_variant<V: Visitor<'de>>(
        self,
        fields: Names,
        visitor: V,
    ) -> Result<V::Value, A::Error> {
        let visitor = Guarded::new(visitor, self.guard);
        self.guard.inside(self.name, self.inner.struct_variant(fields, visitor))
    }
}
