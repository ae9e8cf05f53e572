//! Types that are made at run time, and that call serde as derived ones do.

use std::cell::RefCell;
use std::fmt;

use fastrand::Rng;
use serde::de::{
    DeserializeSeed, EnumAccess, Error, IgnoredAny, MapAccess, SeqAccess, VariantAccess, Visitor,
};
use serde::ser::{SerializeStruct, SerializeTuple};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

type Name = &'static str;

const NAMES: [Name; 8] = ["a", "b", "c", "d", "e", "f", "g", "h"];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Type {
    Bool,
    U8,
    U32,
    U64,
    I32,
    Text,
    Option(Box<Type>),
    List(Box<Type>),
    Pair(Box<[Type; 2]>),
    Struct(Vec<Member>),
    Enum(Vec<Member>),
}

/// A field or a variant.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Member {
    name: Name,
    content: Type,
    /// False with `skip_serializing`.
    is_written: bool,
    /// False with `skip_deserializing`.
    is_read: bool,
    has_default: bool,
}

/// What a value means, whatever its type.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Value {
    Bool(bool),
    Number(i64),
    Text(String),
    None,
    Some(Box<Value>),
    List(Vec<Value>),
    /// Without the fields that were not written, or that took their defaults.
    Struct(std::collections::BTreeMap<Name, Value>),
    Variant(Name, Box<Value>),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Change {
    Retype,
    Widen,
    Swap,
    Rename,
    Remove,
    AddField,
    AddDefaultField,
    InsertVariant,
    AppendVariant,
    SkipWriting,
    SkipReading,
}

impl Member {
    fn new(name: Name, content: Type) -> Self {
        Self { name, content, is_written: true, is_read: true, has_default: false }
    }
}

impl Type {
    pub(super) fn random(random: &mut Rng, depth: usize) -> Self {
        let inner = |random: &mut Rng| Self::random(random, depth - 1);
        let members = |random: &mut Rng| {
            let names = &NAMES[..random.usize(1..5)];
            names.iter().map(|name| Member::new(name, inner(random))).collect()
        };
        match if depth == 0 || random.u8(..4) == 0 { random.u8(..7) } else { random.u8(7..15) } {
            0 => Self::Bool,
            1 => Self::U8,
            2 | 3 => Self::U32,
            4 => Self::U64,
            5 => Self::I32,
            6 => Self::Text,
            7 => match inner(random) {
                option @ Self::Option(_) => option,
                other => Self::Option(Box::new(other)),
            },
            8 | 9 => Self::List(Box::new(inner(random))),
            10 => Self::Pair(Box::new([inner(random), inner(random)])),
            11 | 12 => Self::Struct(members(random)),
            _ => Self::Enum(members(random)),
        }
    }

    /// Its numbers are small, so that misread bytes often decode.
    pub(super) fn value(&self, random: &mut Rng) -> Value {
        match self {
            Self::Bool => Value::Bool(random.bool()),
            Self::U8 | Self::U32 | Self::U64 => {
                Value::Number(random.choice([0, 1, 2, 200]).unwrap())
            }
            Self::I32 => Value::Number(random.i64(-1..3)),
            Self::Text => Value::Text("\u{1}".repeat(random.usize(..3))),
            Self::Option(_) if random.bool() => Value::None,
            Self::Option(inner) => Value::Some(Box::new(inner.value(random))),
            Self::List(item) => {
                Value::List((0..random.u8(..4)).map(|_| item.value(random)).collect())
            }
            Self::Pair(pair) => Value::List(pair.iter().map(|it| it.value(random)).collect()),
            Self::Struct(fields) => {
                let written = fields.iter().filter(|field| field.is_written);
                Value::Struct(written.map(|it| (it.name, it.content.value(random))).collect())
            }
            Self::Enum(variants) => {
                let variant = random.choice(variants).unwrap();
                Value::Variant(variant.name, Box::new(variant.content.value(random)))
            }
        }
    }

    /// Changes one part at random, or finds that it cannot.
    pub(super) fn change(&mut self, random: &mut Rng) -> Option<Change> {
        let is_struct = matches!(self, Self::Struct(_));
        let members = match self {
            Self::Option(inner) | Self::List(inner) => return inner.change(random),
            Self::Pair(pair) => return pair[random.usize(..2)].change(random),
            Self::Struct(members) | Self::Enum(members) => members,
            Self::U32 if random.bool() => return Some((*self = Self::U64, Change::Widen).1),
            _ => return Some((*self = Self::random(random, 0), Change::Retype).1),
        };
        let (at, other) = (random.usize(..members.len()), random.usize(..members.len()));
        let unused = NAMES.iter().find(|&&name| members.iter().all(|it| it.name != name))?;
        let new = Member::new(unused, Self::random(random, 0));
        let (change, ()) = match random.u8(..14) {
            0 | 1 if at != other => (Change::Swap, members.swap(at, other)),
            2 => (Change::Rename, members[at].name = new.name),
            3 if members.len() > 1 => (Change::Remove, drop(members.remove(at))),
            4 if is_struct => (Change::AddField, members.insert(at, new)),
            4 => (Change::InsertVariant, members.insert(at, new)),
            5 if is_struct => {
                (Change::AddDefaultField, members.insert(at, Member { has_default: true, ..new }))
            }
            5 => (Change::AppendVariant, members.push(new)),
            6 if is_struct => (Change::SkipWriting, members[at].is_written = false),
            7 => (Change::SkipReading, members[at].is_read = false),
            _ => return members[at].content.change(random),
        };
        Some(change)
    }

