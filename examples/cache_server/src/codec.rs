//! RESP2, the Redis protocol: from bytes to the words of a command, and from replies to bytes.
//!
//! `redis-protocol` decodes frames of any size and depth, and recurses as it does. So it is given a
//! command one string at a time, once that string's header has passed the limits.

use std::fmt;

use bytes::{Buf, Bytes, BytesMut};
use redis_protocol::resp2::decode::decode_range;
use redis_protocol::resp2::encode::extend_encode;
pub use redis_protocol::resp2::types::BytesFrame as Reply;
use redis_protocol::resp2::types::RangeFrame;

/// The most bytes in all the words of one command.
pub const MAX_COMMAND: usize = 1 << 20;
/// The most words in one command.
pub const MAX_WORDS: usize = 1 << 16;
/// The length of `$`, any 64-bit number, and the end of the line.
const MAX_HEADER: usize = 23;

/// Why input is not a command.
#[derive(Debug)]
pub enum Malformed {
    TooLong,
    TooManyWords,
    BadLength,
    NotAString(u8),
    Unterminated,
}

impl fmt::Display for Malformed {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::TooLong => write!(f, "a command is limited to {MAX_COMMAND} bytes"),
            Self::TooManyWords => write!(f, "a command is limited to {MAX_WORDS} words"),
            Self::BadLength => write!(f, "invalid length"),
            Self::NotAString(kind) => write!(f, "expected '$', got '{}'", kind.escape_ascii()),
            Self::Unterminated => write!(f, "a string is longer than its stated length"),
        }
    }
}

/// Holds the part of a command that has arrived, so that no input is decoded twice.
#[derive(Default)]
pub struct Decoder {
    words: Vec<Bytes>,
    missing_words: usize,
    size: usize,
    /// How many bytes of an inline command are known to hold no line end.
    searched: usize,
}

impl Decoder {
    /// Takes the next command from `input`, if all of it is there. It may have no words.
    pub fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Vec<Bytes>>, Malformed> {
        if self.missing_words == 0 {
            if !input.starts_with(b"*") {
                return self.decode_inline(input);
            }
            let Some((count, header_size)) = header(input)? else { return Ok(None) };
            if count > MAX_WORDS {
                return Err(Malformed::TooManyWords);
            }
            input.advance(header_size);
            (self.missing_words, self.size) = (count, 0);
        }
        while self.missing_words > 0 {
            let Some(word) = string(input, MAX_COMMAND - self.size)? else { return Ok(None) };
            self.missing_words -= 1;
            self.size += word.len();
            self.words.push(word);
        }
        Ok(Some(std::mem::take(&mut self.words)))
    }

    /// An inline command is a line of words, as one would type it into `nc`.
    fn decode_inline(&mut self, input: &mut BytesMut) -> Result<Option<Vec<Bytes>>, Malformed> {
        self.searched += input[self.searched..].iter().take_while(|&&byte| byte != b'\n').count();
        if self.searched > MAX_COMMAND {
            return Err(Malformed::TooLong);
        } else if self.searched == input.len() {
            return Ok(None);
        }
        let line = input.split_to(std::mem::take(&mut self.searched) + 1);
        let words = line[..].split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let words: Vec<_> = words.take(MAX_WORDS + 1).map(Bytes::copy_from_slice).collect();
        if words.len() > MAX_WORDS { Err(Malformed::TooManyWords) } else { Ok(Some(words)) }
    }
}

/// The number in a line such as `*2` or `$5`, and the size of that line.
fn header(input: &[u8]) -> Result<Option<(usize, usize)>, Malformed> {
    let Some(end) = input.iter().take(MAX_HEADER).position(|&byte| byte == b'\n') else {
        return if input.len() < MAX_HEADER { Ok(None) } else { Err(Malformed::BadLength) };
    };
    let digits = input[1..end].strip_suffix(b"\r").and_then(|digits| str::from_utf8(digits).ok());
    let number = digits.and_then(|digits| digits.parse().ok()).ok_or(Malformed::BadLength)?;
    Ok(Some((number, end + 1)))
}

/// Takes a string of at most `room` bytes. It is a copy, so a stored key keeps no buffer alive.
fn string(input: &mut BytesMut, room: usize) -> Result<Option<Bytes>, Malformed> {
    match input.first() {
        None => return Ok(None),
        Some(b'$') => {}
        Some(&kind) => return Err(Malformed::NotAString(kind)),
    }
    let Some((length, _)) = header(input)? else { return Ok(None) };
    if length > room {
        return Err(Malformed::TooLong);
    }
    match decode_range(input) {
        Ok(None) => Ok(None),
        Ok(Some((RangeFrame::BulkString((start, end)), size))) if input[end..size] == *b"\r\n" => {
            let word = Bytes::copy_from_slice(&input[start..end]);
            input.advance(size);
            Ok(Some(word))
        }
        _ => Err(Malformed::Unterminated),
    }
}

pub fn encode(reply: &Reply, output: &mut BytesMut) {
    extend_encode(output, reply, false).expect("the buffer grows to fit");
}

pub fn status(text: &'static str) -> Reply {
    Reply::SimpleString(text.into())
}

pub fn text(text: &'static str) -> Reply {
    Reply::BulkString(text.into())
}

pub fn count(count: usize) -> Reply {
    Reply::Integer(count as i64)
}

pub fn error(cause: &str) -> Reply {
    Reply::Error(format!("ERR {cause}").into())
}

/// A number as Redis reads it: with no `+`, no space and no leading zero.
pub fn integer(word: &[u8]) -> Result<i64, &'static str> {
    let is_plain = matches!(word, b"0" | [b'1'..=b'9', ..] | [b'-', b'1'..=b'9', ..]);
    let number = str::from_utf8(word).ok().and_then(|word| word.parse().ok());
    number.filter(|_| is_plain).ok_or("value is not an integer or out of range")
}
