//! Messages as bytes.
//!
//! Generated code is generic over the codec, so that serde's bounds are asked for only where
//! `run_on` names the one codec there is.

use std::fmt;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::reader::{Unreadable, read};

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
    /// Reads a payload.
    fn take(&mut self) -> Coded<T>;
}

/// The error for a variant that the lane does not have.
pub fn unknown_variant<T>(variant: u32) -> Coded<T> {
    Err(CodecError::UnknownVariant(variant))
}

/// Why a message could not be encoded or decoded.
#[derive(Debug)]
pub enum CodecError {
    /// Postcard or the payload's type refused to write it.
    Unwritable(postcard::Error),
    /// Its bytes are not a payload of its type, or pass a limit.
    Unreadable(Unreadable),
    /// The lane has no such variant.
    UnknownVariant(u32),
    /// This many bytes followed the payload.
    LeftOver(usize),
}

impl fmt::Display for CodecError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Unwritable(postcard::Error::SerializeSeqLengthUnknown) => f.write_str(
                "its type has a list or a map that does not state its length, as with `flatten`, \
                 and postcard needs that",
            ),
            Self::Unwritable(error) => error.fmt(f),
            Self::Unreadable(error) => error.fmt(f),
            Self::UnknownVariant(variant) => write!(f, "the link has no message number {variant}"),
            Self::LeftOver(bytes) => write!(f, "{bytes} bytes were left over"),
        }
    }
}

/// Bytes that are written at the back and read between two positions.
#[derive(Debug, Default)]
pub struct Buffer {
    pub(super) bytes: Vec<u8>,
    pub(super) position: usize,
    pub(super) end: usize,
}

impl<T: Serialize + DeserializeOwned> Codec<T> for Buffer {
    #[inline]
    fn put(&mut self, variant: u32, value: &T) -> Coded<()> {
        append(&mut self.bytes, &(variant, value)).map_err(CodecError::Unwritable)
    }

    #[inline]
    fn take(&mut self) -> Coded<T> {
        let unread = &self.bytes[self.position..self.end];
        let (value, rest) = read(unread).map_err(CodecError::Unreadable)?;
        self.position = self.end - rest.len();
        Ok(value)
    }
}

/// Adds `message` and its header after `buffer.end`. Returns its length without the header.
pub(super) fn encode<M: Message<Buffer>>(message: &M, buffer: &mut Buffer) -> Coded<usize> {
    let start = buffer.end;
    buffer.bytes.extend_from_slice(&[0; HEADER]);
    message.encode(buffer)?;
    let length = buffer.bytes.len() - start - HEADER;
    buffer.bytes[start..start + HEADER].copy_from_slice(&(length as u32).to_le_bytes());
    Ok(length)
}

/// Reads the message that lies exactly between the buffer's two positions.
#[inline]
pub(super) fn decode<M: Message<Buffer>>(buffer: &mut Buffer) -> Coded<M> {
    let message = M::decode(buffer.take()?, buffer)?;
    match buffer.end - buffer.position {
        0 => Ok(message),
        bytes => Err(CodecError::LeftOver(bytes)),
    }
}

/// The length that a header at the start of `bytes` announces, if the header is all there.
#[inline]
pub(super) fn announced_length(bytes: &[u8]) -> Option<usize> {
    bytes.first_chunk().map(|header| u32::from_le_bytes(*header) as usize)
}

#[inline]
pub(super) fn append<T: Serialize>(bytes: &mut Vec<u8>, value: &T) -> postcard::Result<()> {
    postcard::serialize_with_flavor(value, Appender(bytes))
}

struct Appender<'a>(&'a mut Vec<u8>);

impl postcard::ser_flavors::Flavor for Appender<'_> {
    type Output = ();

    #[inline]
    fn try_push(&mut self, byte: u8) -> postcard::Result<()> {
        self.0.push(byte);
        Ok(())
    }

    #[inline]
    fn try_extend(&mut self, bytes: &[u8]) -> postcard::Result<()> {
        // Most writes are the few bytes of a number, and a call to `memcpy` would cost the most.
        if bytes.len() <= 10 {
            bytes.iter().for_each(|&byte| self.0.push(byte));
        } else {
            self.0.extend_from_slice(bytes);
        }
        Ok(())
    }

    fn finalize(self) -> postcard::Result<()> {
        Ok(())
    }
}
