//! The cache, as a chorex network. `cargo run -p cache-server -- [PORT [THREADS]]`

fn main() -> std::process::ExitCode {
    cache_server::program::run(cache_server::server::serve)
}
