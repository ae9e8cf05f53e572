//! Derived and hand-written types that postcard alone would misread, and those that it reads well.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ffi::CString;
use std::fmt::Debug;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::{Format, SAFE_FORMATS, assert_says, pass, types};

#[track_caller]
fn refused<T: Serialize + DeserializeOwned>(sent: impl Serialize + DeserializeOwned, why: &str) {
    assert_says(pass::<T>(Format::Checked, &sent), &[why]);
}

#[track_caller]
fn becomes<T: Serialize + DeserializeOwned + PartialEq + Debug>(
    sent: impl Serialize + DeserializeOwned,
    received: T,
) {
    assert_eq!(pass(Format::Checked, &sent), Ok(received));
}

#[test]
fn a_skipped_variant_does_not_shift_the_others() {
    types! {
        enum Op {
            Open,
            #[serde(skip)]
            Local,
            Deposit(u32),
            Withdraw(u32),
        }
    }
    becomes(Op::Open, Op::Open);
    let why = "Op`, the sender wrote the variant `Deposit` where the receiver reads the variant \
               `Withdraw`";
    refused::<Op>(Op::Deposit(5), why);
    refused::<Op>(Op::Withdraw(5), "`Withdraw` where the receiver reads no such variant");
    refused::<Op>(Op::Local, "Op`, the enum variant Op::Local cannot be serialized");
}

#[test]
fn a_skipped_field_does_not_shift_the_others() {
    types! {
        struct Sometimes {
            #[serde(skip_serializing_if = "Option::is_none")]
            note: Option<u8>,
        }
        struct Unwritten {
            #[serde(skip_serializing)]
            a: u8,
            b: u8,
        }
        struct Unread {
            #[serde(skip_deserializing)]
            a: u8,
            b: u8,
        }
        struct Both {
            #[serde(skip_serializing)]
            a: u8,
            b: u8,
            #[serde(skip_deserializing)]
            c: u8,
        }
    }
    becomes(Sometimes { note: Some(1) }, Sometimes { note: Some(1) });
    let sent = pass::<Sometimes>(Format::Checked, &Sometimes { note: None });
    assert_says(sent, &["sending: in the field `note` of", "`skip_serializing_if`"]);
    refused::<Unwritten>(
        Unwritten { a: 1, b: 2 },
        "field `b` where the receiver reads the field `a`",
    );
    refused::<Unread>(Unread { a: 1, b: 2 }, "field `a` where the receiver reads the field `b`");
    for (b, c) in [(2, 3), (0, 3), (2, 0), (2, 2)] {
        refused::<Both>(Both { a: 0, b, c }, "in the field `c` of");
    }
}

#[test]
fn a_changed_field_is_named() {
    types! {
        struct Old { id: u32, amount: u32 }
        struct Signed { id: u32, amount: i32 }
        struct Narrow { id: u32, amount: u8 }
        struct Swapped { amount: u32, id: u32 }
        struct Renamed { id: u32, cents: u32 }
        struct Longer { id: u32, amount: u32, fee: u32 }
        struct Outer<T> { orders: Vec<(bool, Option<T>)> }
    }
    let (old, longer) = (|| Old { id: 1, amount: 2 }, Longer { id: 1, amount: 2, fee: 3 });
    let outer = Outer { orders: vec![(true, None), (true, Some(old()))] };
    assert_says(
        pass::<Outer<Signed>>(Format::Checked, &outer),
        &["in the field `orders.amount` of", "an unsigned integer where the receiver reads a sig"],
    );
    refused::<Narrow>(old(), "wrote an unsigned integer where the receiver reads a `u8`");
    refused::<Old>(Narrow { id: 1, amount: 2 }, "wrote a `u8` where the receiver reads an unsig");
    refused::<Swapped>(old(), "the field `id` where the receiver reads the field `amount`");
    refused::<Renamed>(old(), "the field `amount` where the receiver reads the field `cents`");
    refused::<Longer>(old(), "no further field where the receiver reads the field `fee`");
    refused::<Old>(longer, "the field `fee` where the receiver reads no further field");
    refused::<i32>(2_u32, "in `i32`, the sender wrote an unsigned integer where");
    refused::<char>("ab".to_owned(), "wrote a string where the receiver reads a `char`");
    refused::<(i32, u32)>((2_u32, 2_i32), "wrote an unsigned integer");
}

