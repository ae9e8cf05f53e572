//! Talks to the server over streams in memory, on tokio's paused clock.

/// Runs each `async fn(Server)` against both servers, so that the benchmark compares equals.
macro_rules! on_both_servers {
    ($($test:ident),* $(,)?) => {$(
        mod $test {
            use crate::harness::Server;

            #[tokio::test(start_paused = true)]
            async fn network() {
                Server::test(cache_server::server::serve, super::$test).await;
            }

            #[tokio::test(start_paused = true)]
            async fn by_hand() {
                Server::test(cache_server::by_hand::serve, super::$test).await;
            }
        }
    )*};
}

mod bad_input;
mod commands;
mod harness;
#[cfg(feature = "simulation")]
mod simulated;
mod stopping;
mod subscribers;

#[test]
fn the_network_has_no_more_lines_than_the_server_by_hand() {
    let lines = |source: &str| {
        source.lines().map(str::trim).filter(|it| !it.is_empty() && !it.starts_with("//")).count()
    };
    assert!(
        lines(include_str!("../../src/server.rs")) <= lines(include_str!("../../src/by_hand.rs"))
    );
}
