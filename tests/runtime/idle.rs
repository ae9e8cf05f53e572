//! A run in which every process waits is not polled, however large it is.

use std::array::from_fn;
use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use tokio::runtime::{Builder, Runtime};
use tokio::sync::Semaphore;
use tokio::time::sleep;

const MEMBERS: usize = 4000;

chorex::network!(
    mod crowd {
        async fn boss() -> usize {
            worker.gather::<u8>().len()
        }

        #[replicas(4000)]
        async fn worker(work: impl Future<Output = ()>) {
            work.await;
            boss.send(1_u8);
        }
    }
);

/// Counts the polls of `future`, and fails at once if there are far too many.
async fn counted<T>(polls: Arc<AtomicUsize>, future: impl Future<Output = T>) -> T {
    let mut future = pin!(future);
    poll_fn(|cx| {
        assert!(polls.fetch_add(1, SeqCst) < 5 * MEMBERS, "it is polled without end");
        future.as_mut().poll(cx)
    })
    .await
}

/// Runs `test` on a stack that holds a debug build's copies of the arrays of members.
fn on_large_stack(test: fn()) {
    std::thread::Builder::new().stack_size(64 << 20).spawn(test).unwrap().join().unwrap();
}

#[test]
fn a_local_run_polls_a_sleeper_only_a_few_times() {
    on_large_stack(|| {
        let runtime = Builder::new_current_thread().enable_time().start_paused(true).build();
        let runtime = runtime.unwrap();
        // The timers fire all together, and then each at a time of its own.
        for spread in [0, 1] {
            let [sleeps, turns]: [Arc<AtomicUsize>; 2] = Default::default();
            let workers = from_fn(|member| {
                let time = Duration::from_secs(1 + spread * member as u64);
                crowd::worker(Box::pin(counted(sleeps.clone(), async move { sleep(time).await })))
            });
            let run = counted(turns, crowd::run_local(crowd::boss(), workers));
            assert_eq!(runtime.block_on(run).unwrap().boss, MEMBERS);
            assert!(sleeps.load(SeqCst) <= 4 * MEMBERS);
        }
    });
}

/// Whether every worker thread is parked, and stays so. A task that wakes itself prevents that.
fn comes_to_rest(runtime: &Runtime) -> bool {
    let metrics = runtime.metrics();
    let counts = || [0, 1].map(|worker| metrics.worker_park_unpark_count(worker));
    (0..600).any(|_| {
        let before = counts();
        std::thread::sleep(Duration::from_millis(50));
        before == counts() && before.iter().all(|count| count % 2 == 1)
    })
}

#[test]
fn a_waiting_gather_lets_the_threads_rest() {
    on_large_stack(|| {
        let runtime = Builder::new_multi_thread().worker_threads(2).build().unwrap();
        let gate = Arc::new(Semaphore::new(0));
        let workers = from_fn(|_| {
            let gate = gate.clone();
            crowd::worker(Box::pin(async move { drop(gate.acquire().await) }))
        });
        let mut run = pin!(crowd::run(crowd::boss(), workers));
        assert!(runtime.block_on(poll_fn(|cx| run.as_mut().poll(cx).is_pending().into())));
        assert!(comes_to_rest(&runtime));
        gate.close();
        assert_eq!(runtime.block_on(run).unwrap().boss, MEMBERS);
    });
}

chorex::network!(
    mod rivals {
        async fn greedy() {
            loop {
                tokio::task::consume_budget().await;
            }
        }

        async fn modest() {
            for _ in 0..1000 {
                tokio::task::consume_budget().await;
            }
            Err("done")?;
        }
    }
);

#[tokio::test]
async fn a_process_that_spends_the_budget_of_a_local_run_starves_no_other() {
    let run = counted(Arc::default(), rivals::run_local(rivals::greedy(), rivals::modest()));
    assert_eq!(run.await.unwrap_err().process(), Some("modest"));
}

#[cfg(feature = "tcp")]
mod on_the_wire {
    use std::io;
    use std::pin::Pin;
    use std::task::{Context, Poll};

    use chorex::transport::Streams;
    use tokio::io::{AsyncRead, AsyncReadExt, AsyncWriteExt, ReadBuf};

    use super::*;

    const PEERS: usize = 200;

    chorex::network!(
        mod star {
            async fn hub() -> usize {
                leaf.gather::<u8>().len()
            }

            #[replicas(200)]
            async fn leaf() {
                sleep(Duration::from_secs(10)).await;
                hub.send(1_u8);
            }
        }
    );

    struct CountedReads<R>(R, Arc<AtomicUsize>);

    impl<R: AsyncRead + Unpin> AsyncRead for CountedReads<R> {
        fn poll_read(
            mut self: Pin<&mut Self>,
            cx: &mut Context<'_>,
            buffer: &mut ReadBuf<'_>,
        ) -> Poll<io::Result<()>> {
            self.1.fetch_add(1, SeqCst);
            Pin::new(&mut self.0).poll_read(cx, buffer)
        }
    }

    #[tokio::test(start_paused = true)]
    async fn a_heartbeat_from_one_peer_makes_no_other_be_read() {
        let (reads, mut streams) = (Arc::new(AtomicUsize::new(0)), Streams::new());
        for member in 0..PEERS {
            let (near, far) = tokio::io::duplex(4096);
            let (reader, writer) = tokio::io::split(near);
            let near = tokio::io::join(CountedReads(reader, reads.clone()), writer);
            streams = streams.with(format!("leaf[{member}]"), near);
            tokio::spawn(async move {
                // Each leaf then sends its heartbeats at times of its own.
                sleep(Duration::from_millis(member as u64)).await;
                star::leaf().member(member).run_on(Streams::new().with("hub", far)).await
            });
        }
        assert_eq!(star::hub().run_on(streams).await.unwrap(), PEERS);
        assert!(reads.load(SeqCst) < 30 * PEERS, "{reads:?}");
    }

    #[tokio::test(start_paused = true)]
    async fn a_run_that_got_garbage_ends_as_soon_as_its_peer_has_closed() {
        let (near, mut far) = tokio::io::duplex(4096);
        tokio::spawn(async move {
            far.write_all(b"this is not a hello").await?;
            far.read_to_end(&mut Vec::new()).await
        });
        let start = tokio::time::Instant::now();
        let error = star::leaf().member(0).run_on(Streams::new().with("hub", near)).await;
        assert_eq!(error.unwrap_err().kind(), chorex::ErrorKind::Protocol);
        assert_eq!(start.elapsed(), Duration::ZERO);
    }
}
