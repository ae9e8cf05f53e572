//! The text of a message: its `Debug` form if its type has one, and otherwise its label or type.
//!
//! Messages need not implement `Debug`. On a `&Shown`, rustc prefers the method of [`HasDebug`],
//! and takes that of [`HasNoDebug`] only if the bound does not hold.

use std::fmt::{self, Debug, Write};

const MOST_CHARACTERS: usize = 60;

/// The payload of a message.
#[derive(Debug)]
pub struct Shown<'a, T>(pub &'a T);

/// For a payload that implements `Debug`.
pub trait HasDebug {
    /// The start of its text, on one line.
    fn debug_text(&self) -> Option<String>;
}

/// For any other payload.
pub trait HasNoDebug {
    /// Nothing.
    fn debug_text(&self) -> Option<String> {
        None
    }
}

impl<T: Debug> HasDebug for Shown<'_, T> {
    fn debug_text(&self) -> Option<String> {
        Some(one_line(format_args!("{:?}", self.0), MOST_CHARACTERS))
    }
}

impl<T> HasNoDebug for &Shown<'_, T> {}

/// `text` without control characters, and cut after `room` characters.
pub(super) fn one_line(text: fmt::Arguments<'_>, room: usize) -> String {
    let mut line = Line { text: String::new(), room, is_cut: false };
    // An error only says that the line is full, which spares formatting the rest of a large value.
    let _ = line.write_fmt(text);
    if line.is_cut { line.text + ".." } else { line.text }
}

struct Line {
    text: String,
    room: usize,
    is_cut: bool,
}

impl Write for Line {
    fn write_str(&mut self, text: &str) -> fmt::Result {
        for character in text.chars() {
            self.is_cut = self.room == 0;
            self.room = self.room.checked_sub(1).ok_or(fmt::Error)?;
            self.text.push(if character.is_control() { ' ' } else { character });
        }
        Ok(())
    }
}
