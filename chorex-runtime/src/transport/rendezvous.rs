//! What the TCP and NATS transports share in finding a peer: secrets, timeouts and pauses.

use std::time::Duration;

use tokio::time::sleep;

/// How long a call waits for its run before the caller is told why, and may try another copy.
pub(super) const DELAY_NOTICE: Duration = Duration::from_millis(50);
/// How many runs may wait for a server to accept them. Further callers try again.
pub(super) const BACKLOG: usize = 1024;

/// Fresh random bits.
pub(super) fn nonce() -> u64 {
    // The standard library's hash maps also panic without one.
    getrandom::u64().expect("the operating system has a source of randomness")
}

/// Pauses between attempts: short at first, since peers often start together.
pub(super) struct Backoff(Duration);

impl Backoff {
    pub(super) const FIRST: Duration = Duration::from_millis(4);
    pub(super) const LONGEST: Duration = Duration::from_millis(250);

    pub(super) fn new() -> Self {
        Self(Self::FIRST)
    }

    pub(super) fn pause(&mut self) -> tokio::time::Sleep {
        let pause = self.0;
        self.0 = (2 * pause).min(Self::LONGEST);
        sleep(pause)
    }
}

/// A timeout that takes longer when the runtime is busy. A burst of TLS handshakes would otherwise
/// time each other out, and be tried again for ever.
pub(super) async fn within<T>(time: Duration, work: impl Future<Output = T>) -> Option<T> {
    const STEPS: u32 = 12;
    let steps = async {
        for _ in 0..STEPS {
            sleep(time / STEPS).await;
        }
    };
    tokio::select! {
        biased;
        result = work => Some(result),
        () = steps => None,
    }
}
