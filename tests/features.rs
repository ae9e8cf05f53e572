//! Makes a plain `cargo test` run the tests that need cargo features but no server.
//!
//! It starts cargo again for them. A dev-dependency could turn the features on instead, but then
//! the examples, the benchmarks and all other tests would never be built without them.

use std::process::{Command, ExitCode};
use std::{env, io};

fn cargo_test(targets: &str) -> io::Result<bool> {
    let mut cargo = Command::new(env!("CARGO"));
    cargo.args("test -p chorex -p chorex-runtime --features tls,tracing,simulation".split(' '));
    cargo.args(targets.split(' ')).arg("--").args(env::args_os().skip(1));
    // Build scripts watch these variables, and would run again each time that they change.
    for (name, _) in env::vars_os() {
        let prefixes = ["CARGO_PKG_", "CARGO_MANIFEST_"];
        if prefixes.iter().any(|prefix| name.to_string_lossy().starts_with(prefix)) {
            cargo.env_remove(name);
        }
    }
    Ok(cargo.status()?.success())
}

fn main() -> io::Result<ExitCode> {
    // With these features, the cargo that started this program runs those tests itself.
    let has_passed = cfg!(all(feature = "tls", feature = "tracing", feature = "simulation"))
        || cargo_test(
            "--lib --test runtime --test transports --test many_runs --test tracing \
             --test simulation",
        )?;
    Ok(ExitCode::from(u8::from(!has_passed)))
}
