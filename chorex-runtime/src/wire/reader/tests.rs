use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{MAX_DEPTH, MAX_EMPTY_ITEMS, read};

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

fn refusal<T: DeserializeOwned>(bytes: &[u8]) -> String {
    read::<T>(bytes).err().expect("the bytes are refused").to_string()
}

#[test]
fn it_reads_what_postcard_reads_and_refuses_what_postcard_refuses() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let sent = value(&mut random, 4);
        let mut bytes = postcard::to_stdvec(&sent).unwrap();
        assert_eq!(read::<Value>(&bytes).unwrap(), (sent, &[][..]));

        let position = random.usize(..bytes.len());
        bytes[position] = random.u8(..);
        // As text, so that a damaged float that is not a number equals itself.
        let (ours, theirs) = (read::<Value>(&bytes), postcard::take_from_bytes::<Value>(&bytes));
        assert_eq!(format!("{:?}", ours.ok()), format!("{:?}", theirs.ok()), "{bytes:?}");
    }
}

#[test]
fn depth_is_limited() {
    #[derive(Deserialize)]
    enum Number {
        Zero,
        Next(#[expect(dead_code)] Box<Number>),
    }
    let nested = |depth| [vec![1; depth], vec![0]].concat();
    assert!(read::<Number>(&nested(MAX_DEPTH)).is_ok());
    for depth in [MAX_DEPTH + 1, 1_000_000] {
        assert!(refusal::<Number>(&nested(depth)).contains("nested too deeply"));
    }
}

#[test]
fn a_type_with_large_frames_is_stopped_before_the_stack_ends() {
    struct Heavy;
    impl<'de> Deserialize<'de> for Heavy {
        fn deserialize<D: serde::Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
            let mut scratch = [0_u8; 16 * 1024];
            std::hint::black_box(&mut scratch);
            let inner = Option::<Box<Heavy>>::deserialize(reader);
            std::hint::black_box(&mut scratch);
            inner.map(|_| Self)
        }
    }
    assert!(refusal::<Heavy>(&[1; MAX_DEPTH - 1]).contains("nested too deeply"));
}

#[test]
fn items_that_take_no_bytes_are_limited_in_the_whole_message() {
    let list = |length: usize| postcard::to_stdvec(&length).unwrap();
    assert_eq!(read::<Vec<()>>(&list(MAX_EMPTY_ITEMS)).unwrap().0.len(), MAX_EMPTY_ITEMS);
    let refusals = [
        refusal::<Vec<()>>(&list(MAX_EMPTY_ITEMS + 1)),
        refusal::<BTreeMap<(), ()>>(&list(usize::MAX)),
        refusal::<Vec<Vec<()>>>(&[list(2), list(MAX_EMPTY_ITEMS), list(1)].concat()),
    ];
    assert!(refusals.iter().all(|why| why.contains("take no bytes")), "{refusals:?}");
}

#[test]
fn a_refusal_has_the_field_and_the_types_own_reason() {
    #[derive(Deserialize)]
    struct Order {
        #[expect(dead_code)]
        lines: Vec<Line>,
    }
    #[derive(Deserialize)]
    #[expect(dead_code)]
    struct Line {
        item: u8,
        count: std::num::NonZeroU8,
    }
    assert_eq!(
        refusal::<Order>(&[1, 7, 0]),
        "in the field `lines.count`, invalid value: integer `0`, expected a nonzero u8"
    );
}
