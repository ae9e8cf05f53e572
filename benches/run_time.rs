//! Runs the comparisons in `benches/peers`. That is a crate of its own, so that the libraries it
//! compares with are built for nothing else.

use std::env;
use std::process::{Command, ExitCode};

fn main() -> std::io::Result<ExitCode> {
    // `cargo test --all-targets` runs this too, without the flag.
    if !env::args().any(|argument| argument == "--bench") {
        return Ok(ExitCode::SUCCESS);
    }
    let manifest = concat!(env!("CARGO_MANIFEST_DIR"), "/benches/peers/Cargo.toml");
    let target = concat!(env!("CARGO_TARGET_TMPDIR"), "/peers");
    let status = Command::new(env!("CARGO"))
        .args(["run", "--release", "--manifest-path", manifest, "--target-dir", target, "--"])
        .args(env::args().skip(1).filter(|argument| !argument.starts_with('-')))
        .status()?;
    Ok(ExitCode::from(u8::from(!status.success())))
}
