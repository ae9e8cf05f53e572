//! Graceful shutdown: a token stops the intake, and every job that was taken in is still stored.
//!
//! The token may never be cancelled, so the check does not count on it to get anyone moving.

use std::time::Duration;

use tokio::time::{interval, sleep};
use tokio_util::sync::CancellationToken;

chorex::network!(
    mod plant {
        /// Takes in a job every 10 ms, and returns how many it took.
        async fn intake(stop: CancellationToken) -> u32 {
            let (mut arrivals, mut count) = (interval(Duration::from_millis(10)), 0);
            loop {
                tokio::select! {
                    biased;
                    _ = stop.cancelled() => return count,
                    _ = arrivals.tick() => {
                        count += 1;
                        worker.send(count);
                    }
                }
            }
        }

        /// Is slower than the intake, so it has jobs left when the token is cancelled.
        async fn worker() {
            loop {
                tokio::select! {
                    job = intake.recv::<u32>() => {
                        sleep(Duration::from_millis(25)).await;
                        store.select(Some(job * job));
                    }
                    _ = intake.ended() => break,
                }
            }
            store.select(None);
        }

        async fn store() -> Vec<u32> {
            let mut results = Vec::new();
            while let Some(result) = worker.offer::<Option<u32>>() {
                results.push(result);
            }
            results
        }
    }
);

async fn run_for(time: Duration) -> Result<plant::Outputs, chorex::Error> {
    let stop = CancellationToken::new();
    let run = plant::run(plant::intake(stop.clone()), plant::worker(), plant::store());
    // A real program would wait for `tokio::signal::ctrl_c()` here.
    let cancel = async {
        sleep(time).await;
        stop.cancel();
    };
    tokio::join!(run, cancel).0
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    let out = run_for(Duration::from_millis(100)).await?;
    println!("took in {} jobs, and stored {:?}", out.intake, out.store);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn no_job_is_lost_at_shutdown() {
    let out = run_for(Duration::from_millis(45)).await.unwrap();
    assert_eq!((out.intake, out.store), (5, vec![1, 4, 9, 16, 25]));
}

#[test]
#[cfg(feature = "simulation")]
fn that_holds_however_late_the_jobs_are() {
    chorex::simulation::Simulation::new().seeds(100).run(async || {
        let out = run_for(Duration::from_millis(45)).await.unwrap();
        assert_eq!(out.store, Vec::from_iter((1..=out.intake).map(|job| job * job)));
    });
}
