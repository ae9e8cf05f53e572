//! Writes a payload in postcard's format, and traces its shape.
//!
//! Postcard's own writer would recurse as deep as the value goes, would drop the reason that a
//! type gives for refusing to be written, and would leave out a skipped field without a word.

use std::fmt::{Display, Write};

use serde::Serialize;
use serde::ser::{
    SerializeMap, SerializeSeq, SerializeStruct, SerializeStructVariant, SerializeTuple,
    SerializeTupleStruct, SerializeTupleVariant, Serializer,
};

use super::Coded;
use super::error::{Cause, CodecError};
use super::nesting::Nesting;
use super::shape::{Kind, Tracer};

/// Adds `value` to `bytes`, and returns the check of its shape.
#[cfg_attr(not(debug_assertions), inline(always))]
pub(super) fn write<T: Serialize>(
    value: &T,
    bytes: &mut Vec<u8>,
    tracer: Tracer<'_>,
) -> Coded<u32> {
    let mut writer = Writer { bytes, tracer, nesting: Nesting::start() };
    value.serialize(&mut writer)?;
    Ok(writer.tracer.check())
}

/// Adds a varint.
#[inline]
pub(crate) fn append_number(bytes: &mut Vec<u8>, mut number: u64) {
    while number >= 0x80 {
        bytes.push(number as u8 | 0x80);
        number >>= 7;
    }
    bytes.push(number as u8);
}

/// Adds a value as postcard itself writes it.
#[inline]
pub(crate) fn append<T: Serialize + ?Sized>(
    bytes: &mut Vec<u8>,
    value: &T,
) -> postcard::Result<()> {
    postcard::serialize_with_flavor(value, Appender(bytes))
}

struct Appender<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Appender<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        // Most writes are the few bytes of a number, and a call to `memcpy` would cost the most.
        if bytes.len() <= 10 {
            bytes.iter().for_each(|&byte| self.0.push(byte));
        } else {
            self.0.extend_from_slice(bytes);
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}

struct Writer<'b, 'n> {
    bytes: &'b mut Vec<u8>,
    tracer: Tracer<'n>,
    nesting: Nesting,
}

impl<'b, 'n> Writer<'b, 'n> {
    #[inline(always)]
    fn simple<T: Serialize + ?Sized>(&mut self, kind: Kind, value: &T) -> Coded<()> {
        self.tracer.simple(kind);
        Ok(append(self.bytes, value).map_err(Cause::Postcard)?)
    }

    #[inline]
    fn nested<T: Serialize + ?Sized>(&mut self, value: &T) -> Coded<()> {
        self.nesting.enter()?;
        value.serialize(&mut *self)?;
        self.nesting.leave();
        Ok(())
    }

    #[inline(always)]
    fn variant(&mut self, number: u32, name: &str) {
        self.tracer.step(Kind::Variant, number as usize, name);
        append_number(self.bytes, number.into());
    }

    #[inline]
    fn parts(&mut self) -> Coded<Parts<'_, 'b, 'n>> {
        self.nesting.enter()?;
        Ok(Parts { place: self.tracer.place, next: 0, entry: 0, writer: self })
    }
}

macro_rules! simple_values {
    ($($method:ident($type:ty) => $kind:ident,)*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Coded<()> {
            self.simple(Kind::$kind, &value)
        }
    )*};
}

macro_rules! unsigned_values {
    ($($method:ident($type:ty),)*) => {$(
        #[inline]
        fn $method(self, value: $type) -> Coded<()> {
            self.tracer.simple(Kind::Unsigned);
            append_number(self.bytes, value.into());
            Ok(())
        }
    )*};
}

impl<'w, 'b, 'n> Serializer for &'w mut Writer<'b, 'n> {
    type Ok = ();
    type Error = CodecError;
    type SerializeSeq = Parts<'w, 'b, 'n>;
    type SerializeTuple = Parts<'w, 'b, 'n>;
    type SerializeTupleStruct = Parts<'w, 'b, 'n>;
    type SerializeTupleVariant = Parts<'w, 'b, 'n>;
    type SerializeMap = Parts<'w, 'b, 'n>;
    type SerializeStruct = Parts<'w, 'b, 'n>;
    type SerializeStructVariant = Parts<'w, 'b, 'n>;

    simple_values! {
        serialize_bool(bool) => Bool,
        serialize_i8(i8) => I8,
        serialize_i16(i16) => Signed,
        serialize_i32(i32) => Signed,
        serialize_i64(i64) => Signed,
        serialize_i128(i128) => Signed,
        serialize_u8(u8) => U8,
        serialize_u128(u128) => Unsigned,
        serialize_f32(f32) => F32,
        serialize_f64(f64) => F64,
        serialize_char(char) => Char,
        serialize_str(&str) => Text,
    }

    unsigned_values! {
        serialize_u16(u16),
        serialize_u32(u32),
        serialize_u64(u64),
    }

    #[inline]
    fn is_human_readable(&self) -> bool {
        false
    }

    #[inline]
    fn serialize_bytes(self, bytes: &[u8]) -> Coded<()> {
        self.tracer.list(bytes.len());
        append_number(self.bytes, bytes.len() as u64);
        self.bytes.extend_from_slice(bytes);
        Ok(())
    }

    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Coded<()> {
        let mut text = String::new();
        write!(text, "{value}").map_err(CodecError::refused)?;
        self.serialize_str(&text)
    }

    #[inline]
    fn serialize_none(self) -> Coded<()> {
        self.simple(Kind::None, &None::<()>)
    }

    #[inline]
    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Coded<()> {
        self.simple(Kind::Some, &Some(()))?;
        self.nested(value)
    }

