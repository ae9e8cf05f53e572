//! The formats that a message can have, and the prefix that tells them apart.

use crate::transport::Encoding;

/// How a message is written. A program that reads one of these reads those before it too.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Format {
    /// Postcard alone, which is all that the first release knows.
    #[default]
    Plain,
    /// Postcard, with a check of the value's shape.
    Checked,
    MessagePack,
}

impl Format {
    /// The last that this build reads.
    pub(crate) const BEST: Self =
        if cfg!(feature = "msgpack") { Self::MessagePack } else { Self::Checked };

    pub(crate) fn of(encoding: Encoding) -> Self {
        match encoding {
            Encoding::Postcard => Self::Checked,
            #[cfg(feature = "msgpack")]
            Encoding::MessagePack => Self::MessagePack,
        }
    }
}

pub(super) const PREFIX: usize = 8;
/// No message has more bytes that do not count towards the limit on its size.
pub(in crate::wire) const MOST_EXTRA_BYTES: usize = PREFIX + u16::MAX as usize;

/// A needlessly long varint, so no plain message starts with it.
const MARK: [u8; 2] = [0x80, 0];

/// What comes first in a message that is not plain.
#[derive(Clone, Copy, Debug)]
pub(super) struct Prefix {
    /// How many bytes of notes follow the payload.
    pub(super) notes: u16,
    pub(super) check: u32,
}

impl Prefix {
    pub(super) const MESSAGE_PACK: Self = Self { notes: u16::MAX, check: 0 };

    #[inline]
    pub(super) fn split(message: &[u8]) -> Option<(Self, &[u8])> {
        let (&[a, b, c, d, check @ ..], rest) = message.split_first_chunk::<PREFIX>()?;
        let prefix = Self { notes: u16::from_le_bytes([c, d]), check: u32::from_le_bytes(check) };
        ([a, b] == MARK).then_some((prefix, rest))
    }

    #[inline]
    pub(super) fn to_bytes(self) -> [u8; PREFIX] {
        let mark = u64::from(u16::from_le_bytes(MARK));
        (mark | u64::from(self.notes) << 16 | u64::from(self.check) << 32).to_le_bytes()
    }

    #[inline]
    pub(super) fn format(self) -> Format {
        if self.notes == Self::MESSAGE_PACK.notes { Format::MessagePack } else { Format::Checked }
    }

    #[inline]
    pub(super) fn note_bytes(self) -> usize {
        if self.format() == Format::Checked { self.notes.into() } else { 0 }
    }
}

/// How many bytes of the message that begins with `start` do not count towards the limit on its
/// size. `None` if that does not show yet.
#[inline]
pub(in crate::wire) fn extra_bytes(start: &[u8]) -> Option<usize> {
    match Prefix::split(start) {
        Some((prefix, _)) => Some(PREFIX + prefix.note_bytes()),
        None => start.iter().zip(MARK).any(|(&byte, mark)| byte != mark).then_some(0),
    }
}
