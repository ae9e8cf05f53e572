//! What the TCP and NATS transports share in finding a peer: run ids, and pauses between retries.

use std::io;
use std::time::Duration;

use super::misconfigured;

pub(super) const MAX_RUN_ID_BYTES: usize = 128;

/// Fresh random bits.
pub(super) fn nonce() -> u64 {
    // The standard library's hash maps also panic without one.
    getrandom::u64().expect("the operating system has a source of randomness")
}

pub(super) fn fresh_run_id() -> String {
    format!("{:016x}{:016x}", nonce(), nonce())
}

pub(super) fn check_run_id(id: &str) -> io::Result<()> {
    match id.len() {
        0..=MAX_RUN_ID_BYTES => Ok(()),
        length => Err(misconfigured(format!(
            "the run id takes {length} bytes and the limit is {MAX_RUN_ID_BYTES}"
        ))),
    }
}

/// Pauses between attempts: short at first, since peers often start together.
pub(super) struct Backoff(Duration);

impl Backoff {
    const FIRST: Duration = Duration::from_millis(4);
    pub(super) const LONGEST: Duration = Duration::from_millis(250);

    pub(super) fn new() -> Self {
        Self(Self::FIRST)
    }

    pub(super) fn pause(&mut self) -> tokio::time::Sleep {
        let pause = self.0;
        self.0 = (2 * pause).min(Self::LONGEST);
        tokio::time::sleep(pause)
    }
}
