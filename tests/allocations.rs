//! In memory, a message, a race or a `next()` costs no allocation. This replaces the allocator, so
//! it runs by itself.

#[allow(dead_code)]
#[path = "../examples/speed/family_networks.rs"]
mod family_networks;
#[path = "../examples/speed/networks.rs"]
mod networks;
#[path = "../examples/speed/racing_networks.rs"]
mod racing_networks;

use family_networks::fan_in;
use networks::{ping_pong, ring, stream};
use racing_networks::{merge, timed_ping_pong, timed_stream, two_clients};

fn allocations(count: u64) -> u64 {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let all = async {
        // Tokio allocates for a task's first yield, and whether a run yields depends on timing.
        tokio::task::yield_now().await;
        let ping = || ping_pong::ping(count);
        let (source, first) = (|| stream::source(count), || ring::first(count));
        let sums = [
            ping_pong::run(ping(), ping_pong::pong()).await?.ping,
            ping_pong::run_local(ping(), ping_pong::pong()).await?.ping,
            stream::run(source(), stream::sink()).await?.sink,
            stream::run_local(source(), stream::sink()).await?.sink,
            ring::run(first(), ring::second(), ring::third()).await?.first,
            ring::run_local(first(), ring::second(), ring::third()).await?.first,
        ];
        assert_eq!(sums, [count * (count - 1) / 2; 6]);
        Ok::<_, chorex::Error>(())
    };
    allocation_counter::measure(|| runtime.block_on(all).unwrap()).count_total
}

#[test]
fn ten_times_the_messages_take_no_more_allocations() {
    let few = allocations(2_000);
    assert!(few > 0 && allocations(20_000) <= few);
}

fn allocations_of_races(count: u64) -> u64 {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_time().build().unwrap();
    let all = async {
        tokio::task::yield_now().await;
        let (even, odd) = (|| merge::even(count), || merge::odd(count));
        let (near, far) = (|| two_clients::even(count), || two_clients::odd(count));
        let (source, ping) = (|| timed_stream::source(count), || timed_ping_pong::ping(count));
        let spawned = two_clients::run(near(), far(), two_clients::server()).await?;
        let local = two_clients::run_local(near(), far(), two_clients::server()).await?;
        let sums = [
            spawned.even + spawned.odd,
            local.even + local.odd,
            merge::run(even(), odd(), merge::sink()).await?.sink,
            merge::run_local(even(), odd(), merge::sink()).await?.sink,
            timed_stream::run(source(), timed_stream::sink()).await?.sink,
            timed_stream::run_local(source(), timed_stream::sink()).await?.sink,
            timed_ping_pong::run(ping(), timed_ping_pong::pong()).await?.ping,
            timed_ping_pong::run_local(ping(), timed_ping_pong::pong()).await?.ping,
        ];
        assert_eq!(sums, [count * (count - 1) / 2; 8]);
        Ok::<_, chorex::Error>(())
    };
    allocation_counter::measure(|| runtime.block_on(all).unwrap()).count_total
}

#[test]
fn ten_times_the_races_take_no_more_allocations() {
    let [few, many] = [4_000, 40_000].map(allocations_of_races);
    // A local run makes a waker for a process at most once, and whether it does depends on timing.
    assert!(few > 0 && many <= few + 16, "{few} and then {many}");
}

fn allocations_of_fan_in(count: u64) -> u64 {
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let both = async {
        tokio::task::yield_now().await;
        let sources = || [count; 8].map(fan_in::source);
        let spawned = fan_in::run(fan_in::sink(), sources()).await?;
        let local = fan_in::run_local(fan_in::sink(), sources()).await?;
        assert_eq!([spawned.sink, local.sink], [count * (count - 1) / 2; 2]);
        Ok::<_, chorex::Error>(())
    };
    allocation_counter::measure(|| runtime.block_on(both).unwrap()).count_total
}

#[test]
fn ten_times_the_calls_of_next_take_no_more_allocations() {
    let [few, many] = [4_000, 40_000].map(allocations_of_fan_in);
    assert!(few > 0 && many <= few + 16, "{few} and then {many}");
}
