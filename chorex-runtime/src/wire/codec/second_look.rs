//! What happens to a message that fails to decode, or that is read in another shape than it was
//! written in.
//!
//! The value may still be right. A type can write a struct and read a tuple, and serde lists the
//! aliases of a field as if they were fields. So the receiver writes what it has read, and compares
//! that shape with the sender's. If they differ too, the sender's notes show where.

use std::collections::HashMap;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::error::{Cause, CodecError};
use super::reader::{self, Variants};
use super::shape::{Kind, Notes, Step, Tracer};
use super::{Coded, writer};
use crate::wire::frame::printable;

pub(super) fn read<T: Serialize + DeserializeOwned>(
    payload: &[u8],
    variant: u32,
    check: u32,
    notes: &Notes,
) -> Coded<T> {
    let sender = Sender { variant, check, notes };
    let (mut read, mut written, mut bytes) = Default::default();
    let (value, _) =
        reader::read(payload, Tracer::thorough(variant, &mut read), Variants::ByNumber)
            .map_err(|failure| sender.explain(failure, &read))?;
    match writer::write(&value, &mut bytes, Tracer::thorough(variant, &mut written)) {
        Ok(own) if own == check => refuse_unread_field(&read, &written, [payload, &bytes])?,
        _ => return Err(sender.locate(&[&written, &read])),
    }
    Ok(value)
}

/// A struct that skips one field in writing and another in reading keeps its shape, and moves its
/// values. One whose fields only have two names each keeps its values too.
fn refuse_unread_field(read: &Notes, written: &Notes, bytes: [&[u8]; 2]) -> Coded<()> {
    let fields = |notes| Notes::steps(notes).filter(|step| step.kind == Kind::Field);
    if bytes[0] == bytes[1] {
        return Ok(());
    }
    let Some(unread) = fields(written).find(|field| !read.knows(field.name)) else { return Ok(()) };
    // The bytes are compared in any order, since a hash map has none.
    let [before, after] = bytes.map(|bytes| {
        let mut counts = [0_usize; 256];
        bytes.iter().for_each(|&byte| counts[usize::from(byte)] += 1);
        counts
    });
    let numbers: HashMap<_, _> = fields(read).map(|it| ((it.place, it.name), it.number)).collect();
    let has_moved =
        |it: Step<'_>| numbers.get(&(it.place, it.name)).is_some_and(|&n| n != it.number);
    if before == after && !fields(written).any(has_moved) {
        return Ok(());
    }
    Err(place_error(CodecError::from(Cause::NeverRead).inside(unread.name), unread, written))
}

/// What the sender has said about a message.
#[derive(Clone, Copy)]
struct Sender<'a> {
    variant: u32,
    check: u32,
    notes: &'a Notes,
}

impl<'a> Sender<'a> {
    /// Adds the difference that has led to a failure, if there is one.
    fn explain(self, failure: CodecError, read: &Notes) -> CodecError {
        let Some((theirs, own)) = self.first_difference(read) else { return failure };
        match failure.cause() {
            Cause::NeedsDescription | Cause::TooDeep => failure,
            // An alias is enough to make a known name seem out of place.
            Cause::Refused(_) if !own.name.is_empty() && read.knows(theirs.name) => failure,
            _ => difference(theirs, own, read, Some(failure)),
        }
    }

    /// The first difference from any of the receiver's accounts of the value.
    fn locate(self, accounts: &[&Notes]) -> CodecError {
        let found = accounts.iter().find_map(|notes| {
            self.first_difference(notes).map(|(theirs, own)| difference(theirs, own, notes, None))
        });
        found.unwrap_or_else(|| Cause::DiffersSomewhere.into())
    }

    /// The first of the receiver's steps in whose place the sender took another, after that other.
    fn first_difference<'b>(self, own: &'b Notes) -> Option<(Step<'a>, Step<'b>)> {
        let mut by_place = HashMap::<u64, Vec<Step<'a>>>::new();
        for step in self.notes.steps().chain(self.simple_payload()) {
            by_place.entry(step.place).or_default().push(step);
        }
        for own in own.steps() {
            let byte = [Step { place: own.place, kind: Kind::U8, number: 0, name: "" }];
            let theirs = match by_place.get(&own.place) {
                Some(steps) => &steps[..],
                None if self.notes.are_complete() => &byte,
                None => continue,
            };
            if !theirs.contains(&own) {
                let other = theirs.iter().find(|&&theirs| is_in_place_of(theirs, own));
                if other.is_some() || self.notes.are_complete() {
                    return other.map(|&theirs| (theirs, own));
                }
            }
        }
        None
    }

    /// The only step of a payload that has nothing inside it, which is never noted.
    fn simple_payload(self) -> Option<Step<'a>> {
        let kind = Kind::SIMPLE.into_iter().find(|&kind| {
            let mut tracer = Tracer::new(self.variant, None);
            tracer.simple(kind);
            tracer.check() == self.check
        })?;
        Some(Step { place: self.variant.into(), kind, number: 0, name: "" })
    }
}

/// Whether two steps at one place stand for the same bytes, and mean different things.
fn is_in_place_of(theirs: Step<'_>, own: Step<'_>) -> bool {
    match (theirs.kind, own.kind) {
        (Kind::Field | Kind::End, Kind::Field | Kind::End) | (Kind::Variant, Kind::Variant) => {
            theirs.number == own.number
        }
        _ => describe(theirs) != describe(own),
    }
}

fn difference(
    theirs: Step<'_>,
    own: Step<'_>,
    notes: &Notes,
    failure: Option<CodecError>,
) -> CodecError {
    let cause = Cause::Differs { written: describe(theirs), read: describe(own), failure };
    place_error(cause.into(), own, notes)
}

/// Adds the fields and the variants that lead to `step`, which is one of `notes`.
fn place_error(mut error: CodecError, step: Step<'_>, notes: &Notes) -> CodecError {
    let earlier: Vec<_> = notes.steps().take_while(|&earlier| earlier != step).collect();
    let mut place = step.place;
    for outer in earlier.into_iter().rev() {
        let places = if outer.kind == Kind::Tuple { outer.number.into() } else { 1 };
        if place.wrapping_sub(outer.target()) < places {
            (error, place) = (error.inside(outer.name), outer.place);
        }
    }
    error
}

fn describe(Step { kind, number, name, .. }: Step<'_>) -> String {
    let words = match kind {
        Kind::Unit => "no value",
        Kind::Bool => "a `bool`",
        Kind::U8 => "a `u8`",
        Kind::I8 => "an `i8`",
        Kind::Unsigned => "an unsigned integer",
        Kind::Signed => "a signed integer",
        Kind::F32 => "an `f32`",
        Kind::F64 => "an `f64`",
        Kind::Char => "a `char`",
        Kind::Text => "a string",
        Kind::None | Kind::Some => "an option",
        Kind::EmptyList | Kind::List => "a list or a map",
        Kind::End => "no further field",
        Kind::Variant if name.is_empty() => "no such variant",
        Kind::Variant => return format!("the variant `{}`", printable(name)),
        Kind::Field => return format!("the field `{}`", printable(name)),
        Kind::Tuple => return format!("a tuple of {number}"),
    };
    words.to_owned()
}
