//! A write that is done once most replicas have stored it. It waits for neither the slow nor the
//! broken ones.

use std::time::Duration;

use tokio::time::{Instant, sleep};

chorex::network!(
    mod write {
        /// How long the write took, if a majority confirmed it.
        async fn leader(entry: String) -> Option<Duration> {
            let (start, mut confirmed) = (Instant::now(), 0);
            replica.broadcast(entry);
            for member in replica.as_ready() {
                tokio::select! {
                    Stored = member.offer() => confirmed += 1,
                    _ = member.ended() => {}
                }
                if confirmed > replica.len() / 2 {
                    break;
                }
            }
            // Without this, a late confirmation would never be read.
            replica.close();
            (confirmed > replica.len() / 2).then(|| start.elapsed())
        }

        /// A disk with no `latency` is broken.
        #[replicas(1..)]
        #[may_fail]
        async fn replica(latency: Option<u64>) -> String {
            let entry: String = leader.recv();
            sleep(Duration::from_millis(latency.ok_or("the disk is broken")?)).await;
            leader.select(Stored);
            entry
        }
    }
);

async fn time_to_majority(latencies: &[Option<u64>]) -> Result<Option<Duration>, chorex::Error> {
    let replicas = latencies.iter().map(|&latency| write::replica(latency));
    Ok(write::run(write::leader("x = 1".to_owned()), replicas).await?.leader)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    match time_to_majority(&[Some(400), Some(10), None, Some(30), Some(20)]).await? {
        Some(time) => println!("three of five had the entry after {time:.0?}"),
        None => println!("no majority"),
    }
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn the_majority_sets_the_pace() {
    let time = time_to_majority(&[Some(400), Some(10), None, Some(30), Some(20)]).await.unwrap();
    assert_eq!(time, Some(Duration::from_millis(30)));
    assert_eq!(time_to_majority(&[Some(10), None, None]).await.unwrap(), None);
}

#[test]
#[cfg(feature = "simulation")]
fn one_failure_among_three_leaves_a_majority() {
    chorex::simulation::Simulation::new().seeds(200).max_failures(1).run(async || {
        assert!(time_to_majority(&[Some(10); 3]).await.unwrap().is_some());
    });
}
