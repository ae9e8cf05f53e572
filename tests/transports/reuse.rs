//! A run that takes over what the last one on its thread was set up with is like any other.
//!
//! On the paused clock, runs are short enough for that however slow the machine is.

use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::Duration;

use chorex::transport::{Limits, Streams};
use chorex::{Error, ErrorKind};
use tokio::io::{AsyncRead, ReadBuf};
use tokio::time::{Instant, sleep};

use crate::deploys::ask;
use crate::networks::*;
use crate::outages::list;
use crate::setup::{End, Medium, Setup, assert_blames, unless_hung};

async fn run_echo(text: &str, [asker, mirror]: [Limits; 2]) -> Result<String, Error> {
    let setup = Setup::new(Medium::Streams, ECHO).await;
    let asker = echo::asker(text.to_owned()).limits(asker).run_on(setup.end("asker"));
    tokio::join!(asker, echo::mirror().limits(mirror).run_on(setup.end("mirror"))).0
}

#[tokio::test(start_paused = true)]
async fn the_limits_of_an_earlier_peer_do_not_outlast_its_run() {
    let (wide, narrow, long) = (Limits::new(), Limits::new().max_message_bytes(10), "x".repeat(20));
    for _ in 0..3 {
        assert_eq!(run_echo("hi", [wide, narrow]).await.unwrap(), "hi");
        assert_eq!(run_echo(&long, [wide, wide]).await.unwrap(), long);
        assert_eq!(run_echo(&long, [wide, wide]).await.unwrap(), long);
        assert_blames(run_echo(&long, [wide, narrow]).await, ErrorKind::TooLarge, "asker");
    }
}

#[tokio::test(start_paused = true)]
async fn a_peer_with_another_protocol_is_refused_after_runs_that_matched() {
    for _ in 0..3 {
        run_echo("hi", [Limits::new(); 2]).await.unwrap();
    }
    let setup = Setup::new(Medium::Streams, ECHO).await;
    let asker = echo::asker(String::new()).run_on(setup.end("asker"));
    let (asker, _) = tokio::join!(asker, list::mirror(async {}).run_on(setup.end("mirror")));
    assert_blames(asker, ErrorKind::Mismatch, "mirror");
}

#[test]
fn a_long_run_after_short_ones_has_heartbeats_and_notices_silence_on_any_runtime() {
    let limits = Limits::new().silence_timeout(Duration::from_millis(20));
    let run = async |pause: Duration| {
        let setup = Setup::new(Medium::Streams, ECHO).await;
        let work = async move {
            if !pause.is_zero() {
                sleep(pause).await;
            }
        };
        let asker = list::asker(std::iter::empty()).limits(limits).run_on(setup.end("asker"));
        let mirror = list::mirror(work).limits(limits).run_on(setup.end("mirror"));
        tokio::try_join!(asker, mirror).unwrap();
    };
    let muted = async || {
        let setup = Setup::new(Medium::Streams, ECHO).await;
        let muted = setup.end("mirror").tampered("asker", 1, crate::tamper::Damage::Mute);
        let asker = list::asker(std::iter::empty()).limits(limits).run_on(setup.end("asker"));
        let mirror = list::mirror(std::future::pending()).limits(PATIENT).run_on(muted);
        assert_blames(tokio::join!(asker, mirror).0, ErrorKind::Silent, "mirror");
    };
    let runtimes = [(); 2].map(|()| paused_runtime());
    for last in &runtimes {
        runtimes[0].block_on(run(Duration::ZERO));
        last.block_on(run(Duration::from_secs(1)));
        runtimes[0].block_on(run(Duration::ZERO));
        last.block_on(unless_hung(muted()));
    }
}

pub fn paused_runtime() -> tokio::runtime::Runtime {
    tokio::runtime::Builder::new_current_thread().enable_all().start_paused(true).build().unwrap()
}

/// Runs that follow each other at once leave their farewell to share a packet with the next call.
#[test]
fn the_last_of_a_row_of_runs_is_confirmed_although_its_runtime_is_no_longer_driven() {
    const RUNS: usize = 5;
    let far = tokio::runtime::Runtime::new().unwrap();
    let (mirror, asker, _) = far.block_on(crate::tcp_only::mirror_and_asker());
    let mut server = far.block_on(async { End::Tcp(mirror).serve("mirror").await });
    let served = far.spawn(async move {
        let mut runs = tokio::task::JoinSet::new();
        for _ in 0..RUNS {
            runs.spawn(echo::mirror().run_on(server.accept().await));
        }
        runs.join_all().await
    });
    let (near, asker) = (paused_runtime(), End::Tcp(asker));
    // While this task blocks, the paused clock does not jump ahead.
    let (_hold, held) = std::sync::mpsc::channel::<()>();
    near.spawn_blocking(move || held.recv());
    near.block_on(async {
        for question in 0..RUNS {
            ask(&asker, question).await;
        }
    });
    far.block_on(unless_hung(served)).unwrap().into_iter().for_each(Result::unwrap);
}

/// A run of a millisecond, so that the paused clock moves only while a run is under way.
async fn run_briefly() {
    let setup = Setup::new(Medium::Streams, ECHO).await;
    let asker = list::asker(std::iter::empty()).run_on(setup.end("asker"));
    let mirror = list::mirror(sleep(Duration::from_millis(1))).run_on(setup.end("mirror"));
    tokio::try_join!(asker, mirror).unwrap();
}

#[test]
fn a_thread_that_goes_from_one_runtime_to_another_leaves_few_tasks_on_each() {
    let runtimes = [(); 2].map(|()| paused_runtime());
    for runtime in runtimes.iter().cycle().take(200) {
        runtime.block_on(run_briefly());
        assert!(runtime.metrics().num_alive_tasks() < 10);
    }
}

/// Panics when it is read after this time.
struct Brittle(Instant);

impl AsyncRead for Brittle {
    fn poll_read(
        self: Pin<&mut Self>,
        _: &mut Context<'_>,
        _: &mut ReadBuf<'_>,
    ) -> Poll<std::io::Result<()>> {
        assert!(Instant::now() <= self.0, "a mistake in a user's connection");
        Poll::Pending
    }
}

#[tokio::test(start_paused = true)]
async fn a_connection_that_panics_costs_no_other_run_its_timers() {
    let brittle = tokio::io::join(Brittle(Instant::now()), tokio::io::sink());
    tokio::spawn(echo::mirror().run_on(Streams::new().with("asker", brittle)));
    for _ in 0..20 {
        run_briefly().await;
    }
    let (near, _unanswered) = tokio::io::duplex(4096);
    let asker = list::asker(std::iter::empty()).run_on(Streams::new().with("mirror", near));
    let outcome = tokio::time::timeout(Duration::from_secs(3600), asker).await;
    assert_blames(outcome.expect("the connect timeout passes"), ErrorKind::Unreachable, "mirror");
}