#[test]
fn a_moved_variant_is_named() {
    types! {
        enum Old { Buy, Sell, Hold }
        enum Swapped { Sell, Buy }
        enum Inserted { Buy, Lend, Sell }
        enum Merged {
            #[serde(alias = "Sell")]
            Buy,
            Hold,
        }
        enum Open {
            Buy,
            #[serde(other)]
            Unknown,
        }
    }
    let why = "the variant `Buy` where the receiver reads the variant `Sell`";
    refused::<Vec<Swapped>>(vec![Old::Buy, Old::Sell], why);
    refused::<Inserted>(
        Old::Sell,
        "the variant `Sell` where the receiver reads the variant `Lend`",
    );
    refused::<Open>(Old::Hold, "the variant `Hold` where the receiver reads");
    becomes(Old::Buy, Inserted::Buy);
    // By its number, this would be `Hold`.
    becomes(Old::Sell, Merged::Buy);
}

#[test]
fn changes_that_keep_every_value_are_accepted() {
    types! {
        struct Old { id: u32, kind: Kind }
        enum Kind { Buy, Sell }
        struct New {
            #[serde(rename = "id")]
            number: Id,
            kind: Side,
        }
        struct Id(u64);
        enum Side { Buy, Sell, Hold }
    }
    becomes(Old { id: 300, kind: Kind::Sell }, New { number: Id(300), kind: Side::Sell });
    becomes(New { number: Id(300), kind: Side::Buy }, Old { id: 300, kind: Kind::Buy });
    refused::<Kind>(Side::Hold, "the variant `Hold` where the receiver reads no such variant");
    becomes(vec![(1_i16, 2_u8)], BTreeMap::from([(1_i64, 2_u8)]));
    becomes(b"ab".to_vec(), CString::new("ab").unwrap());
    becomes([1_u32, 2], (1_u32, 2_u32));
}

/// Is written as a struct with text, and read as a tuple with bytes.
#[derive(Clone, Debug, PartialEq, Serialize)]
struct Lopsided {
    name: String,
}

impl<'de> Deserialize<'de> for Lopsided {
    fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
        let (name,) = <(CString,)>::deserialize(reader)?;
        Ok(Self { name: name.into_string().unwrap() })
    }
}

#[test]
fn types_that_read_otherwise_than_they_write_are_accepted() {
    types! {
        struct Aliased {
            #[serde(alias = "a", alias = "z")]
            first: Level,
            second: HashMap<u32, Option<Level>>,
        }
        enum Level {
            #[serde(alias = "Bottom")]
            Low,
            High(u32),
        }
        #[serde(rename_all(serialize = "UPPERCASE"))]
        struct Shouted {
            set: HashSet<u32>,
            lopsided: Lopsided,
        }
    }
    let second = (0..40).map(|key| (key, [None, Some(Level::Low)][key as usize % 2].clone()));
    let aliased = Aliased { first: Level::High(1), second: second.collect() };
    for &format in SAFE_FORMATS {
        assert_eq!(pass(format, &aliased), Ok(aliased.clone()));
    }
    let shouted = Shouted { set: (0..300).collect(), lopsided: Lopsided { name: "n".into() } };
    becomes(shouted.clone(), shouted);
}

#[test]
fn a_value_is_written_once_and_may_change_as_it_is_converted() {
    /// Like a deadline that travels as the time left.
    #[derive(Debug, PartialEq, Deserialize)]
    struct Ticking(std::cell::Cell<u32>);
    impl Serialize for Ticking {
        fn serialize<S: Serializer>(&self, writer: S) -> Result<S::Ok, S::Error> {
            writer.serialize_u32(self.0.replace(0))
        }
    }
    types! {
        #[serde(from = "String", into = "String")]
        struct Lower(String);
    }
    impl From<String> for Lower {
        fn from(text: String) -> Self {
            Self(text.to_lowercase())
        }
    }
    impl From<Lower> for String {
        fn from(lower: Lower) -> Self {
            lower.0
        }
    }
    becomes(Ticking(9.into()), Ticking(9.into()));
    becomes(Lower("Ab".into()), Lower("ab".into()));
}
