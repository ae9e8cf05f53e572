//! Programs with families of any size, in chorex.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use tokio::sync::Semaphore;

chorex::network!(
    pub mod fan_in {
        async fn sink() -> u64 {
            let mut sum = 0;
            while let Some(member) = source.next() {
                sum += member.recv::<u64>();
            }
            sum
        }

        #[replicas(1..)]
        async fn source(count: u64) {
            for number in (source.index() as u64..count).step_by(source.len()) {
                sink.send(number);
            }
        }
    }
);

/// Keeps the idle members of [`mostly_idle`] out of the way while the others are timed.
pub struct Lounge {
    arrived: AtomicUsize,
    exit: Semaphore,
}

impl Default for Lounge {
    fn default() -> Self {
        Self { arrived: AtomicUsize::new(0), exit: Semaphore::new(0) }
    }
}

/// The first `next()` looks at every member once, and is not timed.
const WARM_UP: u64 = 64;

chorex::network!(
    pub mod mostly_idle {
        /// Answers `count` requests, and gives the time that they took.
        async fn server(count: u64, lounge: std::sync::Arc<Lounge>) -> Duration {
            while lounge.arrived.load(Relaxed) < client.len() {
                tokio::task::yield_now().await;
            }
            let (mut served, mut start, mut took) = (0, Instant::now(), None);
            while let Some(caller) = client.next() {
                served += caller.recv::<u64>();
                if served == WARM_UP {
                    start = Instant::now();
                } else if served == WARM_UP + count {
                    took = Some(start.elapsed());
                    lounge.exit.close();
                }
                if took.is_some() {
                    caller.select(Done);
                } else {
                    caller.select(More);
                }
            }
            took.unwrap()
        }

        #[replicas(1..)]
        async fn client(is_idle: bool, lounge: std::sync::Arc<Lounge>) {
            lounge.arrived.fetch_add(1, Relaxed);
            if is_idle {
                lounge.exit.acquire().await.unwrap_err();
            }
            loop {
                server.send(1);
                match server.offer() {
                    More => {}
                    Done => return,
                }
            }
        }
    }
);
