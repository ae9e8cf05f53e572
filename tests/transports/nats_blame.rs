//! Errors name NATS, or a client of it, when that is what failed.

use std::future::pending;
use std::time::{Duration, Instant};

use chorex::ErrorKind;
use chorex::transport::{Limits, Nats, async_nats};
use tokio::sync::oneshot;

use crate::broker::Broker;
use crate::nats_only::connect;
use crate::networks::*;
use crate::pool_and_server::tally;
use crate::setup::{assert_blames, assert_says, unless_hung};

chorex::network!(
    mod wait {
        async fn waiter() {
            worker.recv::<()>();
        }

        async fn worker(work: impl Future<Output = ()>) {
            work.await;
            waiter.send(());
        }
    }
);

/// A peer that has lost the NATS server might come back, so nothing is reported before this.
const LIVELY: Limits = Limits::new().silence_timeout(Duration::from_secs(4));

#[tokio::test]
async fn a_closed_client_is_blamed_on_its_own_process() {
    let broker = Broker::start(&[]).unwrap();
    let client = async_nats::connect(&broker.address).await.unwrap();
    let nats = Nats::new(client.clone(), "test");
    let mut server = nats.serve("worker").await.unwrap();
    let work = async { (client.drain().await, pending().await).1 };
    let _waiter = tokio::spawn(wait::waiter().limits(PATIENT).run_on(connect(&broker).await));
    let during = unless_hung(wait::worker(work).limits(PATIENT).run_on(&nats)).await;
    let after = wait::worker(async {}).run_on(&nats).await;
    for result in [during, after] {
        let error = assert_blames(result, ErrorKind::Disconnected, "worker");
        assert_says(&error, "its own NATS client is closed");
    }
    assert_says(&server.accept().await.unwrap_err().to_string(), "NATS client is closed");
}

#[tokio::test]
async fn a_runtime_that_shuts_down_with_its_client_is_noticed() {
    let broker = Broker::start(&[]).unwrap();
    let waiter = wait::waiter().limits(LIVELY).run_on(connect(&broker).await);
    let address = broker.address.clone();
    std::thread::spawn(move || {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let nats = Nats::new(async_nats::connect(address).await.unwrap(), "test");
            let (tell, told) = oneshot::channel();
            let work = async {
                tokio::time::sleep(Duration::from_millis(500)).await;
                (tell.send(()), pending().await).1
            };
            tokio::spawn(wait::worker(work).limits(LIVELY).run_on(nats));
            told.await.unwrap();
        });
    });
    let result = unless_hung(waiter).await;
    assert_says(&assert_blames(result, ErrorKind::Disconnected, "worker"), "runtime shut down");
}

#[tokio::test]
async fn a_peer_that_stays_away_after_a_restart_of_the_server_is_blamed_on_that() {
    let broker = Broker::start(&[]).unwrap();
    let port = broker.address.rsplit_once(':').unwrap().1.to_owned();
    let late = async_nats::ConnectOptions::new()
        .reconnect_delay_callback(|attempt| Duration::from_secs(if attempt > 1 { 60 } else { 0 }));
    let late = Nats::new(late.connect(&broker.address).await.unwrap(), "test");
    let waiter = wait::waiter().limits(LIVELY).run_on(connect(&broker).await);
    let restart = async {
        tokio::time::sleep(Duration::from_millis(500)).await;
        drop(broker);
        tokio::time::sleep(Duration::from_millis(500)).await;
        let _broker = Broker::start(&["--port", &port]).unwrap();
        pending().await
    };
    let error = tokio::select! {
        result = waiter => result.unwrap_err(),
        result = wait::worker(restart).limits(LIVELY).run_on(late) => result.unwrap_err(),
    };
    assert_says(&error.to_string(), "as the connection to the NATS server");
}

/// A server whose clients have the given `permissions`.
fn strict_broker(permissions: &str) -> Broker {
    let config = tempfile::NamedTempFile::new().unwrap();
    let user = format!("{{ user: test, password: test, permissions: {{ {permissions} }} }}");
    let text = format!("authorization {{ users: [{user}] }}\nno_auth_user: test\n");
    std::fs::write(&config, text).unwrap();
    Broker::start(&["--config", config.path().to_str().unwrap()]).unwrap()
}

#[tokio::test]
async fn a_missing_permission_to_subscribe_is_named() {
    let broker = strict_broker(r#"subscribe: { deny: "test.>" }"#);
    let nats = connect(&broker).await;
    let start = Instant::now();
    let alone = unless_hung(echo::mirror().limits(PATIENT).run_on(&nats)).await;
    assert!(start.elapsed() >= Duration::from_secs(1));
    let error = assert_blames(alone, ErrorKind::Refused, "mirror");
    assert_says(&error, "no permission to subscribe to `test.run.%.asker.mirror`");
    let error = assert_blames(nats.serve("mirror").await, ErrorKind::Config, "mirror");
    assert_says(&error, "no permission to subscribe to `test.serve.mirror`");
    let host = unless_hung(tally::store(drop).run_on(&nats)).await;
    assert_says(&assert_blames(host, ErrorKind::Config, "store"), "no permission to subscribe");
}

#[tokio::test]
async fn a_missing_permission_to_publish_is_named() {
    let broker = strict_broker(r#"publish: { deny: "test.>" }"#);
    let nats = connect(&broker).await;
    let ask = |limits| echo::asker(String::new()).limits(limits).run_on(nats.start_run());
    let start = Instant::now();
    let at_once = unless_hung(ask(PATIENT.fail_fast(true))).await;
    assert!(start.elapsed() >= Duration::from_secs(1));
    let late = ask(Limits::new().connect_timeout(Duration::from_secs(4))).await;
    let at_once = assert_blames(at_once, ErrorKind::Refused, "asker");
    for error in [at_once, assert_blames(late, ErrorKind::Unreachable, "mirror")] {
        assert_says(&error, "no permission to publish to `test.serve.mirror`");
    }
}

#[tokio::test]
async fn a_missing_permission_for_inboxes_is_named() {
    let broker = strict_broker(r#"subscribe: { deny: "_INBOX.>" }"#);
    let alone = echo::asker(String::new()).limits(HASTY).run_on(connect(&broker).await).await;
    assert_says(&assert_blames(alone, ErrorKind::Unreachable, "mirror"), "reaches its inbox");
}
