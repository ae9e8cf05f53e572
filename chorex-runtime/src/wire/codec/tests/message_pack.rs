//! What only a self-describing encoding can carry.

use std::fmt::Debug;
use std::marker::PhantomData;
use std::net::IpAddr;

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::{Format, assert_says, pass, types};

const FORMAT: Format = Format::MessagePack;

#[track_caller]
fn arrives<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: T) {
    assert_eq!(pass(FORMAT, &value), Ok(value));
}

types! {
    struct Host {
        address: IpAddr,
        port: Option<u16>,
        marker: PhantomData<u8>,
    }
    struct Flat {
        id: u32,
        #[serde(flatten)]
        host: Host,
        #[serde(flatten)]
        rest: serde_json::Map<String, Value>,
    }
    #[serde(tag = "type")]
    enum Tagged { Stop, Go(Host), Wait { seconds: f32 } }
    #[serde(tag = "t", content = "c")]
    enum Adjacent { Stop, Pair(i8, char) }
    #[serde(untagged)]
    enum Untagged { Number(i64), Host(Host), List(Vec<Untagged>) }
}

#[test]
fn types_that_need_a_description_arrive_and_postcard_names_the_remedy() {
    #[track_caller]
    fn only_here<T: Serialize + DeserializeOwned + PartialEq + Debug>(value: T) {
        assert_says(pass::<T>(Format::Checked, &value), &["`Encoding::MessagePack`"]);
        arrives(value);
    }
    let host = || Host { address: [10, 0, 0, 1].into(), port: None, marker: PhantomData };
    let json = json!({"a": [1, -2, 0.5, null, "x", u64::MAX], "b": {"c": true}});
    only_here(Flat { id: 1, host: host(), rest: json.as_object().unwrap().clone() });
    only_here(vec![Tagged::Stop, Tagged::Go(host()), Tagged::Wait { seconds: 0.1 }]);
    only_here(Untagged::List(vec![Untagged::Number(-1), Untagged::Host(host())]));
    only_here(json);
    arrives(vec![Adjacent::Stop, Adjacent::Pair(-1, 'é')]);
}

#[test]
fn skipped_variants_and_fields_arrive() {
    types! {
        enum Op {
            #[serde(skip)]
            #[expect(dead_code)]
            Local,
            Deposit {
                #[serde(skip_serializing_if = "Option::is_none")]
                note: Option<u8>,
                amount: u32,
            },
            Withdraw(u32),
        }
    }
    arrives([Op::Deposit { note: None, amount: 5 }, Op::Withdraw(5)]);
}

#[test]
fn what_would_change_on_the_way_is_refused() {
    types! { struct Patch<T> { owner: Option<T> } }
    let sent = pass::<()>(FORMAT, &Patch { owner: Some(None::<u8>) });
    assert_says(sent, &["sending: in the field `owner` of", "`Some(None)`"]);
    assert_says(pass::<()>(FORMAT, &Some(Value::Null)), &["sending", "JSON null"]);
    assert_says(pass::<u128>(FORMAT, &-1_i128), &["integer `-1`, expected u128"]);
    assert_says(pass::<i128>(FORMAT, &u128::MAX), &["expected i128"]);
    assert_says(
        pass::<Patch<i32>>(FORMAT, &Patch { owner: Some(u32::MAX) }),
        &["in the field `owner` of", "integer `4294967295`, expected i32"],
    );
    arrives((i128::MIN, i128::MAX, u128::MAX, Some(Some(1)), Some(PhantomData::<u8>)));
}

#[test]
fn values_without_a_type_have_a_lower_limit_on_depth() {
    let lists = |depth| (0..depth).fold(json!(1), |inner, _| Value::Array(vec![inner]));
    arrives(lists(128));
    assert!(pass::<Untagged>(FORMAT, &lists(128)).is_ok());
    assert_says(pass::<Untagged>(FORMAT, &lists(129)), &["the limit is 128 levels"]);
}
