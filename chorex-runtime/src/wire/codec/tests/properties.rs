//! Values of generated types, sent to builds in which the types have changed.

use std::collections::HashSet;

use fastrand::Rng;

use super::generated::{Change, Type, Typed, Value};
use super::{Format, Link, SAFE_FORMATS};

const CASES: u64 = 6000;

struct Builds {
    sender: Type,
    receiver: Type,
    changes: Vec<Change>,
}

impl Builds {
    /// One or two changes, in either build or in both.
    fn random(random: &mut Rng) -> Self {
        let old = Type::random(random, 3);
        let (mut new, mut changes, count) = (old.clone(), Vec::new(), random.usize(1..3));
        while changes.len() < count {
            changes.extend(new.change(random));
        }
        let (sender, receiver) = match random.u8(..5) {
            0 => (new.clone(), new),
            1 | 2 => (old, new),
            _ => (new, old),
        };
        Self { sender, receiver, changes }
    }

    /// Whether an unread field had its default, and an unwritten one has taken its bytes. Serde
    /// shows that just as it shows one field with two names, and nothing that was written is lost.
    fn only_fills_unwritten_field(&self, sent: &Value, received: &Value) -> bool {
        let bytes = |of: &Type, value: &Value| {
            of.install();
            Link::new(Format::Checked).write(&Typed(value.clone()))
        };
        [Change::SkipWriting, Change::SkipReading].iter().all(|it| self.changes.contains(it))
            && bytes(&self.sender, sent) == bytes(&self.receiver, received)
    }

    fn pass(&self, link: &mut Link, value: &Value) -> Result<Value, String> {
        self.sender.install();
        let message = link.write(&Typed(value.clone()))?;
        self.receiver.install();
        link.read(&message).map(|Typed(value)| value)
    }
}

/// Calls `judge` with a few messages of each pair of builds, up to the first that fails.
fn for_each_message(
    format: Format,
    mut judge: impl FnMut(&Builds, &Value, &Result<Value, String>, &str),
) {
    for seed in 0..CASES {
        let (random, mut link) = (&mut Rng::with_seed(seed), Link::new(format));
        let builds @ Builds { sender, receiver, .. } = &Builds::random(random);
        for _ in 0..3 {
            let sent = sender.value(random);
            let received = builds.pass(&mut link, &sent);
            let case = format!("seed {seed}\n{sender:?}\n{receiver:?}\n{sent:?}\n{received:?}");
            judge(builds, &sent, &received, &case);
            if received.is_err() {
                break;
            }
        }
    }
}

#[test]
fn a_value_of_an_unchanged_type_arrives() {
    for (seed, &format) in
        (0..CASES / 3).flat_map(|seed| SAFE_FORMATS.iter().map(move |it| (seed, it)))
    {
        let (random, mut link) = (&mut Rng::with_seed(seed), Link::new(format));
        let sender = Type::random(random, 4);
        let builds = Builds { receiver: sender.clone(), sender, changes: Vec::new() };
        for _ in 0..3 {
            let sent = builds.sender.value(random);
            assert_eq!(builds.pass(&mut link, &sent), Ok(sent), "seed {seed}");
        }
    }
}

#[test]
fn in_postcard_a_value_arrives_equal_or_the_error_says_where_the_types_differ() {
    let (mut caught, mut misread) = (HashSet::new(), 0);
    for_each_message(Format::Checked, |builds, sent, received, case| {
        let error = match received {
            Ok(value) => {
                return assert!(
                    value == sent || builds.only_fills_unwritten_field(sent, value),
                    "{case}"
                );
            }
            Err(error) => error,
        };
        let is_placed = ["where the receiver reads", "writes this field", "unknown variant"];
        assert!(
            error.contains("Typed`") && is_placed.iter().any(|it| error.contains(it)),
            "{case}"
        );
        let is_harmless = |change: &Change| *change == Change::Widen;
        assert!(!builds.changes.iter().all(is_harmless), "{case}");
        if let [change] = builds.changes[..] {
            caught.insert(change);
        }
        let unchecked = builds.pass(&mut Link::new(Format::Plain), sent);
        misread += usize::from(unchecked.is_ok_and(|value| value != *sent));
    });
    assert_eq!(caught.len(), 10, "every change but a wider integer is caught: {caught:?}");
    assert!(misread > 300, "postcard alone would have misread only {misread}");
}

#[cfg(feature = "msgpack")]
#[test]
fn in_message_pack_a_value_arrives_exactly_if_the_new_type_can_hold_it() {
    let (mut survived, mut refused) = (HashSet::new(), 0);
    for_each_message(Format::MessagePack, |builds, sent, received, case| {
        assert_eq!(received.clone().ok(), builds.receiver.adopt(sent), "{case}");
        if let (Ok(_), [change]) = (received, &builds.changes[..]) {
            survived.insert(*change);
        }
        refused += usize::from(received.is_err());
    });
    assert!(survived.len() == 11 && refused > 300, "{survived:?}, {refused}");
}
