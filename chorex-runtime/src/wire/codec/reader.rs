//! Reads a payload in postcard's format, within limits that a peer's bytes cannot move, and traces
//! its shape.
//!
//! Postcard reads the numbers and the text. Its own reader for the rest would recurse as deep as
//! the bytes ask, and would drop the reason that a type gives for refusing them.

use serde::Deserialize;
use serde::de::value::{BorrowedStrDeserializer, U32Deserializer};
use serde::de::{self, DeserializeSeed, EnumAccess, MapAccess, SeqAccess, VariantAccess, Visitor};

use super::Coded;
use super::error::{Cause, CodecError};
use super::nesting::{MAX_EMPTY_ITEMS, Nesting};
use super::shape::{Kind, Tracer};

type Names = &'static [&'static str];

/// How an enum is told which variant to read.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Variants {
    ByNumber,
    /// By the name that it lists under that number. An alias in the list makes this the wrong
    /// variant, but it is surely the one that the shape records.
    ByName,
}

/// The value that takes all of `bytes`, and the check of its shape.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn read<'de, T: Deserialize<'de>>(
    bytes: &'de [u8],
    tracer: Tracer<'_>,
    variants: Variants,
) -> Coded<(T, u32)> {
    let nesting = Nesting::start();
    let mut reader = Reader { rest: bytes, tracer, variants, nesting, empty_items: 0 };
    let value = T::deserialize(&mut reader)?;
    match reader.rest.len() {
        0 => Ok((value, reader.tracer.check())),
        bytes => Err(Cause::LeftOver(bytes).into()),
    }
}

struct Reader<'de, 'n> {
    rest: &'de [u8],
    tracer: Tracer<'n>,
    variants: Variants,
    nesting: Nesting,
    empty_items: usize,
}

impl<'de, 'n> Reader<'de, 'n> {
    /// Reads a value that has no other inside it.
    #[inline]
    fn simple<T: Deserialize<'de>>(&mut self) -> Coded<T> {
        let (value, rest) = postcard::take_from_bytes(self.rest).map_err(Cause::Postcard)?;
        self.rest = rest;
        Ok(value)
    }

    #[inline]
    fn nested<T>(&mut self, read: impl FnOnce(&mut Self) -> Coded<T>) -> Coded<T> {
        self.nesting.enter()?;
        let value = read(self);
        self.nesting.leave();
        value
    }

    /// Starts on a list or a map, whose length the peer states.
    #[inline]
    fn items(&mut self) -> Coded<Items<'_, 'de, 'n>> {
        let left = self.simple()?;
        let place = self.tracer.list(left);
        Ok(Items { left, place, entry: 0, unread_before: usize::MAX, reader: self })
    }
}

macro_rules! simple_values {
    ($($method:ident => $visit:ident, $kind:ident;)*) => {$(
        #[inline]
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
            self.tracer.simple(Kind::$kind);
            visitor.$visit(self.simple()?)
        }
    )*};
}

impl<'de> de::Deserializer<'de> for &mut Reader<'de, '_> {
    type Error = CodecError;

    simple_values! {
        deserialize_bool => visit_bool, Bool;
        deserialize_i8 => visit_i8, I8;
        deserialize_i16 => visit_i16, Signed;
        deserialize_i32 => visit_i32, Signed;
        deserialize_i64 => visit_i64, Signed;
        deserialize_i128 => visit_i128, Signed;
        deserialize_u8 => visit_u8, U8;
        deserialize_u16 => visit_u16, Unsigned;
        deserialize_u32 => visit_u32, Unsigned;
        deserialize_u64 => visit_u64, Unsigned;
        deserialize_u128 => visit_u128, Unsigned;
        deserialize_f32 => visit_f32, F32;
        deserialize_f64 => visit_f64, F64;
        deserialize_char => visit_char, Char;
        deserialize_str => visit_borrowed_str, Text;
        deserialize_string => visit_borrowed_str, Text;
    }

    #[inline]
    fn is_human_readable(&self) -> bool {
        false
    }

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Coded<V::Value> {
        Err(Cause::NeedsDescription.into())
    }

    serde::forward_to_deserialize_any!(identifier ignored_any);

