//! Each end of a trunk, fed from a slice. The fuzz target and a seeded test use it.

use std::future::poll_fn;
use std::io::Cursor;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use tokio::io::{AsyncReadExt, AsyncWriteExt};

use super::call::{self, Secret};
use super::carrier::TcpCarrier;
use super::recovery::{Contact, Recovery, Side};
use super::security::Security;
use crate::identity::Identity;
use crate::transport::answer::Answer;
use crate::transport::conduit;
use crate::transport::trunk::{Circuit, Incoming, Manner, OnCall, Opening, Trunk, Urgency};

/// Takes `input` as the first value on a connection, as segments, and as the frames in one segment.
/// Returns how many bytes the circuits got from those frames, at the callee and at the caller.
pub fn feed_trunks(input: &[u8]) -> [usize; 2] {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build();
    runtime.expect("a runtime without sockets can always be built").block_on(async {
        let _ = call::read_request(&mut Cursor::new(input.to_vec())).await;
        let segment = [&(input.len() as u32).to_le_bytes()[..], &[0; 8], input].concat();
        let counts = [input, &segment].map(|bytes| [true, false].map(|side| feed(bytes, side)));
        for _ in 0..8 {
            tokio::task::yield_now().await;
        }
        counts[1].each_ref().map(|count| count.load(Relaxed))
    })
}

fn feed(bytes: &[u8], is_callee: bool) -> Arc<AtomicUsize> {
    let (security, who, count) =
        (Security::Plain, Identity::default(), Arc::<AtomicUsize>::default());
    let keys = security.keys_in_use();
    let (me, peer, addresses) = Default::default();
    let contact = Contact { security, secret: Secret([0; 2]), me, peer, addresses };
    // This side never calls when the bytes run out.
    let recovery = Recovery::new((contact, Side::Callee), (&who, keys), &Arc::default());
    let connection = tokio::io::join(Cursor::new(bytes.to_vec()), tokio::io::sink());
    let carrier = TcpCarrier::new(Box::new(connection), recovery.expect("the registry is empty"));

    let shared = count.clone();
    let on_call: OnCall = Box::new(move |Incoming { circuit, manner, .. }| {
        if manner.may_start && circuit.reserve() {
            circuit.answer(Answer::Accepted, Urgency::Soon);
        }
        tokio::spawn(echo(circuit, shared.clone()));
    });
    let trunk = Trunk::start(carrier, ("caller", who), is_callee.then_some(on_call));
    let opening = Opening { run: b"r", starter: None, manner: Manner::default() };
    for circuit in (0..3).filter(|_| !is_callee).filter_map(|_| trunk.call(opening)) {
        let count = count.clone();
        tokio::spawn(async move {
            if let Ok(Answer::Accepted) = poll_fn(|cx| circuit.poll_answer(cx)).await {
                echo(circuit, count).await;
            }
        });
    }
    count
}

async fn echo(circuit: Circuit, count: Arc<AtomicUsize>) {
    let (mut circuit, mut bytes) = (conduit::into_connection(Box::new(circuit)), [0; 1024]);
    while let Ok(length @ 1..) = circuit.read(&mut bytes).await {
        count.fetch_add(length, Relaxed);
        let _ = circuit.write_all(&bytes[..length]).await;
    }
    let _ = circuit.shutdown().await;
}

#[test]
fn every_cut_and_a_change_at_every_byte_of_valid_frames_is_handled() {
    let frame = |kind, body: &[u8]| [&[body.len() as u8, 0, 0, 0, kind, 1, 0, 0, 0], body].concat();
    let rest = [frame(2, b"xy"), frame(3, &[0; 4]), frame(2, b"z")].concat();
    let at_callee = [frame(0, b"\x0e\x01\0r\0\0"), rest.clone()].concat();
    let at_caller = [frame(1, b""), rest, frame(7, b"")].concat();
    for (frames, side) in [(at_callee, 0), (at_caller, 1)] {
        let counts = feed_trunks(&frames);
        assert_eq!((counts[side], counts[1 - side]), (3, 0));
        for position in 0..frames.len() {
            assert!(feed_trunks(&frames[..position])[side] <= 3);
            // Each variant of a frame, and the edges of a varint.
            for byte in (0..=8).chain([0x7f, 0x80, 0xff]) {
                let mut changed = frames.clone();
                changed[position] = byte;
                assert!(feed_trunks(&changed)[side] < frames.len());
            }
        }
    }
}
