//! Stands between a value and the serializer that writes it.

use std::fmt::{Display, Write};

use serde::ser::{
    Error, SerializeMap, SerializeSeq, SerializeStruct, SerializeStructVariant, SerializeTuple,
    SerializeTupleStruct, SerializeTupleVariant,
};
use serde::{Serialize, Serializer};

use super::Guard;

/// A value, a serializer, or one of a serializer's helpers.
pub(super) struct Guarded<'g, T> {
    inner: T,
    guard: &'g Guard<'static>,
    /// Whether the value is directly inside `Some`, for which MessagePack writes nothing.
    is_in_some: bool,
}

impl<'g, T> Guarded<'g, T> {
    pub(super) fn new(inner: T, guard: &'g Guard<'static>) -> Self {
        Self { inner, guard, is_in_some: false }
    }
}

impl<T: Serialize + ?Sized> Serialize for Guarded<'_, &T> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let Self { inner, guard, is_in_some } = *self;
        inner.serialize(Guarded { inner: serializer, guard, is_in_some })
    }
}

macro_rules! simple_values {
    ($($method:ident($type:ty)),*) => {$(
        fn $method(self, value: $type) -> Result<S::Ok, S::Error> {
            self.inner.$method(value)
        }
    )*};
}

macro_rules! compound_values {
    ($($method:ident($($argument:ident: $type:ty),*) -> $helper:ident;)*) => {$(
        type $helper = Guarded<'g, S::$helper>;

        fn $method(self, $($argument: $type),*) -> Result<Self::$helper, S::Error> {
            self.guard.enter().map_err(Error::custom)?;
            Ok(Guarded::new(self.inner.$method($($argument),*)?, self.guard))
        }
    )*};
}

type Name = &'static str;

impl<'g, S: Serializer> Serializer for Guarded<'g, S> {
    type Ok = S::Ok;
    type Error = S::Error;

    simple_values! {
        serialize_bool(bool), serialize_char(char), serialize_str(&str), serialize_bytes(&[u8]),
        serialize_i8(i8), serialize_i16(i16), serialize_i32(i32), serialize_i64(i64),
        serialize_u8(u8), serialize_u16(u16), serialize_u32(u32), serialize_u64(u64),
        serialize_f32(f32), serialize_f64(f64)
    }

    compound_values! {
        serialize_seq(length: Option<usize>) -> SerializeSeq;
        serialize_map(length: Option<usize>) -> SerializeMap;
        serialize_tuple(length: usize) -> SerializeTuple;
        serialize_tuple_struct(name: Name, length: usize) -> SerializeTupleStruct;
        serialize_struct(name: Name, length: usize) -> SerializeStruct;
        serialize_tuple_variant(name: Name, number: u32, variant: Name, length: usize)
            -> SerializeTupleVariant;
        serialize_struct_variant(name: Name, number: u32, variant: Name, length: usize)
            -> SerializeStructVariant;
    }

    // MessagePack's integers have 64 bits. `rmp_serde` writes wider ones without their sign.
    fn serialize_i128(self, value: i128) -> Result<S::Ok, S::Error> {
        match (i64::try_from(value), u128::try_from(value)) {
            (Ok(narrow), _) => self.serialize_i64(narrow),
            (_, Ok(positive)) => self.serialize_u128(positive),
            _ => self.collect_str(&value),
        }
    }

    fn serialize_u128(self, value: u128) -> Result<S::Ok, S::Error> {
        match u64::try_from(value) {
            Ok(narrow) => self.serialize_u64(narrow),
            Err(_) => self.collect_str(&value),
        }
    }

    fn collect_str<T: Display + ?Sized>(self, value: &T) -> Result<S::Ok, S::Error> {
        let mut text = String::new();
        write!(text, "{value}").map_err(Error::custom)?;
        self.serialize_str(&text)
    }

    fn serialize_none(self) -> Result<S::Ok, S::Error> {
        if self.is_in_some {
            return Err(Error::custom(
                "MessagePack would turn `Some(None)` into `None`: use an enum of your own",
            ));
        }
        self.inner.serialize_none()
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Result<S::Ok, S::Error> {
        let value = Guarded { inner: value, guard: self.guard, is_in_some: true };
        self.guard.nested(Error::custom, || self.inner.serialize_some(&value))
    }

    fn serialize_unit(self) -> Result<S::Ok, S::Error> {
        if self.is_in_some {
            // A JSON null is a unit too, and would not be read back from any other form.
            return Err(Error::custom(
                "MessagePack would turn `Some` of `()` or of a JSON null into `None`",
            ));
        }
        self.inner.serialize_unit()
    }

    fn serialize_unit_struct(self, name: Name) -> Result<S::Ok, S::Error> {
        // This is an empty list, which serde cannot read back inside an untagged enum.
        if self.is_in_some { self.inner.serialize_unit_struct(name) } else { self.serialize_unit() }
    }

    fn serialize_unit_variant(
        self,
        name: Name,
        number: u32,
        variant: Name,
    ) -> Result<S::Ok, S::Error> {
        self.inner.serialize_unit_variant(name, number, variant)
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        _: Name,
        value: &T,
    ) -> Result<S::Ok, S::Error> {
        self.guard.nested(Error::custom, || value.serialize(self))
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        name: Name,
        number: u32,
        variant: Name,
        value: &T,
    ) -> Result<S::Ok, S::Error> {
        let Self { inner, guard, .. } = self;
        let value = Guarded::new(value, guard);
        let write = || inner.serialize_newtype_variant(name, number, variant, &value);
        guard.inside(variant, guard.nested(Error::custom, write))
    }
}

/// Implements a helper's trait. A method with a `name` writes a field of a struct.
macro_rules! helpers {
    ($($trait:ident { $($method:ident($($name:ident)?)),* })*) => {$(
        impl<S: $trait> $trait for Guarded<'_, S> {
            type Ok = S::Ok;
            type Error = S::Error;

            $(fn $method<T: Serialize + ?Sized>(
                &mut self,
                $($name: Name,)?
                value: &T,
            ) -> Result<(), S::Error> {
                let result = self.inner.$method($($name,)? &Guarded::new(value, self.guard));
                $(let result = self.guard.inside($name, result);)?
                result
            })*

            fn end(self) -> Result<S::Ok, S::Error> {
                self.guard.leave();
                self.inner.end()
            }
        }
    )*};
}

helpers! {
    SerializeSeq { serialize_element() }
    SerializeMap { serialize_key(), serialize_value() }
    SerializeTuple { serialize_element() }
    SerializeTupleStruct { serialize_field() }
    SerializeTupleVariant { serialize_field() }
    SerializeStruct { serialize_field(name) }
    SerializeStructVariant { serialize_field(name) }
}
