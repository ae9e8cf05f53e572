//! Reads a payload in postcard's format, within limits that a peer's bytes cannot move.
//!
//! Postcard reads the numbers and the text. Its own reader for the rest would recurse as deep as
//! the bytes ask, and would drop the reason that a type gives for refusing them.

#[cfg(test)]
mod tests;

use std::fmt::{self, Display};

use serde::Deserialize;
use serde::de::{
    self, DeserializeSeed, EnumAccess, IntoDeserializer, MapAccess, SeqAccess, VariantAccess,
    Visitor,
};

/// The most options, lists, maps, tuples, structs and variants inside one another.
const MAX_DEPTH: usize = 512;
/// Half the stack of a tokio worker. Very large types get there in fewer levels.
const MAX_STACK_BYTES: usize = 1 << 20;
/// The most items of lists and maps that take no bytes, and so cost their sender nothing.
const MAX_EMPTY_ITEMS: usize = 1 << 16;
/// How many of the innermost fields an error names.
const SHOWN_FIELDS: usize = 8;

/// Why a payload cannot be read. It is boxed, to keep results small.
#[derive(Debug)]
pub struct Unreadable(Box<Details>);

#[derive(Debug)]
struct Details {
    cause: Cause,
    /// The fields that the cause is in, from the inside out.
    fields: Vec<&'static str>,
}

#[derive(Debug)]
enum Cause {
    Postcard(postcard::Error),
    /// The type's own reason.
    Refused(String),
    NeedsDescription,
    TooDeep,
    TooManyEmptyItems,
}

impl From<Cause> for Unreadable {
    #[cold]
    fn from(cause: Cause) -> Self {
        Self(Box::new(Details { cause, fields: Vec::new() }))
    }
}

impl Unreadable {
    #[cold]
    fn inside(mut self, field: Option<&&'static str>) -> Self {
        if self.0.fields.len() < SHOWN_FIELDS {
            self.0.fields.extend(field);
        }
        self
    }
}

impl Display for Unreadable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { cause, fields } = &*self.0;
        if !fields.is_empty() {
            let path: Vec<&str> = fields.iter().rev().copied().collect();
            write!(f, "in the field `{}`, ", path.join("."))?;
        }
        match cause {
            Cause::Postcard(error) => error.fmt(f),
            Cause::Refused(reason) => f.write_str(reason),
            Cause::NeedsDescription => f.write_str(
                "its type needs a self-describing format (as `flatten`, `untagged` enums and JSON \
                 values do), and postcard is not one",
            ),
            Cause::TooDeep => write!(
                f,
                "it is nested too deeply: the limits are {MAX_DEPTH} levels, and {} KiB of stack",
                MAX_STACK_BYTES / 1024
            ),
            Cause::TooManyEmptyItems => {
                write!(f, "it has more than {MAX_EMPTY_ITEMS} items that take no bytes")
            }
        }
    }
}

impl std::error::Error for Unreadable {}

impl de::Error for Unreadable {
    fn custom<T: Display>(reason: T) -> Self {
        // The reason may quote the peer's bytes.
        Cause::Refused(super::frame::printable(&reason.to_string())).into()
    }
}

type Read<T> = Result<T, Unreadable>;

/// The value at the start of `bytes`, and the bytes after it.
#[inline]
pub(super) fn read<'de, T: Deserialize<'de>>(bytes: &'de [u8]) -> Read<(T, &'de [u8])> {
    let mut reader =
        Reader { rest: bytes, depth: 0, stack_start: stack_position(), empty_items: 0 };
    Ok((T::deserialize(&mut reader)?, reader.rest))
}

#[inline]
fn stack_position() -> usize {
    let marker = 0_u8;
    std::ptr::from_ref(&marker).addr()
}

struct Reader<'de> {
    rest: &'de [u8],
    depth: usize,
    stack_start: usize,
    empty_items: usize,
}

impl<'de> Reader<'de> {
    /// Reads a value that has no other inside it.
    #[inline]
    fn simple<T: Deserialize<'de>>(&mut self) -> Read<T> {
        let (value, rest) = postcard::take_from_bytes(self.rest).map_err(Cause::Postcard)?;
        self.rest = rest;
        Ok(value)
    }

    #[inline]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Read<T>) -> Read<T> {
        if self.depth == MAX_DEPTH || self.stack_start.abs_diff(stack_position()) > MAX_STACK_BYTES
        {
            return Err(Cause::TooDeep.into());
        }
        self.depth += 1;
        let value = read(self);
        self.depth -= 1;
        value
    }

    /// Reads `count` values whose number the type states. Those of a struct have `names`.
    #[inline]
    fn fields<V: Visitor<'de>>(
        &mut self,
        count: usize,
        names: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        self.nested(|reader| visitor.visit_seq(Fields { reader, names, count, next: 0 }))
    }

    /// Starts on a list or a map, whose length the peer states.
    #[inline]
    fn items(&mut self) -> Read<Items<'_, 'de>> {
        Ok(Items { left: self.simple()?, unread_before: usize::MAX, reader: self })
    }
}

