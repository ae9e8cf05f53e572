//! The frames of a connection, and their encoding. `docs/wire-format.md` is the specification.

use serde::{Deserialize, Serialize, Serializer};

use super::census::Report;
use super::codec::{Format, HEADER, announced_length, append, append_number};
use super::flow::Tally;
use crate::error::ErrorKind;

const MAGIC: &[u8; 6] = b"chorex";
pub(super) const VERSION: u16 = 1;

/// The most data in one frame. Longer messages are split, so that an abort need not wait for them.
pub(super) const MAX_CHUNK: usize = 64 * 1024;
pub(super) const MAX_FRAME: usize = MAX_CHUNK + 64;
/// The most bytes of a peer's text that are passed on or shown.
const MAX_TEXT: usize = 2048;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Frame<'a> {
    #[serde(borrow)]
    Hello(Hello<'a>),
    Data(#[serde(serialize_with = "in_one_piece")] &'a [u8]),
    Credit(Tally),
    Heartbeat,
    /// The sender has ended, having taken this many messages from the receiver.
    Finish {
        taken: u64,
    },
    /// All frames up to `Finish` have arrived.
    Farewell,
    Abort {
        kind: u8,
        culprit: &'a str,
        message: &'a str,
    },
    // Only protocols with races use the next three.
    /// The sender drops all messages from the receiver that it has not taken yet.
    Close,
    /// As `Finish`, from a process that has not returned: a service that was left waiting.
    Idle {
        taken: u64,
    },
    Report(#[serde(borrow)] Report<&'a [u8]>),
    /// Follows `Hello` if the size of some family is a range: each such size, as a `u32le`.
    Sizes(#[serde(serialize_with = "in_one_piece")] &'a [u8]),
    /// The receiver is admitted to its open family.
    Welcome {
        index: u64,
    },
    /// A process that may fail has lost its connection with this one, which may too.
    Lost(Place),
    /// The next bytes of the connection of a part, or its end if there are none.
    Tunnel {
        number: u64,
        #[serde(serialize_with = "in_one_piece")]
        bytes: &'a [u8],
    },
}

/// Where a process stands in its protocol. The member of a single process is 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(super) struct Place {
    pub(super) definition: u32,
    pub(super) member: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Hello<'a> {
    pub(super) protocol: &'a str,
    pub(super) fingerprint: u64,
    pub(super) from: &'a str,
    pub(super) to: &'a str,
    pub(super) silence_millis: u64,
    pub(super) max_message_bytes: u32,
    /// The last format of messages that its sender reads. The first release allows no new field,
    /// so this travels as the number of needless bytes in the hello's sequence number.
    #[serde(skip)]
    pub(super) reads: Format,
}

/// Makes a varint of 0 one byte longer.
const PADDING: u8 = 0x80;

fn in_one_piece<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
    serializer.serialize_bytes(bytes)
}

// The frames that every run has are written and read by hand, as postcard would, but sooner.
const DATA: u8 = 1;
const FINISH: u8 = 4;
const FAREWELL: u8 = 5;

impl<'a> Frame<'a> {
    /// The frame that takes exactly these bytes.
    #[inline]
    fn from_bytes(bytes: &'a [u8]) -> Option<Self> {
        match *bytes {
            [DATA, length @ ..0x80, ref data @ ..] if data.len() == usize::from(length) => {
                Some(Self::Data(data))
            }
            [FINISH, taken @ ..0x80] => Some(Self::Finish { taken: taken.into() }),
            [FAREWELL] => Some(Self::Farewell),
            _ => match postcard::take_from_bytes(bytes) {
                Ok((frame, [])) => Some(frame),
                _ => None,
            },
        }
    }
}

/// The kinds of error by their number in an abort. New ones go at the end.
const KINDS: [ErrorKind; 14] = [
    ErrorKind::Failed,
    ErrorKind::Panicked,
    ErrorKind::Deadline,
    ErrorKind::Cancelled,
    ErrorKind::Protocol,
    ErrorKind::Config,
    ErrorKind::Unreachable,
    ErrorKind::Refused,
    ErrorKind::Mismatch,
    ErrorKind::Disconnected,
    ErrorKind::Silent,
    ErrorKind::Encoding,
    ErrorKind::TooLarge,
    ErrorKind::TooDeep,
];

pub(super) fn kind_number(kind: ErrorKind) -> u8 {
    KINDS.iter().position(|&known| known == kind).unwrap_or(0) as u8
}

pub(super) fn numbered_kind(number: u8) -> ErrorKind {
    *KINDS.get(usize::from(number)).unwrap_or(&ErrorKind::Failed)
}

/// Makes text for or from a peer safe to show: it is cut short, and has no control characters.
pub(crate) fn printable(text: &str) -> String {
    let kept = &text[..text.floor_char_boundary(MAX_TEXT)];
    let mut shown = kept.replace(|c: char| c.is_control() && c != '\n', " ");
    if kept.len() < text.len() {
        shown.push_str("...");
    }
    shown
}

/// Writes the frames of one direction.
#[derive(Debug, Default)]
pub(super) struct Encoder {
    sequence: u64,
}

impl Encoder {
    /// Goes on from an [`opening`](Self::opening).
    pub(super) const AFTER_HELLO: Self = Self { sequence: 1 };

    /// The start of a direction, up to the end of its hello.
    pub(super) fn opening(hello: Hello<'_>) -> Vec<u8> {
        let mut bytes = Vec::with_capacity(64);
        Self::default().encode(Frame::Hello(hello), &mut bytes);
        bytes
    }

    #[inline(always)]
    pub(super) fn encode(&mut self, frame: Frame<'_>, bytes: &mut Vec<u8>) {
        match frame {
            Frame::Data(data) => self.encode_by_hand(DATA, Some(data.len() as u64), data, bytes),
            Frame::Finish { taken } => self.encode_by_hand(FINISH, Some(taken), &[], bytes),
            Frame::Farewell => self.encode_by_hand(FAREWELL, None, &[], bytes),
            _ => self.encode_any(frame, bytes),
        }
    }

    #[inline]
    fn encode_by_hand(
        &mut self,
        variant: u8,
        number: Option<u64>,
        data: &[u8],
        bytes: &mut Vec<u8>,
    ) {
        let start = self.begin(bytes, 0);
        bytes.push(variant);
        if let Some(number) = number {
            append_number(bytes, number);
        }
        bytes.extend_from_slice(data);
        self.finish(bytes, start);
    }

    #[inline(never)]
    fn encode_any(&mut self, frame: Frame<'_>, bytes: &mut Vec<u8>) {
        let padding = match frame {
            Frame::Hello(hello) if self.sequence == 0 => hello.reads as usize,
            _ => 0,
        };
        let start = self.begin(bytes, padding);
        append(bytes, &frame).expect("frames have only types that postcard knows");
        self.finish(bytes, start);
    }

    /// Adds all that comes ahead of the variant, with the length blank. Returns where that is.
    #[inline(always)]
    fn begin(&self, bytes: &mut Vec<u8>, padding: usize) -> usize {
        if self.sequence == 0 {
            bytes.extend_from_slice(MAGIC);
            bytes.extend_from_slice(&VERSION.to_le_bytes());
        }
        let start = bytes.len();
        bytes.extend_from_slice(&[0; HEADER]);
        (0..padding).for_each(|_| bytes.push(PADDING));
        append_number(bytes, self.sequence);
        start
    }

    #[inline(always)]
    fn finish(&mut self, bytes: &mut [u8], start: usize) {
        let length = (bytes.len() - start - HEADER) as u32;
        bytes[start..start + HEADER].copy_from_slice(&length.to_le_bytes());
        self.sequence += 1;
    }
}

/// Why bytes are not the next frame.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Malformed {
    NotChorex,
    Version(u16),
    Oversized(usize),
    Garbled,
    OutOfSequence { expected: u64, found: u64 },
}

