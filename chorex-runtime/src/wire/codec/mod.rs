//! Messages as bytes. `docs/wire-format.md` is the specification.
//!
//! `writer` and `reader` speak postcard, and trace the `shape` of each value as they go. If a
//! reader's shape is not the writer's, `second_look` decides whether the value is still right.
//! `message_pack` is the other encoding, and `nesting` has the limits of both.
//!
//! Generated code is generic over the codec, so that serde's bounds are asked for only where
//! `run_on` names the one codec there is.

mod error;
mod format;
#[cfg(feature = "msgpack")]
mod message_pack;
mod nesting;
mod reader;
mod second_look;
mod shape;
#[cfg(test)]
mod tests;
mod writer;

use std::any::type_name;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::error::Cause;
pub use self::error::CodecError;
pub(crate) use self::format::Format;
pub(super) use self::format::{MOST_EXTRA_BYTES, extra_bytes};
use self::format::{PREFIX, Prefix};
use self::reader::Variants;
use self::shape::{Notes, Tracer};
pub(crate) use self::writer::{append, append_number};

/// Each message starts with the length of the rest, as a little-endian `u32`.
pub(super) const HEADER: usize = 4;
const SHORT_MESSAGE: usize = 64;

/// The result of encoding or decoding.
pub type Coded<T> = Result<T, CodecError>;

/// A lane's message type.
pub trait Message<C>: Sized {
    /// Writes the variant's number and its payload, and returns how many bytes those take.
    fn encode(&self, codec: &mut C) -> Coded<usize>;
    /// Reads the payload of a variant.
    fn decode(variant: u32, codec: &mut C) -> Coded<Self>;
}

/// Writes and reads payloads of type `T`.
pub trait Codec<T> {
    /// Writes a variant's number and its payload, and returns how many bytes those take.
    fn put(&mut self, variant: u32, value: &T) -> Coded<usize>;
    /// Reads the payload of a variant.
    fn take(&mut self, variant: u32) -> Coded<T>;
}

/// Stands for the payload of a variant that has none. The fingerprint covers it, so it needs no
/// check and is the same in every format.
#[derive(Debug)]
pub struct NoPayload;

/// The error for a variant that the lane does not have.
pub fn unknown_variant<T>(variant: u32) -> Coded<T> {
    Err(Cause::UnknownMessage(variant).into())
}

/// One end's bytes of a link. They are written at the back, and read between two positions.
#[derive(Debug, Default)]
pub struct Buffer {
    pub(super) bytes: Vec<u8>,
    pub(super) position: usize,
    pub(super) end: usize,
    /// The format that is written, or that the message being read has.
    pub(super) format: Format,
    /// Where the payload being read ends, and the check that came with it.
    payload_end: usize,
    check: u32,
    /// What the link's sender has said about the shapes of its values.
    notes: Notes,
}

// Inlined where the variant is a constant, the check of a simple payload is one too.
impl<T: Serialize + DeserializeOwned> Codec<T> for Buffer {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn put(&mut self, variant: u32, value: &T) -> Coded<usize> {
        let written = match self.format {
            Format::Checked => self.put_checked(variant, value),
            _ => self.put_unchecked(variant, value),
        };
        written.map_err(|error| error.of_type(type_name::<T>()))
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn take(&mut self, variant: u32) -> Coded<T> {
        if self.format == Format::Checked
            && let Ok((value, check)) =
                reader::read(self.payload(), Tracer::new(variant, None), Variants::ByName)
            && check == self.check
        {
            return Ok(value);
        }
        self.take_otherwise(variant)
    }
}

impl Codec<NoPayload> for Buffer {
    #[cfg_attr(not(debug_assertions), inline(always))]
    fn put(&mut self, variant: u32, _: &NoPayload) -> Coded<usize> {
        if let Ok(short @ ..0x80) = u8::try_from(variant) {
            self.bytes.extend_from_slice(&[1, 0, 0, 0, short]);
            return Ok(1);
        }
        let start = self.begin(&[], variant);
        Ok(self.finish(start))
    }

    #[inline]
    fn take(&mut self, _: u32) -> Coded<NoPayload> {
        match self.payload_end - self.position {
            0 => Ok(NoPayload),
            bytes => Err(Cause::LeftOver(bytes).into()),
        }
    }
}

impl Buffer {
    pub(super) fn writing(format: Format) -> Self {
        Self { format, ..Self::default() }
    }

    /// Adds a message up to its payload, with its header blank. Returns where it starts.
    #[inline(always)]
    fn begin(&mut self, prefix: &[u8], variant: u32) -> usize {
        let (start, mut head) = (self.bytes.len(), [0; HEADER + PREFIX]);
        // A short first message would otherwise grow the buffer several times.
        self.bytes.reserve(SHORT_MESSAGE);
        head[HEADER..][..prefix.len()].copy_from_slice(prefix);
        self.bytes.extend_from_slice(&head[..HEADER + prefix.len()]);
        writer::append_number(&mut self.bytes, variant.into());
        start
    }

