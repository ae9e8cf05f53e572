//! `next()` against one shared channel of tokio's, and among many idle members against few.

use std::iter::{repeat_n, repeat_with};
use std::sync::Arc;

use tokio::spawn;
use tokio::sync::mpsc::channel;

use crate::by_hand::CAPACITY;
use crate::family_networks::{Lounge, fan_in, mostly_idle};
use crate::measure::{compare, compare_timed, on, one_thread, two_workers};

const SOURCES: usize = 64;
const BUSY_CLIENTS: usize = 8;

/// The channel has as much room as one for each source would.
async fn fan_in_by_hand(count: u64) -> u64 {
    let (sender, mut receiver) = channel(SOURCES * CAPACITY);
    for (first, sender) in (0..).zip(repeat_n(sender, SOURCES)) {
        spawn(async move {
            for number in (first..count).step_by(SOURCES) {
                sender.send(number).await.unwrap();
            }
        });
    }
    let sink = spawn(async move {
        let mut sum = 0;
        while let Some(number) = receiver.recv().await {
            sum += number;
        }
        sum
    });
    sink.await.unwrap()
}

/// Whether each client is idle. The busy ones are spread among the others.
fn idle_or_busy(idle: usize) -> Vec<bool> {
    let mut is_idle = vec![true; idle + BUSY_CLIENTS];
    (0..BUSY_CLIENTS).for_each(|busy| is_idle[busy * (idle / BUSY_CLIENTS)] = false);
    is_idle
}

/// Compares both programs, with ours started by `run` or by `run_local`.
macro_rules! compare_both {
    ($name:literal, $run:ident, $runtime:expr) => {
        let (runtime, case) = ($runtime, |program: &str| format!("{}/{program}", $name));
        let ours = |n| async move {
            let sources = repeat_with(|| fan_in::source(n)).take(SOURCES);
            fan_in::$run(fan_in::sink(), sources).await.unwrap().sink
        };
        compare(&case("fan-in"), 1, &|n| on(runtime, ours(n)), &|n| on(runtime, fan_in_by_hand(n)));
        let among = |idle: usize, n| async move {
            let lounge = Arc::new(Lounge::default());
            let roles = idle_or_busy(idle).into_iter();
            let clients = Vec::from_iter(roles.map(|it| mostly_idle::client(it, lounge.clone())));
            mostly_idle::$run(mostly_idle::server(n, lounge), clients).await.unwrap().server
        };
        compare_timed(&case("idle"), 1, &|n| on(runtime, among(100_000, n)), &|n| {
            on(runtime, among(100, n))
        });
    };
}

pub fn compare_all() {
    let (one, two) = (one_thread(), two_workers());
    compare_both!("run/1-thread", run, &one);
    compare_both!("run/2-workers", run, &two);
    compare_both!("run_local", run_local, &one);
}