    /// The value that one of another type should become, going by names. `None` if there is none.
    #[cfg(feature = "msgpack")]
    pub(super) fn adopt(&self, value: &Value) -> Option<Value> {
        let fits = |range: std::ops::RangeFrom<i64>, most: i64| {
            matches!(value, Value::Number(it) if range.contains(it) && *it <= most)
                .then(|| value.clone())
        };
        match (self, value) {
            (Self::U8, _) => fits(0.., 255),
            (Self::U32 | Self::U64, _) => fits(0.., i64::MAX),
            (Self::I32, _) => fits(i64::MIN.., i64::MAX),
            (Self::Bool, Value::Bool(_))
            | (Self::Text, Value::Text(_))
            | (Self::Option(_), Value::None) => Some(value.clone()),
            (Self::Option(inner), Value::Some(it)) => Some(Value::Some(Box::new(inner.adopt(it)?))),
            (Self::List(item), Value::List(items)) => {
                items.iter().map(|it| item.adopt(it)).collect::<Option<_>>().map(Value::List)
            }
            (Self::Pair(pair), Value::List(items)) => {
                Some(Value::List(vec![pair[0].adopt(&items[0])?, pair[1].adopt(&items[1])?]))
            }
            (Self::Struct(fields), Value::Struct(values)) => {
                let wanted =
                    read(fields).filter(|it| !it.has_default || values.contains_key(it.name));
                let adopted =
                    wanted.map(|it| Some((it.name, it.content.adopt(values.get(it.name)?)?)));
                adopted.collect::<Option<_>>().map(Value::Struct)
            }
            (Self::Enum(variants), Value::Variant(name, inner)) => {
                let variant = read(variants).find(|it| it.name == *name)?;
                Some(Value::Variant(name, Box::new(variant.content.adopt(inner)?)))
            }
            _ => None,
        }
    }

    /// Makes this the type of every [`Typed`] on the thread.
    pub(super) fn install(&self) {
        CURRENT.set(self.clone());
    }
}

fn read(members: &[Member]) -> impl Iterator<Item = &Member> {
    members.iter().filter(|member| member.is_read)
}

thread_local! {
    static CURRENT: RefCell<Type> = const { RefCell::new(Type::Bool) };
    static NAME_LISTS: RefCell<std::collections::HashSet<&'static [Name]>> = RefCell::default();
}

/// The names that a derived type would list for serde.
fn read_names(members: &[Member]) -> &'static [Name] {
    let names: Vec<_> = read(members).map(|member| member.name).collect();
    NAME_LISTS.with_borrow_mut(|lists| {
        let list = lists.get(&names[..]).copied().unwrap_or_else(|| names.leak());
        lists.insert(list);
        list
    })
}

/// A value of the type that is installed.
pub(super) struct Typed(pub(super) Value);

impl Serialize for Typed {
    fn serialize<S: Serializer>(&self, writer: S) -> Result<S::Ok, S::Error> {
        CURRENT.with_borrow(|current| As(current, &self.0).serialize(writer))
    }
}

impl<'de> Deserialize<'de> for Typed {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
        CURRENT.with_borrow(|current| current.deserialize(reader).map(Self))
    }
}

struct As<'a>(&'a Type, &'a Value);

impl Serialize for As<'_> {
    fn serialize<S: Serializer>(&self, writer: S) -> Result<S::Ok, S::Error> {
        match (self.0, self.1) {
            (Type::U8, &Value::Number(number)) => writer.serialize_u8(number as u8),
            (Type::U32, &Value::Number(number)) => writer.serialize_u32(number as u32),
            (Type::U64, &Value::Number(number)) => writer.serialize_u64(number as u64),
            (_, &Value::Number(number)) => writer.serialize_i32(number as i32),
            (_, &Value::Bool(value)) => writer.serialize_bool(value),
            (_, Value::Text(text)) => writer.serialize_str(text),
            (_, Value::None) => writer.serialize_none(),
            (Type::Option(inner), Value::Some(value)) => writer.serialize_some(&As(inner, value)),
            (Type::List(item), Value::List(items)) => {
                writer.collect_seq(items.iter().map(|value| As(item, value)))
            }
            (Type::Pair(pair), Value::List(items)) => {
                let mut tuple = writer.serialize_tuple(2)?;
                tuple.serialize_element(&As(&pair[0], &items[0]))?;
                tuple.serialize_element(&As(&pair[1], &items[1]))?;
                tuple.end()
            }
            (Type::Struct(fields), Value::Struct(values)) => {
                let written = || fields.iter().filter(|field| field.is_written);
                let mut parts = writer.serialize_struct("", written().count())?;
                for Member { name, content, .. } in written() {
                    let default = content.value(&mut Rng::with_seed(0));
                    parts.serialize_field(
                        name,
                        &As(content, values.get(name).unwrap_or(&default)),
                    )?;
                }
                parts.end()
            }
            (Type::Enum(variants), Value::Variant(name, value)) => {
                let number = variants.iter().position(|it| it.name == *name).unwrap();
                let value = As(&variants[number].content, value);
                writer.serialize_newtype_variant("", number as u32, name, &value)
            }
            other => unreachable!("{other:?}"),
        }
    }
}

