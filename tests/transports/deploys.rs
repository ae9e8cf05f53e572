//! Copies of a server come and go, and no run is lost.

use std::future::pending;
use std::time::Duration;

use chorex::ErrorKind;
use chorex::transport::{Addresses, Tcp};
use futures_util::future::join_all;
use tokio::sync::oneshot;

use crate::networks::*;
use crate::setup::{End, Medium, Server, Setup, assert_blames, listeners};

crate::on_media!(
    [tcp: Tcp, #[cfg(feature = "nats")] nats: Nats],
    [
        replacing_copies_under_load_loses_no_run,
        a_busy_copy_leaves_the_runs_to_others,
        an_abandoned_call_is_skipped,
        a_caller_may_fail_at_once,
        a_runtime_that_shuts_down_cancels_its_runs,
    ]
);

/// Accepts `runs` runs, and then drops the server while they go on.
pub async fn mirror_all(mut server: Server, runs: usize) {
    for _ in 0..runs {
        tokio::spawn(echo::mirror().limits(PATIENT).run_on(server.accept().await));
    }
}

/// The transport of a client, and one for each copy of `mirror`.
async fn copies(medium: Medium, count: usize) -> (End, Vec<End>, Setup) {
    let setup = Setup::new(medium, ECHO).await;
    if !matches!(medium, Medium::Tcp) {
        return (setup.end("asker"), vec![setup.end("mirror"); count], setup);
    }
    let sockets = listeners(&vec!["mirror"; count]).await.0;
    let all = sockets.iter().map(|socket| socket.local_addr().unwrap());
    let tcp = Tcp::new(Addresses::new().with_any("mirror", all));
    let copies = sockets.into_iter().map(|it| End::Tcp(tcp.clone().with_listener(it))).collect();
    (End::Tcp(tcp), copies, setup)
}

pub async fn ask(client: &End, question: usize) {
    let run = echo::asker(question.to_string()).limits(PATIENT).run_on(client.start_run());
    assert_eq!(run.await.unwrap(), question.to_string());
}

/// The copies accept exactly as many runs as there are, so one that is taken twice shows too.
async fn replacing_copies_under_load_loses_no_run(medium: Medium) {
    let (client, copies, _setup) = copies(medium, 6).await;
    let mut servers = Vec::new();
    for copy in &copies {
        servers.push(copy.serve("mirror").await);
    }
    let deploys = async {
        for server in servers {
            mirror_all(server, 20).await;
        }
    };
    let callers = (0..24).map(async |caller| {
        for round in 0..5 {
            ask(&client, 5 * caller + round).await;
        }
    });
    tokio::join!(deploys, join_all(callers));
}

async fn a_busy_copy_leaves_the_runs_to_others(medium: Medium) {
    let (client, copies, _setup) = copies(medium, 2).await;
    let (mut busy, idle) = (copies[0].serve("mirror").await, copies[1].serve("mirror").await);
    let serve = async {
        tokio::spawn(echo::mirror().run_on(busy.accept().await));
        mirror_all(idle, 29).await;
    };
    tokio::join!(serve, join_all((0..30).map(|question| ask(&client, question))));
}

async fn an_abandoned_call_is_skipped(medium: Medium) {
    let (client, copies, _setup) = copies(medium, 1).await;
    let server = copies[0].serve("mirror").await;
    let hasty = (0..5).map(|_| echo::asker(String::new()).limits(HASTY).run_on(client.start_run()));
    for result in join_all(hasty).await {
        assert_blames(result, ErrorKind::Unreachable, "mirror");
    }
    // Nothing tells when the server's side has seen the callers hang up.
    tokio::time::sleep(Duration::from_secs(2)).await;
    tokio::join!(mirror_all(server, 1), ask(&client, 1));
}

async fn a_caller_may_fail_at_once(medium: Medium) {
    let (client, copies, _setup) = copies(medium, 1).await;
    let ask =
        || echo::asker(String::new()).limits(PATIENT.fail_fast(true)).run_on(client.start_run());
    let server = copies[0].serve("mirror").await;
    let slow = async {
        tokio::time::sleep(Duration::from_millis(300)).await;
        mirror_all(server, 1).await;
    };
    tokio::join!(slow, ask()).1.unwrap();
    assert_blames(ask().await, ErrorKind::Unreachable, "mirror");
}

async fn a_runtime_that_shuts_down_cancels_its_runs(medium: Medium) {
    let setup = Setup::new(medium, LINE).await;
    let (tell, told) = oneshot::channel();
    let last = line::last(async { (tell.send(()), pending().await).1 }).run_on(setup.end("last"));
    std::thread::spawn(|| {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.spawn(last);
        runtime.block_on(told).unwrap();
    });
    let (first, ..) = tokio::join!(
        line::first().run_on(setup.end("first")),
        line::second().run_on(setup.end("second")),
        line::third().run_on(setup.end("third")),
    );
    assert_blames(first, ErrorKind::Cancelled, "last");
}