/// Reads the frames of one direction.
#[derive(Debug, Default)]
pub(super) struct Decoder {
    sequence: u64,
}

impl Decoder {
    /// Goes on from an [`opening`](Encoder::opening).
    pub(super) const AFTER_HELLO: Self = Self { sequence: 1 };

    /// The frame at the start of `bytes` and how many it takes, once it is all there.
    #[inline]
    pub(super) fn decode<'a>(
        &mut self,
        bytes: &'a [u8],
    ) -> Result<Option<(Frame<'a>, usize)>, Malformed> {
        let rest = if self.sequence == 0 { after_preamble(bytes)? } else { bytes };
        let Some(length) = announced_length(rest) else { return Ok(None) };
        if length > MAX_FRAME {
            return Err(Malformed::Oversized(length));
        }
        let Some((body, rest)) = rest[HEADER..].split_at_checked(length) else { return Ok(None) };
        let (found, fields) = take_number(body).ok_or(Malformed::Garbled)?;
        let mut frame = Frame::from_bytes(fields).ok_or(Malformed::Garbled)?;
        if found != self.sequence {
            return Err(Malformed::OutOfSequence { expected: self.sequence, found });
        }
        if let Frame::Hello(hello) = &mut frame {
            hello.reads = match body {
                [PADDING, PADDING, ..] => Format::MessagePack,
                [PADDING, ..] => Format::Checked,
                _ => Format::Plain,
            };
        }
        self.sequence += 1;
        Ok(Some((frame, bytes.len() - rest.len())))
    }
}

/// The varint at the start of `bytes`, and what follows it.
#[inline]
fn take_number(bytes: &[u8]) -> Option<(u64, &[u8])> {
    if let [number @ ..0x80, ref rest @ ..] = *bytes {
        return Some((number.into(), rest));
    }
    let mut number = 0;
    for (at, &byte) in bytes.iter().take(9).enumerate() {
        number |= u64::from(byte & 0x7f) << (7 * at);
        if byte < 0x80 {
            return Some((number, &bytes[at + 1..]));
        }
    }
    postcard::take_from_bytes(bytes).ok()
}

