//! The receiving side of a connection, fed from a slice. The fuzz target and a seeded test use it.

use std::io::Cursor;
use std::sync::{Arc, Mutex};
use std::task::{Context, Waker};

use super::codec::{self, Buffer, Codec, Coded, HEADER, Message, unknown_variant};
use super::flow::{Inbox, Outbox, Refill, Room};
use super::frame::{Encoder, Frame, Hello};
use super::peer::{Identity, Peer};
use crate::error::ErrorKind;
use crate::protocol::{Definition, Protocol, Replicas};
use crate::transport::Limits;

static PROTOCOL: Protocol = Protocol {
    name: "p",
    fingerprint: 1,
    has_sure_failure: false,
    has_races: true,
    definitions: &[Definition {
        name: "a",
        replicas: Replicas::Fixed(2),
        service: true,
        may_fail: false,
        is_uniform: false,
    }],
    lanes: &[],
    sites: &[],
};

struct Sample(Vec<(String, u64)>);

impl Message<Buffer> for Sample {
    fn encode(&self, codec: &mut Buffer) -> Coded<()> {
        codec.put(0, &self.0)
    }

    fn decode(variant: u32, codec: &mut Buffer) -> Coded<Self> {
        if variant == 0 { codec.take().map(Self) } else { unknown_variant(variant) }
    }
}

fn greeting() -> (Encoder, Vec<u8>) {
    let (mut encoder, mut bytes) = (Encoder::default(), Vec::new());
    let (protocol, from, to) = ("p", "a", "b");
    let hello =
        Hello { protocol, fingerprint: 1, from, to, silence_millis: 9, max_message_bytes: 9 };
    encoder.encode(Frame::Hello(hello), &mut bytes);
    (encoder, bytes)
}

/// Gives a process `input` from a peer, after a valid hello if `greet`. Returns how many messages
/// could be decoded, and the kind of error that ended the connection, if any did.
pub fn feed_peer(input: &[u8], greet: bool) -> (usize, Option<ErrorKind>) {
    let stream = if greet { [&greeting().1, input].concat() } else { input.to_vec() };
    let me = Arc::new(Identity { protocol: &PROTOCOL, name: "b".into(), limits: Limits::new() });
    let outbox = Mutex::new(Outbox::new(Room::AtLeast(1), 1 << 20));
    let inbox = Arc::new(Inbox::new(Room::AtLeast(1), 1 << 20));
    let mut peer = Peer::new(me, "a".into(), Arc::new(outbox), inbox.clone());
    peer.attach(Box::new(tokio::io::join(Cursor::new(stream), tokio::io::sink())));

    let cx = &mut Context::from_waker(Waker::noop());
    let (mut batch, mut decoded, mut ending) = (Buffer::default(), 0, None);
    while !peer.is_closed() {
        if let Err(fault) = peer.read(&mut Default::default(), cx) {
            assert_eq!(ending.replace(fault.error.kind()), None, "a connection fails once");
            peer.abort(&fault);
        }
        peer.write(cx);
        while inbox.refill(&mut batch) == Refill::Messages {
            while let Some(length) = codec::announced_length(&batch.bytes[batch.end..]) {
                batch.position = batch.end + HEADER;
                batch.end = batch.position + length;
                decoded += usize::from(codec::decode::<Sample>(&mut batch).is_ok());
            }
            assert_eq!(batch.end, batch.bytes.len(), "a batch holds whole messages");
        }
    }
    (decoded, ending)
}

#[test]
fn every_cut_and_every_changed_byte_of_a_valid_stream_is_handled() {
    let ((mut encoder, mut stream), mut messages) = (greeting(), Buffer::default());
    for word in ["one", "two"] {
        codec::encode(&Sample(vec![(word.into(), 300)]), &mut messages).unwrap();
        messages.end = messages.bytes.len();
    }
    let (front, back) = messages.bytes.split_at(15);
    for frame in
        [Frame::Data(front), Frame::Heartbeat, Frame::Data(back), Frame::Finish { taken: 0 }]
    {
        encoder.encode(frame, &mut stream);
    }
    assert_eq!(feed_peer(&stream, false), (2, None));

    for position in 0..stream.len() {
        assert_eq!(feed_peer(&stream[..position], false).1, Some(ErrorKind::Disconnected));
        for byte in 0..=u8::MAX {
            let mut changed = stream.clone();
            changed[position] = byte;
            assert!(feed_peer(&changed, false).0 <= 2);
        }
    }
}
