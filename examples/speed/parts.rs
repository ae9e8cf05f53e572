//! Entering a part, against starting a run of the same module. Each is one round trip.

use crate::in_memory::{local_ping_pong, run_ping_pong, starts};
use crate::measure::{compare, on, one_thread, two_workers};
use crate::networks::ping_pong;

chorex::network!(
    mod repeat {
        async fn asker(count: u64) -> u64 {
            let mut sum = 0;
            for number in 0..count {
                mirror.select(Again);
                sum += number + ping_pong::ping(1).run_with(pong = mirror);
            }
            mirror.select(Done);
            sum
        }

        async fn mirror() {
            while let Again = asker.offer() {
                ping_pong::pong().run_with(ping = asker);
            }
        }
    }
);

async fn run_parts(count: u64) -> u64 {
    repeat::run(repeat::asker(count), repeat::mirror()).await.unwrap().asker
}

async fn local_parts(count: u64) -> u64 {
    repeat::run_local(repeat::asker(count), repeat::mirror()).await.unwrap().asker
}

pub fn compare_with_runs() {
    let (one, two) = (one_thread(), two_workers());
    for (name, runtime) in [("run/1-thread/part", &one), ("run/2-workers/part", &two)] {
        compare(name, 1, &|n| on(runtime, run_parts(n)), &|n| {
            on(runtime, starts(n, run_ping_pong))
        });
    }
    compare("run_local/part", 1, &|n| on(&one, local_parts(n)), &|n| {
        on(&one, starts(n, local_ping_pong))
    });
}
