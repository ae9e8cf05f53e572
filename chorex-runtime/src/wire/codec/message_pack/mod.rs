//! Payloads in MessagePack, with named fields and variants.
//!
//! `rmp_serde` has the format. `writing` and `reading` stand between it and the payload's type, to
//! keep the limits, to learn which field an error is in, and to see that no value changes.

mod reading;
mod writing;

use std::cell::{Cell, RefCell};
use std::fmt::Display;

use rmp_serde::decode::Error;
use serde::{Deserialize, Serialize};

use super::Coded;
use super::error::{Cause, CodecError};
use super::nesting::{MAX_EMPTY_ITEMS, Nesting};

// Both directions claim to be human-readable. Serde claims so for whatever it has buffered, as in
// a flattened struct, and an IP address there could not be read in its compact form.

pub(super) fn write<T: Serialize>(value: &T, bytes: &mut Vec<u8>) -> Coded<()> {
    let guard = Guard::new(0);
    let mut format = rmp_serde::Serializer::new(bytes).with_struct_map().with_human_readable();
    let written = writing::Guarded::new(value, &guard).serialize(&mut format);
    written.map_err(|error| guard.place(CodecError::refused(error)))
}

pub(super) fn read<'de, T: Deserialize<'de>>(bytes: &'de [u8]) -> Coded<T> {
    let guard = Guard::new(bytes.len() + MAX_EMPTY_ITEMS);
    let mut format = rmp_serde::Deserializer::from_read_ref(bytes).with_human_readable();
    let value = T::deserialize(reading::Guarded::new(&mut format, &guard)).map_err(|error| {
        guard.place(match error {
            Error::InvalidMarkerRead(_) | Error::InvalidDataRead(_) => {
                Cause::Postcard(postcard::Error::DeserializeUnexpectedEnd).into()
            }
            other => CodecError::refused(other),
        })
    })?;
    // The reader does not tell its position.
    match bool::deserialize(&mut format) {
        Err(Error::InvalidMarkerRead(_)) => Ok(value),
        _ => Err(CodecError::refused("bytes were left over")),
    }
}

/// What the wrappers round one payload share.
struct Guard<'de> {
    nesting: Cell<Nesting>,
    /// How many of the values being read are read without a type.
    untyped_depth: Cell<usize>,
    /// An item takes a byte, unless its type never asks for one.
    items_left: Cell<usize>,
    /// The last text that was read, which after a key is the name of a field.
    last_text: Cell<&'de str>,
    /// The fields that an error has left, from the inside out.
    fields: RefCell<Vec<String>>,
}

impl Guard<'_> {
    fn new(items: usize) -> Self {
        let (untyped_depth, last_text, fields) = Default::default();
        let (nesting, items_left) = (Cell::new(Nesting::start()), Cell::new(items));
        Self { nesting, untyped_depth, items_left, last_text, fields }
    }

    /// Runs `work` one level further in. `refuse` makes an error of the format's type.
    fn nested<T, E>(
        &self,
        refuse: fn(CodecError) -> E,
        work: impl FnOnce() -> Result<T, E>,
    ) -> Result<T, E> {
        self.enter().map_err(refuse)?;
        let result = work();
        self.leave();
        result
    }

    fn enter(&self) -> Coded<()> {
        let mut nesting = self.nesting.get();
        nesting.enter().map(|()| self.nesting.set(nesting))
    }

    fn leave(&self) {
        let mut nesting = self.nesting.get();
        nesting.leave();
        self.nesting.set(nesting);
    }

    /// Notes that `result` is that of a field.
    fn inside<T, E>(&self, field: impl Display, result: Result<T, E>) -> Result<T, E> {
        let mut fields = self.fields.borrow_mut();
        match result {
            // The type may have recovered from an error.
            Ok(_) => fields.clear(),
            Err(_) => fields.push(field.to_string()),
        }
        result
    }

    fn place(&self, error: CodecError) -> CodecError {
        self.fields.take().iter().fold(error, |error, field| error.inside(field))
    }
}
