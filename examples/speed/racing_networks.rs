//! Four programs with races, in chorex. Each passes `0..count` around and sums what arrives.

use std::time::Duration;

use tokio::time::timeout;

use crate::networks::Next;

/// No timeout ever passes.
pub const PATIENCE: Duration = Duration::from_secs(600);

chorex::network!(
    pub mod merge {
        async fn even(count: u64) {
            for number in (0..count).step_by(2) {
                sink.select(Next::More(number));
            }
            sink.select(Next::Done);
        }

        async fn odd(count: u64) {
            for number in (1..count).step_by(2) {
                sink.select(Next::More(number));
            }
            sink.select(Next::Done);
        }

        async fn sink() -> u64 {
            let mut sum = 0;
            loop {
                tokio::select! {
                    Next::More(number) = even.offer() => sum += number,
                    Next::More(number) = odd.offer() => sum += number,
                    Next::Done = even.offer() => loop {
                        match odd.offer() {
                            Next::More(number) => sum += number,
                            Next::Done => return sum,
                        }
                    },
                    Next::Done = odd.offer() => loop {
                        match even.offer() {
                            Next::More(number) => sum += number,
                            Next::Done => return sum,
                        }
                    },
                }
            }
        }
    }
);

chorex::network!(
    pub mod two_clients {
        async fn even(count: u64) -> u64 {
            let mut sum = 0;
            for number in (0..count).step_by(2) {
                server.send(number);
                sum += server.recv::<u64>();
            }
            sum
        }

        async fn odd(count: u64) -> u64 {
            let mut sum = 0;
            for number in (1..count).step_by(2) {
                server.send(number);
                sum += server.recv::<u64>();
            }
            sum
        }

        #[service]
        async fn server() {
            loop {
                tokio::select! {
                    number = even.recv::<u64>() => even.send(number),
                    number = odd.recv::<u64>() => odd.send(number),
                }
            }
        }
    }
);

chorex::network!(
    pub mod timed_stream {
        async fn source(count: u64) {
            for number in 0..count {
                sink.select(Next::More(number));
            }
            sink.select(Next::Done);
        }

        async fn sink() -> u64 {
            let mut sum = 0;
            loop {
                match timeout(PATIENCE, source.offer()).await {
                    Ok(Next::More(number)) => sum += number,
                    Ok(Next::Done) => return sum,
                    Err(_) => {}
                }
            }
        }
    }
);

chorex::network!(
    pub mod timed_ping_pong {
        async fn ping(count: u64) -> u64 {
            let mut sum = 0;
            for number in 0..count {
                pong.send(number);
                sum += timeout(PATIENCE, pong.recv::<u64>()).await?;
            }
            sum
        }

        #[service]
        async fn pong() {
            loop {
                ping.send(ping.recv::<u64>());
            }
        }
    }
);
