//! What the runtime does for any network: results, failures, and waiting.

mod auto_traits;
mod deadlines;
mod first_cause;
mod idle;
mod may_fail;
mod open;
mod panic_hook;
mod parts;
mod pool;
mod races;
mod ready_members;
mod sizes;
mod symptoms;
mod ways;

/// The errors of `run` and of `run_local`. Each gets processes of its own from the expressions.
macro_rules! errors {
    ($module:ident($($process:expr),*)) => {{
        let limit = std::time::Duration::from_secs(60);
        let spawned = $module::run($($process),*).deadline(limit).await;
        let local = $module::run_local($($process),*).deadline(limit).await;
        [spawned.err().expect("`run` fails"), local.err().expect("`run_local` fails")]
    }};
}
use errors;

/// The two ends of an in-memory connection, as transports of the processes with these names.
#[cfg(feature = "tcp")]
fn connected(first: &str, second: &str) -> [chorex::transport::Streams; 2] {
    let (near, far) = tokio::io::duplex(4096);
    [(second, near), (first, far)].map(|(to, end)| chorex::transport::Streams::new().with(to, end))
}
