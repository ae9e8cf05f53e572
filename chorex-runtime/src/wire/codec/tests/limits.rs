//! The limits, and the reasons that types give, in both encodings and at both ends.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::super::nesting::{MAX_DEPTH, MAX_EMPTY_ITEMS};
use super::{Format, Link, SAFE_FORMATS, assert_says, pass, types};

types! {
    enum Number {
        Zero,
        Next(Box<Number>),
    }
}

fn number(depth: usize) -> Number {
    (0..depth).fold(Number::Zero, |inner, _| Number::Next(Box::new(inner)))
}

/// Reads a payload that a peer has made up.
fn forged<T: Serialize + for<'a> Deserialize<'a>>(
    format: Format,
    payload: &[u8],
) -> Result<T, String> {
    let prefix: &[u8] = match format {
        Format::Plain => b"",
        Format::Checked => b"\x80\0\0\0\0\0\0\0",
        Format::MessagePack => b"\x80\0\xff\xff\0\0\0\0",
    };
    Link::new(format).read(&[prefix, &[0], payload].concat())
}

#[test]
fn the_sender_refuses_what_is_too_deep() {
    for format in [Format::Plain, Format::Checked] {
        assert!(pass(format, &number(MAX_DEPTH)) == Ok(number(MAX_DEPTH)));
    }
    for &format in SAFE_FORMATS {
        assert!(pass(format, &number(200)) == Ok(number(200)));
        let sent = pass::<Number>(format, &number(MAX_DEPTH + 1));
        assert_says(sent, &["sending", "Number`", "nested too deeply"]);
    }
}

#[test]
fn the_receiver_refuses_what_is_too_deep() {
    for depth in [MAX_DEPTH + 1, 1_000_000] {
        for &format in SAFE_FORMATS.iter().chain(&[Format::Plain]) {
            let payload = match format {
                Format::MessagePack => [b"\x81\xa4Next".repeat(depth), b"\xa4Zero".into()],
                _ => [vec![1; depth], vec![0]],
            };
            assert_says(forged::<Number>(format, &payload.concat()), &["nested too deeply"]);
        }
    }
}

#[test]
fn a_type_with_large_frames_is_stopped_before_the_stack_ends() {
    /// Has no end, and in MessagePack takes no bytes.
    struct Heavy;
    fn on_a_large_frame<T>(work: impl FnOnce() -> T) -> T {
        let mut scratch = [0_u8; 16 * 1024];
        std::hint::black_box(&mut scratch);
        (work(), std::hint::black_box(&mut scratch)).0
    }
    impl Serialize for Heavy {
        fn serialize<S: Serializer>(&self, writer: S) -> Result<S::Ok, S::Error> {
            on_a_large_frame(|| writer.serialize_some(self))
        }
    }
    impl<'de> Deserialize<'de> for Heavy {
        fn deserialize<D: Deserializer<'de>>(reader: D) -> Result<Self, D::Error> {
            on_a_large_frame(|| Option::<Box<Heavy>>::deserialize(reader).map(|_| Self))
        }
    }
    for &format in SAFE_FORMATS {
        assert_says(pass::<Heavy>(format, &Heavy), &["sending", "nested too deeply"]);
        assert_says(forged::<Heavy>(format, &[1; MAX_DEPTH - 1]), &["nested too deeply"]);
    }
}

#[test]
fn items_that_take_no_bytes_are_limited_in_the_whole_message() {
    let most = vec![(); MAX_EMPTY_ITEMS];
    assert!(pass(Format::Checked, &most) == Ok(most));
    let list = |length: usize| postcard::to_stdvec(&length).unwrap();
    let (two_lists, why) = ([list(2), list(MAX_EMPTY_ITEMS), list(1)].concat(), ["take no bytes"]);
    for format in [Format::Plain, Format::Checked] {
        assert_says(forged::<Vec<()>>(format, &list(MAX_EMPTY_ITEMS + 1)), &why);
        assert_says(forged::<BTreeMap<(), ()>>(format, &list(usize::MAX)), &why);
        assert_says(forged::<Vec<Vec<()>>>(format, &two_lists), &why);
    }
}

#[cfg(feature = "msgpack")]
#[test]
fn message_pack_cannot_claim_items_or_bytes_for_nothing() {
    #[derive(Serialize)]
    struct Unread;
    impl<'de> Deserialize<'de> for Unread {
        fn deserialize<D: Deserializer<'de>>(_: D) -> Result<Self, D::Error> {
            Ok(Self)
        }
    }
    let (format, endless) = (Format::MessagePack, b"\xdd\xff\xff\xff\xff");
    assert_says(forged::<Vec<()>>(format, endless), &["ends too early"]);
    assert_says(forged::<Vec<Unread>>(format, endless), &["take no bytes"]);
    assert_says(forged::<String>(format, b"\xdb\xff\xff\xff\xff"), &["ends too early"]);
    assert_says(forged::<u8>(format, b"\x01\x02"), &["left over"]);
}

#[test]
fn a_refusal_has_the_type_the_field_and_the_types_own_reason() {
    types! {
        struct Order<T> {
            lines: Vec<Line<T>>,
        }
        struct Line<T> {
            item: u8,
            count: T,
        }
    }
    fn order<T>(count: T) -> Order<T> {
        Order { lines: vec![Line { item: 7, count }] }
    }
    let (place, early) = ("in the field `lines.count` of `", std::time::Duration::from_secs(1));
    for &format in SAFE_FORMATS.iter().chain(&[Format::Plain]) {
        assert_says(
            pass::<Order<std::num::NonZeroU8>>(format, &order(0_u8)),
            &[place, "Order<", "`, invalid value: integer `0`, expected a nonzero u8"],
        );
        assert_says(
            pass::<()>(format, &order(std::time::UNIX_EPOCH - early)),
            &["sending", place, "Order<", "must be later than UNIX_EPOCH"],
        );
    }
}

#[test]
fn notes_stop_growing_and_the_check_goes_on() {
    types! {
        struct Tree<T> {
            left: Option<Box<Tree<T>>>,
            right: Option<Box<Tree<T>>>,
            last: Option<T>,
        }
    }
    fn tree(depth: u32, last: Option<u32>) -> Tree<u32> {
        let below = |last| depth.checked_sub(1).map(|depth| Box::new(tree(depth, last)));
        Tree { left: below(None), right: below(last), last: last.filter(|_| depth == 0) }
    }
    let (mut link, sent) = (Link::new(Format::Checked), tree(9, Some(2)));
    let (first, second) = (link.write(&sent).unwrap(), link.write(&sent).unwrap());
    assert!((16_384..17_000).contains(&(first.len() - second.len())));
    assert!(link.read(&first) == Ok(sent));
    assert_says(link.read::<Tree<i32>>(&second), &["Tree<i32>`, the sender wrote other fields"]);
}