    #[inline]
    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
        let bytes: &[u8] = self.simple()?;
        self.tracer.list(bytes.len());
        visitor.visit_borrowed_bytes(bytes)
    }

    #[inline]
    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
        self.deserialize_bytes(visitor)
    }

    #[inline]
    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
        if self.rest.first() == Some(&0) {
            self.tracer.simple(Kind::None);
        } else {
            self.tracer.simple(Kind::Some);
        }
        match self.simple::<Option<()>>()? {
            None => visitor.visit_none(),
            Some(()) => self.nested(|reader| visitor.visit_some(reader)),
        }
    }

    #[inline]
    fn deserialize_unit<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
        self.tracer.simple(Kind::Unit);
        visitor.visit_unit()
    }

    #[inline]
    fn deserialize_unit_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Coded<V::Value> {
        self.deserialize_unit(visitor)
    }

    #[inline]
    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &str, visitor: V) -> Coded<V::Value> {
        self.nested(|reader| visitor.visit_newtype_struct(reader))
    }

    #[inline]
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
        self.nested(|reader| visitor.visit_seq(reader.items()?))
    }

    #[inline]
    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Coded<V::Value> {
        self.nested(|reader| visitor.visit_map(reader.items()?))
    }

    #[inline]
    fn deserialize_tuple<V: Visitor<'de>>(self, count: usize, visitor: V) -> Coded<V::Value> {
        let place = self.tracer.step(Kind::Tuple, count, "");
        self.nested(|reader| visitor.visit_seq(Elements { reader, place, left: count }))
    }

    #[inline]
    fn deserialize_tuple_struct<V: Visitor<'de>>(
        self,
        _: &str,
        count: usize,
        visitor: V,
    ) -> Coded<V::Value> {
        self.deserialize_tuple(count, visitor)
    }

    #[inline]
    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &str,
        names: Names,
        visitor: V,
    ) -> Coded<V::Value> {
        self.tracer.know(names);
        self.nested(|reader| {
            let mut fields = Fields { place: reader.tracer.place, reader, names, next: 0 };
            let value = visitor.visit_seq(&mut fields)?;
            fields.end();
            Ok(value)
        })
    }

    #[inline]
    fn deserialize_enum<V: Visitor<'de>>(
        self,
        _: &str,
        names: Names,
        visitor: V,
    ) -> Coded<V::Value> {
        self.tracer.know(names);
        let number = self.simple()?;
        let name = names.get(number as usize).copied().unwrap_or_default();
        self.tracer.step(Kind::Variant, number as usize, name);
        visitor.visit_enum(Variant { reader: self, number, name })
    }
}

struct Variant<'r, 'de, 'n> {
    reader: &'r mut Reader<'de, 'n>,
    number: u32,
    name: &'static str,
}

impl<'de> EnumAccess<'de> for Variant<'_, 'de, '_> {
    type Error = CodecError;
    type Variant = Self;

    #[inline]
    fn variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Coded<(S::Value, Self)> {
        let variant: Coded<_> = match self.reader.variants {
            Variants::ByNumber => seed.deserialize(U32Deserializer::new(self.number)),
            Variants::ByName => seed.deserialize(BorrowedStrDeserializer::new(self.name)),
        };
        Ok((variant?, self))
    }
}

impl<'de> VariantAccess<'de> for Variant<'_, 'de, '_> {
    type Error = CodecError;

    #[inline]
    fn unit_variant(self) -> Coded<()> {
        self.reader.tracer.simple(Kind::Unit);
        Ok(())
    }

    #[inline]
    fn newtype_variant_seed<S: DeserializeSeed<'de>>(self, seed: S) -> Coded<S::Value> {
        let value = self.reader.nested(|reader| seed.deserialize(reader));
        value.map_err(|error| error.inside(self.name))
    }

    #[inline]
    fn tuple_variant<V: Visitor<'de>>(self, count: usize, visitor: V) -> Coded<V::Value> {
        let value = de::Deserializer::deserialize_tuple(self.reader, count, visitor);
        value.map_err(|error| error.inside(self.name))
    }

    #[inline]
    fn struct_variant<V: Visitor<'de>>(self, names: Names, visitor: V) -> Coded<V::Value> {
        let value = de::Deserializer::deserialize_struct(self.reader, "", names, visitor);
        value.map_err(|error| error.inside(self.name))
    }
}