    /// Fills in the header of the last message, and returns the length that it announces.
    #[inline(always)]
    fn finish(&mut self, start: usize) -> usize {
        let (header, rest) = self.bytes[start..].split_at_mut(HEADER);
        header.copy_from_slice(&(rest.len() as u32).to_le_bytes());
        rest.len()
    }

    #[cfg_attr(not(debug_assertions), inline(always))]
    fn put_checked<T: Serialize>(&mut self, variant: u32, value: &T) -> Coded<usize> {
        let start = self.begin(&[0; PREFIX], variant);
        let Self { bytes, notes, .. } = self;
        let check = writer::write(value, bytes, Tracer::new(variant, Some(notes)))?;
        let prefix = Prefix { notes: notes.send_new(bytes), check };
        bytes[start..][HEADER..HEADER + PREFIX].copy_from_slice(&prefix.to_bytes());
        Ok(self.finish(start) - PREFIX - usize::from(prefix.notes))
    }

    #[inline(never)]
    fn put_unchecked<T: Serialize>(&mut self, variant: u32, value: &T) -> Coded<usize> {
        #[cfg(feature = "msgpack")]
        if self.format == Format::MessagePack {
            let start = self.begin(&Prefix::MESSAGE_PACK.to_bytes(), variant);
            message_pack::write(value, &mut self.bytes)?;
            return Ok(self.finish(start) - PREFIX);
        }
        let start = self.begin(&[], variant);
        writer::write(value, &mut self.bytes, Tracer::new(variant, None))?;
        Ok(self.finish(start))
    }

    #[inline]
    fn payload(&self) -> &[u8] {
        &self.bytes[self.position..self.payload_end]
    }

    #[inline(never)]
    fn take_otherwise<T: Serialize + DeserializeOwned>(&self, variant: u32) -> Coded<T> {
        let payload = self.payload();
        let value = match self.format {
            Format::Plain => reader::read(payload, Tracer::new(variant, None), Variants::ByNumber)
                .map(|(value, _)| value),
            Format::Checked => second_look::read(payload, variant, self.check, &self.notes),
            #[cfg(feature = "msgpack")]
            Format::MessagePack => message_pack::read(payload),
            #[cfg(not(feature = "msgpack"))]
            Format::MessagePack => Err(Cause::NoMessagePack.into()),
        };
        value.map_err(|error| error.of_type(type_name::<T>()))
    }

    /// Reads up to the payload of the message that lies between the two positions, and returns
    /// the number of its variant. Nearly all have one byte for that, and no notes.
    #[inline(always)]
    fn open(&mut self) -> Coded<u32> {
        let message = &self.bytes[self.position..self.end];
        let (variant, read) = if let [variant @ ..0x80, ..] = *message {
            self.format = Format::Plain;
            (variant, 1)
        } else if let Some((Prefix { notes: 0, check }, &[variant @ ..0x80, ..])) =
            Prefix::split(message)
        {
            (self.format, self.check) = (Format::Checked, check);
            (variant, PREFIX + 1)
        } else {
            return self.open_any();
        };
        (self.position, self.payload_end) = (self.position + read, self.end);
        Ok(variant.into())
    }

    #[inline(never)]
    fn open_any(&mut self) -> Coded<u32> {
        let mut body = &self.bytes[self.position..self.end];
        (self.format, self.payload_end) = (Format::Plain, self.end);
        if let Some((prefix, rest)) = Prefix::split(body) {
            let length = rest.len().checked_sub(prefix.note_bytes()).ok_or(Cause::Garbled)?;
            body = &rest[..length];
            self.notes.receive(&rest[length..]);
            (self.format, self.check) = (prefix.format(), prefix.check);
            self.payload_end -= prefix.note_bytes();
        }
        let (variant, payload) = postcard::take_from_bytes(body).map_err(|_| Cause::Garbled)?;
        self.position = self.payload_end - payload.len();
        Ok(variant)
    }
}

/// Reads the message that lies exactly between the buffer's two positions.
#[inline(always)]
pub(super) fn decode<M: Message<Buffer>>(buffer: &mut Buffer) -> Coded<M> {
    M::decode(buffer.open()?, buffer)
}

/// The length that a header at the start of `bytes` announces, if the header is all there.
#[inline]
pub(super) fn announced_length(bytes: &[u8]) -> Option<usize> {
    bytes.first_chunk().map(|header| u32::from_le_bytes(*header) as usize)
}
