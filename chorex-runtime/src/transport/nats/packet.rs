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

#[cfg(test)]
pub(super) mod tests {
    use fastrand::Rng;

    use super::*;

    pub(in super::super) fn message(payload: Bytes) -> Message {
        let (reply, headers, status, description) = Default::default();
        Message { subject: "inbox".into(), length: 0, payload, reply, headers, status, description }
    }

    /// Each packet, in the order of the variants.
    pub(in super::super) fn all_packets([a, b, c]: [u64; 3]) -> [Packet<'static>; 16] {
        [
            Packet::Invite,
            Packet::Offer,
            Packet::Start { run: "r", starter: "é" },
            Packet::Call,
            Packet::Answer,
            Packet::Confirm { stream: a },
            Packet::Data { stream: a, number: b, read: c },
            Packet::Read { stream: a, read: b },
            Packet::Close { stream: a, count: b },
            Packet::Keep { from: "é" },
            Packet::Kept,
            Packet::Piece { number: a, arrived: b },
            Packet::Got { arrived: a },
            Packet::Check { sent: a, round: b },
            Packet::Missing { arrived: a, round: b },
            Packet::GiveUp,
        ]
    }

    #[test]
    fn each_packet_has_its_documented_variant_and_comes_back_with_its_data() {
        for numbers in [[0, 1, 2], [127, 128, 1 << 32], [u64::MAX; 3]] {
            for (variant, packet) in (0..).zip(all_packets(numbers)) {
                let header = packet.encode(&[]);
                assert!(header.starts_with(&[0xc7, variant]) && header.len() <= MAX_HEADER);
                let whole = message(packet.encode(b"data"));
                assert_eq!(decode(&whole), Some((packet, &b"data"[..])));
                for length in 0..header.len() {
                    assert_eq!(decode(&message(header.slice(..length))), None);
                }
            }
        }
    }

    #[test]
    fn garbage_is_no_packet_or_one_that_can_be_written_again() {
        let (mut random, mut decoded) = (Rng::with_seed(16), 0);
        for _ in 0..20_000 {
            let start = [if random.u8(..8) == 0 { random.u8(..) } else { MAGIC }, random.u8(..18)];
            // Text, its lengths, and the edges of a varint.
            let length = random.usize(..24);
            let rest = (0..length).filter_map(|_| random.choice(*b"\0\x01\x02a\x7f\x80\xff\xff"));
            let garbage = message(start.into_iter().chain(rest).collect());
            let Some((packet, data)) = decode(&garbage) else { continue };
            assert!(start[0] == MAGIC && start[1] < 16 && garbage.payload.ends_with(data));
            assert_eq!(decode(&message(packet.encode(data))), Some((packet, data)));
            decoded += 1;
        }
        assert!((5_000..15_000).contains(&decoded), "{decoded}");
    }
}