impl<'de> DeserializeSeed<'de> for &Type {
    type Value = Value;

    fn deserialize<D: Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        match self {
            Type::Bool => bool::deserialize(reader).map(Value::Bool),
            Type::U8 => u8::deserialize(reader).map(|it| Value::Number(it.into())),
            Type::U32 => u32::deserialize(reader).map(|it| Value::Number(it.into())),
            Type::U64 => u64::deserialize(reader).map(|it| Value::Number(it as i64)),
            Type::I32 => i32::deserialize(reader).map(|it| Value::Number(it.into())),
            Type::Text => String::deserialize(reader).map(Value::Text),
            Type::Option(_) => reader.deserialize_option(self),
            Type::List(_) => reader.deserialize_seq(self),
            Type::Pair(_) => reader.deserialize_tuple(2, self),
            Type::Struct(fields) => reader.deserialize_struct("", read_names(fields), self),
            Type::Enum(variants) => reader.deserialize_enum("", read_names(variants), self),
        }
    }
}

impl<'de> Visitor<'de> for &Type {
    type Value = Value;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{self:?}")
    }

    fn visit_none<E>(self) -> Result<Value, E> {
        Ok(Value::None)
    }

    fn visit_some<D: Deserializer<'de>>(self, reader: D) -> Result<Value, D::Error> {
        let Type::Option(inner) = self else { unreachable!() };
        Ok(Value::Some(Box::new(inner.deserialize(reader)?)))
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut parts: A) -> Result<Value, A::Error> {
        let mut next = |part: &Type| parts.next_element_seed(part);
        let mut needed = |part| next(part)?.ok_or_else(|| Error::custom("too short"));
        match self {
            Type::Pair(pair) => Ok(Value::List(vec![needed(&pair[0])?, needed(&pair[1])?])),
            Type::Struct(fields) => {
                let values = read(fields).map(|field| Ok((field.name, needed(&field.content)?)));
                values.collect::<Result<_, _>>().map(Value::Struct)
            }
            Type::List(item) => {
                let items = std::iter::from_fn(|| next(item).transpose());
                items.collect::<Result<_, _>>().map(Value::List)
            }
            _ => Err(Error::custom("not a list")),
        }
    }

    fn visit_map<A: MapAccess<'de>>(self, mut entries: A) -> Result<Value, A::Error> {
        let Type::Struct(fields) = self else { return Err(Error::custom("not a map")) };
        let mut values = std::collections::BTreeMap::new();
        while let Some(field) = entries.next_key_seed(Identifier(fields))? {
            match field {
                Some(it) => drop(values.insert(it.name, entries.next_value_seed(&it.content)?)),
                None => drop(entries.next_value::<IgnoredAny>()?),
            }
        }
        match read(fields).find(|field| !field.has_default && !values.contains_key(field.name)) {
            Some(field) => Err(Error::missing_field(field.name)),
            None => Ok(Value::Struct(values)),
        }
    }

    fn visit_enum<A: EnumAccess<'de>>(self, access: A) -> Result<Value, A::Error> {
        let Type::Enum(variants) = self else { unreachable!() };
        let (variant, access) = access.variant_seed(Identifier(variants))?;
        let variant = variant.ok_or_else(|| Error::custom("unknown variant"))?;
        Ok(Value::Variant(variant.name, Box::new(access.newtype_variant_seed(&variant.content)?)))
    }
}

/// Finds a member by its name or its number.
struct Identifier<'a>(&'a [Member]);

impl<'de, 'a> DeserializeSeed<'de> for Identifier<'a> {
    type Value = Option<&'a Member>;

    fn deserialize<D: Deserializer<'de>>(self, reader: D) -> Result<Self::Value, D::Error> {
        reader.deserialize_identifier(self)
    }
}

impl<'a> Visitor<'_> for Identifier<'a> {
    type Value = Option<&'a Member>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an identifier")
    }

    fn visit_u64<E>(self, number: u64) -> Result<Self::Value, E> {
        Ok(read(self.0).nth(number as usize))
    }

    fn visit_str<E>(self, name: &str) -> Result<Self::Value, E> {
        Ok(read(self.0).find(|member| member.name == name))
    }
}