    #[inline]
    fn serialize_unit(self) -> Coded<()> {
        self.simple(Kind::Unit, &())
    }

    #[inline]
    fn serialize_unit_struct(self, _: &str) -> Coded<()> {
        self.serialize_unit()
    }

    #[inline]
    fn serialize_newtype_struct<T: Serialize + ?Sized>(self, _: &str, value: &T) -> Coded<()> {
        self.nested(value)
    }

    #[inline]
    fn serialize_seq(self, length: Option<usize>) -> Coded<Self::SerializeSeq> {
        let Some(length) = length else { return Err(Cause::UnknownLength.into()) };
        self.tracer.list(length);
        append_number(self.bytes, length as u64);
        self.parts()
    }

    #[inline]
    fn serialize_map(self, length: Option<usize>) -> Coded<Self::SerializeMap> {
        self.serialize_seq(length)
    }

    #[inline]
    fn serialize_tuple(self, length: usize) -> Coded<Self::SerializeTuple> {
        self.tracer.step(Kind::Tuple, length, "");
        self.parts()
    }

    #[inline]
    fn serialize_tuple_struct(self, _: &str, length: usize) -> Coded<Self::SerializeTuple> {
        self.serialize_tuple(length)
    }

    #[inline]
    fn serialize_struct(self, _: &str, _: usize) -> Coded<Self::SerializeStruct> {
        self.parts()
    }

    #[inline(always)]
    fn serialize_unit_variant(self, _: &str, number: u32, name: &str) -> Coded<()> {
        self.variant(number, name);
        self.serialize_unit()
    }

    #[inline(always)]
    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &str,
        number: u32,
        name: &str,
        value: &T,
    ) -> Coded<()> {
        self.variant(number, name);
        self.nested(value).map_err(|error| error.inside(name))
    }

    #[inline(always)]
    fn serialize_tuple_variant(
        self,
        _: &str,
        number: u32,
        name: &str,
        length: usize,
    ) -> Coded<Self::SerializeTuple> {
        self.variant(number, name);
        self.serialize_tuple(length)
    }

    #[inline(always)]
    fn serialize_struct_variant(
        self,
        _: &str,
        number: u32,
        name: &str,
        _: usize,
    ) -> Coded<Self::SerializeStruct> {
        self.variant(number, name);
        self.parts()
    }
}

/// The items of a list or a map, or the fields of a tuple or a struct.
struct Parts<'w, 'b, 'n> {
    writer: &'w mut Writer<'b, 'n>,
    place: u64,
    /// The position of the next field.
    next: usize,
    /// The place of the last key of a map.
    entry: u64,
}

impl Parts<'_, '_, '_> {
    #[inline(always)]
    fn write_at<T: Serialize + ?Sized>(&mut self, place: u64, value: &T) -> Coded<()> {
        self.writer.tracer.place = place;
        value.serialize(&mut *self.writer)
    }

    #[inline(always)]
    fn step(&mut self, kind: Kind, number: usize, name: &str) -> u64 {
        self.writer.tracer.place = self.place;
        self.writer.tracer.step(kind, number, name)
    }

    #[inline]
    fn leave(self) -> Coded<()> {
        self.writer.nesting.leave();
        Ok(())
    }
}

impl SerializeSeq for Parts<'_, '_, '_> {
    type Ok = ();
    type Error = CodecError;

    #[inline]
    fn serialize_element<T: Serialize + ?Sized>(&mut self, value: &T) -> Coded<()> {
        self.write_at(self.place, value)
    }

    #[inline]
    fn end(self) -> Coded<()> {
        self.leave()
    }
}

/// A map has the shape of a list of pairs.
impl SerializeMap for Parts<'_, '_, '_> {
    type Ok = ();
    type Error = CodecError;

    #[inline]
    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Coded<()> {
        self.entry = self.step(Kind::Tuple, 2, "");
        self.write_at(self.entry, key)
    }

    #[inline]
    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Coded<()> {
        self.write_at(self.entry.wrapping_add(1), value)
    }

    #[inline]
    fn end(self) -> Coded<()> {
        self.leave()
    }
}

macro_rules! tuples {
    ($($trait:ident::$method:ident),*) => {$(
        impl $trait for Parts<'_, '_, '_> {
            type Ok = ();
            type Error = CodecError;

            #[inline]
            fn $method<T: Serialize + ?Sized>(&mut self, value: &T) -> Coded<()> {
                let place = self.place.wrapping_add(self.next as u64);
                self.next += 1;
                self.write_at(place, value)
            }

            #[inline]
            fn end(self) -> Coded<()> {
                self.leave()
            }
        }
    )*};
}

tuples!(
    SerializeTuple::serialize_element,
    SerializeTupleStruct::serialize_field,
    SerializeTupleVariant::serialize_field
);

macro_rules! structs {
    ($($trait:ident),*) => {$(
        impl $trait for Parts<'_, '_, '_> {
            type Ok = ();
            type Error = CodecError;

            // Where it is inlined, the name is hashed at compile time.
            #[cfg_attr(not(debug_assertions), inline(always))]
            fn serialize_field<T: Serialize + ?Sized>(
                &mut self,
                name: &'static str,
                value: &T,
            ) -> Coded<()> {
                let place = self.step(Kind::Field, self.next, name);
                self.next += 1;
                self.write_at(place, value).map_err(|error| error.inside(name))
            }

            fn skip_field(&mut self, name: &'static str) -> Coded<()> {
                Err(CodecError::from(Cause::SkippedField).inside(name))
            }

            #[inline]
            fn end(mut self) -> Coded<()> {
                self.step(Kind::End, self.next, "");
                self.leave()
            }
        }
    )*};
}

structs!(SerializeStruct, SerializeStructVariant);
