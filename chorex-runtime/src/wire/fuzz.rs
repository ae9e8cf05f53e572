//! The receiving side of a connection, fed from a slice. The fuzz target and a seeded test use it.

use std::io::{self, Cursor};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use tokio::io::{AsyncRead, ReadBuf};

use super::codec::{self, Buffer, Codec, Coded, Format, HEADER, Message, unknown_variant};
use super::flow::{Refill, Room};
use super::frame::{Encoder, Frame, Hello};
use super::neighbour::{Me, Name, Neighbour, Rooms};
use super::peers::{Peers, Writer};
use crate::error::ErrorKind;
use crate::protocol::{Definition, LaneSpec, Protocol, Replicas};
use crate::transport::Limits;

const fn definition(name: &'static str, replicas: Replicas, may_fail: bool) -> Definition {
    Definition { name, replicas, service: true, may_fail, is_uniform: false }
}

static PROTOCOL: Protocol = Protocol {
    name: "p",
    path: "p",
    fingerprint: 1,
    has_sure_failure: false,
    has_races: true,
    definitions: &[
        definition("host", Replicas::Single, false),
        definition("node", Replicas::Between(2, 9), true),
        definition("guest", Replicas::Open, true),
    ],
    lanes: &[LaneSpec { from: 1, to: 1, is_answered: false, links: &[] }],
    sites: &[],
    parts: &[crate::protocol::PartSpec { protocol: &PROTOCOL, sites: 0..0 }],
    can_end: true,
    has_stand_ins: false,
};

/// The definition and the member of the process that reads, and then of its peer.
const PAIRS: [[(usize, usize); 2]; 4] =
    [[(1, 0), (0, 0)], [(1, 0), (1, 1)], [(0, 0), (2, 0)], [(2, 0), (0, 0)]];

struct Sample(Vec<(String, u64)>);

impl Message<Buffer> for Sample {
    fn encode(&self, codec: &mut Buffer) -> Coded<usize> {
        codec.put(0, &self.0)
    }

    fn decode(variant: u32, codec: &mut Buffer) -> Coded<Self> {
        if variant == 0 { codec.take(0).map(Self) } else { unknown_variant(variant) }
    }
}

fn names(pair: usize) -> [Name; 2] {
    PAIRS[pair].map(|(definition, member)| Name::new(&PROTOCOL, definition, member))
}

/// The first `count` of the frames that open a connection.
fn greeting(pair: usize, count: usize) -> (Encoder, Vec<u8>) {
    let (mut encoder, mut bytes, [me, peer]) = (Encoder::default(), Vec::new(), names(pair));
    let (protocol, from, to) = ("p", &*peer.to_string(), &*me.to_string());
    let hello = Hello {
        protocol,
        fingerprint: PROTOCOL.full_fingerprint(),
        from,
        to,
        silence_millis: 9,
        max_message_bytes: 9,
        reads: Format::BEST,
    };
    let welcome = me.is_of_open_family().then_some(Frame::Welcome { index: 7 });
    let frames = [Frame::Hello(hello), Frame::Sizes(&[3, 0, 0, 0])].into_iter().chain(welcome);
    frames.take(count).for_each(|frame| encoder.encode(frame, &mut bytes));
    (encoder, bytes)
}

/// Gives each kind of process `input` from each kind of peer, at each stage of the greeting.
#[cfg(fuzzing)]
pub fn feed_peers(input: &[u8]) {
    for (pair, greeted) in (0..PAIRS.len()).flat_map(|pair| (0..4).map(move |at| (pair, at))) {
        let greeting = greeting(pair, greeted).1;
        feed(pair, &greeting, input);
    }
}

/// What came of a stream.
#[derive(Debug, PartialEq)]
struct Fed {
    decoded: usize,
    /// The kind of error that ended the run, or else the peer.
    run_failure: Option<ErrorKind>,
    peer_failure: Option<ErrorKind>,
}

/// A member of an open family sends `rest` only once it has been admitted.
fn feed(pair: usize, greeting: &[u8], rest: &[u8]) -> Fed {
    let ([name, peer], limits) = (names(pair), Limits::new().max_message_bytes(1 << 20));
    let (sizes, (upkeep, behind_fallible, turn)) = ([1, 3, 0][..].into(), Default::default());
    let (protocol, fingerprint) = (&PROTOCOL, PROTOCOL.full_fingerprint());
    let me =
        Arc::new(Me { protocol, fingerprint, name, limits, upkeep, sizes, behind_fallible, turn });
    let rooms = Rooms { outgoing: Room::AtLeast(1), incoming: Room::AtLeast(1) };
    let neighbour = Neighbour::new(&me, peer, rooms);
    let mut peers = Peers::new(me, [neighbour.clone()].into_iter());
    let stream = Pause { reads: [greeting, rest].map(|it| Cursor::new(it.to_vec())), at: 0 };
    let connection = Box::new(tokio::io::join(stream, tokio::io::sink()));
    peers.attach(0, crate::transport::Connected::new(connection, Default::default()));

    let (mut batch, mut decoded) = (Buffer::default(), 0);
    while peers.counts().unclosed > 0 {
        peers.read(Waker::noop());
        if let Some((at, _)) = peers.next_applicant() {
            peers.welcome(at, 0);
        }
        peers.write(Writer::Run);
        while neighbour.inbox.refill(&mut batch) == Refill::Messages {
            while let Some(length) = codec::announced_length(&batch.bytes[batch.end..]) {
                batch.position = batch.end + HEADER;
                batch.end = batch.position + length;
                decoded += usize::from(codec::decode::<Sample>(&mut batch).is_ok());
            }
            assert_eq!(batch.end, batch.bytes.len(), "a batch holds whole messages");
        }
    }
    let run_failure = peers.close().err().map(|error| error.kind());
    let is_guest = neighbour.name.is_of_open_family();
    assert!(!is_guest || run_failure.is_none(), "a member that may fail has ended the run");
    Fed { decoded, run_failure, peer_failure: neighbour.inbox.failure().map(|it| it.kind()) }
}

