//! The payloads of NATS messages.

use async_nats::Message;
use bytes::Bytes;
use serde::{Deserialize, Serialize};

const MAGIC: u8 = 0xc7;
/// The most that the magic and the header of a data packet take.
pub(super) const MAX_HEADER: usize = 32;

/// The header of a packet. `Data` and `Piece` are followed by their bytes. What follows any other
/// is optional, and a reader ignores what it does not know.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(super) enum Packet<'a> {
    /// To all servers of a process: asks which of them can take a run.
    Invite,
    /// From a server: this copy can take a run.
    Offer,
    /// To the copy whose offer came first, if either is from the first release.
    Start {
        run: &'a str,
        starter: &'a str,
    },
    /// From the leader of two neighbours, until it is answered.
    Call,
    Answer,
    /// To the first who answered, if either is from the first release. `stream` marks each of the
    /// next three in both directions.
    Confirm {
        stream: u64,
    },
    /// `number` counts data packets from 0, and `read` those of the other direction.
    Data {
        stream: u64,
        number: u64,
        read: u64,
    },
    Read {
        stream: u64,
        read: u64,
    },
    /// The sender has sent `count` data packets and will send no more.
    Close {
        stream: u64,
        count: u64,
    },
    /// To one who has offered or answered: asks for a trunk, on which `from` will call.
    Keep {
        from: &'a str,
    },
    Kept,
    /// `number` counts pieces from 0, and `arrived` those of the other direction.
    Piece {
        number: u64,
        arrived: u64,
    },
    Got {
        arrived: u64,
    },
    /// Asks whether this many pieces have arrived.
    Check {
        sent: u64,
        round: u64,
    },
    /// They have not.
    Missing {
        arrived: u64,
        round: u64,
    },
    /// Too many have been missing.
    GiveUp,
}

impl Packet<'_> {
    pub(super) fn encode(self, data: &[u8]) -> Bytes {
        let mut bytes = Vec::with_capacity(MAX_HEADER + data.len());
        crate::wire::append(&mut bytes, &(MAGIC, self))
            .expect("postcard knows the types of a packet");
        bytes.extend_from_slice(data);
        bytes.into()
    }
}

/// The header of `message` and what follows it, unless the message is not a packet.
pub(super) fn decode(message: &Message) -> Option<(Packet<'_>, &[u8])> {
    match postcard::take_from_bytes(&message.payload) {
        Ok(((MAGIC, packet), data)) => Some((packet, data)),
        _ => None,
    }
}
