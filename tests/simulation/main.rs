//! Seeded simulation and stand-ins.

mod choices;
mod examples;
mod manual;
mod parts;
mod planted;
mod reports;
mod stand_ins;
#[cfg(feature = "tcp")]
mod turmoil_hosts;

/// The result of `run` if `is_local` is false, and else that of `run_local`.
macro_rules! run_either {
    ($is_local:expr, $module:ident($($process:expr),* $(,)?)) => {
        match $is_local {
            false => $module::run($($process),*).await,
            true => $module::run_local($($process),*).await,
        }
    };
}
use run_either;
