//! That the reader and the writer agree with postcard itself, and on the documented bytes.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::{Deserialize, Serialize};

use super::super::{Codec, HEADER, NoPayload, announced_length};
use super::{Format, Link, SAFE_FORMATS};

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Marker;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Wrapped(u16);

#[derive(Debug, PartialEq, Serialize, Deserialize)]
struct Pair(i8, char);

/// Has every form of serde's data model.
#[derive(Debug, PartialEq, Serialize, Deserialize)]
enum Value {
    Nothing,
    Signed(i16, i32, i64, i128),
    Unsigned(u8, u32, u64, u128),
    Floats(f32, f64),
    Text(String),
    Bytes(std::ffi::CString),
    Named { marker: Marker, wrapped: Wrapped, pair: Pair, address: Ipv4Addr },
    Maybe(Option<Box<Value>>),
    List(Vec<Value>),
    Map(BTreeMap<bool, ((), Value)>),
}

fn value(random: &mut fastrand::Rng, depth: usize) -> Value {
    match random.usize(..if depth == 0 { 7 } else { 10 }) {
        0 => Value::Nothing,
        1 => Value::Signed(random.i16(..), random.i32(..), random.i64(..), random.i128(..)),
        2 => Value::Unsigned(random.u8(..), random.u32(..), random.u64(..), random.u128(..)),
        3 => Value::Floats(random.f32(), random.f64()),
        4 => Value::Text((0..random.usize(..4)).map(|_| random.char(..)).collect()),
        5 => Value::Bytes(std::ffi::CString::new([random.u8(1..)]).unwrap()),
        6 => Value::Named {
            marker: Marker,
            wrapped: Wrapped(random.u16(..)),
            pair: Pair(random.i8(..), random.char(..)),
            address: random.u32(..).into(),
        },
        7 => Value::Maybe(random.bool().then(|| Box::new(value(random, depth - 1)))),
        8 => Value::List((0..random.usize(..4)).map(|_| value(random, depth - 1)).collect()),
        _ => Value::Map([(random.bool(), ((), value(random, depth - 1)))].into()),
    }
}

#[test]
fn plain_messages_are_written_read_and_refused_as_by_postcard() {
    let (mut random, mut link) = (fastrand::Rng::with_seed(1), Link::new(Format::Plain));
    for _ in 0..5000 {
        let sent = value(&mut random, 4);
        let mut bytes = link.write(&sent).unwrap();
        assert_eq!(bytes, postcard::to_stdvec(&(0_u32, &sent)).unwrap());
        assert_eq!(link.read(&bytes), Ok(sent));

        let position = random.usize(1..bytes.len());
        bytes[position] = random.u8(..);
        let theirs = postcard::take_from_bytes::<Value>(&bytes[1..]).ok();
        let theirs = theirs.filter(|(_, rest)| rest.is_empty()).map(|(value, _)| value);
        // As text, so that a damaged float that is not a number equals itself.
        let ours = link.read::<Value>(&bytes).ok();
        assert_eq!(format!("{ours:?}"), format!("{theirs:?}"), "{bytes:?}");
    }
}

#[test]
fn every_form_of_value_arrives_and_no_damage_causes_a_panic() {
    let mut random = fastrand::Rng::with_seed(2);
    for &format in SAFE_FORMATS {
        let (mut link, mut refused) = (Link::new(format), 0);
        for _ in 0..3000 {
            let sent = value(&mut random, 4);
            let mut bytes = link.write(&sent).unwrap();
            assert_eq!(link.read(&bytes), Ok(sent));

            let position = random.usize(..bytes.len());
            bytes[position] = random.u8(..);
            refused += usize::from(Link::new(format).read::<Value>(&bytes).is_err());
        }
        assert!(refused > 1000, "{refused}");
    }
}

/// Peers of different releases must agree on these bytes.
#[test]
fn a_checked_message_has_its_documented_bytes() {
    #[derive(Serialize, Deserialize)]
    struct Point {
        x: u32,
    }
    let mut link = Link::new(Format::Checked);
    assert_eq!(link.write(&7_u64).unwrap(), b"\x80\0\0\0\x60\x3c\x0d\x1f\0\x07");
    let notes = b"\0\0\0\0\0\0\0\0\x0f\0\x01\x78\
        \xf9\xd4\xbb\x71\xef\x1d\xda\x2a\x04\0\0\
        \0\0\0\0\0\0\0\0\x10\x01\0";
    let (first, later) = (link.write(&Point { x: 7 }), link.write(&Point { x: 7 }));
    assert_eq!(first.unwrap(), [&b"\x80\0\x22\0\xac\x8d\x9d\xc9\0\x07"[..], notes].concat());
    assert_eq!(later.unwrap(), b"\x80\0\0\0\xac\x8d\x9d\xc9\0\x07");
}

#[test]
fn variants_with_long_numbers_arrive_with_and_without_a_payload() {
    for &format in SAFE_FORMATS.iter().chain(&[Format::Plain]) {
        for variant in [0, 127, 128, 16_384] {
            let (mut link, length) =
                (Link::new(format), postcard::to_stdvec(&variant).unwrap().len());
            assert_eq!(link.sender.put(variant, &NoPayload).unwrap(), length);
            let label = std::mem::take(&mut link.sender.bytes);
            assert_eq!(announced_length(&label), Some(length));
            assert_eq!(link.open(&label[HEADER..]).unwrap(), variant);
            assert!(Codec::<NoPayload>::take(&mut link.receiver, variant).is_ok());

            assert_eq!(link.sender.put(variant, &7_u64).unwrap(), length + 1);
            let value = link.sender.bytes.split_off(HEADER);
            assert_eq!(link.read(&value), Ok(7_u64));
        }
    }
}
