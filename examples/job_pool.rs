//! A pool of any size that hands out a job again when its worker fails.

use std::collections::HashMap;
use std::time::Duration;

use tokio::time::sleep;

chorex::network!(
    mod pool {
        enum Order {
            Square(u64),
            /// No job is free, but one may come back.
            Wait,
            Leave,
        }

        async fn boss(mut jobs: Vec<u64>) -> u64 {
            let (mut in_hand, mut total) = (HashMap::new(), 0);
            while let Some(member) = worker.next() {
                let last_job = in_hand.remove(&member.index());
                tokio::select! {
                    result = member.recv::<u64>() => total += result,
                    how = member.ended() => {
                        println!("{}", how.err().map(|why| why.to_string()).unwrap_or_default());
                        jobs.extend(last_job);
                        continue;
                    }
                }
                match jobs.pop() {
                    Some(job) => {
                        in_hand.insert(member.index(), job);
                        member.select(Order::Square(job));
                    }
                    None if in_hand.is_empty() => member.select(Order::Leave),
                    None => member.select(Order::Wait),
                }
            }
            if !jobs.is_empty() {
                Err(format!("every worker has failed, with {} jobs left", jobs.len()))?;
            }
            total
        }

        /// It fails at its first job after `lifetime`.
        #[replicas(1..)]
        #[may_fail]
        async fn worker(mut lifetime: u32) {
            let mut result = 0;
            loop {
                boss.send(std::mem::take(&mut result));
                match boss.offer() {
                    Order::Square(job) => {
                        sleep(Duration::from_millis(job)).await;
                        lifetime = lifetime.checked_sub(1).ok_or("out of memory")?;
                        result = job * job;
                    }
                    Order::Wait => sleep(Duration::from_millis(5)).await,
                    Order::Leave => return,
                }
            }
        }
    }
);

async fn sum_of_squares(lifetimes: &[u32]) -> Result<u64, chorex::Error> {
    let workers = lifetimes.iter().map(|&lifetime| pool::worker(lifetime));
    Ok(pool::run(pool::boss((1..=20).collect()), workers).await?.boss)
}

#[tokio::main]
async fn main() -> Result<(), chorex::Error> {
    println!("the squares of 1 to 20 add up to {}", sum_of_squares(&[2, 100, 0, 5]).await?);
    Ok(())
}

#[tokio::test(start_paused = true)]
async fn each_job_counts_once_while_a_worker_is_left() {
    for lifetime in 0..20 {
        assert_eq!(sum_of_squares(&[lifetime, 100, 3]).await.unwrap(), 2870);
    }
    let error = sum_of_squares(&[1, 2]).await.unwrap_err();
    assert!(error.to_string().ends_with("every worker has failed, with 17 jobs left"), "{error}");
}

#[test]
#[cfg(feature = "simulation")]
fn that_holds_whenever_workers_fail() {
    chorex::simulation::Simulation::new().seeds(100).max_failures(2).run(async || {
        assert_eq!(sum_of_squares(&[100; 3]).await.unwrap(), 2870);
    });
}