/// What follows the magic and the version. Nothing does while they are incomplete.
fn after_preamble(bytes: &[u8]) -> Result<&[u8], Malformed> {
    let (magic, rest) = bytes.split_at(bytes.len().min(MAGIC.len()));
    if !MAGIC.starts_with(magic) {
        return Err(Malformed::NotChorex);
    }
    let Some((version, rest)) = rest.split_first_chunk() else { return Ok(&[]) };
    match u16::from_le_bytes(*version) {
        VERSION => Ok(rest),
        other => Err(Malformed::Version(other)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::wire::census::Traffic;

    /// Peers of different releases must agree on these bytes for as long as the version is 1.
    #[test]
    fn frames_have_their_documented_bytes() {
        let hello = Hello {
            protocol: "p",
            fingerprint: 300,
            from: "a",
            to: "b",
            silence_millis: 100,
            max_message_bytes: 64,
            reads: Format::Plain,
        };
        for (reads, start) in [
            (Format::Checked, &b"\x0d\0\0\0\x80\0\0\x01p"[..]),
            (Format::MessagePack, b"\x0e\0\0\0\x80\x80\0\0\x01p"),
        ] {
            let (frame, mut bytes) = (Frame::Hello(Hello { reads, ..hello }), Vec::new());
            Encoder::default().encode(frame, &mut bytes);
            assert!(bytes[8..].starts_with(start));
            assert_eq!(Decoder::default().decode(&bytes), Ok(Some((frame, bytes.len()))));
        }
        let abort =
            Frame::Abort { kind: kind_number(ErrorKind::Silent), culprit: "c", message: "m" };
        let report = Report {
            origin: 2,
            number: 3,
            neighbours: &[5][..],
            traffic: Traffic { sent: 6, taken: 7 },
            agrees_to: Some(8),
            serial: 4,
        };
        let cases: [(Frame<'_>, &[u8]); 14] = [
            (Frame::Hello(hello), b"chorex\x01\0\x0c\0\0\0\0\0\x01p\xac\x02\x01a\x01b\x64\x40"),
            (Frame::Data(b"xy"), b"\x05\0\0\0\x01\x01\x02xy"),
            (Frame::Credit(Tally { messages: 1, bytes: 9 }), b"\x04\0\0\0\x02\x02\x01\x09"),
            (Frame::Heartbeat, b"\x02\0\0\0\x03\x03"),
            (Frame::Finish { taken: 7 }, b"\x03\0\0\0\x04\x04\x07"),
            (Frame::Farewell, b"\x02\0\0\0\x05\x05"),
            (abort, b"\x07\0\0\0\x06\x06\x0a\x01c\x01m"),
            (Frame::Close, b"\x02\0\0\0\x07\x07"),
            (Frame::Idle { taken: 1 }, b"\x03\0\0\0\x08\x08\x01"),
            (Frame::Report(report), b"\x0b\0\0\0\x09\x09\x02\x03\x01\x05\x06\x07\x01\x08\x04"),
            (Frame::Sizes(&[8, 0, 0, 0]), b"\x07\0\0\0\x0a\x0a\x04\x08\0\0\0"),
            (Frame::Welcome { index: 300 }, b"\x04\0\0\0\x0b\x0b\xac\x02"),
            (Frame::Lost(Place { definition: 1, member: 2 }), b"\x04\0\0\0\x0c\x0c\x01\x02"),
            (Frame::Tunnel { number: 1, bytes: b"x" }, b"\x05\0\0\0\x0d\x0d\x01\x01x"),
        ];
        let (mut encoder, mut decoder) = (Encoder::default(), Decoder::default());
        for (frame, expected) in cases {
            let mut bytes = Vec::new();
            encoder.encode(frame, &mut bytes);
            assert_eq!(bytes, expected);
            for cut in 0..bytes.len() {
                assert_eq!(decoder.decode(&bytes[..cut]), Ok(None));
            }
            assert_eq!(decoder.decode(&bytes), Ok(Some((frame, bytes.len()))));
        }
    }

    #[test]
    fn bad_bytes_are_refused_as_soon_as_they_show() {
        let refusal = |bytes: &[u8]| Decoder::default().decode(bytes).unwrap_err();
        assert_eq!(refusal(b"G"), Malformed::NotChorex);
        assert_eq!(refusal(b"chorex\x02\0"), Malformed::Version(2));
        assert_eq!(refusal(b"chorex\x01\0\0\0\0\x01"), Malformed::Oversized(1 << 24));
        assert_eq!(refusal(b"chorex\x01\0\x02\0\0\0\0\x63"), Malformed::Garbled);
        assert_eq!(refusal(b"chorex\x01\0\x03\0\0\0\0\x03\0"), Malformed::Garbled);
        let skipped = Malformed::OutOfSequence { expected: 0, found: 1 };
        assert_eq!(refusal(b"chorex\x01\0\x02\0\0\0\x01\x03"), skipped);
    }

    #[test]
    fn a_peers_text_is_cut_and_cleaned() {
        assert_eq!(printable("a\x1b[2Jb\nc"), "a [2Jb\nc");
        assert_eq!(printable(&"€".repeat(1000)), "€".repeat(682) + "...");
    }
}