/// Two stretches of bytes, with a read between them that has to wait.
struct Pause {
    reads: [Cursor<Vec<u8>>; 2],
    at: usize,
}

impl AsyncRead for Pause {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let (at, filled) = (self.at, buffer.filled().len());
        let read = Pin::new(&mut self.reads[at]).poll_read(cx, buffer);
        if at == 1 || buffer.filled().len() > filled {
            return read;
        }
        self.at = 1;
        cx.waker().wake_by_ref();
        Poll::Pending
    }
}

#[test]
fn every_cut_and_a_change_at_every_byte_of_a_valid_stream_is_handled() {
    let mut messages = Buffer::default();
    for (word, format) in [("one", Format::Plain), ("two", Format::Checked), ("3", Format::BEST)] {
        messages.format = format;
        Sample(vec![(word.into(), 300)]).encode(&mut messages).unwrap();
    }
    let (front, back) = messages.bytes.split_at(15);
    for pair in 0..PAIRS.len() {
        let (mut encoder, mut stream) = greeting(pair, 3);
        let greeted = stream.len();
        let lost = Frame::Lost(super::frame::Place { definition: 1, member: 2 });
        let between = if pair < 2 { lost } else { Frame::Heartbeat };
        for frame in [Frame::Data(front), between, Frame::Data(back), Frame::Finish { taken: 0 }] {
            encoder.encode(frame, &mut stream);
        }
        let fed = |stream: &[u8]| {
            let (greeting, rest) = stream.split_at(greeted.min(stream.len()));
            feed(pair, greeting, rest)
        };
        assert_eq!(fed(&stream), Fed { decoded: 3, run_failure: None, peer_failure: None });

        let [_, peer] = names(pair);
        for position in 0..stream.len() {
            let Fed { run_failure, peer_failure, .. } = fed(&stream[..position]);
            let gone = Some(ErrorKind::Disconnected);
            let expected = match peer.definition.may_fail {
                true if peer.is_of_open_family() && position < greeted => (None, None),
                true => (None, gone),
                false => (gone, None),
            };
            assert_eq!((run_failure, peer_failure), expected);
            // Each variant of a frame, and the edges of a varint.
            for byte in (0..=13).chain([0x7f, 0x80, 0xff]) {
                let mut changed = stream.clone();
                changed[position] = byte;
                assert!(fed(&changed).decoded <= 3);
            }
        }
    }
}

#[test]
fn any_order_of_frames_is_handled_at_each_stage_of_the_greeting() {
    use super::census::{Report, Traffic};
    use super::flow::Tally;
    use super::frame::Place;

    let (mut random, mut endings) =
        (fastrand::Rng::with_seed(15), std::collections::HashSet::new());
    for _ in 0..5000 {
        let pair = random.usize(..PAIRS.len());
        let ((mut encoder, greeting), mut rest) = (greeting(pair, random.usize(..6)), Vec::new());
        for _ in 0..4 {
            let mut number = || random.choice([0, 0, 1, 2, 5, u64::MAX]).unwrap();
            let (first, second) = (number(), number());
            let report = Report {
                origin: first as u32,
                number: second,
                neighbours: &[1][..],
                traffic: Traffic { sent: first, taken: second },
                agrees_to: None,
                serial: second,
            };
            let culprit = ["host", "node[0]", "node[1]"][first as usize % 3];
            let frames = [
                Frame::Data(&[2, 0, 0, 0, 0, 0][..(first as usize).min(6)]),
                Frame::Credit(Tally { messages: first, bytes: second }),
                Frame::Finish { taken: first },
                Frame::Farewell,
                Frame::Abort { kind: second as u8, culprit, message: "m" },
                Frame::Close,
                Frame::Idle { taken: first },
                Frame::Report(report),
                Frame::Sizes(&[3, 0, 0, 0, 0][..(first as usize).min(5)]),
                Frame::Welcome { index: first },
                Frame::Tunnel { number: first, bytes: &[7; 3][..(second as usize).min(3)] },
                Frame::Lost(Place { definition: first as u32, member: second as u32 }),
            ];
            encoder.encode(random.choice(frames).unwrap(), &mut rest);
        }
        let Fed { run_failure, peer_failure, .. } = feed(pair, &greeting, &rest);
        endings.insert((run_failure.is_some(), peer_failure.is_some()));
    }
    assert!([(false, false), (false, true), (true, false)].iter().all(|it| endings.contains(it)));
}
