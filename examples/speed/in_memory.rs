//! `run` and `run_local` against tokio's channels.

use crate::by_hand;
use crate::measure::{compare, on, one_thread, two_workers};
use crate::networks::{ping_pong, ring, stream};

pub async fn run_ping_pong(count: u64) -> u64 {
    ping_pong::run(ping_pong::ping(count), ping_pong::pong()).await.unwrap().ping
}

pub async fn run_stream(count: u64) -> u64 {
    stream::run(stream::source(count), stream::sink()).await.unwrap().sink
}

pub async fn run_ring(count: u64) -> u64 {
    ring::run(ring::first(count), ring::second(), ring::third()).await.unwrap().first
}

pub async fn local_ping_pong(count: u64) -> u64 {
    ping_pong::run_local(ping_pong::ping(count), ping_pong::pong()).await.unwrap().ping
}

async fn local_stream(count: u64) -> u64 {
    stream::run_local(stream::source(count), stream::sink()).await.unwrap().sink
}

async fn local_ring(count: u64) -> u64 {
    ring::run_local(ring::first(count), ring::second(), ring::third()).await.unwrap().first
}

/// Many runs of one round trip each, one after another.
pub async fn starts<F: Future<Output = u64>>(runs: u64, run: fn(u64) -> F) -> u64 {
    let mut sum = 0;
    for number in 0..runs {
        sum += number + run(1).await;
    }
    sum
}

pub fn compare_with_tokio() {
    let (one, two) = (one_thread(), two_workers());
    for (name, runtime) in [("run/1-thread", &one), ("run/2-workers", &two)] {
        let case = |program: &str| format!("{name}/{program}");
        compare(&case("ping-pong"), 2, &|n| on(runtime, run_ping_pong(n)), &|n| {
            on(runtime, by_hand::ping_pong(n))
        });
        compare(&case("stream"), 1, &|n| on(runtime, run_stream(n)), &|n| {
            on(runtime, by_hand::stream(n))
        });
        compare(&case("ring"), 3, &|n| on(runtime, run_ring(n)), &|n| {
            on(runtime, by_hand::ring(n))
        });
        compare(&case("start"), 1, &|n| on(runtime, starts(n, run_ping_pong)), &|n| {
            on(runtime, starts(n, by_hand::ping_pong))
        });
    }
    compare("run_local/ping-pong", 2, &|n| on(&one, local_ping_pong(n)), &|n| {
        on(&one, by_hand::ping_pong(n))
    });
    compare("run_local/stream", 1, &|n| on(&one, local_stream(n)), &|n| {
        on(&one, by_hand::stream(n))
    });
    compare("run_local/ring", 3, &|n| on(&one, local_ring(n)), &|n| on(&one, by_hand::ring(n)));
    compare("run_local/start", 1, &|n| on(&one, starts(n, local_ping_pong)), &|n| {
        on(&one, starts(n, by_hand::ping_pong))
    });
}