macro_rules! simple_values {
    ($($method:ident => $visit:ident,)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
            visitor.$visit(self.simple()?)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for &mut Reader<'de> {
    type Error = Unreadable;

    simple_values! {
        deserialize_bool => visit_bool,
        deserialize_i8 => visit_i8,
        deserialize_i16 => visit_i16,
        deserialize_i32 => visit_i32,
        deserialize_i64 => visit_i64,
        deserialize_i128 => visit_i128,
        deserialize_u8 => visit_u8,
        deserialize_u16 => visit_u16,
        deserialize_u32 => visit_u32,
        deserialize_u64 => visit_u64,
        deserialize_u128 => visit_u128,
        deserialize_f32 => visit_f32,
        deserialize_f64 => visit_f64,
        deserialize_char => visit_char,
        deserialize_str => visit_borrowed_str,
        deserialize_string => visit_borrowed_str,
        deserialize_bytes => visit_borrowed_bytes,
        deserialize_byte_buf => visit_borrowed_bytes,
    }

    #[inline]
    fn is_human_readable(&self) -> bool {
        false
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Read<V::Value> {
        Err(Cause::NeedsDescription.into())
    }

    serde::forward_to_deserialize_any!(identifier ignored_any);

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.simple::<Option<()>>()? {
            None => visitor.visit_none(),
            Some(()) => self.nested(|reader| visitor.visit_some(reader)),
        }
    }

    #[inline]
    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_unit()
    }

    #[inline]
    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Read<V::Value> {
        visitor.visit_unit()
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Read<V::Value> {
        self.nested(|reader| visitor.visit_newtype_struct(reader))
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.nested(|reader| visitor.visit_seq(reader.items()?))
    }

    #[inline]
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.nested(|reader| visitor.visit_map(reader.items()?))
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(self, count: usize, visitor: V) -> Read<V::Value> {
        self.fields(count, &[], visitor)
    }

    #[inline]
    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        count: usize,
        visitor: V,
    ) -> Read<V::Value> {
        self.fields(count, &[], visitor)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        self.fields(names.len(), names, visitor)
    }

    #[inline]
    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Read<V::Value> {
        visitor.visit_enum(self)
    }
}

impl<'de> EnumAccess<'de> for &mut Reader<'de> {
    type Error = Unreadable;
    type Variant = Self;

    #[inline]
    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<(S::Value, Self)> {
        let number = IntoDeserializer::<Unreadable>::into_deserializer(self.simple::<u32>()?);
        Ok((seed.deserialize(number)?, self))
    }
}

impl<'de> VariantAccess<'de> for &mut Reader<'de> {
    type Error = Unreadable;

    #[inline]
    fn unit_variant(self) -> Read<()> {
        Ok(())
    }

    #[inline]
    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Read<S::Value> {
        self.nested(|reader| seed.deserialize(reader))
    }

    #[inline]
    fn tuple_variant<V: Visitor<'de>>(self, count: usize, visitor: V) -> Read<V::Value> {
        self.fields(count, &[], visitor)
    }

    #[inline]
    fn struct_variant<V: Visitor<'de>>(
        self,
        names: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        self.fields(names.len(), names, visitor)
    }
}

struct Fields<'a, 'de> {
    reader: &'a mut Reader<'de>,
    names: &'static [&'static str],
    count: usize,
    next: usize,
}

impl<'de> SeqAccess<'de> for Fields<'_, 'de> {
    type Error = Unreadable;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let position = self.next;
        if position == self.count {
            return Ok(None);
        }
        self.next += 1;
        let field = seed.deserialize(&mut *self.reader);
        field.map(Some).map_err(|error| error.inside(self.names.get(position)))
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        Some(self.count - self.next)
    }
}

struct Items<'a, 'de> {
    reader: &'a mut Reader<'de>,
    left: usize,
    /// How many bytes were unread when the last item began.
    unread_before: usize,
}

impl<'de> Items<'_, 'de> {
    #[inline]
    fn next<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        let unread = self.reader.rest.len();
        if std::mem::replace(&mut self.unread_before, unread) == unread {
            self.reader.empty_items += 1;
            if self.reader.empty_items > MAX_EMPTY_ITEMS {
                return Err(Cause::TooManyEmptyItems.into());
            }
        }
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.left = left;
        seed.deserialize(&mut *self.reader).map(Some)
    }

    /// A collection reserves room by this, so it is never more than the bytes could hold.
    #[inline]
    fn likely_length(&self) -> Option<usize> {
        Some(self.left).filter(|&left| left <= self.reader.rest.len())
    }
}

impl<'de> SeqAccess<'de> for Items<'_, 'de> {
    type Error = Unreadable;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        self.next(seed)
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        self.likely_length()
    }
}

impl<'de> MapAccess<'de> for Items<'_, 'de> {
    type Error = Unreadable;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<Option<S::Value>> {
        self.next(seed)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Read<S::Value> {
        seed.deserialize(&mut *self.reader)
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        self.likely_length()
    }
}
