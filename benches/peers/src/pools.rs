//! A pool of workers in chorex, against pools that share a queue of async-channel's or flume's.
//!
//! A job is a number, and its result is the same number, so only the handing out is timed.

use std::iter::repeat_with;

use tokio::spawn;

use crate::measure::{Program, compare, on, one_thread, two_workers};

const WORKERS: usize = 8;

chorex::network!(
    mod pool {
        async fn boss(count: u64) -> u64 {
            let (mut jobs, mut sum) = (0..count, 0);
            while let Some(idle) = worker.next() {
                sum += idle.recv::<u64>();
                match jobs.next() {
                    Some(job) => idle.select(Some(job)),
                    None => idle.select(None),
                }
            }
            sum
        }

        #[replicas(1..)]
        async fn worker() {
            boss.send(0);
            while let Some(job) = boss.offer::<Option<u64>>() {
                boss.send(job);
            }
        }
    }
);

chorex::network!(
    mod deep_pool {
        const AHEAD: usize = 8;

        async fn boss(count: u64) -> u64 {
            let (mut jobs, mut sum) = (0..count, 0);
            while let Some(idle) = worker.next() {
                sum += idle.recv::<u64>();
                match jobs.next() {
                    Some(job) => idle.select(Some(job)),
                    None => idle.select(None),
                }
            }
            sum
        }

        /// Asks for several jobs ahead, so that it can work through them without waiting.
        #[replicas(1..)]
        async fn worker() {
            for _ in 0..AHEAD {
                boss.send(0);
            }
            while let Some(job) = boss.offer::<Option<u64>>() {
                boss.send(job);
            }
            boss.close();
        }
    }
);

/// A task that feeds the jobs, the workers, and a task that sums the results.
macro_rules! pool_on {
    ($name:ident, $bounded:path, $send:ident, $receive:ident) => {
        async fn $name(count: u64, capacity: usize) -> u64 {
            let ((jobs, queue), (done, results)) = ($bounded(capacity), $bounded(capacity));
            for (queue, done) in std::iter::repeat_n((queue, done), WORKERS) {
                spawn(async move {
                    while let Ok(job) = queue.$receive().await {
                        done.$send(job).await.unwrap();
                    }
                });
            }
            spawn(async move {
                for job in 0..count {
                    jobs.$send(job).await.unwrap();
                }
            });
            let sum = spawn(async move {
                let mut sum = 0;
                while let Ok(result) = results.$receive().await {
                    sum += result;
                }
                sum
            });
            sum.await.unwrap()
        }
    };
}
pool_on!(on_async_channel, async_channel::bounded::<u64>, send, recv);
pool_on!(on_flume, flume::bounded::<u64>, send_async, recv_async);

async fn one_ahead(count: u64) -> u64 {
    pool::run(pool::boss(count), repeat_with(pool::worker).take(WORKERS)).await.unwrap().boss
}

async fn eight_ahead(count: u64) -> u64 {
    let workers = repeat_with(deep_pool::worker).take(WORKERS);
    deep_pool::run(deep_pool::boss(count), workers).await.unwrap().boss
}

/// A case is named for how many jobs ours hands out at a time, and how many their queue holds.
pub fn compare_all() {
    for (name, runtime) in [("1-thread", &one_thread()), ("2-workers", &two_workers())] {
        let (shallow, deep) = (|n| on(runtime, one_ahead(n)), |n| on(runtime, eight_ahead(n)));
        let cases: [(Program<'_>, _, _); 3] =
            [(&shallow, 8, 8), (&shallow, 8, 64), (&deep, 64, 64)];
        for (ours, jobs, capacity) in cases {
            let case = |peer: &str| format!("pool/{name}/{jobs}-to-{capacity}/{peer}");
            compare(&case("async-channel"), 1, ours, &|n| {
                on(runtime, on_async_channel(n, capacity))
            });
            compare(&case("flume"), 1, ours, &|n| on(runtime, on_flume(n, capacity)));
        }
    }
}
