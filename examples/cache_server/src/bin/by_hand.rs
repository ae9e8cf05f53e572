//! The cache on tokio's channels, which the benchmark compares with `cache-server`.

fn main() -> std::process::ExitCode {
    cache_server::program::run(cache_server::by_hand::serve)
}
