//! Copies of a server, and the faults of a NATS server.

use std::collections::HashSet;
use std::future::pending;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Nats, async_nats};
use futures_util::StreamExt;
use futures_util::future::join_all;
use tokio::sync::{Barrier, oneshot};
use tokio::task::JoinSet;

use crate::broker::Broker;
use crate::deploys::mirror_all;
use crate::networks::*;
use crate::pool_and_server::tally;
use crate::proxy::{Proxy, Way};
use crate::setup::{End, Medium, Setup, assert_blames, assert_says, unless_hung};

pub async fn connect(broker: &Broker) -> Nats {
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
        let error = result.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Silent);
        assert_says(&error.to_string(), "as the connection to the NATS server is down");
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

#[tokio::test]
async fn a_burst_that_overflows_the_subscriptions_loses_no_start() {
    let broker = Broker::start(&[]).unwrap();
    let cramped = async_nats::ConnectOptions::new().subscription_capacity(64);
    let cramped = Nats::new(cramped.connect(&broker.address).await.unwrap(), "test");
    tokio::spawn(mirror_all(End::Nats(cramped).serve("mirror").await, usize::MAX));
    let nats = connect(&broker).await;
    let runs =
        (0..400).map(|n| echo::asker(n.to_string()).limits(PATIENT).run_on(nats.start_run()));
    for (n, answer) in unless_hung(join_all(runs)).await.into_iter().enumerate() {
        assert_eq!(answer.unwrap(), n.to_string());
    }
}

/// The packets are those of the first release, which neither answers a `Start` nor repeats one.
#[tokio::test]
async fn a_start_that_takes_no_answer_is_kept_unless_its_sender_has_left() {
    let broker = Broker::start(&[]).unwrap();
    let client = async_nats::connect(&broker.address).await.unwrap();
    let mut server = Nats::new(client.clone(), "test").serve("mirror").await.unwrap();
    let mut inbox = client.subscribe("here").await.unwrap();
    let invite = async {
        loop {
            let invitation = b"\xc7\0"[..].into();
            client.publish_with_reply("test.serve.mirror", "here", invitation).await.unwrap();
            tokio::time::sleep(Duration::from_millis(50)).await;
        }
    };
    let copy = tokio::select! {
        offer = inbox.next() => offer.unwrap().reply.unwrap(),
        _ = async { tokio::join!(server.accept(), invite) } => unreachable!(),
    };
    let starts = [("gone", &b"\xc7\x02\x01a\x05asker"[..]), ("here", b"\xc7\x02\x01b\x05asker")];
    for (sender, start) in starts {
        client.publish_with_reply(copy.clone(), sender, start.into()).await.unwrap();
    }
    tokio::time::sleep(Duration::from_secs(3)).await;
    assert_eq!(unless_hung(server.accept()).await.unwrap().run_id(), "b");
}

chorex::network!(
    mod upload {
        async fn sender(go: impl Future<Output = ()>) {
            go.await;
            sink.send("x".repeat(600_000));
        }

        async fn sink() {
            sender.recv::<String>();
        }
    }
);

/// The NATS server would hold up the sender's whole connection once it had 32 MiB for the peer.
#[tokio::test]
async fn little_is_sent_to_a_client_that_has_stalled() {
    const RUNS: usize = 120;
    let broker = Broker::start(&[]).unwrap();
    let proxy = Proxy::start(broker.address.parse().unwrap()).await;
    let stalled = async_nats::connect(proxy.address.to_string()).await.unwrap();
    let client = async_nats::connect(&broker.address).await.unwrap();
    let (statistics, nats) = (client.statistics(), Nats::new(client.clone(), "test"));
    // With a transport each, the runs do not share one window.
    let apart = |client: &async_nats::Client, run: usize| {
        Nats::new(client.clone(), "test").join_run(&run.to_string())
    };
    let (met, go) = (Barrier::new(RUNS + 1), Barrier::new(RUNS + 1));
    let senders = join_all((0..RUNS).map(|run| {
        let go = async { _ = (met.wait().await, go.wait().await) };
        upload::sender(go).limits(PATIENT).run_on(apart(&client, run))
    }));
    let sink = |run: usize| upload::sink().limits(PATIENT).run_on(apart(&stalled, run));
    let stall = async {
        met.wait().await;
        proxy.set(|rules| rules.held = Some(Way::Back));
        go.wait().await;
        let asker = echo::asker("y".repeat(1_000_000)).run_on(&nats);
        tokio::try_join!(asker, echo::mirror().run_on(connect(&broker).await)).unwrap();
        let sent = statistics.out_bytes.load(SeqCst);
        // The client counts each byte twice. Full windows would make this 120 MiB.
        assert!((8 << 20..32 << 20).contains(&sent), "{sent}");
        proxy.set(|rules| rules.held = None);
    };
    let sinks = join_all((0..RUNS).map(sink));
    let (senders, sinks, ()) = unless_hung(async { tokio::join!(senders, sinks, stall) }).await;
    assert!(senders.into_iter().chain(sinks).all(|result| result.is_ok()));
}

