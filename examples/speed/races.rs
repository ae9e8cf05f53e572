//! Races and timeouts against `tokio::select!` and `tokio::time::timeout` on tokio's channels.

use crate::measure::{compare, on, one_thread, two_workers};
use crate::racing_by_hand as by_hand;
use crate::racing_networks::{merge, timed_ping_pong, timed_stream, two_clients};

/// Compares the four programs, with ours started by `run` or by `run_local`.
macro_rules! compare_all {
    ($name:literal, $run:ident, $runtime:expr) => {
        let (runtime, case) = ($runtime, |program: &str| format!("{}/{program}", $name));
        let ours = |n| async move {
            merge::$run(merge::even(n), merge::odd(n), merge::sink()).await.unwrap().sink
        };
        compare(&case("race-streams"), 1, &|n| on(runtime, ours(n)), &|n| {
            on(runtime, by_hand::merge(n))
        });
        let ours = |n| async move {
            use two_clients::{even, odd, server};
            let outputs = two_clients::$run(even(n), odd(n), server()).await.unwrap();
            outputs.even + outputs.odd
        };
        compare(&case("race-requests"), 1, &|n| on(runtime, ours(n)), &|n| {
            on(runtime, by_hand::two_clients(n))
        });
        let ours = |n| async move {
            timed_stream::$run(timed_stream::source(n), timed_stream::sink()).await.unwrap().sink
        };
        compare(&case("timeout-stream"), 1, &|n| on(runtime, ours(n)), &|n| {
            on(runtime, by_hand::timed_stream(n))
        });
        let ours = |n| async move {
            use timed_ping_pong::{ping, pong};
            timed_ping_pong::$run(ping(n), pong()).await.unwrap().ping
        };
        compare(&case("timeout-request"), 1, &|n| on(runtime, ours(n)), &|n| {
            on(runtime, by_hand::timed_ping_pong(n))
        });
    };
}

pub fn compare_with_tokio() {
    let (one, two) = (one_thread(), two_workers());
    compare_all!("run/1-thread", run, &one);
    compare_all!("run/2-workers", run, &two);
    compare_all!("run_local", run_local, &one);
}
