//! Copies of a server, and the faults of a NATS server.

use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;

use chorex::ErrorKind;
use chorex::transport::{Nats, async_nats};
use futures_util::future::join_all;
use tokio::sync::oneshot;

use crate::broker::Broker;
use crate::networks::*;
use crate::setup::{Medium, Setup, assert_blames, assert_says, unless_hung};

async fn connect(broker: &Broker) -> Nats {
    Nats::new(async_nats::connect(&broker.address).await.unwrap(), "test")
}

#[tokio::test]
async fn killing_the_server_ends_every_process() {
    let mut setup = Setup::new(Medium::Nats, LINE).await;
    let (tell, told) = oneshot::channel();
    let work = async { (tell.send(()), pending().await).1 };
    let broker = setup.broker.take();
    let (first, second, third, last, ()) = unless_hung(async {
        tokio::join!(
            line::first().limits(IMPATIENT).run_on(setup.end("first")),
            line::second().limits(IMPATIENT).run_on(setup.end("second")),
            line::third().limits(IMPATIENT).run_on(setup.end("third")),
            line::last(work).limits(IMPATIENT).run_on(setup.end("last")),
            async { drop((told.await, broker)) },
        )
    })
    .await;
    for result in [first.map(drop), second, third, last] {
        assert_eq!(result.unwrap_err().kind(), ErrorKind::Silent);
    }
}

#[tokio::test]
async fn copies_of_a_server_share_the_runs_and_each_run_has_one() {
    const RUNS: usize = 60;
    let broker = Broker::start(&[]).unwrap();
    let counts: [Arc<AtomicUsize>; 4] = Default::default();
    for (copy, count) in counts.iter().cloned().enumerate() {
        let process = ["gate", "store"][copy % 2];
        let mut server = connect(&broker).await.serve(process).await.unwrap();
        tokio::spawn(async move {
            while let Ok(run) = server.accept().await {
                count.fetch_add(1, SeqCst);
                match process {
                    "gate" => drop(tokio::spawn(auth::gate().run_on(run))),
                    _ => drop(tokio::spawn(auth::store().run_on(run))),
                }
            }
        });
    }
    let nats = connect(&broker).await;
    let runs = (0..RUNS).map(|_| auth::client(guesses(1)).run_on(nats.start_run()));
    assert!(join_all(runs).await.into_iter().all(|token| token.unwrap() == "token"));
    let counts = counts.map(|count| count.load(SeqCst));
    assert_eq!([counts[0] + counts[2], counts[1] + counts[3]], [RUNS; 2]);
    assert!(!counts.contains(&0), "{counts:?}");
}

#[tokio::test]
async fn messages_are_cut_to_the_servers_payload_limit() {
    let folder = tempfile::tempdir().unwrap();
    let config = folder.path().join("nats.conf");
    std::fs::write(&config, "max_payload: 512").unwrap();
    let broker = Broker::start(&["--config", config.to_str().unwrap()]).unwrap();
    let (nats, text) = (connect(&broker).await, "0123456789".repeat(10_000));
    let asker = echo::asker(text.clone()).run_on(&nats);
    assert!(tokio::try_join!(asker, echo::mirror().run_on(&nats)).unwrap().0 == text);
}

#[tokio::test]
async fn what_a_slow_consumer_drops_is_an_error() {
    let broker = Broker::start(&[]).unwrap();
    let cramped = async_nats::ConnectOptions::new().subscription_capacity(2);
    let cramped = Nats::new(cramped.connect(&broker.address).await.unwrap(), "test");
    let asker =
        echo::asker("x".repeat(10_000_000)).limits(IMPATIENT).run_on(connect(&broker).await);
    let (asker, mirror) = tokio::join!(asker, echo::mirror().limits(IMPATIENT).run_on(cramped));
    // The error is `Silent` if every packet after the gap was dropped too and the window is full.
    let error = mirror.unwrap_err();
    assert!(matches!(error.kind(), ErrorKind::Protocol | ErrorKind::Silent), "{error}");
    assert!(asker.is_err());
}

#[tokio::test]
async fn a_wildcard_prefix_and_a_missing_server_are_named() {
    let broker = Broker::start(&[]).unwrap();
    let wild = Nats::new(async_nats::connect(&broker.address).await.unwrap(), "test.>");
    let error = assert_blames(echo::mirror().run_on(&wild).await, ErrorKind::Config, "mirror");
    assert_says(&error, "the prefix \"test.>\" is not a subject");
    assert_blames(wild.serve("mirror").await, ErrorKind::Config, "mirror");

    let run = connect(&broker).await.start_run();
    let alone = echo::asker(String::new()).limits(HASTY).run_on(run).await;
    let error = assert_blames(alone, ErrorKind::Unreachable, "mirror");
    assert_says(&error, "no server answers on `test.serve.mirror`");
}
