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
