//! What all runs of one seed share.

use std::cell::RefCell;
use std::sync::{Arc, Mutex, Weak};
use std::task::{Context, Poll, Waker};
use std::time::Duration;

use tokio::runtime::Handle;

use super::actor::Actor;
use super::dice::Dice;
use super::history::{Deed, Event, History, Participant};
use super::runner::Simulation;
use crate::lock::lock;
use crate::protocol::Site;
use crate::run::RunState;
use crate::run::clock::Instant;
use crate::trace::LocalArm;

thread_local! {
    static CURRENT: RefCell<Option<Arc<World>>> = const { RefCell::new(None) };
}

#[derive(Debug)]
pub(crate) struct World {
    runtime: Handle,
    start: Instant,
    /// No user's code runs under this lock, and no other lock is taken.
    state: Mutex<State>,
}

#[derive(Debug)]
struct State {
    dice: Dice,
    history: History,
    runs: Vec<Weak<RunState>>,
    polled: Weak<Actor>,
    failures_left: usize,
    steps_left: u64,
    /// When a process last did anything that its peers could notice.
    last_progress: Instant,
    runner: Option<Waker>,
}

/// Keeps a world in the thread-local.
pub(super) struct Entered(Option<Arc<World>>);

impl Drop for Entered {
    fn drop(&mut self) {
        CURRENT.set(self.0.take());
    }
}

impl World {
    pub(super) fn new(seed: u64, settings: &Simulation, runtime: Handle) -> Arc<Self> {
        let start = {
            let _context = runtime.enter();
            Instant::now()
        };
        let state = State {
            dice: Dice::new(seed, settings.max_delay),
            history: History::new(settings.shown_events),
            runs: Vec::new(),
            polled: Weak::new(),
            failures_left: settings.max_failures,
            steps_left: settings.max_steps,
            last_progress: start,
            runner: None,
        };
        Arc::new(Self { runtime, start, state: Mutex::new(state) })
    }

    pub(super) fn enter(self: &Arc<Self>) -> Entered {
        Entered(CURRENT.replace(Some(self.clone())))
    }

    /// The world of the seed that this thread is trying.
    #[inline]
    pub(crate) fn current() -> Option<Arc<Self>> {
        CURRENT.try_with(|current| current.borrow().clone()).ok().flatten()
    }

    pub(super) fn roll<T>(&self, roll: impl FnOnce(&mut Dice) -> T) -> T {
        roll(&mut lock(&self.state).dice)
    }

    /// The first state of the random numbers of a process's races.
    pub(crate) fn seed_for_races() -> Option<u64> {
        Some(Self::current()?.roll(Dice::number))
    }

    pub(super) fn schedule(&self, at: Instant, action: impl FnOnce() + Send + 'static) {
        self.runtime.spawn(async move {
            tokio::time::sleep_until(at).await;
            action();
        });
    }

    /// Returns how many runs came before it.
    pub(super) fn add_run(&self, run: &Arc<RunState>) -> usize {
        let runs = &mut lock(&self.state).runs;
        runs.push(Arc::downgrade(run));
        runs.len() - 1
    }

    pub(super) fn add_participant(&self, name: String) -> Participant {
        lock(&self.state).history.add_participant(name)
    }

    /// Returns the number of the event.
    pub(super) fn record(&self, who: Participant, deed: Deed, site: Option<&'static Site>) -> u64 {
        let (now, mut state) = (Instant::now(), lock(&self.state));
        if !matches!(deed, Deed::Won(_)) {
            state.last_progress = now;
        }
        state.history.push(Event { time: now - self.start, who, deed, site })
    }

    /// Records that the race at `site`, in the process that is being polled, found `arm` ready.
    pub(crate) fn record_win(site: u32, arm: LocalArm) {
        let polled = Self::current().and_then(|world| lock(&world.state).polled.upgrade());
        polled.and_then(|actor| actor.record(Deed::Won(arm), Some(site)));
    }

    pub(super) fn while_polling<T>(&self, actor: &Arc<Actor>, poll: impl FnOnce() -> T) -> T {
        let outer = std::mem::replace(&mut lock(&self.state).polled, Arc::downgrade(actor));
        let polled = poll();
        lock(&self.state).polled = outer;
        polled
    }

    /// Returns whether one more process may be made to fail, and counts it.
    pub(super) fn spend_failure(&self) -> bool {
        let left = &mut lock(&self.state).failures_left;
        left.checked_sub(1).inspect(|&fewer| *left = fewer).is_some()
    }

    /// Returns whether one more step may be taken, and counts it.
    pub(super) fn spend_step(&self) -> bool {
        let mut state = lock(&self.state);
        state.steps_left = state.steps_left.saturating_sub(1);
        if state.steps_left == 0 {
            state.runner.take().into_iter().for_each(Waker::wake);
        }
        state.steps_left > 0
    }

    pub(super) fn poll_out_of_steps(&self, cx: &Context<'_>) -> Poll<()> {
        let mut state = lock(&self.state);
        state.runner = Some(cx.waker().clone());
        if state.steps_left == 0 { Poll::Ready(()) } else { Poll::Pending }
    }

    /// Finishes once no process has made progress for `limit`.
    pub(super) async fn idle_for(&self, limit: Duration) {
        loop {
            let idle = lock(&self.state).last_progress.elapsed();
            match limit.checked_sub(idle).filter(|left| !left.is_zero()) {
                Some(left) => tokio::time::sleep(left).await,
                None => return,
            }
        }
    }

    /// Where the processes are of each run that goes on.
    pub(super) fn whereabouts(&self) -> String {
        let runs = Vec::from_iter(lock(&self.state).runs.iter().filter_map(Weak::upgrade));
        let unfinished = runs.iter().filter(|run| !run.is_stopped());
        unfinished.map(|run| run.describe_waits(run.processes()).0).collect()
    }

    pub(super) fn history(&self) -> History {
        lock(&self.state).history.clone()
    }
}
