//! The frames of a trunk, and their encoding. `docs/wire-transports.md` is the specification.

use super::Manner;
use crate::transport::answer::Answer;

/// The length of the body as a `u32le`, the kind of frame, and a circuit as a `u32le`.
const HEADER: usize = 9;
/// The most bytes of a circuit in one frame.
pub(super) const MAX_DATA: usize = 64 * 1024;

/// Circuits are numbered in the order of their calls, from 1.
pub(super) type Number = u32;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Frame<'a> {
    Open(Opening<'a>),
    /// From [`encode_answer`].
    Answer(&'a [u8]),
    Data(&'a [u8]),
    /// The sender has room for this many more bytes.
    Credit(u32),
    /// No more data follows.
    End,
    /// The sender has forgotten the circuit. If it had not accepted the call, it never will.
    HangUp,
    /// Calls after this circuit's are ignored.
    Retire,
    /// As `HangUp` for every circuit, and the last frame.
    Goodbye,
}

/// What a call says, with its texts unchecked. The trunk itself tells from which process it is, and
/// for which.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Opening<'a> {
    pub(in crate::transport) run: &'a [u8],
    /// The process that started the run, if the others are servers.
    pub(in crate::transport) starter: Option<&'a [u8]>,
    pub(in crate::transport) manner: Manner,
}

impl<'a> Opening<'a> {
    fn encode(&self, bytes: &mut Vec<u8>) {
        let Self { run, starter, manner } = *self;
        let Manner { has_others, may_start, is_direct, is_early } = manner;
        let flags = [has_others, may_start, is_direct, is_early];
        bytes.push(flags.into_iter().rfold(0, |bits, flag| bits << 1 | u8::from(flag)));
        for text in [run, starter.unwrap_or_default()] {
            bytes.extend_from_slice(&(text.len() as u16).to_le_bytes());
            bytes.extend_from_slice(text);
        }
    }

    fn decode(body: &'a [u8]) -> Option<Self> {
        let (bits, mut rest) = body.split_first()?;
        let mut text = || {
            let (length, after) = rest.split_first_chunk()?;
            let text;
            (text, rest) = after.split_at_checked(u16::from_le_bytes(*length).into())?;
            Some(text)
        };
        let [has_others, may_start, is_direct, is_early] = [1, 2, 4, 8].map(|bit| bits & bit != 0);
        let manner = Manner { has_others, may_start, is_direct, is_early };
        Some(Self { run: text()?, starter: Some(text()?).filter(|name| !name.is_empty()), manner })
    }
}

impl Frame<'_> {
    #[inline(always)]
    pub(super) fn encode(&self, circuit: Number, bytes: &mut Vec<u8>) {
        let (start, mut header) = (bytes.len(), [0; HEADER]);
        header[4] = match self {
            Self::Open(_) => 0,
            Self::Answer(_) => 1,
            Self::Data(_) => 2,
            Self::Credit(_) => 3,
            Self::End => 4,
            Self::HangUp => 5,
            Self::Retire => 6,
            Self::Goodbye => 7,
        };
        header[5..].copy_from_slice(&circuit.to_le_bytes());
        bytes.extend_from_slice(&header);
        match self {
            Self::Open(opening) => opening.encode(bytes),
            Self::Answer(body) | Self::Data(body) => bytes.extend_from_slice(body),
            Self::Credit(count) => bytes.extend_from_slice(&count.to_le_bytes()),
            Self::End | Self::HangUp | Self::Retire | Self::Goodbye => return,
        }
        let length = (bytes.len() - start - HEADER) as u32;
        bytes[start..start + 4].copy_from_slice(&length.to_le_bytes());
    }
}

/// How the far end broke the rules of a trunk.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Breach(pub(super) &'static str);

const GARBLED: Breach = Breach("a frame is garbled");

/// Nearly every call is accepted, and that takes no bytes.
#[inline]
pub(super) fn encode_answer(answer: &Answer) -> Vec<u8> {
    match answer {
        Answer::Accepted => Vec::new(),
        _ => postcard::to_stdvec(answer).expect("postcard knows the types of an answer"),
    }
}

#[inline]
pub(super) fn decode_answer(body: &[u8]) -> Result<Answer, Breach> {
    if body.is_empty() { Ok(Answer::Accepted) } else { postcard::from_bytes(body).or(Err(GARBLED)) }
}

/// Takes the first frame off `bytes` once it is all there, with its circuit.
#[inline(always)]
pub(super) fn take<'a>(bytes: &mut &'a [u8]) -> Result<Option<(Number, Frame<'a>)>, Breach> {
    let Some((&[a, b, c, d, kind, circuit @ ..], rest)) = bytes.split_first_chunk::<HEADER>()
    else {
        return Ok(None);
    };
    let length = u32::from_le_bytes([a, b, c, d]) as usize;
    if length > MAX_DATA {
        return Err(Breach("a frame is too long"));
    }
    let Some((body, rest)) = rest.split_at_checked(length) else { return Ok(None) };
    *bytes = rest;
    let frame = match kind {
        0 => Frame::Open(Opening::decode(body).ok_or(GARBLED)?),
        1 => Frame::Answer(body),
        2 => Frame::Data(body),
        3 => Frame::Credit(u32::from_le_bytes(*body.first_chunk().ok_or(GARBLED)?)),
        4 => Frame::End,
        5 => Frame::HangUp,
        6 => Frame::Retire,
        7 => Frame::Goodbye,
        _ => return Err(GARBLED),
    };
    Ok(Some((Number::from_le_bytes(circuit), frame)))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::answer::Delay;

    /// Peers of different releases must agree on these bytes.
    #[test]
    fn frames_have_their_documented_bytes() {
        let manner = Manner { may_start: true, is_early: true, ..Manner::default() };
        let opening = Opening { run: b"r", starter: Some(b"s"), manner };
        let [accepted, busy] = [Answer::Accepted, Answer::NotYet(Delay::Busy)].map(|answer| {
            let body = encode_answer(&answer);
            assert_eq!(decode_answer(&body), Ok(answer));
            body
        });
        let cases: [(Frame<'_>, u8, &[u8]); 10] = [
            (Frame::Open(opening), 0, b"\x0a\x01\0r\x01\0s"),
            (Frame::Open(Opening { starter: None, ..opening }), 0, b"\x0a\x01\0r\0\0"),
            (Frame::Answer(&accepted), 1, b""),
            (Frame::Answer(&busy), 1, b"\x03\x01"),
            (Frame::Data(b"xy"), 2, b"xy"),
            (Frame::Credit(9), 3, b"\x09\0\0\0"),
            (Frame::End, 4, b""),
            (Frame::HangUp, 5, b""),
            (Frame::Retire, 6, b""),
            (Frame::Goodbye, 7, b""),
        ];
        for (frame, kind, body) in cases {
            let mut bytes = Vec::new();
            frame.encode(258, &mut bytes);
            assert_eq!(bytes, [&[body.len() as u8, 0, 0, 0, kind, 2, 1, 0, 0], body].concat());
            assert!((0..bytes.len()).all(|cut| take(&mut &bytes[..cut]) == Ok(None)));
            assert_eq!(take(&mut &bytes[..]), Ok(Some((258, frame))));
        }
    }
}