const CALL: u8 = 3;
const KEEP: u8 = 9;
/// Its sender and its door are both 0.
const ANSWER: &[u8] = b"\xc7\x04\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0\0";

/// The host is a bare subscription, which is too slow to do more than answer calls, or even that.
/// The bounds grow with the time taken, so they hold on any machine.
#[tokio::test]
async fn a_burst_of_members_sends_a_slow_host_few_calls_and_one_request_for_a_trunk() {
    const MEMBERS: u128 = 50;
    let broker = Broker::start(&[]).unwrap();
    for answers in [false, true] {
        let client = async_nats::connect(&broker.address).await.unwrap();
        let (prefix, start) = (format!("test{answers}"), std::time::Instant::now());
        let mut heard = client.subscribe(format!("{prefix}.>")).await.unwrap();
        let (nats, mut members) = (Nats::new(client.clone(), &prefix), JoinSet::new());
        for _ in 0..MEMBERS {
            members
                .spawn(tally::client(1, pending()).limits(PATIENT).run_on(End::Nats(nats.clone())));
        }
        let (mut calls, mut keeps) = (0, 0);
        while calls < MEMBERS || answers && keeps == 0 || start.elapsed().as_millis() < 900 {
            assert!(start.elapsed().as_secs() < 240, "the test hung");
            let next = tokio::time::timeout(Duration::from_millis(50), heard.next()).await;
            let Ok(Some(message)) = next else { continue };
            calls += u128::from(message.payload.get(1) == Some(&CALL));
            keeps += u128::from(message.payload.get(1) == Some(&KEEP));
            if answers && message.payload.get(1) == Some(&CALL) {
                let (caller, host) = (message.reply.unwrap(), format!("{prefix}.host"));
                client.publish_with_reply(caller, host, ANSWER.into()).await.unwrap();
            }
        }
        let time = start.elapsed().as_millis();
        assert!(calls <= MEMBERS * (1 + time / 250), "{calls} calls in {time} ms");
        assert!(keeps <= 1 + time / 2000, "{keeps} requests in {time} ms");
    }
}

/// Each run is answered from an inbox of its own, which then says nothing more. If each request
/// had to time out before the next, they would take two minutes.
#[tokio::test]
async fn a_request_for_a_trunk_that_gets_no_answer_holds_up_no_other_run() {
    const RUNS: usize = 60;
    let broker = Broker::start(&[]).unwrap();
    let client = async_nats::connect(&broker.address).await.unwrap();
    let mut heard = client.subscribe("test.>").await.unwrap();
    let (nats, mut runs) = (End::Nats(Nats::new(client.clone(), "test")), JoinSet::new());
    for run in 0..RUNS {
        runs.spawn(
            echo::asker(String::new()).limits(PATIENT).run_on(nats.join_run(&run.to_string())),
        );
    }
    let mut asked = HashSet::new();
    let ask_all = async {
        while asked.len() < RUNS {
            let message = heard.next().await.unwrap();
            if message.payload.get(1) == Some(&KEEP) {
                asked.insert(message.subject.to_string());
            } else if message.payload.get(1) == Some(&CALL) {
                let (caller, inbox) =
                    (message.reply.unwrap(), format!("{}.inbox", message.subject));
                client.publish_with_reply(caller, inbox, ANSWER.into()).await.unwrap();
            }
        }
    };
    tokio::time::timeout(Duration::from_secs(60), ask_all).await.unwrap();
}
