//! Processes that look for each other over NATS cope with packets that make no sense.

use std::time::Duration;

use chorex::transport::async_nats::{self, Client, Subject};
use chorex::transport::{Limits, Nats};
use fastrand::Rng;
use futures_util::StreamExt;

use crate::broker::Broker;
use crate::deploys::{ask, mirror_all};
use crate::networks::*;
use crate::setup::{End, unless_hung};

/// Mostly a packet of some variant, with fields and further bytes that may not fit it.
fn garbage(random: &mut Rng) -> Vec<u8> {
    // The packets that lead to a connection are the most likely.
    let variant = if random.bool() { random.u8(..17) } else { [1, 4, 9, 10][random.usize(..4)] };
    let length = random.choice([0, 0, 1, 2, 7, 8, 9, 15, 16, 40]).unwrap();
    let rest = (0..length).filter_map(|_| random.choice(*b"\0\0\0\x01\x02a\x80\xff"));
    let mut payload = Vec::from_iter([0xc7, variant].into_iter().chain(rest));
    if random.u8(..10) == 0 {
        payload.truncate(random.usize(..2));
    }
    payload
}

/// Answers each packet under `test` with garbage, and follows up on whatever that brings. The
/// subjects in `known` get garbage unasked. Returns how many answers came to its garbage.
async fn babble(client: Client, known: &[&'static str], packets: usize) -> usize {
    let (mut random, mut answers) = (Rng::with_seed(16), 0);
    let mut heard = client.subscribe("test.>").await.unwrap();
    let mut subjects = Vec::from_iter(known.iter().copied().map(Subject::from));
    for _ in 0..packets {
        let to = random
            .choice(
                subjects.iter().rev().take(4).chain(&subjects[..known.len()]).collect::<Vec<_>>(),
            )
            .unwrap()
            .clone();
        let payload = garbage(&mut random).into();
        match random.u8(..8) {
            0 => client.publish(to, payload).await.unwrap(),
            _ => client.publish_with_reply(to, "test.babbler", payload).await.unwrap(),
        }
        if let Ok(Some(message)) = tokio::time::timeout(Duration::ZERO, heard.next()).await {
            answers += usize::from(message.subject.as_str() == "test.babbler");
            subjects.extend(message.reply);
        }
    }
    answers
}

/// The runs that get garbage may end in any way but a panic. The server and the transports must
/// still work afterwards.
#[tokio::test]
async fn garbage_harms_no_later_run() {
    let broker = Broker::start(&[]).unwrap();
    let connect =
        async || async_nats::ConnectOptions::new().no_echo().connect(&broker.address).await;
    let own = async || End::Nats(Nats::new(connect().await.unwrap(), "test"));
    let (caller, callee) = (own().await, own().await);
    let server = tokio::spawn(mirror_all(callee.serve("mirror").await, usize::MAX));
    let brief = Limits::new().silence_timeout(Duration::from_millis(50));
    let brief = brief.connect_timeout(Duration::from_millis(100));
    let victims = async {
        loop {
            let _ = tokio::join!(
                echo::asker(String::new()).limits(brief).run_on(caller.start_run()),
                echo::asker(String::new()).limits(brief).run_on(caller.join_run("a")),
                echo::mirror().limits(brief).run_on(callee.join_run("b")),
            );
        }
    };
    let known = ["test.serve.mirror", "test.run.b.asker.mirror"];
    let babbler = async { while babble(connect().await.unwrap(), &known, 1000).await == 0 {} };
    tokio::select! {
        () = victims => {}
        () = unless_hung(babbler) => {}
    }
    assert!(!server.is_finished());
    unless_hung(ask(&caller, 1)).await;
}
