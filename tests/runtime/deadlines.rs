//! A deadline belongs to its own run, and to no other that is polled inside it or beside it.

use std::time::Duration;

use chorex::ErrorKind;
use tokio::time::sleep;

const SECOND: Duration = Duration::from_secs(1);

chorex::network!(
    mod relay {
        async fn worker(work: impl Future<Output = bool>) {
            waiter.send(work.await);
        }

        async fn waiter() -> bool {
            worker.recv::<bool>()
        }
    }
);

/// Whether a run of three seconds has ended within `limit`.
async fn ends_within(limit: Option<Duration>) -> bool {
    let work = async { (sleep(3 * SECOND).await, true).1 };
    let run = relay::run_local(relay::worker(work), relay::waiter());
    let result = match limit {
        Some(limit) => run.deadline(limit).await,
        None => run.await,
    };
    result.inspect_err(|error| assert_eq!(error.kind(), ErrorKind::Deadline)).is_ok()
}

#[tokio::test(start_paused = true)]
async fn runs_in_one_task_keep_their_own_deadlines() {
    let limits = [Some(SECOND), None, Some(Duration::MAX), Some(2 * SECOND)];
    let [a, b, c, d] = limits.map(ends_within);
    assert_eq!(tokio::join!(a, b, c, d), (false, true, true, false));
}

#[tokio::test(start_paused = true)]
async fn a_run_inside_another_keeps_its_own_deadline() {
    let around = |inner| relay::run_local(relay::worker(ends_within(inner)), relay::waiter());
    assert!(!around(Some(SECOND)).await.unwrap().waiter);
    assert!(around(None).deadline(9 * SECOND).await.unwrap().waiter);
    let overdue = around(Some(9 * SECOND)).deadline(SECOND).await.unwrap_err();
    assert!(overdue.to_string().contains("deadline of 1s"), "{overdue}");
}
