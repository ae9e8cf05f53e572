//! Runs one test under each driver, and on each kind of tokio runtime.

#[derive(Clone, Copy)]
pub enum Way {
    Spawned,
    Local,
}

/// The result of running the processes of a module in the given way.
macro_rules! run {
    ($way:ident, $module:ident($($process:expr),* $(,)?) $(.$option:ident $arguments:tt)*) => {
        match $way {
            Way::Spawned => $module::run($($process),*)$(.$option $arguments)*.await,
            Way::Local => $module::run_local($($process),*)$(.$option $arguments)*.await,
        }
    };
}
pub(crate) use run;

/// Makes three tests of each `async fn(Way)`.
macro_rules! in_every_way {
    ($($case:ident),* $(,)?) => {
        in_every_way!(@ one_thread Spawned (flavor = "current_thread") $($case)*);
        in_every_way!(@ parallel Spawned (flavor = "multi_thread", worker_threads = 2) $($case)*);
        in_every_way!(@ local Local (flavor = "current_thread") $($case)*);
    };
    (@ $module:ident $way:ident $runtime:tt $($case:ident)*) => {
        mod $module {
            $(#[tokio::test $runtime]
            async fn $case() {
                let limit = std::time::Duration::from_secs(240);
                let case = super::$case(super::Way::$way);
                tokio::time::timeout(limit, case).await.expect("the test hung");
            })*
        }
    };
}
pub(crate) use in_every_way;