/// The fields of a tuple.
struct Elements<'r, 'de, 'n> {
    reader: &'r mut Reader<'de, 'n>,
    /// That of the next one.
    place: u64,
    left: usize,
}

impl<'de> SeqAccess<'de> for Elements<'_, 'de, '_> {
    type Error = CodecError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Coded<Option<S::Value>> {
        let Some(left) = self.left.checked_sub(1) else { return Ok(None) };
        self.reader.tracer.place = self.place;
        (self.left, self.place) = (left, self.place.wrapping_add(1));
        seed.deserialize(&mut *self.reader).map(Some)
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        Some(self.left)
    }
}

/// The fields of a struct.
struct Fields<'r, 'de, 'n> {
    reader: &'r mut Reader<'de, 'n>,
    place: u64,
    names: Names,
    next: usize,
}

impl Fields<'_, '_, '_> {
    #[inline]
    fn end(self) {
        let tracer = &mut self.reader.tracer;
        tracer.place = self.place;
        tracer.step(Kind::End, self.next, "");
        if self.next != self.names.len() {
            // Some of the names are aliases, so a position does not show a field's name.
            tracer.doubt();
        }
    }
}

impl<'de> SeqAccess<'de> for Fields<'_, 'de, '_> {
    type Error = CodecError;

    // Where it is inlined, the name is hashed at compile time.
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Coded<Option<S::Value>> {
        let Some(name) = self.names.get(self.next) else { return Ok(None) };
        self.reader.tracer.place = self.place;
        self.reader.tracer.step(Kind::Field, self.next, name);
        self.next += 1;
        seed.deserialize(&mut *self.reader).map(Some).map_err(|error| error.inside(name))
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        Some(self.names.len() - self.next)
    }
}

/// The items of a list or a map.
struct Items<'r, 'de, 'n> {
    reader: &'r mut Reader<'de, 'n>,
    place: u64,
    /// The place of the last key of a map.
    entry: u64,
    left: usize,
    /// How many bytes were unread when the last item began.
    unread_before: usize,
}

impl Items<'_, '_, '_> {
    /// Goes to the next item, and returns whether there is one.
    #[inline]
    fn advance(&mut self) -> Coded<bool> {
        let unread = self.reader.rest.len();
        if std::mem::replace(&mut self.unread_before, unread) == unread {
            self.reader.empty_items += 1;
            if self.reader.empty_items > MAX_EMPTY_ITEMS {
                return Err(Cause::TooManyEmptyItems.into());
            }
        }
        let Some(left) = self.left.checked_sub(1) else { return Ok(false) };
        (self.left, self.reader.tracer.place) = (left, self.place);
        Ok(true)
    }

    /// A collection reserves room by this, so it is never more than the bytes could hold.
    #[inline]
    fn likely_length(&self) -> Option<usize> {
        Some(self.left).filter(|&left| left <= self.reader.rest.len())
    }
}

impl<'de> SeqAccess<'de> for Items<'_, 'de, '_> {
    type Error = CodecError;

    #[inline]
    fn next_element_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Coded<Option<S::Value>> {
        if !self.advance()? {
            return Ok(None);
        }
        seed.deserialize(&mut *self.reader).map(Some)
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        self.likely_length()
    }
}

impl<'de> MapAccess<'de> for Items<'_, 'de, '_> {
    type Error = CodecError;

    #[inline]
    fn next_key_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Coded<Option<S::Value>> {
        if !self.advance()? {
            return Ok(None);
        }
        self.entry = self.reader.tracer.step(Kind::Tuple, 2, "");
        seed.deserialize(&mut *self.reader).map(Some)
    }

    #[inline]
    fn next_value_seed<S: DeserializeSeed<'de>>(&mut self, seed: S) -> Coded<S::Value> {
        self.reader.tracer.place = self.entry.wrapping_add(1);
        seed.deserialize(&mut *self.reader)
    }

    #[inline]
    fn size_hint(&self) -> Option<usize> {
        self.likely_length()
    }
}
