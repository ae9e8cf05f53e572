//! In memory, a message costs no allocation. This replaces the allocator, so it runs by itself.

#[path = "../examples/speed/networks.rs"]
mod networks;

use networks::{ping_pong, ring, stream};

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
