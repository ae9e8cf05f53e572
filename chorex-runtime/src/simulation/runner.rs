//! Trying seeds.

use std::future::poll_fn;
use std::ops::RangeInclusive;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use super::history::History;
use super::report::{FailedSeed, SEED_VARIABLE, Story};
use super::world::World;
use crate::run::panics::Panic;

/// Longer delays could add up to more than the clock can hold.
const LONGEST_DELAY: Duration = Duration::from_secs(24 * 60 * 60);

/// Runs a test many times, each time with other orders, delays and failures.
///
/// Every `run` and `run_local` that the test starts is simulated, on tokio's paused clock. The same
/// seed gives the same run.
#[derive(Clone, Debug)]
#[must_use = "a simulation does nothing until `run` is called"]
pub struct Simulation {
    seeds: RangeInclusive<u64>,
    pub(super) max_delay: Duration,
    pub(super) max_failures: usize,
    pub(super) max_steps: u64,
    max_idle: Duration,
    pub(super) shown_events: usize,
}

impl Default for Simulation {
    fn default() -> Self {
        Self {
            seeds: 0..=999,
            max_delay: Duration::from_secs(10),
            max_failures: usize::MAX,
            max_steps: 1_000_000,
            max_idle: Duration::from_secs(60 * 60),
            shown_events: 200,
        }
    }
}

impl Simulation {
    /// The default settings.
    pub fn new() -> Self {
        Self::default()
    }

    /// Tries this many seeds, from 0 on. The default is 1,000.
    ///
    /// # Panics
    ///
    /// If `count` is 0, which would test nothing.
    #[track_caller]
    pub fn seeds(self, count: u64) -> Self {
        assert!(count > 0, "a simulation needs at least one seed");
        Self { seeds: 0..=count - 1, ..self }
    }

    /// Tries only this seed.
    pub fn seed(self, seed: u64) -> Self {
        Self { seeds: seed..=seed, ..self }
    }

    /// The longest that a message takes, or a process takes to start. The default is 10 seconds.
    ///
    /// # Panics
    ///
    /// If it is more than a day.
    #[track_caller]
    pub fn max_delay(self, max_delay: Duration) -> Self {
        assert!(max_delay <= LONGEST_DELAY, "`max_delay` can be a day, and is {max_delay:?}");
        Self { max_delay, ..self }
    }

    /// How many `#[may_fail]` processes one seed may kill or cut off. By default, all of them.
    pub fn max_failures(self, max_failures: usize) -> Self {
        Self { max_failures, ..self }
    }

    /// After how many sends and polls a seed fails as endless. The default is a million.
    pub fn max_steps(self, max_steps: u64) -> Self {
        Self { max_steps, ..self }
    }

    /// After how much simulated time with no communication a seed fails as hung. That time starts
    /// after the longest delay. The default is an hour.
    pub fn max_idle(self, max_idle: Duration) -> Self {
        Self { max_idle, ..self }
    }

    /// How many of the last events of a failing seed are shown. The default is 200.
    pub fn shown_events(self, shown_events: usize) -> Self {
        Self { shown_events, ..self }
    }

    /// Runs `test` once for each seed. If the environment variable `CHOREX_SEED` is set, only that
    /// seed is tried, and its run is printed even if it passes.
    ///
    /// # Panics
    ///
    /// At the first seed under which `test` panics or does not finish, with that seed and its run.
    /// Also if it is called inside a tokio runtime, or if `CHOREX_SEED` is not a number.
    #[track_caller]
    pub fn run(&self, test: impl AsyncFnMut()) {
        if let Err(failed) = self.try_run(test) {
            panic!("{failed}");
        }
    }

    /// As [`run`](Self::run), but a seed that fails is an error.
    ///
    /// # Errors
    ///
    /// The first seed under which `test` panics or does not finish.
    #[track_caller]
    pub fn try_run(&self, mut test: impl AsyncFnMut()) -> Result<(), FailedSeed> {
        assert!(
            tokio::runtime::Handle::try_current().is_err(),
            "a simulation makes its own runtime for each seed: start it from a plain `#[test]`, \
             and not from `#[tokio::test]` or other async code"
        );
        let replayed = seed_from_environment();
        for seed in replayed.map_or(self.seeds.clone(), |seed| seed..=seed) {
            let (outcome, history) = self.try_seed(seed, &mut test);
            if let Err(cause) = outcome {
                let (again, second_history) = self.try_seed(seed, &mut test);
                let repeats = again.is_err() && history.is_same_run_as(&second_history);
                return Err(FailedSeed::new(seed, cause, repeats, &history));
            } else if replayed.is_some() {
                println!("seed {seed} passed\n\n{}", Story::of(&history));
            }
        }
        Ok(())
    }

    fn try_seed(&self, seed: u64, test: &mut impl AsyncFnMut()) -> (Result<(), String>, History) {
        let mut builder = tokio::runtime::Builder::new_current_thread();
        let runtime = builder.enable_time().start_paused(true).build();
        let runtime = runtime.expect("a runtime with no I/O asks nothing of the system");
        let world = World::new(seed, self, runtime.handle().clone());
        let _entered = world.enter();
        let outcome = catch_unwind(AssertUnwindSafe(|| runtime.block_on(self.watch(&world, test))));
        let outcome = outcome.unwrap_or_else(|payload| {
            Err(Panic::caught(payload).message.unwrap_or_else(|| "the test panicked".to_owned()))
        });
        let history = world.history();
        // Tasks that are left are dropped while their world is still current.
        drop(runtime);
        (outcome, history)
    }

    /// Runs `test`, and fails if it hangs or goes on for ever.
    async fn watch(&self, world: &World, test: &mut impl AsyncFnMut()) -> Result<(), String> {
        let Self { max_idle, max_steps, max_delay, .. } = *self;
        let (mut test, mut idle) =
            (Box::pin(test()), pin!(world.idle_for(max_idle.saturating_add(max_delay))));
        poll_fn(|cx| {
            let trouble = if test.as_mut().poll(cx).is_ready() {
                return Poll::Ready(Ok(()));
            } else if world.poll_out_of_steps(cx).is_ready() {
                format!("the test is still running after {max_steps} steps (see `max_steps`)")
            } else if idle.as_mut().poll(cx).is_ready() {
                format!("the test hangs: nothing was sent or received for {max_idle:?}")
            } else {
                return Poll::Pending;
            };
            Poll::Ready(Err(trouble + &world.whereabouts()))
        })
        .await
    }
}

#[track_caller]
fn seed_from_environment() -> Option<u64> {
    let text = std::env::var_os(SEED_VARIABLE).filter(|text| !text.is_empty())?;
    let seed = text.to_str().and_then(|text| text.trim().parse().ok());
    assert!(seed.is_some(), "`{SEED_VARIABLE}` must be the number of a seed, and is {text:?}");
    seed
}
