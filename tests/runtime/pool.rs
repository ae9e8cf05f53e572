//! One network with a family and a service, ended in each way that a run can end.

use std::sync::Arc;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use chorex::{ErrorKind, Operation};

// A boss scatters numbers to three workers and gathers their doubles. Worker 0 logs its number.
const GATHER_LINE: u32 = line!() + 5;
chorex::network!(
    mod pool {
        async fn boss(numbers: [u32; 3]) -> [u32; 3] {
            worker.scatter(numbers);
            worker.gather::<u32>()
        }

        #[replicas(3)]
        async fn worker() -> usize {
            let number: u32 = boss.recv();
            if number == 0 {
                std::future::pending::<()>().await;
            }
            assert!(number != 13, "unlucky");
            boss.send(number.checked_mul(2).ok_or("too large")?);
            if worker.index() == 0 {
                for _ in 0..number {
                    log.select(Count);
                }
                if number == 7 {
                    log.select(Stop);
                }
            }
            worker.index()
        }

        #[service]
        async fn log(total: Arc<AtomicU32>) {
            loop {
                match worker[0].offer() {
                    Count => total.fetch_add(1, Relaxed),
                    Stop => break,
                };
            }
        }
    }
);

/// The result of `run` and of `run_local`, each with the total that was logged.
async fn both(
    numbers: [u32; 3],
    limit: Duration,
) -> [(Result<pool::Outputs, chorex::Error>, u32); 2] {
    let totals: [Arc<AtomicU32>; 2] = Default::default();
    let workers = || std::array::from_fn(|_| pool::worker());
    let spawned = pool::run(pool::boss(numbers), workers(), pool::log(totals[0].clone()));
    let local = pool::run_local(pool::boss(numbers), workers(), pool::log(totals[1].clone()));
    // Spawning them shows that both are `Send`.
    let spawned = tokio::spawn(spawned.deadline(limit)).await.unwrap();
    let local = tokio::spawn(local.deadline(limit)).await.unwrap();
    let [a, b] = totals.map(|total| Arc::into_inner(total).unwrap().into_inner());
    [(spawned, a), (local, b)]
}

#[tokio::test(flavor = "multi_thread", worker_threads = 2)]
async fn a_service_takes_all_that_was_sent_and_is_left_waiting() {
    for (result, total) in both([100_000, 2, 3], Duration::MAX).await {
        let expected = pool::Outputs { boss: [200_000, 4, 6], worker: [0, 1, 2], log: None };
        assert_eq!((result.unwrap(), total), (expected, 100_000));
    }
}

#[tokio::test]
async fn a_service_may_finish() {
    for (result, total) in both([7, 2, 3], Duration::MAX).await {
        assert_eq!((result.unwrap().log, total), (Some(()), 7));
    }
}

#[tokio::test]
async fn a_failure_stops_a_process_that_awaits_something_else() {
    for (result, _) in both([0, 2, u32::MAX], Duration::MAX).await {
        let error = result.unwrap_err();
        assert_eq!((error.kind(), error.process()), (ErrorKind::Failed, Some("worker[2]")));
        assert_eq!(error.to_string(), "process `worker[2]` failed: too large");
        assert_eq!(std::error::Error::source(&error).unwrap().to_string(), "too large");
    }
}

#[tokio::test]
async fn a_panic_is_an_error() {
    for (result, _) in both([0, 13, 3], Duration::MAX).await {
        let error = result.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Panicked);
        assert_eq!(error.to_string(), "process `worker[1]` panicked: unlucky");
    }
}

#[tokio::test(start_paused = true)]
async fn a_deadline_says_where_each_process_was() {
    for (result, _) in both([1, 0, 3], Duration::from_secs(2)).await {
        let error = result.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Deadline);
        assert_eq!(error.waiting()[0].operation, Operation::Receive);
        assert_eq!(
            error.to_string(),
            format!(
                "`pool` passed its deadline of 2s\n  `worker[1]` was in its own code\n  \
                 `boss` was waiting to receive from `worker[1]` at {}:{GATHER_LINE}",
                file!()
            )
        );
    }
}
