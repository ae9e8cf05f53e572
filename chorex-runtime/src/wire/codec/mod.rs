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
pub(super) use self::writer::append;

/// Each message starts with the length of the rest, as a little-endian `u32`.
pub(super) const HEADER: usize = 4;

/// The result of encoding or decoding.
pub type Coded<T> = Result<T, CodecError>;

/// A lane's message type.
pub trait Message<C>: Sized {
    /// Writes the variant's number and its payload.
    fn encode(&self, codec: &mut C) -> Coded<()>;
    /// Reads the payload of a variant.
    fn decode(variant: u32, codec: &mut C) -> Coded<Self>;
}

/// Writes and reads payloads of type `T`.
pub trait Codec<T> {
    /// Writes a variant's number and its payload.
    fn put(&mut self, variant: u32, value: &T) -> Coded<()>;
    /// Reads the payload of a variant.
    fn take(&mut self, variant: u32) -> Coded<T>;
}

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
    /// The prefix of the message being read, unless it is plain.
    prefix: Prefix,
    /// What the link's sender has said about the shapes of its values.
    notes: Notes,
}

impl<T: Serialize + DeserializeOwned> Codec<T> for Buffer {
    #[inline]
    fn put(&mut self, variant: u32, value: &T) -> Coded<()> {
        let written = match self.format {
            Format::Checked => self.put_checked(variant, value),
            _ => self.put_unchecked(variant, value),
        };
        written.map_err(|error| error.of_type(type_name::<T>()))
    }

    #[inline]
    fn take(&mut self, variant: u32) -> Coded<T> {
        if self.format == Format::Checked
            && let Ok((value, check)) =
                reader::read(self.payload(), Tracer::new(variant, None), Variants::ByName)
            && check == self.prefix.check
        {
            return Ok(value);
        }
        self.take_otherwise(variant)
    }
}

impl Buffer {
    pub(super) fn writing(format: Format) -> Self {
        Self { format, ..Self::default() }
    }

    #[inline]
    fn put_checked<T: Serialize>(&mut self, variant: u32, value: &T) -> Coded<()> {
        let Self { bytes, notes, .. } = self;
        let start = bytes.len();
        bytes.extend_from_slice(&[0; HEADER + PREFIX]);
        writer::append_number(bytes, variant.into());
        let check = writer::write(value, bytes, Tracer::new(variant, Some(notes)))?;
        let prefix = Prefix { notes: notes.send_new(bytes), check };
        bytes[start + HEADER..][..PREFIX].copy_from_slice(&prefix.to_bytes());
        Ok(())
    }

    #[inline(never)]
    fn put_unchecked<T: Serialize>(&mut self, variant: u32, value: &T) -> Coded<()> {
        let bytes = &mut self.bytes;
        bytes.extend_from_slice(&[0; HEADER]);
        #[cfg(feature = "msgpack")]
        if self.format == Format::MessagePack {
            bytes.extend_from_slice(&Prefix::MESSAGE_PACK.to_bytes());
            writer::append_number(bytes, variant.into());
            return message_pack::write(value, bytes);
        }
        writer::append_number(bytes, variant.into());
        writer::write(value, bytes, Tracer::new(variant, None)).map(drop)
    }

    #[inline]
    fn payload(&self) -> &[u8] {
        &self.bytes[self.position..self.end - self.prefix.note_bytes()]
    }

    #[inline(never)]
    fn take_otherwise<T: Serialize + DeserializeOwned>(&self, variant: u32) -> Coded<T> {
        let payload = self.payload();
        let value = match self.format {
            Format::Plain => reader::read(payload, Tracer::new(variant, None), Variants::ByNumber)
                .map(|(value, _)| value),
            Format::Checked => second_look::read(payload, variant, self.prefix.check, &self.notes),
            #[cfg(feature = "msgpack")]
            Format::MessagePack => message_pack::read(payload),
            #[cfg(not(feature = "msgpack"))]
            Format::MessagePack => Err(Cause::NoMessagePack.into()),
        };
        value.map_err(|error| error.of_type(type_name::<T>()))
    }

    /// Reads up to the payload of the message that lies between the two positions, and returns
    /// the number of its variant.
    #[inline]
    fn open(&mut self) -> Coded<u32> {
        let message = &self.bytes[self.position..self.end];
        let body = match Prefix::split(message) {
            Some((prefix, rest)) => {
                (self.format, self.prefix) = (prefix.format(), prefix);
                let length = rest.len().checked_sub(prefix.note_bytes()).ok_or(Cause::Garbled)?;
                let (body, notes) = rest.split_at(length);
                if !notes.is_empty() {
                    self.notes.receive(notes);
                }
                body
            }
            None => {
                (self.format, self.prefix) = (Format::Plain, Prefix::default());
                message
            }
        };
        let (variant, payload) = postcard::take_from_bytes(body).map_err(|_| Cause::Garbled)?;
        self.position = self.end - self.prefix.note_bytes() - payload.len();
        Ok(variant)
    }
}

/// Adds `message` and its header after `buffer.end`. Returns the length that counts towards the
/// limit, which is that of its variant and its payload.
pub(super) fn encode<M: Message<Buffer>>(message: &M, buffer: &mut Buffer) -> Coded<usize> {
    message.encode(buffer)?;
    let (header, rest) = buffer.bytes[buffer.end..].split_at_mut(HEADER);
    header.copy_from_slice(&(rest.len() as u32).to_le_bytes());
    Ok(rest.len() - extra_bytes(rest).unwrap_or(0))
}

/// Reads the message that lies exactly between the buffer's two positions.
#[inline]
pub(super) fn decode<M: Message<Buffer>>(buffer: &mut Buffer) -> Coded<M> {
    M::decode(buffer.open()?, buffer)
}

/// The length that a header at the start of `bytes` announces, if the header is all there.
#[inline]
pub(super) fn announced_length(bytes: &[u8]) -> Option<usize> {
    bytes.first_chunk().map(|header| u32::from_le_bytes(*header) as usize)
}
