//! The frames of a trunk, and their encoding. `docs/wire-format.md` is the specification.

use serde::{Deserialize, Serialize};

use super::Manner;
use crate::transport::answer::Answer;

const HEADER: usize = 4;
/// The most bytes of a circuit in one frame.
pub(super) const MAX_DATA: usize = 64 * 1024;
const MAX_FRAME: usize = MAX_DATA + 64;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Frame<'a> {
    /// Opens the circuit with the next number, counting from 1.
    #[serde(borrow)]
    Open(Opening<'a>),
    Answer {
        circuit: u64,
        answer: Answer,
    },
    /// The bytes follow.
    Data {
        circuit: u64,
    },
    /// The sender has room for this many more bytes.
    Credit {
        circuit: u64,
        bytes: u32,
    },
    /// No more data follows.
    End {
        circuit: u64,
    },
    /// The sender has forgotten the circuit. If it had not accepted the call, it never will.
    HangUp {
        circuit: u64,
    },
    /// Calls after the one with this number are ignored.
    Retire {
        last: u64,
    },
    /// As `HangUp` for every circuit, and the last frame.
    Goodbye,
}

/// What a call says. The trunk itself tells from which process it is, and for which.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Opening<'a> {
    pub(in crate::transport) run: &'a str,
    /// The process that started the run, if the others are servers.
    #[serde(borrow)]
    pub(in crate::transport) starter: Option<&'a str>,
    pub(in crate::transport) manner: Manner,
}

impl Frame<'_> {
    pub(super) fn encode(&self, data: &[u8], bytes: &mut Vec<u8>) {
        let start = bytes.len();
        bytes.extend_from_slice(&[0; HEADER]);
        crate::wire::append(bytes, self).expect("frames have only types that postcard knows");
        bytes.extend_from_slice(data);
        let length = (bytes.len() - start - HEADER) as u32;
        bytes[start..start + HEADER].copy_from_slice(&length.to_le_bytes());
    }
}

/// How the far end broke the rules of a trunk.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Breach(pub(super) &'static str);

/// Takes the first frame off `bytes` once it is all there, with what follows its fields.
pub(super) fn take<'a>(bytes: &mut &'a [u8]) -> Result<Option<(Frame<'a>, &'a [u8])>, Breach> {
    let Some((header, rest)) = bytes.split_first_chunk() else { return Ok(None) };
    let length = u32::from_le_bytes(*header) as usize;
    if length > MAX_FRAME {
        return Err(Breach("a frame is too long"));
    }
    let Some((body, rest)) = rest.split_at_checked(length) else { return Ok(None) };
    *bytes = rest;
    postcard::take_from_bytes(body).map(Some).map_err(|_| Breach("a frame is garbled"))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transport::answer::Delay;

    /// Peers of different releases must agree on these bytes.
    #[test]
    fn frames_have_their_documented_bytes() {
        let manner = Manner { may_start: true, is_early: true, ..Manner::default() };
        let opening = Opening { run: "r", starter: Some("s"), manner };
        let busy = Frame::Answer { circuit: 1, answer: Answer::NotYet(Delay::Busy) };
        let cases: [(Frame<'_>, &[u8], &[u8]); 8] = [
            (Frame::Open(opening), b"", b"\x0a\0\0\0\0\x01r\x01\x01s\0\x01\0\x01"),
            (busy, b"", b"\x04\0\0\0\x01\x01\x03\x01"),
            (Frame::Data { circuit: 300 }, b"xy", b"\x05\0\0\0\x02\xac\x02xy"),
            (Frame::Credit { circuit: 1, bytes: 9 }, b"", b"\x03\0\0\0\x03\x01\x09"),
            (Frame::End { circuit: 1 }, b"", b"\x02\0\0\0\x04\x01"),
            (Frame::HangUp { circuit: 1 }, b"", b"\x02\0\0\0\x05\x01"),
            (Frame::Retire { last: 2 }, b"", b"\x02\0\0\0\x06\x02"),
            (Frame::Goodbye, b"", b"\x01\0\0\0\x07"),
        ];
        for (frame, data, expected) in cases {
            let mut bytes = Vec::new();
            frame.encode(data, &mut bytes);
            assert_eq!(bytes, expected);
            assert!((0..bytes.len()).all(|cut| take(&mut &bytes[..cut]) == Ok(None)));
            assert_eq!(take(&mut &bytes[..]), Ok(Some((frame, data))));
        }
    }
}
