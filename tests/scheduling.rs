//! How runs in memory share their executor, and how they stop.

use std::future::pending;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::SeqCst;
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use chorex::ErrorKind;
use tokio::runtime::{Builder, Handle};
use tokio::time::sleep;

chorex::network!(
    mod endless {
        async fn source(_held: Arc<()>) {
            loop {
                sink.send(1_u8);
            }
        }

        async fn sink(_held: Arc<()>) {
            loop {
                source.recv::<u8>();
            }
        }

        async fn alarm(after: Duration) {
            sleep(after).await;
            Err("rang")?;
        }
    }
);

/// Starts `endless` in the given way.
macro_rules! endless {
    ($how:ident, $held:expr, $alarm:expr) => {
        endless::$how(
            endless::source($held.clone()),
            endless::sink($held.clone()),
            endless::alarm($alarm),
        )
    };
}

const SOON: Duration = Duration::from_millis(20);

async fn endless_runs_give_way_and_stop() {
    let held = Arc::new(());
    let rang = [endless!(run, held, SOON).await, endless!(run_local, held, SOON).await];
    assert!(rang.into_iter().all(|result| result.err().unwrap().process() == Some("alarm")));
    assert_eq!(Arc::strong_count(&held), 1, "the error comes after the destructors");

    let spawned = endless!(run, held, Duration::MAX).deadline(SOON).await;
    let local = endless!(run_local, held, Duration::MAX).deadline(SOON).await;
    assert!([spawned, local].into_iter().all(|r| r.err().unwrap().kind() == ErrorKind::Deadline));

    tokio::select! {
        _ = endless!(run, held, Duration::MAX) => unreachable!(),
        _ = endless!(run_local, held, Duration::MAX) => unreachable!(),
        _ = tokio::spawn(sleep(SOON)) => {}
    }
    while Handle::current().metrics().num_alive_tasks() > 0 {
        sleep(Duration::from_millis(1)).await;
    }
    assert_eq!(Arc::strong_count(&held), 1);
}

#[tokio::test]
async fn endless_runs_give_way_and_stop_on_one_thread() {
    endless_runs_give_way_and_stop().await;
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn endless_runs_give_way_and_stop_on_two_workers() {
    endless_runs_give_way_and_stop().await;
}

chorex::network!(
    mod relay {
        async fn source(count: u64, first: impl Future<Output = ()>) {
            first.await;
            middle.send_all((0..count).map(Box::new));
        }

        async fn middle() {
            for number in source.recv_all::<Box<u64>>() {
                sink.send(*number);
            }
        }

        #[service]
        async fn sink(mut next: u64) {
            loop {
                let number: u64 = middle.recv();
                assert_eq!(number, next);
                next += 1;
            }
        }
    }
);

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn order_holds_and_runs_end_at_every_fill_of_the_links() {
    for count in (0..600).chain([200_000]) {
        let run = relay::run(relay::source(count, async {}), relay::middle(), relay::sink(0));
        assert!(run.await.unwrap().sink.is_none());
    }
}

#[test]
fn only_run_local_works_without_tokio() {
    let cx = &mut Context::from_waker(Waker::noop());
    let mut local =
        pin!(relay::run_local(relay::source(3, async {}), relay::middle(), relay::sink(0)));
    // On a busy machine its turn can run out, and it gives way.
    let ended = (0..100).map(|_| local.as_mut().poll(cx)).find(Poll::is_ready);
    assert!(matches!(ended, Some(Poll::Ready(Ok(_)))));
    let spawned = pin!(relay::run(relay::source(3, async {}), relay::middle(), relay::sink(0)));
    assert!(matches!(spawned.poll(cx), Poll::Ready(Err(e)) if e.kind() == ErrorKind::Config));
}

#[test]
fn a_run_that_outlives_its_runtime_is_cancelled() {
    let cx = &mut Context::from_waker(Waker::noop());
    let mut run = pin!(relay::run(relay::source(3, pending()), relay::middle(), relay::sink(0)));
    let runtime = Builder::new_current_thread().build().unwrap();
    assert!(runtime.block_on(async { run.as_mut().poll(cx) }).is_pending());
    drop(runtime);
    assert!(matches!(run.poll(cx), Poll::Ready(Err(e)) if e.kind() == ErrorKind::Cancelled));
}

chorex::network!(
    mod slow {
        async fn source() {
            sink.send_all(0..3_000);
        }

        async fn sink(handled: Arc<AtomicU32>) {
            for _ in source.recv_all::<u32>() {
                std::thread::sleep(Duration::from_millis(1));
                handled.fetch_add(1, SeqCst);
            }
        }
    }
);

#[tokio::test]
async fn a_deadline_stops_slow_processes_within_a_link_of_messages() {
    let (handled, limit) = (Arc::new(AtomicU32::new(0)), Duration::from_millis(5));
    let spawned = slow::run(slow::source(), slow::sink(handled.clone())).deadline(limit).await;
    assert_eq!(spawned.unwrap_err().kind(), ErrorKind::Deadline);
    assert!(handled.swap(0, SeqCst) <= 64);
    let local = slow::run_local(slow::source(), slow::sink(handled.clone())).deadline(limit).await;
    assert_eq!(local.unwrap_err().kind(), ErrorKind::Deadline);
    assert!(handled.load(SeqCst) <= 64);
}

#[tokio::test]
async fn slow_processes_in_one_task_let_timers_fire() {
    let handled = Arc::new(AtomicU32::new(0));
    tokio::spawn(slow::run_local(slow::source(), slow::sink(handled.clone())));
    sleep(Duration::from_millis(5)).await;
    assert!(handled.load(SeqCst) <= 256);
}
